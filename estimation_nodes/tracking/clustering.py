"""Sensors that give several detections of one object, as points of a cloud or repeated boxes: each object's become one.

Such a sensor has far more pairs of detections within the noise of each other than a little further apart. A crowd has
not. Confirmed tracks claim their detections first, so two objects that come close stay two.
"""

from itertools import compress

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.detections import Batch, Detections
from estimation_nodes.tracking.search import components, likeliest, nearest
from estimation_nodes.tracking.sensor_model import label_means
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take

_LINKS = 8  # neighbours; a few connect a cluster as well as all would, and cannot fill the memory
_NEAR = 16.0  # squared standard deviations
_COMMON = 0.3  # near pairs a look
_PERIOD, _KEPT = 8, 0.9  # looks between two counts, once there have been that many; of the counts, each time
_WIDTH = 0.4  # of `cluster_distance`: the standard deviation of an object's points
_WIDEST = 9.0  # times the variance that was set: the most scatter that is learnt


def is_extended(sensors: Sensors) -> Array:
    shown = [near > 2 * further + _COMMON * looks for looks, near, further in sensors.neighbours.tolist()]
    bearing = sensors.bearing.tolist()
    # Objects in line with one camera are not so with most.
    is_usual = 2 * sum(compress(shown, bearing)) > sum(bearing)
    return np.array(
        [
            spec.merge_detections and (spec.cluster_distance > 0 or (is_shown and (is_usual or not is_line)))
            for spec, is_shown, is_line in zip(sensors.specs, shown, bearing, strict=True)
        ]
    )


def counted(sensors: Sensors, batch: Batch) -> Sensors:
    """With the pairs of the batch's detections counted, now and then."""
    own, looks = batch.detections, sensors.looks.take(batch.looks.sensors).tolist()
    flags = [count < _PERIOD or count % _PERIOD == 0 for count in looks]
    if not any(flags) or not (
        min(looks) < _PERIOD
        or np.count_nonzero(sensors.neighbours[:, 1])
        or np.count_nonzero(np.bincount(own.looks) > 1)
    ):
        return sensors
    due = np.array(flags)
    counts = np.zeros_like(sensors.neighbours)
    counts[:, 0] = np.bincount(batch.looks.sensors, due, sensors.total)
    if np.bincount(own.looks, due[own.looks], 1).max() > 1:
        own = take(own, due[own.looks])
        first, _, squared = _links(batch, own, sensors.scatter[own.sensors])
        near = squared < _NEAR
        # Two plots side by side are as likely to be two objects. Two rays are told apart by the other views.
        near &= np.bincount(first, near, len(own.times))[first] > sensors.ranging[own.sensors[first]]
        further = (squared >= _NEAR) & (squared < 4 * _NEAR)
        counts[:, 1:] = np.transpose(
            [np.bincount(own.sensors[first], each, sensors.total) / 2 for each in (near, further)]
        )
    return sensors._replace(neighbours=sensors.neighbours * _KEPT ** counts[:, :1] + counts)


def merged(batch: Batch, claimed: Array | None, sensors: Sensors) -> tuple[Batch, Array, Sensors]:
    """The batch with one detection for each cluster, the clusters' sizes, and the sensors with their scatter learnt.

    `claimed` is (track, look, value): what each look should show of the tracks that may claim detections.
    """
    model, own, count = batch.model, batch.detections, len(batch.detections.times)
    extended, variances = is_extended(sensors)[own.sensors], _variances(batch, sensors)
    claims = np.full(count, -1)
    if claimed is not None and len(claimed):
        rows, looks = claimed.reshape(-1, claimed.shape[2]), claimed.shape[1]
        points = model.locate(np.where(np.isnan(own.values).all(axis=0), np.nan, rows))
        detection, row = nearest(own.points, points, 3, own.looks, np.arange(len(rows)) % looks)
        squared = _squared(batch, own.values[detection], rows[row], variances[detection])
        best = likeliest(detection, -squared)
        best = best[(squared[best] < _NEAR) & extended[detection[best]]]
        claims[detection[best]] = row[best]
    first, second, squared = _links(batch, own, variances)
    linked = (squared < _NEAR) & extended[first] & (claims[first] < 0) & (claims[second] < 0)
    taken = np.flatnonzero(claims >= 0)
    ends = np.concatenate([first[linked], taken]), np.concatenate([second[linked], count + claims[taken]])
    labels = components(count + claims.max() + 1, *ends)[:count]
    _, heads, labels, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    values = model.centres(own.values, labels)
    times = own.times[heads] + label_means((own.times - own.times[heads][labels])[:, None], labels)[:, 0]
    centres = Detections(values, model.locate(values), times, own.sensors[heads], own.looks[heads])

    squares = np.nan_to_num(model.residual(own.values, values[labels])) ** 2
    freedom, scatter = np.bincount(centres.sensors, sizes - 1, sensors.total)[:, None], sensors.scatter.copy()
    sums = np.transpose([np.bincount(own.sensors, column, sensors.total) for column in squares.T])
    scatter[:, : sums.shape[1]] += (sums - freedom * scatter[:, : sums.shape[1]]) / (freedom + 2 * _LINKS)
    scatter = scatter.clip(sensors.given / 2, _WIDEST * sensors.given)
    return batch._replace(detections=centres), sizes, sensors._replace(scatter=scatter)


def _variances(batch: Batch, sensors: Sensors) -> Array:
    """Of each detection about its object's centre."""
    own = batch.detections
    widths = _WIDTH * np.array([spec.cluster_distance for spec in sensors.specs])[own.sensors]
    if not widths.any():
        return sensors.scatter[own.sensors]
    slopes = (batch.model.jacobian(np.concatenate([own.points, 0 * own.points], axis=1))[..., :3] ** 2).sum(axis=2)
    return sensors.given[own.sensors, : slopes.shape[1]] + widths[:, None] ** 2 * slopes


def _links(batch: Batch, own: Detections, variances: Array) -> tuple[Array, Array, Array]:
    """Pairs of neighbours in one look, and their squared distances in standard deviations."""
    first, second = nearest(own.points, own.points, _LINKS + 1, own.looks, own.looks)
    first, second = first[first != second], second[first != second]
    return first, second, _squared(batch, own.values[first], own.values[second], variances[first] + variances[second])


def _squared(batch: Batch, values: Array, others: Array, variances: Array) -> Array:
    """A range rate has no say, as limbs and rotors move at their own speeds."""
    residuals = np.nan_to_num(batch.model.residual(values, others))
    squares = residuals**2 / variances[:, : residuals.shape[1]]
    return squares[:, np.arange(squares.shape[1]) != batch.model.folded].sum(axis=1)
