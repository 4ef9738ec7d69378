"""What wakes a node and what does not. The node is in this process, so that the test makes each wait itself."""

import itertools
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.altitude import Barometric, Inertial
from estimation_nodes.messages import altitude
from estimation_nodes.messages.common import ODOMETRY, stamp_of
from estimation_nodes.messages.types import RosTypes, ros_class
from estimation_nodes.nodes.arguments import Arguments
from estimation_nodes.nodes.estimator import EstimatorNode
from estimation_nodes.nodes.executor import Executor
from estimation_nodes.nodes.process import ros_context
from estimation_nodes.stamps import SECOND
from support import runner
from support.scenes import START, Sent, steps_of

STEP = SECOND // 400


class Rig:
    def __init__(self, ros, *parameters):
        self.ros = ros
        words = [word for each in parameters for word in ("-p", each)]
        self.node = EstimatorNode(DEFINITIONS["altitude"], Arguments(["--ros-args", *words]))
        self.executor = Executor(self.node)
        self.odometry = ros.collect(ODOMETRY, "odometry")
        kinds = {"imu": altitude.IMU, "pressure": altitude.PRESSURE}
        self._publishers = {
            name: ros.node.create_publisher(ros_class(kind), name, 1000) for name, kind in kinds.items()
        }
        self.until(lambda: all(each.get_subscription_count() for each in self._publishers.values()))
        self.until(lambda: all(map(self.node.count_publishers, kinds)) and self.node.count_subscribers("odometry"))

    def until(self, condition):
        self.ros.until(lambda: self.executor.spin_once(0.01) or condition())

    def send(self, *sent):
        for each in sent:
            self._publishers[each.topic].publish(each.message)

    def is_woken_by_the_imu(self):
        return any(each.topic_name.endswith("/imu") for each in self.node.awaited()[0])

    def leaves_the_imu_unread(self, samples):
        """Whether it ever does, over enough samples that a stall of this computer cannot hide it."""
        for each in samples:
            self.send(each)
            self.executor.spin_once(0.01)
            if not self.is_woken_by_the_imu():
                return True
        return False


@pytest.fixture
def rig(ros):
    made = []
    with ros_context(["--ros-args", "-r", f"__ns:={ros.namespace}", "-r", "/clock:=clock"]):
        yield lambda *parameters: made.append(Rig(ros, *parameters)) or made[-1]
        for each in made:
            each.executor.shutdown()
            each.node.destroy_node()


def flight(samples, barometer_every=8):
    """A 400 Hz IMU, after a first reading of the barometer."""
    random = np.random.default_rng(0)
    for tick in range(samples):
        stamp = START + tick * STEP
        if tick % barometer_every == 0:
            message = altitude.write_pressure(RosTypes(), stamp, Barometric(0, 50 + 0.2 * random.normal()))
            yield Sent("pressure", altitude.PRESSURE, message, stamp)
        message = altitude.write_imu(RosTypes(), stamp + STEP // 2, Inertial(0, random.normal()))
        yield Sent("imu", altitude.IMU, message, stamp + STEP // 2)


@pytest.mark.parametrize("barometer_every", [8, 13, 1000])
def test_an_imu_that_is_read_in_batches_gives_the_estimates_of_replay(rig, barometer_every):
    rig, sent, rests = rig(), list(flight(160, barometer_every)), 0
    expected = [step for step in steps_of(runner("altitude"), sent) if step.estimate and step.stamp < sent[-9].arrival]
    for each in sent:
        rig.send(each)
        rig.executor.spin_once(0)
        rests += not rig.is_woken_by_the_imu()
    rig.until(lambda: len(rig.odometry) >= len(expected))
    found = [(stamp_of(each), each.pose.pose.position.z) for each in rig.odometry[: len(expected)]]
    assert found == [(step.stamp, step.estimate.altitude) for step in expected]
    assert len(expected) > 15
    assert rests > len(sent) / 4


def test_the_node_wakes_by_a_deadline_while_the_imu_is_unread_and_then_by_the_imu_again(rig):
    rig = rig("imu_period:=1")
    assert rig.leaves_the_imu_unread(flight(200, 1000))
    assert rig.node.awaited()[1] <= 0.02 or rig.is_woken_by_the_imu()
    time.sleep(0.02)
    assert rig.is_woken_by_the_imu()


@pytest.mark.parametrize("parameter", ["imu_period:=0", "time_source:=arrival", "qos_overrides.{}.depth:=1"])
def test_each_sample_wakes_it_if_that_brings_an_estimate_gives_its_time_or_fills_the_queue(rig, ros, parameter):
    rig = rig(parameter.format(f"{ros.namespace}/imu.subscription"))
    for each in itertools.islice(flight(100), 50):
        rig.send(each)
        rig.executor.spin_once(0.01)
        time.sleep(0.0002)
        assert rig.is_woken_by_the_imu()
    rig.until(lambda: rig.odometry)


def test_simulated_time_is_followed_though_it_is_switched_on_later(rig, ros):
    from rclpy.parameter import Parameter

    rig, clock = rig(), ros.node.create_publisher(Clock, "clock", 1)
    rig.node.set_parameters([Parameter("use_sim_time", value=True)])
    message = Clock()
    message.clock.sec = 77
    rig.until(lambda: clock.publish(message) or rig.node.get_clock().now().nanoseconds == 77 * SECOND)
    rig.node.set_parameters([Parameter("use_sim_time", value=False)])
    rig.send(*flight(1))
    rig.until(lambda: rig.odometry)
    assert rig.node.get_clock().now().nanoseconds > 1e9 * SECOND


def test_a_subscriber_whose_quality_of_service_cannot_match_is_logged(ros):
    process = ros.start("altitude_estimator")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.node.create_subscription(ros_class(ODOMETRY), "odometry", print, latched)
    ros.until(lambda: "requesting incompatible QoS" in process.log)
    assert "DURABILITY" in process.log
