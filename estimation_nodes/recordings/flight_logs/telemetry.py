"""A ground station's MAVLink log."""

import bisect
import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.altitude.measurements import GRAVITY
from estimation_nodes.findings import how_often
from estimation_nodes.messages.altitude import GPS, IMU, PRESSURE, RANGE
from estimation_nodes.messages.common import SYNTHETIC
from estimation_nodes.messages.px4 import DOWNWARD
from estimation_nodes.poses import turned
from estimation_nodes.recordings.flight_logs import sensors
from estimation_nodes.recordings.flight_logs.boot_clock import BootClock
from estimation_nodes.recordings.flight_logs.flight_modes import Modes, changes, heartbeat_mode
from estimation_nodes.recordings.flight_logs.mavlink_frames import read_frames
from estimation_nodes.recordings.flight_logs.sensors import AIRSPEED, ATTITUDE
from estimation_nodes.recordings.source import Channel

Readings = list[tuple[int, tuple[Any, ...]]]
"""Each one's time in µs, and the arguments of its message."""

_BAROMETERS = ("SCALED_PRESSURE", "SCALED_PRESSURE2", "SCALED_PRESSURE3")
_IMUS = ("SCALED_IMU", "SCALED_IMU2", "SCALED_IMU3")
_RECEIVERS = ("GPS_RAW_INT", "GPS2_RAW")
_ATTITUDES = ("ATTITUDE", "ATTITUDE_QUATERNION")
_CLOCKS = (*_BAROMETERS, *_IMUS, *_ATTITUDES, "SYSTEM_TIME", "GLOBAL_POSITION_INT")
_AIR = ("VFR_HUD", "SYS_STATUS", "WIND", "WIND_COV")
_NAMES = (*_CLOCKS, *_RECEIVERS, "RAW_IMU", "HIGHRES_IMU", "DISTANCE_SENSOR", "RANGEFINDER", "HEARTBEAT", *_AIR)
_PITOT = 16  # MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE
_ARDUPILOT, _NO_AUTOPILOT = 3, 8  # MAV_AUTOPILOT
_STATION, _SURFACE = 6, (10, 11)  # MAV_TYPE
_STATION_SYSTEM = 255
_HAS_CUSTOM_MODE = 1  # MAV_MODE_FLAG
_NEW_FORCE, _NEW_PRESSURE = 0b111, 1 << 9  # of HIGHRES_IMU's fields_updated
_ATTITUDE_AGE, _SAME_CYCLE = 550_000, 20_000  # µs
_MOST_HECTOPASCALS = 2000


class TelemetrySource:
    """The readings are held in memory; a radio link carries few."""

    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        senders: defaultdict[tuple[int, int], _Sender] = defaultdict(_Sender)
        for arrival, message in read_frames(path, _NAMES, self.notes) if path.stat().st_size else ():
            senders[message.get_srcSystem(), message.get_srcComponent()].add(arrival, message)
        if not senders:
            raise InputError(f"{path} holds no MAVLink heartbeat or sensor message; check the file")
        ranked = sorted(senders, key=lambda key: (senders[key].is_autopilot, senders[key].count), reverse=True)
        chosen = next((key for key in ranked if senders[key].may_be_vehicle(key[0]) and senders[key].count), None)
        for key in ranked:
            if key != chosen and senders[key].count:
                names = ", ".join(sorted({name for _, _, name in senders[key].readings}))
                cause = "it is not the vehicle" + (f", which is system {chosen[0]}" if chosen else "")
                self.notes.append(sensors.left_out(f"{names} from system {key[0]}, component {key[1]}", cause))
        self._readings = senders[chosen].channels(self.notes) if chosen else {}
        self.channels = list(self._readings)
        vehicle = senders[chosen] if chosen else _Sender()
        self.vehicle, self._own, self._own_wind = vehicle.kind, vehicle.own_estimate, vehicle.own_wind
        self._modes = vehicle.modes

    def own_estimate(self) -> Any:
        return self._own

    def own_wind(self) -> Any:
        return self._own_wind

    def flight_modes(self) -> Modes:
        return changes((time, heartbeat_mode(*mode)) for time, mode in changes(self._modes))

    def close(self) -> None:
        self._readings.clear()

    def messages(self, channels: Sequence[Channel]) -> Iterator[tuple[Channel, int, Any]]:
        return heapq.merge(*map(self._channel, channels), key=itemgetter(1))

    def _channel(self, channel: Channel) -> Iterator[tuple[Channel, int, Any]]:
        makers: dict[str, Any] = {
            PRESSURE: lambda stamp, value: sensors.pressure_message(stamp, value, channel.topic),
            RANGE: sensors.range_message,
            IMU: sensors.imu_message,
            GPS: sensors.fix_message,
            AIRSPEED: sensors.airspeed_message,
            ATTITUDE: sensors.attitude_message,
        }
        for time, values in self._readings[channel]:
            yield channel, 1000 * time, makers[channel.type](1000 * time, *values)


