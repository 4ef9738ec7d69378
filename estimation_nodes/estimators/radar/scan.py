"""A radar's plots, and their conversion to linear measurements of a track's state."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import require_within
from estimation_nodes.estimators.radar.settings import Radar
from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose, unit_vectors

_LIMITS = {"range": (1e-3, 1e7), "azimuth": (-7, 7), "time_offset": (-600, 0)}
_OPTIONAL_LIMITS = {"elevation": math.pi / 2 + 1e-6, "range_rate": 1e5}
_UNKNOWN_ELEVATION = 0.2  # rad; the spread taken for a plot that has none


@dataclass(frozen=True, eq=False)
class Scan:
    """One look at the whole field of view, which ended at `time`. Arrays have one entry a plot, and may be empty.

    Azimuth is anticlockwise from the sensor's x axis, elevation upward, and range rate positive when receding.
    An optional array is None, or NaN for one plot, where nothing was measured. Unusable plots are left out
    and counted in `unusable`.
    """

    time: float
    range: Any
    azimuth: Any
    elevation: Any = None
    range_rate: Any = None
    time_offset: Any = None
    """Each plot's time minus `time`; never positive."""
    sensor: str = ""
    pose: Pose | None = None
    """Of the sensor in the world; None takes it from the settings."""
    unusable: int = 0

    def __post_init__(self) -> None:
        require_within("time", self.time)
        ranges = np.asarray(self.range, dtype=float)
        arrays, usable = {}, np.ones(ranges.size, bool)
        for name in (*_LIMITS, *_OPTIONAL_LIMITS):
            given = getattr(self, name)
            absent = np.full(ranges.size, 0.0 if name == "time_offset" else np.nan)
            arrays[name] = values = absent if given is None else np.asarray(given, dtype=float)
            if values.shape != (ranges.size,):
                raise Rejected("bad_shape", f"there are {ranges.size} ranges but {name} has shape {values.shape}")
            if name in _LIMITS:
                usable &= (values >= _LIMITS[name][0]) & (values <= _LIMITS[name][1])
            else:
                usable &= ~(np.abs(values) > _OPTIONAL_LIMITS[name])
        for name, values in arrays.items():
            object.__setattr__(self, name, values[usable])
        object.__setattr__(self, "unusable", self.unusable + int(np.count_nonzero(~usable)))

    @property
    def fingerprint(self) -> float | None:
        return float(self.range.sum() + self.azimuth.sum()) if len(self.range) else None

    def blank(self) -> "Scan":
        return Scan(self.time, (), (), sensor=self.sensor, pose=self.pose)


class Plots(NamedTuple):
    """Plots as measurements `values = rows @ state + noise`, whose components are independent.

    The components are metres along the beam, across it and (in 3-D) upward across it, then any range rate.
    """

    times: Array
    points: Array
    rows: Array
    values: Array
    variances: Array
    polar: Array
    """Range, azimuth, elevation and range rate; NaN where not measured."""

    def take(self, which: Array) -> "Plots":
        return Plots(*[array[which] for array in self])


def convert(scan: Scan, radar: Radar, pose: Pose, axes: int, speed: float) -> Plots:
    """The unbiased conversion: at long range the arc of the angular error bends, which moves the mean along the
    beam and widens it. `speed` is that of an object across the beam, which an angular error turns into range rate.
    """
    polar = np.stack([scan.range, scan.azimuth, scan.elevation, scan.range_rate * (1 - 2 * radar.flip_range_rate)], 1)
    times = scan.time + scan.time_offset
    if radar.cluster_distance and len(polar) > 1:
        polar, times = _clustered(polar, times, radar.cluster_distance)
    distance, azimuth, rate = polar[:, 0], polar[:, 1], polar[:, 3]
    elevated, elevation = np.isfinite(polar[:, 2]), np.nan_to_num(polar[:, 2])
    across = (
        radar.azimuth_stddev * np.cos(elevation)
    ) ** 2 + radar.azimuth_stddev**2 * radar.elevation_stddev**2 * elevated
    upward = np.where(elevated, radar.elevation_stddev**2, _UNKNOWN_ELEVATION**2 * (axes == 3))
    bend = (across + upward * elevated) / 2
    spread = distance**2 + radar.range_stddev**2
    variances = np.stack(
        [radar.range_stddev**2 + 1.5 * distance**2 * (across**2 + upward**2), spread * across, spread * upward], 1
    )

    beam, left = unit_vectors(azimuth, elevation), unit_vectors(azimuth + math.pi / 2, 0 * elevation)
    frame = np.stack([beam, left, unit_vectors(azimuth, elevation + math.pi / 2)], 1) @ pose.rotation.T
    points = (pose.position + frame[:, 0] * (distance * (1 + bend))[:, None])[:, :axes]
    beam = frame[:, 0]
    if axes == 2:
        # The shadow of the error ellipsoid on the ground, in axes along and across the beam's own shadow.
        heading = np.arctan2(beam[:, 1], beam[:, 0])
        flat = np.stack([unit_vectors(heading, 0 * heading), unit_vectors(heading + math.pi / 2, 0 * heading)], 1)
        variances = ((flat @ frame.swapaxes(1, 2)) ** 2 @ variances[..., None])[..., 0] + 1e-12
        frame = flat[..., :2]

    moving = np.isfinite(rate)
    rows = np.zeros((len(polar), axes + moving.any(), 3 * axes))
    rows[:, :axes, :axes] = frame
    values = (frame @ points[..., None])[..., 0]
    if moving.any():
        rows[:, axes, axes : 2 * axes] = beam[:, :axes] * moving[:, None]
        values = np.c_[values, np.where(moving, rate + beam @ pose.velocity, 0)]
        # Without a range rate the row is zero, and this variance makes its likelihood 1.
        noise = radar.range_rate_stddev**2 + speed**2 * (across + upward)
        variances = np.c_[variances, np.where(moving, noise, 1 / (2 * math.pi))]
    return Plots(times, points, rows, values, variances, polar)


def _clustered(polar: Array, times: Array, distance: float) -> tuple[Array, Array]:
    points = polar[:, :1] * unit_vectors(polar[:, 1], np.nan_to_num(polar[:, 2]))
    # A few neighbours each connect a cluster as well as all would, and cannot fill the memory.
    gaps, neighbours = cKDTree(points).query(points, 12, distance_upper_bound=distance)
    rows, columns = np.nonzero(np.isfinite(gaps))
    links = coo_matrix((np.ones(len(rows)), (rows, neighbours[rows, columns])), (len(points),) * 2)
    labels = connected_components(links, False)[1]
    x, y, z, rate, times, elevation = (
        np.bincount(labels, column) / np.bincount(labels) for column in (*points.T, polar[:, 3], times, polar[:, 2])
    )
    elevation = np.where(np.isnan(elevation), np.nan, np.arctan2(z, np.hypot(x, y)))
    return np.stack([np.sqrt(x * x + y * y + z * z) + 1e-9, np.arctan2(y, x), elevation, rate], 1), times
