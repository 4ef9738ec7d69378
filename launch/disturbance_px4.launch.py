"""Wind and dead reckoning on the sensors of PX4's own bridge. It needs px4_msgs."""

from launch import LaunchDescription
from launch_ros.actions import Node

from estimation_nodes.messages import px4
from estimation_nodes.messages.air_data import PX4_AIRSPEED
from estimation_nodes.nodes.launching import (
    Given,
    argument,
    chosen,
    described,
    estimator,
    estimator_arguments,
    px4_arguments,
    px4_topics,
)

SENSORS = {
    "position": px4.receiver_topic(),
    "attitude": ("vehicle_attitude", px4.ATTITUDE),
    "airspeed": ("airspeed_validated", PX4_AIRSPEED),
}


def nodes(given: Given) -> list[Node]:
    # A multirotor has no airspeed. If a fixed wing's is missing, `vehicle` brings a finding.
    values = {"optional_inputs": ["airspeed"]} if not given["airspeed_topic"] else {}
    return [estimator("disturbance", given, px4_topics(SENSORS, given), **chosen(given, "vehicle"), **values)]


def generate_launch_description() -> LaunchDescription:
    return described(
        nodes,
        *estimator_arguments("disturbance_autopilot.yaml"),
        argument("vehicle", "", "If empty, as in params_file", ["", "auto", "fixed_wing", "multirotor"]),
        *px4_arguments(SENSORS),
    )
