"""A tracked drone's position, for its autopilot. No attitude is given, and no velocity, which would count twice."""

import math
from typing import Any

from estimation_nodes.estimators.tracker import Fix, TrackerSettings, TrackList
from estimation_nodes.messages.altitude import POSE
from estimation_nodes.messages.common import covariance6, set_vector, stamped
from estimation_nodes.messages.types import MessageTypes, RosTypes
from estimation_nodes.stamps import SECOND

PX4_ODOMETRY = "px4_msgs/msg/VehicleOdometry"


def measured(tracks: TrackList) -> float:
    return tracks.fix.measured if tracks.fix else -math.inf


def write_mavros_pose(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    """The orientation is the identity with a huge variance, as mavros cannot pass on a NaN there."""
    if not (fix := tracks.fix):
        return None
    message = stamped(types, POSE, _stamp(fix, stamp), settings.world_frame)
    set_vector(message.pose.pose.position, fix.position)
    message.pose.pose.orientation.w = 1.0
    message.pose.covariance = covariance6(fix.covariance, slice(0, 3))
    return message


def write_px4_odometry(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    """North-east-down, in which PX4 takes a position as it is. NaN marks what is not given."""
    # Only the installed px4_msgs has the firmware's layout, so a replay cannot write this.
    if not (isinstance(types, RosTypes) and (fix := tracks.fix)):
        return None
    message, (east, north, up) = types.new(PX4_ODOMETRY), fix.position
    message.timestamp_sample, message.pose_frame = _stamp(fix, stamp) // 1000, message.POSE_FRAME_NED
    message.position[:], message.position_variance[:] = (north, east, -up), fix.covariance.diagonal()[[1, 0, 2]]
    for unknown in ("q", "velocity", "angular_velocity", "orientation_variance", "velocity_variance"):
        getattr(message, unknown)[:] = math.nan
    return message


def _stamp(fix: Fix, stamp: int) -> int:
    """The track list may have been predicted on to a later measurement's `stamp`."""
    return stamp + round((fix.time - stamp / SECOND) * SECOND)
