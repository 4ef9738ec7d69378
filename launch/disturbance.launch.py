"""The disturbance estimator, fed by the simulator unless `simulator:=false`."""

from collections.abc import Mapping
from typing import Any

from launch import LaunchDescription

from estimation_nodes.nodes.launching import Given, argument, with_simulator

SYSTEMS = ["wind", "second_order", "fixed_wing", "multirotor"]


def scene(given: Given) -> dict[str, Any]:
    return {"model": given["system"]} if given["system"] else {}


def like(parameters: Mapping[str, Any]) -> dict[str, Any]:
    named = [parameters.get(name) for name in ("vehicle", "model")]
    return {"model": next((each for each in named if each in SYSTEMS), "wind")}


def generate_launch_description() -> LaunchDescription:
    system = argument(
        "system", "", "What is simulated. If empty, the vehicle or model in params_file, or wind", ["", *SYSTEMS]
    )
    return with_simulator("disturbance", system, scene=scene, like=like)
