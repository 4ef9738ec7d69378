"""The barometer and rangefinder of PX4's own bridge. They have no header, and count microseconds."""

import math
from typing import Any

from estimation_nodes.estimators.altitude import Barometric, Range
from estimation_nodes.messages.altitude import barometric, limited_range
from estimation_nodes.messages.context import Context

AIR_DATA = "px4_msgs/msg/VehicleAirData"
DISTANCE_SENSOR = "px4_msgs/msg/DistanceSensor"
DOWNWARD = 25
"""MAVLink's orientation of a sensor that faces down."""


def stamp_of(message: Any) -> int:
    return 1000 * (getattr(message, "timestamp_sample", 0) or message.timestamp)


def read_air_data(message: Any, time: float, context: Context) -> Barometric:
    return barometric(time, message.baro_pressure_pa, 0.0, context)


def read_distance(message: Any, time: float, context: Context) -> Range | None:
    """All of a vehicle's distance sensors share the topic, those that look for obstacles too."""
    if message.orientation != DOWNWARD:
        text = f"range: a sensor with orientation {message.orientation} is left out; only {DOWNWARD}, down, is used"
        context.ledger.notice(f"range orientation {message.orientation}", text)
        return None
    distance = message.current_distance if message.signal_quality else math.nan
    return limited_range(time, distance, message.variance, message.min_distance, message.max_distance)
