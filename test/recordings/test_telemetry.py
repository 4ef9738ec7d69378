import math

import numpy as np
import pytest

from estimation_nodes.estimators.altitude.measurements import GRAVITY, pressure_at
from estimation_nodes.messages.altitude import read_imu
from support import read_csv, runner
from support.logs import read_log, write_tlog

VEHICLE, STATION = (1, 1), (255, 190)
ARDUPILOT = (0, VEHICLE, "HEARTBEAT", {"type": 2, "autopilot": 3})
PX4 = (0, VEHICLE, "HEARTBEAT", {"type": 2, "autopilot": 12})


def barometer(arrival, boot, sender=VEHICLE, altitude=0.0):
    fields = {"time_boot_ms": round(1000 * boot), "press_abs": pressure_at(altitude) / 100}
    return arrival, sender, "SCALED_PRESSURE", fields


def read(tmp_path, *entries):
    return read_log(write_tlog(tmp_path / "a.tlog", entries))


def test_a_climb_that_arrives_in_bursts_replays_on_the_vehicles_clock(cli, tmp_path):
    entries = [(0, STATION, "HEARTBEAT", {"type": 6, "autopilot": 8}), ARDUPILOT]
    for time in np.arange(0, 20, 0.2):
        entries += [barometer(math.ceil(time), 50 + time, altitude=2 * time)]
        entries += [barometer(math.ceil(time), 9000 + time + each, STATION, 500) for each in (0, 0.1)]
    status, text = cli("replay", "altitude", write_tlog(tmp_path / "a.tlog", entries), "--out", tmp_path / "out")
    rows = read_csv(tmp_path / "out/estimates.csv")
    assert status == 0
    assert np.abs(rows["z"] - 2 * (rows["t"] - 50))[20:].max() < 0.3
    assert "SCALED_PRESSURE from system 255, component 190 is left out" in " ".join(text.split())


def test_gps_and_rangefinder_units(tmp_path):
    fix = {"time_usec": 10**7, "fix_type": 3, "lat": 471234567, "alt": 123456, "epv": 900, "v_acc": 2000}
    down = {"time_boot_ms": 10_000, "current_distance": 250, "max_distance": 4000, "orientation": 25, "id": 3}
    topics, notes = read(
        tmp_path,
        ARDUPILOT,
        barometer(0, 10),
        *[(0, VEHICLE, "GPS_RAW_INT", fix)] * 2,
        (0, VEHICLE, "RANGEFINDER", {"distance": 2.5}),
        (0, VEHICLE, "DISTANCE_SENSOR", down | {"orientation": 0, "id": 0}),
        (0, VEHICLE, "DISTANCE_SENSOR", down | {"covariance": 4}),
        (0, VEHICLE, "DISTANCE_SENSOR", down | {"time_boot_ms": 10_100, "covariance": 255, "signal_quality": 1}),
    )
    ((_, gps),), ((_, good), (_, bad)) = topics["/gps"], topics["/range"]
    assert set(topics) == {"/pressure", "/gps", "/range"}
    assert topics["/pressure"][0][1].fluid_pressure == pytest.approx(101325)
    assert (gps.latitude, gps.altitude, gps.position_covariance[8]) == pytest.approx((47.1234567, 123.456, 4))
    assert (good.range, good.max_range, good.variance, bad.variance) == pytest.approx((2.5, 40, 4e-4, 0))
    assert math.isnan(bad.range)
    assert "faces forward" in notes


@pytest.mark.parametrize(
    ("heartbeat", "name", "scale", "more"),
    [
        (ARDUPILOT, "RAW_IMU", 1000 / GRAVITY, {"time_usec": 10_200_000}),
        (PX4, "SCALED_IMU", 1000 / GRAVITY, {"time_boot_ms": 10_200}),
        (PX4, "HIGHRES_IMU", 1, {"time_usec": 10_200_000, "fields_updated": 7}),
    ],
)
def test_the_imu_takes_the_last_attitude_carried_on_by_its_rates(tmp_path, heartbeat, name, scale, more):
    force = -(GRAVITY + 2) * scale * np.array([math.sin(0.5), math.cos(0.5)])
    force = dict(zip(("yacc", "zacc"), force.tolist() if scale == 1 else map(round, force), strict=True))
    attitude = (0, VEHICLE, "ATTITUDE", {"time_boot_ms": 10_000, "roll": 0.3, "rollspeed": 1.0, "yaw": 2.0})
    ((time, imu),) = read(tmp_path, heartbeat, attitude, (0.2, VEHICLE, name, force | more))[0]["/imu"]
    assert time == pytest.approx(10.2)
    assert read_imu(imu, time, runner("altitude").context).acceleration == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(("heartbeat", "words"), [(ARDUPILOT, "no attitude"), (PX4, "only ArduPilot gives it a unit")])
