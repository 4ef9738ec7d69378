"""Each track's figures, which come from every estimate, and a sample of its path. The memory is bounded."""

from typing import TYPE_CHECKING

import numpy as np

from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.filters.arrays import Array

if TYPE_CHECKING:
    from estimation_nodes.estimators.tracker import TrackList

MOST_TRACKS = 1000
MOST_POINTS = 30_000  # of all paths together
COLUMNS = TIME, X, Y, Z, SPEED = range(5)
"""Of a path. Z is NaN where no sensor gives a height."""
_LONGEST_PATH = 2048  # points
# Estimates are gathered up to so many rows, or lists, and then sorted by track; NumPy is slow on one row at a time.
_BLOCK_ROWS, _BLOCK_LISTS = 200_000, 2000


def rows_by_id(ids: Array) -> list[Array]:
    """The indices of each id's rows, in their order."""
    order = np.argsort(ids, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(ids[order])) + 1)


class Track:
    def __init__(self, number: int, first: Array) -> None:
        self.number, self.first, self.last = number, float(first[TIME]), first
        self.length = self.top_speed = 0.0
        """The length is the integral of the speed, to which the noise of the positions adds little."""
        self.lowest = self.highest = np.nan
        self.detections = 0
        self.sample = np.zeros((0, len(COLUMNS)))
        self._count, self._stride = 0, 1

    @property
    def duration(self) -> float:
        return float(self.last[TIME]) - self.first

    def add(self, rows: Array, detections: int) -> None:
        times, speeds = np.vstack([self.last, rows]).T[[TIME, SPEED]]
        self.length += float(np.diff(times).dot(speeds[1:] + speeds[:-1])) / 2
        self.top_speed, self.detections = max(self.top_speed, float(speeds.max())), max(self.detections, detections)
        self.lowest = np.fmin.reduce(rows[:, Z], initial=self.lowest)
        self.highest = np.fmax.reduce(rows[:, Z], initial=self.highest)
        self.sample = np.vstack([self.sample, rows[-self._count % self._stride :: self._stride]])
        self._count, self.last = self._count + len(rows), rows[-1].copy()

    def thin(self, most: int) -> None:
        while len(self.sample) > most:
            self.sample, self._stride = self.sample[::2].copy(), 2 * self._stride

    def path(self) -> Array:
        """An even sample, with both ends."""
        return np.vstack([self.sample, self.last]) if (self._count - 1) % self._stride else self.sample


class TrackLog:
    def __init__(self) -> None:
        self._tracks: dict[int, Track] = {}
        """By id. No id is given twice, even after a restart."""
        self._waiting: list[tuple[float, Array, Array, Array, Array]] = []
        self._rows = self._forgotten = 0
        self._longest_path = _LONGEST_PATH

    def add(self, tracks: "TrackList") -> None:
        if self._rows >= _BLOCK_ROWS or len(self._waiting) >= _BLOCK_LISTS:
            self._sort_in()
        if count := len(tracks.ids):
            height_variances = tracks.covariances[:, 2, 2].copy()
            self._waiting.append((tracks.time, tracks.ids, tracks.states, height_variances, tracks.hits))
            self._rows += count

    @property
    def count(self) -> int:
        self._sort_in()
        return len(self._tracks) + self._forgotten

    def kept(self) -> list[Track]:
        """Those that lasted longest, in the order of their ids."""
        self._sort_in()
        longest = sorted(self._tracks.values(), key=lambda track: -track.duration)[:MOST_TRACKS]
        return sorted(longest, key=lambda track: track.number)

    def _sort_in(self) -> None:
        if not self._waiting:
            return
        times, *columns = zip(*self._waiting, strict=True)
        ids, states, height_variances, hits = map(np.concatenate, columns)
        heights = np.where(height_variances == UNMEASURED_VARIANCE, np.nan, states[:, 2])
        repeated = np.repeat(times, [len(each) for each in columns[0]])
        rows = np.column_stack([repeated, states[:, :2], heights, np.linalg.norm(states[:, 3:6], axis=1)])
        self._waiting, self._rows = [], 0
        for own in rows_by_id(ids):
            if (key := int(ids[own[0]])) not in self._tracks:
                self._tracks[key] = Track(key, rows[own[0]])
            self._tracks[key].add(rows[own], int(hits[own].max()))
            self._tracks[key].thin(self._longest_path)
        self._bound(set(ids.tolist()))

    def _bound(self, recent: set[int]) -> None:
        """The briefest of the tracks that have ended go, and the longest paths are thinned."""
        ended = sorted(self._tracks.keys() - recent, key=lambda key: -self._tracks[key].duration)
        for key in ended[MOST_TRACKS:]:
            del self._tracks[key]
            self._forgotten += 1
        while self._longest_path > 2 and sum(len(track.sample) for track in self._tracks.values()) > MOST_POINTS:
            self._longest_path //= 2
            for track in self._tracks.values():
                track.thin(self._longest_path)
