"""The altitude estimator on the barometer and rangefinder of PX4's own bridge. It needs px4_msgs."""

from launch import LaunchDescription
from launch_ros.actions import Node

from estimation_nodes.messages.px4 import AIR_DATA
from estimation_nodes.messages.types import is_installed
from estimation_nodes.nodes.launching import Given, argument, described, estimator, estimator_arguments


def nodes(given: Given) -> list[Node]:
    if not is_installed(AIR_DATA):
        raise RuntimeError("px4_msgs is not installed; build the branch of your firmware's release, and source it")
    return [estimator("altitude", given, {"pressure": given["pressure_topic"], "range": given["range_topic"]})]


def generate_launch_description() -> LaunchDescription:
    return described(
        nodes,
        *estimator_arguments("altitude.yaml"),
        argument("pressure_topic", "fmu/out/vehicle_air_data", "A px4_msgs/VehicleAirData"),
        argument("range_topic", "fmu/out/distance_sensor", "A px4_msgs/DistanceSensor"),
    )
