"""Looks and their detections, as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose
from estimation_nodes.tracking.sensor_model import SensorModel

SAME_LOOK = 0.002
"""Seconds within which one sensor's messages are parts of one look."""


class Look(NamedTuple):
    """What one sensor reported at once."""

    sensor: int
    time: float
    pose: Pose
    values: Array
    offsets: Array | None = None
    """Each detection's time minus `time`, where the sensor sweeps."""


class Looks(NamedTuple):
    """One row a look."""

    sensors: Array
    times: Array
    positions: Array
    rotations: Array
    velocities: Array


class Detections(NamedTuple):
    """One row a detection."""

    values: Array
    points: Array
    """Where the model locates it, in the sensor's frame."""
    times: Array
    sensors: Array
    looks: Array
    """Its row in the batch's `Looks`."""


class Batch(NamedTuple):
    """Looks that share a model, to be used together."""

    model: SensorModel
    looks: Looks
    detections: Detections

    @classmethod
    def of(cls, model: SensorModel, parts: Sequence[Look]) -> "Batch":
        """`parts` are in time order."""
        heads, last, numbers = list[Look](), dict[int, int](), []
        for part in parts:
            if part.sensor not in last or part.time - heads[last[part.sensor]].time >= SAME_LOOK:
                last[part.sensor] = len(heads)
                heads.append(part)
            numbers.append(last[part.sensor])
        sensors, moments, poses, _, _ = zip(*heads, strict=True)
        looks = Looks(np.array(sensors), *[np.array(each, float) for each in (moments, *zip(*poses, strict=True))])
        _, _, _, blocks, offsets = zip(*parts, strict=True)
        own, values = np.array(numbers).repeat(list(map(len, blocks))), np.concatenate(blocks, dtype=float)
        times = looks.times.take(own)
        if any(each is not None for each in offsets):
            times = times + np.concatenate([np.zeros(len(p.values)) if p.offsets is None else p.offsets for p in parts])
        return cls(
            model,
            looks,
            Detections(values, np.asarray(model.locate(values), float), times, looks.sensors.take(own), own),
        )

    @property
    def time(self) -> float:
        """Of the last look."""
        return float(self.looks.times[-1])

    @property
    def sweeps(self) -> bool:
        """Whether detections have times of their own."""
        return bool(np.count_nonzero(self.detections.times != self.looks.times.take(self.detections.looks)))

    def world_points(self) -> Array:
        looks, own = self.looks, self.detections.looks
        return looks.positions[own] + (looks.rotations[own] @ self.detections.points[..., None])[..., 0]
