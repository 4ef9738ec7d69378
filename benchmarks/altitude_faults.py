"""Each kind of altitude fault, and each kind of abrupt but healthy flight, with sizes, rates and noise drawn anew."""

import argparse
import math
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np

from estimation_nodes.api import Barometric, GpsAltitude, GpsClimbRate, Inertial, Range, Stream, VisionAltitude

TIME = np.arange(0, 40, 0.002)


def ramp(start, length):
    """From 0 to 1, with no jump in its slope."""
    return (1 - np.cos(np.pi * np.clip((TIME - start) / length, 0, 1))) / 2


def between(start, end):
    return (start <= TIME) & (end > TIME)


class Flight:
    """A wavering hover. A story changes the path, the ground, or what a sensor reads, and says what must hold."""

    def __init__(self, seed, sensors):
        self.random, self.sensors = np.random.default_rng(seed), sensors.split()
        self.start, self.sign = self.draw(10, 16), self.random.choice([-1, 1])
        self.since = np.maximum(TIME - self.start, 0)
        self.z = self.draw(3, 6) + self.draw(0.1, 0.4) * np.sin(self.draw(0.4, 0.9) * TIME)
        self.ground = np.zeros_like(TIME)
        self.errors, self.readings, self.shaking = {}, {}, {}
        self.z_limit, self.height_limit, self.blamed, self.known = 1.0, 0.5, set(), 0.9

    def draw(self, low, high):
        return self.random.uniform(low, high)

    def climb(self):
        self.z = self.z + self.draw(8, 25) * ramp(self.start, self.draw(8, 16))

    def spoil(self, sensor, error=None, reading=None):
        self.blamed = {"pressure_2" if sensor == "second" else sensor}
        self.errors |= {} if error is None else {sensor: error}
        self.readings |= {} if reading is None else {sensor: reading}

    def freeze(self, sensor):
        self.climb()
        self.spoil(sensor, reading=np.where(self.since > 0, np.interp(self.start, TIME, self.z), self.z))

    def measurements(self):
        speed = np.gradient(self.z, TIME)
        late = np.interp(TIME - self.draw(0, 0.2), TIME, np.arange(len(TIME))).astype(int)
        drift = np.cumsum(self.random.normal(size=len(TIME))) * self.draw(0, 0.03) * math.sqrt(TIME[1])
        sensors = {
            "gps": (lambda t, x: GpsAltitude(t, x + 130), self.z[late], self.draw(0.1, 0.3), 5),
            "gps_velocity": (GpsClimbRate, speed[late], self.draw(0.05, 0.15), 5),
            "imu": (Inertial, np.gradient(speed, TIME) + self.draw(-0.15, 0.15), self.draw(0.2, 0.4), 50),
            "pressure": (lambda t, x: Barometric(t, x + 100), self.z + drift, self.draw(0.1, 0.22), 10),
            "second": (lambda t, x: Barometric(t, x + 96, sensor="second"), self.z + drift, self.draw(0.1, 0.22), 10),
            "range": (lambda t, x: Range.from_reading(t, x, high=40), self.z - self.ground, self.draw(0.01, 0.03), 10),
            "vision": (VisionAltitude, self.z, 0.01, 15),
        }
        found = []
        for name, (make, true, noise, rate) in sensors.items():
            noise = noise * self.shaking.get(name, 1) * self.random.normal(size=len(TIME))
            read = self.readings.get(name, true) + self.errors.get(name, 0)
            every = round(1 / TIME[1] / rate / self.random.choice([1, 1, 2]))
            pairs = zip(TIME[::every].tolist(), np.where(read == 0, 0, read + noise)[::every].tolist(), strict=True)
            found += [make(*pair) for pair in pairs if name in self.sensors]
        return sorted(found, key=lambda each: each.time)


def healthy(flight):
    flight.climb()


def full_throttle(flight):
    push = flight.draw(15, 45) * (ramp(flight.start, 0.05) - ramp(flight.start + 1.2, 0.05))
    speed = np.cumsum(push) * TIME[1]
    flight.z = flight.z + np.cumsum(np.maximum(speed - 9.8 * np.maximum(flight.since - 1.2, 0), 0)) * TIME[1]