class _Sender:
    """What one component has sent."""

    def __init__(self) -> None:
        self.readings: defaultdict[tuple[str, int, str], Readings] = defaultdict(list)
        """By type, sensor number and MAVLink message."""
        self.own_estimate: list[tuple[float, float, float]] = []
        self.own_wind: list[tuple[float, float, float]] = []
        self.modes: list[tuple[float, tuple[int, int, int]]] = []
        """Each heartbeat's time, and its autopilot, type of vehicle and mode."""
        self._attitudes: Readings = []
        self._airspeeds: Readings = []
        self._lacks_pitot = False
        self._clock = BootClock()
        self._heartbeat: Any = None
        self._stated: dict[tuple[str, int, str], int] = {}
        self._facings: set[int] = set()

    @property
    def count(self) -> int:
        return sum(map(len, self.readings.values())) + len(self._facings)

    @property
    def kind(self) -> str:
        return sensors.vehicle_of(self._heartbeat.type) if self._heartbeat else ""

    @property
    def is_autopilot(self) -> bool:
        beat = self._heartbeat
        return beat is not None and beat.autopilot != _NO_AUTOPILOT and beat.type != _STATION

    def may_be_vehicle(self, system: int) -> bool:
        return self.is_autopilot or (self._heartbeat is None and system != _STATION_SYSTEM)

    def add(self, arrival: int, message: Any) -> None:
        name = message.get_type()
        if name == "HEARTBEAT":
            self._heartbeat = message
            if message.base_mode & _HAS_CUSTOM_MODE and (now := self._clock.place(0, arrival)) is not None:
                self.modes.append((now / 1e6, (message.autopilot, message.type, message.custom_mode)))
            return
        stated = getattr(message, "time_usec", 0) or 1000 * getattr(message, "time_boot_ms", 0)
        if name in _CLOCKS and stated:
            time: int | None = self._clock.tick(stated, arrival, getattr(message, "time_unix_usec", 0))
        else:
            time = self._clock.place(stated, arrival)
        if time is None:
            return
        if name in _ATTITUDES:
            if name == "ATTITUDE":
                attitude = sensors.quaternion(message.roll, message.pitch, message.yaw)
            else:
                attitude = [message.q1, message.q2, message.q3, message.q4]
            self._attitudes.append((time, (attitude, (message.rollspeed, message.pitchspeed, message.yawspeed))))
        elif name in _AIR:
            self._add_air_data(time, name, message)
        elif name == "GLOBAL_POSITION_INT":
            self.own_estimate.append((time / 1e6, message.relative_alt / 1e3, -message.vz / 100))
        elif name == "DISTANCE_SENSOR" and message.orientation != DOWNWARD:
            self._facings.add(message.orientation)
        else:
            for kind, number, values in _values(name, message):
                # A fix is sent again until there is a new one.
                if not stated or self._stated.get((kind, number, name)) != stated:
                    self._stated[kind, number, name] = stated
                    self.readings[kind, number, name].append((time, values))

    def channels(self, notes: list[str]) -> dict[Channel, Readings]:
        notes += sensors.facing_elsewhere(self._facings)
        if self._clock.reboots:
            notes.append(f"the autopilot restarted {how_often(self._clock.reboots)}; t runs on from its first start")
        best: dict[tuple[str, int], tuple[str, Readings]] = {}
        for (kind, number, name), readings in sorted(self.readings.items(), key=lambda item: len(item[1])):
            if cause := self._unusable(name):
                notes.append(sensors.left_out(name, cause))
            elif name != "RANGEFINDER" or not any(key[2] == "DISTANCE_SENSOR" for key in self.readings):
                # Where several messages carry one sensor, the most frequent stays.
                best[kind, number] = name, readings
        self._attitudes.sort(key=itemgetter(0))
        found: dict[Channel, Readings] = {}
        for (kind, number), (name, readings) in sorted(best.items()):
            readings = sorted(dict(readings).items(), key=itemgetter(0))
            if kind == IMU and not (readings := list(self._with_attitude(readings))):
                notes.append(sensors.left_out(f"the IMU in {name}", sensors.NO_ATTITUDE))
                continue
            if kind == IMU and any(each == RANGE for each, _ in best):
                # The attitude may come faster than the forces, and a range needs the newest tilt.
                tilts = {time: (attitude, None) for time, (attitude, _) in self._attitudes}
                readings = sorted((tilts | dict(readings)).items(), key=itemgetter(0))
            index = sum(each.type == kind for each in found)
            joins = sensors.TOPICS[kind] * ((kind, index) == (PRESSURE, 1))
            label = name + f" {number}" * (name == "DISTANCE_SENSOR")
            found[Channel(sensors.topic_of(kind, index), kind, len(readings), joins, label)] = readings
        # With no pitot, a multirotor sends its ground speed for the airspeed.
        airspeeds = [] if self.kind == "multirotor" else self._airspeeds
        attitudes = [(time, values[:1]) for time, values in self._attitudes]
        for kind, label, readings in ((AIRSPEED, "VFR_HUD", airspeeds), (ATTITUDE, "ATTITUDE", attitudes)):
            if readings := sorted(dict(readings).items(), key=itemgetter(0)):
                note = SYNTHETIC * (kind == AIRSPEED and self._lacks_pitot)
                found[Channel(sensors.TOPICS[kind], kind, len(readings), sensor=label, note=note)] = readings
        return found

    def _add_air_data(self, time: int, name: str, message: Any) -> None:
        if name == "VFR_HUD":
            self._airspeeds.append((time, (message.airspeed,)))
        elif name == "SYS_STATUS":
            self._lacks_pitot = not message.onboard_control_sensors_present & _PITOT
        elif name == "WIND_COV":
            self.own_wind.append((time / 1e6, message.wind_y, message.wind_x))
        elif math.isfinite(source := math.radians(message.direction)):
            self.own_wind.append((time / 1e6, -message.speed * math.sin(source), -message.speed * math.cos(source)))

    def _unusable(self, name: str) -> str:
        beat = self._heartbeat
        if name == "RAW_IMU" and beat and beat.autopilot != _ARDUPILOT:
            return "only ArduPilot gives it a unit"
        if name == "RANGEFINDER" and beat and beat.type in _SURFACE:
            return "on a rover or boat it is the nearest reading in any direction"
        return ""

    def _with_attitude(self, forces: Readings) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """The last attitude, carried on by its rates."""
        times = [time for time, _ in self._attitudes]
        for time, force in forces:
            index = bisect.bisect(times, time + _SAME_CYCLE) - 1
            if index >= 0 and (age := time - times[index]) <= _ATTITUDE_AGE:
                attitude, rates = self._attitudes[index][1]
                yield time, (turned(attitude, [rate * age / 1e6 for rate in rates]), force)


