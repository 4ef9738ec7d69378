"""An autopilot's readings as ROS messages. North-east-down becomes east-north-up here, once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from estimation_nodes.messages.altitude import GPS, IMU, PRESSURE, RANGE
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import set_vector, stamped


def pressure_message(stamp: int, value: float) -> Any:
    message = stamped(bag_types(), PRESSURE, stamp, "base_link")
    message.fluid_pressure = value
    return message


def range_message(stamp: int, distance: float, low: float = 0.0, high: float = 0.0, variance: float = 0.0) -> Any:
    message = stamped(bag_types(), RANGE, stamp, "base_link")
    message.range, message.min_range, message.max_range, message.variance = distance, low, high, variance
    return message


def fix_message(stamp: int, kind: int, place: Sequence[float], errors: Sequence[float] = (0, 0)) -> Any:
    message = stamped(bag_types(), GPS, stamp, "base_link")
    message.status.status = 0 if kind >= 3 else -1
    message.latitude, message.longitude, message.altitude = place
    message.position_covariance[::4] = np.square([errors[0], *errors])
    return message


def imu_message(stamp: int, attitude: Sequence[float], force: Sequence[float]) -> Any:
    """From forward-right-down in north-east-down; the quaternion is w, x, y, z."""
    (w, x, y, z), half = attitude, math.sqrt(0.5)
    message = stamped(bag_types(), IMU, stamp, "base_link")
    turn = message.orientation
    turn.w, turn.x, turn.y, turn.z = half * (w + z), half * (x + y), half * (x - y), half * (w - z)
    set_vector(message.linear_acceleration, (force[0], -force[1], -force[2]))
    return message
