"""An anchor's range to a tag, as a message."""

import math
from typing import Any

from estimation_nodes.estimators.anchors import AnchorRange
from estimation_nodes.messages.bearings import BearingContext
from estimation_nodes.messages.common import stamped
from estimation_nodes.messages.types import MessageTypes

RANGE = "sensor_msgs/msg/Range"


def read_range(message: Any, time: float, context: BearingContext) -> AnchorRange | None:
    """An infinite range is no reading (REP 117). Drivers seldom fill in the limits, so those are not looked at."""
    if math.isinf(message.range):
        return None
    name = message.header.frame_id.lstrip("/")
    time += context.clock_offsets().get(name, 0.0)
    pose = None if context.settings.positions(name) else context.anchor_pose(name, time)
    return AnchorRange(time, name, message.range, pose and pose.position)


def write_range(types: MessageTypes, stamp: int, measured: AnchorRange) -> Any:
    message = stamped(types, RANGE, stamp, measured.sensor)
    message.range, message.max_range = measured.range, math.inf
    return message
