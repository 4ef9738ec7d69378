"""An autopilot's readings as ROS messages. North-east-down becomes east-north-up here, once."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from estimation_nodes.messages.altitude import GPS, GPS_VELOCITY, IMU, POSE, PRESSURE, RANGE
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import set_vector, stamped
from estimation_nodes.stamps import SECOND

TOPICS = {
    PRESSURE: "/pressure",
    RANGE: "/range",
    IMU: "/imu",
    GPS: "/gps",
    GPS_VELOCITY: "/gps_velocity",
    POSE: "/vision",
}
FIX_3D = 3
"""The least fix type that has an altitude, for both autopilots."""
NO_ATTITUDE = "the log has no attitude at its times"
_UNKNOWN = np.zeros(9)  # a covariance
_NOT_MEASURED = np.r_[-1.0, np.zeros(8)]  # as sensor_msgs/Imu marks it
_FACINGS = {0: "forward", 2: "right", 4: "backward", 6: "left", 12: "backward", 24: "up"}  # MAV_SENSOR_ORIENTATION


def left_out(sensor: str, cause: str) -> str:
    return f"{sensor} is left out: {cause}"


def unknown_layout(sensor: str, fields: Collection[str], layouts: Sequence[Sequence[str]]) -> list[str]:
    """A note, unless the fields are all those of one layout. It names what the nearest one lacks."""
    lacking = min(([each for each in layout if each not in fields] for layout in layouts), key=len)
    return [left_out(sensor, f"its layout is not known, as it has no {', '.join(lacking)}")] if lacking else []


def facing_elsewhere(orientations: Collection[int]) -> list[str]:
    """A note on the rangefinders that do not face down, if there are any."""
    ways = ", ".join(f"{_FACINGS.get(each, 'another way')} (orientation {each})" for each in sorted(orientations)[:12])
    return [left_out(f"a rangefinder that faces {ways}", "only one that faces down gives a height")] if ways else []


def topic_of(kind: str, index: int) -> str:
    return TOPICS[kind] + f"_{index + 1}" * bool(index)


def pressure_message(stamp: int, value: float, topic: str) -> Any:
    """The frame tells the barometers apart."""
    message = stamped(bag_types(), PRESSURE, stamp, "barometer" + topic.removeprefix(TOPICS[PRESSURE]))
    message.fluid_pressure = value
    return message


def range_message(stamp: int, distance: float, low: float = 0.0, high: float = 0.0, variance: float = 0.0) -> Any:
    message = stamped(bag_types(), RANGE, stamp, "base_link")
    message.range, message.min_range, message.max_range, message.variance = distance, low, high, variance
    return message


def fix_message(stamp: int, kind: int, place: Sequence[float], errors: Sequence[float] = (0, 0)) -> Any:
    message = stamped(bag_types(), GPS, stamp, "base_link")
    message.status.status = 0 if kind >= FIX_3D else -1
    message.latitude, message.longitude, message.altitude = place
    message.position_covariance[::4] = np.square([errors[0], *errors])
    return message


def velocity_message(stamp: int, velocity: Sequence[float], error: float) -> Any:
    north, east, down = velocity
    message = stamped(bag_types(), GPS_VELOCITY, stamp, "map")
    set_vector(message.twist.twist.linear, (east, north, -down))
    message.twist.covariance[:15:7] = error * error
    return message


def vision_message(stamp: int, down: float, variance: float) -> Any:
    """Only z is filled in. A variance that is not finite is unknown."""
    message = stamped(bag_types(), POSE, stamp, "map")
    message.pose.pose.position.z, message.pose.pose.orientation.w = -down, 1.0
    message.pose.covariance[14] = variance if math.isfinite(variance) else 0.0
    return message


def quaternion(roll: float, pitch: float, yaw: float) -> list[float]:
    """w, x, y, z from radians."""
    halves = [each / 2 if math.isfinite(each) else math.nan for each in (roll, pitch, yaw)]
    (cr, cp, cy), (sr, sp, sy) = map(math.cos, halves), map(math.sin, halves)
    return [
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    ]


def imu_message(stamp: int, attitude: Sequence[float], force: Sequence[float] | None) -> Any:
    """From forward-right-down in north-east-down; the quaternion is w, x, y, z. It may come with no force."""
    (w, x, y, z), half = attitude, math.sqrt(0.5)
    # Most of a log is these, so they are made with their values and not filled in.
    types: Any = bag_types().store.types
    vector = types["geometry_msgs/msg/Vector3"]
    return types[IMU](
        types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](*divmod(stamp, SECOND)), "base_link"),
        types["geometry_msgs/msg/Quaternion"](half * (x + y), half * (x - y), half * (w - z), half * (w + z)),
        _UNKNOWN.copy(),
        vector(0.0, 0.0, 0.0),
        _UNKNOWN.copy(),
        vector(0.0, 0.0, 0.0) if force is None else vector(force[0], -force[1], -force[2]),
        (_NOT_MEASURED if force is None else _UNKNOWN).copy(),
    )
