"""What other people's logs hold: slow telemetry, pauses, sensors at rest, and errors that no mode describes."""

import math

import numpy as np
import pytest

from estimation_nodes.api import (
    AltitudeEstimator,
    Barometric,
    GpsAltitude,
    GpsClimbRate,
    Inertial,
    Range,
    Stream,
    VisionAltitude,
)
from estimation_nodes.findings import verdict
from support import read_csv

SENSORS = {
    "imu": (lambda time, value: Inertial(time, *np.atleast_1d(value).tolist()), 0.2, 20),
    "pressure": (Barometric, 0.15, 10),
    "gps": (GpsAltitude, 0.2, 5),
    "speed": (GpsClimbRate, 0.05, 5),
    "range": (Range.from_reading, 0.02, 10),
    "vision": (VisionAltitude, 0.01, 10),
}


class Log:
    """Each signal is a number or a function of time. That gives None for no sample, or a tuple for an exact one."""

    def __init__(self, seconds, rate=None, settings=(), **signals):
        random, stream, samples = np.random.default_rng(0), Stream("altitude", **dict(settings)), []
        for order, (name, signal) in enumerate(signals.items()):
            kind, noise, usual = SENSORS[name]
            for time in (np.arange(0, seconds, 1 / (rate or usual)) + order / 100).tolist():
                if (value := signal(time) if callable(signal) else signal) is not None:
                    exact = value if name == "imu" else value[0] if isinstance(value, tuple) else None
                    samples.append(kind(time, exact if isinstance(value, tuple) else random.normal(value, noise)))
        found = [each for sample in sorted(samples, key=lambda each: each.time) for each in stream.push(sample)]
        rows = [(each.time, each.altitude, each.altitude_variance**0.5, each.height) for each in found]
        self.time, self.z, self.stddev, self.height = np.transpose(rows)
        self.last, self.findings, self.verdict = found[-1], stream.findings, verdict(stream.findings)
        self.said = {(each.sensor, each.code) for each in stream.findings if each.level != "ok"}
        self.blamed = {sensor for sensor, _ in self.said} - {""}


def since(start, time):
    return max(time - start, 0.0)


def wave(time):
    return 10 + 2 * math.sin(time / 2)


def wave_imu(time):
    return (10 - wave(time)) / 4


@pytest.mark.parametrize("position", ["pressure", "gps", "range", "vision"])
@pytest.mark.parametrize("rate", ["speed", "imu"])
def test_no_sensor_of_a_rate_carries_z_away_from_the_only_one_of_position(position, rate):
    log = Log(60, **{position: 5.0, rate: lambda time: 0.02 * since(10, time)})
    assert np.abs(log.z - 5).max() < (4 if position == "gps" else 2)  # GPS is set to wander by 3 m
    assert position not in log.blamed or position == "gps"  # its speed is named as GPS


def test_a_speed_and_an_imu_that_err_alike_do_not_outvote_the_positions():
    log = Log(80, pressure=5.0, gps=5.0, speed=lambda t: 0.05 * since(10, t), imu=lambda t: 0.05 * (t > 10))
    assert np.abs(log.z - 5).max() < 2.5
    assert log.said == {("gps", "wrong_speed")}


def test_sensors_that_step_in_turn_do_not_leave_z_outside_them_all():
    log = Log(50, imu=0.0, pressure=lambda t: 10.0 * (t > 10), gps=lambda t: 8.0 * (t > 25))
    assert np.abs(log.z[log.time < 25]).max() < 1
    assert 6.5 < log.z[-1] < 10


def test_sensors_that_are_off_to_opposite_sides_leave_z_alone():
    log = Log(50, imu=0.0, range=5.0, pressure=lambda t: 10.0 * (t > 10), gps=lambda t: -8.0 * (t > 25))
    assert np.abs(log.z).max() < 0.5
    assert log.blamed == {"pressure", "gps"}


def test_after_a_pause_nothing_is_published_until_a_position_comes():
    def flying(signal, late):
        return lambda time: signal(time) if time < 10 or time > 610 + late else None

    log = Log(620, imu=flying(wave_imu, 0), pressure=flying(wave, 1), gps=flying(wave, 1))
    assert log.time[log.time > 11][0] == pytest.approx(611, abs=0.1)
    assert np.abs(log.z - [wave(time) for time in log.time]).max() < 1
    assert (log.verdict, log.last.resets) == ("ok", 0)


