"""Flight modes by name, from each kind of log."""

from contextlib import closing

import numpy as np
import pytest
from pymavlink import mavutil

from estimation_nodes.recordings.flight_logs.flight_modes import heartbeat_mode
from estimation_nodes.recordings.messages import open_source
from support.logs import write_dataflash, write_tlog, write_ulog

MICROS = np.arange(1, 9) * 10**6
BAROMETER = ("BARO", {"TimeUS": MICROS, "Press": 1e5})
PX4, ARDUPILOT = 12, 3


def modes(path):
    with closing(open_source(path)) as source:
        assert source.channels
        return source.flight_modes()


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        ({"nav_state": [2, 2, 3, 3, 3, 200, 5, 5]}, [(1, "Position"), (3, "Mission"), (6, "mode 200"), (7, "Return")]),
        ({"arming_state": 2}, []),
    ],
)
def test_px4_s_log(tmp_path, status, expected):
    tables = [
        ("sensor_baro", {"timestamp": MICROS, "pressure": 1e5}),
        ("vehicle_status", {"timestamp": MICROS} | status),
    ]
    assert modes(write_ulog(tmp_path / "a.ulg", tables)) == expected


@pytest.mark.parametrize(
    ("vehicle", "names"),
    [
        (("CTUN", {"TimeUS": MICROS, "DAlt": 0.0}), ["LOITER", "RTL"]),
        (("CTUN", {"TimeUS": MICROS, "NavRoll": 0.0}), ["FLY BY WIRE A", "FLY BY WIRE B"]),
        (("VER", {"TimeUS": MICROS[0], "BU": 1}), ["LOITER", "FOLLOW"]),
        (("BAT", {"TimeUS": MICROS, "Volt": 12.0}), ["mode 5", "mode 6"]),
    ],
)
def test_ardupilot_s_numbers_mean_other_modes_on_each_vehicle(tmp_path, vehicle, names):
    mode = ("MODE", {"TimeUS": MICROS[1:5], "Mode": [5, 5, 6, -3], "ModeNum": [5, 5, 6, -3]})
    found = modes(write_dataflash(tmp_path / "a.bin", [vehicle, BAROMETER, mode]))
    assert found == list(zip([2, 4, 5], [*names, "mode -3"], strict=True))


def test_an_ardupilot_mode_with_no_time_takes_the_last_record_s_and_one_with_no_number_is_passed_over(tmp_path):
    copter = ("CTUN", {"TimeUS": MICROS, "DAlt": 0.0})
    untimed = ("MODE", {"Order": 3_500_000, "Mode": 2})
    assert modes(write_dataflash(tmp_path / "a.bin", [copter, BAROMETER, untimed])) == [(3, "ALT HOLD")]
    assert modes(write_dataflash(tmp_path / "a.bin", [copter, BAROMETER, ("MODE", {"TimeUS": MICROS, "X": 1.5})])) == []


def test_telemetry_gives_the_vehicle_s_modes_on_its_own_clock(tmp_path):
    entries = []
    for second, number in enumerate([0, 0, 5, 5, 9]):
        beat = {"type": 2, "autopilot": ARDUPILOT, "base_mode": 1, "custom_mode": number}
        entries += [
            (second, (1, 1), "SCALED_PRESSURE", {"time_boot_ms": 1000 * (60 + second), "press_abs": 1000}),
            (second + 0.5, (1, 1), "HEARTBEAT", beat),
            (second + 0.6, (255, 0), "HEARTBEAT", beat | {"type": 6, "autopilot": 8, "custom_mode": 3}),
        ]
    assert modes(write_tlog(tmp_path / "a.tlog", entries)) == [(60.5, "STABILIZE"), (62.5, "LOITER"), (64.5, "LAND")]


def test_px4_s_heartbeat_is_read_as_pymavlink_encodes_it():
    names = {"ALTCTL": "Altitude", "POSCTL": "Position", "LOITER": "Hold", "RTL": "Return", "FOLLOWME": "Follow me"}
    for theirs, (_, main, sub) in mavutil.px4_map.items():
        number = main << 16 | sub << 24
        expected = f"mode {number}" if theirs == "RTGS" else names.get(theirs, theirs.capitalize())
        assert heartbeat_mode(PX4, 2, number) == expected
    assert heartbeat_mode(0, 2, 3 << 16) == f"mode {3 << 16}"
