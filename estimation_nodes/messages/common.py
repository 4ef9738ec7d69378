"""The messages and fields that all estimators share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, Innovation
from estimation_nodes.messages.forms import HEADER, Form
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.stamps import SECOND

ODOMETRY = "nav_msgs/msg/Odometry"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
TF = "tf2_msgs/msg/TFMessage"
INNOVATION = "estimation_nodes/msg/Innovation"
SYNTHETIC = "the airspeed is the autopilot's own estimate, as it has no pitot; the wind is then no better than its own"
_UNESTIMATED = UNMEASURED_VARIANCE * np.eye(6)
_INNOVATION = Form(
    INNOVATION,
    f"{HEADER} source status track_id measurement residual variance normalized_squared impulse_probability",
)


def stamp_of(message: Any) -> int:
    stamp = message.header.stamp
    return stamp.sec * SECOND + stamp.nanosec


def stamped(types: MessageTypes, name: str, stamp: int, frame: str) -> Any:
    message = types.new(name)
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(stamp, SECOND)
    header.frame_id = frame
    return message


def set_vector(field: Any, values: Sequence[float] | np.ndarray) -> None:
    x, y, z = values
    field.x, field.y, field.z = float(x), float(y), float(z)


def unit_quaternion(field: Any) -> tuple[float, float, float, float]:
    """x, y, z, w"""
    length = math.hypot(field.x, field.y, field.z, field.w)
    if not 0.5 < length < 2:
        raise Rejected("bad_quaternion", f"the orientation has length {length:g}, not 1")
    return field.x / length, field.y / length, field.z / length, field.w / length


def require_fix(message: Any) -> None:
    # Jazzy's default status, -2, is "unknown", which drivers that do not fill it in send with a good fix.
    if message.status.status == -1:
        raise Rejected("no_fix", "the receiver has no fix")


def covariance6(block: Any, axes: slice) -> np.ndarray:
    """A pose's or twist's covariance, huge outside `axes`."""
    matrix = _UNESTIMATED.copy()
    matrix[axes, axes] = block
    return matrix.ravel()


def odometry(
    types: MessageTypes,
    stamp: int,
    frames: tuple[str, str],
    position: Sequence[float] | np.ndarray,
    velocity: Sequence[float] | np.ndarray,
    covariances: tuple[Any, Any],
    axes: slice = slice(0, 3),
) -> Any:
    """Attitude is not estimated, so the orientation is the identity and the child frame's axes are the world's."""
    message = stamped(types, ODOMETRY, stamp, frames[0])
    message.child_frame_id = frames[1]
    set_vector(message.pose.pose.position, position)
    message.pose.pose.orientation.w = 1.0
    set_vector(message.twist.twist.linear, velocity)
    message.pose.covariance = covariance6(covariances[0], axes)
    message.twist.covariance = covariance6(covariances[1], axes)
    return message


def transform_of(types: MessageTypes, odometry: Any) -> Any:
    link, pose = types.new("geometry_msgs/msg/TransformStamped"), odometry.pose.pose
    link.header, link.child_frame_id = odometry.header, odometry.child_frame_id
    set_vector(link.transform.translation, (pose.position.x, pose.position.y, pose.position.z))
    link.transform.rotation = pose.orientation
    message = types.new(TF)
    message.transforms.append(link)
    return message


def innovation_message(types: MessageTypes, stamp: int, frame: str, innovation: Innovation) -> Any:
    """`stamp` is that of the reading; a measurement within it may have a time of its own."""
    time, source, measurement, residual, variance, squared, impulse, status, track = innovation
    seconds, fraction = divmod(stamp + round((time - stamp / SECOND) * SECOND), SECOND)
    arrays = types.floats(measurement), types.floats(residual), types.floats(variance)
    return _INNOVATION.filled(
        types, seconds, fraction, frame, source, int(status), track, *arrays, float(squared), float(impulse)
    )
