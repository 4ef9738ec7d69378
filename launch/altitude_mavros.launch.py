"""The altitude estimator on the sensors of a running mavros."""

from launch import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from estimation_nodes.errors import InputError
from estimation_nodes.nodes.launching import Given, argument, described, estimator, estimator_arguments, is_on


def nodes(given: Given) -> list[Node]:
    mavros = given["mavros"]
    topics = {"pressure": "imu/static_pressure", "imu": "imu/data", "gps": "global_position/raw/fix"}
    topics = {name: f"{mavros}/{topic}" for name, topic in topics.items()}
    topics |= {"range": given["range_topic"], "odometry": given["odometry_topic"]}
    topics |= {"base_odometry": given["base_odometry_topic"]} if given["base_odometry_topic"] else {}
    if not is_on(given, "feed"):
        optional = ["gps", *["range"] * (given["range_topic"] == f"{mavros}/rangefinder_pub")]
        return [estimator("altitude", given, topics, optional_inputs=optional)]
    if f"/{mavros.strip('/').rpartition('/')[2]}/" in f"/{given['range_topic']}":
        raise InputError(
            f"with feed, {given['range_topic']} would bring our own output back from the autopilot; "
            "give the topic of the rangefinder's own driver as range_topic"
        )
    topics["autopilot_range"] = f"{mavros}/rangefinder_sub"
    return [estimator("altitude", given, topics, autopilot_output="mavros", optional_inputs=["gps"])]


def generate_launch_description() -> LaunchDescription:
    return described(
        nodes,
        *estimator_arguments("altitude_mavros.yaml"),
        argument("mavros", "/mavros", "Namespace of mavros"),
        argument("range_topic", [LaunchConfiguration("mavros"), "/rangefinder_pub"], "A sensor_msgs/Range"),
        argument("odometry_topic", "odometry", "Where the estimate goes; not for the autopilot"),
        argument("base_odometry_topic", "", "A nav_msgs/Odometry that completes ours, such as local_position/odom"),
        argument("feed", "false", "Send the cleaned range to the autopilot; range_topic must not come from it"),
    )
