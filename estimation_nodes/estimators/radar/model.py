"""A radar as the tracker sees it."""

import math
from typing import Any

import numpy as np

from estimation_nodes.estimators.radar.scan import Scan
from estimation_nodes.estimators.radar.settings import Radar
from estimation_nodes.filters import geometry
from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose, unit_vectors
from estimation_nodes.tracking.motion_models import usual_speed
from estimation_nodes.tracking.sensor_model import POINT, SensorModel

COMPONENTS = ("range", "azimuth", "elevation", "range_rate")


class RadarModel(SensorModel):
    """Range, azimuth, elevation and range rate. The last two may be absent."""

    locus, folded = POINT, 3

    def measure(self, states: Array) -> Array:
        return geometry.polar(states)

    def stddevs(self, settings: Any) -> Any:
        return [getattr(settings, f"{name}_stddev") for name in COMPONENTS]

    def residual(self, values: Array, expected: Array) -> Array:
        return geometry.polar_differences(values, expected)

    def jacobian(self, states: Array) -> Array:
        return geometry.polar_jacobians(states)

    def locate(self, values: Array) -> Array:
        return geometry.cartesian(values)

    def clutter_spans(self, values: Array) -> Array:
        spans, ranges = np.ones((len(values), 4)), np.abs(values[:, 0])
        spans[:, 0], spans[:, 1], spans[:, 3] = 2 * ranges, math.pi, 2 * usual_speed(ranges)
        return spans


def plot_values(scan: Scan, radar: Radar, pose: Pose, planar: bool) -> Array:
    """With the radar's corrections. A `planar` tracker takes plots that have an elevation down to the ground."""
    ranges, rates = np.maximum(scan.range + radar.range_offset, 1e-3), scan.range_rate * (1 - 2 * radar.flip_range_rate)
    values = np.array([ranges, scan.azimuth, scan.elevation, rates]).T
    if planar and (raised := np.isfinite(scan.elevation)).any():
        level = (
            unit_vectors(scan.azimuth[raised], scan.elevation[raised]) @ pose.rotation.T * [1, 1, 0]
        ) @ pose.rotation
        cosines = np.linalg.norm(level, axis=1) + 1e-3
        values[raised] = np.c_[
            ranges[raised] * cosines, np.arctan2(level[:, 1], level[:, 0]), 0 * cosines, rates[raised] / cosines
        ]
        values[:, 2] = np.nan
    return values
