"""What is learnt about one radar from its scans: its period, where it sees, and its clutter."""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.radar.scan import Plots
from estimation_nodes.estimators.radar.settings import Radar
from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose
from estimation_nodes.tracking.clutter import ClutterMap

_SECTORS = 36
_FIRST_PERIOD = 1.0  # s, until two scans have come
_ELEVATION_SPAN = 0.8  # rad


class Coverage(NamedTuple):
    """Immutable."""

    number: int
    last_scan: float = -math.inf
    intervals: tuple[float, ...] = ()
    reaches: tuple[float, ...] = ()
    sectors: Array = np.zeros(_SECTORS, bool)
    clutter: ClutterMap = ClutterMap()
    pose: Pose = Pose()

    def after(self, time: float, ranges: Array, azimuths: Array, pose: Pose) -> "Coverage":
        intervals, reaches, sectors = self.intervals, self.reaches, self.sectors.copy()
        if 0 < time - self.last_scan < math.inf:
            intervals = (*intervals[-8:], time - self.last_scan)
        if len(ranges):
            reaches = (*reaches[-49:], float(ranges.max()))
            sectors[_sector(azimuths)] = True
        return Coverage(self.number, time, intervals, reaches, sectors, self.clutter, pose)

    def period(self, radar: Radar) -> float:
        intervals = sorted(self.intervals)
        return radar.scan_period or (intervals[len(intervals) // 2] if intervals else _FIRST_PERIOD)

    @property
    def reach(self) -> float:
        """Near the largest recent range; one wild plot does not set it."""
        return sorted(self.reaches)[int(0.9 * (len(self.reaches) - 1))] if self.reaches else 1.0

    def sees(self, points: Array) -> Array:
        """Whether each point is within its reach, and in a sector where it has had plots."""
        axes = points.shape[1]
        local = (points - self.pose.position[:axes]) @ self.pose.rotation[:axes]
        return (np.linalg.norm(local, axis=1) < self.reach) & self.sectors[
            _sector(np.arctan2(local[:, 1], local[:, 0]))
        ]

    def clutter_density(self, plots: Plots, radar: Radar, speed: float) -> Array:
        """At each plot, in the units of its measurement."""
        widths = 2 * np.array([radar.range_stddev] * 2 + [radar.elevation_stddev, radar.range_rate_stddev])
        ground, elevation, rate = self.clutter.densities(
            clutter_rows(plots),
            max(self.reach, 10 * radar.range_stddev),
            widths,
            np.array([_ELEVATION_SPAN, 2 * speed]),
        ).T
        density = np.full(len(ground), radar.clutter_density) if radar.clutter_density else ground
        if plots.points.shape[1] == 3:
            density = density * elevation / plots.polar[:, 0]
        return density * np.where(np.isfinite(plots.polar[:, 3]), rate, 1.0)


def clutter_rows(plots: Plots) -> Array:
    return np.c_[plots.points[:, :2], plots.polar[:, 2:]]


def _sector(azimuths: Array) -> Array:
    return np.floor(azimuths * (_SECTORS / math.tau)).astype(int) % _SECTORS
