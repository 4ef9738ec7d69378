"""Poses, rotations and directions."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


def rotations() -> Any:
    """SciPy's `Rotation`. It is slow to import, and the estimators without sensor poses do without."""
    from scipy.spatial.transform import Rotation

    return Rotation


def rotation_matrix(x: float, y: float, z: float, w: float) -> np.ndarray:
    """Of a quaternion of any length. SciPy takes ten times as long for one."""
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)],
            [s * (x * y + w * z), 1 - s * (x * x + z * z), s * (y * z - w * x)],
            [s * (x * z - w * y), s * (y * z + w * x), 1 - s * (x * x + y * y)],
        ]
    )


def turned(attitude: Sequence[Any], turn: Sequence[Any]) -> list[Any]:
    """An attitude w, x, y, z after a small turn about the body's axes; for numbers or arrays.

    Attitude is logged far more slowly than the IMU, and an old one turns a manoeuvre's thrust into a false climb.
    """
    (w, x, y, z), (a, b, c) = attitude, [angle / 2 for angle in turn]
    product = w - x * a - y * b - z * c, x + w * a + y * c - z * b, y + w * b + z * a - x * c, z + w * c + x * b - y * a
    return [each / (1 + a * a + b * b + c * c) ** 0.5 for each in product]


class Pose(NamedTuple):
    """A frame as seen from its parent: parent = rotation @ child + position."""

    position: np.ndarray = np.zeros(3)
    rotation: np.ndarray = np.eye(3)
    velocity: np.ndarray = np.zeros(3)

    @classmethod
    def from_angles(cls, position: Sequence[float], roll_pitch_yaw: Sequence[float]) -> "Pose":
        w, x, y, z = quaternion_of(*roll_pitch_yaw)
        return cls.from_quaternion(position, (x, y, z, w))

    @classmethod
    def from_quaternion(cls, position: Sequence[float], xyzw: Sequence[float]) -> "Pose":
        return cls(np.array(position, dtype=float), rotation_matrix(*xyzw))

    def then(self, child: "Pose") -> "Pose":
        return Pose(self.position + self.rotation @ child.position, self.rotation @ child.rotation)

    def inverse(self) -> "Pose":
        return Pose(-self.position @ self.rotation, self.rotation.T)


def unit_vectors(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Azimuth is anticlockwise from x, and elevation upward."""
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)


def direction_from(east: float, north: float) -> float:
    """Where a wind comes from, in degrees clockwise from north."""
    return math.degrees(math.atan2(-east, -north)) % 360


def quaternion_of(roll: float, pitch: float, yaw: float) -> list[float]:
    """w, x, y, z from radians."""
    halves = [each / 2 if math.isfinite(each) else math.nan for each in (roll, pitch, yaw)]
    (cr, cp, cy), (sr, sp, sy) = map(math.cos, halves), map(math.sin, halves)
    return [
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    ]


def from_ned(w: float, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """x, y, z, w of forward-left-up in east-north-up, from those of forward-right-down in north-east-down."""
    half = math.sqrt(0.5)
    return half * (x + y), half * (x - y), half * (w - z), half * (w + z)
