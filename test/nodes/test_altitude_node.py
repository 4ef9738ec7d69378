"""The altitude node in a process of its own, over DDS."""

import itertools
import signal
import threading

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from estimation_nodes.estimators.altitude import Barometric, GpsClimbRate
from estimation_nodes.messages import altitude
from estimation_nodes.messages.common import INNOVATION, ODOMETRY, stamp_of, stamped
from estimation_nodes.messages.types import RosTypes, ros_class
from estimation_nodes.stamps import SECOND
from support import read_csv, runner
from support.odometry import base_at, orientation, pressure_at_time, truth, vector

NODE = "altitude_estimator"


def send(ros, publisher, start, count, value=10.0):
    for index in range(count):
        stamp = round((start + 0.05 * index) * SECOND)
        publisher.publish(altitude.write_pressure(RosTypes(), stamp, Barometric(0.0, value)))
        ros.spin(0.004)


def test_the_node_and_replay_give_the_same_estimates(ros, cli, tmp_path):
    from rclpy.serialization import deserialize_message

    cli("simulate", "altitude", "--out", tmp_path, "--duration", 4)
    cli("replay", "altitude", tmp_path / "input_bag", "--out", tmp_path, "-p", "imu_period:=0.0")
    expected = read_csv(tmp_path / "estimates.csv")
    ros.start(NODE, "-p", "imu_period:=0.0")
    odometry, states = ros.collect(ODOMETRY, "odometry"), ros.collect(altitude.STATE, "altitude_state")
    publishers = {f"/{each.topic}": ros.publisher(each.type, each.topic) for each in runner("altitude").inputs[:4]}
    with AnyReader([tmp_path / "input_bag"]) as bag:
        inputs = [(each, data) for each, _, data in bag.messages() if each.topic in publishers]
    for count, (connection, data) in enumerate(inputs):
        message = deserialize_message(bytes(data), ros_class(connection.msgtype))
        publishers[connection.topic].publish(message)
        # Four topics have no common order unless each message is taken before the next. The first two wait together.
        ros.until(lambda n=count, sent=message: n < 1 or (odometry and stamp_of(odometry[-1]) == stamp_of(sent)))
    ros.until(lambda: len(odometry) == len(states) == len(expected))
    np.testing.assert_allclose([stamp_of(each) / SECOND for each in odometry], expected["t"], atol=1e-9)
    np.testing.assert_allclose([each.pose.pose.position.z for each in odometry], expected["z"], rtol=1e-10)
    np.testing.assert_allclose([each.twist.twist.linear.z for each in odometry], expected["vz"], rtol=1e-10)
    np.testing.assert_allclose([each.pose.covariance[14] ** 0.5 for each in odometry], expected["z_stddev"], rtol=1e-10)
    np.testing.assert_allclose([each.height for each in states], expected["height"], rtol=1e-10)


def test_reset_and_live_parameters(ros):
    from std_srvs.srv import Trigger

    ros.start(NODE, "-p", "range_direction:=[0, 0.1, -1]")
    odometry, pressure = ros.collect(ODOMETRY, "odometry"), ros.publisher(altitude.PRESSURE, "pressure")
    send(ros, pressure, 100, 20)
    ros.until(lambda: len(odometry) == 20)
    assert "from 0.0001 to 100" in ros.set_parameter(NODE, "barometer_stddev", -1.0).reason
    assert not ros.set_parameter(NODE, "datum", "gps").successful
    assert ros.set_parameter(NODE, "barometer_stddev", 2).successful
    assert ros.call(Trigger, f"{NODE}/reset", Trigger.Request()).success
    send(ros, pressure, 101, 1, 500.0)
    ros.until(lambda: len(odometry) == 21)
    assert (odometry[-1].pose.pose.position.z, odometry[-1].pose.covariance[14]) == pytest.approx((500, 4))


def test_the_bench_loses_no_message_to_a_node_that_stalls_during_discovery(ros):
    process = ros.start(NODE)
    odometry = ros.collect(ODOMETRY, "odometry")
    ros.until(lambda: "listening" in process.log and ros.node.count_subscribers("pressure"))
    process.send_signal(signal.SIGSTOP)
    threading.Timer(1, process.send_signal, [signal.SIGCONT]).start()
    send(ros, ros.publisher(altitude.PRESSURE, "pressure"), 100, 20)
    ros.until(lambda: len(odometry) == 20)


