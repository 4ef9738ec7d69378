"""Reads a message from its bytes. One of numbers and strings alone becomes nested named tuples.

Those have the fields of rclpy's classes, and cost a tenth as much to build. All other types, and any bytes that are
not plain little-endian CDR, are left to rclpy, so it alone decides what is unreadable.
"""

import struct
from collections import namedtuple
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from rosidl_parser.definition import Array, BasicType, NamespacedType, UnboundedString

from estimation_nodes.messages.types import ros_class

_LITTLE_ENDIAN = b"\0\1"
_START = 4  # bytes before the first field; alignment counts from there
_CODES = {"float": "f", "double": "d", "int8": "b", "int16": "h", "int32": "i", "int64": "q"}
_CODES |= {f"u{name}": code.upper() for name, code in _CODES.items() if name.startswith("int")}


@cache
def decoder(kind: str) -> Callable[[bytes], Any]:
    """For a type such as `sensor_msgs/msg/Imu`. The function raises if the bytes are no such message."""
    by_rclpy = partial(deserialize_message, message_type=ros_class(kind))
    try:
        layout = _Layout(kind)
    except NotImplementedError:
        return by_rclpy

    def decode(data: bytes) -> Any:
        try:
            return layout.read(data)
        except (ValueError, struct.error):
            return by_rclpy(data)

    return decode


class _Layout:
    """A message as runs of numbers with a string after each but the last, and how to nest their values."""

    def __init__(self, kind: str) -> None:
        self._runs: list[list[tuple[str, int]]] = [[]]
        """Each field's format for `struct`, and its alignment."""
        self._count = 0
        self._names: dict[str, Any] = {"new": tuple.__new__, "array": np.frombuffer}
        # One expression, as a call for each nested message would cost more than all the rest.
        self._nest = eval(f"lambda values: {self._message(kind)}", self._names)
        *self._before_strings, self._last = ([_packed(run, start) for start in range(8)] for run in self._runs)

    def read(self, data: bytes) -> Any:
        if not data.startswith(_LITTLE_ENDIAN):
            raise ValueError("another encoding")
        values: list[Any] = []
        at = _START
        for by_start in self._before_strings:
            run = by_start[(at - _START) % 8]
            values += run.unpack_from(data, at)
            start = at + run.size
            at = start + values[-1]
            if data.index(0, start) != at - 1:
                raise ValueError("a string does not end where its length says")
            values[-1] = data[start : at - 1].decode()
        values += self._last[(at - _START) % 8].unpack_from(data, at)
        return self._nest(values)

    def _message(self, kind: str) -> str:
        message: Any = ros_class(kind)
        if not (fields := message.get_fields_and_field_types()):
            raise NotImplementedError(kind)  # an empty message has a hidden byte
        name = f"type{len(self._names)}"
        self._names[name] = namedtuple(message.__name__, fields)
        return f"new({name}, ({', '.join(map(self._field, message.SLOT_TYPES))},))"

    def _field(self, slot: Any) -> str:
        if isinstance(slot, NamespacedType):
            return self._message("/".join(slot.namespaced_name()))
        value, run = f"values[{self._count}]", self._runs[-1]
        self._count += 1
        if isinstance(slot, UnboundedString):
            run.append(("I", 4))  # its length
            self._runs.append([])
            return value
        element = slot.value_type if isinstance(slot, Array) else slot
        if not (isinstance(element, BasicType) and element.typename in _CODES):
            raise NotImplementedError(slot)
        code = _CODES[element.typename]
        size = struct.calcsize(f"<{code}")
        if element is slot:
            run.append((code, size))
            return value
        run.append((f"{slot.size * size}s", size))
        self._names[code] = np.dtype(f"<{code}")
        return f"array({value}, {code}).copy()"


def _packed(run: list[tuple[str, int]], start: int) -> struct.Struct:
    """With the padding that the run has if it begins `start` bytes after a multiple of 8."""
    text = "<"
    for code, alignment in run:
        text += "x" * (-(start + struct.calcsize(text)) % alignment) + code
    return struct.Struct(text)
