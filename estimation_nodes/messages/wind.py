"""The wind model's messages."""

import math
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import EstimatorSettings, require_within
from estimation_nodes.estimators.disturbance import AirVelocity, GeodeticFix, PositionFix
from estimation_nodes.estimators.vectors import StateEstimate
from estimation_nodes.messages.common import VECTOR as VECTOR
from estimation_nodes.messages.common import covariance6, require_fix, set_vector, stamped, unit_quaternion
from estimation_nodes.messages.context import Context
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.poses import Pose

POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"

# North, east and down to east, north and up.
_SWAP, _SIGNS = [1, 0, 2], np.array([1, 1, -1])


class WindContext(Context):
    orientation: Any = None
    """Of the last pose, for velocities in the body's frame."""
    pose_is_ned = False


def read_pose(message: Any, time: float, context: WindContext) -> PositionFix:
    """PoseStamped, PoseWithCovarianceStamped or Odometry."""
    pose = getattr(message.pose, "pose", message.pose)
    covariance = np.reshape(message.pose.covariance, (6, 6))[:3, :3] if pose is not message.pose else ()
    values = [pose.position.x, pose.position.y, pose.position.z]
    require_within("the position's distance from the origin", math.hypot(*values), 0, 1e8)
    context.orientation, context.pose_is_ned = pose.orientation, is_ned(message, context)
    if context.pose_is_ned:
        values = (np.take(values, _SWAP) * _SIGNS).tolist()
        covariance = np.asarray(covariance)[np.ix_(_SWAP, _SWAP)] * np.outer(_SIGNS, _SIGNS) if len(covariance) else ()
    return PositionFix(time, values, covariance)


def read_fix(message: Any, time: float, context: WindContext) -> GeodeticFix:
    require_fix(message)
    if message.latitude == message.longitude == 0:
        raise Rejected("no_fix", "latitude and longitude are both zero")
    return GeodeticFix(time, [message.latitude, message.longitude, message.altitude], message.position_covariance)


def read_velocity(message: Any, time: float, context: WindContext) -> AirVelocity:
    """TwistStamped, TwistWithCovarianceStamped or Vector3Stamped."""
    vector = message.vector if hasattr(message, "vector") else getattr(message.twist, "twist", message.twist).linear
    velocity = np.array([vector.x, vector.y, vector.z])
    require_within("the speed", math.hypot(*velocity.tolist()), 0, 1e4)
    ned = is_ned(message, context)
    if message.header.frame_id.lstrip("/") == context.settings.body_frame:
        if context.orientation is None:
            raise Rejected("no_orientation", "a velocity in body_frame needs a pose with an orientation on position")
        velocity = Pose.from_quaternion((0, 0, 0), unit_quaternion(context.orientation)).rotation @ velocity
        ned = context.pose_is_ned
    return AirVelocity(time, input=velocity[_SWAP] * _SIGNS if ned else velocity)


def is_ned(message: Any, context: Context) -> bool:
    """REP 103 marks north-east-down frames by their name. One that is `world_frame` is the user's choice."""
    frame = message.header.frame_id.lstrip("/")
    return frame.endswith("_ned") and frame != context.settings.world_frame


def write_wind(types: MessageTypes, stamp: int, state: StateEstimate, settings: EstimatorSettings) -> Any:
    if state.motion is None or np.isnan(state.disturbance).any():
        return None
    message = stamped(types, TWIST_WITH_COVARIANCE, stamp, settings.world_frame)
    set_vector(message.twist.twist.linear, state.disturbance)
    message.twist.covariance = covariance6(state.disturbance_covariance, slice(0, 3))
    return message


def write_pose(types: MessageTypes, stamp: int, fix: PositionFix) -> Any:
    message = stamped(types, POSE, stamp, "odom")
    set_vector(message.pose.position, fix.values)
    message.pose.orientation.w = 1.0
    return message


def write_velocity(types: MessageTypes, stamp: int, velocity: AirVelocity) -> Any:
    message = stamped(types, TWIST, stamp, "odom")
    set_vector(message.twist.linear, velocity.input)
    return message
