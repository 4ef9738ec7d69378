"""Airspeed and attitude, from standard messages, mavros and PX4's own bridge."""

import math
from typing import Any

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.disturbance import Airspeed, Attitude, GeodeticFix
from estimation_nodes.messages import px4
from estimation_nodes.messages.common import QUATERNION, SYNTHETIC, VECTOR, stamped, unit_quaternion
from estimation_nodes.messages.context import Context
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.messages.wind import is_ned
from estimation_nodes.poses import from_ned, quaternion_of

VFR_HUD = "mavros_msgs/msg/VfrHud"
PX4_AIRSPEED = "px4_msgs/msg/AirspeedValidated"


def read_airspeed(message: Any, time: float, context: Context) -> Airspeed:
    """VfrHud, or Vector3Stamped with x along the nose."""
    return Airspeed(time, message.airspeed if hasattr(message, "airspeed") else message.vector.x)


def read_attitude(message: Any, time: float, context: Context) -> Attitude:
    """Imu, QuaternionStamped, PoseStamped or Odometry."""
    if getattr(message, "orientation_covariance", (0,))[0] == -1:
        raise Rejected("no_orientation", "the IMU gives no orientation; pass it through an attitude filter first")
    holder = getattr(message, "pose", message)
    holder = getattr(holder, "pose", holder)
    x, y, z, w = unit_quaternion(holder.quaternion if hasattr(holder, "quaternion") else holder.orientation)
    return Attitude.from_quaternion(time, *(from_ned(w, x, y, z) if is_ned(message, context) else (x, y, z, w)))


@px4.of_known_layout
def read_px4_attitude(message: Any, time: float, context: Context) -> Attitude:
    x, y, z, w = px4.unit_quaternion(message)
    return Attitude.from_quaternion(time, *from_ned(w, x, y, z))


@px4.of_known_layout
def read_px4_airspeed(message: Any, time: float, context: Context) -> Airspeed:
    """PX4 sends NaN while it has no valid airspeed."""
    if math.isnan(speed := message.true_airspeed_m_s):
        return Airspeed(time, None)
    source = message.airspeed_source if hasattr(message, "airspeed_source") else message.selected_airspeed_index
    if source not in px4.PITOTS:
        context.ledger.notice("synthetic airspeed", SYNTHETIC)
    return Airspeed(time, speed)


@px4.of_known_layout
def read_px4_fix(message: Any, time: float, context: Context) -> GeodeticFix:
    fix = px4.receiver_with_fix(message)
    level, upward = fix.eph**2, fix.epv**2
    return GeodeticFix(time, px4.place(fix), [level, 0, 0, 0, level, 0, 0, 0, upward])


def write_airspeed(types: MessageTypes, stamp: int, airspeed: Airspeed) -> Any:
    message = stamped(types, VECTOR, stamp, "base_link")
    message.vector.x = math.nan if airspeed.speed is None else float(airspeed.speed)
    return message


def write_attitude(types: MessageTypes, stamp: int, attitude: Attitude) -> Any:
    message = stamped(types, QUATERNION, stamp, "odom")
    turn = message.quaternion
    turn.w, turn.x, turn.y, turn.z = quaternion_of(attitude.roll or 0.0, -attitude.pitch, attitude.yaw)
    return message
