"""The autopilots' launch files under the real `ros2 launch`, on messages that stand for a vehicle."""

import itertools
import os
import shutil
from pathlib import Path

import pytest

from estimation_nodes.estimators.altitude import Range
from estimation_nodes.estimators.altitude.measurements import GRAVITY
from estimation_nodes.messages import altitude, position_feed, px4
from estimation_nodes.messages.common import ODOMETRY
from estimation_nodes.messages.types import RosTypes, is_installed, ros_class

pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and os.environ.get("AMENT_PREFIX_PATH")),
    reason="`ros2 launch` is not on PyPI; run pytest in a sourced workspace that has this package",
)
needs_px4 = pytest.mark.skipif(not is_installed(px4.AIR_DATA), reason="px4_msgs is not installed; it is not on PyPI")


def launch(ros, autopilot, *arguments, estimator="altitude"):
    file = f"{estimator}_{autopilot}.launch.py"
    return ros.run("ros2", "launch", "estimation_nodes", file, f"namespace:={ros.namespace}", *arguments)


@needs_px4
def test_stock_px4_gives_an_estimate_and_is_fed_a_range(ros):
    launch(ros, "px4", "feed:=true", "range_topic:=lidar")
    odometry, fed = ros.collect(ODOMETRY, "odometry"), ros.collect(px4.DISTANCE_SENSOR, "fmu/in/distance_sensor")
    fields = {
        ("vehicle_attitude", px4.ATTITUDE): {"q": [1.0, 0.0, 0.0, 0.0]},
        ("sensor_combined", px4.SENSOR_COMBINED): {"accelerometer_m_s2": [0.0, 0.0, -GRAVITY]},
    }
    if is_installed(px4.VEHICLE_GNSS):
        receiver = ros_class(px4.SENSOR_GNSS)(fix_type=3, altitude_msl=400.0, epv=1.0)
        fields["vehicle_gnss", px4.VEHICLE_GNSS] = {"receiver": receiver}
    else:
        fields["vehicle_gps_position", px4.SENSOR_GPS] = {"fix_type": 3, "altitude_msl_m": 400.0, "epv": 1.0}
    outputs = {kind: ros.publisher(kind, px4.versioned(f"fmu/out/{topic}", kind)) for topic, kind in fields}
    lidar, status = ros.publisher(altitude.RANGE, "lidar"), ros.diagnostics()
    ros.until(lambda: all(each.get_subscription_count() for each in (lidar, *outputs.values())))
    for time in range(10**8, 10**8 + 3 * 10**6, 50_000):
        for (_, kind), values in fields.items():
            outputs[kind].publish(ros_class(kind)(timestamp=time, **values))
        lidar.publish(altitude.write_range(RosTypes(), 1000 * time + 10**7, Range(0, 2.0)))
        ros.spin(0.05)
    ros.until(lambda: fed and odometry and "imu bias" in status())
    assert odometry[-1].pose.pose.position.z == pytest.approx(400, abs=0.1)
    assert (fed[-1].current_distance, fed[-1].max_distance) == pytest.approx((2, 40), abs=0.02)
    assert (fed[-1].timestamp, fed[-1].orientation, fed[-1].signal_quality) == (0, 25, -1)


def test_mavros_is_fed_a_range(ros):
    mavros = f"{ros.namespace}/mavros"
    launch(ros, "mavros", f"mavros:={mavros}", "feed:=true", "range_topic:=lidar")
    fed, lidar = ros.collect(altitude.RANGE, f"{mavros}/rangefinder_sub"), ros.publisher(altitude.RANGE, "lidar")
    stamps = itertools.count(10**11, 10**8)
    ros.until(lambda: lidar.publish(altitude.write_range(RosTypes(), next(stamps), Range(0, 2.0))) or fed)
    assert (fed[0].range, fed[0].max_range) == pytest.approx((2, 40), abs=0.02)


@pytest.mark.parametrize("autopilot", ["mavros", pytest.param("px4", marks=needs_px4)])
def test_the_autopilots_own_range_is_not_fed_back_to_it(ros, autopilot):
    process = launch(ros, autopilot, "feed:=true")
    ros.until(lambda: "would bring our own output back" in process.log)
    assert "process started" not in process.log


def fed_and_true(ros, autopilot, kind, topic, *arguments):
    """Of one simulated drone among anchors: the last position that is fed, and the truth near that time."""
    parameters = Path(__file__).parents[2] / "config" / "fusion_ranges.yaml"
    launch(ros, autopilot, f"params_file:={parameters}", *arguments, estimator="fusion")
    fed = ros.collect(kind, topic)
    scene = ["anchors:=4", "anchors_alone:=true", "objects:=1", "lifetime:=0.0", "radius:=10.0", "speed:=1.0"]
    ros.start("fusion_simulator", *(word for each in scene for word in ("-p", each)))
    truth = ros.collect("estimation_nodes/msg/TrackArray", "truth")
    ros.until(lambda: len(fed) > 30 and truth)
    place = truth[-1].tracks[0].position
    return fed[-1], [place.x, place.y, place.z]


def test_mavros_is_fed_a_position(ros):
    mavros = f"{ros.namespace}/mavros"
    fed, true = fed_and_true(ros, "mavros", position_feed.POSE, f"{mavros}/vision_pose/pose_cov", f"mavros:={mavros}")
    place = fed.pose.pose.position
    assert [place.x, place.y, place.z] == pytest.approx(true, abs=1.0)


@needs_px4
def test_px4_is_fed_a_position_in_its_own_axes(ros):
    topic = px4.versioned("fmu/in/vehicle_visual_odometry", position_feed.PX4_ODOMETRY)
    fed, (east, north, up) = fed_and_true(ros, "px4", position_feed.PX4_ODOMETRY, topic)
    assert fed.position == pytest.approx([north, east, -up], abs=1.0)
