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
    """For one message type. `definitions` are the `fielddefs` of a rosbags type store."""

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
    """Numbers, strings and arrays of numbers. Their layout depends only on their sizes, and on where they start."""
    paths: list[str] = []
    strings, sequences, arrays = list[int](), list[int](), list[int]()  # places among the values
    for field in fields:
        if field.type == _STRING or (field.is_array and not field.length):
            paths.append(field.path)  # a place for the count that goes before it
            (sequences if field.is_array else strings).append(len(paths))
        elif field.is_array:
            arrays.append(len(paths))
        paths.append(field.path)
    # Of one name, `attrgetter` gives no tuple.
    values_of = operator.attrgetter(*paths) if paths[1:] else lambda message: [operator.attrgetter(*paths)(message)]
    places = strings + sequences + arrays

    @lru_cache(_MOST_LAYOUTS)
    def packer(start: int, *sizes: int) -> Callable[..., bytes]:
        return _layout(fields, start, [size for _, size in sorted(zip(places, sizes, strict=True))]).pack

    def append(message: Any, data: bytearray) -> None:
        values: list[Any] = list(values_of(message))
        sizes = []
        for place in strings:
            values[place] = encoded = values[place].encode()
            values[place - 1] = size = len(encoded) + 1  # `struct` adds the closing zero
            sizes.append(size)
        for place in sequences:
            values[place - 1] = len(values[place])
            values[place] = encoded = values[place].tobytes()
            sizes.append(len(encoded))
        for place in arrays:
            values[place] = encoded = values[place].tobytes()
            sizes.append(len(encoded))
        data += packer(len(data) % 8, *sizes)(*values)

    return append


def _layout(fields: Sequence[_Field], start: int, sizes: list[int]) -> struct.Struct:
    """`sizes` are the bytes of each string and array. A number starts at a multiple of its own size."""
    layout, remaining = "=", iter(sizes)

    def aligned(code: str, width: int) -> str:
        return "x" * (-(start + struct.calcsize(layout)) % width) + code

    for field in fields:
        width = struct.calcsize(_CODES.get(field.type, "B"))
        if not field.is_array and field.type != _STRING:
            layout += aligned(_CODES[field.type], width)
            continue
        size = next(remaining)
        if not field.length:
            layout += aligned("I", 4)
        elif size != field.length * width:
            raise ValueError(f"{field.path} must have {field.length} entries of {field.type}")
        layout += aligned(f"{size}s", width if size else 1)
    return struct.Struct(layout)
