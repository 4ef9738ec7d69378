"""Wind and dead reckoning on the sensors of a running mavros."""

from launch import LaunchDescription
from launch_ros.actions import Node

from estimation_nodes.messages.air_data import VFR_HUD
from estimation_nodes.messages.types import is_installed
from estimation_nodes.nodes.launching import Given, argument, described, estimator, estimator_arguments, from_file

VEHICLES = ["fixed_wing", "multirotor"]


def nodes(given: Given) -> list[Node]:
    # It cannot be left to `auto`, as a multirotor sends its ground speed for the airspeed.
    filed = from_file("disturbance_estimator", given).get("vehicle")
    vehicle = given["vehicle"] or (filed if filed in VEHICLES else "fixed_wing")
    topics = {"position": "global_position/raw/fix", "attitude": "imu/data"}
    if vehicle == "fixed_wing":
        if not is_installed(VFR_HUD):
            raise RuntimeError("mavros_msgs is not installed; install it, or source the workspace that has it")
        topics["airspeed"] = "vfr_hud"
    topics = {name: given[f"{name}_topic"] or f"{given['mavros']}/{topic}" for name, topic in topics.items()}
    return [estimator("disturbance", given, topics, vehicle=vehicle)]


def generate_launch_description() -> LaunchDescription:
    return described(
        nodes,
        *estimator_arguments("disturbance_autopilot.yaml"),
        argument("mavros", "/mavros", "Namespace of mavros"),
        argument("vehicle", "", "If empty, as in params_file, or else fixed_wing", ["", *VEHICLES]),
        *(argument(f"{name}_topic", "", "If empty, that of mavros") for name in ("position", "attitude", "airspeed")),
    )
