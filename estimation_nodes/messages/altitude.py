"""The altitude estimator's messages. Units, signs and driver conventions are settled here, once."""

import math
from collections.abc import Sequence
from typing import Any

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.altitude import (
    AltitudeEstimate,
    AltitudeSettings,
    Barometric,
    GpsAltitude,
    GpsClimbRate,
    Inertial,
    Range,
    VisionAltitude,
)
from estimation_nodes.estimators.altitude.measurements import GRAVITY, metres_per_pascal, pressure_at
from estimation_nodes.estimators.altitude.sensors import is_placeholder
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, require_within
from estimation_nodes.messages.common import odometry, require_fix, set_vector, stamped, unit_quaternion
from estimation_nodes.messages.context import Context
from estimation_nodes.messages.forms import HEADER, Form
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.stamps import SECOND

PRESSURE = "sensor_msgs/msg/FluidPressure"
RANGE = "sensor_msgs/msg/Range"
IMU = "sensor_msgs/msg/Imu"
GPS = "sensor_msgs/msg/NavSatFix"
GPS_VELOCITY = "geometry_msgs/msg/TwistWithCovarianceStamped"
PLAIN_VELOCITY = "geometry_msgs/msg/TwistStamped"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
PLAIN_POSE = "geometry_msgs/msg/PoseStamped"
RESET = "estimation_nodes/msg/AltitudeReset"
STATE = "estimation_nodes/msg/AltitudeState"
FEED_FRAME = "cleaned_range"
"""Of the ranges that we send to an autopilot, by which they are known if they come back."""
Quaternion = tuple[float, float, float, float]
"""x, y, z, w"""

_PASCALS = {"Pa": 1.0, "hPa": 100.0, "kPa": 1000.0, "cPa": 0.01}
_FLYABLE = (2e4, 1.2e5)  # Pa; narrower than a factor of ten, so the units cannot be mixed up
_HIGHEST_HEIGHT = 1e5
_STATE = Form(STATE, " ".join([HEADER, *AltitudeEstimate._fields[1:-1]]))  # all but the time and the outlier's chance


def noted(name: str, variance: float, context: Context) -> float:
    """Gives `variance` back, and says once if the estimator will not believe it."""
    if variance and is_placeholder(name, variance) and (key := f"{name} placeholder") not in context.ledger.notices:
        text = f"{name}: no such sensor has a noise as low as the stated {variance**0.5:.1g}, so it is taken as unknown"
        context.ledger.notice(key, text)
    return variance


def barometric(
    time: float, pressure: float, variance: float, context: Context, unit: str = "", sensor: str = ""
) -> Barometric:
    require_within("pressure", pressure)
    unit = unit or context.settings.pressure_unit
    if unit == "auto":
        unit = next((name for name, size in _PASCALS.items() if _FLYABLE[0] < pressure * size < _FLYABLE[1]), "")
        if not unit:
            raise Rejected("out_of_bounds", f"{pressure:g} is no air pressure below 11 km; above, set pressure_unit")
        if unit != "Pa":
            cause = ", 100 times too large, as mavros 2.15 sends it with PX4 1.13 to 1.16" * (unit == "cPa")
            context.ledger.notice(
                "pressure unit", f"pressure {pressure:g} is read as {unit}{cause}; set pressure_unit to fix the unit"
            )
    size = _PASCALS[unit]
    reading = Barometric.from_pressure(
        time, pressure * size, variance * size**2, context.settings.sea_level_pressure, sensor
    )
    noted("pressure", reading.variance, context)
    return reading


def read_pressure(message: Any, time: float, context: Context) -> Barometric:
    return barometric(time, message.fluid_pressure, message.variance, context, sensor=message.header.frame_id)


def limited_range(time: float, reading: float, variance: float, low: float, high: float) -> Range:
    low = max(low, 0.0)
    if 0 < low == high:
        return Range(time, None)  # a proximity switch (REP 117)
    # Many drivers leave the limits unset.
    return Range.from_reading(time, reading, variance, *((low, high) if high > low else (0.0, math.inf)))


def read_range(message: Any, time: float, context: Context) -> Range:
    if message.header.frame_id == FEED_FRAME:
        raise Rejected("own_output", "it is this node's own output; take the range from the sensor's driver")
    variance = noted("range", getattr(message, "variance", 0.0), context)  # Humble's message has none
    return limited_range(time, message.range, variance, message.min_range, message.max_range)


def read_gps(message: Any, time: float, context: Context) -> GpsAltitude:
    require_fix(message)
    return GpsAltitude(time, message.altitude, noted("gps", float(message.position_covariance[8]), context))


def read_gps_velocity(message: Any, time: float, context: Context) -> GpsClimbRate:
    """The twist is in east-north-up, as mavros and the receivers' drivers send it."""
    if not hasattr(message.twist, "covariance"):
        return GpsClimbRate(time, message.twist.linear.z)
    variance = noted("gps_velocity", float(message.twist.covariance[14]), context)
    return GpsClimbRate(time, message.twist.twist.linear.z, variance)


def read_vision(message: Any, time: float, context: Context) -> VisionAltitude:
    """The pose is in a frame with z up (REP 103)."""
    if not hasattr(message.pose, "covariance"):
        return VisionAltitude(time, message.pose.position.z)
    return VisionAltitude(time, message.pose.pose.position.z, float(message.pose.covariance[14]))


