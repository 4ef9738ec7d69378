"""Cameras and antennas as the tracker sees them. Their values are unit vectors on the world's axes."""

import math
from typing import Any

import numpy as np

from estimation_nodes.filters import geometry
from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.sensor_model import LINE, SensorModel, label_means

_FIELD = 0.8  # rad over which a camera's false detections are spread


class RayModel(SensorModel):
    """The residual is two angles across the line of sight, along azimuth and elevation. It holds at the zenith."""

    locus, slow_share = LINE, 0.5

    def measure(self, states: Array) -> Array:
        return geometry.directions(states)

    def stddevs(self, settings: Any) -> Any:
        return [settings.bearing_stddev] * 2

    def residual(self, values: Array, expected: Array) -> Array:
        return geometry.angles_across(values, expected)

    def jacobian(self, states: Array) -> Array:
        return geometry.angle_jacobians(states)

    def locate(self, values: Array) -> Array:
        return values

    def clutter_spans(self, values: Array) -> Array:
        return np.full((len(values), 2), _FIELD)

    def centres(self, values: Array, labels: Array) -> Array:
        return geometry.directions(label_means(values, labels))


class AzimuthModel(RayModel):
    """A direction finder. Its unit vectors are level."""

    def measure(self, states: Array) -> Array:
        return geometry.directions(states[:, :3] * [1, 1, 0])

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
