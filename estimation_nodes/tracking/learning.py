"""What confirmed tracks teach of each sensor: its noise, the size of its biases, and how often it detects."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    INFINITY,
    Array4,
    Flags,
    Flags2,
    Indices,
    Matrix,
    OutMatrix,
    OutVector,
    Vector,
    exp,
    fabs,
    rint,
)
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import replaced
from estimation_nodes.tracking.tracks import Tracks

_PERIOD = 0.19  # s between two steps of learning for a sensor, at least; faster frames repeat each other
_MOST = 900.0  # times the variance that was set
_PRIOR, _MEMORY = 6.0, 150.0  # residuals' worth of belief in the settings, and in the past
_CLIP = 8.0  # times its expected square that one residual counts at most
_FASTEST = 0.7  # change of a logarithm in one step
_SLOW_MEMORY = 30.0  # s, or corrections, once there have been enough
_LEAST_EXPLAINED = 0.02  # of a bias's variance, so that one which nothing shows is slowly forgotten
_UNEVEN = 9.0  # the most that a camera's two variances differ by
_SHARED = 4.0  # times the variance of a camera's own slow error: the one that all share, which no residual shows
_SUREST_DETECTION = 0.95  # real misses come in runs, which a higher figure would take for an end
_DETECTION_MEMORY, _LONGEST_GAP = 1000.0, 5  # looks; a longer gap is an occlusion, and no chance miss


class Residuals(NamedTuple):
    """One row for each detection of an established track. With r the residual and S its covariance:"""

    track: Array
    sensor: Array
    gaps: Array
    """The seconds since that sensor's last detection of the track."""
    squares: Array
    precisions: Array
    """The squares of S^-1 r, and the diagonal of S^-1."""
    slopes: Array
    """The squared change of each component with a metre."""
    components: Array
    """Which those are; the same for all rows."""


def is_due(sensors: Sensors, own: Array, time: float) -> bool:
    return time - min(sensors.taught.take(own).tolist()) > _PERIOD


def detection_probabilities(sensors: Sensors) -> Array:
    return np.minimum(sensors.detected[:, 0] / sensors.detected[:, 1], _SUREST_DETECTION)


def learnt(sensors: Sensors, biases: Biases, tracks: Tracks, residuals: Residuals, time: float) -> Sensors:
    """`tracks` have been updated with those detections."""
    learns = np.array([spec.learn_noise for spec in sensors.specs])
    sensors = _with_noise(_with_gaps(sensors, residuals), learns, residuals)
    if not all(biases.folds.tolist()):
        sensors = _with_slow_noise(sensors, biases, tracks, learns, residuals, time)
    return sensors._replace(taught=replaced(sensors.taught, residuals.sensor, time))


