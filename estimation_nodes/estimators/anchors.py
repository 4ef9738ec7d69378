"""Ranges from anchors to one tag, as ultra-wideband radios measure them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import require_within
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.tracking.sensor_model import SensorModel

_ACCURACY = 0.1  # m; such radios scatter by less, but their errors last
# The mean and the scatter of a range's error, in standard deviations; how often that is drawn; and how often at first.
# At first no error has a side, as noise that has yet to be learnt has none.
_PATHS = (
    (0, 1.0, 0.68, 0.94),  # clear
    (5, 1.8, 0.02, 0),  # a steady detour
    (9, 2.3, 0.02, 0),
    (14, 2.8, 0.02, 0),
    (21, 3.6, 0.02, 0),
    (31, 4.5, 0.02, 0),
    (10, 6.0, 0.13, 0),  # scattered reflections
    (0, 8.0, 0.02, 0.04),  # an outlier to either side
    (22, 12.0, 0.05, 0),
    (0, 60.0, 0.02, 0.02),  # a wild reading
)
_REDRAWN = 0.05  # that the path is drawn anew between two ranges


@dataclass(frozen=True, eq=False)
class AnchorRange:
    """The distance from the anchor `sensor` to the tag."""

    time: float
    sensor: str
    range: float
    position: Any = None
    """Of the anchor in the world; None takes it from the settings."""

    def __post_init__(self) -> None:
        require_within("time", self.time)
        require_within("range", self.range, 0, 1e7)
        if self.position is not None:
            object.__setattr__(self, "position", np.asarray(self.position, dtype=float))
            if self.position.shape != (3,) or not np.abs(self.position).max() < 1e8:
                raise Rejected("bad_pose", "an anchor's position takes three finite numbers", self.sensor)


class PathNoise(ImpulseNoise):
    """A blocked path makes a range too long, often many times running, and by much the same.

    So the path is a Markov chain. Once that has found the detour's length, a blocked anchor still tells of motion.
    """

    def __init__(self) -> None:
        self.offsets, scales, shares, first = zip(*_PATHS, strict=True)
        transition = (1 - _REDRAWN) * np.eye(len(shares)) + _REDRAWN * np.array(shares)
        super().__init__(scales, first, transition)


class AnchorModel(SensorModel):
    impulses: ImpulseNoise = PathNoise()
    slow_share = 0.0  # a bias state for each anchor makes the variance truer, but the track worse behind obstacles

    def measure(self, states: Array) -> Array:
        return np.sqrt((states[:, :3] ** 2).sum(axis=1, keepdims=True))

    def stddevs(self, settings: Any) -> Any:
        return [settings.range_stddev]

    def least_stddevs(self, stddevs: Array) -> Array:
        return np.minimum(stddevs, _ACCURACY)

    def jacobian(self, states: Array) -> Array:
        return (states * [1, 1, 1, 0, 0, 0] / (self.measure(states) + 1e-12))[:, None]