def touchdown(flight):
    flight.z = np.cumsum((1 - ramp(flight.start, flight.draw(0.05, 0.15)))[::-1])[::-1] * TIME[1] * flight.draw(1, 2.5)
    flight.z += 0.2


def table(flight):
    flight.ground = flight.draw(0.4, 1.5) * between(flight.start, flight.start + 10)
    flight.z_limit, flight.height_limit = 0.4, 0.2


def hillside(flight):
    flight.ground = flight.draw(8, 20) * ramp(flight.start, flight.draw(16, 24))
    flight.z = flight.z + flight.ground + flight.draw(0.25, 0.6) * np.sin(flight.draw(1, 1.5) * TIME)


def rising_ground(flight):
    flight.ground = flight.draw(5, 12) * flight.sign * ramp(flight.start, flight.draw(10, 20))
    flight.z += 12


def ground_effect(flight):
    lift_off = flight.start + flight.draw(3, 5)
    flight.z = 0.2 + flight.draw(2, 4) * ramp(lift_off, flight.draw(3, 4))
    flight.errors["pressure"] = -flight.draw(2, 5) * ramp(flight.start, flight.draw(0.7, 1.5))
    flight.errors["pressure"] *= np.clip(1.2 - flight.z, 0, 1)
    flight.z_limit = 0.4 if "range" in flight.sensors else 1.5


def suction(flight):
    flight.errors["pressure"] = flight.draw(2, 4) * (ramp(flight.start, 2) - ramp(flight.start + 10, 2))


def on_the_ground(flight):
    flight.z = 0.1 + 2 * ramp(25, 3)
    ghosts = np.where(flight.random.random(len(TIME)) < flight.draw(0.02, 0.12), flight.draw(1.2, 4), 0)
    flight.readings["range"], flight.known = np.where(flight.z < 0.25, ghosts, flight.z), 0.25


def _steps(sensor, low, high):
    return lambda flight: flight.spoil(sensor, flight.sign * flight.draw(low, high) * (flight.since > 0))


def _runs(sensor, low, high, limit=1.0):
    def story(flight):
        rate, flight.z_limit = flight.sign * flight.draw(low, high), limit
        flight.spoil(sensor, rate * flight.since)
        flight.errors["gps_velocity"] = rate * (flight.since > 0) * (sensor == "gps")

    return story


def _shakes(sensor):
    def story(flight):
        flight.shaking[sensor] = 1 + flight.draw(12, 25) * between(flight.start, flight.start + 15)
        flight.spoil(sensor)
        flight.known = 0.5

    return story


def _freezes(sensor):
    def story(flight):
        flight.freeze(sensor)
        flight.z_limit, flight.height_limit, flight.known = 2.0, 3.0, 0.25

    return story


def gps_settles(flight):
    flight.spoil("gps", flight.sign * flight.draw(15, 40) * np.exp(-TIME / flight.draw(10, 25)))
    flight.z_limit = 1.5


def clipping(flight):
    during = between(flight.start, flight.start + 15)
    flight.shaking["imu"] = 1 + flight.draw(4, 8) * during
    flight.spoil("imu", -flight.draw(2, 5) * during)


def imu_frozen(flight):
    flight.z = flight.z + flight.draw(1, 2) * np.sin(flight.draw(1, 1.5) * flight.since) * ramp(flight.start, 2)
    flight.spoil("imu", reading=np.where(flight.since > 0, 1e-9, np.gradient(np.gradient(flight.z, TIME), TIME)))


def covered_lens(flight):
    flight.z = 0.4 + flight.draw(8, 15) * ramp(flight.start, flight.draw(10, 20))
    flight.spoil("range", reading=np.full_like(TIME, flight.draw(0.1, 0.5)))
    flight.z_limit, flight.height_limit, flight.known = 2.0, 3.0, 0.25


def fog(flight):
    flight.z = flight.z + flight.draw(8, 30) * ramp(2, 8)
    echoes = flight.draw(0.4, 0.9) + flight.draw(0, 0.1) * flight.random.normal(size=len(TIME))
    flight.spoil("range", reading=np.where(between(flight.start, flight.start + 10), echoes, flight.z))
    flight.height_limit, flight.known = 3.0, 0.6


