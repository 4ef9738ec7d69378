import pytest
from rosbags.typesys import Stores, get_typestore

from estimation_nodes.messages.altitude import IMU
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import ODOMETRY, TF
from estimation_nodes.messages.layouts import COMMON
from estimation_nodes.recordings.flight_logs.sensors import imu_message


@pytest.mark.parametrize("name", COMMON)
def test_a_common_layout_is_jazzys(name):
    bag_types().require(name)
    assert bag_types().store.fielddefs[name] == get_typestore(Stores.ROS2_JAZZY).fielddefs[name]


def test_new_messages_share_nothing_that_can_change():
    types = bag_types()
    odometry, transforms = types.new(ODOMETRY), types.new(TF)
    odometry.header.stamp.sec, odometry.pose.pose.position.z, odometry.pose.covariance[0] = 1, 1.0, 1.0
    transforms.transforms.append(None)
    fresh = types.new(ODOMETRY)
    assert (fresh.header.stamp.sec, fresh.pose.pose.position.z, fresh.pose.covariance[0]) == (0, 0, 0)
    assert types.new(TF).transforms == []


def test_a_logs_imu_sample_is_a_whole_message():
    store = bag_types().store
    message = store.deserialize_cdr(store.serialize_cdr(imu_message(3_000_000_004, (1, 0, 0, 0), (1, 2, 3)), IMU), IMU)
    turn, force = message.orientation, message.linear_acceleration
    assert (message.header.stamp.sec, message.header.stamp.nanosec, message.header.frame_id) == (3, 4, "base_link")
    assert (turn.x, turn.y, turn.z, turn.w) == (0, 0, 0.5**0.5, 0.5**0.5)
    assert (force.x, force.y, force.z) == (1, -2, -3)
