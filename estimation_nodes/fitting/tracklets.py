"""Links each sensor's detections into tracklets, which needs no pose and sheds false and fixed detections.

A detection chooses the earlier and the later one between which it lies best; a link needs both ends to agree.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from estimation_nodes.errors import InputError
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.scatter import stddev_of
from estimation_nodes.fitting.sensors import GPS, Sensor, beam_axes

MOST_IN_LOOK = 300  # detections, on average
_SAME_FRAME = 2e-3  # s
_FASTEST = 0.06  # s between the frames that are kept; closer ones repeat each other's errors
_CANDIDATES = (4, 2, 1)  # the nearest detections one, two and three revisits away
_SKIP_COST, _GATE = 6.0, 30.0  # squared deviations: for each missed look, and the most for a link
_BEND = 0.12  # of a step, by which an object may leave the line between its neighbours
_SHORTEST = 6  # detections; chance makes shorter chains of clutter
_MOVING = 3.0  # times the noise, by which a tracklet must spread
_BLOCK = 200_000  # distances worked out at a time


class Tracklets(NamedTuple):
    sensor: Sensor
    """With the linked detections alone, one tracklet after another."""
    ids: Array
    revisit: float
    scatter: Array
    """Its noise as the tracklets show it, in the order of `Sensor.stddevs`."""

    def take(self, rows: Array) -> "Tracklets":
        return self._replace(sensor=self.sensor.take(rows), ids=self.ids[rows])


class Curves:
    """Values that are known at some times along each of several curves, and linear in between."""

    def __init__(self, times: Array, ids: Array, values: Array) -> None:
        self._times, self._ids, self._values = times, ids, values
        links = np.flatnonzero(ids[1:] == ids[:-1])
        self._links = links[np.argsort(times[links], kind="stable")]
        self._starts, self._longest = times[self._links], np.max(times[links + 1] - times[links], initial=0.0)

    def at(self, times: Array) -> tuple[Array, Array, Array]:
        """One row for each time and each curve that spans it: the time's index, the curve's id, and the values."""
        first, last = (np.searchsorted(self._starts, each, "right") for each in (times - self._longest, times))
        query = np.repeat(np.arange(len(times)), last - first)
        links = self._links[np.arange(len(query)) + np.repeat(last - np.cumsum(last - first), last - first)]
        share = (times[query] - self._times[links]) / (self._times[links + 1] - self._times[links])
        query, links, share = query[share < 1], links[share < 1], share[share < 1, None]
        return query, self._ids[links], (1 - share) * self._values[links] + share * self._values[links + 1]


def link(sensor: Sensor) -> Tracklets:
    if len(sensor.times) < _SHORTEST:
        return Tracklets(sensor, np.zeros(len(sensor.times), int), 1.0, sensor.stddevs).take(np.zeros(0, int))
    revisit = revisit_of(sensor)
    if sensor.group == GPS:
        gaps = np.diff(sensor.times, prepend=sensor.times[0]) > (len(_CANDIDATES) + 0.5) * revisit
        return Tracklets(sensor, np.cumsum(gaps), revisit, sensor.stddevs)
    if revisit < _FASTEST / 1.5:
        _, first, slot = np.unique(sensor.times // _FASTEST, return_index=True, return_inverse=True)
        sensor, revisit = sensor.take(sensor.times - sensor.times[first][slot] < 0.8 * revisit), _FASTEST
    earlier, later = (_neighbours(sensor, revisit, sign) for sign in (-1, 1))
    # The setting may be far from the noise, so that is first measured on links that skip no look and have no gate.
    near = _CANDIDATES[0]
    rough = _chains(sensor, earlier[:, :near], later[:, :near], revisit, sensor.stddevs, np.inf)
    scatter = _scatter(sensor.take(rough[0]), rough[1], sensor.stddevs)
    noise = np.maximum(scatter, sensor.stddevs / 2)
    rows, ids = _chains(sensor, earlier, later, revisit, noise, _GATE)
    found = Tracklets(sensor.take(rows), ids, revisit, _scatter(sensor.take(rows), ids, scatter))
    return found.take(_is_moving(found.sensor, ids, noise))


def points_of(sensor: Sensor) -> Array:
    return sensor.origins + sensor.directions * sensor.ranges[:, None] if sensor.has_range else sensor.directions


def revisit_of(sensor: Sensor) -> float:
    """The time between two looks at one object."""
    steps = np.diff(sensor.times)
    steps = steps[steps > _SAME_FRAME]
    if not steps.size:
        return 1.0
    low, middle, high = np.percentile(steps, [20, 50, 75])
    if high < 1.5 * low:
        return float(middle)
    # Each object has times of its own, as under a scanning beam: wait for the next detection in about the same place.
    points, count = points_of(sensor), len(sensor.times)
    rows = np.unique(np.linspace(0, count - 2, 500).astype(int))[:, None]
    others = np.minimum(rows + np.arange(1, MOST_IN_LOOK if sensor.has_range else 40), count - 1)
    waits, gaps = sensor.times[others] - sensor.times[rows], np.linalg.norm(points[others] - points[rows], axis=2)
    gaps[waits <= _SAME_FRAME] = np.inf
    nearest = gaps.min(axis=1, keepdims=True)
    floor = 3 * sensor.stddevs[2 if sensor.has_range else 0]
    waits = np.take_along_axis(waits, (gaps <= 3 * nearest + floor).argmax(axis=1)[:, None], 1)
    return max(float(np.median(waits[nearest <= np.sort(nearest, 0)[len(rows) * 2 // 3]])), float(low))


def _neighbours(sensor: Sensor, revisit: float, sign: int) -> Array:
    """(detection, candidate), with -1 for none."""
    times, points, found = sensor.times, points_of(sensor), []
    for lag, wanted in enumerate(_CANDIDATES, 1):
        first, last = (np.searchsorted(times, times + each * revisit) for each in sign * lag + np.array([-0.5, 0.5]))
        if np.mean(last - first) > MOST_IN_LOOK or np.max(last - first) > 10 * MOST_IN_LOOK:
            raise InputError(f"{sensor.label} gives more than {MOST_IN_LOOK} detections a look; raise its threshold")
        width, parts = max(int((last - first).max()), wanted), []
        for rows in np.array_split(np.arange(len(times)), 1 + len(times) * width // _BLOCK):
            others = first[rows, None] + np.arange(width)
            others[others >= last[rows, None]] = -1
            gaps = np.where(others < 0, np.inf, np.square(points[others] - points[rows, None]).sum(axis=2))
            parts.append(np.take_along_axis(others, gaps.argsort(axis=1)[:, :wanted], 1))
        found.append(np.concatenate(parts))
    return np.hstack(found)


def scaled_axes(sensor: Sensor) -> Array:
    """Turns a difference of points into the units of `Sensor.stddevs`; zero for what is not measured."""
    axes = beam_axes(sensor.directions)
    axes[:, :2] /= np.maximum(sensor.ranges, 1e-3)[:, None, None] if sensor.has_range else 1.0
    return axes * np.array([1, not sensor.flat, sensor.has_range])[:, None]


def _chains(
    sensor: Sensor, earlier: Array, later: Array, revisit: float, noise: Array, gate: float
) -> tuple[Array, Array]:
    """The rows of the chains that are long enough, in order, and each one's chain."""
    times, points, axes, count = sensor.times, points_of(sensor), scaled_axes(sensor) / noise[:, None], len(earlier)
    chosen = np.full((2, count), -1)
    for rows in np.array_split(np.arange(count), 1 + count * earlier.shape[1] ** 2 // _BLOCK):
        before, after = earlier[rows], later[rows]
        back, ahead = ((points[each] - points[rows, None]) @ axes[rows].swapaxes(1, 2) for each in (before, after))
        since, until = (np.maximum(np.abs(times[each] - times[rows, None]), 1e-9) for each in (before, after))
        span = since[:, :, None] + until[:, None]
        share, product = since[:, :, None] / span, back @ ahead.swapaxes(1, 2)
        back, ahead = np.square(back).sum(axis=2)[:, :, None], np.square(ahead).sum(axis=2)[:, None]
        misses = (1 - share) ** 2 * back + share**2 * ahead + 2 * share * (1 - share) * product
        variances = 1.5 + _BEND**2 * np.minimum(back, ahead)
        costs = misses / variances + 2 * np.log(variances) + _SKIP_COST * (np.round(span / revisit) - 2)
        costs[(before < 0)[:, :, None] | (after < 0)[:, None] | (misses > gate * variances)] = np.inf
        costs = costs.reshape(len(rows), -1)
        one, other = np.divmod(costs.argmin(axis=1), later.shape[1])
        each = np.arange(len(rows))
        chosen[:, rows] = np.where(np.isfinite(costs.min(axis=1)), [before[each, one], after[each, other]], -1)
    starts = np.flatnonzero((chosen[1] >= 0) & (chosen[0, chosen[1]] == np.arange(count)))
    graph = coo_matrix((np.ones(len(starts)), (starts, chosen[1, starts])), (count, count))
    ids = connected_components(graph, directed=False)[1].astype(int)
    rows = np.flatnonzero(np.bincount(ids)[ids] >= _SHORTEST - 1)
    rows = rows[np.argsort(ids[rows], kind="stable")]
    return rows, np.unique(ids[rows], return_inverse=True)[1]


def _scatter(sensor: Sensor, ids: Array, otherwise: Array) -> Array:
    """From how far each detection is off the line between its neighbours."""
    rows = np.flatnonzero(ids[2:] == ids[:-2]) + 1
    if len(rows) < _SHORTEST:
        return otherwise
    times, points = sensor.times, points_of(sensor)
    share = ((times[rows] - times[rows - 1]) / (times[rows + 1] - times[rows - 1]))[:, None]
    misses = points[rows] - (1 - share) * points[rows - 1] - share * points[rows + 1]
    sizes = stddev_of((scaled_axes(sensor)[rows] @ misses[..., None])[..., 0]) / 1.5**0.5
    if not (sensor.has_range or sensor.flat):
        sizes[:2] = np.sqrt(np.mean(sizes[:2] ** 2))
    return np.where(sizes > 0, sizes, otherwise)


def _is_moving(sensor: Sensor, ids: Array, noise: Array) -> Array:
    points, counts = points_of(sensor), np.bincount(ids)
    if not ids.size or (sensor.is_carried and not sensor.has_range):
        return np.ones(len(ids), bool)
    means = np.column_stack([np.bincount(ids, column) / counts for column in points.T])
    spreads = (scaled_axes(sensor) @ (points - means[ids])[..., None])[..., 0] / noise
    return (np.bincount(ids, np.square(spreads).sum(axis=1) > _MOVING**2) / counts > 0.4)[ids]
