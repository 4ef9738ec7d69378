"""All six estimators with their simulators, each in a namespace of its name, and RViz."""

from typing import Any

from ament_index_python import get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import LogInfo
from launch_ros.actions import Node

from estimation_nodes.executables import EXECUTABLES
from estimation_nodes.nodes.launching import Given, argument, config, described, is_on, node

# What gives each a position to show. The radar's sky is shrunk to lie in one view with the others.
# The frame `radar` is the sensor's, so the track that goes to tf needs another.
OWN = {"moments": {"model": "descent"}, "radar": {"body_frame": "radar_track"}}
SCENES = {
    "radar": {"radius": 300.0, "speed": 15.0, "turn_acceleration": 4.0},
    "disturbance": {"model": "wind"},
    "moments": {"model": "descent"},
}


def actions(given: Given) -> list[Any]:
    found = []
    # It may be meant for a launch file that includes this one, so it is no error.
    if given.get("params_file"):
        found.append(LogInfo(msg="all.launch.py does not read params_file; each estimator's own launch file does"))
    for name, executables in EXECUTABLES.items():
        namespace, frames = f"{given['namespace']}/{name}".lstrip("/"), {"world_frame": "map", "body_frame": name}
        own = {"publish_tf": True, **frames, **OWN.get(name, {})}
        found.append(node(executables.estimator, namespace, config(f"{name}.yaml"), **own))
        found.append(node(executables.simulator, namespace, **SCENES.get(name, {})))
    if not is_on(given, "rviz"):
        return found
    if "rviz2" not in get_packages_with_prefixes():
        return [*found, LogInfo(msg="rviz2 is not installed, so nothing is shown; the nodes run all the same")]
    view = ["-d", str(config("all.rviz"))]
    return [*found, Node(package="rviz2", executable="rviz2", namespace=given["namespace"], arguments=view)]


def generate_launch_description() -> LaunchDescription:
    return described(actions, argument("rviz", "true", "Start RViz, if it is installed"))
