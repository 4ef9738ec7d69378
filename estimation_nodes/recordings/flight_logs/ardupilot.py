"""ArduPilot's log."""

import io
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from estimation_nodes.estimators.altitude.measurements import pressure_at
from estimation_nodes.messages.altitude import GPS, GPS_VELOCITY, IMU, POSE, PRESSURE, RANGE
from estimation_nodes.messages.common import SYNTHETIC
from estimation_nodes.messages.px4 import DOWNWARD
from estimation_nodes.poses import turned
from estimation_nodes.recordings.flight_logs import sensors
from estimation_nodes.recordings.flight_logs.flight_modes import Modes, ardupilot_mode, changes
from estimation_nodes.recordings.flight_logs.sensors import AIRSPEED, ATTITUDE
from estimation_nodes.recordings.source import Channel
from estimation_nodes.stamps import SECOND

Row = dict[str, Any]

# The records of each type, by sensor number.
_RECORDS = {
    PRESSURE: ("BARO", "BAR2", "BAR3"),
    RANGE: ("RFND",),
    IMU: ("IMU", "IMU2", "IMU3"),
    GPS: ("GPS", "GPS2"),
    GPS_VELOCITY: ("GPS", "GPS2"),
    POSE: ("VISP",),
}
# A record is read if it has all fields of one of its layouts.
_LAYOUTS = {
    **{name: [["Press"]] for name in _RECORDS[PRESSURE]},
    "RFND": [["Dist"], ["Dist1"]],
    **{name: [["AccX", "AccY", "AccZ"]] for name in _RECORDS[IMU]},
    **{name: [["Status", "Lat", "Lng", "Alt"]] for name in _RECORDS[GPS]},
    "VISP": [["PZ"]],
    "ATT": [["Roll", "Pitch", "Yaw"]],
    "ARSP": [["Airspeed"]],
}
_FILTERS = ("XKF", "NKF", "EKF")  # the newest first; record 1 has the state, and 2 the wind
_ACCURACIES = ("GPA", "GPA2")
_NUMBERS = {name: number for names in (*_RECORDS.values(), _ACCURACIES) for number, name in enumerate(names)}
_TUNING = "CTUN"  # where a log has no BARO, this holds the barometer's height above home
_NUMBERS[_TUNING] = 0
_MODE = "MODE"
_AIRSPEEDS = ("Airspeed", "As", "Aspd")  # the field of ARSP, and a plane's in CTUN, which is an estimate with no ARSP
_LONGEST_STEP = 0.2  # s for which one gyro sample turns the attitude
_TOO_LOW, _GOOD = 2, 4  # of a rangefinder's status


