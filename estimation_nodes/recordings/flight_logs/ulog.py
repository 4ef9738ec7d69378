"""PX4's log."""

import heapq
import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stdout
from itertools import repeat
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.estimators.altitude.measurements import pressure_at
from estimation_nodes.messages.altitude import GPS, GPS_VELOCITY, IMU, POSE, PRESSURE, RANGE
from estimation_nodes.messages.common import SYNTHETIC
from estimation_nodes.messages.px4 import DOWNWARD, PITOTS
from estimation_nodes.poses import turned
from estimation_nodes.recordings.flight_logs import sensors
from estimation_nodes.recordings.flight_logs import ulog_layouts as layouts
from estimation_nodes.recordings.flight_logs.flight_modes import Modes, changes, px4_mode
from estimation_nodes.recordings.flight_logs.sensors import AIRSPEED, ATTITUDE
from estimation_nodes.recordings.flight_logs.ulog_layouts import FORCE, QUATERNION, Table
from estimation_nodes.recordings.source import Channel

_ATTITUDE_AGE = 300_000  # µs
_CHUNK = 4096  # rows that are turned into Python's numbers at once
_NO_SAMPLE = 2**31 - 1  # as a relative timestamp
_OWN, _OWN_WINDS = "vehicle_local_position", ("wind", "wind_estimate")
_STATUS = "vehicle_status"
_WIND = ("windspeed_east", "windspeed_north")


class _Wanted:
    """The topics to load. It is no list, as the pyulog that works with NumPy 1.21 cannot give the names first."""

    def __contains__(self, name: str) -> bool:
        return name in (*layouts.LAYOUTS, "sensor_accel", _STATUS, _OWN, *_OWN_WINDS) or bool(layouts.likely_kind(name))


