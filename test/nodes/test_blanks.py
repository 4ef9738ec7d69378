"""Copied empty messages against constructed ones."""

import array

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.serialization import deserialize_message, serialize_message

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.messages.types import is_installed, ros_class
from estimation_nodes.nodes.blanks import CopyingTypes

KINDS = {each.type for definition in DEFINITIONS.values() for each in definition.outputs if is_installed(each.type)}
KINDS |= {"estimation_nodes/msg/Track", "estimation_nodes/msg/Innovation", "visualization_msgs/msg/Marker"}


def mutable_parts(value):
    if hasattr(value, "SLOT_TYPES"):
        yield value
        for name in value.get_fields_and_field_types():
            yield from mutable_parts(getattr(value, name))
    elif isinstance(value, list | array.array | np.ndarray):
        yield value


@pytest.mark.parametrize("kind", sorted(KINDS))
def test_a_copy_is_a_new_message_and_shares_nothing_with_the_next(kind):
    one, other = CopyingTypes().new(kind), CopyingTypes().new(kind)
    assert one == ros_class(kind)() == deserialize_message(serialize_message(one), ros_class(kind))
    assert not set(map(id, mutable_parts(one))) & set(map(id, mutable_parts(other)))
