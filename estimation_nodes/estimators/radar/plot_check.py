"""What a radar's plots show with no filter: their noise, and whether their range rates fit how their ranges change.

A filter that has lost its way learns a wrong noise, so advice rests on these.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.scatter import deviations, stddev_of
from estimation_nodes.tracking.detections import Detections
from estimation_nodes.tracking.search import close_pairs, nearest

_BLOCK, _LEAST = 10, 8  # samples that are judged together; the fewest of one track
_MOST_TRACKS, _MOST_PLOTS = 30, 500  # of one scan
_CLEARER = 3.0  # times as well that one account of the range rates must fit as another
_UNRESOLVED = 3.0  # standard deviations as set, within which two plots may be taken for one object's
_KEPT = 100  # deviations


class TrackedPlots(NamedTuple):
    """The plots that the tracks took. Immutable."""

    samples: tuple[tuple[Array, Array, Array], ...] = ()
    """Of each scan: the tracks' ids, and their plots' times and values."""
    errors: Array = np.zeros((0, 4))
    """The last plots' `deviations`."""
    flipped: int = 0
    judged: int = 0
    """Stretches of a track in which only the other sign fits; and all in which the sign matters."""
    stddevs: Array = np.zeros(4)
    """Of each component, from `errors`; 0 where that is not known."""

    def including(self, ids: Array, plots: Detections, rows: Array) -> "TrackedPlots":
        first = ids.argsort()[:_MOST_TRACKS]
        rows = rows.take(first)
        samples = (*self.samples, (ids.take(first), plots.times.take(rows), plots.values.take(rows, 0)))
        if len(samples) < _BLOCK:
            return TrackedPlots(samples, *self[1:])
        ids, times, values = map(np.concatenate, zip(*samples, strict=True))
        order = ids.argsort(kind="stable")
        _, tracks, counts = np.unique(ids[order], return_inverse=True, return_counts=True)
        times, values, is_long = times[order], values[order], counts >= _LEAST
        values[:, 1] = np.unwrap(values[:, 1])
        inner = (tracks[:-2] == tracks[2:]) & is_long[tracks[2:]]
        errors = np.concatenate([self.errors, deviations(times, values)[inner]])[-_KEPT:]
        given, other, folded = _rate_misfits(tracks, times, values[:, 0], values[:, 3])[:, is_long]
        flipped = (_CLEARER * other < given) & (other < _CLEARER * folded)
        judged = flipped | (_CLEARER * np.minimum(given, folded) < other)
        stddevs = stddev_of(np.nan_to_num(errors)) if len(errors) else self.stddevs
        return TrackedPlots((), errors, self.flipped + int(flipped.sum()), self.judged + int(judged.sum()), stddevs)


def _rate_misfits(tracks: Array, times: Array, ranges: Array, rates: Array) -> Array:
    """How far each track's ranges stray from the sum of its rates: as given, with the other sign, and with a constant
    added. `tracks` rise from 0. A track that lacks a rate gets NaN."""
    counts, lacks = np.bincount(tracks), np.bincount(tracks, np.isnan(rates)) > 0

    def centred(values: Array) -> Array:
        return values - (np.bincount(tracks, values) / counts)[tracks]

    moves = np.diff(times) * np.nan_to_num(rates[1:] + rates[:-1]) / 2 * (np.diff(tracks) == 0)
    moved, steps, ranges = centred(np.append(0, moves.cumsum())[: len(tracks)]), centred(times), centred(ranges)
    left = ranges - moved
    trend = steps * (np.bincount(tracks, steps * left) / (np.bincount(tracks, steps * steps) + 1e-30))[tracks]
    squares = [np.bincount(tracks, each * each) / counts for each in (left, ranges + moved, left - trend)]
    return np.where(lacks, np.nan, np.sqrt(squares))


class ClosePlots(NamedTuple):
    """The plots that have a neighbour within the noise that is set, before any are merged. Immutable."""

    scans: tuple[Detections, ...] = ()
    """The last three."""
    rows: Array = np.zeros((0, 2))
    """For each such plot, its range's deviation between the scans before and after, and from the neighbour's."""
    share: float = 0.0
    """Of the recent plots."""

    def including(self, plots: Detections) -> "ClosePlots":
        return ClosePlots((*self.scans[-2:], plots), self.rows, self.share)

    def judged(self, stddevs: Array) -> "ClosePlots":
        if len(self.scans) < 3 or not all(0 < len(each.times) <= _MOST_PLOTS for each in self.scans):
            return self
        before, now, after = self.scans
        (close, neighbours), count = close_pairs(now.values[:, :3] / stddevs[:3], _UNRESOLVED), len(now.times)
        share = self.share + (len(close) / count - self.share) / _BLOCK
        if not len(close):
            return ClosePlots(self.scans, self.rows, share)
        earlier = nearest(now.points[close], before.points, 1)[1]
        later = nearest(2 * now.points[close] - before.points[earlier], after.points, 1)[1]
        bends = (before.values[earlier, 0] - 2 * now.values[close, 0] + after.values[later, 0]) / np.sqrt(6)
        rows = np.column_stack([bends, np.abs(now.values[close, 0] - now.values[neighbours, 0])])
        return ClosePlots(self.scans, np.concatenate([self.rows, rows])[-_KEPT:], share)

    @property
    def sizes(self) -> tuple[float, float]:
        """Their noise in range, and their usual distance in range; infinite and 0 while there are few."""
        if len(self.rows) < _KEPT / 2:
            return np.inf, 0.0
        return float(stddev_of(self.rows[:, 0])), float(np.median(self.rows[:, 1]))
