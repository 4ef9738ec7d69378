"""What a node's log says of inputs that nobody publishes, and its answers to `ros2 param set`."""

import math
import time

from estimation_nodes.estimators.altitude import Barometric, GpsAltitude
from estimation_nodes.estimators.radar import Scan
from estimation_nodes.messages import altitude, radar
from estimation_nodes.messages.types import RosTypes, ros_class
from estimation_nodes.stamps import SECOND

FIX = GpsAltitude(0, 400.0)


def test_an_unused_input_is_warned_of_only_if_all_are_or_it_was_remapped(ros):
    words = ["-r", "range:=lidar/rnage", "-r", "gps:=fix", "-p", "optional_inputs:=[gps]", "-p", "autostart:=false"]
    pressure = ros.node.create_publisher(ros_class(altitude.PRESSURE), "pressure", 1)
    process = ros.start("altitude_estimator", *words)
    deserted = ros.start("altitude_estimator", "-r", f"__ns:={ros.namespace}/deserted", "-p", "input_timeout:=0.5")
    status = ros.diagnostics()
    ros.until(pressure.get_subscription_count)  # discovery may take longer than the input's timeout
    ros.until(lambda: status("altitude").get("imu state") == "silent")
    assert all(ros.transition("altitude_estimator", label) for label in ("configure", "activate"))

    def has_settled():
        now = ros.node.get_clock().now().nanoseconds
        pressure.publish(altitude.write_pressure(RosTypes(), now, Barometric(0, 5)))
        return "going on without" in process.log and status("altitude").get("level") == 0

    ros.until(has_settled)
    warned = [line for line in process.log.splitlines() if "[WARN]" in line and "no publisher" in line]
    assert len(warned) == 1
    assert f"input range is silent on {ros.namespace}/lidar/rnage" in warned[0]
    assert "going on without gps, gps_velocity, imu, vision, as nothing comes there" in process.log
    ros.until(lambda: deserted.log.count("it has no publisher") == 6)
    assert "base_odometry is silent" not in deserted.log + status("deserted").get("message", "")

    assert ros.transition("altitude_estimator", "deactivate")
    ros.until(lambda: status("altitude").get("message") == "inactive")
    assert "input range is arriving" not in process.log


def test_repeated_fixes_and_no_fix_indoors_are_healthy_but_a_frozen_receiver_is_not(ros):
    process = ros.start("altitude_estimator", "-p", "input_timeout:=0.6")
    status = ros.diagnostics()
    pressure, gps = ros.publisher(altitude.PRESSURE, "pressure"), ros.publisher(altitude.GPS, "gps")

    def stream(condition, fix_period=0.2, has_fix=True):
        def has_held():
            now = time.time()
            pressure.publish(altitude.write_pressure(RosTypes(), round(now * SECOND), Barometric(0, 5)))
            fix = altitude.write_gps(RosTypes(), round(min(now, frozen) // fix_period * fix_period * SECOND), FIX)
            fix.status.status = 0 if has_fix else -1
            gps.publish(fix)
            ros.spin(0.04)
            return condition(status())

        ros.until(has_held)

    frozen = math.inf
    stream(lambda now: int(now.get("gps dropped no_fix", 0)) > 20 and now["level"] == 0, has_fix=False)
    logged = len(process.log)
    stream(lambda now: int(now.get("gps dropped duplicate", 0)) > 20)
    assert (status()["level"], status()["gps state"]) == (0, "ok")
    assert "[WARN]" not in process.log[logged:]
    frozen = time.time()
    stream(lambda now: "gps is silent" in now["message"])
    assert "it only repeats its last message" in process.log


def test_a_sensors_own_parameter_can_be_set_and_a_refusal_gives_its_reason(ros):
    node = "radar_tracker"
    ros.start(node, "-p", "learn_noise:=false")
    status, plots = ros.diagnostics(), ros.publisher(radar.PLOTS, "plots")
    for name, value, reason in (
        ("sensors.front.range_stdev", 2.0, "the nearest valid one is sensors.front.range_stddev"),
        ("sensors.front.range_stddev", -2.0, "sensors.front.range_stddev is -2.0; give a number from"),
        ("sensors.front.range_offset", 2.0, "cannot change while the node runs; give it at start-up"),
        ("sensors", 2.0, "give sensors.NAME.SETTING"),
        ("max_sped", 2.0, "the nearest valid one is max_speed"),
        ("qos_overrides./nothing.subscription.depth", 2, "unknown parameter qos_overrides./nothing"),
    ):
        answer = ros.set_parameter(node, name, value)
        assert not answer.successful
        assert reason in answer.reason
        assert ros.parameter(node, name) is None
    assert ros.set_parameter(node, "sensors.front.range_stddev", 2).successful
    assert ros.parameter(node, "sensors.front.range_stddev") == 2
    for tick in range(10):
        scan = Scan(0, [500.0 + tick], [0.0], sensor=("front", "rear")[tick % 2])
        plots.publish(radar.write_plots(RosTypes(), (100 + tick) * SECOND // 10, scan))
    ros.until(lambda: status().get("plots received") == "10")
    assert [float(status()[f"{each} range stddev"]) for each in ("front", "rear")] == [2, 5]


def test_a_manager_can_place_a_sensor_that_no_file_has_named(ros):
    node = "radar_tracker"
    ros.start(node, "-p", "autostart:=false")
    assert ros.set_parameter(node, "sensors.front.position", [1.0, 2.0, 3.0]).successful
    assert ros.transition(node, "configure")
    assert "call cleanup first" in ros.set_parameter(node, "sensors.rear.position", [1.0, 2.0, 3.0]).reason
