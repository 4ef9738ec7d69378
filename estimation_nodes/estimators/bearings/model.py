"""Cameras and antennas as the tracker sees them. Their values are unit vectors on the world's axes."""

import math
from typing import Any

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.timed_rays import perpendiculars
from estimation_nodes.tracking.sensor_model import LINE, SensorModel, label_means

_FIELD = 0.8  # rad over which a camera's false detections are spread


class RayModel(SensorModel):
    """The residual is two angles across the line of sight, along azimuth and elevation. It holds at the zenith."""

    locus, slow_share = LINE, 0.5

    def measure(self, states: Array) -> Array:
        return _units(states[:, :3])

    def stddevs(self, settings: Any) -> Any:
        return [settings.bearing_stddev] * 2

    def residual(self, values: Array, expected: Array) -> Array:
        # The stereographic projection, in which a ray that points the other way is far off.
        across = (perpendiculars(expected) @ values[..., None])[..., 0]
        return 2 * across / (1 + 1e-12 + (values * expected).sum(axis=1, keepdims=True))

    def jacobian(self, states: Array) -> Array:
        J, distances = np.zeros((len(states), 2, 6)), np.sqrt((states[:, :3] ** 2).sum(axis=1, keepdims=True)) + 1e-12
        J[..., :3] = perpendiculars(states[:, :3] / distances) / distances[..., None]
        return J

    def locate(self, values: Array) -> Array:
        return values

    def clutter_spans(self, values: Array) -> Array:
        return np.full((len(values), 2), _FIELD)

    def centres(self, values: Array, labels: Array) -> Array:
        return _units(label_means(values, labels))


class AzimuthModel(RayModel):
    """A direction finder. Its unit vectors are level."""

    def measure(self, states: Array) -> Array:
        return _units(states[:, :3] * [1, 1, 0])

    def stddevs(self, settings: Any) -> Any:
        return [settings.bearing_stddev]

    def residual(self, values: Array, expected: Array) -> Array:
        return np.arctan2(
            expected[:, :1] * values[:, 1:2] - expected[:, 1:2] * values[:, :1],
            (values * expected).sum(axis=1, keepdims=True),
        )

    def jacobian(self, states: Array) -> Array:
        return super().jacobian(states * [1, 1, 0, 0, 0, 0])[:, :1]

    def clutter_spans(self, values: Array) -> Array:
        return np.full((len(values), 1), math.pi)


def _units(vectors: Array) -> Array:
    return vectors / (np.sqrt((vectors * vectors).sum(axis=1, keepdims=True)) + 1e-12)
