"""The altitude estimator's messages for other filters: an autopilot's, and robot_localization."""

import math
from typing import Any

from estimation_nodes.estimators.altitude import AltitudeEstimate, AltitudeSettings
from estimation_nodes.messages import px4
from estimation_nodes.messages.altitude import FEED_FRAME, POSE, range_message
from estimation_nodes.messages.common import covariance6, stamped
from estimation_nodes.messages.types import MessageTypes, RosTypes


def write_pose(types: MessageTypes, stamp: int, estimate: AltitudeEstimate, settings: AltitudeSettings) -> Any:
    message = stamped(types, POSE, stamp, settings.world_frame)
    message.pose.pose.position.z, message.pose.pose.orientation.w = estimate.altitude, 1.0
    message.pose.covariance = covariance6(estimate.altitude_variance, slice(2, 3))
    return message


def write_mavros_range(types: MessageTypes, stamp: int, estimate: AltitudeEstimate, settings: AltitudeSettings) -> Any:
    if (reading := _along_beam(estimate, settings)) is None:
        return None
    message = range_message(types, stamp, FEED_FRAME, *reading)
    message.min_range, message.max_range = settings.autopilot_min_range, settings.autopilot_max_range
    return message


def write_px4_range(types: MessageTypes, stamp: int, estimate: AltitudeEstimate, settings: AltitudeSettings) -> Any:
    """Its `timestamp` stays 0, which PX4 replaces with the time of arrival, whatever clock our stamps are on."""
    # Only the installed px4_msgs has the firmware's layout, so a replay cannot write this.
    if not isinstance(types, RosTypes) or (reading := _along_beam(estimate, settings)) is None:
        return None
    message = types.new(px4.DISTANCE_SENSOR)
    message.current_distance, message.variance = reading
    message.min_distance, message.max_distance = settings.autopilot_min_range, settings.autopilot_max_range
    message.device_id, message.orientation, message.signal_quality = px4.OWN_DEVICE, px4.DOWNWARD, px4.UNKNOWN_QUALITY
    return message


def _along_beam(estimate: AltitudeEstimate, settings: AltitudeSettings) -> tuple[float, float] | None:
    """The distance and its variance. Autopilots correct a range for tilt themselves, so that is undone."""
    _, cosine, too_close = estimate.beam
    if too_close:
        return 0.0, 0.0  # below the least range: alive, as on the ground. mavros would cast -inf to an integer
    if cosine < math.cos(settings.max_tilt) or not estimate.height / cosine < settings.autopilot_max_range:
        return None
    return max(estimate.height / cosine, 0.0), estimate.height_variance / cosine**2