class UlogSource:
    """pyulog holds the chosen topics in memory."""

    def __init__(self, path: Path) -> None:
        from pyulog import ULog

        with redirect_stdout(io.StringIO()):
            log = ULog(str(path), _Wanted())
        self.notes = [f"{path} is damaged in places; the rest was read"] * bool(log.file_corruption)

        def logged(*names: str) -> dict[str, Table]:
            found = (each for name in names for each in log.data_list if each.name == name)
            return {f"{each.name} {each.multi_id}": layouts.with_usual_names(each.name, each.data) for each in found}

        def tables(*names: str) -> dict[str, Table]:
            return {
                label: table
                for name in names
                for label, table in logged(name).items()
                if self._knows(label, table, layouts.LAYOUTS[name])
            }

        self._tables: dict[Channel, Table] = {}
        combined, finders = tables("sensor_combined"), tables("distance_sensor")
        voted = tables("vehicle_air_data") or _each(_early_barometer, logged("sensor_combined"))
        barometers = tables("sensor_baro")
        self._add(PRESSURE, voted | barometers, _repeated(voted, barometers))
        self._add(RANGE, _each(lambda each: _rows(each, each.get("orientation", DOWNWARD) == DOWNWARD), finders))
        facings = {way for each in finders.values() for way in np.unique(each.get("orientation", DOWNWARD)).tolist()}
        self.notes += sensors.facing_elsewhere(facings - {DOWNWARD})
        attitudes = tables("vehicle_attitude")
        self._add_imu(combined, list(attitudes.values()), len(logged("sensor_accel")))
        voted, receivers = tables(*layouts.CHOSEN_RECEIVERS), tables(*layouts.RAW_RECEIVERS)
        self._add(GPS, voted | receivers, _repeated(voted, receivers))
        speeds = {
            name: table
            for name, table in (voted | receivers).items()
            if self._knows(f"the vertical speed in {name}", table, [["vel_d_m_s"]])
        }
        self._add(GPS_VELOCITY, _each(_with_speed, speeds))
        self._add(POSE, _each(_with_position, tables(*layouts.POSES)))
        self._add_air_data(_each(_with_airspeed, tables(*layouts.AIRSPEEDS)), attitudes)
        self.channels = list(self._tables)
        self.vehicle = sensors.vehicle_of(log.initial_parameters.get("MAV_TYPE", 0))
        kinds = {each.type for each in self.channels}
        self.notes += layouts.unknown_topics({each.name for each in log.data_list}, kinds)
        self._own = next((each for each in logged(_OWN).values() if {"z", "vz"} <= each.keys()), None)
        self._wind = next((each for each in logged(*_OWN_WINDS).values() if set(_WIND) <= each.keys()), None)
        self._status = next((each for each in logged(_STATUS).values() if "nav_state" in each), None)
        release = log.msg_info_dict.get("ver_sw_release")
        self._release = (release >> 24, release >> 16 & 0xFF) if isinstance(release, int) else ()

    def own_estimate(self) -> Any:
        return np.c_[self._own["timestamp"] / 1e6, -self._own["z"], -self._own["vz"]] if self._own else []

    def own_wind(self) -> Any:
        return np.c_[self._wind["timestamp"] / 1e6, self._wind[_WIND[0]], self._wind[_WIND[1]]] if self._wind else []

    def flight_modes(self) -> Modes:
        if not self._status:
            return []
        rows = zip((self._status["timestamp"] / 1e6).tolist(), self._status["nav_state"].tolist(), strict=True)
        return [(time, px4_mode(state, self._release)) for time, state in changes(rows)]

    def close(self) -> None:
        self._tables.clear()

    def messages(self, channels: Sequence[Channel]) -> Iterator[tuple[Channel, int, Any]]:
        # Of two messages with one stamp, the estimate shows the first; speed says more than altitude.
        ordered = sorted(channels, key=lambda channel: channel.type != GPS_VELOCITY)
        return heapq.merge(*map(self._channel, ordered), key=itemgetter(1))

    def _knows(self, sensor: str, table: Table, known: Sequence[Sequence[str]]) -> bool:
        notes = sensors.unknown_layout(sensor, table, known)
        self.notes += notes
        return not notes

    def _add(self, kind: str, tables: dict[str, Table], repeated: str = "") -> None:
        """The table `repeated` is the first one's sensor again."""
        distinct = [name for name in tables if name != repeated]
        for index, (name, table) in enumerate(tables.items()):
            joins = sensors.TOPICS[kind] * (kind == PRESSURE and name in distinct[1:2])
            label = name * (name != repeated and kind != GPS_VELOCITY)
            self._tables[Channel(sensors.topic_of(kind, index), kind, len(table["timestamp"]), joins, label)] = table

    def _add_imu(self, combined: dict[str, Table], attitudes: list[Table], fitted: int) -> None:
        usable = _each(lambda each: _with_attitude(each, attitudes[0]), combined) if attitudes else {}
        self._add(IMU, usable)
        if combined and not usable:
            self.notes.append(sensors.left_out("the IMU in sensor_combined", sensors.NO_ATTITUDE))
        if fitted > len(combined):
            cause = "only the IMU that the autopilot chose, in sensor_combined, is read"
            self.notes.append(sensors.left_out(f"sensor_accel ({fitted} IMUs)", cause))

    def _add_air_data(self, airspeeds: dict[str, Table], attitudes: dict[str, Table]) -> None:
        """The first of each."""
        for kind, found in ((AIRSPEED, airspeeds), (ATTITUDE, attitudes)):
            for name, table in list(found.items())[:1]:
                sources = table.get("airspeed_source", table.get("selected_airspeed_index", PITOTS))
                note = SYNTHETIC * (not np.isin(sources, PITOTS).any())
                self._tables[Channel(sensors.TOPICS[kind], kind, len(table["timestamp"]), "", name, note)] = table

    def _channel(self, channel: Channel) -> Iterator[tuple[Channel, int, Any]]:
        table = self._tables[channel]
        for start in range(0, channel.length, _CHUNK):
            chunk = {name: column[start : start + _CHUNK] for name, column in table.items()}
            if channel.type == IMU:
                messages = sensors.imu_messages(chunk["timestamp"], _quaternion(chunk), _force(chunk))
                yield from zip(repeat(channel), [1000 * time for time in chunk["timestamp"].tolist()], messages)
                continue
            columns = {name: column.tolist() for name, column in chunk.items()}
            for values in zip(*columns.values(), strict=True):
                row = dict(zip(columns, values, strict=True))
                stamp = 1000 * (row.get("timestamp_sample") or row["timestamp"])
                yield channel, 1000 * row["timestamp"], _message(channel, stamp, row)


_force, _quaternion = itemgetter(*FORCE), itemgetter(*QUATERNION)


