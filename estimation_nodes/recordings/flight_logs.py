"""PX4 and ArduPilot logs as ROS messages. North-east-down becomes east-north-up here, once.

The main sensors are `/pressure`, `/range`, `/imu` and `/gps`; further ones get a number.
"""

import heapq
import io
import math
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.messages.altitude import GPS, IMU, PRESSURE, RANGE
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import set_vector, stamped
from estimation_nodes.messages.px4 import DOWNWARD
from estimation_nodes.recordings.source import Channel

_ATTITUDE_AGE = 300_000_000  # ns


def _pressure(stamp: int, value: float) -> Any:
    message = stamped(bag_types(), PRESSURE, stamp, "base_link")
    message.fluid_pressure = value
    return message


def _range(stamp: int, distance: float, low: float = 0.0, high: float = 0.0, variance: float = 0.0) -> Any:
    message = stamped(bag_types(), RANGE, stamp, "base_link")
    message.range, message.min_range, message.max_range, message.variance = distance, low, high, variance
    return message


def _fix(stamp: int, kind: int, place: Sequence[float], errors: Sequence[float] = (0, 0)) -> Any:
    message = stamped(bag_types(), GPS, stamp, "base_link")
    message.status.status = 0 if kind >= 3 else -1
    message.latitude, message.longitude, message.altitude = place
    message.position_covariance[::4] = np.square([errors[0], *errors])
    return message


def _imu(stamp: int, attitude: Sequence[float], force: Sequence[float]) -> Any:
    """From forward-right-down in north-east-down; the quaternion is w, x, y, z."""
    (w, x, y, z), half = attitude, math.sqrt(0.5)
    message = stamped(bag_types(), IMU, stamp, "base_link")
    turn = message.orientation
    turn.w, turn.x, turn.y, turn.z = half * (w + z), half * (x + y), half * (x - y), half * (w - z)
    set_vector(message.linear_acceleration, (force[0], -force[1], -force[2]))
    return message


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
            return _pressure(stamp, row.get("baro_pressure_pa") or row.get("pressure", 0.0))
        if kind == RANGE:
            distance = row["current_distance"] if row.get("signal_quality", -1) else math.nan
            return _range(stamp, distance, row["min_distance"], row["max_distance"], max(row.get("variance", 0), 0))
        if kind == GPS:
            if "lat" in row:
                return _fix(
                    stamp,
                    row["fix_type"],
                    (row["lat"] / 1e7, row["lon"] / 1e7, row["alt"] / 1e3),
                    (row["eph"], row["epv"]),
                )
            return _fix(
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
        return _imu(stamp, attitude, [row[f"accelerometer_m_s2[{axis}]"] for axis in range(3)])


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
                yield wanted[key], stamp, _pressure(stamp, row["Press"])
            elif key[1] == GPS:
                yield wanted[key], stamp, _fix(stamp, row["Status"], (row["Lat"], row["Lng"], row["Alt"]))
            elif key[1] == RANGE:
                good = row.get("Stat", row.get("Stat1", 4)) == 4 and row.get("Orient", DOWNWARD) == DOWNWARD
                yield wanted[key], stamp, _range(stamp, row.get("Dist", row.get("Dist1", 0.0)) if good else math.nan)
            elif attitude:
                yield wanted[key], stamp, _imu(stamp, attitude, (row["AccX"], row["AccY"], row["AccZ"]))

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
