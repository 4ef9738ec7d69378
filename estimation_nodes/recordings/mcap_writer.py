"""Writes an MCAP file in chunks, with indexes and a summary. Nothing is compressed.

rosbags' writer takes several times as long for each message.
"""

import struct
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

_MAGIC = b"\x89MCAP0\r\n"
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX, _CHUNK_INDEX = range(1, 9)
_STATISTICS, _METADATA, _METADATA_INDEX, _SUMMARY_OFFSET, _DATA_END = range(11, 16)
_RECORD_HEAD = struct.Struct("<BQ")  # kind, and length of the rest
_MESSAGE_HEAD = struct.Struct("<BQHIQQ")  # the same, then channel, sequence number, log time and publish time
_MESSAGE_FIELDS = _MESSAGE_HEAD.size - _RECORD_HEAD.size
_CHUNK_SIZE = 2**20
_NO_CHECKSUM = 0


def _record(kind: int, *fields: bytes) -> bytes:
    return b"".join([_RECORD_HEAD.pack(kind, sum(map(len, fields))), *fields])


def _sized(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def _strings(*texts: str) -> bytes:
    return b"".join(_sized(text.encode()) for text in texts)


def _by_channel(numbers: Mapping[int, int]) -> bytes:
    return _sized(b"".join(struct.pack("<HQ", *pair) for pair in numbers.items()))


SIGNATURE = _MAGIC + _record(_HEADER, _strings("ros2", "estimation_nodes"))
"""How each of our files starts: with the profile, and the program that wrote it."""


class McapWriter:
    """Times must never fall."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        self._file.write(SIGNATURE)
        self.counts = Counter[int]()
        """Each channel's messages, up to the last `flush`."""
        self.first = self.last = 0
        """The times of those."""
        self._schemas: dict[str, int] = {}
        self._summary: dict[int, list[bytes]] = {_SCHEMA: [], _CHANNEL: [], _CHUNK_INDEX: [], _METADATA_INDEX: []}
        self._chunk = bytearray()
        self._index = defaultdict[int, list[int]](list)
        """For each channel: the time and the place of each of its messages in the chunk, in turn."""

    def add_channel(self, topic: str, type_name: str, definition: str) -> int:
        if type_name not in self._schemas:
            self._schemas[type_name] = schema = len(self._schemas) + 1
            self._declare(_SCHEMA, struct.pack("<H", schema), _strings(type_name, "ros2msg", definition))
        channel = len(self._summary[_CHANNEL]) + 1
        numbers = struct.pack("<HH", channel, self._schemas[type_name])
        self._declare(_CHANNEL, numbers, _strings(topic, "cdr"), _sized(_strings("offered_qos_profiles", "")))
        return channel

    def write(self, channel: int, time: int, data: bytes) -> None:
        chunk = self._chunk
        self._index[channel] += time, len(chunk)
        chunk += _MESSAGE_HEAD.pack(_MESSAGE, _MESSAGE_FIELDS + len(data), channel, 0, time, time)
        chunk += data
        if len(chunk) > _CHUNK_SIZE:
            self.flush()

    def flush(self) -> None:
        """End the chunk."""
        if not self._index:
            return
        file, size, indexes = self._file, len(self._chunk), self._index.values()
        first, self.last = min(index[0] for index in indexes), max(index[-2] for index in indexes)
        self.first = self.first if self.counts else first
        start, places, uncompressed = file.tell(), {}, _strings("")
        head = struct.pack("<QQQI", first, self.last, size, _NO_CHECKSUM) + uncompressed + struct.pack("<Q", size)
        file.writelines([_RECORD_HEAD.pack(_CHUNK, len(head) + size), head, self._chunk])
        end = file.tell()
        for channel, index in self._index.items():
            places[channel] = file.tell()
            entries = _sized(struct.pack(f"<{len(index)}Q", *index))
            file.write(_record(_MESSAGE_INDEX, struct.pack("<H", channel), entries))
            self.counts[channel] += len(index) // 2
        extent = struct.pack("<QQQQ", first, self.last, start, end - start)
        sizes = struct.pack("<Q", file.tell() - end) + uncompressed + struct.pack("<QQ", size, size)
        self._summary[_CHUNK_INDEX].append(_record(_CHUNK_INDEX, extent, _by_channel(places), sizes))
        self._chunk.clear()
        self._index.clear()

    def add_metadata(self, name: str, key: str, value: str) -> None:
        record = _record(_METADATA, _strings(name), _sized(_strings(key, value)))
        extent = struct.pack("<QQ", self._file.tell(), len(record))
        self._summary[_METADATA_INDEX].append(_record(_METADATA_INDEX, extent, _strings(name)))
        self._file.write(record)

    def close(self) -> None:
        with self._file as file:
            self.flush()
            file.write(_record(_DATA_END, struct.pack("<I", _NO_CHECKSUM)))
            summary_start, offsets = file.tell(), []
            for kind, records in (*self._summary.items(), (_STATISTICS, [self._statistics()])):
                if group := b"".join(records):
                    offsets.append(_record(_SUMMARY_OFFSET, struct.pack("<BQQ", kind, file.tell(), len(group))))
                    file.write(group)
            footer = _record(_FOOTER, struct.pack("<QQI", summary_start, file.tell(), _NO_CHECKSUM))
            file.writelines([*offsets, footer, _MAGIC])

    def _declare(self, kind: int, *fields: bytes) -> None:
        """Before its first message for a reader that streams, and in the summary for one that seeks."""
        self._summary[kind].append(_record(kind, *fields))
        self._chunk += self._summary[kind][-1]

    def _statistics(self) -> bytes:
        schemas, channels, chunks, metadata = map(len, self._summary.values())
        counts = struct.pack("<QHIIII", self.counts.total(), schemas, channels, 0, metadata, chunks)  # no attachments
        return _record(_STATISTICS, counts, struct.pack("<QQ", self.first, self.last), _by_channel(self.counts))
