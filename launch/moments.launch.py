"""The moment estimator, fed by the simulator unless `simulator:=false`."""

from pathlib import Path
from typing import Any

from launch import LaunchDescription

from estimation_nodes.estimators.moments.settings import ModelChoice
from estimation_nodes.nodes.launching import Given, argument, with_simulator
from estimation_nodes.parameter_files import read_parameter_file
from estimation_nodes.settings import declarations


def chosen(given: Given) -> dict[str, Any]:
    return {"model": given["model"]} if given["model"] else {}


def scene(given: Given) -> dict[str, Any]:
    """The simulator must have the estimator's model."""
    parameters = read_parameter_file(Path(given["params_file"]), "moment_estimator", [])
    return {name: value for name, value in parameters.items() if name in declarations(ModelChoice)} | chosen(given)


def generate_launch_description() -> LaunchDescription:
    model = argument("model", "", "For both nodes, in place of the one in params_file")
    return with_simulator("moments", model, own=chosen, scene=scene)
