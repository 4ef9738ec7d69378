"""A radar as the tracker sees it."""

import math
from typing import Any

import numpy as np

from estimation_nodes.estimators.radar.scan import Scan
from estimation_nodes.estimators.radar.settings import Radar
from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose, unit_vectors
from estimation_nodes.tracking.motion_models import usual_speed
from estimation_nodes.tracking.sensor_model import POINT, SensorModel

COMPONENTS = ("range", "azimuth", "elevation", "range_rate")


class RadarModel(SensorModel):
    """Range, azimuth, elevation and range rate. The last two may be absent."""

    locus, folded = POINT, 3

    def measure(self, states: Array) -> Array:
        x, y, z = states[:, :3].T
        level = np.hypot(x, y)
        distance = np.hypot(level, z) + 1e-9
        rate = (states[:, :3] * states[:, 3:]).sum(axis=1) / distance
        return np.stack([distance, np.arctan2(y, x), np.arctan2(z, level), rate], axis=1)

    def stddevs(self, settings: Any) -> Any:
        return [getattr(settings, f"{name}_stddev") for name in COMPONENTS]

    def residual(self, values: Array, expected: Array) -> Array:
        residual = values - expected
        residual[:, 1] = (residual[:, 1] + math.pi) % math.tau - math.pi
        return residual

    def jacobian(self, states: Array) -> Array:
        (x, y, z), velocity, J = states[:, :3].T, states[:, 3:], np.zeros((len(states), 4, 6))
        level = np.hypot(x, y) + 1e-9
        distance = np.hypot(level, z)
        J[:, 0, :3] = J[:, 3, 3:] = beam = states[:, :3] / distance[:, None]
        J[:, 1, 0], J[:, 1, 1] = -y / level**2, x / level**2
        J[:, 2, :2], J[:, 2, 2] = beam[:, :2] * (-z / (level * distance))[:, None], level / distance**2
        J[:, 3, :3] = (velocity - beam * (beam * velocity).sum(axis=1, keepdims=True)) / distance[:, None]
        return J

    def locate(self, values: Array) -> Array:
        return values[:, :1] * unit_vectors(values[:, 1], np.where(np.isnan(values[:, 2]), 0.0, values[:, 2]))

    def clutter_spans(self, values: Array) -> Array:
        ranges, ones = np.abs(values[:, 0]), np.ones(len(values))
        return np.stack([2 * ranges, math.pi * ones, ones, 2 * usual_speed(ranges)], axis=1)


def plot_values(scan: Scan, radar: Radar, pose: Pose, planar: bool) -> Array:
    """With the radar's corrections. A `planar` tracker takes plots that have an elevation down to the ground."""
    ranges, rates = np.maximum(scan.range + radar.range_offset, 1e-3), scan.range_rate * (1 - 2 * radar.flip_range_rate)
    values = np.stack([ranges, scan.azimuth, scan.elevation, rates], axis=1)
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
