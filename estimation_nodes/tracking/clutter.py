"""The density of false detections, from the nearest ones that no confirmed track explained.

It has no scale of its own, so it suits any sensor, and it is high only where a shower falls.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    NAN,
    Flag,
    Index,
    Indices,
    Matrix,
    OutMatrix,
    OutVector,
    fabs,
    isnan,
    sqrt,
)
from estimation_nodes.tracking.detections import Batch, Detections, Looks
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensor_model import SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import joined, take

MEMORY = 5
"""Revisits."""
CHANCE = 0.15
"""That a false detection seems to recur."""
_LEAST_FALSE = 0.35  # of the unexplained detections
_PER_RECURRING = 6.0  # detections that are taken as true for each that recurs, as most recurrences go unseen
_GAIN = 0.2  # of one count in a recent mean
_NEIGHBOURS = 12  # over twice the memory, so that an object's own trail is never taken for a dense place


class Unexplained(NamedTuple):
    """Recent detections of the sensors of one model, with one row each in every field."""

    detections: Detections
    looks: Looks
    densities: Array
    free: Array
    """No track at all has taken it, so it may start one."""
    owners: Array
    """The key of an ill-fitting track that has taken it all the same, or -1."""

    def recent(self, sensors: Sensors, time: float) -> "Unexplained | None":
        kept = time - self.looks.times < (MEMORY - 0.5) * sensors.revisits[self.looks.sensors]
        return self if kept.all() else take(self, kept) if kept.any() else None


def densities(batch: Batch, which: Array, loose: Array, past: Unexplained | None, sensors: Sensors) -> Array:
    """False detections in a revisit and a unit of the residual's space: at the detections `which`, and NaN at others.

    `loose` marks the batch's detections that no confirmed track could take. A uniform spread is the root of 12 times
    as wide as its standard deviation, so the neighbours' residuals give the volume that they fill.
    """
    result = np.full(len(loose), NAN)
    if not len(which):
        return result
    model, own = batch.model, take(batch.detections, which) if len(which) < len(loose) else batch.detections
    spans, found, source = np.array(model.clutter_spans(own.values), float, order="C"), None, loose.nonzero()[0]
    if past or len(source):
        others = take(batch.detections, source)
        others = joined(others, past.detections) if past else others
        at, other = nearest(own.points, others.points, _NEIGHBOURS + 1, own.sensors, others.sensors)
        gaps = np.asarray(model.residual(others.values.take(other, 0), own.values.take(at, 0)), float)
        found = _narrow(spans, gaps, at, other, which, source, sensors.given.take(own.sensors, 0))
    if np.count_nonzero(np.isnan(own.values)):
        spans[~np.isfinite(model.residual(own.values, own.values))] = 1.0
    given = sensors.specs[own.sensors[0]].clutter_density
    if given:
        # The setting is by area, and the first two components are a range and an angle.
        result[which] = given * (np.hypot(own.points[:, 0], own.points[:, 1]) + 1e-9) / spans[:, 2:].prod(axis=1)
    else:
        exposure = np.minimum(sensors.looks.take(own.sensors), MEMORY)
        result[which] = (1 if found is None else np.maximum(found, 1)) / (exposure * spans.prod(axis=1))
    return result


def _narrow(
    spans: OutMatrix, gaps: Matrix, at: Indices, other: Indices, which: Indices, source: Indices, noise: Matrix
) -> Array:
    """Narrows each detection's `spans` to what its neighbours within them fill, and gives their number.

    `gaps` are the residuals of pairs of `at`, among the detections `which`, and `other`, of which `source` are the
    batch's own. Neighbours that are lacking are taken to fill the spans.
    """
    found: OutVector = np.zeros(len(spans))
    sums: OutMatrix = np.zeros((len(spans), spans.shape[1]))
    for pair in range(len(at)):
        row = at[pair]
        is_near: Flag = other[pair] >= len(source) or source[other[pair]] != which[row]
        for c in range(spans.shape[1]):
            is_near &= not fabs(gaps[pair, c]) > fabs(spans[row, c])
        if is_near:
            found[row] += 1
            for c in range(spans.shape[1]):
                sums[row, c] += 0.0 if isnan(gaps[pair, c]) else gaps[pair, c] * gaps[pair, c]
    for row in range(len(spans)):
        lacking = max(_NEIGHBOURS - found[row], 0.0)
        for c in range(spans.shape[1]):
            variance = (sums[row, c] + lacking * spans[row, c] * spans[row, c] / 12) / (found[row] + lacking)
            spans[row, c] = sqrt(12 * (variance + noise[row, c]))
    return np.asarray(found)


def counted(sensors: Sensors, model: SensorModel, pool: Unexplained | None) -> Sensors:
    """With the unexplained detections of the last revisit of that model's sensors counted.

    With d1 and d2 the distances to the two nearest of the revisit before, (d1 / d2)^2 is uniform from 0 to 1 in clutter
    of any density, and small for an object.
    """
    counts: OutMatrix = _recurring(pool, sensors) if pool else np.zeros((sensors.total, 2))
    means: OutMatrix = sensors.unexplained.copy()
    looks: Indices = sensors.looks
    for sensor in range(len(means)):
        if sensors.specs[sensor].model is model:
            for column in range(2):
                gain = max(_GAIN, 1.0 / max(looks[sensor] - 1, 1))
                means[sensor, column] += gain * (counts[sensor, column] - means[sensor, column])
    return sensors._replace(unexplained=np.asarray(means))


def _recurring(pool: Unexplained, sensors: Sensors) -> Array:
    """For each sensor: its detections of the last revisit, and those that recur."""
    numbers, places = pool.looks.sensors, pool.detections.points
    ages = np.floor((sensors.heard.take(numbers) - pool.looks.times) / sensors.revisits.take(numbers) + 2 * CHANCE)
    new, old = (ages == 0).nonzero()[0], (ages == 1).nonzero()[0]
    pairs = nearest(places.take(new, 0), places.take(old, 0), 2, numbers.take(new), numbers.take(old))
    at: Indices = pairs[0]
    others: Indices = old.take(pairs[1])
    rows: Indices = new
    own: Indices = numbers
    points: Matrix = places
    counts: OutMatrix = np.zeros((sensors.total, 2))
    squares: OutVector = np.empty(2)
    pair: Index = 0
    for each in range(len(rows)):
        for rank in range(2):
            # Where there is no second, a field's width stands in.
            is_found: Flag = pair < len(at) and at[pair] == each
            squares[rank] = 0
            for axis in range(3):
                own_place = points[rows[each], axis]
                gap = own_place - points[others[pair], axis] if is_found else own_place / 2
                squares[rank] += gap * gap
            pair += is_found
        counts[own[rows[each]], 0] += 1
        counts[own[rows[each]], 1] += min(squares[0], squares[1]) < CHANCE * max(squares[0], squares[1])
    return np.asarray(counts)


def false_shares(sensors: Sensors) -> Array:
    """Of each sensor's unexplained detections. Those that recur are of objects that have no track yet."""
    count, recurring = sensors.unexplained.T
    return np.minimum(np.maximum(1 - _PER_RECURRING * (recurring / (count + 1e-9) - CHANCE), _LEAST_FALSE), 1)
