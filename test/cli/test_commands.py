import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer

from estimation_nodes.catalog import DEFINITIONS
from support import read_csv

# As on a computer that has no ROS: importing any of these fails.
WITHOUT_ROS = """
import sys
sys.modules.update(dict.fromkeys(["rclpy", "std_msgs", "sensor_msgs", "estimation_nodes.msg"]))
from estimation_nodes.cli.entry import main
sys.exit(main(sys.argv[1:]))
"""


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def flight(cli, tmp_path):
    assert cli("simulate", "altitude", "--out", tmp_path / "flight", "--seed", 3, "--duration", 5)[0] == 0
    return tmp_path / "flight"


@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_simulation_depends_on_its_seed_alone(cli, tmp_path, name):
    texts = []
    for seed in (1, 2, 1):
        cli("simulate", name, "--out", tmp_path, "--seed", seed, "--duration", 9)
        texts.append((tmp_path / "input.csv").read_text())
    assert texts[0] == texts[2] != texts[1]


@pytest.mark.parametrize("source", ["input.csv", "input_bag"])
def test_a_simulated_flight_replays_to_its_truth(cli, flight, source):
    assert cli("replay", "altitude", flight / source, "--out", flight)[0] == 0
    estimates, truth = read_csv(flight / "estimates.csv"), read_csv(flight / "truth.csv")
    assert estimates.dtype.names == ("t", "z", "vz", "z_stddev", "height", "outlier_probability", "z_reset")
    assert np.diff(np.r_[truth["t"][0], estimates["t"], truth["t"][-1]]).max() < 0.031  # `imu_period` and a sample
    truth = truth[np.isin(truth["t"], estimates["t"])]
    np.testing.assert_array_equal(estimates["t"], truth["t"])
    for column in ("z", "vz", "height"):
        assert np.abs(estimates[column] - truth[column])[truth["t"] > 2].max() < 0.3
    with AnyReader([flight / "output_bag"]) as bag:
        assert set(bag.topics) == {"/odometry", "/height", "/altitude_state", "/innovations"}
        odometry = [
            bag.deserialize(data, each.msgtype) for each, _, data in bag.messages(bag.topics["/odometry"].connections)
        ]
    np.testing.assert_allclose([each.pose.pose.position.z for each in odometry], estimates["z"])


def test_no_bag_changes_no_other_result_and_takes_an_earlier_runs_bag_away(cli, flight):
    replay, out = ("replay", "altitude", flight / "input.csv", "--out", flight / "out"), flight / "out"
    assert cli(*replay)[0] == 0
    estimates, summary = (out / "estimates.csv").read_text(), json.loads((out / "summary.json").read_text())
    assert cli(*replay, "--no-bag")[0] == 0
    assert {path.name for path in out.iterdir()} == {"estimates.csv", "summary.json", "report.html"}
    assert (out / "estimates.csv").read_text() == estimates
    assert json.loads((out / "summary.json").read_text()) | {"seconds_taken": 0} == summary | {"seconds_taken": 0}


def test_no_bag_keeps_the_earlier_bag_if_the_run_fails(cli, flight):
    cli("replay", "altitude", flight / "input.csv", "--out", flight / "out")
    (flight / "bad.csv").write_text("t,pressure\n0,1\n")
    before = contents(flight / "out")
    assert cli("replay", "altitude", flight / "bad.csv", "--out", flight / "out", "--no-bag")[0] == 2
    assert contents(flight / "out") == before


@pytest.mark.parametrize("case", ["has a note", "another program's", "a link", "the input"])
def test_no_bag_leaves_what_is_the_users_and_says_so(cli, flight, case):
    bag, source = flight / "output_bag", flight / "input.csv"
    cli("replay", "altitude", source, "--out", flight)
    if case == "has a note":
        (bag / "notes.txt").write_text("keep")
    elif case == "another program's":
        shutil.rmtree(bag)
        with Writer(bag, version=8, storage_plugin=StoragePlugin.MCAP):
            pass
    elif case == "a link":
        (flight / "elsewhere").mkdir()
        bag.symlink_to(bag.rename(flight / "elsewhere/output_bag"))
    else:
        source = bag  # its height is a range
    before = contents(bag)
    status, text = cli("replay", "altitude", source, "--out", flight, "--no-bag")
    assert (status, contents(bag)) == (0, before)
    assert f"warning: {bag} is not from this run" in text


def test_a_row_uses_no_later_measurement(cli, flight):
    lines = (flight / "input.csv").read_text().splitlines()
    (flight / "half.csv").write_text("\n".join(lines[:400]))
    cli("replay", "altitude", flight / "input.csv", "--out", flight / "whole")
    cli("replay", "altitude", flight / "half.csv", "--out", flight / "half")
    whole, half = ((flight / name / "estimates.csv").read_text().splitlines() for name in ("whole", "half"))
    assert len(half) > 100
    assert half[:-1] == whole[: len(half) - 1]  # the end of a recording brings a row for the IMU's last samples


