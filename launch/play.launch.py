"""Plays a bag or a flight log into any estimator, under simulated time."""

from launch import LaunchDescription
from launch_ros.actions import Node

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.nodes.launching import Given, argument, config, described, node


def nodes(given: Given) -> list[Node]:
    name, namespace = given["estimator"], given["namespace"]
    player = {key: given[key] for key in ("estimator", "recording", "topics")}
    return [
        node(
            DEFINITIONS[name].executable, namespace, given["params_file"] or config(f"{name}.yaml"), use_sim_time=True
        ),
        node("recording_player", namespace, rate=float(given["rate"]), **player),
    ]


def generate_launch_description() -> LaunchDescription:
    return described(
        nodes,
        argument("estimator", None, "Which one", list(DEFINITIONS)),
        argument("recording", None, "A bag or a flight log"),
        argument("topics", "", "Choices such as 'range=/lidar imu='"),
        argument("rate", "1.0", "Times real time"),
        argument("params_file", "", "The estimator's parameters"),
    )
