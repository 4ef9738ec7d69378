"""Serialises messages as CDR, the format of ROS 2, with one `struct` call for all the fields that follow each other.

rosbags gives the same bytes, but takes a call for each field, which was most of the cost of a replay's bag.
"""

import itertools
import operator
import struct
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from rosbags.interfaces import Nodetype

_HEADER = bytes([0, sys.byteorder == "little", 0, 0])
_CODES = {"bool": "?", "byte": "B", "char": "B", "float32": "f", "float64": "d"}
_CODES |= {"int8": "b", "int16": "h", "int32": "i", "int64": "q"}
_CODES |= {"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"}
_STRING = "string"
_MOST_LAYOUTS = 256  # of one run of fields; each length of a string or an array has its own

Append = Callable[[Any, bytearray], None]
"""Writes a message, or a part of it, at the end of a buffer."""


class _Field(NamedTuple):
    path: str
    """From the message, as `header.stamp.sec`."""
    type: str
    """Of the field or its entries."""
    is_array: bool = False
    length: int = 0
    """Of an array whose length is fixed."""

    @property
    def is_list(self) -> bool:
        """Of strings or messages. An array of numbers is NumPy's."""
        return self.is_array and self.type not in _CODES


class Serializer:
    """For one message type. `definitions` are the `fielddefs` of a rosbags type store.

    A message without lists of strings or messages may be given as the tuple of its values, as a `Form` does.
    """

    def __init__(self, name: str, definitions: Mapping[str, Any]) -> None:
        self._parts = _parts(name, definitions)

    def __call__(self, message: Any) -> bytes:
        data = bytearray()
        for append in self._parts:
            append(message, data)
        return _HEADER + data


def _parts(name: str, definitions: Mapping[str, Any]) -> list[Append]:
    parts: list[Append] = []
    for is_list, group in itertools.groupby(_fields(name, definitions), lambda field: field.is_list):
        fields = list(group)
        parts += [_list(field, definitions) for field in fields] if is_list else [_run(fields)]
    return parts


def _fields(name: str, definitions: Mapping[str, Any], prefix: str = "") -> Iterator[_Field]:
    """With those of a nested message in its place, as CDR has them."""
    for field, (kind, detail) in definitions[name][1]:
        if kind == Nodetype.NAME:
            yield from _fields(detail, definitions, f"{prefix}{field}.")
        elif kind == Nodetype.BASE:
            yield _Field(prefix + field, detail[0])
        else:
            (entry_kind, entry), length = detail
            entry = entry[0] if entry_kind == Nodetype.BASE else entry
            yield _Field(prefix + field, entry, True, length if kind == Nodetype.ARRAY else 0)


def _list(field: _Field, definitions: Mapping[str, Any]) -> Append:
    entries_of = operator.attrgetter(field.path)
    parts = [_append_string] if field.type == _STRING else _parts(field.type, definitions)

    def append(message: Any, data: bytearray) -> None:
        entries = entries_of(message)
        if not field.length:
            _append_count(len(entries), data)
        elif len(entries) != field.length:
            raise ValueError(f"{field.path} must have {field.length} entries")
        for entry in entries:
            for append_part in parts:
                append_part(entry, data)

    return append


def _append_count(count: int, data: bytearray) -> None:
    data += bytes(-len(data) % 4) + struct.pack("I", count)


def _append_string(text: str, data: bytearray) -> None:
    encoded = text.encode() + b"\0"
    _append_count(len(encoded), data)
    data += encoded


def _run(fields: Sequence[_Field]) -> Append:
    """Numbers, strings and arrays of numbers. Their layout depends only on their sizes, and on where they start.

    The function is compiled from text, as a loop over the fields takes twice as long. For an id and a name it is:

        def append(message, data):
            value0, value1 = message if type(message) is tuple else (message.id, message.name)
            bytes1 = value1.encode()
            data += packer(len(data) % 8, len(bytes1))(value0, len(bytes1) + 1, bytes1)
    """
    lines, sizes, values = ["def append(message, data):"], ["len(data) % 8"], []
    named = "".join(f"value{number}, " for number in range(len(fields)))
    paths = "".join(f"message.{field.path}, " for field in fields)
    lines.append(f"{named}= message if type(message) is tuple else ({paths})")
    for number, field in enumerate(fields):
        value, encoded = f"value{number}", f"bytes{number}"
        if not field.is_array and field.type != _STRING:
            values.append(value)
            continue
        lines.append(f"{encoded} = {value}.{'tobytes' if field.is_array else 'encode'}()")
        sizes.append(f"len({encoded})")
        if not field.length:
            values.append(f"len({value})" if field.is_array else f"len({encoded}) + 1")
        values.append(encoded)
    lines.append(f"data += packer({', '.join(sizes)})({', '.join(values)})")
    names: dict[str, Any] = {"packer": lru_cache(_MOST_LAYOUTS)(lambda *key: _layout(fields, *key).pack)}
    exec("\n    ".join(lines), names)
    return names["append"]


def _layout(fields: Sequence[_Field], start: int, *sizes: int) -> struct.Struct:
    """`sizes` are the bytes of each string and array. A number starts at a multiple of its own size."""
    layout, remaining = "=", iter(sizes)

    def aligned(code: str, width: int) -> str:
        return "x" * (-(start + struct.calcsize(layout)) % width) + code

    for field in fields:
        width = struct.calcsize(_CODES.get(field.type, "B"))
        if not field.is_array and field.type != _STRING:
            layout += aligned(_CODES[field.type], width)
            continue
        size = next(remaining) + (field.type == _STRING)  # `struct` fills in the closing zero
        if not field.length:
            layout += aligned("I", 4)
        elif size != field.length * width:
            raise ValueError(f"{field.path} must have {field.length} entries of {field.type}")
        layout += aligned(f"{size}s", width if size else 1)
    return struct.Struct(layout)