class ArduPilotSource:
    """Newer logs number their sensors in a field, and older ones in the record's name."""

    def __init__(self, path: Path) -> None:
        from pymavlink import DFReader

        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            self._log = DFReader.DFReader_binary(str(path), zero_time_base=True)
        self.notes: list[str] = []
        self._facings: set[int] = set()
        self._unknown: set[str] = set()
        self._modes: list[tuple[float, Any]] = []
        self._log.mav_type = None  # pymavlink sets it where the firmware names itself, and else assumes a plane
        self._check_layouts()
        tuning = self._fields(_TUNING)
        self.vehicle = "fixed_wing" if "NavRoll" in tuning else "multirotor" if "DAlt" in tuning else ""
        counts, records, echoing = Counter[tuple[str, int]](), dict[tuple[str, int], str](), set[int]()
        spare = _RECORDS[IMU][1:]
        unread = (*spare, _TUNING) if self._count("BARO") or "NavRoll" in tuning else spare
        for kind, number, _, row in self._readings({*_NUMBERS, _MODE}.difference(unread)):
            counts[kind, number] += 1
            records[kind, number] = row["mavpackettype"]
            if kind == RANGE and row["Dist"]:
                echoing.add(number)
        if any(kind == IMU for kind, _ in counts):
            # These are much of a log, so they are counted from its index.
            for name in filter(self._count, spare):
                counts[IMU, _NUMBERS[name]], records[IMU, _NUMBERS[name]] = self._count(name), name
        elif self._count("IMU"):
            self.notes.append(sensors.left_out("the IMU", sensors.NO_ATTITUDE))
        self.notes += sensors.facing_elsewhere(self._facings)
        self._records = records
        self._sensors: dict[Channel, tuple[str, int]] = {}
        # A paired record has a place for a rangefinder that is not fitted, which reads 0 throughout.
        absent = {(kind, number) for kind, number in counts if kind == RANGE and number not in echoing}
        for key in sorted(counts, key=lambda key: (key in absent, key)):
            kind, number = key
            # Rangefinders that face elsewhere take no number.
            index = sum(each.type == RANGE for each in self._sensors) if kind == RANGE else number
            joins = sensors.TOPICS[kind] * (key == (PRESSURE, 1))
            label = records[key] + f" {number}" * (not _NUMBERS[records[key]])
            label *= kind != GPS_VELOCITY and key not in absent
            self._sensors[Channel(sensors.topic_of(kind, index), kind, counts[key], joins, label)] = key
        self._add_air_data()
        self.channels = list(self._sensors)

    def own_estimate(self) -> Any:
        return [(time, -down, -sinking) for time, down, sinking in self._own("1", "PD", "VD")]

    def own_wind(self) -> Any:
        return self._own("2", "VWE", "VWN")

    def flight_modes(self) -> Modes:
        from pymavlink.mavutil import mavlink

        usual = {"fixed_wing": mavlink.MAV_TYPE_FIXED_WING, "multirotor": mavlink.MAV_TYPE_QUADROTOR}
        mav_type = self._log.mav_type or usual.get(self.vehicle)
        return [(time, ardupilot_mode(number, mav_type, mavlink.enums)) for time, number in changes(self._modes)]

    def close(self) -> None:
        self._log.close()

    def messages(self, channels: Sequence[Channel]) -> Iterator[tuple[Channel, int, Any]]:
        wanted = {self._sensors[channel]: channel for channel in channels}
        for kind, number, stamp, row in self._readings({self._records[key] for key in wanted}):
            if channel := wanted.get((kind, number)):
                yield channel, stamp, _message(channel, stamp, row)

    def _own(self, record: str, *fields: str) -> list[tuple[float, ...]]:
        """Rows of time and these fields, from the first core of the newest filter."""
        rows, name = [], next(filter(self._count, (each + record for each in _FILTERS)), None)
        self._log.rewind()
        while name and (message := self._log.recv_match(type={name})) is not None:
            row = message.to_dict()
            if not row.get("C", 0) and set(fields) <= row.keys():
                rows.append((_stamp(row) / SECOND, *(row[each] for each in fields)))
        return rows

    def _add_air_data(self) -> None:
        """These are counted from the log's index, so a second pitot's records count too."""
        pitot = "ARSP" if self._count("ARSP") else _TUNING * any(each in self._fields(_TUNING) for each in _AIRSPEEDS)
        for kind, name in ((AIRSPEED, pitot), (ATTITUDE, "ATT")):
            if count := self._count(name):
                channel = Channel(sensors.TOPICS[kind], kind, count, sensor=name, note=SYNTHETIC * (name == _TUNING))
                self._sensors[channel], self._records[kind, 0] = (kind, 0), name

    def _fields(self, name: str) -> Sequence[str]:
        return self._log.formats[self._log.name_to_id[name]].columns if self._count(name) else ()

    def _count(self, name: str) -> int:
        """Of the records that can be read."""
        is_read = name in self._log.name_to_id and name not in self._unknown
        return self._log.counts[self._log.name_to_id[name]] if is_read else 0

    def _check_layouts(self) -> None:
        for name in filter(self._count, _LAYOUTS):
            fields = self._fields(name)
            if notes := sensors.unknown_layout(name, fields, _LAYOUTS[name]):
                self._unknown.add(name)
            elif name in _RECORDS[GPS_VELOCITY]:
                notes = sensors.unknown_layout(f"the vertical speed in {name}", fields, [["VZ"]])
            self.notes += notes

    def _readings(self, records: set[str]) -> Iterator[tuple[str, int, int, Row]]:
        """Each one's type, sensor number, stamp and fields. Attitude and accuracy come from the last such record.

        So does the time of a record that has none, which is why the IMU is read with CTUN.
        """
        clock = ["IMU"] * (_TUNING in records and not {"TimeUS", "TimeMS"} & set(self._fields(_TUNING)))
        names = (records | {"ATT", "GPS", *_ACCURACIES, *clock}) - self._unknown
        attitude, accuracies, carried = None, dict[int, Row](), dict[int, tuple[int, list[float]]]()
        stamp = 0
        self._log.rewind()
        while (record := self._log.recv_match(type=names)) is not None:
            name, row = record.get_type(), record.to_dict()
            if name == _MODE:
                if isinstance(mode := row.get("ModeNum", row.get("Mode")), int):
                    self._modes.append(((_stamp(row) or stamp) / SECOND, mode))
                continue
            number = row.get("I", row.get("Instance", 0)) + _NUMBERS.get(name, 0)
            stamp = _stamp(row) or stamp
            if name == "ATT":
                attitude = stamp, sensors.quaternion(*(math.radians(row[each]) for each in ("Roll", "Pitch", "Yaw")))
                carried.clear()
                if name in records:
                    yield ATTITUDE, 0, stamp, {"attitude": attitude[1]}
            elif field := name in ("ARSP", _TUNING) and next((each for each in _AIRSPEEDS if each in row), ""):
                yield AIRSPEED, number, stamp, {"Airspeed": row[field]}
            elif name in _ACCURACIES:
                accuracies[number] = row
            elif name in _RECORDS[GPS]:
                row = accuracies.get(number, {}) | row
                if row["Status"] >= sensors.FIX_3D and "VZ" in row and row.get("VV", 1):
                    yield GPS_VELOCITY, number, stamp, row
                yield GPS, number, stamp, row
            elif name == "RFND":
                # Older logs have two rangefinders in one record.
                for extra, suffix in enumerate(("1", "2") if "Dist1" in row else ("",)):
                    distance, facing = row.get(f"Dist{suffix}"), row.get(f"Orient{suffix}", DOWNWARD)
                    if distance is not None and facing == DOWNWARD:
                        fields = {"Dist": distance, "Stat": row.get(f"Stat{suffix}", _GOOD)}
                        yield RANGE, number + extra, stamp, row | fields
                    elif distance:
                        self._facings.add(facing)
            elif name in _RECORDS[PRESSURE]:
                yield PRESSURE, number, stamp, row
            elif name == _TUNING:
                if (height := row.get("BarAlt", row.get("BAlt"))) is not None:
                    yield PRESSURE, number, stamp, row | {"Press": pressure_at(height)}
            elif name in _RECORDS[POSE]:
                if not row.get("Ign"):
                    yield POSE, number, stamp, row
            elif attitude:
                then, quaternion = carried.get(number, attitude)
                step = min(max(stamp - then, 0) / SECOND, _LONGEST_STEP)
                quaternion = turned(quaternion, [row.get(f"Gyr{axis}", 0.0) * step for axis in "XYZ"])
                carried[number] = stamp, quaternion
                yield IMU, number, stamp, row | {"attitude": quaternion}


