"""A drone that wanders up and down and passes over a table, seen by a barometer, a rangefinder, an IMU and GPS."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.altitude import Barometric, GpsAltitude, GpsClimbRate, Inertial, Range
from estimation_nodes.settings import setting
from estimation_nodes.simulation.altitude_faults import Fault, FaultSettings
from estimation_nodes.simulation.scene import TRUTH, Event

_TICKS = 1000  # a second; every sensor samples on one of them
_RATE = {"limits": (0, 250)}
_SIZE = {"limits": (0, 100)}
_GPS_WANDER_TIME = 60.0
_GROUND_TIME = 100.0
_LONGEST_RANGE = 40.0
_SWEEP = 2 * math.pi / 40  # rad/s


@dataclass(frozen=True, kw_only=True)
class FlightSettings(FaultSettings):
    flight_height: float = setting(4.0, "Height about which the drone wanders.", "m", limits=(0, 1e4))
    ground_altitude: float = setting(0.0, "Altitude of the ground.", "m", limits=(-400, 5000))
    manoeuvre_stddev: float = setting(2.0, "Size of the vertical accelerations in a manoeuvre.", "m/s²", **_SIZE)
    ground_walk: float = setting(0.025, "Random walk of the ground below, which stays near 0.", "m/√s", **_SIZE)
    table_height: float = setting(0.8, "A table is below from 8 s to 13 s of every 20 s.", "m", **_SIZE)
    barometer_rate: float = setting(25.0, "0 leaves the sensor out, as for the other rates.", "Hz", **_RATE)
    range_rate: float = setting(20.0, "Rangefinder rate.", "Hz", **_RATE)
    imu_rate: float = setting(100.0, "IMU rate.", "Hz", **_RATE)
    gps_rate: float = setting(5.0, "GPS rate.", "Hz", **_RATE)
    barometer_stddev: float = setting(0.2, "White noise. No sensor but GPS states its noise.", "m", **_SIZE)
    barometer_drift: float = setting(0.05, "Random walk of the barometer's error.", "m/√s", **_SIZE)
    range_stddev: float = setting(0.03, "White noise.", "m", **_SIZE)
    imu_stddev: float = setting(0.4, "White noise, on top of a constant bias.", "m/s²", **_SIZE)
    gps_stddev: float = setting(2.0, "Error that wanders over a minute.", "m", **_SIZE)
    impulse_probability: float = setting(
        0.03, "Share of barometer and range samples that are impulses; they come in bursts.", limits=(0, 0.5)
    )
    gps_velocity_rate: float = setting(0.0, "Rate of GPS vertical speed.", "Hz", **_RATE)
    gps_velocity_stddev: float = setting(0.1, "White noise.", "m/s", **_SIZE)
    sweep_height: float = setting(0.0, "The drone also climbs this far and comes back, every 40 s.", "m", **_SIZE)


class FlightTruth(NamedTuple):
    time: float
    altitude: float
    climb_rate: float
    height: float
    barometer_drift: float


def flight(settings: FlightSettings) -> Iterator[Event]:
    """The endless run. Truth comes with every measurement, and before it."""
    random = np.random.default_rng(settings.seed)
    rates = {
        "pressure": settings.barometer_rate,
        "imu": settings.imu_rate,
        "range": settings.range_rate,
        "gps": settings.gps_rate,
        "gps_velocity": settings.gps_velocity_rate,
    }
    # Each sensor has its own phase, as on a real vehicle.
    due = {name: float(phase) for phase, (name, rate) in enumerate(rates.items()) if rate}
    bursts = dict.fromkeys(rates, False)
    imu_bias, wander, drift = 0.2 * random.normal(), settings.gps_stddev * random.normal(), 0.0

    ground, last, spoil = 0.0, 0.0, Fault(settings).spoil

    def impulse(name: str) -> bool:
        share = settings.impulse_probability
        bursts[name] = random.random() < (0.4 + 0.6 * share if bursts[name] else 0.6 * share) and share > 0
        return bursts[name]

    for tick, (height, climb_rate, acceleration) in enumerate(_path(settings, random)):
        names = [name for name, when in due.items() if when <= tick]
        if not names:
            if not due:
                return
            continue
        time, sweep = tick / _TICKS, settings.sweep_height / 2
        height += sweep * (1 - math.cos(_SWEEP * time))
        climb_rate += sweep * _SWEEP * math.sin(_SWEEP * time)
        acceleration += sweep * _SWEEP**2 * math.cos(_SWEEP * time)
        altitude = settings.ground_altitude + height
        ground += (
            settings.ground_walk * math.sqrt(time - last) * random.normal() - ground * (time - last) / _GROUND_TIME
        )
        last = time
        height -= ground + settings.table_height * (8 <= time % 20 < 13)
        cosine = math.cos(0.2 * math.sin(0.7 * time)) if settings.imu_rate else 1.0
        yield Event(time, TRUTH, FlightTruth(time, altitude, climb_rate, height, drift))
        for name in names:
            due[name] += _TICKS / rates[name]
            noise = random.normal()
            if name == "pressure":
                stddev = 3.0 if impulse(name) else settings.barometer_stddev
                yield Event(time, name, Barometric(time, spoil(name, time, altitude + drift, stddev, noise)))
                drift += settings.barometer_drift * random.normal() / math.sqrt(rates[name])
            elif name == "range":
                reading = spoil(name, time, height / cosine, settings.range_stddev, noise)
                reading = random.uniform(0, _LONGEST_RANGE) if impulse(name) else reading
                yield Event(time, name, Range.from_reading(time, reading, high=_LONGEST_RANGE))
            elif name == "imu":
                reading = spoil(name, time, acceleration + imu_bias, settings.imu_stddev, noise)
                yield Event(time, name, Inertial(time, reading, cosine))
            elif name == "gps_velocity":
                reading = spoil(name, time, climb_rate, settings.gps_velocity_stddev, noise)
                yield Event(time, name, GpsClimbRate(time, reading, settings.gps_velocity_stddev**2))
            else:
                reading = spoil(name, time, altitude + wander, 0.1 * settings.gps_stddev, noise)
                yield Event(time, name, GpsAltitude(time, reading, settings.gps_stddev**2))
                kept = math.exp(-1 / (rates[name] * _GPS_WANDER_TIME))
                wander = kept * wander + settings.gps_stddev * math.sqrt(1 - kept**2) * random.normal()


def _path(settings: FlightSettings, random: "np.random.Generator") -> Iterator[tuple[float, float, float]]:
    """Height, climb rate and acceleration at each tick: gusts and stick inputs against a height controller."""
    height, climb_rate, push, step = settings.flight_height, 0.0, 0.0, 1 / _TICKS
    while True:
        size = settings.manoeuvre_stddev * (1.0 if random.random() < 0.35 else 0.15)
        for kick in (size * math.sqrt(2 * step) * random.normal(size=int(random.uniform(2, 6) * _TICKS))).tolist():
            acceleration = push - 1.5 * (height - settings.flight_height) - 1.5 * climb_rate
            yield height, climb_rate, acceleration
            height, climb_rate = height + climb_rate * step, climb_rate + acceleration * step
            push += kick - push * step
