"""What confirmed tracks teach of each sensor: its noise, its biases' size, its outliers and how often it detects."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

_LIMITS = (1 / 150, 900.0)  # on a variance, as factors on the setting's
_PRIOR, _MEMORY = 6.0, 150.0  # residuals' worth of belief in the settings, and in the past
_CLIP = 8.0  # times its expected square that one residual counts at most
_FASTEST = 0.7  # change of a logarithm in one step
_SLOW_MEMORY = (2.0, 30.0)  # s, at first and at most
_SUREST_DETECTION = 0.95  # real misses come in runs, which a higher figure would take for an end
_DETECTION_MEMORY, _LONGEST_GAP = 1000.0, 5  # looks; a longer gap is an occlusion, and no chance miss


def detection_probabilities(sensors: Sensors) -> Array:
    return np.minimum(sensors.detected[:, 0] / sensors.detected[:, 1], _SUREST_DETECTION)


def with_gaps(sensors: Sensors, own: Array, gaps: Array) -> Sensors:
    """From the seconds between a track's detection by the sensor `own` and its last. An ending is never counted."""
    looks = np.maximum(np.round(gaps / sensors.revisits[own]), 1)
    own, looks = own[looks <= _LONGEST_GAP], looks[looks <= _LONGEST_GAP]
    counts = sensors.detected + np.transpose([np.bincount(own, each, sensors.count) for each in (None, looks)])
    return sensors._replace(detected=counts * np.minimum(_DETECTION_MEMORY / counts[:, 1:], 1))


def with_noise(sensors: Sensors, own: Array, used: Array, squares: Array, precisions: Array, slopes: Array) -> Sensors:
    """A step of Fisher scoring on the logarithms of the variances. Each row is a detection by the sensor `own`.

    Over the components `used`, `squares` are those of S^-1 r, and `precisions` the diagonal of S^-1. `slopes` turn the
    variance of an object's size into the components' units.
    """
    count, excess = len(own), np.minimum(squares, _CLIP * precisions) - precisions
    white, size = sensors.white[own][:, used], sensors.size[own, None] * slopes
    terms = np.zeros((2, count, sensors.information.shape[1]))
    terms[0][:, used], terms[1][:, used] = excess * white, (precisions * white) ** 2
    terms[0, :, -1], terms[1, :, -1] = (excess * size).sum(axis=1), ((precisions * size) ** 2).sum(axis=1)
    gradient, gained = (own == np.arange(sensors.count)[:, None]) @ terms
    information = np.minimum(sensors.information, _MEMORY) + gained
    step = (gradient / (information + _PRIOR)).clip(-_FASTEST, _FASTEST)
    return sensors._replace(
        white=_limited(sensors.white * np.exp(step[:, :-1]), sensors.given),
        size=np.minimum(sensors.size * np.exp(step[:, -1]), _LIMITS[1] * sensors.given[:, 0]),
        # While the residuals keep saying the same, little has been learnt yet.
        information=information * np.exp(-2 * np.abs(step)),
    )


def with_slow_noise(sensors: Sensors, biases: Biases, tracks: Tracks, taught: Array) -> Sensors:
    """MacKay's step: the biases' squared estimates, against the share of their variance that has been explained.

    `taught` is (track, sensor), and counts the detections that have just updated them.
    """
    cells = biases.sensors, biases.components
    counts, slow = taught[:, biases.sensors] * ~biases.folds, sensors.slow[cells]
    variances = (tracks.weights[:, None] @ tracks.covariances.diagonal(axis1=2, axis2=3))[:, 0, STATES:]
    squares = (counts * tracks.mean()[:, STATES:] ** 2).sum(axis=0)
    explained = (counts * np.maximum(1 - variances / slow, 0.02)).sum(axis=0)
    seconds = sensors.slow_information + taught.sum(axis=0) * sensors.revisits
    memory = (np.minimum(_SLOW_MEMORY[0] + seconds / 4, _SLOW_MEMORY[1]) / sensors.revisits)[biases.sensors]
    learnt = sensors.slow.copy()
    learnt[cells] = (memory * slow + squares) / (memory + explained)
    return sensors._replace(slow=_limited(learnt, sensors.given), slow_information=seconds)


def _limited(variances: Array, given: Array) -> Array:
    return np.minimum(np.maximum(variances, _LIMITS[0] * given), _LIMITS[1] * given)