def test_a_jump_of_z_is_announced_once(ros):
    ros.start(NODE)
    odometry, resets = ros.collect(ODOMETRY, "odometry"), ros.collect(altitude.RESET, "altitude_reset")
    pressure = ros.publisher(altitude.PRESSURE, "pressure")
    send(ros, pressure, 100, 20)
    send(ros, pressure, 101, 40, 510.0)
    ros.until(lambda: len(odometry) == 60 and resets)
    heights = {stamp_of(each): each.pose.pose.position.z for each in odometry}
    assert [each.count for each in resets] == list(range(1, len(resets) + 1))
    assert resets[-1].total == pytest.approx(500, abs=1)
    assert heights[stamp_of(resets[-1])] == pytest.approx(510, abs=1)


@pytest.mark.parametrize("kind", [altitude.GPS_VELOCITY, altitude.PLAIN_VELOCITY])
def test_gps_velocity_comes_in_either_type(ros, kind):
    ros.start(NODE)
    innovations, publisher = ros.collect(INNOVATION, "innovations"), ros.publisher(kind, "gps_velocity")
    for index in range(5):
        message = altitude.write_gps_velocity(RosTypes(), (100 + index) * SECOND, GpsClimbRate(0.0, 1.5))
        if kind == altitude.PLAIN_VELOCITY:
            message = ros_class(kind)(header=message.header, twist=message.twist.twist)
        publisher.publish(message)
    ros.until(lambda: len(innovations) == 5)
    assert list(innovations[-1].measurement) == [1.5]


@pytest.mark.parametrize("kind", [altitude.PLAIN_POSE, altitude.POSE, ODOMETRY])
def test_vision_comes_in_any_of_three_types(ros, kind):
    ros.start(NODE, "-p", "datum:=vision")
    odometry, vision = ros.collect(ODOMETRY, "odometry"), ros.publisher(kind, "vision")
    for index in range(5):
        message = stamped(RosTypes(), kind, 100 * SECOND + index * SECOND // 20, "map")
        getattr(message.pose, "pose", message.pose).position.z = 1.5
        vision.publish(message)
        ros.until(lambda count=index: len(odometry) > count)
    assert odometry[-1].pose.pose.position.z == pytest.approx(1.5)


def test_a_base_completes_the_odometry_and_is_missed_once_it_stops(ros):
    ros.start(NODE, "-p", "input_timeout:=0.5", "-p", "wait_for_base:=true")
    odometry, status = ros.collect(ODOMETRY, "odometry"), ros.diagnostics()
    ros.until(lambda: "base_odometry is silent" in status().get("message", ""))
    pressure, base = ros.publisher(altitude.PRESSURE, "pressure"), ros.publisher(ODOMETRY, "base_odometry")
    times = itertools.count(100, 0.01)

    def fly(has_base):
        time = next(times)
        if has_base:
            base.publish(base_at(RosTypes(), time))
        pressure.publish(pressure_at_time(RosTypes(), time))
        ros.spin(0.01)
        return status()["message"]

    ros.until(lambda: fly(True) == "ok" and len(odometry) > 50)
    position, turn, _ = truth(stamp_of(odometry[-1]) / SECOND)
    assert vector(odometry[-1].pose.pose.position) == pytest.approx(position, abs=0.3)
    assert (orientation(odometry[-1]) * turn.inv()).magnitude() < 1e-6
    ros.until(lambda: fly(False) == "base_odometry is silent" and odometry[-1].pose.covariance[0] == 1e6)
    assert status()["level"] == 1
    ros.until(lambda: base.publish(base_at(RosTypes(), next(times))) or status()["level"] == 2)  # it is no sensor


def test_quality_of_service_can_be_overridden(ros):
    ros.start(NODE, "-p", f"qos_overrides.{ros.namespace}/range.subscription.reliability:=reliable")

    def reliability(topic):
        ros.until(lambda: ros.node.get_subscriptions_info_by_topic(topic))
        return ros.node.get_subscriptions_info_by_topic(topic)[0].qos_profile.reliability.name

    assert (reliability("range"), reliability("pressure")) == ("RELIABLE", "BEST_EFFORT")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "qos_overrides./rnage.subscription.depth:=5"], "nearest valid one"),
        (["--nonsense"], "ROS cannot start"),
    ],
)
def test_bad_settings_stop_it_at_once(ros, arguments, words):
    process = ros.start(NODE, *arguments)
    assert process.wait(30) == 2
    assert words in process.log
