"""What a receiver measures."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import require_within
from estimation_nodes.estimators.bearings.settings import RaySettings
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.geometry import unit_rays

_NO_RAYS, _UNTURNED = np.zeros((0, 3)), np.eye(3)


@dataclass(frozen=True, eq=False, init=False)
class Bearings:
    """What one receiver saw at one time, in the world frame.

    `directions` has a row for each ray, of any length. Zero and non-finite ones are left out and counted.
    """

    time: float
    sensor: str
    origin: Any
    directions: Any
    unusable: int = 0
    flat: bool = False
    """The receiver measures the azimuth alone, so the directions' z means nothing."""
    coarse: bool = False
    """They come from whole pixels, so a repeat is no sign of a stuck sensor."""
    fingerprint: float | None = field(init=False, repr=False)

    def __init__(
        self,
        time: float,
        sensor: str,
        origin: Any,
        directions: Any,
        unusable: int = 0,
        flat: bool = False,
        coarse: bool = False,
        *,
        rotation: Array | None = None,
    ) -> None:
        """A `rotation` turns the directions into the world frame. Looks come fast, so the fields are set at once."""
        require_within("time", time)
        origin, directions = np.asarray(origin, float), np.asarray(directions, float)
        if origin.shape != (3,) or (directions.size and directions.shape[1:] != (3,)):
            raise Rejected("bad_shape", f"origin has shape {origin.shape} and directions {directions.shape}")
        require_within("the receiver's distance from the origin", math.hypot(*origin.tolist()), 0, 1e8)
        rays = directions if directions.size else _NO_RAYS
        if flat and rotation is None:  # z means nothing, and may be NaN
            rays = np.where([True, True, False], rays, 0.0)
        units, total = unit_rays(rays, _UNTURNED if rotation is None else rotation, flat)
        vars(self).update(
            time=time,
            sensor=sensor,
            origin=origin,
            directions=units,
            unusable=unusable + len(directions) - len(units),
            flat=flat,
            coarse=coarse,
            fingerprint=total if len(units) and not coarse else None,
        )

    def blank(self) -> "Bearings":
        return Bearings(self.time, self.sensor, self.origin, (), flat=self.flat)


def require_rays(count: int, settings: RaySettings, sensor: str = "") -> None:
    if count > settings.max_rays:
        detail = f"one look has {count} rays; the limit, max_rays, is {settings.max_rays}"
        raise Rejected("too_large", detail, sensor)