def read_imu(message: Any, time: float, context: Context) -> Inertial:
    if message.orientation_covariance.item(0) == -1:
        raise Rejected("no_orientation", "the IMU gives no orientation; pass it through an attitude filter first")
    settings, force = context.settings, message.linear_acceleration
    x, y, z, w = orientation = unit_quaternion(message.orientation)
    if settings.imu_world != "enu":
        orientation = w, -z, y, -x  # half a turn about north brings a world with z down to one with z up
    variances = message.linear_acceleration_covariance[::4].tolist()
    return inertial(time, orientation, (force.x, force.y, force.z), context, variances, settings.imu_has_gravity)


def inertial(
    time: float,
    orientation: Quaternion,
    force: tuple[float, float, float],
    context: Context,
    variances: Sequence[float] = (0.0, 0.0, 0.0),
    has_gravity: bool = True,
) -> Inertial:
    """`orientation` turns the IMU's axes into those of a world with z up."""
    (x, y, z, w), (fx, fy, fz), (vx, vy, vz) = orientation, force, variances
    # The world's up in the IMU's frame: the last row of the rotation matrix.
    ux, uy, uz = 2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)
    bx, by, bz = context.settings.range_direction
    tilt_cosine = -(ux * bx + uy * by + uz * bz) / math.hypot(bx, by, bz)
    variance = 0.0
    if vx or vy or vz:
        if (least := min(variances)) >= UNMEASURED_VARIANCE or vx == -1:
            return Inertial(time, None, tilt_cosine)
        variance = ux * ux * vx + uy * uy * vy + uz * uz * vz if least >= 0 else least
    if has_gravity and not (fx or fy or fz):
        raise Rejected(
            "zero_vector", "the acceleration is exactly zero; if gravity is removed, set imu_has_gravity to false"
        )
    upward = ux * fx + uy * fy + uz * fz - (GRAVITY if has_gravity else 0.0)
    east = fx + 2.0 * ((x * y - w * z) * fy + (x * z + w * y) * fz - (y * y + z * z) * fx)
    north = fy + 2.0 * ((x * y + w * z) * fx + (y * z - w * x) * fz - (x * x + z * z) * fy)
    return Inertial(time, upward, tilt_cosine, variance and noted("imu", variance, context), complex(east, north))


def write_odometry(types: MessageTypes, stamp: int, estimate: AltitudeEstimate, settings: AltitudeSettings) -> Any:
    return odometry(
        types,
        stamp,
        (settings.world_frame, settings.body_frame),
        (0.0, 0.0, estimate.altitude),
        (0.0, 0.0, estimate.climb_rate),
        (estimate.altitude_variance, estimate.climb_rate_variance),
        slice(2, 3),
    )


def write_height(types: MessageTypes, stamp: int, estimate: AltitudeEstimate, settings: AltitudeSettings) -> Any:
    if math.isnan(estimate.height):
        return None
    return range_message(types, stamp, settings.body_frame, max(estimate.height, 0.0), estimate.height_variance)


def write_state(types: MessageTypes, stamp: int, estimate: AltitudeEstimate, settings: AltitudeSettings) -> Any:
    return _STATE.filled(types, *divmod(stamp, SECOND), settings.world_frame, *estimate[1:-1])


def write_reset(types: MessageTypes, stamp: int, estimate: AltitudeEstimate, settings: AltitudeSettings) -> Any:
    if not estimate.resets:
        return None
    message = stamped(types, RESET, stamp, settings.world_frame)
    message.count, message.change, message.total = estimate.resets, estimate.last_reset, estimate.reset_total
    return message


def range_message(types: MessageTypes, stamp: int, frame: str, distance: float, variance: float) -> Any:
    message = stamped(types, RANGE, stamp, frame)
    message.radiation_type, message.max_range, message.range = 1, _HIGHEST_HEIGHT, distance
    if hasattr(message, "variance"):
        message.variance = variance
    return message


def write_pressure(types: MessageTypes, stamp: int, measurement: Barometric) -> Any:
    message = stamped(types, PRESSURE, stamp, measurement.sensor or "base_link")
    message.fluid_pressure = pressure_at(measurement.altitude)
    message.variance = measurement.variance / metres_per_pascal(message.fluid_pressure) ** 2
    return message


def write_range(types: MessageTypes, stamp: int, measurement: Range) -> Any:
    return range_message(types, stamp, "base_link", measurement.reading, measurement.variance)


def write_gps(types: MessageTypes, stamp: int, measurement: GpsAltitude) -> Any:
    message = stamped(types, GPS, stamp, "base_link")
    message.status.status, message.altitude = 0, measurement.altitude
    message.position_covariance[::4] = measurement.variance
    message.position_covariance_type = 2 if measurement.variance else 0
    return message


def write_gps_velocity(types: MessageTypes, stamp: int, measurement: GpsClimbRate) -> Any:
    message = stamped(types, GPS_VELOCITY, stamp, "odom")
    message.twist.twist.linear.z, message.twist.covariance[14] = measurement.climb_rate, measurement.variance
    return message


def write_imu(types: MessageTypes, stamp: int, measurement: Inertial) -> Any:
    """The tilt is written as pitch, with the thrust along the body's z axis, as on a multirotor."""
    message = stamped(types, IMU, stamp, "base_link")
    pitch = math.acos(measurement.tilt_cosine)
    message.orientation.y, message.orientation.w = math.sin(pitch / 2), math.cos(pitch / 2)
    if measurement.acceleration is None:
        message.linear_acceleration_covariance[0] = -1.0
    else:
        set_vector(message.linear_acceleration, (0, 0, (measurement.acceleration + GRAVITY) / measurement.tilt_cosine))
        message.linear_acceleration_covariance[::4] = measurement.variance
    return message
