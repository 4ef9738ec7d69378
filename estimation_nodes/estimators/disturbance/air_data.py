"""What an aircraft measures of its own motion through the air."""

import math
from dataclasses import dataclass

from estimation_nodes.estimators.base import require_within

_CLIPPED = 3.0  # m/s; below this many drivers give exactly 0
_FASTEST = 400.0  # m/s


@dataclass(frozen=True)
class Airspeed:
    """A pitot tube's reading in m/s, indicated or true. None says that the sensor has failed."""

    time: float
    speed: float | None

    def __post_init__(self) -> None:
        require_within("time", self.time)
        if self.speed is not None:
            require_within("airspeed", self.speed, -_FASTEST, _FASTEST)

    @property
    def fingerprint(self) -> float | None:
        return self.speed if self.speed is not None and self.speed > _CLIPPED else None

    def blank(self) -> "Airspeed":
        return Airspeed(self.time, None)


@dataclass(frozen=True)
class Attitude:
    """In radians: yaw anticlockwise from east, pitch with the nose up, and roll with the right side down.

    Only a multirotor needs the roll.
    """

    time: float
    yaw: float
    pitch: float = 0.0
    roll: float | None = None

    def __post_init__(self) -> None:
        require_within("time", self.time)
        for name, angle in (("yaw", self.yaw), ("pitch", self.pitch), ("roll", self.roll or 0.0)):
            require_within(name, angle, -1e6, 1e6)

    @classmethod
    def from_quaternion(cls, time: float, x: float, y: float, z: float, w: float) -> "Attitude":
        """Of unit length, from forward-left-up to east-north-up."""
        yaw = math.atan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z))
        roll = math.atan2(2 * (y * z + w * x), 1 - 2 * (x * x + y * y))
        return cls(time, yaw, math.asin(max(-1.0, min(2 * (x * z - w * y), 1.0))), roll)

    @property
    def heading(self) -> complex:
        """East + i north, of length 1."""
        return complex(math.cos(self.yaw), math.sin(self.yaw))

    @property
    def tilt(self) -> complex:
        """The tangent of the body's tilt, towards where it leans: forward + i left."""
        return -complex(math.tan(self.pitch), math.tan(self.roll or 0.0) / math.cos(self.pitch))
