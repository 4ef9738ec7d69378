"""What the launch files share. It needs `launch` and `launch_ros`, so nothing else imports it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_path
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from estimation_nodes.catalog import DEFINITIONS

PACKAGE = "estimation_nodes"
Given = Mapping[str, str]
"""The launch arguments, by name."""


def config(file: str) -> Path:
    return get_package_share_path(PACKAGE) / "config" / file


def argument(name: str, default: Any, meaning: str, choices: Sequence[str] | None = None) -> Any:
    return DeclareLaunchArgument(name, default_value=default, description=meaning, choices=choices)


def described(actions: Callable[[Given], list[Any]], *arguments: Any) -> LaunchDescription:
    """A launch file with these arguments and `namespace`, whose `actions` are made once their values are known."""

    def made(context: LaunchContext) -> list[Any]:
        return actions(context.launch_configurations)

    namespace = argument("namespace", "", "Namespace of the nodes and topics")
    return LaunchDescription([namespace, *arguments, OpaqueFunction(function=made)])


def is_on(given: Given, name: str) -> bool:
    if given[name].lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} is {given[name]!r}; give true or false")
    return given[name].lower() in ("true", "1")


def node(
    executable: str, namespace: str, file: Any = None, remappings: Mapping[str, str] | None = None, **values: Any
) -> Node:
    """`values` win over the parameter file."""
    kept = {
        key: ParameterValue(value, value_type=str) if isinstance(value, str) else value for key, value in values.items()
    }
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=namespace,
        parameters=[*([str(file)] if file else []), kept],
        remappings=list((remappings or {}).items()),
        output="screen",
    )


def estimator(name: str, given: Given, remappings: Mapping[str, str] | None = None, **values: Any) -> Node:
    """From the arguments of `estimator_arguments`."""
    simulated = is_on(given, "use_sim_time")
    executable = DEFINITIONS[name].executable
    return node(executable, given["namespace"], given["params_file"], remappings, use_sim_time=simulated, **values)


def estimator_arguments(file: str) -> list[Any]:
    return [
        argument("params_file", str(config(file)), "The estimator's parameters"),
        argument("use_sim_time", "false", "Follow /clock, which a simulator then gives"),
    ]


def with_simulator(
    name: str,
    *arguments: Any,
    own: Callable[[Given], Mapping[str, Any]] = lambda given: {},
    scene: Callable[[Given], Mapping[str, Any]] = lambda given: {},
) -> LaunchDescription:
    """An estimator with the parameters `own`, fed by its simulator with those of `scene` unless `simulator:=false`."""

    def nodes(given: Given) -> list[Node]:
        found = [estimator(name, given, **own(given))]
        if is_on(given, "simulator"):
            executable, clock = DEFINITIONS[name].simulator.executable, is_on(given, "use_sim_time")
            found.append(node(executable, given["namespace"], publish_clock=clock, **scene(given)))
        return found

    simulator = argument("simulator", "true", "Start the simulated sensors")
    return described(nodes, *estimator_arguments(f"{name}.yaml"), simulator, *arguments)
