"""Where the settings put a sensor: in the world's metres and radians, or by latitude, longitude and compass."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from estimation_nodes import geodesy
from estimation_nodes.errors import InputError
from estimation_nodes.poses import Pose
from estimation_nodes.settings import Settings, setting

PLACES, TURNS = frozenset({"position", "location"}), frozenset({"orientation", "heading", "tilt"})
_EAST = 90.0


@dataclass(frozen=True, kw_only=True)
class Placement(Settings):
    position: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "The sensor's position in `world_frame`.", "m", limits=(-1e7, 1e7)
    )
    orientation: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "The sensor's roll, pitch and yaw.", "rad", limits=(-6.3, 6.3)
    )
    location: tuple[float, ...] = setting((), "In place of `position`: the sensor's latitude, longitude and altitude.")
    heading: float = setting(
        _EAST,
        "In place of `orientation`: where the sensor points, clockwise from true north.",
        "deg",
        limits=(-360, 360),
    )
    tilt: float = setting(0.0, "How far the sensor points above the horizon, with `heading`.", "deg", limits=(-90, 90))

    @property
    def is_placed(self) -> bool:
        return any(self.position + self.orientation) or bool(self.location) or self.is_aimed

    @property
    def is_aimed(self) -> bool:
        return (self.heading, self.tilt) != (_EAST, 0.0)

    def pose(self, origin: tuple[float, ...]) -> Pose:
        return pose_of(self.position, self.orientation, self.location, self.heading, self.tilt, origin)

    def check(self, prefix: str, given: Collection[str], origin: Sequence[float]) -> None:
        """`given` are the names that were set for this sensor."""
        if PLACES.issubset(given) or ("orientation" in given and not {"heading", "tilt"}.isdisjoint(given)):
            raise InputError(f"{prefix}position and location, or orientation and heading, are both given; remove one")
        if self.location:
            require_location(f"parameter {prefix}location", self.location, origin)


def require_location(name: str, place: Sequence[float], origin: Sequence[float]) -> None:
    if len(place) != 3 or not (abs(place[0]) <= 90 and -180 <= place[1] <= 360 and abs(place[2]) < 1e6):
        raise InputError(f"{name} is {list(place)}; give latitude and longitude in degrees, and altitude in metres")
    if not origin:
        raise InputError(
            f"{name} needs the parameter origin; give the latitude, longitude and altitude of a place near by"
        )


@lru_cache(maxsize=1024)
def pose_of(
    position: tuple[float, ...],
    orientation: tuple[float, ...],
    location: tuple[float, ...],
    heading: float,
    tilt: float,
    origin: tuple[float, ...],
) -> Pose:
    if (heading, tilt) != (_EAST, 0.0):
        orientation = (0.0, -math.radians(tilt), math.radians(_EAST - heading))
    pose = Pose.from_angles(position, orientation)
    return (
        Pose(geodesy.local(location, origin), geodesy.level_at(location, origin) @ pose.rotation) if location else pose
    )