def with_shared_noise(sensors: Sensors, before: Tracks, after: Tracks, rows: Indices) -> Sensors:
    """From the tracks `rows`, which cameras have just updated.

    No view's residual shows an error that all share, such as the jitter of the point that they take for a walker's
    centre. But a filter that follows it must take each correction back with the next, and that correlation shows it.
    The slow error that they share is taken from how much they plainly differ.
    """
    last: Matrix = before.correction
    now: Matrix = after.correction
    distances: Vector = after.distance
    squares: OutVector = np.zeros(len(rows))
    count, ranges, undone = len(rows), 0.0, 0.0
    jitter: float = sensors.jitter
    for row in range(count):
        ranges += distances[rows[row]] ** 2 / count
        for axis in range(3):
            squares[row] += (last[rows[row], axis] ** 2 + now[rows[row], axis] ** 2) / 2
    white = sensors.white[sensors.bearing, 0].tolist()
    # The present value has two votes in the median, so that an outlier of a lone track leaves no mark.
    usual: float = sorted(np.asarray(squares).tolist() + [_CLIP * (jitter + ranges * min(white))] * 2)[count // 2 + 1]
    for row in range(count):
        # The jitter is part of every correction, so smaller corrections refute it, however they are correlated.
        if squares[row] < jitter:
            undone += squares[row] - jitter
        else:
            for axis in range(3):
                undone -= usual * last[rows[row], axis] * now[rows[row], axis] / (squares[row] + 1e-300) / 2
    # The views' own noise is taken back in the same way.
    undone -= count * ranges * sum(white) / len(white)
    jitter = max(jitter + undone / (count + _SLOW_MEMORY), 0.0)
    # At first the slow variance is still the setting's, so it counts as far as it has been learnt.
    known = np.minimum(sensors.slow_information / _SLOW_MEMORY, 1)
    own = sorted((known * ((sensors.slow - sensors.white) * sensors.measured).max(axis=1))[sensors.bearing].tolist())
    return sensors._replace(jitter=jitter, shared=jitter + _SHARED * max(own[(len(own) - 1) // 2], 0.0) * ranges)


def _with_gaps(sensors: Sensors, residuals: Residuals) -> Sensors:
    """The misses of a track that ends are never counted."""
    own: Indices = residuals.sensor
    gaps: Vector = residuals.gaps
    revisits: Vector = sensors.revisits
    counts: OutMatrix = sensors.detected.copy()
    for row in range(len(own)):
        looks = max(rint(gaps[row] / revisits[own[row]]), 1.0)
        if looks <= _LONGEST_GAP:
            counts[own[row], 0] += 1
            counts[own[row], 1] += looks
        elif looks < INFINITY:
            counts[own[row], 2] += 1
    for sensor in range(len(counts)):
        kept = min(_DETECTION_MEMORY / counts[sensor, 1], 1.0)
        for column in range(3):
            counts[sensor, column] *= kept
    return sensors._replace(detected=np.asarray(counts))


def _with_noise(sensors: Sensors, learns: Flags, residuals: Residuals) -> Sensors:
    """A step of Fisher scoring on the logarithms of the white variances, and of the objects' size."""
    own: Indices = residuals.sensor
    used: Indices = residuals.components
    squares: Matrix = residuals.squares
    precisions: Matrix = residuals.precisions
    slopes: Matrix = residuals.slopes
    given: Matrix = sensors.given
    least: Matrix = np.minimum(sensors.least, sensors.white)
    measured: Flags2 = sensors.measured
    bearing: Flags = sensors.bearing
    white: OutMatrix = sensors.white.copy()
    sizes: OutVector = sensors.size.copy()
    information: OutMatrix = np.minimum(sensors.information, _MEMORY)
    gradient: OutMatrix = np.zeros(sensors.information.shape)
    last = white.shape[1]  # the size's column
    for row in range(len(own)):
        sensor = own[row]
        for c in range(len(used) if learns[sensor] else 0):
            excess = min(squares[row, c], _CLIP * precisions[row, c]) - precisions[row, c]
            noise, extent = white[sensor, used[c]], sizes[sensor] * slopes[row, c]
            gradient[sensor, used[c]] += excess * noise
            gradient[sensor, last] += excess * extent
            information[sensor, used[c]] += (precisions[row, c] * noise) ** 2
            information[sensor, last] += (precisions[row, c] * extent) ** 2
    for sensor in range(len(white)):
        worst = 0.0
        for c in range(last + 1):
            step = min(max(gradient[sensor, c] / (information[sensor, c] + _PRIOR), -_FASTEST), _FASTEST)
            # While the residuals keep saying the same, little has been learnt yet.
            information[sensor, c] *= exp(-2 * fabs(step))
            if c == last:
                sizes[sensor] = min(sizes[sensor] * exp(step), _MOST * given[sensor, 0])
            else:
                white[sensor, c] *= exp(step)
                worst = max(worst, white[sensor, c] if measured[sensor, c] else 0.0)
        for c in range(last):
            # A camera that is far off on one axis may be matched to the wrong object, so the other is doubted too.
            lowest = max(least[sensor, c], worst / _UNEVEN if bearing[sensor] else 0.0)
            white[sensor, c] = min(max(white[sensor, c], lowest), _MOST * given[sensor, c])
    return sensors._replace(white=np.asarray(white), size=np.asarray(sizes), information=np.asarray(information))


def _with_slow_noise(
    sensors: Sensors, biases: Biases, tracks: Tracks, learns: Flags, residuals: Residuals, time: float
) -> Sensors:
    """MacKay's step: the biases' squared estimates, against the share of their variance that has been explained."""
    taught: Matrix = replaced(np.zeros(tracks.seen.shape), (residuals.track, residuals.sensor), 1)
    weights: Matrix = tracks.weights
    x: Matrix = tracks.mean()
    P: Array4 = tracks.covariances
    own: Indices = biases.sensors
    components: Indices = biases.components
    folds: Flags = biases.folds
    revisits: Vector = sensors.revisits
    last_taught: Vector = sensors.taught
    least: Matrix = sensors.least
    given: Matrix = sensors.given
    slow: OutMatrix = sensors.slow.copy()
    seconds: OutVector = sensors.slow_information.copy()
    looks: OutVector = np.zeros(len(seconds))  # for how many each sensor's step stands
    for sensor in range(len(seconds)):
        if learns[sensor]:
            looks[sensor] = max(min(time - last_taught[sensor], 2 * _PERIOD) / revisits[sensor], 1.0)
        for t in range(len(taught)):
            seconds[sensor] += taught[t, sensor] * looks[sensor] * revisits[sensor]
    for bias in range(len(own)):
        sensor, c, state, squares, explained = own[bias], components[bias], STATES + bias, 0.0, 0.0
        for t in range(0 if folds[bias] else len(taught)):
            count, variance = taught[t, sensor] * looks[sensor], 0.0
            for mode in range(weights.shape[1]):
                variance += weights[t, mode] * P[t, mode, state, state]
            squares += count * x[t, state] * x[t, state]
            explained += count * max(1 - variance / (slow[sensor, c] + 1e-300), _LEAST_EXPLAINED)
        memory = min(2 + seconds[sensor] / 4, _SLOW_MEMORY) / revisits[sensor]
        new = max((memory * slow[sensor, c] + squares) / (memory + explained), min(least[sensor, c], slow[sensor, c]))
        slow[sensor, c] = min(new, _MOST * given[sensor, c])
    return sensors._replace(slow=np.asarray(slow), slow_information=np.asarray(seconds))
