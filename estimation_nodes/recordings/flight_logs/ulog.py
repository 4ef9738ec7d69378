"""PX4's log."""

import heapq
import io
import math
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.messages.altitude import GPS, IMU, PRESSURE, RANGE
from estimation_nodes.messages.px4 import DOWNWARD
from estimation_nodes.recordings.flight_logs.sensors import fix_message, imu_message, pressure_message, range_message
from estimation_nodes.recordings.source import Channel

_ATTITUDE_AGE = 300_000_000  # ns


class UlogSource:
    """pyulog holds the chosen topics in memory."""

    def __init__(self, path: Path) -> None:
        from pyulog import ULog

        kinds = {
            "vehicle_air_data": PRESSURE,
            "sensor_baro": PRESSURE,
            "distance_sensor": RANGE,
            "sensor_combined": IMU,
        }
        kinds |= {"vehicle_gps_position": GPS, "sensor_gps": GPS}
        with redirect_stdout(io.StringIO()):
            log = ULog(str(path), [*kinds, "vehicle_attitude"])
        self.notes = [f"{path} is damaged in places; the rest was read"] * bool(log.file_corruption)
        self._attitude = next((each.data for each in log.data_list if each.name == "vehicle_attitude"), None)
        self._tables: dict[Channel, dict[str, np.ndarray]] = {}
        for name, kind in kinds.items():
            for each in log.data_list:
                upward = kind == RANGE and DOWNWARD not in each.data.get("orientation", [DOWNWARD])
                if each.name == name and not upward and (kind != IMU or self._attitude):
                    number = 1 + sum(channel.type == kind for channel in self._tables)
                    topic = {PRESSURE: "/pressure", RANGE: "/range", IMU: "/imu", GPS: "/gps"}[kind]
                    self._tables[Channel(topic + f"_{number}" * (number > 1), kind, len(each.data["timestamp"]))] = (
                        each.data
                    )
        self.channels = list(self._tables)

    def close(self) -> None:
        self._tables.clear()

    def messages(self, channels: Sequence[Channel]) -> Iterator[tuple[Channel, int, Any]]:
        return heapq.merge(*map(self._channel, channels), key=lambda each: each[1])

    def _channel(self, channel: Channel) -> Iterator[tuple[Channel, int, Any]]:
        table = self._tables[channel]
        for index in range(channel.length):
            row = {name: column[index].item() for name, column in table.items()}
            stamp = 1000 * (row.get("timestamp_sample") or row["timestamp"])
            if (message := self._message(channel.type, stamp, row)) is not None:
                yield channel, 1000 * row["timestamp"], message

    def _message(self, kind: str, stamp: int, row: dict[str, Any]) -> Any:
        if kind == PRESSURE:
            return pressure_message(stamp, row.get("baro_pressure_pa") or row.get("pressure", 0.0))
        if kind == RANGE:
            distance = row["current_distance"] if row.get("signal_quality", -1) else math.nan
            return range_message(
                stamp, distance, row["min_distance"], row["max_distance"], max(row.get("variance", 0), 0)
            )
        if kind == GPS:
            if "lat" in row:
                return fix_message(
                    stamp,
                    row["fix_type"],
                    (row["lat"] / 1e7, row["lon"] / 1e7, row["alt"] / 1e3),
                    (row["eph"], row["epv"]),
                )
            return fix_message(
                stamp,
                row["fix_type"],
                (row["latitude_deg"], row["longitude_deg"], row["altitude_msl_m"]),
                (row["eph"], row["epv"]),
            )
        assert self._attitude
        last = int(np.searchsorted(self._attitude["timestamp"], np.uint64(row["timestamp"]), "right")) - 1
        if last < 0 or stamp - 1000 * int(self._attitude["timestamp"][last]) > _ATTITUDE_AGE:
            return None
        attitude = [self._attitude[f"q[{axis}]"][last].item() for axis in range(4)]
        return imu_message(stamp, attitude, [row[f"accelerometer_m_s2[{axis}]"] for axis in range(3)])
