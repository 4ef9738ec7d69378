"""What a radar's plots show with no filter: their noise, and whether their range rates fit how their ranges change.

A filter that has lost its way learns a wrong noise, so advice rests on these.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.scatter import deviations, stddev_of
from estimation_nodes.tracking.detections import Detections
from estimation_nodes.tracking.search import nearest

_BLOCK, _LEAST = 10, 8  # samples that are judged together; the fewest of one track
_MOST_TRACKS, _MOST_PLOTS = 30, 500  # of one scan
_CLEARER = 3.0  # times as well that one account of the range rates must fit as another
_UNRESOLVED = 3.0  # standard deviations as set, within which two plots may be taken for one object's
_KEPT = 100  # deviations


class TrackedPlots(NamedTuple):
    """The plots that the tracks took. Immutable."""

    samples: tuple[Array, ...] = ()
    """Rows of a track's id, the time, and the plot's values."""
    errors: Array = np.zeros((0, 4))
    """The last plots' `deviations`."""
    flipped: int = 0
    judged: int = 0
    """Stretches of a track in which only the other sign fits; and all in which the sign matters."""

    def including(self, ids: Array, plots: Detections) -> "TrackedPlots":
        samples = (*self.samples, np.c_[ids, plots.times, plots.values][np.argsort(ids)[:_MOST_TRACKS]])
        if len(samples) < _BLOCK:
            return self._replace(samples=samples)
        rows, errors, flipped, judged = np.concatenate(samples), [self.errors], self.flipped, self.judged
        for name in np.unique(rows[:, 0]):
            times, values = (own := rows[rows[:, 0] == name])[:, 1], own[:, 2:]
            if len(own) >= _LEAST:
                errors.append(deviations(times, np.c_[values[:, 0], np.unwrap(values[:, 1]), values[:, 2:]]))
                given, other, folded = _rate_misfits(times, values[:, 0], values[:, 3])
                is_flipped = _CLEARER * other < given and other < _CLEARER * folded
                flipped += is_flipped
                judged += is_flipped or _CLEARER * min(given, folded) < other
        return TrackedPlots((), np.concatenate(errors)[-_KEPT:], flipped, judged)

    @property
    def stddevs(self) -> Array:
        """Of each component; 0 where that is not known."""
        return stddev_of(np.nan_to_num(self.errors)) if len(self.errors) else np.zeros(4)


def _rate_misfits(times: Array, ranges: Array, rates: Array) -> tuple[float, float, float]:
    """How far the ranges stray from the sum of the rates: as given, with the other sign, and with a constant added."""
    moved, steps = np.r_[0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)], times - times.mean()
    left = ranges - moved
    trend = steps * (steps @ left) / (steps @ steps + 1e-30)
    return float(np.std(left)), float(np.std(ranges + moved)), float(np.std(left - trend))


class ClosePlots(NamedTuple):
    """The plots that have a neighbour within the noise that is set, before any are merged. Immutable."""

    scans: tuple[Detections, ...] = ()
    """The last three."""
    rows: Array = np.zeros((0, 2))
    """For each such plot, its range's deviation between the scans before and after, and from the neighbour's."""
    share: float = 0.0
    """Of the recent plots."""

    def including(self, plots: Detections) -> "ClosePlots":
        return self._replace(scans=(*self.scans[-2:], plots))

    def judged(self, stddevs: Array) -> "ClosePlots":
        if len(self.scans) < 3 or not all(0 < len(each.times) <= _MOST_PLOTS for each in self.scans):
            return self
        before, now, after = self.scans
        gaps = np.abs(now.values[:, None, :3] - now.values[:, :3])
        squares = np.nansum((gaps / stddevs[:3]) ** 2, axis=2) + np.diag(np.full(len(gaps), np.inf))
        close = np.flatnonzero(squares.min(axis=1) < _UNRESOLVED**2)
        earlier = nearest(now.points[close], before.points, 1)[1]
        later = nearest(2 * now.points[close] - before.points[earlier], after.points, 1)[1]
        bends = (before.values[earlier, 0] - 2 * now.values[close, 0] + after.values[later, 0]) / np.sqrt(6)
        rows = np.c_[bends, gaps[close, squares[close].argmin(axis=1), 0]]
        share = self.share + (len(close) / len(gaps) - self.share) / _BLOCK
        return ClosePlots(self.scans, np.concatenate([self.rows, rows])[-_KEPT:], share)

    @property
    def sizes(self) -> tuple[float, float]:
        """Their noise in range, and their usual distance in range; infinite and 0 while there are few."""
        if len(self.rows) < _KEPT / 2:
            return np.inf, 0.0
        return float(stddev_of(self.rows[:, 0])), float(np.median(self.rows[:, 1]))
