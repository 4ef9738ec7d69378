"""The settings that the tracker's core works by."""

from typing import NamedTuple

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.motion_models import Manoeuvre, MotionModel, usual_speed

_SPEED_SIGMAS = 3.0


class Options(NamedTuple):
    """Those without a word of their own are the parameters of the same name."""

    motion: MotionModel
    manoeuvre: Manoeuvre
    max_coast: float
    planar: bool = False
    """No sensor tells heights, so every object is taken to be level with its sensor."""
    height_range: tuple[float, ...] = ()
    confirm_probability: float = 0.9
    gate_probability: float = 0.99
    association: str = "jpda"
    min_speed: float = 0.0
    max_speed: float = 0.0
    allow_occlusion: bool = True
    hide_multipath: bool = True
    hide_misaligned: bool = True

    def speed_stddevs(self, distances: Array) -> Array:
        """Of new objects, on each level axis."""
        return (self.max_speed + 0 * distances if self.max_speed else usual_speed(distances)) / _SPEED_SIGMAS
