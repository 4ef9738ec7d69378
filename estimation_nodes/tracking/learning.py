"""What confirmed tracks teach of each sensor: its noise, the size of its biases, and how often it detects."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.bias import Biases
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
    return time - sensors.taught[own].min() > _PERIOD


def detection_probabilities(sensors: Sensors) -> Array:
    return np.minimum(sensors.detected[:, 0] / sensors.detected[:, 1], _SUREST_DETECTION)


def learnt(sensors: Sensors, biases: Biases, tracks: Tracks, residuals: Residuals, time: float) -> Sensors:
    """`tracks` have been updated with those detections."""
    members = residuals.sensor == np.arange(sensors.total)[:, None]
    sensors = _with_gaps(sensors, members, residuals)
    learns = np.array([spec.learn_noise for spec in sensors.specs])
    sensors = _with_noise(sensors, members * learns[:, None], residuals)
    if not biases.folds.all():
        taught = replaced(np.zeros(tracks.seen.shape), (residuals.track, residuals.sensor), 1) * learns
        looks = (np.minimum(time - sensors.taught, 2 * _PERIOD) / sensors.revisits).clip(1)
        sensors = _with_slow_noise(sensors, biases, tracks, taught * looks)
    return sensors.put(residuals.sensor, taught=time)


def with_shared_noise(sensors: Sensors, before: Tracks, after: Tracks, rows: Array) -> Sensors:
    """From the tracks `rows`, which cameras have just updated.

    No view's residual shows an error that all share, such as the jitter of the point that they take for a walker's
    centre. But a filter that follows it must take each correction back with the next, and that correlation shows it.
    The slow error that they share is taken from how much they plainly differ.
    """
    last, now, count = before.correction[rows], after.correction[rows], len(rows)
    ranges = float((after.distance[rows] ** 2).sum()) / count
    squares = (last * last + now * now).sum(axis=1) / 2 + 1e-300
    white = ranges * sensors.white[sensors.bearing, 0]
    # The present value has two votes in the median, so that an outlier of a lone track leaves no mark.
    usual = np.sort(np.append(squares, [_CLIP * (sensors.jitter + white.min())] * 2))[count // 2 + 1]
    # The jitter is part of every correction, so smaller corrections refute it, however they are correlated.
    steps = np.where(
        squares < sensors.jitter, squares - sensors.jitter, -usual * (last * now).sum(axis=1) / squares / 2
    )
    # The views' own noise is taken back in the same way.
    undone = steps.sum() - count * white.mean()
    jitter = max(sensors.jitter + float(undone) / (count + _SLOW_MEMORY), 0.0)
    # At first the slow variance is still the setting's, so it counts as far as it has been learnt.
    known = np.minimum(sensors.slow_information / _SLOW_MEMORY, 1)
    own = np.sort((known * ((sensors.slow - sensors.white) * sensors.measured).max(axis=1))[sensors.bearing])
    slow = _SHARED * max(own[(len(own) - 1) // 2], 0.0) * ranges
    return sensors._replace(jitter=jitter, shared=jitter + slow)


def _with_gaps(sensors: Sensors, members: Array, residuals: Residuals) -> Sensors:
    """The misses of a track that ends are never counted."""
    looks = np.maximum(np.round(residuals.gaps / sensors.revisits[residuals.sensor]), 1)
    short = looks <= _LONGEST_GAP
    counts = sensors.detected + members @ np.array([short, np.where(short, looks, 0), ~short & (looks < np.inf)]).T
    return sensors._replace(detected=counts * np.minimum(_DETECTION_MEMORY / counts[:, 1:2], 1))


def _with_noise(sensors: Sensors, members: Array, residuals: Residuals) -> Sensors:
    """A step of Fisher scoring on the logarithms of the white variances, and of the objects' size."""
    own, used, precisions = residuals.sensor, residuals.components, residuals.precisions
    excess = np.minimum(residuals.squares, _CLIP * precisions) - precisions
    white, size = sensors.white[own][:, used], sensors.size[own, None] * residuals.slopes
    terms = np.zeros((2, len(own), sensors.information.shape[1]))
    terms[0][:, used], terms[1][:, used] = excess * white, (precisions * white) ** 2
    terms[0, :, -1], terms[1, :, -1] = (excess * size).sum(axis=1), ((precisions * size) ** 2).sum(axis=1)
    gradient, gained = members @ terms
    information = np.minimum(sensors.information, _MEMORY) + gained
    step = (gradient / (information + _PRIOR)).clip(-_FASTEST, _FASTEST)
    white = sensors.white * np.exp(step[:, :-1])
    # A camera that is far off on one axis may be matched to the wrong object, so the other is not to be trusted.
    worst = (white * sensors.measured).max(axis=1, keepdims=True)
    white = np.maximum(white, worst * sensors.bearing[:, None] / _UNEVEN)
    return sensors._replace(
        white=white.clip(np.minimum(sensors.least, sensors.white), _MOST * sensors.given),
        size=np.minimum(sensors.size * np.exp(step[:, -1]), _MOST * sensors.given[:, 0]),
        # While the residuals keep saying the same, little has been learnt yet.
        information=information * np.exp(-2 * np.abs(step)),
    )


def _with_slow_noise(sensors: Sensors, biases: Biases, tracks: Tracks, looks: Array) -> Sensors:
    """MacKay's step: the biases' squared estimates, against the share of their variance that has been explained.

    `looks` is (track, sensor): how many this step stands for.
    """
    cells, states = (biases.sensors, biases.components), biases.own
    counts, slow = looks[:, biases.sensors] * ~biases.folds, sensors.slow[cells]
    variances = (tracks.weights[:, None] @ tracks.covariances.diagonal(axis1=2, axis2=3)[..., states])[:, 0]
    squares = (counts * tracks.mean()[:, states] ** 2).sum(axis=0)
    explained = (counts * np.maximum(1 - variances / (slow + 1e-300), _LEAST_EXPLAINED)).sum(axis=0)
    seconds = sensors.slow_information + looks.sum(axis=0) * sensors.revisits
    memory = (np.minimum(2 + seconds / 4, _SLOW_MEMORY) / sensors.revisits)[biases.sensors]
    slow = ((memory * slow + squares) / (memory + explained)).clip(
        np.minimum(sensors.least[cells], slow), _MOST * sensors.given[cells]
    )
    return sensors._replace(slow=replaced(sensors.slow, cells, slow), slow_information=seconds)
