import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation_nodes.messages import altitude
from estimation_nodes.messages.common import set_vector, stamped
from support import deliver, dropped, runner

KINDS = {"pressure": altitude.PRESSURE, "range": altitude.RANGE, "imu": altitude.IMU, "gps": altitude.GPS}


def message(types, topic, **fields):
    made = stamped(types, KINDS[topic], 10**11, "sensor")
    for name, value in fields.items():
        setattr(made, name, value)
    return made


def receive(topic, made, **parameters):
    driver = runner("altitude", **parameters)
    return driver, deliver(driver, topic, made)


def imu(types, rotation, force):
    made = message(types, "imu")
    made.orientation.x, made.orientation.y, made.orientation.z, made.orientation.w = rotation.as_quat().tolist()
    set_vector(made.linear_acceleration, force)
    return made


@pytest.mark.parametrize(("value", "notices"), [(89874.6, 0), (898.746, 1), (89.8746, 1), (8987460.0, 1)])
def test_the_unit_of_pressure_is_recognised(types, value, notices):
    driver, steps = receive("pressure", message(types, "pressure", fluid_pressure=value))
    assert steps[0].estimate.altitude == pytest.approx(1000, abs=0.05)  # the standard atmosphere's table
    assert len(driver.ledger.notices) == notices


def test_each_pressure_is_judged_by_its_own_size():
    driver = runner("altitude")
    values = [89874.6, 8987460.0, 89874.6]
    read = [altitude.barometric(0, each, 0, driver.context).altitude for each in values]
    assert read == pytest.approx([1000] * 3, abs=0.05)
    assert "100 times too large" in driver.ledger.notices["pressure unit"]


def test_a_setting_fixes_the_unit_and_the_variance_follows_it(types):
    _, steps = receive("pressure", message(types, "pressure", fluid_pressure=1013.25, variance=0.12**2))
    assert steps[0].estimate.altitude_variance == pytest.approx(1, rel=0.01)  # 12 Pa a metre
    _, steps = receive("pressure", message(types, "pressure", fluid_pressure=1013.25), pressure_unit="Pa")
    assert steps[0].estimate.altitude > 25000


@pytest.mark.parametrize(
    ("topic", "fields", "reason"),
    [
        ("pressure", {"fluid_pressure": math.nan}, "not_finite"),
        ("pressure", {"fluid_pressure": math.inf}, "not_finite"),
        ("pressure", {"fluid_pressure": 0.0}, "out_of_bounds"),
        ("pressure", {"fluid_pressure": 1e6}, "out_of_bounds"),
        ("pressure", {"fluid_pressure": 1e8}, "out_of_bounds"),
        ("pressure", {"fluid_pressure": 1e5, "variance": -1.0}, "bad_variance"),
        ("pressure", {"fluid_pressure": 1e5, "variance": math.nan}, "bad_variance"),
        ("pressure", {"fluid_pressure": 1e5, "variance": 1e308}, "not_measured"),
        ("range", {"range": 1.0, "variance": -1.0}, "bad_variance"),
        ("gps", {"altitude": math.nan}, "not_finite"),
        ("gps", {"altitude": 1e300}, "out_of_bounds"),
        ("imu", {"orientation_covariance": np.r_[-1.0, np.zeros(8)]}, "no_orientation"),
    ],
)
def test_an_unusable_message_is_dropped_and_counted(types, topic, fields, reason):
    driver, steps = receive(topic, message(types, topic, **fields))
    assert steps == []
    assert dropped(driver.ledger) == {(topic, reason): 1}


def test_no_fix_a_zero_quaternion_and_a_zero_vector_are_dropped(types):
    fix, turned = message(types, "gps"), message(types, "imu")
    fix.status.status, turned.orientation.w = -1, 0.0
    still = imu(types, Rotation.identity(), [0, 0, 0])
    for topic, made, reason in (
        ("gps", fix, "no_fix"),
        ("imu", turned, "bad_quaternion"),
        ("imu", still, "zero_vector"),
    ):
        assert dropped(receive(topic, made)[0].ledger) == {(topic, reason): 1}


@pytest.mark.parametrize("value", [-math.inf, math.inf, math.nan, 0.25, 8.0, 9.0])
def test_a_range_outside_its_limits_is_no_update_and_no_fault(types, value):
    driver, steps = receive(
        "range", message(types, "range", range=value, min_range=0.25, max_range=8.0), datum="ground"
    )
    assert [(step.estimate, step.innovations) for step in steps] == [(None, [])]
    assert driver.ledger.accounts["range"].received == 1
    assert not dropped(driver.ledger)


def test_up_is_positive_in_either_convention(types):
    attitude = Rotation.from_euler("xyz", [0.3, -0.4, 2.0])
    force = attitude.inv().apply([1.0, -2.0, 9.80665 + 1.5])
    flip, swap = Rotation.from_euler("x", math.pi), Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    cases = [
        (imu(types, attitude, force), {}),
        (imu(types, swap * attitude * flip, flip.apply(force)), {"imu_world": "ned", "range_direction": [0, 0, 1]}),
        (imu(types, attitude, attitude.inv().apply([1, -2, 1.5])), {"imu_has_gravity": False}),
    ]
    for made, parameters in cases:
        driver = runner("altitude", **parameters)
        inertial = altitude.read_imu(made, 0.0, driver.context)
        assert inertial.acceleration == pytest.approx(1.5)
        assert inertial.tilt_cosine == pytest.approx(math.cos(0.3) * math.cos(0.4))


def test_odometry_is_valid_and_says_what_it_does_not_estimate(types):
    driver, steps = receive("pressure", message(types, "pressure", fluid_pressure=1e5), body_frame="drone")
    published = dict(driver.messages(steps[0], types, lambda topic: True))
    assert set(published) == {"odometry", "altitude_state", "innovations"}
    odometry = published["odometry"]
    assert (odometry.header.stamp.sec, odometry.header.frame_id, odometry.child_frame_id) == (100, "odom", "drone")
    assert odometry.pose.pose.orientation.w == 1
    np.testing.assert_allclose(odometry.pose.covariance.reshape(6, 6), np.diag([1e6, 1e6, 0.09, 1e6, 1e6, 1e6]))
    np.testing.assert_allclose(odometry.twist.covariance.reshape(6, 6), np.diag([1e6, 1e6, 9, 1e6, 1e6, 1e6]))
    assert math.isnan(published["altitude_state"].height)
