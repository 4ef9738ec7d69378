"""The topics of PX4's log that hold sensors, and the names that their fields have had."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from estimation_nodes.messages.altitude import GPS, IMU, POSE, PRESSURE, RANGE
from estimation_nodes.messages.px4 import GNSS_FIELDS
from estimation_nodes.recordings.flight_logs import sensors

Table = dict[str, np.ndarray]

FORCE = [f"accelerometer_m_s2[{axis}]" for axis in range(3)]
QUATERNION = [f"q[{axis}]" for axis in range(4)]
CHOSEN_RECEIVERS, RAW_RECEIVERS = ("vehicle_gnss", "vehicle_gps_position"), ("sensor_gnss", "sensor_gps")
# The last three are those of PX4 before 1.9.
POSES = (
    "vehicle_visual_odometry",
    "vehicle_mocap_odometry",
    "vehicle_vision_position",
    "vision_position_estimate",
    "att_pos_mocap",
)
AIRSPEEDS = ("airspeed", "airspeed_validated")  # the sensor, and the autopilot's choice, which may be an estimate
_FIX = ("fix_type", "eph", "epv")
# A topic is read if it has all fields of one of its layouts.
LAYOUTS: dict[str, list[tuple[str, ...]]] = {
    "vehicle_air_data": [("baro_pressure_pa",)],
    "sensor_baro": [("pressure",)],
    "distance_sensor": [("current_distance", "min_distance", "max_distance")],
    "sensor_combined": [tuple(FORCE)],
    "vehicle_attitude": [tuple(QUATERNION)],
    **{name: [("true_airspeed_m_s",)] for name in AIRSPEEDS},
    **{
        name: [(*_FIX, "latitude_deg", "longitude_deg", "altitude_msl_m"), (*_FIX, "lat", "lon", "alt")]
        for name in (*CHOSEN_RECEIVERS, *RAW_RECEIVERS)
    },
    **{name: [("position[2]",), ("z",)] for name in POSES},
}
# What a later release may call a sensor. A receiver's status, heading or baseline is no fix.
_LIKELY_NAMES = {
    PRESSURE: r"(sensor|vehicle)_(baro|air_data)",
    RANGE: r"distance_sensor|(sensor|vehicle)_(range|distance)",
    IMU: r"sensor_combined|vehicle_imu",
    GPS: r"(sensor|vehicle)_(gps|gnss)",
    POSE: r"vehicle_(visual|vision|mocap)",
}
_NO_READING = r"_(status|heading|relative|attitude|mode_change_request)$"


def with_usual_names(name: str, table: Table) -> Table:
    """`vehicle_gnss` nests a `sensor_gnss`, and both have new names for the fields of `sensor_gps`."""
    if name not in (*CHOSEN_RECEIVERS, *RAW_RECEIVERS):
        return table
    nested = {key.removeprefix("receiver."): column for key, column in table.items() if key.startswith("receiver.")}
    own = {key: column for key, column in table.items() if not key.startswith("receiver.")}
    return {GNSS_FIELDS.get(key, key): column for key, column in (nested | own).items()}


def likely_kind(name: str) -> str:
    """The type of message that a topic would give, by its name; empty for one that is no sensor."""
    kinds = (kind for kind, pattern in _LIKELY_NAMES.items() if re.match(pattern, name))
    return "" if re.search(_NO_READING, name) else next(kinds, "")


def unknown_topics(logged: Collection[str], read_kinds: Collection[str]) -> Iterator[str]:
    """A note on each topic that may hold a kind of sensor of which the log has no known topic."""
    covered = {*read_kinds, *(likely_kind(name) for name in logged if name in LAYOUTS)}
    for name in sorted(logged):
        if likely_kind(name) and likely_kind(name) not in covered:
            yield sensors.left_out(name, "it may be a sensor, but no topic of this name is known")
