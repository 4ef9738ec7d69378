"""The sensors of PX4's own bridge. They have no header, count microseconds, and are in north-east-down."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple, TypeVar

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.altitude import Barometric, GpsAltitude, GpsClimbRate, Inertial, Range
from estimation_nodes.estimators.altitude.sensors import GPS, GPS_VELOCITY
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.messages.altitude import Quaternion, barometric, inertial, limited_range, noted
from estimation_nodes.messages.context import Context
from estimation_nodes.messages.types import is_installed, ros_class
from estimation_nodes.poses import turned
from estimation_nodes.stamps import SECOND

T = TypeVar("T")

AIR_DATA = "px4_msgs/msg/VehicleAirData"
DISTANCE_SENSOR = "px4_msgs/msg/DistanceSensor"
SENSOR_COMBINED = "px4_msgs/msg/SensorCombined"
ATTITUDE = "px4_msgs/msg/VehicleAttitude"
SENSOR_GPS = "px4_msgs/msg/SensorGps"
SENSOR_GNSS = "px4_msgs/msg/SensorGnss"
VEHICLE_GNSS = "px4_msgs/msg/VehicleGnss"
GNSS_FIELDS = {
    "latitude": "latitude_deg",
    "longitude": "longitude_deg",
    "altitude_msl": "altitude_msl_m",
    "speed_accuracy": "s_variance_m_s",
    "vel_north": "vel_n_m_s",
    "vel_east": "vel_e_m_s",
    "vel_down": "vel_d_m_s",
}
"""The fields of `SensorGnss`, which replaces `SensorGps` after 1.18, and their names in that."""
DOWNWARD = 25
"""MAVLink's orientation of a sensor that faces down."""
PITOTS = (1, 2, 3)
"""The sources of its airspeed that are sensors."""
UNKNOWN_QUALITY = -1
OWN_DEVICE = 0xE57A17
"""The `device_id` of the ranges that we send, by which they are known if they come back."""

_UNKNOWN_VARIANCE = 0.0255  # m²; MAVLink's 255 cm² means unknown, and PX4 passes it on as a number
_NO_ACCELERATION = 2**31 - 1  # as accelerometer_timestamp_relative
_FIXES_WITH_ALTITUDE = range(3, 7)  # 3D to RTK; a higher type is extrapolated
_ATTITUDE_AGE = 0.5  # s for which the gyro alone carries the attitude on


class _Attitude(NamedTuple):
    heard: float
    time: float
    quaternion: Quaternion
    """From forward-right-down to north-east-down."""


@dataclass
class Px4Context(Context):
    attitude: _Attitude | None = None


def versioned(topic: str, kind: str) -> str:
    """The name under which PX4 sends the layout that the installed px4_msgs has."""
    version = getattr(ros_class(kind), "MESSAGE_VERSION", 0)
    return f"{topic}_v{version}" if version else topic


def receiver_topic() -> tuple[str, str]:
    """The name and type of the chosen GPS receiver's topic, which are new after 1.18."""
    return ("vehicle_gnss", VEHICLE_GNSS) if is_installed(VEHICLE_GNSS) else ("vehicle_gps_position", SENSOR_GPS)


def stamp_of(message: Any) -> int:
    return 1000 * (getattr(message, "timestamp_sample", 0) or message.timestamp)


def gps_stamp_of(message: Any) -> int:
    """The bridge adds its clock's offset to `timestamp_sample` even where a driver has left that at 0."""
    return 1000 * message.timestamp


def of_known_layout(read: Callable[[Any, float, Any], T]) -> Callable[[Any, float, Any], T]:
    """PX4 changes a message's fields from release to release, and keeps its name."""

    @wraps(read)
    def checked(message: Any, time: float, context: Any) -> T:
        try:
            return read(message, time, context)
        except AttributeError as error:
            if error.obj is not message and error.obj is not getattr(message, "receiver", message):
                raise
            detail = f"it has no field {error.name}, so it is from a release of PX4 whose layout is not known"
            raise Rejected("unknown_layout", detail) from None

    return checked


@of_known_layout
def read_air_data(message: Any, time: float, context: Context) -> Barometric:
    return barometric(time, message.baro_pressure_pa, 0.0, context)