def _stamp(row: Row) -> int:
    """0 for the oldest records, which have no time. In old GPS records TimeMS is of the week, and T the autopilot's."""
    return 1000 * row["TimeUS"] if "TimeUS" in row else 1_000_000 * row.get("T" if "T" in row else "TimeMS", 0)


def _message(channel: Channel, stamp: int, row: Row) -> Any:
    if channel.type == PRESSURE:
        return sensors.pressure_message(stamp, row["Press"], channel.topic)
    if channel.type == AIRSPEED:
        return sensors.airspeed_message(stamp, row["Airspeed"])
    if channel.type == ATTITUDE:
        return sensors.attitude_message(stamp, row["attitude"])
    if channel.type == GPS:
        errors = row.get("HAcc", 0.0), row.get("VAcc", 0.0)
        return sensors.fix_message(stamp, row["Status"], (row["Lat"], row["Lng"], row["Alt"]), errors)
    if channel.type == GPS_VELOCITY:
        speed, course = row.get("Spd", 0.0), math.radians(row.get("GCrs", 0.0))
        velocity = speed * math.cos(course), speed * math.sin(course), row["VZ"]
        return sensors.velocity_message(stamp, velocity, row.get("SAcc", 0.0))
    if channel.type == POSE:
        # CTimeMS is when the pose was taken, on the autopilot's clock.
        error = row.get("PErrZ") or row.get("PErr", 0.0)
        level = row.get("PX", 0.0), row.get("PY", 0.0)
        return sensors.vision_message(1_000_000 * row.get("CTimeMS", 0) or stamp, row["PZ"], error * error, *level)
    if channel.type == RANGE:
        return sensors.range_message(stamp, {_GOOD: row["Dist"], _TOO_LOW: -math.inf}.get(row["Stat"], math.nan))
    return sensors.imu_message(stamp, row["attitude"], (row["AccX"], row["AccY"], row["AccZ"]))
