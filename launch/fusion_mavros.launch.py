"""The fusion tracker, which gives one drone's position to its autopilot through a running mavros."""

from launch import LaunchDescription
from launch_ros.actions import Node

from estimation_nodes.nodes.launching import Given, argument, described, estimator, estimator_arguments


def nodes(given: Given) -> list[Node]:
    topics = {"autopilot_pose": f"{given['mavros']}/vision_pose/pose_cov"}
    return [estimator("fusion", given, topics, autopilot_output="mavros")]


def generate_launch_description() -> LaunchDescription:
    return described(nodes, *estimator_arguments("fusion.yaml"), argument("mavros", "/mavros", "Namespace of mavros"))