@of_known_layout
def read_distance(message: Any, time: float, context: Context) -> Range | None:
    """All of a vehicle's distance sensors share the topic, those that look for obstacles too."""
    if getattr(message, "device_id", 0) == OWN_DEVICE:
        raise Rejected("own_output", "it is this node's own output; take the range from the sensor's driver")
    if message.orientation != DOWNWARD:
        text = f"range: a sensor with orientation {message.orientation} is left out; only {DOWNWARD}, down, is used"
        context.ledger.notice(f"range orientation {message.orientation}", text)
        return None
    distance = message.current_distance if message.signal_quality else math.nan
    variance = 0.0 if math.isclose(message.variance, _UNKNOWN_VARIANCE, rel_tol=1e-5) else message.variance
    return limited_range(time, distance, noted("range", variance, context), message.min_distance, message.max_distance)


@of_known_layout
def read_gps(message: Any, time: float, context: Context) -> list[GpsAltitude | GpsClimbRate]:
    """Above sea level, as in PX4's logs. Despite its name, `s_variance_m_s` is a standard deviation."""
    fix = receiver_with_fix(message)
    altitude = _altitude(fix)
    found: list[GpsAltitude | GpsClimbRate] = [GpsAltitude(time, altitude, noted(GPS, fix.epv**2, context))]
    down, variance = _field(fix, "vel_down"), _field(fix, "speed_accuracy") ** 2
    if fix.vel_ned_valid and math.isfinite(down) and variance < UNMEASURED_VARIANCE:
        found.append(GpsClimbRate(time, -down, noted(GPS_VELOCITY, variance, context)))
    return found


def receiver_with_fix(message: Any) -> Any:
    fix = getattr(message, "receiver", message)  # VehicleGnss nests the chosen receiver's SensorGnss
    if fix.fix_type not in _FIXES_WITH_ALTITUDE:
        raise Rejected("no_fix", "the receiver has no 3D fix")
    return fix


def place(fix: Any) -> tuple[float, float, float]:
    """Latitude, longitude and altitude. Up to 1.14 they are whole numbers."""
    if hasattr(fix, "lat"):
        return fix.lat / 1e7, fix.lon / 1e7, _altitude(fix)
    return _field(fix, "latitude"), _field(fix, "longitude"), _altitude(fix)


def _altitude(fix: Any) -> float:
    return fix.alt / 1000 if hasattr(fix, "alt") else _field(fix, "altitude_msl")  # mm up to 1.14


def _field(fix: Any, name: str) -> float:
    return getattr(fix, GNSS_FIELDS[name] if hasattr(fix, GNSS_FIELDS[name]) else name)


def unit_quaternion(attitude: Any) -> Quaternion:
    w, x, y, z = attitude.q.tolist()
    if not 0.5 < (length := math.hypot(w, x, y, z)) < 2:
        raise Rejected("bad_quaternion", f"the orientation has length {length:g}, not 1")
    return x / length, y / length, z / length, w / length


@of_known_layout
def read_attitude(message: Any, time: float, context: Px4Context) -> None:
    time = stamp_of(message) / SECOND
    context.attitude = _Attitude(time, time, unit_quaternion(message))


@of_known_layout
def read_sensor_combined(message: Any, time: float, context: Px4Context) -> Inertial:
    """The attitude comes more slowly, and an old one would turn thrust into a false climb; so the gyro turns it on."""
    attitude, rates = context.attitude, message.gyro_rad.tolist()
    if attitude is None or abs(time - attitude.heard) > _ATTITUDE_AGE:
        raise Rejected("no_attitude", "there is no vehicle_attitude of its time; give that as the input attitude")
    if message.accelerometer_timestamp_relative == _NO_ACCELERATION or not math.isfinite(sum(rates)):
        raise Rejected("not_measured", "it has no valid acceleration or rate of turn")
    (x, y, z, w), span = attitude.quaternion, time - attitude.time
    w, x, y, z = turned((w, x, y, z), [rate * span for rate in rates])
    context.attitude = _Attitude(attitude.heard, time, (x, y, z, w))
    forward, right, down = message.accelerometer_m_s2.tolist()
    # Half a turn about x, on both sides, gives forward-left-up in a world with z up. The heading does not matter.
    return inertial(time, (x, -y, -z, w), (forward, -right, -down), context)
