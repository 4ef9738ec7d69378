"""Writes small PX4, ArduPilot and telemetry logs."""

import struct

import numpy as np

from estimation_nodes.recordings.messages import open_source

_ULOG_TYPES = {"f": ("double", "d"), "i": ("int64_t", "q"), "u": ("uint64_t", "Q")}


def _columns(fields):
    return dict(zip(fields, np.broadcast_arrays(*map(np.atleast_1d, fields.values())), strict=True))


def write_ulog(path, tables, parameters=None):
    """Each table is a topic's name and its fields, with `timestamp` in µs. A name that repeats is a new instance.

    Fields such as `receiver.epv`, given together, are those of one nested message. Parameters are whole numbers.
    """

    def record(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    formats, subscriptions, rows, names = {}, [], [], [name for name, _ in tables]
    for number, (name, fields) in enumerate(tables):
        columns = _columns(fields | {"timestamp": np.asarray(fields["timestamp"], np.uint64)})
        types = [_ULOG_TYPES[column.dtype.kind] for column in columns.values()]
        declared, nested = {}, {}
        for field, (kind, _) in zip(columns, types, strict=True):
            stem, _, index = field.rstrip("]").partition("[")
            outer, _, stem = stem.rpartition(".")
            if outer:
                declared[outer] = f"{name}_part {outer};"
            (nested if outer else declared)[stem] = f"{kind}[{int(index) + 1}] {stem};" if index else f"{kind} {stem};"
        if nested:
            formats[f"{name}_part"] = record("F", f"{name}_part:{''.join(nested.values())}".encode())
        formats[name] = record("F", f"{name}:{''.join(declared.values())}".encode())
        subscriptions.append(record("A", struct.pack("<BH", names[:number].count(name), number) + name.encode()))
        layout = "<H" + "".join(code for _, code in types)
        for stamp, *values in zip(columns["timestamp"], *(each.tolist() for each in columns.values()), strict=True):
            rows.append((stamp, record("D", struct.pack(layout, number, *values))))
    keys = {f"int32_t {name}".encode(): value for name, value in (parameters or {}).items()}
    values = [record("P", bytes([len(key)]) + key + struct.pack("<i", value)) for key, value in keys.items()]
    body = [*formats.values(), *values, *subscriptions, *(row for _, row in sorted(rows, key=lambda row: row[0]))]
    path.write_bytes(b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(body))
    return path


def write_dataflash(path, tables):
    """Each table is a record's name and its fields, the first of which is `TimeUS`."""

    def declaration(number, name, length, codes, fields):
        return b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", number, length, *map(str.encode, (name, codes, fields)))

    declared, rows = {"FMT": declaration(128, "FMT", 89, "BBnNZ", "Type,Length,Name,Format,Columns")}, []
    for name, fields in tables:
        columns = _columns(fields)
        codes = "Q" + "".join("d" if column.dtype.kind == "f" else "i" for column in list(columns.values())[1:])
        number = 129 + [each for each, _ in tables].index(name)
        declared[name] = declaration(number, name, 3 + struct.calcsize("<" + codes), codes, ",".join(columns))
        for stamp, *values in zip(*(each.tolist() for each in columns.values()), strict=True):
            rows.append((stamp, bytes([0xA3, 0x95, number]) + struct.pack("<" + codes, int(stamp), *values)))
    path.write_bytes(b"".join([*declared.values(), *(row for _, row in sorted(rows, key=lambda row: row[0]))]))
    return path


def write_tlog(path, entries):
    """Each entry is the arrival in seconds, the sender's system and component, a message's name, and its fields.

    Fields that are not given are 0. Messages alternate between MAVLink 2 and, where they fit, MAVLink 1.
    """
    from pymavlink.dialects.v10 import ardupilotmega as old
    from pymavlink.dialects.v20 import ardupilotmega as new

    frames = []
    for index, (arrival, sender, name, fields) in enumerate(entries):
        kind = f"MAVLink_{name.lower()}_message"
        dialect = old if index % 2 and set(fields) <= set(getattr(old, kind).fieldnames) else new
        kind = getattr(dialect, kind)
        lengths = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
        message = kind(**{each: [0] * length if length else 0 for each, length in lengths.items()} | fields)
        frames.append(struct.pack(">Q", round((1.7e9 + arrival) * 1e6)) + message.pack(dialect.MAVLink(None, *sender)))
    path.write_bytes(b"".join(frames))
    return path


def read_log(path):
    """Each topic's stamps in seconds and messages, and the notes."""
    source = open_source(path)
    topics = {channel.topic: [] for channel in source.channels}
    for channel, _, message in source.messages(source.channels):
        topics[channel.topic].append((message.header.stamp.sec + message.header.stamp.nanosec / 1e9, message))
    source.close()
    return topics, "\n".join(source.notes)