@pytest.mark.parametrize("source", ["input.csv", "input_bag", "logs/px4_v1_12.ulg"])
def test_an_altitude_replay_does_without_scipy(flight, request, source):
    path = (request.getfixturevalue("data") if source.endswith(".ulg") else flight) / source
    script = "import sys; sys.modules['scipy'] = None" + WITHOUT_ROS
    command = [sys.executable, "-c", script, "estimation-nodes", "replay", "altitude", path, "--out", flight / "out"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "internal_error" not in result.stdout


@pytest.mark.parametrize(("sensor", "setting"), [("radar", "detection_probability"), ("bearings", "bearing_stddev")])
def test_the_help_of_design_lists_its_settings(cli, capsys, sensor, setting):
    with pytest.raises(SystemExit):
        cli("design", sensor, "--help")
    assert f"| `{setting}` |" in capsys.readouterr().out


def test_the_command_line_wins_over_the_file(cli, tmp_path):
    (tmp_path / "in.csv").write_text("t,altitude\n0,100\n")
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {barometer_stddev: 2, datum: start, use_sim_time: true}}")
    options = ["--config", tmp_path / "p.yaml", "-p", "datum:=barometer"]
    assert cli("replay", "altitude", tmp_path / "in.csv", "--out", tmp_path, *options)[0] == 0
    assert read_csv(tmp_path / "estimates.csv")[["z", "z_stddev"]].tolist() == [(100, 2)]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("t,altitude\n0,1\n1,x\n", [], "row 3"),
        ("t,altitude\n0,nan\n", [], "gave no estimate: pressure: dropped (not_finite): row 2"),
        ("t,altitude\n0,1\n", ["-p", "datum:=gps"], "until the sensor of datum gps is heard"),
        ("t,altitude\n0,1\n", ["-p", "datun:=gps"], "nearest valid one is datum"),
        ("t,altitude\n0,1\n", ["--config", "absent.yaml"], "absent.yaml"),
        ("t,altitude\n0,1\n", ["--topic", "range:=/r"], "is for bags"),
    ],
)
def test_a_failure_is_one_message_and_leaves_everything_as_it_was(cli, flight, text, options, words):
    cli("replay", "altitude", flight / "input.csv", "--out", flight)
    (flight / "bad.csv").write_text(text)
    before = contents(flight)
    for out in (flight, flight / "new/deeper"):
        status, message = cli("replay", "altitude", flight / "bad.csv", "--out", out, *options)
        assert (status, message.count("\n")) == (2, 1)
        assert words in message
        assert contents(flight) == before


def test_a_result_never_replaces_the_input_or_a_file_given_as_the_folder(cli, tmp_path):
    file = tmp_path / "estimates.csv"
    file.write_text("t,altitude\n0,1\n")
    assert "would replace the input" in cli("replay", "altitude", file, "--out", tmp_path)[1]
    assert "cannot write to" in cli("replay", "altitude", file, "--out", file)[1]
    assert file.read_text() == "t,altitude\n0,1\n"


def test_ctrl_c_leaves_earlier_results(flight):
    before = contents(flight)
    command = [sys.executable, "-m", "estimation_nodes", "simulate", "altitude", "--out", flight, "--duration", "9000"]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    while not list(flight.glob(".unfinished-*/new/input_bag/*")) and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=20)[1]
    assert process.returncode == 130
    assert contents(flight) == before


def test_without_ros_replay_works_and_a_node_says_what_it_needs(flight):
    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-c", WITHOUT_ROS, *arguments], capture_output=True, text=True, timeout=60
        )

    assert run("estimation-nodes", "replay", "altitude", flight / "input_bag", "--out", flight).returncode == 0
    for command in (["altitude_estimator"], ["estimation-nodes", "demo"]):
        result = run(*command)
        assert result.returncode == 2
        assert "nodes need ROS 2" in result.stderr


@pytest.mark.parametrize("name", DEFINITIONS)
def test_the_demo_stops_by_itself_and_saves_a_plot(ros, tmp_path, name):
    process = ros.run(
        sys.executable, "-m", "estimation_nodes", "demo", name, "--duration", 6, "--out", tmp_path / "out"
    )
    assert process.wait(90) == 0, process.log
    assert "truth" in process.log
    assert ("radar alone" if name == "fusion" else "plain") in process.log
    assert os.path.getsize(tmp_path / f"out/{name}.png") > 10_000


def test_a_full_disk_leaves_earlier_results(cli, flight):
    cli("replay", "altitude", flight / "input.csv", "--out", flight)
    before = contents(flight)
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))" + WITHOUT_ROS
    command = [
        sys.executable,
        "-B",
        "-c",
        limited,
        "estimation-nodes",
        "replay",
        "altitude",
        flight / "input.csv",
        "--out",
        flight,
    ]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1), result.stderr
    assert "cannot write to" in result.stderr
    assert contents(flight) == before
