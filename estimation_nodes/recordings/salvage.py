"""Copies the whole messages of a bag file that was cut short into a file that can be read."""

import bz2
import io
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

import lz4.frame
from rosbags import rosbag1
from rosbags.typesys.msg import normalize_msgtype

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_HEADER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END, _FOOTER = 1, 3, 4, 5, 6, 15, 2
_LARGEST_RECORD = 2**30


def _unpacked(compression: str, data: bytes) -> bytes:
    """As much as the start of a compressed stream gives."""
    kinds = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}
    with suppress(zstd.ZstdError, RuntimeError, OSError):
        return kinds[compression]().decompress(data, _LARGEST_RECORD) if compression in kinds else data
    return b""


def _mcap_records(file: BinaryIO) -> Iterator[bytes]:
    while len(head := file.read(9)) == 9 and head[0] not in (0, _DATA_END):
        length = struct.unpack("<Q", head[1:])[0]
        body = file.read(min(length, _LARGEST_RECORD))
        if head[0] == _CHUNK and len(body) > 48:
            end = 32 + struct.unpack_from("<I", body, 28)[0]
            yield from _mcap_records(io.BytesIO(_unpacked(body[32:end].decode(), body[end + 8 :])))
        elif len(body) == length and head[0] in (_HEADER, _SCHEMA, _CHANNEL, _MESSAGE):
            yield head + body


def _mcap(source: Path, target: Path) -> None:
    with source.open("rb") as file, target.open("wb") as copy:
        copy.write(file.read(len(_MCAP_MAGIC)))
        copy.writelines(_mcap_records(file))
        copy.write(struct.pack("<BQIBQQQI", _DATA_END, 4, 0, _FOOTER, 20, 0, 0, 0) + _MCAP_MAGIC)


def _sqlite(source: Path, target: Path) -> None:
    with (
        closing(sqlite3.connect(f"{source.resolve().as_uri()}?immutable=1", uri=True)) as old,
        closing(sqlite3.connect(target)) as new,
    ):
        old.execute("PRAGMA writable_schema = ON")  # lets it open a file that is shorter than its header says
        for name, definition in old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall():
            if name in ("schema", "metadata", "topics", "message_definitions", "messages"):
                new.execute(definition)
                with suppress(sqlite3.DatabaseError):
                    for row in old.execute(f"SELECT * FROM {name}"):
                        new.execute(f"INSERT INTO {name} VALUES ({','.join('?' * len(row))})", row)
        new.commit()


def _fields(data: bytes) -> dict[str, bytes]:
    fields, file = {}, io.BytesIO(data)
    while size := file.read(4):
        name, _, value = file.read(int.from_bytes(size, "little")).partition(b"=")
        fields[name.decode()] = value
    return fields


def _ros1_records(file: BinaryIO) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while len(head := file.read(min(int.from_bytes(file.read(4), "little"), _LARGEST_RECORD))) > 0:
        if len(size := file.read(4)) < 4:
            return
        header, length = _fields(head), int.from_bytes(size, "little")
        if header["op"] == b"\x05":
            # The chunk that was being written still has length 0.
            yield from _ros1_records(io.BytesIO(_unpacked(header["compression"].decode(), file.read(length or -1))))
        elif len(body := file.read(min(length, _LARGEST_RECORD))) == length:
            yield header, body


def _ros1(source: Path, target: Path) -> None:
    connections = {}
    with source.open("rb") as file, rosbag1.Writer(target) as writer:
        file.readline(20)
        for header, body in _ros1_records(file):
            if header["op"] == b"\x07" and header["conn"] not in connections:
                kind, definition, digest = (
                    _fields(body)[name].decode() for name in ("type", "message_definition", "md5sum")
                )
                connections[header["conn"]] = writer.add_connection(
                    header["topic"].decode(),
                    normalize_msgtype(kind),
                    msgdef=definition,
                    md5sum=digest,
                    callerid=header["conn"].hex(),
                )
            elif header["op"] == b"\x02":
                seconds, nanoseconds = struct.unpack("<II", header["time"])
                writer.write(connections[header["conn"]], seconds * 10**9 + nanoseconds, body)


SALVAGERS = {".mcap": _mcap, ".db3": _sqlite, ".bag": _ros1}