def test_the_imu_alone_still_bridges_a_short_loss_of_the_barometer():
    log = Log(20, imu=wave_imu, pressure=lambda time: None if 10 < time < 14 else wave(time))
    assert np.diff(log.time).max() < 0.2
    assert np.abs(log.z - [wave(time) for time in log.time]).max() < 1


@pytest.mark.parametrize("rate", [1, 2, 3, 4])
def test_telemetry_rates_are_ordinary(rate):
    shake = np.random.default_rng(1)
    log = Log(90, rate, imu=lambda t: wave_imu(t) + shake.normal(), pressure=wave, gps=wave, range=wave)
    assert log.verdict == "ok"
    assert np.abs(log.height - [wave(time) for time in log.time])[20:].max() < 0.5


def test_a_fast_imu_that_shakes_or_stops_is_still_named():
    shake = np.random.default_rng(1)
    log = Log(25, imu=lambda t: shake.normal(0, 3) if t < 15 else None, pressure=5.0)
    assert log.said == {("imu", "vibration"), ("imu", "silent")}


def test_a_slow_attitude_is_held_through_a_bank():
    def tilt(time):
        return (0.0, math.cos(0.7)) if time % 1 < 0.05 else None

    log = Log(15, imu=tilt, pressure=54.0, range=54 / math.cos(0.7))
    assert np.abs(log.height[5:] - 54).max() < 0.3


def test_sensors_that_rest_are_not_stuck_and_the_height_stays_known():
    def height(time):
        return 0.1 + 1.5 * (1 + math.cos(math.pi * min(time / 8, 1)))

    noise = np.random.default_rng(1)
    log = Log(
        60,
        pressure=lambda t: height(t) + 0.02 * t,
        range=lambda t: (round(height(t) + noise.normal(0, 0.1) * (t < 8), 2),),
        speed=lambda t: -0.59 * math.sin(math.pi * t / 8) if t < 8 else (0.0,),
    )
    assert log.verdict == "ok"
    assert np.abs(log.height[log.time > 12] - 0.1).max() < 0.05


def test_gps_may_be_half_a_second_late():
    def path(time):
        return 8 * math.sin(0.7 * time)

    def late_speed(time):
        return 5.6 * math.cos(0.7 * (time - 0.5))

    log = Log(40, imu=lambda t: -0.49 * path(t), pressure=path, gps=lambda t: path(t - 0.5), speed=late_speed)
    assert log.verdict == "ok"
    errors = (log.z - [path(time) for time in log.time])[log.time > 10]
    assert np.ptp(errors) < 1


def test_a_rocket_does_not_overshoot_a_barometer_that_shock_waves_upset():
    def path(time):
        burn = min(since(2, time), 5)
        return 35 * burn**2 + 350 * since(7, time) - 8 * since(7, time) ** 2

    log = Log(20, 50, pressure=lambda t: path(t) + np.interp(t, [6, 6.2, 8, 9, 9.1], [0, 150, 0, 200, 0]))
    assert np.abs(log.z - [path(time) for time in log.time]).max() < 200 + 50


@pytest.mark.parametrize(("size", "blamed"), [(2, set()), (5, {"gps"}), (15, {"gps"}), (150, {"gps"})])
@pytest.mark.parametrize("seconds", [0.1, 15])
def test_gps_that_is_far_off_is_named_and_its_usual_wander_is_not(size, blamed, seconds):
    log = Log(40, imu=0.0, pressure=0.0, speed=0.0, gps=lambda t: size * min(since(10, t) / seconds, 1))
    assert log.blamed == blamed
    assert np.abs(log.z).max() < 1


BLAMES_IMU = pytest.mark.xfail(reason="with GPS gone, large smooth gusts look like an IMU's bias", strict=True)


@pytest.mark.parametrize(
    ("speed", "gust"), [(-40, 1.5), (150, 1.5), (500, 1.5), pytest.param(150, 2, marks=BLAMES_IMU)]
)
def test_gps_that_runs_off_faster_than_any_mode_does_not_outvote_a_gusty_barometer(speed, gust):
    log = Log(30, imu=0.0, pressure=lambda t: gust * math.sin(1.2 * since(9, t)), gps=lambda t: speed * since(13, t))
    assert np.abs(log.z).max() < 4
    assert log.blamed == {"gps"}


