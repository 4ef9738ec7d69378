"""The launch files, under the real `ros2 launch`."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.messages.common import ODOMETRY, stamp_of
from estimation_nodes.messages.px4 import AIR_DATA
from estimation_nodes.messages.types import is_installed, ros_class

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


@pytest.mark.skipif(not is_installed(AIR_DATA), reason="px4_msgs is not installed; it is not on PyPI")
def test_px4_topics(ros):
    launch(ros, "altitude_px4.launch.py")
    odometry, pressure = ros.collect(ODOMETRY, "odometry"), ros.publisher(AIR_DATA, "fmu/out/vehicle_air_data")
    pressure.publish(ros_class(AIR_DATA)(timestamp=5_000_000, baro_pressure_pa=101325.0))
    ros.until(lambda: odometry)
    assert stamp_of(odometry[0]) == 5e9
    assert ros.node.count_subscribers("fmu/out/distance_sensor") == 1


def test_the_model_in_the_parameter_file_goes_to_both_nodes(ros, tmp_path):
    (tmp_path / "own.yaml").write_text("/**: {ros__parameters: {model: descent, initial_height: 2000, max_order: 3}}")
    launch(ros, "moments.launch.py", f"params_file:={tmp_path / 'own.yaml'}")
    odometry = ros.collect(ODOMETRY, "odometry")
    ros.until(lambda: len(odometry) > 10)
    assert odometry[-1].pose.pose.position.z > 1000


def test_all_five_publish_what_the_rviz_configuration_shows(ros):
    launch(ros, "all.launch.py", "rviz:=false")
    view = yaml.safe_load((Path(__file__).parents[2] / "config/all.rviz").read_text())["Visualization Manager"]
    kinds = {"Odometry": ODOMETRY, "MarkerArray": "visualization_msgs/msg/MarkerArray"}
    shown = {each["Topic"]["Value"]: kinds[each["Class"].split("/")[1]] for each in view["Displays"] if "Topic" in each}
    assert [topic.split("/")[0] for topic in shown] == list(DEFINITIONS)
    messages = [ros.collect(kind, topic) for topic, kind in shown.items()]
    ros.until(lambda: all(messages), 90)
    frames = {getattr(each[-1], "markers", each)[-1].header.frame_id for each in messages}
    assert frames == {view["Global Options"]["Fixed Frame"]}


@pytest.mark.parametrize("simulated_time", [False, True])
def test_a_fleet(ros, simulated_time):
    launch(ros, "fleet.launch.py", f"use_sim_time:={simulated_time}")
    drones = [ros.collect(ODOMETRY, f"uav{number}/odometry") for number in (1, 2)]
    ros.until(lambda: min(map(len, drones)) > 100)
    assert [each[-1].child_frame_id for each in drones] == ["uav1/base_link", "uav2/base_link"]
    np.testing.assert_allclose([each[-1].pose.pose.position.z for each in drones], [4, 10], atol=2.5)
    assert abs(stamp_of(drones[0][-1]) - stamp_of(drones[1][-1])) < 10e9
