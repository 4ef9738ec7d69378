"""An autopilot's readings as ROS messages. North-east-down becomes east-north-up here, once."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from estimation_nodes.messages.altitude import GPS, GPS_VELOCITY, IMU, POSE, PRESSURE, RANGE
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import QUATERNION as ATTITUDE
from estimation_nodes.messages.common import VECTOR as AIRSPEED
from estimation_nodes.messages.common import set_vector, stamped
from estimation_nodes.poses import from_ned, quaternion_of
from estimation_nodes.stamps import SECOND

TOPICS = {
    PRESSURE: "/pressure",
    RANGE: "/range",
    IMU: "/imu",
    GPS: "/gps",
    GPS_VELOCITY: "/gps_velocity",
    POSE: "/vision",
    AIRSPEED: "/airspeed",
    ATTITUDE: "/attitude",
}
FIX_3D = 3
"""The least fix type that has an altitude, for both autopilots."""
quaternion = quaternion_of
NO_ATTITUDE = "the log has no attitude at its times"
# Covariances that all IMU messages share, so they cannot be written to.
_UNKNOWN = np.zeros(9)
_NOT_MEASURED = np.r_[-1.0, np.zeros(8)]  # as sensor_msgs/Imu marks it
_UNKNOWN.flags.writeable = _NOT_MEASURED.flags.writeable = False
_WINGED, _ROTORS = (1, *range(19, 26)), (2, 3, 4, 13, 14, 15, 29, 35, 43)  # MAV_TYPE; VTOLs have wings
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


def vision_message(stamp: int, down: float, variance: float, north: float = 0.0, east: float = 0.0) -> Any:
    """The variance is z's, and one that is not finite is unknown."""
    message = stamped(bag_types(), POSE, stamp, "map")
    set_vector(message.pose.pose.position, (east, north, -down))
    message.pose.pose.orientation.w = 1.0
    message.pose.covariance[14] = variance if math.isfinite(variance) else 0.0
    return message


def airspeed_message(stamp: int, speed: float) -> Any:
    message = stamped(bag_types(), AIRSPEED, stamp, "base_link")
    message.vector.x = speed
    return message


def attitude_message(stamp: int, attitude: Sequence[float]) -> Any:
    message = stamped(bag_types(), ATTITUDE, stamp, "map")
    turn = message.quaternion
    turn.x, turn.y, turn.z, turn.w = from_ned(*attitude)
    return message


def vehicle_of(mav_type: int) -> str:
    """The setting `vehicle` for MAVLink's type of aircraft; empty for any other."""
    return "fixed_wing" if mav_type in _WINGED else "multirotor" if mav_type in _ROTORS else ""


def imu_message(stamp: int, attitude: Sequence[float], force: Sequence[float] | None) -> Any:
    """From forward-right-down in north-east-down; the quaternion is w, x, y, z. It may come with no force."""
    if force is None:
        return _imu_maker()(*divmod(stamp, SECOND), *from_ned(*attitude), 0.0, 0.0, 0.0, _NOT_MEASURED)
    return _imu_maker()(*divmod(stamp, SECOND), *from_ned(*attitude), force[0], -force[1], -force[2])


def imu_messages(microseconds: np.ndarray, attitude: Sequence[Any], force: Sequence[np.ndarray]) -> Iterator[Any]:
    """`imu_message` for each row of these columns."""
    with np.errstate(all="ignore"):  # a damaged row is refused later, as a message
        orientation: Any = from_ned(*(each.astype(float) for each in attitude))
    columns = microseconds // 10**6, microseconds % 10**6 * 1000, *orientation, force[0], -force[1], -force[2]
    return map(_imu_maker(), *(each.tolist() for each in columns))


@cache
def _imu_maker() -> Callable[..., Any]:
    """Most of a log is these, so they are made with their values and not filled in."""
    types: Any = bag_types().store.types
    imu, header, time = types[IMU], types["std_msgs/msg/Header"], types["builtin_interfaces/msg/Time"]
    turn, vector = types["geometry_msgs/msg/Quaternion"], types["geometry_msgs/msg/Vector3"]

    def make(
        sec: int,
        nanosec: int,
        x: float,
        y: float,
        z: float,
        w: float,
        forward: float,
        left: float,
        up: float,
        covariance: np.ndarray = _UNKNOWN,
    ) -> Any:
        head, force = header(time(sec, nanosec), "base_link"), vector(forward, left, up)
        return imu(head, turn(x, y, z, w), _UNKNOWN, vector(0.0, 0.0, 0.0), _UNKNOWN, force, covariance)

    return make