def _message(channel: Channel, stamp: int, row: dict[str, Any]) -> Any:
    if channel.type == PRESSURE:
        return sensors.pressure_message(stamp, row.get("baro_pressure_pa") or row.get("pressure", 0.0), channel.topic)
    if channel.type == AIRSPEED:
        return sensors.airspeed_message(stamp, row["true_airspeed_m_s"])
    if channel.type == ATTITUDE:
        return sensors.attitude_message(stamp, _quaternion(row))
    if channel.type == RANGE:
        distance = row["current_distance"] if row.get("signal_quality", -1) else math.nan
        limits = row["min_distance"], row["max_distance"]
        return sensors.range_message(stamp, distance, *limits, max(row.get("variance", 0), 0))
    if channel.type == GPS_VELOCITY:
        velocity = [row.get(f"vel_{axis}_m_s", 0.0) for axis in "ned"]
        return sensors.velocity_message(stamp, velocity, row.get("s_variance_m_s", 0.0))  # an accuracy, in m/s
    if channel.type == POSE:
        variance = row.get("position_variance[2]", row.get("pose_covariance[11]", 0.0))
        north, east, down = [row.get(axis, row.get(f"position[{index}]", 0.0)) for index, axis in enumerate("xyz")]
        return sensors.vision_message(stamp, down, variance, north, east)
    if "lat" in row:
        place = (row["lat"] / 1e7, row["lon"] / 1e7, row["alt"] / 1e3)
    else:
        place = (row["latitude_deg"], row["longitude_deg"], row["altitude_msl_m"])
    return sensors.fix_message(stamp, row["fix_type"], place, (row["eph"], row["epv"]))


def _rows(table: Table, chosen: Any) -> Table:
    chosen = np.broadcast_to(chosen, table["timestamp"].shape)
    return {name: column[chosen] for name, column in table.items()}


def _each(change: Callable[[Table], Table], tables: dict[str, Table]) -> dict[str, Table]:
    """Those that still have rows after the change."""
    return {name: changed for name, table in tables.items() if len((changed := change(table))["timestamp"])}


def _repeated(voted: dict[str, Table], raw: dict[str, Table]) -> str:
    """The autopilot's choice repeats one of the raw sensors: the one that it names first, else the first."""
    for table in voted.values():
        used = table.get("baro_device_id", table.get("device_id", [0]))[0]
        named = (name for name, each in raw.items() if used and used in each.get("device_id", ()))
        return next(named, next(iter(raw), ""))
    return ""


def _early_barometer(table: Table) -> Table:
    """Early PX4 repeats the last barometric altitude in every row of the IMU, with its age."""
    if "baro_alt_meter" not in table:
        return {"timestamp": table["timestamp"][:0]}
    times, altitude = table["timestamp"].astype(np.int64), table["baro_alt_meter"].astype(float)
    age = table.get("baro_timestamp_relative", 0)
    sampled = times + age
    marks = sampled if "baro_timestamp_relative" in table else altitude
    with np.errstate(all="ignore"):  # a damaged row is refused later, as a message
        pressure = pressure_at(altitude)  # type: ignore[arg-type]
    rows = {"timestamp": times, "timestamp_sample": sampled, "baro_pressure_pa": np.asarray(pressure)}
    return _rows(rows, np.append(True, marks[1:] != marks[:-1]) & (age != _NO_SAMPLE) & (sampled > 0))


def _with_attitude(table: Table, attitude: Table) -> Table:
    """The last attitude before each row, carried on by the gyros."""
    times, known = table["timestamp"].astype(np.int64), attitude["timestamp"].astype(np.int64)
    last = np.searchsorted(known, times, "right") - 1
    sampled = np.where(attitude.get("timestamp_sample", 0), attitude.get("timestamp_sample", 0), known)[last]
    steps = np.diff(times, prepend=times[:1]).clip(0, _ATTITUDE_AGE) / 1e6
    angles = [
        np.cumsum(np.nan_to_num(table.get(f"gyro_rad[{axis}]", 0.0)).clip(-100, 100) * steps) for axis in range(3)
    ]
    turn = [angle - np.interp(sampled, times, angle) for angle in angles]
    with np.errstate(all="ignore"):  # a damaged row is refused later, as a message
        carried = turned([attitude[name][last] for name in QUATERNION], turn)
    joined = {name: table[name] for name in ("timestamp", *FORCE)} | dict(zip(QUATERNION, carried, strict=True))
    return _rows(joined, (last >= 0) & (times - known[last] <= _ATTITUDE_AGE))


def _with_position(table: Table) -> Table:
    """A source that gives only a speed leaves the position NaN."""
    return _rows(table, np.isfinite(table["position[2]" if "position[2]" in table else "z"]))


def _with_airspeed(table: Table) -> Table:
    return _rows(table, np.isfinite(table["true_airspeed_m_s"]))


def _with_speed(table: Table) -> Table:
    return _rows(table, (table["fix_type"] >= sensors.FIX_3D) & (table.get("vel_ned_valid", 1) != 0))
