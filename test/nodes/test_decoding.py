"""The node's own reading of bytes against rclpy's."""

import struct

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.serialization import deserialize_message, serialize_message

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.messages import altitude
from estimation_nodes.messages.common import ODOMETRY
from estimation_nodes.messages.types import is_installed, ros_class
from estimation_nodes.nodes.decoding import decoder
from support import runner

KINDS = sorted({each.type for name in DEFINITIONS for each in runner(name).inputs if is_installed(each.type)})


def filled(message, random, letters):
    """With a value of its own in every number, and strings of this length."""
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if hasattr(value, "SLOT_TYPES"):
            filled(value, random, letters)
        elif isinstance(value, np.ndarray):
            value[:] = random.uniform(1, 100, value.shape)
        elif isinstance(value, str):
            setattr(message, name, "é_base_link"[:letters])
        elif type(value) in (int, float):
            setattr(message, name, type(value)(random.uniform(1, 100)))
    return message


def fields(message):
    """As plain values with their types. Floats are text, so that NaN equals itself."""
    if isinstance(message, np.ndarray):
        return message.dtype, message.flags.writeable, message.flags.aligned, message.tobytes()
    names = message._fields if isinstance(message, tuple) else getattr(message, "_fields_and_field_types", None)
    return {name: fields(getattr(message, name)) for name in names} if names else repr(message)


def outcome(read, data):
    try:
        return fields(read(data))
    except Exception:
        return "unreadable"


@pytest.mark.parametrize("kind", KINDS)
def test_every_input_is_read_as_rclpy_reads_it_whatever_the_padding(kind):
    for letters in range(10):
        data = serialize_message(filled(ros_class(kind)(), np.random.default_rng(letters), letters))
        assert fields(decoder(kind)(data)) == fields(deserialize_message(data, ros_class(kind)))


@pytest.mark.parametrize("kind", [altitude.IMU, altitude.GPS, ODOMETRY])
def test_cut_lengthened_and_corrupt_bytes_end_as_under_rclpy(kind):
    random = np.random.default_rng(0)
    data = serialize_message(filled(ros_class(kind)(), random, 5))
    assert isinstance(decoder(kind)(data), tuple)
    harmed = [data[:size] for size in range(len(data))] + [data + b"more"]
    harmed += [data[:at] + bytes([value]) + data[at + 1 :] for at in range(40) for value in (0, 1, 3, 200)]
    found = [outcome(decoder(kind), each) for each in harmed]
    assert found == [outcome(lambda each: deserialize_message(each, ros_class(kind)), each) for each in harmed]
    assert 0 < found.count("unreadable") < len(found)


def test_big_endian_bytes_are_read():
    message = decoder(altitude.PRESSURE)(bytes(4) + struct.pack(">iII4sdd", 7, 8, 4, b"air", 1e5, 4.0))
    assert (message.header.stamp.sec, message.header.frame_id, message.fluid_pressure) == (7, "air", 1e5)
