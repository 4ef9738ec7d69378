"""ArduPilot's log."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.messages.altitude import GPS, IMU, PRESSURE, RANGE
from estimation_nodes.messages.px4 import DOWNWARD
from estimation_nodes.recordings.flight_logs.sensors import fix_message, imu_message, pressure_message, range_message
from estimation_nodes.recordings.source import Channel


class ArduPilotSource:
    """Newer logs number their sensors in a field, and older ones in the record's name."""

    _KINDS = (
        ("BARO", "/pressure", PRESSURE),
        ("BAR2", "/pressure_2", PRESSURE),
        ("RFND", "/range", RANGE),
        ("IMU", "/imu", IMU),
        ("GPS", "/gps", GPS),
    )

    def __init__(self, path: Path) -> None:
        from pymavlink import DFReader

        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            self._log = DFReader.DFReader_binary(str(path), zero_time_base=True)
        self.notes: list[str] = []
        counts: dict[tuple[str, str], int] = {}
        for key, _ in self._records({name for name, _, _ in self._KINDS}):
            counts[key] = counts.get(key, 0) + 1
        self.channels = [Channel(*key, count) for key, count in counts.items()]

    def close(self) -> None:
        self._log.close()

    def messages(self, channels: Sequence[Channel]) -> Iterator[tuple[Channel, int, Any]]:
        wanted, attitude = {channel[:2]: channel for channel in channels}, None
        for key, row in self._records({"ATT", *(name for name, _, _ in self._KINDS)}):
            # In old GPS records TimeMS is the time of the week, and T the autopilot's.
            stamp = 1000 * row["TimeUS"] if "TimeUS" in row else 1_000_000 * row.get("T", row["TimeMS"])
            if key[0] == "ATT":
                attitude = _quaternion(*np.radians([row["Roll"], row["Pitch"], row["Yaw"]]) / 2)
            elif key not in wanted:
                continue
            elif key[1] == PRESSURE:
                yield wanted[key], stamp, pressure_message(stamp, row["Press"])
            elif key[1] == GPS:
                yield wanted[key], stamp, fix_message(stamp, row["Status"], (row["Lat"], row["Lng"], row["Alt"]))
            elif key[1] == RANGE:
                good = row.get("Stat", row.get("Stat1", 4)) == 4 and row.get("Orient", DOWNWARD) == DOWNWARD
                yield (
                    wanted[key],
                    stamp,
                    range_message(stamp, row.get("Dist", row.get("Dist1", 0.0)) if good else math.nan),
                )
            elif attitude:
                yield wanted[key], stamp, imu_message(stamp, attitude, (row["AccX"], row["AccY"], row["AccZ"]))

    def _records(self, names: set[str]) -> Iterator[tuple[tuple[str, str], dict[str, Any]]]:
        kinds = {name: (topic, kind) for name, topic, kind in self._KINDS}
        self._log.rewind()
        while (record := self._log.recv_match(type=names)) is not None:
            row, (topic, kind) = record.to_dict(), kinds.get(record.get_type(), ("ATT", ""))
            number = row.get("I", row.get("Instance", 0))
            yield (topic + f"_{number + 1}" * bool(number), kind), row


def _quaternion(roll: float, pitch: float, yaw: float) -> list[float]:
    """w, x, y, z from half of each angle."""
    (cr, cp, cy), (sr, sp, sy) = np.cos([roll, pitch, yaw]).tolist(), np.sin([roll, pitch, yaw]).tolist()
    return [
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    ]