def test_gps_that_comes_back_far_off_after_a_pause_is_named():
    def flying(signal):
        return lambda time: None if 15 < time < 200 else signal(time)

    log = Log(215, imu=flying(lambda t: 0.0), pressure=flying(lambda t: 0.0), gps=flying(lambda t: 15.0 * (t > 15)))
    assert log.blamed == {"gps"}


def test_two_sensors_that_part_far_with_no_third_are_an_error_that_blames_neither():
    log = Log(90, pressure=lambda t: 0.35 * since(10, t), gps=0.0)
    assert (log.verdict, log.blamed) == ("error", set())
    assert abs(log.z[-1]) < 2 * log.stddev[-1]


@pytest.mark.parametrize(("witness", "said"), [("gps", ("", "mismatch")), ("pressure", ("imu", "bias"))])
def test_gps_alone_does_not_convict_the_imu_and_a_barometer_does(witness, said):
    assert Log(25, imu=lambda t: 2.0 * (t > 10), **{witness: 0.0}).said == {said}


def test_random_ranges_make_the_height_unknown_and_are_not_learnt_as_noise():
    junk = np.random.default_rng(1)
    log = Log(30, imu=0.0, pressure=3.0, range=lambda t: junk.uniform(0.2, 8) if 10 < t < 20 else 3.0)
    assert np.isnan(log.height[(log.time > 11) & (log.time < 20)]).all()
    assert np.abs(log.height[log.time > 22] - 3).max() < 0.1
    assert log.last.height_variance < 0.03**2
    assert log.said == {("range", "scattered")}


@pytest.mark.parametrize(
    "distance",
    [
        pytest.param(lambda time, random: 20 + random.normal(0, 0.5), id="over trees"),
        pytest.param(lambda time, random: 0.15 + random.normal(0, 0.04), id="noisy on the ground"),
        pytest.param(lambda time, random: 3 - 0.8 * (time % 4 > 2), id="over furniture"),
    ],
)
def test_rough_ground_is_no_random_range(distance):
    random = np.random.default_rng(1)
    log = Log(20, imu=0.0, pressure=0.0, range=lambda time: distance(time, random))
    assert np.isfinite(log.height[log.time > 2]).all()
    assert ("range", "scattered") not in log.said


def test_the_height_is_never_negative():
    log = Log(12, pressure=lambda t: 1 - 0.3 * t, range=lambda t: 1 - 0.3 * t if t < 2.5 else None)
    assert 0 <= np.nanmin(log.height) < 0.05


def test_a_jump_of_vision_is_noted_and_is_no_fault():
    log = Log(20, imu=wave_imu, pressure=wave, vision=lambda t: wave(t) - 4 * (t > 10))
    assert (log.verdict, log.last.resets) == ("ok", 0)
    assert ("vision", "relocalised") in {(each.sensor, each.code) for each in log.findings}


def test_vision_can_be_the_datum():
    log = Log(5, settings={"datum": "vision"}, pressure=300.0, vision=lambda t: 2.0 if t > 2 else None)
    assert np.abs(log.z - 2).max() < 0.1
    assert log.verdict == "ok"


def test_vision_is_a_csv_column_with_a_unit(cli, tmp_path):
    (tmp_path / "in.csv").write_text("t,vision_altitude (cm)\n" + "".join(f"{step / 10},150\n" for step in range(5)))
    assert cli("replay", "altitude", tmp_path / "in.csv", "--out", tmp_path / "out")[0] == 0
    assert read_csv(tmp_path / "out/estimates.csv")["z"].tolist() == [1.5] * 5


def test_numpys_scalars_give_the_same_estimates_as_floats():
    def last(number):
        random, estimator = np.random.default_rng(0), AltitudeEstimator()
        for time in np.arange(0, 3, 0.05):
            for kind in (Inertial, Barometric, GpsAltitude, GpsClimbRate, Range, VisionAltitude):
                estimator.update(kind(number(time), number(round(random.normal(0.5, 0.05), 2))))
        return estimator.estimate()

    assert last(np.float64) == last(float)
