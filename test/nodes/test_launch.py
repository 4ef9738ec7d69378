"""The launch files, under the real `ros2 launch`."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.messages import px4
from estimation_nodes.messages.air_data import PX4_AIRSPEED, VFR_HUD
from estimation_nodes.messages.common import ODOMETRY, stamp_of
from estimation_nodes.messages.px4 import AIR_DATA
from estimation_nodes.messages.types import is_installed, ros_class
from estimation_nodes.messages.wind import TWIST_WITH_COVARIANCE

pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and os.environ.get("AMENT_PREFIX_PATH")),
    reason="`ros2 launch` is not on PyPI; run pytest in a sourced workspace that has this package",
)
FILES = sorted(path.name for path in (Path(__file__).parents[2] / "launch").glob("*.launch.py"))


def launch(ros, file, *arguments):
    return ros.run("ros2", "launch", "estimation_nodes", file, f"namespace:={ros.namespace}", *arguments)


def params_file(folder, text):
    (folder / "own.yaml").write_text(text)
    return f"params_file:={folder / 'own.yaml'}"


def exit_code(ros, process):
    ros.until(lambda: process.poll() is not None, 90)
    return process.returncode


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


def test_simulated_anchors(ros):
    launch(ros, "ranges.launch.py")
    lists, truths = (ros.collect("estimation_nodes/msg/TrackArray", topic) for topic in ("tracks", "truth"))
    ros.until(lambda: truths and len(lists) > 20 and lists[-1].tracks)
    found, true = (each[-1].tracks[0].position for each in (lists, truths))
    assert np.linalg.norm([found.x - true.x, found.y - true.y, found.z - true.z]) < 1.5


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
    launch(ros, "altitude_mavros.launch.py", f"mavros:={mavros}", "odometry_topic:=estimate")
    topics = {"pressure": "imu/static_pressure", "imu": "imu/data", "gps": "global_position/raw/fix"}
    topics["range"] = "rangefinder_pub"
    ros.start(
        "altitude_simulator",
        *(word for ours, theirs in topics.items() for word in ("-r", f"{ours}:={mavros}/{theirs}")),
    )
    odometry, status = ros.collect(ODOMETRY, "estimate"), ros.diagnostics()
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


@pytest.mark.skipif(not is_installed(AIR_DATA), reason="px4_msgs is not installed; it is not on PyPI")
def test_the_wind_from_px4s_topics(ros):
    launch(ros, "disturbance_px4.launch.py")
    topics = [("airspeed_validated", PX4_AIRSPEED), ("vehicle_attitude", px4.ATTITUDE), px4.receiver_topic()]
    publishers = [ros.publisher(kind, px4.versioned(f"fmu/out/{topic}", kind)) for topic, kind in topics]
    winds = ros.collect(TWIST_WITH_COVARIANCE, "wind")
    for tick in range(1, 60):
        # It faces east at 15 m/s, and makes 11 m/s over the ground.
        messages = [ros_class(kind)(timestamp=200_000 * tick) for _, kind in topics]
        messages[0].true_airspeed_m_s, messages[1].q = 15.0, [0.5**0.5, 0.0, 0.0, 0.5**0.5]
        fix = getattr(messages[2], "receiver", messages[2])
        name, scale = next(
            each for each in (("lon", 10**7), ("longitude_deg", 1), ("longitude", 1)) if hasattr(fix, each[0])
        )
        fix.fix_type = 3
        setattr(fix, name, type(getattr(fix, name))(scale * 2.2 * tick / 111_319.5))
        for publisher, message in zip(publishers, messages, strict=True):
            publisher.publish(message)
        ros.spin(0.01)
    ros.until(lambda: winds and stamp_of(winds[-1]) > 11e9)
    assert (winds[-1].twist.twist.linear.x, winds[-1].twist.twist.linear.y) == pytest.approx((-4, 0), abs=0.4)


@pytest.mark.parametrize("vehicle", ["", "multirotor"])
def test_the_wind_from_mavross_topics(ros, vehicle):
    if not (vehicle or is_installed(VFR_HUD)):
        pytest.skip("mavros_msgs is not installed; it is not on PyPI")
    launch(ros, "disturbance_mavros.launch.py", "mavros:=fcu", *[f"vehicle:={vehicle}"] * bool(vehicle))
    assert ros.parameter("disturbance_estimator", "vehicle") == (vehicle or "fixed_wing")
    ros.until(
        lambda: all(ros.node.count_subscribers(f"fcu/{each}") for each in ("imu/data", "global_position/raw/fix"))
    )
    ros.until(lambda: ros.node.count_subscribers("fcu/vfr_hud") == (not vehicle))


def test_a_simulated_aircraft_follows_the_vehicle_in_the_file(ros, tmp_path):
    launch(ros, "disturbance.launch.py", params_file(tmp_path, "/**: {ros__parameters: {vehicle: multirotor}}"))
    assert ros.parameter("disturbance_simulator", "model") == "multirotor"


def test_the_model_in_the_parameter_file_goes_to_both_nodes(ros, tmp_path):
    (tmp_path / "own.yaml").write_text("/**: {ros__parameters: {model: descent, initial_height: 2000, max_order: 3}}")
    launch(ros, "moments.launch.py", f"params_file:={tmp_path / 'own.yaml'}")
    odometry = ros.collect(ODOMETRY, "odometry")
    ros.until(lambda: len(odometry) > 10)
    assert odometry[-1].pose.pose.position.z > 1000


def test_all_six_publish_what_the_rviz_configuration_shows(ros):
    process = launch(ros, "all.launch.py", "rviz:=false")
    view = yaml.safe_load((Path(__file__).parents[2] / "config/all.rviz").read_text())["Visualization Manager"]
    kinds = {"Odometry": ODOMETRY, "MarkerArray": "visualization_msgs/msg/MarkerArray"}
    shown = {each["Topic"]["Value"]: kinds[each["Class"].split("/")[1]] for each in view["Displays"] if "Topic" in each}
    assert [topic.split("/")[0] for topic in shown] == list(DEFINITIONS)
    messages = [ros.collect(kind, topic) for topic, kind in shown.items()]
    ros.until(lambda: all(messages), 90)
    frames = {getattr(each[-1], "markers", each)[-1].header.frame_id for each in messages}
    assert frames == {view["Global Options"]["Fixed Frame"]}
    tracked = ros.collect(ODOMETRY, "radar/odometry")
    ros.until(lambda: len(tracked) > 2, 60)
    assert tracked[-1].child_frame_id != "radar"  # the sensor's frame
    assert "no_transform" not in process.log


@pytest.mark.parametrize("simulated_time", [False, True])
def test_a_fleet(ros, simulated_time):
    launch(ros, "fleet.launch.py", f"use_sim_time:={simulated_time}")
    drones = [ros.collect(ODOMETRY, f"uav{number}/odometry") for number in (1, 2)]
    ros.until(lambda: min(map(len, drones)) > 100)
    assert [each[-1].child_frame_id for each in drones] == ["uav1/base_link", "uav2/base_link"]
    np.testing.assert_allclose([each[-1].pose.pose.position.z for each in drones], [4, 10], atol=2.5)
    assert abs(stamp_of(drones[0][-1]) - stamp_of(drones[1][-1])) < 10e9


@pytest.mark.parametrize("file", [file for file in FILES if file != "all.launch.py"])
def test_a_missing_parameter_file_stops_the_launch(ros, tmp_path, file):
    if "px4" in file and not is_installed(AIR_DATA):
        pytest.skip("px4_msgs is not installed; it is not on PyPI")
    required = ["estimator:=altitude", f"recording:={tmp_path}"] * (file == "play.launch.py")
    process = launch(ros, file, "params_file:=missing.yaml", *required)
    assert exit_code(ros, process) == 1
    assert "params_file missing.yaml does not exist" in process.log
    assert "process started" not in process.log


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "is not a file"), ("/**: [", "correct the YAML"), ("other: {ros__parameters: {datum: gps}}", "/other")],
)
def test_an_unusable_parameter_file_stops_the_launch(ros, tmp_path, text, message):
    process = launch(ros, "altitude.launch.py", params_file(tmp_path, text) if text else f"params_file:={tmp_path}")
    assert exit_code(ros, process) == 1
    assert message in process.log
    assert "process started" not in process.log


@pytest.mark.parametrize("name", ["moments", "altitude_mavros"])
def test_simulated_time_in_the_file_is_kept(ros, tmp_path, name):
    launch(ros, f"{name}.launch.py", params_file(tmp_path, "/**: {ros__parameters: {use_sim_time: true}}"))
    assert ros.parameter(DEFINITIONS[name.split("_")[0]].executable, "use_sim_time") is True
    if name == "moments":
        assert ros.parameter("moment_simulator", "publish_clock") is True


def test_a_given_argument_wins_over_the_file_and_says_so(ros, tmp_path):
    file = params_file(tmp_path, "/**: {ros__parameters: {use_sim_time: true, model: benes}}")
    process = launch(ros, "moments.launch.py", file, "use_sim_time:=false", "model:=cubic_sensor")
    assert ros.parameter("moment_estimator", "use_sim_time") is False
    assert [ros.parameter(f"moment_{each}", "model") for each in ("estimator", "simulator")] == ["cubic_sensor"] * 2
    assert "model is cubic_sensor, in place of benes in params_file" in process.log


def test_the_simulated_system_is_the_files_model(ros, tmp_path):
    launch(ros, "disturbance.launch.py", params_file(tmp_path, "/**: {ros__parameters: {model: second_order}}"))
    assert ros.parameter("disturbance_simulator", "model") == "second_order"


def test_the_simulator_takes_the_section_that_names_it(ros, tmp_path):
    text = "/**: {ros__parameters: {input_timeout: 1}}\n/**/bearing_simulator: {ros__parameters: {sensor: cameras}}"
    launch(ros, "bearings.launch.py", params_file(tmp_path, text))
    assert ros.parameter("bearing_simulator", "sensor") == "cameras"


def test_a_fleet_keeps_the_files_body_frames_apart(ros, tmp_path):
    text = "/**: {ros__parameters: {body_frame: frame}}\n/**/c/*: {ros__parameters: {body_frame: own}}"
    process = launch(ros, "fleet.launch.py", "drones:=a b c", "simulator:=false", params_file(tmp_path, text))
    frames = [ros.parameter(f"{drone}/altitude_estimator", "body_frame") for drone in "abc"]
    assert frames == ["a/frame", "b/frame", "own"]
    assert "body_frame is a/frame, in place of frame" in process.log


def test_included_files_do_not_share_their_defaults(ros, tmp_path):
    includes = "".join(
        f'<include file="$(find-pkg-share estimation_nodes)/launch/{name}.launch.py"/>'
        for name in ("altitude", "moments")
    )
    (tmp_path / "both.launch.xml").write_text(f"<launch>{includes}</launch>")
    ros.run("ros2", "launch", tmp_path / "both.launch.xml", f"namespace:={ros.namespace}", "simulator:=false")
    assert ros.parameter("altitude_estimator", "datum") == "auto"
    assert ros.parameter("moment_estimator", "model") == "double_well"


def test_play_ends_with_the_recording(ros, cli, tmp_path):
    cli("simulate", "altitude", "--out", tmp_path, "--duration", 6)
    process = launch(ros, "play.launch.py", "estimator:=altitude", f"recording:={tmp_path / 'input_bag'}")
    odometry = ros.collect(ODOMETRY, "odometry")
    assert exit_code(ros, process) == 0
    assert stamp_of(odometry[-1]) > 5.8e9
    assert process.log.count("process has finished cleanly") == 2


@pytest.mark.parametrize("wrong", ["recording", "parameter"])
def test_play_fails_when_either_node_does(ros, cli, tmp_path, wrong):
    arguments, message = [], "input_bag does not exist"
    if wrong == "parameter":
        cli("simulate", "altitude", "--out", tmp_path, "--duration", 6)
        arguments, message = [params_file(tmp_path, "/**: {ros__parameters: {datun: gps}}")], "datun"
    process = launch(ros, "play.launch.py", "estimator:=altitude", f"recording:={tmp_path / 'input_bag'}", *arguments)
    assert exit_code(ros, process) == 1
    assert message in process.log
