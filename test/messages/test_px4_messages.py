"""What stock PX4 exports, in bags that hold their own definitions of the fields that are read."""

import json
import math

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.altitude.measurements import GRAVITY
from estimation_nodes.messages import px4
from support import read_csv, runner

FIX = "uint8 fix_type, float32 epv, float32 s_variance_m_s, float32 vel_d_m_s, bool vel_ned_valid"
FIELDS = {
    px4.ATTITUDE: "uint64 timestamp_sample, float32[4] q",
    px4.SENSOR_COMBINED: "float32[3] gyro_rad, int32 accelerometer_timestamp_relative, float32[3] accelerometer_m_s2",
    px4.SENSOR_GPS: f"uint64 timestamp_sample, float64 altitude_msl_m, {FIX}",
    px4.SENSOR_GNSS: "uint64 timestamp_sample, float64 altitude_msl, uint8 fix_type, float32 epv, "
    "float32 speed_accuracy, float32 vel_down, bool vel_ned_valid",
    px4.VEHICLE_GNSS: "uint64 timestamp_sample, SensorGnss receiver",
    "px4_msgs/msg/FutureGps": f"float64 height, {FIX}",
    "px4_msgs/msg/OldGps": f"int32 alt, {FIX}",
    px4.DISTANCE_SENSOR: "uint32 device_id, float32 variance, float32 current_distance, float32 min_distance, "
    "float32 max_distance, int8 signal_quality, uint8 orientation",
}
STORE = get_typestore(Stores.EMPTY)
for name, fields in FIELDS.items():
    STORE.register(get_types_from_msg(f"uint64 timestamp, {fields}".replace(", ", "\n"), name))


def made(kind, time, *values):
    values = [np.array(each, np.float32) if np.ndim(each) else each for each in values]
    return STORE.types[kind](round(time * 1e6), *values)


def attitude(time, rotation):
    return made(px4.ATTITUDE, time, round(time * 1e6), np.roll(rotation.as_quat(), 1))


def combined(time, rotation, upward, rates=(0, 0, 0)):
    return made(px4.SENSOR_COMBINED, time, rates, 0, rotation.inv().apply([0, 0, -GRAVITY - upward]))


@pytest.fixture
def context():
    return runner("altitude").context


def fix(kind, time, *values):
    """77 is the clock's offset, which the bridge adds to an unset timestamp_sample, but not to a nested stamp."""
    if kind == px4.VEHICLE_GNSS:
        return made(kind, time, 77, made(px4.SENSOR_GNSS, time - 90, 0, *values))
    return made(kind, time, 77, *values)