def slung_load(flight):
    rope = flight.draw(1.5, 4)
    flight.z = 0.3 + flight.draw(10, 20) * ramp(flight.start - 5, flight.draw(10, 16))
    flight.spoil(
        "range", reading=np.minimum(flight.z, rope + flight.draw(0, 0.1) * np.sin(math.sqrt(9.8 / rope) * TIME))
    )
    flight.z_limit, flight.height_limit, flight.known = 2.0, 3.0, 0.1


def slow_parting(flight):
    """Only the variance can be right."""
    flight.errors[flight.random.choice(["gps", "pressure"])] = flight.sign * flight.draw(0.2, 0.4) * flight.since
    flight.z_limit, flight.blamed = math.inf, None


def biased_speed(flight):
    flight.errors["gps_velocity"] = flight.sign * flight.draw(0.15, 0.5) * ramp(flight.start, flight.draw(0.1, 10))
    flight.z_limit = 1.5


def warming(flight):
    flight.spoil("pressure", -flight.draw(25, 40) * (1 - np.exp(-TIME / flight.draw(60, 100))))
    flight.z_limit = 2.5


def missed_touchdown(flight):
    touchdown(flight)
    flight.readings["imu"] = np.full_like(TIME, 1e-9)


def random_past_reach(flight):
    flight.z = 0.3 + flight.draw(4, 10) * (ramp(flight.start - 5, 8) - ramp(28, 8))
    reach = flight.draw(1.2, 4)
    junk = flight.random.uniform(0.05, flight.draw(2, 8), len(TIME))
    flight.spoil("range", reading=np.where(flight.z < reach, flight.z, junk))
    flight.height_limit, flight.known = 1.0, 0.2


def weak_lidar(flight):
    flight.z = 0.3 + flight.draw(25, 38) * (1 - ramp(0, 40))
    chances = flight.random.random(100)[(TIME / flight.draw(0.41, 0.8)).astype(int)]
    false = chances < (flight.z - 10) / 30
    flight.spoil("range", reading=np.where(false, flight.random.uniform(0.5, 1.8, len(TIME)), flight.z))
    flight.height_limit, flight.known = 3.0, 0.35


def relocalises(flight):
    flight.climb()
    flight.errors["vision"], flight.z_limit = flight.sign * flight.draw(0.5, 10) * (flight.since > 0), 0.6


def indoors(flight):
    ground_effect(flight)
    flight.z_limit = 0.15


