"""Which track is the drone that flies on the position feed, and whether its newest position may be sent.

A track's id alone is not proof enough: the tracker gives a lost track's id to a new one nearby, and two tracks that
meet can exchange their objects. That costs a track list little, but would fly the drone into a wall.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.fusion.settings import FusionSettings
from estimation_nodes.estimators.tracker import Fix, TrackList
from estimation_nodes.filters.arrays import Array
from estimation_nodes.findings import WARN, Finding, rounded

_ALONE = 1.0  # s for which a track must be the only choice, as objects are not all confirmed at once
_CLEARLY, _NOISE = 2.0, 4.0  # times as far from another object's path as from its own, plus standard deviations
_MANOEUVRE = 1.0  # m/s² by which another object may have left its path during a pause
_REPORTED = 0.3  # s without a position, after which ArduPilot calls its source unhealthy
_CHOOSE = "set track_id to the drone's track"


class Designation(NamedTuple):
    """Immutable."""

    asked: int = 0
    """The setting `track_id`. A change of it starts the choice again."""
    id: int = 0
    since: float = math.inf
    """From when that track has been the only choice."""
    fix: Fix | None = None
    """The last position that could be sent. The choice stands from the first."""
    paths: Array = np.zeros((0, 6))
    """The positions and velocities of all tracks then, its own first."""
    obstacle: str = "there is no track yet"
    """Why the newest position cannot be sent; empty if it can."""
    is_lost: bool = False

    def after(self, tracks: TrackList, tagged: Array, settings: FusionSettings) -> "Designation":
        """`tagged` are the ids of the tracks that anchors range to."""
        if settings.track_id != self.asked:
            return Designation(settings.track_id).after(tracks, tagged, settings)
        if len(tagged) == 1 and self.asked in (0, tagged[0]):  # a tag proves which object it is
            proven = self._replace(id=int(tagged[0]), is_lost=False)._measured(tracks, settings, is_proven=True)
            return self if self.is_lost and proven.obstacle else proven
        if self.is_lost:
            return self
        if self.fix is None:
            chosen = self._chosen(tracks, settings)
            return chosen if chosen.obstacle else chosen._measured(tracks, settings, is_proven=True)
        if tracks.time - self.fix.time > settings.max_coast:
            return self._lost(f"{self.obstacle or 'no sensor was heard'} for longer than max_coast")
        return self._measured(tracks, settings, is_proven=False)

    def restarted(self) -> "Designation":
        """The drone may be in the air, so a tracker that starts again must not guess anew."""
        return self._lost("the tracker started again") if self.fix or self.is_lost else Designation()

    def findings(self, time: float) -> Iterator[Finding]:
        if self.is_lost:
            text = f"the position feed has ended, as {self.obstacle}; to start it again, {_CHOOSE}"
            yield Finding(WARN, "feed_lost", "", text)
        elif self.obstacle and self.fix is None:
            yield Finding(WARN, "feed_waiting", "", f"the position feed has not started, as {self.obstacle}")
        elif self.obstacle and self.fix and time - self.fix.time > _REPORTED:
            yield Finding(WARN, "feed_paused", "", f"the position feed is paused, as {self.obstacle}")

    def _chosen(self, tracks: TrackList, settings: FusionSettings) -> "Designation":
        if self.asked:
            return self._replace(id=self.asked, obstacle="")
        ids, where = tracks.ids, ""
        if settings.feed_start:
            ids = ids[np.linalg.norm(tracks.states[:, :3] - settings.feed_start, axis=1) < settings.feed_radius]
            where = " within feed_radius of feed_start"
        if len(ids) > 1:
            remedy = _CHOOSE + ", or feed_start to its place" * (not where)
            return Designation(obstacle=f"there are {len(ids)} tracks{where}; {remedy}")
        if not len(ids):
            return Designation(obstacle=f"there is no track{where}")
        since = self.since if ids[0] == self.id else tracks.time
        obstacle = f"track {ids[0]} is new" if tracks.time - since < _ALONE else ""
        return Designation(id=int(ids[0]), since=since, obstacle=obstacle)

    def _measured(self, tracks: TrackList, settings: FusionSettings, is_proven: bool) -> "Designation":
        """With the track's newest position, if that is measured, sharp, and surely of the same object."""
        name, rows = f"track {self.id}", np.flatnonzero(tracks.ids == self.id)
        if not rows.size:
            return self._replace(obstacle=f"{name} is doubted or gone" if self.fix else f"there is no {name}")
        row = int(rows[0])
        fix = Fix(tracks.time, float(tracks.last_hit[row]), tracks.states[row, :3], tracks.covariances[row, :3, :3])
        if self.fix and fix.measured <= self.fix.measured:
            return self._replace(obstacle=f"{name} is not being measured")
        stddev = math.sqrt(np.linalg.eigvalsh(fix.covariance)[-1])
        if stddev > settings.feed_max_stddev:
            return self._replace(obstacle=f"{name} is uncertain by {rounded(stddev)} m, more than feed_max_stddev")
        if self.fix and not is_proven:
            pause = fix.time - self.fix.time
            starts, moves = self.paths[:, :3], self.paths[:, 3:] * pause
            if (jump := _distance_to_segment(fix.position - starts[0], moves[0])) > settings.feed_radius:
                return self._lost(f"{name} is {rounded(jump)} m from where it was heading, more than feed_radius")
            misses = np.linalg.norm(starts + moves - fix.position, axis=1)
            if (misses[1:] < _CLEARLY * misses[0] + _NOISE * stddev + _MANOEUVRE * pause**2 / 2).any():
                return self._replace(obstacle=f"{name} cannot be told from another object")
        return self._replace(fix=fix, paths=np.roll(tracks.states[:, :6], -row, axis=0), obstacle="")

    def _lost(self, cause: str) -> "Designation":
        return Designation(self.asked, obstacle=self.obstacle if self.is_lost else cause, is_lost=True)


def _distance_to_segment(point: Array, end: Array) -> float:
    """From the origin to `end`: an object that was out of sight may have gone on, or stopped on the way."""
    along = min(max(point.dot(end) / (end.dot(end) + 1e-12), 0.0), 1.0)
    return float(np.linalg.norm(point - along * end))