@pytest.mark.parametrize(
    ("version", "topic", "receiver"),
    [
        ("", "vehicle_gps_position", px4.SENSOR_GPS),
        ("_v1", "vehicle_gps_position", px4.SENSOR_GPS),
        ("", "vehicle_gnss", px4.VEHICLE_GNSS),
        ("", "sensor_gnss", px4.SENSOR_GNSS),
    ],
)
def test_a_bag_of_stock_topics_gives_the_climb(cli, tmp_path, version, topic, receiver):
    random, lean = np.random.default_rng(0), Rotation.from_euler("ZYX", [2, 0.3, -0.2])
    topics = {"vehicle_attitude": px4.ATTITUDE, "sensor_combined": px4.SENSOR_COMBINED}
    topics[topic] = receiver
    with Writer(tmp_path / "bag", version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        links = {
            kind: bag.add_connection(f"/fmu/out/{topic}{version}", kind, typestore=STORE)
            for topic, kind in topics.items()
        }
        for step in range(500):
            time, phase = 100 + step / 50, step / 50
            messages = [attitude(time, lean), combined(time, lean, 2 * math.cos(phase) + random.normal(0, 0.1))]
            if step % 10 == 0:
                z, down = 402 - 2 * math.cos(phase - 0.1), -2 * math.sin(phase - 0.1)
                noise = random.normal(0, 0.05, 2)
                messages.append(fix(receiver, time, z + noise[0], 3, 1.0, 0.2, down + noise[1], True))
            for order, each in enumerate(messages):
                kind = each.__msgtype__
                bag.write(links[kind], round(time * 1e9) + order, STORE.serialize_cdr(each, kind))
    assert cli("replay", "altitude", tmp_path / "bag", "--out", tmp_path / "out")[0] == 0
    rows, summary = read_csv(tmp_path / "out/estimates.csv")[100:], (tmp_path / "out/summary.json").read_text()
    np.testing.assert_allclose(rows["z"], 402 - 2 * np.cos(rows["t"] - 100), atol=0.3)
    np.testing.assert_allclose(rows["vz"], 2 * np.sin(rows["t"] - 100), atol=0.2)
    assert json.loads(summary)["verdict"] == "ok"


def test_the_gyro_carries_the_attitude_on(context):
    first, rates = Rotation.from_euler("ZYX", [1, 0.2, -0.1]), np.array([2.0, -1.0, 0.5])
    px4.read_attitude(attitude(10, first), 0, context)
    for step in range(1, 21):
        now, time = first * Rotation.from_rotvec(rates * step / 100), 10 + step / 100
        sample = px4.read_sensor_combined(combined(time, now, 1.5, rates), time, context)
    assert (sample.acceleration, abs(sample.horizontal)) == pytest.approx((1.5, 0), abs=0.01)
    assert sample.tilt_cosine == pytest.approx(now.as_matrix()[2, 2], abs=1e-3)


def test_an_imu_sample_needs_a_recent_and_valid_attitude(context):
    level = Rotation.identity()
    with pytest.raises(Rejected, match="length 0"):
        px4.read_attitude(made(px4.ATTITUDE, 10, 0, [0, 0, 0, 0]), 0, context)
    for _ in ("none", "old"):
        with pytest.raises(Rejected, match="vehicle_attitude"):
            px4.read_sensor_combined(combined(11, level, 0), 11, context)
        px4.read_attitude(attitude(10, level), 0, context)


def test_a_fix_of_1_14_without_a_valid_speed(context):
    (found,) = px4.read_gps(made("px4_msgs/msg/OldGps", 1, 488_250, 3, 2.0, 0.3, 9.0, False), 1, context)
    assert (found.altitude, found.variance) == (488.25, 4)


def test_a_gnss_fix_gives_its_speed_up_positive(context):
    altitude, speed = px4.read_gps(fix(px4.VEHICLE_GNSS, 100, 400.0, 3, 2.0, 0.5, 9.0, True), 100, context)
    assert (altitude.altitude, altitude.variance, speed.climb_rate, speed.variance) == (400, 4, -9, 0.25)


def test_a_message_of_an_unknown_layout_names_the_field_and_a_bug_is_not_taken_for_one(context):
    message = made("px4_msgs/msg/FutureGps", 1, 400.0, 3, 2.0, 0.3, 9.0, False)
    for kind in (message, made(px4.VEHICLE_GNSS, 1, 0, message)):
        with pytest.raises(Rejected, match="no field altitude_msl"):
            px4.read_gps(kind, 1, context)
    with pytest.raises(AttributeError):
        px4.read_sensor_combined(combined(11, Rotation.identity(), 0), 11, None)


@pytest.mark.parametrize("kind", [0, 2, 8])
def test_a_fix_without_a_measured_altitude_is_dropped(context, kind):
    with pytest.raises(Rejected, match="no 3D fix"):
        px4.read_gps(made(px4.SENSOR_GPS, 1, 0, 400.0, kind, 2.0, 0.3, 0.0, True), 1, context)


def test_a_range_of_unknown_noise_and_one_of_our_own(context):
    def distance(device, variance):
        return px4.read_distance(made(px4.DISTANCE_SENSOR, 1, device, variance, 2, 0, 9, -1, 25), 1, context)

    assert (distance(7, float(np.float32(255e-4))).variance, distance(7, 0.02).variance) == (0, 0.02)
    assert not context.ledger.notices
    distance(7, 1e-12)
    assert "taken as unknown" in context.ledger.notices["range placeholder"]
    with pytest.raises(Rejected, match="own output"):
        distance(px4.OWN_DEVICE, 0.0)
