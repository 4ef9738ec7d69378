"""A sensor's pose in the rows of a CSV file is used or refused, in whichever form it comes."""

import math

import numpy as np
import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.fitting.sensors import read_gps
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.recordings.csv_reader import CsvRecording
from support import read_csv

ORIGIN = {"origin": [0.0, 10.0, 5.0]}
PLACED = {"sensors.a.position": [1.0, 2.0, 0.0], "sensors.a.orientation": [0.0, 0.0, 0.0]}


def looks(tmp_path, header, row, name="radar", parameters=(), ledger=None, **columns):
    (tmp_path / "in.csv").write_text(f"t,sensor,{header}\n0,a,{row}\n", "utf-8")
    definition = DEFINITIONS[name]
    context = definition.context(definition.settings().updated(dict(parameters)), ledger or Ledger())
    rows = CsvRecording(tmp_path / "in.csv", definition.csv_input, columns)
    return [reading.measurement for batch in definition.csv_input.read(rows, context) for reading in batch]


def test_a_radar_that_drives_and_turns_sees_a_buoy_stand_still(cli, tmp_path):
    lines = ["t,range,azimuth,sensor_x,sensor_y,sensor_yaw"]
    for time in range(20):
        east, north, yaw = 300 - 5 * time, 400, 0.1 * time
        lines.append(f"{time},{math.hypot(east, north)},{math.atan2(north, east) - yaw},{5 * time},0,{yaw}")
    (tmp_path / "in.csv").write_text("\n".join(lines))
    status, said = cli("replay", "radar", tmp_path / "in.csv", "--out", tmp_path)
    assert (status, "anticlockwise from x" in said) == (0, True)
    last = read_csv(tmp_path / "tracks.csv")[-1]
    assert (last["t"], last["x"], last["y"]) == pytest.approx((19, 300, 400), abs=0.1)


@pytest.mark.parametrize(
    ("header", "cells", "columns", "ray"),
    [
        ("sensor_yaw (deg)", "90", {}, [-1, 0, 0]),
        ("sensor_yaw (compass)", "180", {}, [1, 0, 0]),
        ("sensor_heading", "180", {"sensor_yaw": "sensor_heading:compass"}, [1, 0, 0]),
        ("sensor_yaw", "1", {"sensor_yaw": ""}, [0, 1, 0]),
        ("sensor_roll (deg),sensor_pitch (deg),sensor_yaw (deg)", "90,30,90", {}, [0, 0.5, 0.75**0.5]),
        ("sensor_qx,sensor_qy,sensor_qz,sensor_qw,sensor_yaw,sensor_heading", "0,0,1,0,180,270", {}, [0, -1, 0]),
    ],
)
def test_angles_turn_a_ray_unless_there_is_a_quaternion(tmp_path, header, cells, columns, ray):
    [look] = looks(tmp_path, f"x,y,z,sensor_x,sensor_y,{header}", f"0,1,0,3,4,{cells}", "bearings", **columns)
    assert look.directions[0] == pytest.approx(ray)


@pytest.mark.parametrize("name", ["radar", "bearings", "fusion"])
@pytest.mark.parametrize(
    "heading",
    ["sensor_heading", "Sensor Yaw Deg", "sensorYaw", "ego_yaw", "sensor_quat_w", "sensor_q0", "sensor_azimuth"],
)
def test_an_orientation_in_another_form_is_refused_by_name(tmp_path, name, heading):
    with pytest.raises(InputError, match=f"{heading} looks like the sensor's orientation.*--column sensor_yaw"):
        looks(tmp_path, f"range,azimuth,sensor_x,sensor_y,{heading}", "100,0,3,4,1", name)


@pytest.mark.parametrize(
    "heading", ["heading", "target_yaw", "sensor_yaw_rate", "radar_azimuth", "sensor_quality", "lat"]
)
def test_a_column_that_only_resembles_one_is_spared(tmp_path, heading):
    [scan] = looks(tmp_path, f"range,azimuth,sensor_x,sensor_y,{heading}", "100,0,3,4,1")
    assert (scan.pose.position.tolist(), scan.pose.rotation.tolist()) == ([3, 4, 0], np.eye(3).tolist())


def test_an_orientation_that_does_not_matter_is_spared(tmp_path):
    [scan] = looks(tmp_path, "range,azimuth,sensor_yaw,sensor_heading", "100,0,1,2", parameters=PLACED)
    assert scan.pose is None
    [anchor] = looks(tmp_path, "range,sensor_x,sensor_y,sensor_heading", "100,3,4,1", "fusion")
    assert list(anchor.position) == [3, 4, 0]


@pytest.mark.parametrize(
    ("name", "header", "row", "words"),
    [
        (
            "radar",
            "range,azimuth,sensor_x,sensor_y,sensor_yaw",
            "100,0,3,4,90",
            "row 2: sensor_yaw is 90; give radians",
        ),
        ("radar", "range,azimuth,sensor_yaw", "100,0,1", "row 2: sensor_yaw needs the sensor's position"),
        ("bearings", "u,v,sensor_x,sensor_y,sensor_yaw", "1,1,3,4,1", "sensor_yaw does not say which axis"),
        ("radar", "range,azimuth,sensor_lat,sensor_lon", "100,0,47,8", "needs the parameter origin"),
    ],
)
def test_a_pose_that_is_ambiguous_is_refused(tmp_path, name, header, row, words):
    with pytest.raises(InputError, match=words):
        looks(tmp_path, header, row, name)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("sensor_x,sensor_y,sensor_yaw", "3,4,inf"), ("sensor_lat,sensor_lon", "91,8"), ("sensor_lat,sensor_lon", "1,")],
)
def test_one_unusable_pose_costs_only_its_scan(tmp_path, header, cells):
    assert not looks(
        tmp_path, f"range,azimuth,{header}", f"100,0,{cells}", parameters=ORIGIN, ledger=(ledger := Ledger())
    )
    assert ledger.accounts["plots"].dropped == {"bad_pose": 1}


@pytest.mark.parametrize(
    ("header", "cells", "height"),
    [("sensor_lat,sensor_lon,sensor_alt (ft)", ",100", 25.48), ("sensor_latitude,sensor_longitude", "", 0)],
)
def test_a_sensor_on_the_map(tmp_path, header, cells, height):
    [scan] = looks(tmp_path, f"range,azimuth,{header}", f"100,0,0.001,10.002{cells}", parameters=ORIGIN)
    assert scan.pose.position == pytest.approx([222.64, 110.57, height], abs=0.01)


def test_a_gap_in_a_sensors_yaw_is_not_zero_but_another_sensor_needs_none(tmp_path):
    rows = "100,0,3,4,1\n1,a,100,0,3,4,\n2,b,100,0,3,4,"
    found = looks(tmp_path, "range,azimuth,sensor_x,sensor_y,sensor_yaw", rows)
    assert [(scan.time, scan.sensor) for scan in found] == [(0, "a"), (2, "b")]


def test_a_gps_track_may_have_short_headings_but_alt_is_no_barometer(tmp_path):
    path, rows = tmp_path / "gps.csv", "".join(f"{time},0.001,10.002,{time},1e5\n" for time in range(10))
    path.write_text("t,lat,lon,alt,pressure\n" + rows)
    track = read_gps(path, ORIGIN["origin"])
    assert track.origins[-1] + track.ranges[-1] * track.directions[-1] == pytest.approx([222.64, 110.57, 4], abs=0.01)
    assert CsvRecording(path, DEFINITIONS["altitude"].csv_input).filled == {"pressure"}