def test_an_unusable_imu_is_named(tmp_path, heartbeat, words):
    topics, notes = read(tmp_path, heartbeat, barometer(0, 10), (0, VEHICLE, "RAW_IMU", {"zacc": -1000}))
    assert list(topics) == ["/pressure"]
    assert words in notes


def test_px4s_barometer_is_taken_from_its_imu_message_when_it_is_new(tmp_path):
    fields = [{"time_usec": 10**7 + n, "abs_pressure": 950.0, "fields_updated": 512 * n} for n in (0, 1)]
    topics, _ = read(tmp_path, PX4, *((0, VEHICLE, "HIGHRES_IMU", each) for each in fields))
    assert [each.fluid_pressure for _, each in topics["/pressure"]] == [95000]


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        (4999_900_000, 4999.9),
        (4999_900_000 - 2**32, 4999.9),
        (1_600_000_000_100_000, 5000.1),
        (0, 5000.3),
        (77, 5000.3),
    ],
    ids=["boot", "wrapped", "unix", "none", "another clock"],
)
def test_every_stamp_comes_onto_the_boot_clock(tmp_path, stated, expected):
    clock = (0, VEHICLE, "SYSTEM_TIME", {"time_boot_ms": 5_000_000, "time_unix_usec": 1_600_000_000_000_000})
    topics, _ = read(tmp_path, ARDUPILOT, clock, (0.3, VEHICLE, "GPS_RAW_INT", {"time_usec": stated}))
    assert topics["/gps"][0][0] == pytest.approx(expected, abs=1e-5)


def test_time_runs_on_after_a_reboot(tmp_path):
    topics, notes = read(tmp_path, ARDUPILOT, barometer(0, 100), barometer(20, 5), barometer(21, 6))
    assert [time for time, _ in topics["/pressure"]] == pytest.approx([100, 120, 121])
    assert "restarted" in notes


def test_damage_costs_only_the_messages_that_it_hits(tmp_path):
    log = write_tlog(tmp_path / "a.tlog", [ARDUPILOT, *(barometer(time, time) for time in range(1, 41))])
    data = log.read_bytes()
    log.write_bytes(data[:300] + b"\xfe\xfd\x07" * 9 + data[310:-3])
    topics, notes = read_log(log)
    assert 37 <= len(topics["/pressure"]) < 40
    assert {each.fluid_pressure for _, each in topics["/pressure"]} == {101325}
    assert "damaged in places" in notes


def test_a_bank_is_corrected_by_an_attitude_that_comes_faster_than_the_forces(cli, tmp_path):
    entries = [ARDUPILOT]
    for time in np.arange(1, 30, 0.5):
        roll, boot = np.interp(time, [10, 12, 20, 22], [0, 0.7, 0.7, 0]), {"time_boot_ms": round(1000 * time)}
        entries += [(time, VEHICLE, "ATTITUDE", boot | {"roll": roll})]
        if time % 1 == 0:
            entries += [(time, VEHICLE, "SCALED_IMU", boot | {"zacc": round(-1000 / math.cos(roll))})]
            entries += [barometer(time, time, altitude=54.0)]
        entries += [(time + 0.1, VEHICLE, "RANGEFINDER", {"distance": 54 / math.cos(roll)})]
    cli("replay", "altitude", write_tlog(tmp_path / "a.tlog", entries), "--out", tmp_path / "out")
    assert np.abs(read_csv(tmp_path / "out/estimates.csv")["height"][5:] - 54).max() < 1
