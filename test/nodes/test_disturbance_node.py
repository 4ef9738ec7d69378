"""The disturbance node in a process of its own, over DDS."""

import math

import numpy as np
import pytest

from estimation_nodes.api import Airspeed, Attitude, Sample
from estimation_nodes.messages import air_data, vectors, wind
from estimation_nodes.messages.altitude import IMU
from estimation_nodes.messages.common import ODOMETRY, set_vector, stamp_of, stamped
from estimation_nodes.messages.types import RosTypes
from support import read_csv
from support.flights import WIND, distance, measured, winged

NODE = "disturbance_estimator"


def test_it_gives_replays_states_and_tells_of_the_unobservable(ros, cli, tmp_path):
    cli("simulate", "disturbance", "--out", tmp_path, "--duration", 30, "-p", "loss:=0.2")
    cli("replay", "disturbance", tmp_path / "input.csv", "--out", tmp_path)
    process = ros.start(NODE, "-p", "model:=second_order")
    states, publisher = ros.collect(vectors.STATE, "state"), ros.publisher(vectors.MEASUREMENT, "measurement")
    ros.until(lambda: "no measurement reveals" in process.log)
    for time, value in read_csv(tmp_path / "input.csv").tolist():
        publisher.publish(vectors.write_sample(RosTypes(), int(time) * 10**9, Sample(time, [value])))
    expected = read_csv(tmp_path / "estimates.csv")[["x0", "x1", "f0", "f1"]].tolist()
    ros.until(lambda: len(states) >= len(expected))
    np.testing.assert_allclose([[*each.mean, *each.disturbance] for each in states], expected, rtol=1e-8)


@pytest.mark.parametrize("kind", [wind.POSE, wind.POSE_WITH_COVARIANCE, ODOMETRY])
def test_position_takes_the_publishers_type_and_a_body_velocity_is_turned(ros, kind):
    ros.start(NODE)
    odometry, winds = ros.collect(ODOMETRY, "odometry"), ros.collect(wind.TWIST_WITH_COVARIANCE, "wind")
    positions, velocities = ros.publisher(kind, "position"), ros.publisher(wind.TWIST, "velocity")
    for tick in range(50):
        fix = stamped(RosTypes(), kind, 10**11 + tick * 10**8, "odom")
        pose = getattr(fix.pose, "pose", fix.pose)
        set_vector(pose.position, (0.2 * tick, 0.5 * tick, 10))
        pose.orientation.z = pose.orientation.w = math.sqrt(0.5)  # facing north
        forward = stamped(RosTypes(), wind.TWIST, 10**11 + tick * 10**8 + 5 * 10**7, "base_link")
        forward.twist.linear.x = 5.0
        for publisher, message in ((positions, fix), (velocities, forward)):
            publisher.publish(message)
            ros.spin(0.005)
    ros.until(lambda: len(winds) > 80)
    found, velocity = winds[-1].twist.twist.linear, odometry[-1].twist.twist.linear
    assert (found.x, found.y, velocity.x, velocity.y) == pytest.approx((2, 0, 2, 5), abs=0.1)


def test_the_odometry_goes_on_when_the_fixes_stop(ros):
    ros.start(NODE)
    odometry, winds = ros.collect(ODOMETRY, "odometry"), ros.collect(wind.TWIST_WITH_COVARIANCE, "wind")
    kinds = {"airspeed": wind.VECTOR, "attitude": IMU, "position": wind.POSE}
    publishers, rows = {topic: ros.publisher(kind, topic) for topic, kind in kinds.items()}, winged(35)
    for each in measured(rows, place=lambda time, place: place if time < 30 else None):
        stamp = round((100 + each.time) * 1e9)
        if isinstance(each, Attitude):
            message = stamped(RosTypes(), IMU, stamp, "base_link")
            message.orientation = air_data.write_attitude(RosTypes(), stamp, each).quaternion
            publishers["attitude"].publish(message)
        elif isinstance(each, Airspeed):
            publishers["airspeed"].publish(air_data.write_airspeed(RosTypes(), stamp, each))
        else:
            publishers["position"].publish(wind.write_pose(RosTypes(), stamp, each))
        ros.spin(0.003)
    ros.until(lambda: winds and stamp_of(odometry[-1]) == stamp)
    place, found = odometry[-1].pose.pose.position, winds[-1].twist.twist.linear
    assert distance((place.x, place.y), rows[-1][1]) < 2
    assert distance((found.x, found.y), WIND) < 0.3
    assert winds[-1].twist.covariance[14] >= 1e6  # the upward wind is not estimated
