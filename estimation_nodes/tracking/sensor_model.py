"""What the tracker needs to know of a kind of sensor."""

from abc import abstractmethod
from typing import Any, Protocol, runtime_checkable

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise

MOST_COMPONENTS = 4
POINT, LINE, SURFACE = "point", "line", "surface"
_NUDGE = 1e-6  # of the distance, for a numerical derivative


@runtime_checkable
class SensorModel(Protocol):
    """Inherit from it, and write `measure` and `stddevs`; the rest has defaults. One instance serves many sensors.

    Every array has one row an object or detection. `states` are x, y, z, vx, vy, vz relative to the sensor, on its own
    axes. `values` are what the sensor reports, with NaN for what it did not measure.
    """

    locus: str = SURFACE
    """Where one detection leaves the object, which decides how tracks start. From a `point`, one starts at once.
    `line`s of sight are crossed. `surface`s of several sensors are intersected, and must all be of one object."""
    impulses: ImpulseNoise = ImpulseNoise((1.0, 6.0), (0.97, 0.03))
    """The factors on the noise that outliers have, and their probabilities."""
    slow_share: float = 0.1
    """Of the noise's variance, the share that is taken at first to change slowly, as errors of calibration do."""
    folded: int | None = None
    """Of a `point`: a component, in m/s, that may be off by an unknown constant, as a folded range rate is."""

    @abstractmethod
    def measure(self, states: Array) -> Array:
        """The values that the sensor would report, without noise."""

    @abstractmethod
    def stddevs(self, settings: Any) -> Any:
        """The noise of each component of the residual, given one sensor's settings. There are four at most."""

    def least_stddevs(self, stddevs: Array) -> Array:
        """The noise is learnt from `stddevs`, and never falls below this."""
        return stddevs / 12

    def residual(self, values: Array, expected: Array) -> Array:
        """How far the values are from those expected. A model with angles wraps them here."""
        return values - expected

    def jacobian(self, states: Array) -> Array:
        """(object, component, state): the residual's change with the state. By central differences, unless replaced."""
        nudges = _NUDGE * (np.linalg.norm(states[:, :3], axis=1, keepdims=True) + 1)
        changes = [self.residual(*(self.measure(states + s * nudges * axis) for s in (1, -1))) for axis in np.eye(6)]
        return np.stack(changes, axis=2) / (2 * nudges[..., None])

    def visible(self, states: Array) -> Array:
        """Whether the sensor can see each object. Without this the tracker learns it, track by track."""
        return np.ones(len(states), bool)

    def locate(self, values: Array) -> Array:
        """A position, relative to the sensor, that would give these values; for a line of sight, any point on it."""
        return np.nan_to_num(values[:, :1]) * np.eye(3)[0]

    def clutter_spans(self, values: Array) -> Array:
        """The width in each component over which false detections are spread, until the data show it."""
        return np.abs(values) + 1

    def centres(self, values: Array, labels: Array) -> Array:
        """The mean of the detections that have each label."""
        first = values[np.unique(labels, return_index=True)[1]]
        return first + label_means(self.residual(values, first[labels]), labels)


def label_means(rows: Array, labels: Array) -> Array:
    return np.stack([np.bincount(labels, column) for column in rows.T], axis=1) / np.bincount(labels)[:, None]
