"""The tracklets of all sensors, and the corrections that `calibrate` looks for.

The corrections are an array with a row for each sensor. Zero leaves a sensor as the settings give it.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.sensors import Sensor
from estimation_nodes.fitting.tracklets import Curves, link, scaled_axes

SHIFT, TURN, CLOCK, RATE, FOCAL, RANGE, WIDTH = slice(0, 3), slice(3, 6), 6, 7, 8, 9, 10
"""The turn is a rotation vector in the world frame, and the focal scale a logarithm."""
COLUMNS = {
    "position": [0, 1, 2],
    "orientation": [3, 4, 5],
    "clock_offset": [CLOCK],
    "clock_rate": [RATE],
    "focal_scale": [FOCAL],
    "range_offset": [RANGE],
}
SPANS, CELLS = 6, 12
"""Time is cut into windows, each this many knots long, with this many cells in which sensors are compared."""
_KNOT = 1.0  # s; a drone's path is smooth over this
_KNOT_ANGLE = 0.3  # rad that a fast object may cross between two knots
_STRIDES, _ROUGHER, _ROUGHNESS_SAMPLES = (2, 3, 6), 1.4, 500  # knots to a span that are tried, and their test
_IN_SPAN = 8  # detections of a tracklet that are kept


class Samples(NamedTuple):
    query: Array
    ids: Array
    origins: Array
    directions: Array
    ranges: Array


class Flight:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        if all(sensor.flat for sensor in sensors):  # the trackers then work in a plane
            sensors = [dataclasses.replace(each, origins=each.origins * [1, 1, 0]) for each in sensors]
        self.period = (min(each.times.min() for each in sensors), max(each.times.max() for each in sensors))
        linked = [link(sensor) for sensor in sensors]
        self.revisits = np.array([each.revisit for each in linked])
        self.scatter = np.array([each.scatter for each in linked])
        self.noise = np.maximum(self.scatter, [sensor.stddevs for sensor in sensors])
        """What is expected of a sensor that is placed rightly."""
        self.heard = [number for number, each in enumerate(linked) if each.ids.size]
        rates = [
            np.linalg.norm(each.sensor.directions[3:] - each.sensor.directions[:-3], axis=1)[same]
            / (each.sensor.times[3:] - each.sensor.times[:-3])[same]
            for each in linked
            if (same := each.ids[3:] == each.ids[:-3]).any()
        ]
        rate = np.median([np.percentile(each, 80) for each in rates]) if rates else 0.0
        revisits = np.sort(self.revisits[self.heard])[:2] if self.heard else [_KNOT]
        self.knot = float(max(min(_KNOT, _KNOT_ANGLE / (rate + 1e-9)), 2 * revisits[0], revisits[-1]))
        for number, each in enumerate(linked):
            slots = each.sensor.times // (self.knot / _IN_SPAN)
            linked[number] = each.take((np.diff(slots, prepend=np.inf) != 0) | (np.diff(each.ids, prepend=-1) != 0))
        self.sensors, self.ids = [each.sensor for each in linked], [each.ids for each in linked]
        times = np.concatenate([sensor.times for sensor in self.sensors])
        self.epoch = float(np.median(times)) if times.size else 0.0
        """Where windows are counted from, and clock offsets hold."""
        self.places = np.array([np.median(sensor.origins, axis=0) for sensor in sensors])
        self.measured = np.array([[True, not sensor.flat, sensor.has_range] for sensor in sensors])
        self._curves = [
            Curves(sensor.times, ids, np.column_stack([sensor.origins, sensor.directions, sensor.ranges]))
            for sensor, ids in zip(self.sensors, self.ids, strict=True)
        ]
        self.spans = SPANS // max([1, *itertools.takewhile(self._is_smooth, _STRIDES)])
        """Of a window's spline. One with more than the path needs would follow the noise, and the clocks with it."""

    @property
    def may_be_right(self) -> bool:
        """A camera with no orientation looks straight up; an antenna with none may well be in the world's axes."""
        return sum(self.sensors[number].is_turned or not self.sensors[number].is_camera for number in self.heard) > 1

    def _is_smooth(self, stride: int) -> bool:
        """Whether every sensor's tracklets are as near to cubics over this many knots as over one."""
        sizes = np.array([[self._roughness(number, each) for each in (1, stride)] for number in self.heard])
        return bool(sizes.size and np.all(sizes[:, 1] < _ROUGHER * sizes[:, 0]))

    def _roughness(self, number: int, stride: int) -> float:
        """A large fourth difference, in units of the noise; NaN if the tracklets are too short."""
        sensor, ids = self.sensors[number], self.ids[number]
        rows = np.arange(0, len(ids), 1 + len(ids) // _ROUGHNESS_SAMPLES)
        total = np.zeros((len(rows), 3))
        for step, weight in enumerate((1, -4, 6, -4, 1), -2):
            query, own, values = self._curves[number].at(sensor.times[rows] + step * stride * self.knot)
            points = values[:, :3] + values[:, 3:6] * values[:, 6:] if sensor.has_range else values[:, 3:6]
            term, same = np.full(total.shape, np.nan), own == ids[rows[query]]
            term[query[same]] = weight * points[same]
            total += term
        sizes = np.linalg.norm((scaled_axes(sensor.take(rows)) @ total[..., None])[..., 0] / self.noise[number], axis=1)
        sizes = sizes[np.isfinite(sizes)]
        return float(np.percentile(sizes, 90)) if len(sizes) >= CELLS else np.nan

    def unchanged(self) -> Array:
        return np.zeros((len(self.sensors), WIDTH))

    def cell_times(self, windows: Array) -> Array:
        """(window, cell)"""
        return self.epoch + (windows[:, None] + (np.arange(CELLS) + 0.5) / CELLS) * SPANS * self.knot

    def cells(self, number: int, correction: Array) -> Array:
        """Of each of a sensor's detections, counted from the epoch."""
        times = (self.sensors[number].times - self.epoch) * (1 + correction[RATE]) + correction[CLOCK]
        return np.floor(times * CELLS / (SPANS * self.knot)).astype(int)

    def windows(self, numbers: Sequence[int], corrections: Array, most: int | None = None) -> Array:
        """Those that these sensors share; with `most`, about that many, spread over what each has best."""
        own = [np.unique(self.cells(number, corrections[number]) // CELLS) for number in numbers]
        windows, counts = np.unique(np.concatenate(own), return_counts=True)
        shared = windows[counts >= min(2, len(numbers))]
        if most is None or len(shared) <= most:
            return shared
        picked = []
        for each in own:
            each, share = np.intersect1d(each, shared), -(-most // len(own))
            crowded = np.intersect1d(each, windows[counts > 2])
            each = crowded if len(crowded) >= share else each
            picked.append(each[np.linspace(0, len(each) - 1, min(share, len(each))).astype(int)])
        return np.unique(np.concatenate(picked))

    def samples(self, number: int, correction: Array, times: Array) -> Samples:
        """What the corrected sensor's tracklets show at these times of the common clock."""
        own = self.epoch + (times - self.epoch - correction[CLOCK]) / (1 + correction[RATE])
        query, ids, values = self._curves[number].at(own)
        axis, directions = self.sensors[number].pose.rotation[:, 2], values[:, 3:6]
        directions = directions + np.expm1(correction[FOCAL]) * np.outer(directions @ axis, axis)
        directions = unit(directions @ Rotation.from_rotvec(correction[TURN]).as_matrix().T)
        return Samples(query, ids, values[:, :3] + correction[SHIFT], directions, values[:, 6] + correction[RANGE])


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def stepped(corrections: Array, step: Array) -> Array:
    result = corrections + step
    result[:, TURN] = (Rotation.from_rotvec(step[:, TURN]) * Rotation.from_rotvec(corrections[:, TURN])).as_rotvec()
    return result
