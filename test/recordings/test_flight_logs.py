"""Logs of a climb at 2 m/s, in the layouts that the autopilots write."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from estimation_nodes.estimators.altitude.measurements import GRAVITY, pressure_at
from support import read_csv
from support.logs import read_log, write_dataflash, write_ulog

TIME = np.arange(1, 21, 0.1)
MICROS, Z = np.round(TIME * 1e6), 2 * TIME


def noisy(values, stddev, seed):
    return values + stddev * np.random.default_rng(seed).normal(size=len(TIME))


def pressure(seed, error=0.0):
    return pressure_at(noisy(100 + Z + error, 0.1, seed))


def px4(path, first, second):
    gps = {"timestamp": MICROS, "fix_type": 3, "lat": 0, "lon": 0, "eph": 1.0, "epv": 2.0}
    gps |= {"alt": (1e3 * noisy(130 + Z, 0.2, 3)).astype(int), "vel_d_m_s": noisy(-2, 0.05, 4), "s_variance_m_s": 0.2}
    force = {f"accelerometer_m_s2[{axis}]": noisy(-GRAVITY * (axis == 2), 0.1, axis) for axis in range(3)}
    tables = [
        ("vehicle_air_data", {"timestamp": MICROS, "baro_device_id": 7, "baro_pressure_pa": first}),
        ("sensor_baro", {"timestamp": MICROS, "device_id": 9, "pressure": second}),
        ("sensor_baro", {"timestamp": MICROS, "device_id": 7, "pressure": first}),
        ("vehicle_attitude", {"timestamp": MICROS} | {f"q[{axis}]": float(axis == 0) for axis in range(4)}),
        ("sensor_combined", {"timestamp": MICROS} | force),
        ("vehicle_gps_position", gps),
    ]
    return write_ulog(path / "flight.ulg", tables)


def ardupilot(path, first, second):
    gps = {"TimeUS": MICROS, "I": 0, "Status": 3, "Lat": 0.0, "Lng": 0.0}
    tables = [
        ("BARO", {"TimeUS": MICROS, "I": 0, "Press": first}),
        ("BARO", {"TimeUS": MICROS, "I": 1, "Press": second}),
        ("ATT", {"TimeUS": MICROS, "Roll": 0.0, "Pitch": 0.0, "Yaw": 90.0}),
        ("IMU", {"TimeUS": MICROS, "I": 0, "AccX": 0.0, "AccY": 0.0, "AccZ": noisy(-GRAVITY, 0.1, 2)}),
        ("GPS", gps | {"Alt": noisy(130 + Z, 0.2, 3), "VZ": noisy(-2, 0.05, 4)}),
    ]
    return write_dataflash(path / "flight.bin", tables)


def replayed(cli, log, *options):
    status, text = cli("replay", "altitude", log, "--out", log.parent / "out", *options)
    assert status == 0, text
    summary = json.loads((log.parent / "out/summary.json").read_text())
    return read_csv(log.parent / "out/estimates.csv"), summary, text


@pytest.mark.parametrize("make", [px4, ardupilot])
def test_gps_speed_is_read_up_positive_and_goes_with_gps(cli, tmp_path, make):
    log = make(tmp_path, pressure(0), pressure(1))
    rows, summary, _ = replayed(cli, log, "--topic", "pressure:=", "--topic", "imu:=")
    assert summary["topics"]["gps_velocity"] == "/gps_velocity"
    assert summary["verdict"] == "ok"
    assert np.abs(rows["vz"][10:] - 2).max() < 0.2
    assert "gps_velocity" not in replayed(cli, log, "--topic", "gps:=")[1]["topics"]


@pytest.mark.parametrize(
    ("name", "fields", "variance"),
    [
        ("vehicle_visual_odometry", {"position[0]": 0.0, "position[1]": 0.0, "position[2]": -Z}, 0.0),
        ("vehicle_mocap_odometry", {"z": -Z} | {f"pose_covariance[{index}]": index / 100 for index in range(21)}, 0.11),
        ("vehicle_vision_position", {"z": np.where(TIME < 2, np.nan, -Z)}, 0.0),
        ("VISP", {"CTimeMS": (MICROS / 1000).astype(int), "PZ": -Z, "PErr": 0.2, "Ign": (TIME < 2).astype(int)}, 0.04),
    ],
)
def test_vision_is_read_up_positive_at_the_time_when_it_was_taken(cli, tmp_path, name, fields, variance):
    if name == "VISP":
        log = write_dataflash(tmp_path / "flight.bin", [(name, {"TimeUS": MICROS + 50_000} | fields)])
    else:
        log = write_ulog(tmp_path / "flight.ulg", [(name, {"timestamp": MICROS} | fields)])
    assert read_log(log)[0]["/vision"][0][1].pose.covariance[14] == pytest.approx(variance)
    rows, summary, _ = replayed(cli, log)
    assert (summary["verdict"], summary["final_state"]["datum"]) == ("ok", "vision")
    assert np.abs(rows["z"] - 2 * rows["t"])[20:].max() < 0.05


@pytest.mark.parametrize("has_baro", [False, True])
def test_an_old_copters_barometer_is_in_ctun_and_a_newer_ones_is_not_read_twice(cli, tmp_path, has_baro):
    tables = [("CTUN", {"TimeUS": MICROS, "BarAlt": noisy(Z, 0.1, 0)})]
    tables += [("BARO", {"TimeUS": MICROS, "Press": pressure(0)})] * has_baro
    log = write_dataflash(tmp_path / "flight.bin", tables)
    assert {topic: len(each) for topic, each in read_log(log)[0].items()} == {"/pressure": len(TIME)}
    rows = replayed(cli, log)[0]
    assert np.abs(rows["z"] - 2 * rows["t"] - 100 * has_baro)[20:].max() < 0.4


def test_the_second_barometer_is_named_as_such(cli, tmp_path):
    _, summary, _ = replayed(cli, ardupilot(tmp_path, pressure(0), pressure(1, 3 * (TIME - 10).clip(0))))
    assert {each["sensor"] for each in summary["findings"] if each["level"] != "ok"} == {"pressure_2"}
    assert "pressure_2" in summary["consistency"]  # the report's lanes have these names


@pytest.mark.parametrize("make", [px4, ardupilot])
def test_the_second_barometer_outvotes_the_first_and_the_run_says_so(cli, tmp_path, make):
    log = make(tmp_path, pressure(0, 3 * (TIME - 10).clip(0)), pressure(1, 5.0))
    rows, summary, text = replayed(cli, log, "--topic", "gps:=")
    assert np.abs(rows["z"] - 100 - 2 * rows["t"])[10:].max() < 1.5
    (finding,) = (each for each in summary["findings"] if each["level"] != "ok")
    assert (summary["verdict"], finding["code"], finding["sensor"]) == ("warn", "runaway", "pressure")
    assert 10 < finding["times"][0][0] < 15
    assert "pressure from 'barometer' has moved" in text


@pytest.mark.parametrize("make", [px4, ardupilot])
def test_an_altitude_replay_of_a_log_does_without_scipy(tmp_path, make):
    script = "import sys; sys.modules['scipy'] = None; from estimation_nodes.cli.entry import main; "
    script += "sys.exit(main(['estimation-nodes', *sys.argv[1:]]))"
    options = ["replay", "altitude", make(tmp_path, pressure(0), pressure(1)), "--out", tmp_path / "out"]
    result = subprocess.run([sys.executable, "-c", script, *options], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def ranges(log):
    topics, notes = read_log(log)
    return {topic: [round(each.range, 3) for _, each in found] for topic, found in topics.items()}, notes


def finder(distance, orientation):
    limits = {"min_distance": 0.1, "max_distance": 40.0}
    return "distance_sensor", {
        "timestamp": MICROS[:4],
        "current_distance": distance,
        "orientation": orientation,
    } | limits


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ([finder(9.0, 0), finder(2.0, 25)], [2] * 4),
        ([finder([9.0, 2.0, 9.0, 3.0], [0, 25, 0, 25])], [2, 3]),
    ],
    ids=["instances", "mixed rows"],
)
def test_px4s_downward_rangefinder_is_found_row_by_row(tmp_path, tables, expected):
    found, notes = ranges(write_ulog(tmp_path / "a.ulg", tables))
    assert found == {"/range": expected}
    assert "a rangefinder that faces forward (orientation 0) is left out" in notes


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"Instance": [0, 1, 0, 1], "Dist": [9.0, 2.0, 9.0, 3.0], "Orient": [0, 25, 0, 25], "Stat": 4}, [2, 3]),
        (
            {"Instance": 0, "Dist": [9.0, 2.0, 0.1, 3.0], "Orient": [0, 25, 25, 25], "Stat": [4, 4, 2, 4]},
            [2, -np.inf, 3],
        ),
        ({"Dist1": 9.0, "Orient1": 0, "Dist2": 2.0, "Orient2": 25}, [2] * 4),
        ({"Dist1": 2.0, "Orient1": 25, "Dist2": 9.0, "Orient2": 0}, [2] * 4),
    ],
    ids=["instances", "mixed rows", "second of a pair", "first of a pair"],
)
def test_ardupilots_downward_rangefinder_is_found_row_by_row(tmp_path, fields, expected):
    found, notes = ranges(write_dataflash(tmp_path / "a.bin", [("RFND", {"TimeUS": MICROS[:4]} | fields)]))
    assert found == {"/range": expected}
    assert "faces forward" in notes


def test_the_empty_half_of_a_pair_is_neither_used_nor_named(cli, tmp_path):
    log = write_dataflash(tmp_path / "a.bin", [("RFND", {"TimeUS": MICROS, "Dist1": 0.0, "Dist2": Z})])
    assert ranges(log)[0]["/range"][0] == 2
    assert "left out" not in cli("inspect", log)[1]


def test_early_px4s_barometer_is_read_once_a_sample(tmp_path):
    age = np.where(np.arange(len(TIME)) < 2, 2**31 - 1, np.tile([-1000, -101_000], len(TIME) // 2))
    fields = {"timestamp": MICROS, "baro_timestamp_relative": age, "baro_alt_meter": np.repeat(Z[::2], 2)}
    topics, _ = read_log(write_ulog(tmp_path / "a.ulg", [("sensor_combined", fields)]))
    assert [time for time, _ in topics["/pressure"]] == pytest.approx(TIME[2::2] - 0.001)
    assert [each.fluid_pressure for _, each in topics["/pressure"]] == pytest.approx(pressure_at(Z[2::2]))


def crowded_px4(path):
    force = {f"accelerometer_m_s2[{axis}]": 1.0 for axis in range(3)}
    gps = {"fix_type": 3, "lat": 0, "lon": 0, "eph": 1.0, "epv": 2.0, "alt": (1e3 * (100 + Z)).astype(int)}
    gps["vel_d_m_s"] = -2.0
    tables = [("vehicle_air_data", {"baro_device_id": 2, "baro_pressure_pa": pressure(0)}), ("sensor_combined", force)]
    tables += [("sensor_baro", {"device_id": each, "pressure": pressure(each)}) for each in (1, 2, 3)]
    tables += [("vehicle_gps_position", gps | {"device_id": 6})]
    tables += [("sensor_gps", gps | {"device_id": each}) for each in (5, 6)] + [("sensor_accel", {"x": 0.0})] * 2
    log = write_ulog(path / "a.ulg", [(name, {"timestamp": MICROS} | fields) for name, fields in tables])
    return log, ["/pressure_4 (sensor_baro 2)", "/gps_2 (sensor_gps 0)", "the IMU in sensor_combined", "(2 IMUs)"]


def crowded_ardupilot(path):
    gps = {"Status": 3, "Lat": 0.0, "Lng": 0.0, "Alt": 100 + Z, "VZ": -2.0}
    tables = [(name, {"Press": pressure(seed)}) for seed, name in enumerate(("BARO", "BAR2", "BAR3"))]
    tables += [("GPS", gps), ("GPS2", gps), ("IMU", {"AccX": 0.0, "AccY": 0.0, "AccZ": -9.8})]
    log = write_dataflash(path / "a.bin", [(name, {"TimeUS": MICROS} | fields) for name, fields in tables])
    return log, ["/pressure_3 (BAR3)", "/gps_2 (GPS2)", "the IMU"]


@pytest.mark.parametrize("make", [crowded_px4, crowded_ardupilot])
def test_each_sensor_that_is_left_out_is_named_and_no_other(cli, tmp_path, make):
    log, names = make(tmp_path)
    for lines in (replayed(cli, log)[1]["warnings"], cli("inspect", log)[1].splitlines()):
        named = [line for line in lines if "is left out" in line]
        assert [sum(f"{name} is left out" in line for line in named) for name in names] == [1] * len(named)
    summary = replayed(cli, log, "--topic", "gps:=/gps_2")[1]
    assert summary["inputs"]["gps"]["received"] == len(TIME)
    assert not any("/gps" in line for line in summary["warnings"])


def gnss(seed, prefix=""):
    fields = {"fix_type": 3, "latitude": 47.0, "longitude": 8.0, "eph": 1.0, "epv": 2.0, "device_id": seed}
    fields |= {"altitude_msl": noisy(130 + Z, 0.2, seed), "altitude_ellipsoid": 180 + Z, "speed_accuracy": 0.2}
    fields |= {"vel_north": 3.0, "vel_east": 4.0, "vel_down": noisy(-2, 0.05, seed), "vel_ned_valid": 1}
    return {"timestamp": MICROS} | {prefix + name: column for name, column in fields.items()}


@pytest.mark.parametrize("is_chosen", [True, False])
def test_px4s_gnss_topics_give_altitude_and_speed(cli, tmp_path, is_chosen):
    tables = [("sensor_gnss", gnss(1)), ("sensor_gnss", gnss(2))]
    tables += [("vehicle_gnss", gnss(2, "receiver.") | {"receiver.timestamp": 5})] * is_chosen
    log = write_ulog(tmp_path / "a.ulg", tables)
    topics, notes = read_log(log)
    (time, fix), (_, speed) = topics["/gps"][0], topics["/gps_velocity"][0]
    assert (time, fix.latitude, fix.longitude, fix.position_covariance[8], notes) == (1, 47, 8, 4, "")
    assert fix.altitude == gnss(2 if is_chosen else 1)["altitude_msl"][0]
    assert (speed.twist.twist.linear.x, speed.twist.covariance[14]) == pytest.approx((4, 0.04))
    rows, summary, _ = replayed(cli, log)
    assert np.abs(rows["z"] - 130 - 2 * rows["t"])[10:].max() < 0.6
    assert np.abs(rows["vz"][10:] - 2).max() < 0.2
    assert sum("is left out" in line for line in summary["warnings"]) == 1  # the other receiver


@pytest.mark.parametrize(
    "name",
    [
        *("vehicle_air_data", "distance_sensor", "sensor_combined", "vehicle_attitude", "vehicle_gnss", "sensor_gps"),
        *("vehicle_visual_odometry", "BAR2", "RFND", "IMU", "ATT", "GPS", "VISP"),
    ],
)
def test_a_sensor_with_unknown_fields_is_named_and_the_rest_is_read(tmp_path, name):
    if name.isupper():
        tables = [("BARO", {"TimeUS": MICROS, "Press": pressure(0)}), (name, {"TimeUS": MICROS, "New": Z})]
        log = write_dataflash(tmp_path / "a.bin", tables)
    else:
        tables = [("sensor_baro", {"pressure": pressure(0)}), (name, {"new": Z})]
        log = write_ulog(tmp_path / "a.ulg", [(each, {"timestamp": MICROS} | fields) for each, fields in tables])
    topics, notes = read_log(log)
    assert {topic: len(each) for topic, each in topics.items()} == {"/pressure": len(TIME)}
    assert re.fullmatch(rf"{name}( 0)? is left out: its layout is not known, as it has no \w.*", notes)


def test_a_fix_whose_speed_has_an_unknown_name_still_gives_its_altitude(tmp_path):
    fields = {name.replace("vel_down", "down"): column for name, column in gnss(1).items()}
    topics, notes = read_log(write_ulog(tmp_path / "a.ulg", [("sensor_gnss", fields)]))
    assert list(topics) == ["/gps"]
    assert notes.startswith("the vertical speed in sensor_gnss 0 is left out")


@pytest.mark.parametrize(
    ("names", "is_named"),
    [(["vehicle_gnss_fix"], True), (["vehicle_gnss_fix", "sensor_gnss"], False), (["vehicle_gnss_heading"], False)],
)
def test_a_topic_that_may_be_the_only_gps_under_a_new_name_is_named(tmp_path, names, is_named):
    notes = read_log(write_ulog(tmp_path / "a.ulg", [(name, gnss(1)) for name in names]))[1]
    assert (f"{names[0]} is left out" in notes) == is_named


@pytest.mark.parametrize("suffix", ["ulg", "bin"])
def test_the_report_shows_the_autopilot_s_estimate_on_our_datum(cli, tmp_path, suffix):
    if suffix == "ulg":
        own = ("vehicle_local_position", {"timestamp": MICROS, "z": -Z, "vz": -2.0})
        log = write_ulog(tmp_path / "a.ulg", [("sensor_baro", {"timestamp": MICROS, "pressure": pressure(0)}), own])
    else:
        cores = [("XKF1", {"TimeUS": MICROS, "C": core, "PD": -Z * (1 + core), "VD": -2.0}) for core in (0, 1)]
        log = write_dataflash(tmp_path / "a.bin", [("BARO", {"TimeUS": MICROS, "Press": pressure(0)}), *cores])
    cli("replay", "altitude", log, "--out", tmp_path)
    text = (
        (tmp_path / "report.html").read_text("utf-8").partition('type="application/json">')[2].partition("</script>")[0]
    )
    z, vz = (trace["y"] for trace in json.loads(text)["timeline"]["data"] if trace.get("name") == "autopilot")
    np.testing.assert_allclose(z, 100 + Z, atol=0.2)
    assert set(vz) == {2}
