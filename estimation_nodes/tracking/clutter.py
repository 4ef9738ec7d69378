"""The density of false detections, from the nearest ones that no confirmed track explained.

It has no scale of its own, so it suits any sensor, and it is high only where a shower falls.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.detections import Batch, Detections, Looks
from estimation_nodes.tracking.search import group_sums, nearest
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
        kept = time - self.looks.times < (MEMORY - 1 / 2) * sensors.revisits[self.looks.sensors]
        return self if kept.all() else take(self, kept) if kept.any() else None


def densities(batch: Batch, which: Array, loose: Array, past: Unexplained | None, sensors: Sensors) -> Array:
    """At the detections `which`: false ones in a revisit and a unit of the residual's space.

    `loose` marks the batch's detections that no confirmed track could take. A uniform spread is the root of 12 times
    as wide as its standard deviation, so the neighbours' residuals give the volume that they fill.
    """
    model, own = batch.model, take(batch.detections, which) if len(which) < len(loose) else batch.detections
    spans, count = model.clutter_spans(own.values), len(which)
    found, widths, exposure = np.zeros(count, float), spans, np.minimum(sensors.looks[own.sensors], MEMORY)
    if past or loose.any():
        others, source = take(batch.detections, loose), np.flatnonzero(loose)
        if past:
            others = joined(others, past.detections)
            source = np.concatenate([source, 0 * past.free - 1])
        at, other = nearest(own.points, others.points, _NEIGHBOURS + 1, own.sensors, others.sensors)
        squares = np.nan_to_num(model.residual(others.values[other], own.values[at])) ** 2
        near = (source[other] != which[at]) & ~(squares > spans[at] ** 2).any(axis=1)
        at, found = at[near], 1.0 * np.bincount(at, near, count)
        lacking = np.maximum(_NEIGHBOURS - found, 0)
        sums = group_sums(at, squares[near], count) + lacking[:, None] * spans**2 / 12
        variances = sums / (found + lacking)[:, None]
        widths = np.sqrt(12 * (variances + sensors.given[own.sensors, : spans.shape[1]]))
    if np.isnan(own.values).any():
        widths = np.where(np.isfinite(model.residual(own.values, own.values)), widths, 1.0)
    result = np.maximum(found, 1) / (exposure * widths.prod(axis=1))
    if given := sensors.specs[own.sensors[0]].clutter_density:
        # The setting is by area, and the first two components are a range and an angle.
        ground = np.hypot(own.points[:, 0], own.points[:, 1]) + 1e-9
        result = given * ground / widths[:, 2:].prod(axis=1)
    return result


def counted(sensors: Sensors, model: SensorModel, pool: Unexplained | None) -> Sensors:
    """With the unexplained detections of the last revisit of that model's sensors counted.

    With d1 and d2 the distances to the two nearest of the revisit before, (d1 / d2)^2 is uniform from 0 to 1 in clutter
    of any density, and small for an object.
    """
    counts, own = np.zeros((sensors.total, 2)), np.array([spec.model is model for spec in sensors.specs])
    if pool:
        numbers = pool.looks.sensors
        ages = (sensors.heard[numbers] - pool.looks.times) / sensors.revisits[numbers] + 2 * CHANCE
        new, old = (take(pool.detections, ages // 1 == age) for age in (0, 1))
        at, other = nearest(new.points, old.points, 2, new.sensors, old.sensors)
        # Where there is no second, a field's width stands in.
        squares = np.outer((new.points**2).sum(axis=1) / 4, np.ones(2))
        ranks = np.arange(len(at)) - np.searchsorted(at, at)
        squares[at, ranks] = ((new.points[at] - old.points[other]) ** 2).sum(axis=1)
        recurs = squares.min(axis=1) < CHANCE * squares.max(axis=1)
        counts = np.transpose([np.bincount(new.sensors, each, sensors.total) for each in (None, recurs)])
    gain = np.maximum(_GAIN, 1 / np.maximum(sensors.looks - 1, 1))[:, None] * own[:, None]
    return sensors._replace(unexplained=sensors.unexplained + gain * (counts - sensors.unexplained))


def false_shares(sensors: Sensors) -> Array:
    """Of each sensor's unexplained detections. Those that recur are of objects that have no track yet."""
    count, recurring = sensors.unexplained.T
    return np.clip(1 - _PER_RECURRING * (recurring / (count + 1e-9) - CHANCE), _LEAST_FALSE, 1)