def _values(name: str, message: Any) -> Iterator[tuple[str, int, tuple[Any, ...]]]:
    """The type, sensor number and SI values of each reading in a message."""
    if name in _BAROMETERS:
        # With no barometer of this number, the message still carries an airspeed sensor.
        if message.press_abs:
            yield PRESSURE, _BAROMETERS.index(name), (100 * message.press_abs,)
    elif name in (*_IMUS, "RAW_IMU"):
        force = tuple(GRAVITY * each / 1000 for each in (message.xacc, message.yacc, message.zacc))
        yield IMU, message.id if name == "RAW_IMU" else _IMUS.index(name), force
    elif name == "HIGHRES_IMU":
        if message.fields_updated & _NEW_FORCE:
            yield IMU, message.id, (message.xacc, message.yacc, message.zacc)
        if message.fields_updated & _NEW_PRESSURE and (pressure := message.abs_pressure):
            # The definition says hPa, but no air has so many.
            yield PRESSURE, 0, (pressure if pressure > _MOST_HECTOPASCALS else 100 * pressure,)
    elif name in _RECEIVERS:
        # eph and epv are dilutions of precision, not lengths.
        place, errors = (message.lat / 1e7, message.lon / 1e7, message.alt / 1e3), (message.h_acc, message.v_acc)
        yield GPS, _RECEIVERS.index(name), (message.fix_type, place, [each / 1e3 for each in errors])
    elif name == "DISTANCE_SENSOR":
        distance = math.nan if message.signal_quality == 1 else message.current_distance / 100
        variance = message.covariance % 255 / 1e4  # 255 is unknown
        yield RANGE, message.id, (distance, message.min_distance / 100, message.max_distance / 100, variance)
    elif name == "RANGEFINDER":
        yield RANGE, 0, (message.distance,)
