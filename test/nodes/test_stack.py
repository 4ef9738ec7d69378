"""Nodes in a robot's stack: managed, side by side, on tf, and on PX4's messages."""

import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.altitude import Barometric
from estimation_nodes.estimators.altitude.measurements import pressure_at
from estimation_nodes.messages import altitude, px4
from estimation_nodes.messages.common import ODOMETRY, TF, stamp_of
from estimation_nodes.messages.types import RosTypes, is_installed, ros_class
from estimation_nodes.stamps import SECOND

NODE = "altitude_estimator"


def state(ros, node):
    from lifecycle_msgs.srv import GetState

    return ros.call(GetState, f"{node}/get_state", GetState.Request()).current_state.label


def test_a_manager_takes_a_node_through_its_lifecycle(ros):
    ros.start(NODE, "-p", "autostart:=false")
    odometry, status = ros.collect(ODOMETRY, "odometry"), ros.diagnostics()
    pressure, stamps = (
        ros.publisher(altitude.PRESSURE, "pressure"),
        iter(range(100 * SECOND, 200 * SECOND, SECOND // 10)),
    )

    def answer(level):
        """The z that one more reading gives, if any."""
        ros.until(lambda: pressure.get_subscription_count() and status().get("lifecycle") == state(ros, NODE))
        ros.spin(0.6)
        before, received = len(odometry), status()["pressure received"]
        pressure.publish(altitude.write_pressure(RosTypes(), next(stamps), Barometric(0, level)))
        ros.until(lambda: status()["pressure received"] != received)
        return [round(each.pose.pose.position.z) for each in odometry[before:]]

    assert (state(ros, NODE), answer(10), status()["message"]) == ("unconfigured", [], "unconfigured")
    assert not ros.transition(NODE, number=3)  # activate, which rclpy alone would not survive
    assert ros.transition(NODE, "configure")
    assert (state(ros, NODE), answer(10)) == ("inactive", [])
    assert "call cleanup first" in ros.set_parameter(NODE, "datum", "start").reason
    assert ros.transition(NODE, "activate")
    assert answer(20) == [20]
    assert ros.transition(NODE, "deactivate")
    assert answer(20) == []
    assert ros.transition(NODE, "activate")
    assert answer(900) == [20]  # it remembers, so this is a spike

    assert all(ros.transition(NODE, label) for label in ("deactivate", "cleanup"))
    assert ros.set_parameter(NODE, "datum", "start").successful
    assert all(ros.transition(NODE, label) for label in ("configure", "activate"))
    assert answer(900) == [0]
    assert ros.transition(NODE, "shutdown")
    assert (state(ros, NODE), answer(900)) == ("finalized", [])


def test_configuring_fails_with_the_remedy_and_can_be_tried_again(ros, tmp_path):
    node, process = "bearing_tracker", ros.start("bearing_tracker", "-p", "autostart:=false")
    assert ros.set_parameter(node, "receivers_file", str(tmp_path / "masts.csv")).successful
    assert not ros.transition(node, "configure")
    assert "masts.csv: No such file" in process.log
    (tmp_path / "masts.csv").write_text("receiver,x,y,z\na,0,0,0\n")
    assert ros.transition(node, "configure")


def test_two_drones_start_themselves_and_keep_apart(ros):
    heights = {"uav1": 4, "uav2": 30}
    for drone, height in heights.items():
        place = ("-r", f"__ns:={ros.namespace}/{drone}")
        ros.start(NODE, *place, "-p", f"body_frame:={drone}/base_link", "-p", "publish_tf:=true")
        ros.start("altitude_simulator", *place, "-p", f"flight_height:={height}", "-p", "imu_rate:=20")
    drones, status = {drone: ros.collect(ODOMETRY, f"{drone}/odometry") for drone in heights}, ros.diagnostics()
    ros.until(lambda: all(len(each) > 50 and status(drone) for drone, each in drones.items()))
    for drone, odometry in drones.items():
        assert state(ros, f"{drone}/{NODE}") == "active"
        assert {each.child_frame_id for each in odometry} == {f"{drone}/base_link"}
        assert odometry[-1].pose.pose.position.z == pytest.approx(heights[drone], abs=3)
        assert is_installed(TF) != ("tf2_msgs is not installed" in status(drone).get("notice /tf", ""))


@pytest.mark.skipif(not is_installed(TF), reason="tf2_msgs is not installed; it is not on PyPI")
@pytest.mark.parametrize("name", ["altitude", "radar"])
def test_tf_carries_the_odometrys_pose(ros, name):
    ros.start(DEFINITIONS[name].executable, "-p", "publish_tf:=true", "-r", "/tf:=tf")
    odometry, sent = ros.collect(ODOMETRY, "odometry"), ros.collect(TF, "tf")
    ros.start(DEFINITIONS[name].simulator.executable)
    ros.until(lambda: len(sent) > 3 and len(odometry) > 3)
    (link,) = sent[1].transforms
    same = next(each for each in odometry if each.header == link.header)
    position, shift = same.pose.pose.position, link.transform.translation
    assert (link.child_frame_id, link.transform.rotation.w) == (same.child_frame_id, 1)
    assert (shift.x, shift.y, shift.z) == (position.x, position.y, position.z)


@pytest.mark.skipif(not is_installed(px4.AIR_DATA), reason="px4_msgs is not installed; it is not on PyPI")
def test_px4s_barometer_and_downward_rangefinder(ros):
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

    bridge = QoSProfile(
        depth=100, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
    )
    process, states = ros.start(NODE), ros.collect(altitude.STATE, "altitude_state")
    air, distance = ros.publisher(px4.AIR_DATA, "pressure", bridge), ros.publisher(px4.DISTANCE_SENSOR, "range", bridge)
    for time in range(10**8, 10**8 + 10**6, 50_000):
        air.publish(
            ros_class(px4.AIR_DATA)(timestamp=time + 900, timestamp_sample=time, baro_pressure_pa=pressure_at(120))
        )
        for orientation, metres in ((px4.DOWNWARD, 2.0), (0, 9.0)):
            fields = {
                "orientation": orientation,
                "current_distance": metres,
                "max_distance": 40.0,
                "signal_quality": -1,
            }
            distance.publish(ros_class(px4.DISTANCE_SENSOR)(timestamp=time + 20_000, **fields))
        ros.spin(0.01)
    ros.until(lambda: states and stamp_of(states[-1]) == 100_970_000_000)
    assert (stamp_of(states[0]), states[-1].altitude, states[-1].height) == pytest.approx((1e11, 120, 2), abs=0.01)
    assert "orientation 0 is left out" in process.log


def test_a_message_of_another_layout_is_counted_and_outlived(ros):
    ros.start(NODE)
    odometry, status = ros.collect(ODOMETRY, "odometry"), ros.diagnostics()
    pressure = ros.publisher(altitude.PRESSURE, "pressure")
    pressure.publish(b"\0\1\0\0" + bytes(8))
    pressure.publish(altitude.write_pressure(RosTypes(), SECOND, Barometric(0, 5)))
    ros.until(lambda: odometry and status().get("pressure received") == "2")
    assert status()["pressure dropped unreadable"] == "1"


def test_a_simulator_can_wait_for_its_subscribers(ros):
    ros.start("altitude_simulator", "-p", "subscribers:=2")
    first = ros.collect("sensor_msgs/msg/Range", "range")
    ros.spin(2)
    assert not first
    second = ros.collect("sensor_msgs/msg/Range", "range")
    ros.until(lambda: first and second)
    assert first[0] == second[0]
