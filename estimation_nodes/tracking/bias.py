"""The sensors' biases, as further states of every track.

Errors of calibration and timing change as an object moves through the view, and many looks do not average them out.
Taken as white noise, they would give the fastest sensor the most weight, and a covariance far too small. So each
component of each sensor has a Gauss-Markov bias. A lone radar has none, as nothing could reveal it.
Cameras also share one error, in metres: the point that they all take for the centre of an object is not quite that.

A range rate may be folded, so it has a constant bias that starts unknown. Positions soon measure that. It is
unknown again when the range rate jumps.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import MOST_COMPONENTS
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

MOST_BIASES = 64
"""With more, no sensor has a slow bias, as the cost grows with the cube of their number."""
_CORRELATION_TIME, _SHARED_TIME = 3.0, 2.0  # s


class Biases(NamedTuple):
    """Which bias each state after the motion's is."""

    sensors: Array = np.zeros(0, int)
    components: Array = np.zeros(0, int)
    folds: Array = np.zeros(0, bool)
    states: Array = np.zeros((0, MOST_COMPONENTS), int)
    """(sensor, component): the state's index, or 0 for none."""
    shared: int = 0
    """The number of the last states, which are the shared error in x, y and z: 3 or 0."""
    rates: Array = np.zeros(0)
    """For each bias, one over its correlation time."""

    @classmethod
    def of(cls, sensors: Sensors) -> "Biases":
        folds = np.zeros_like(sensors.measured)
        for number, spec in enumerate(sensors.specs):
            if spec.model.folded is not None and spec.check_doppler:
                folds[number, spec.model.folded] = True
        has_slow = (sensors.total > 1 or sensors.bearing.any()) and sensors.measured.sum() <= MOST_BIASES
        slow = has_slow & np.array([spec.model.slow_share > 0 for spec in sensors.specs])
        wanted = sensors.measured & (folds | slow[:, None])
        rows, columns = np.nonzero(wanted & (wanted.sum() <= MOST_BIASES))
        states = np.zeros(wanted.shape, int)
        states[rows, columns] = STATES + np.arange(len(rows))
        folds, shared = folds[rows, columns], 3 * bool(sensors.bearing.any())
        rates = np.concatenate([~folds / _CORRELATION_TIME, np.full(shared, 1 / _SHARED_TIME)])
        return cls(rows, columns, folds, states, shared, rates)

    @property
    def own(self) -> slice:
        """The states of the sensors' own biases."""
        return slice(STATES, STATES + len(self.sensors))

    def fold(self, batch: Batch, sensors: Sensors) -> int:
        """The state of the batch's sensor's fold, or 0 if it has none. Such a sensor's looks come one at a time."""
        component, number = batch.model.folded, batch.looks.sensors[0]
        has_fold = component is not None and sensors.specs[number].check_doppler
        return int(self.states[number, component]) if has_fold else 0

    def variances(self, sensors: Sensors, distances: Array, options: Options) -> Array:
        """(track, bias), before any detection."""
        slow = sensors.slow[self.sensors, self.components]
        own = np.where(self.folds, options.speed_stddevs(distances)[:, None] ** 2, slow)
        return np.concatenate([own, np.full((len(own), self.shared), sensors.shared)], axis=1)

    def steady_variances(self, sensors: Sensors) -> Array:
        """For each bias, in the long run. A fold's means nothing, as that never changes."""
        variances = np.empty(len(self.rates))
        variances[: len(self.sensors)] = sensors.slow[self.sensors, self.components]
        variances[len(self.sensors) :] = sensors.shared
        return variances

    def white(self, sensors: Sensors) -> Array:
        """(sensor, component): the variance of the error that has no state."""
        slow = sensors.slow.copy()
        slow[self.sensors, self.components] *= self.folds
        return sensors.white + slow


def rearranged(tracks: Tracks, old: Biases, new: Biases, variances: Array) -> Tracks:
    """With the `new` biases; those that the tracks did not have get `variances`."""
    known = np.zeros_like(new.states)
    known[: len(old.states)] = old.states
    source = np.r_[
        np.arange(STATES),
        known[new.sensors, new.components],
        (STATES + len(old.sensors) + np.arange(new.shared)) * bool(old.shared),
    ]
    fresh = STATES + np.flatnonzero(source[STATES:] == 0)
    x, P = tracks.means[..., source], tracks.covariances[..., source[:, None], source]
    x[..., fresh], P[..., fresh, :], P[..., fresh] = 0, 0, 0
    P[..., fresh, fresh] = variances[:, None, fresh - STATES]
    return tracks._replace(means=x, covariances=P)


def is_strained(tracks: Tracks, biases: Biases, sensors: Sensors) -> Array:
    """Which tracks fit their rays only with biases beyond the stated noise. They may have each other's rays."""
    own = (tracks.support[:, biases.sensors] > 0) & sensors.bearing[biases.sensors]
    squares = tracks.mean()[:, biases.own] ** 2 / sensors.given[biases.sensors, biases.components]
    return (own * squares).sum(axis=1) > own.sum(axis=1)


def reopened(tracks: Tracks, state: int, jumped: Array, options: Options) -> Tracks:
    """The fold, which is that state, is unknown again for the tracks whose range rates have `jumped`."""
    if not jumped.any():
        return tracks
    P = tracks.covariances.copy()
    P[jumped, :, state, state] += options.speed_stddevs(tracks.distance[jumped, None]) ** 2
    return tracks._replace(covariances=P)
