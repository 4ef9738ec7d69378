"""The fusion tracker, which gives one drone's position to PX4 through its own bridge. It needs px4_msgs."""

from launch import LaunchDescription
from launch_ros.actions import Node

from estimation_nodes.messages.position_feed import PX4_ODOMETRY
from estimation_nodes.messages.px4 import versioned
from estimation_nodes.messages.types import is_installed
from estimation_nodes.nodes.launching import Given, argument, described, estimator, estimator_arguments


def nodes(given: Given) -> list[Node]:
    if not is_installed(PX4_ODOMETRY):
        raise RuntimeError("px4_msgs is not installed; build the branch of your firmware's release, and source it")
    topic = given["feed_topic"] or versioned("fmu/in/vehicle_visual_odometry", PX4_ODOMETRY)
    return [estimator("fusion", given, {"autopilot_odometry": topic}, autopilot_output="px4")]


def generate_launch_description() -> LaunchDescription:
    topic = argument("feed_topic", "", "If empty, fmu/in/vehicle_visual_odometry in the version of px4_msgs")
    return described(nodes, *estimator_arguments("fusion.yaml"), topic)
