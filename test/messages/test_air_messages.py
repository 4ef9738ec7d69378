"""Airspeed and attitude as mavros, PX4's bridge and plain drivers send them."""

import math

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from estimation_nodes.errors import Rejected
from estimation_nodes.messages import air_data, wind
from estimation_nodes.messages.altitude import IMU
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import ODOMETRY, QUATERNION, SYNTHETIC, stamped
from support import runner

# Heading 30 degrees east of north, the nose up by 0.2, and the right wing down by 0.4.
NED = Rotation.from_euler("ZYX", [math.radians(30), 0.2, 0.4])
ENU = Rotation.from_euler("ZYX", [math.radians(60), -0.2, 0.4])
ANGLES = pytest.approx((math.radians(60), 0.2, 0.4), abs=1e-6)


def px4(**fields):
    """A message with just these fields."""
    kinds = {float: "float64", int: "int32", np.ndarray: "float64[4]"}
    store = get_typestore(Stores.EMPTY)
    text = "\n".join(f"{kinds[type(value)]} {name}" for name, value in fields.items())
    store.register(get_types_from_msg(text, "px4_msgs/msg/Some"))
    return store.types["px4_msgs/msg/Some"](**fields)


def angles(attitude):
    return attitude.yaw, attitude.pitch, attitude.roll


@pytest.mark.parametrize(("frame", "turn"), [("map", ENU), ("map_ned", NED)])
@pytest.mark.parametrize("kind", [IMU, QUATERNION, wind.POSE, ODOMETRY])
def test_each_attitude_gives_the_same_angles(types, kind, frame, turn):
    message = stamped(types, kind, 0, frame)
    holder = getattr(getattr(message, "pose", message), "pose", getattr(message, "pose", message))
    field = message.quaternion if kind == QUATERNION else holder.orientation
    field.x, field.y, field.z, field.w = turn.as_quat().tolist()
    assert angles(air_data.read_attitude(message, 0, runner("disturbance").context)) == ANGLES


def test_an_imu_with_no_orientation_is_refused(types):
    message = stamped(types, IMU, 0, "base_link")
    message.orientation.w, message.orientation_covariance[0] = 1.0, -1
    with pytest.raises(Rejected, match="attitude filter"):
        air_data.read_attitude(message, 0, runner("disturbance").context)


def test_mavross_airspeed():
    message = stamped(bag_types(), air_data.VFR_HUD, 0, "")
    message.airspeed, message.groundspeed = 17.0, 12.0
    assert air_data.read_airspeed(message, 0, runner("disturbance").context).speed == 17


def test_px4s_attitude():
    assert angles(air_data.read_px4_attitude(px4(q=np.roll(NED.as_quat(), 1)), 0, None)) == ANGLES


@pytest.mark.parametrize("source", ["selected_airspeed_index", "airspeed_source"])
def test_px4s_airspeed_may_be_invalid_or_its_own_estimate(source):
    context = runner("disturbance").context

    def read(speed, index):
        return air_data.read_px4_airspeed(px4(true_airspeed_m_s=speed, **{source: index}), 0, context).speed

    assert (read(17.0, 1), read(math.nan, -1), context.ledger.notices) == (17, None, {})
    assert read(15.0, 0) == 15
    assert list(context.ledger.notices.values()) == [SYNTHETIC]


@pytest.mark.parametrize(
    "place",
    [
        {"lat": 475000000, "lon": 85000000, "alt": 400000},
        {"latitude_deg": 47.5, "longitude_deg": 8.5, "altitude_msl_m": 400.0},
        {"latitude": 47.5, "longitude": 8.5, "altitude_msl": 400.0},
    ],
)
def test_px4s_fix_in_each_release(place):
    fix = air_data.read_px4_fix(px4(fix_type=3, eph=2.0, epv=3.0, **place), 0, None)
    assert [*fix.values, *fix.covariance.diagonal()] == [47.5, 8.5, 400, 4, 4, 9]
    with pytest.raises(Rejected, match="no 3D fix"):
        air_data.read_px4_fix(px4(fix_type=1, eph=2.0, epv=3.0, **place), 0, None)