ALL, NO_RANGE, NO_GPS = "pressure imu gps range", "pressure imu gps", "pressure imu range"
WITH_SPEED = f"{NO_RANGE} gps_velocity"
STORIES = {
    "healthy": (healthy, [ALL, NO_RANGE, NO_GPS, "pressure range", "pressure gps", f"{ALL} gps_velocity second"]),
    "full throttle": (full_throttle, ["pressure imu", NO_RANGE]),
    "touchdown": (touchdown, ["pressure imu", ALL]),
    "table": (table, [NO_GPS, ALL]),
    "hillside": (hillside, [NO_GPS, ALL]),
    "rising ground": (rising_ground, [NO_GPS, "pressure range"]),
    "ground effect": (ground_effect, ["pressure imu", NO_GPS, NO_RANGE]),
    "suction": (suction, [ALL, NO_RANGE]),
    "on the ground": (on_the_ground, ["pressure range", NO_GPS]),
    "barometer steps": (_steps("pressure", 3, 30), [NO_RANGE, NO_GPS, "pressure imu", "pressure second"]),
    "barometer runs away": (_runs("pressure", 0.7, 3, 1.5), [NO_RANGE, NO_GPS, ALL, "pressure imu second"]),
    "barometer freezes": (_freezes("pressure"), [NO_RANGE, NO_GPS, ALL]),
    "barometer shakes": (_shakes("pressure"), [NO_GPS]),
    "GPS steps": (_steps("gps", 5, 40), [NO_RANGE, "pressure gps"]),
    "GPS runs away": (_runs("gps", 5, 60, 2), [NO_RANGE, "pressure gps", WITH_SPEED]),
    "GPS runs away slowly": (_runs("gps", 0.7, 3, 1.5), [NO_RANGE, WITH_SPEED]),
    "GPS settles": (gps_settles, [NO_RANGE]),
    "GPS freezes": (_freezes("gps"), [NO_RANGE, ALL]),
    "IMU steps": (_steps("imu", 1, 5), [NO_RANGE, NO_GPS, "pressure imu"]),
    "IMU clips": (clipping, [NO_RANGE, NO_GPS, "pressure imu"]),
    "IMU freezes": (imu_frozen, [NO_RANGE, NO_GPS]),
    "IMU shakes": (_shakes("imu"), [NO_RANGE]),
    "range freezes": (_freezes("range"), [NO_GPS, ALL]),
    "covered lens": (covered_lens, [NO_GPS, ALL, "pressure range"]),
    "fog": (fog, [ALL, NO_GPS]),
    "slung load": (slung_load, [ALL, NO_GPS]),
    "slow parting": (slow_parting, [NO_RANGE, "pressure gps"]),
    "GPS speed is biased": (biased_speed, [WITH_SPEED, f"{ALL} gps_velocity", "pressure gps gps_velocity"]),
    "barometer warms up": (warming, [WITH_SPEED]),
    "second barometer runs away": (_runs("second", 0.7, 3), ["pressure imu second", f"{NO_RANGE} second"]),
    "missed touchdown": (missed_touchdown, [WITH_SPEED, ALL]),
    "random past reach": (random_past_reach, [NO_GPS, "pressure range"]),
    "weak lidar": (weak_lidar, [ALL, NO_GPS]),
    "indoors": (indoors, ["pressure imu vision", "pressure vision"]),
    "vision relocalises": (relocalises, ["pressure imu vision", "pressure imu range vision"]),
    "vision runs away": (_runs("vision", 0.7, 3, 1.5), ["pressure imu vision", f"{NO_RANGE} vision"]),
}
CASES = [(name, sensors) for name, (_, sets) in STORIES.items() for sensors in sets]


class Outcome(NamedTuple):
    z_max: float
    faults: list[str]


def outcome(name, sensors, seed):
    flight, stream = Flight(seed, sensors), Stream("altitude")
    STORIES[name][0](flight)
    rows = [each for measurement in flight.measurements() for each in stream.push(measurement)] + stream.flush()
    time, z, variance, height = np.array([(e.time, e.altitude, e.altitude_variance, e.height) for e in rows]).T
    errors = z - np.interp(time, TIME, flight.z)
    errors = np.abs(errors - np.median(errors[(time > 1) & (time < 3)]))[time > 1]
    blamed = {finding.sensor for finding in stream.findings if finding.level != "ok"} - {""}
    checks = {
        "z": errors.max() <= flight.z_limit,
        "variance": np.mean(errors <= 1.96 * np.sqrt(variance[time > 1])) >= 0.9,
        "blame": flight.blamed in (None, blamed),
    }
    if "range" in sensors:
        wrong = np.abs(height - np.interp(time, TIME, flight.z - flight.ground)) > flight.height_limit
        checks |= {"height": wrong.mean() <= 0.03, "known": np.isfinite(height).mean() >= flight.known}
    return Outcome(errors.max(), [check for check, holds in checks.items() if not holds])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the stories whose name holds one of these")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    options, held, count = parser.parse_args(), 0, 0
    seeds = range(options.first_seed, options.first_seed + options.runs)
    with Pool() as pool:
        for name, sensors in CASES:
            if not options.words or any(word in name for word in options.words):
                runs = pool.starmap(outcome, [(name, sensors, seed) for seed in seeds])
                short = [f"{seed}:{'+'.join(run.faults)}" for seed, run in zip(seeds, runs, strict=True) if run.faults]
                median, worst = np.percentile([run.z_max for run in runs], [50, 100])
                held, count = held + len(runs) - len(short), count + len(runs)
                print(f"{name}, {sensors}: z off by {median:.2f} m, at worst {worst:.2f} m;", *short or ["all hold"])
    print(f"{held} of {count} hold")


if __name__ == "__main__":
    main()
