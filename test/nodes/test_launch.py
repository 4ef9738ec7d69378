"""The launch files, under the real `ros2 launch`."""

import os
import shutil

import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.messages.common import ODOMETRY, stamp_of

pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and os.environ.get("AMENT_PREFIX_PATH")),
    reason="`ros2 launch` is not on PyPI; run pytest in a sourced workspace that has this package",
)


def launch(ros, file, *arguments):
    return ros.run("ros2", "launch", "estimation_nodes", file, f"namespace:={ros.namespace}", *arguments)


@pytest.mark.parametrize("simulated_time", [False, True])
@pytest.mark.parametrize("name", DEFINITIONS)
def test_the_simulator_feeds_the_estimator(ros, name, simulated_time):
    launch(ros, f"{name}.launch.py", f"use_sim_time:={simulated_time}")
    main = DEFINITIONS[name].outputs[0]
    messages = ros.collect(main.type, main.topic)
    ros.until(lambda: len(messages) > 3)
    assert (stamp_of(messages[-1]) < 1e12) == simulated_time


@pytest.mark.parametrize("name", DEFINITIONS)
def test_own_parameters_and_no_simulator(ros, tmp_path, name):
    (tmp_path / "own.yaml").write_text("/**: {ros__parameters: {input_timeout: 1}}")
    launch(ros, f"{name}.launch.py", "simulator:=false", f"params_file:={tmp_path / 'own.yaml'}")
    status = ros.diagnostics()
    ros.until(lambda: status().get("level") == 2)
    assert not ros.node.count_publishers("truth")


def test_simulated_cameras(ros):
    launch(ros, "bearings.launch.py", "sensor:=cameras")
    lists = ros.collect("estimation_nodes/msg/TrackArray", "tracks")
    pixels = ros.collect("geometry_msgs/msg/PointStamped", "pixels")
    ros.until(lambda: pixels and lists and lists[-1].tracks)
    assert pixels[0].header.frame_id.startswith("camera")


def test_the_papers_system(ros):
    launch(ros, "disturbance.launch.py", "system:=second_order")
    states = ros.collect("estimation_nodes/msg/State", "state")
    ros.until(lambda: states)
    assert states[0].names == ["x0", "x1"]


@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_bag_plays_into_any_estimator_under_simulated_time(ros, cli, tmp_path, name):
    cli("simulate", name, "--out", tmp_path, "--duration", 12)
    launch(ros, "play.launch.py", f"estimator:={name}", f"recording:={tmp_path / 'input_bag'}", "rate:=2")
    main = DEFINITIONS[name].outputs[0]
    messages, clocks = ros.collect(main.type, main.topic), ros.collect("rosgraph_msgs/msg/Clock", "/clock")
    ros.until(lambda: len(messages) > 3 and clocks)
    assert stamp_of(messages[-1]) < 13e9


def test_mavros_topics(ros):
    mavros = f"{ros.namespace}/mavros"
    launch(ros, "altitude_mavros.launch.py", f"mavros:={mavros}", f"odometry_topic:={mavros}/odometry/out")
    topics = {"pressure": "imu/static_pressure", "imu": "imu/data", "gps": "global_position/raw/fix"}
    topics["range"] = "rangefinder/rangefinder"
    ros.start(
        "altitude_simulator",
        *(word for ours, theirs in topics.items() for word in ("-r", f"{ours}:={mavros}/{theirs}")),
    )
    odometry, status = ros.collect(ODOMETRY, f"{mavros}/odometry/out"), ros.diagnostics()
    ros.until(lambda: odometry and all(status().get(f"{name} state") == "ok" for name in topics))
    assert status()["datum"] == "start"
