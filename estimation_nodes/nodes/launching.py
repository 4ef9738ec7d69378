"""What the launch files share. It needs `launch` and `launch_ros`, so nothing else imports it.

No node starts until a launch file has been read, so NumPy and the estimators are imported only where they are needed.
"""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from ament_index_python import get_package_share_path
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from estimation_nodes.errors import InputError
from estimation_nodes.executables import EXECUTABLES
from estimation_nodes.files.parameter_files import is_ros_own, read_parameter_file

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
    # Without a scope, these defaults would stand in for those of the next file that a user's launch file includes.
    return LaunchDescription([GroupAction([namespace, *arguments, OpaqueFunction(function=made)])])


def is_on(given: Given, name: str) -> bool:
    if given[name].lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} is {given[name]!r}; give true or false")
    return given[name].lower() in ("true", "1")


def chosen(given: Given, *names: str) -> dict[str, str]:
    """Those of these arguments that were given. One that sets a parameter has the default "", to leave the file's."""
    return {name: given[name] for name in names if given[name]}


def _existing(file: Any) -> Path:
    """launch_ros would only warn, and start the node on its defaults."""
    path = Path(os.path.expanduser(file))
    if not os.path.isfile(path):
        raise InputError(
            f"params_file {path} {'is not a file' if os.path.exists(path) else 'does not exist'}; check the path"
        )
    return path


def from_file(executable: str, given: Given, known: Collection[str] = ()) -> dict[str, Any]:
    """What `params_file` gives this node, in its namespace."""
    if not given["params_file"]:
        return {}
    # PushRosNamespace leaves its namespace among the arguments.
    name = PurePosixPath("/", given.get("ros_namespace", ""), given["namespace"], executable)
    return read_parameter_file(_existing(given["params_file"]), str(name), known)


def _over_file(executable: str, filed: Mapping[str, Any], values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if filed.get(key, value) != value:
            get_logger("launch.user").info(f"{executable}: {key} is {value}, in place of {filed[key]} in params_file")


def node(
    executable: str,
    namespace: str,
    file: Any = None,
    remappings: Mapping[str, str] | None = None,
    on_exit: Any = None,
    **values: Any,
) -> Node:
    """`values` win over the parameter file."""
    kept = {
        key: ParameterValue(value, value_type=str) if isinstance(value, str) else value for key, value in values.items()
    }
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=namespace,
        parameters=[*([str(_existing(file))] if file else []), *([kept] if kept else [])],
        remappings=list((remappings or {}).items()),
        output="screen",
        on_exit=on_exit,
    )


def is_simulated(name: str, given: Given) -> bool:
    """Whether this estimator follows /clock: by the argument, or else by its file."""
    if given["use_sim_time"]:
        return is_on(given, "use_sim_time")
    return from_file(EXECUTABLES[name].estimator, given).get("use_sim_time") is True


def estimator(
    name: str, given: Given, remappings: Mapping[str, str] | None = None, on_exit: Any = None, **values: Any
) -> Node:
    """From the arguments of `estimator_arguments`. Each of `values` that replaces one in the file is logged."""
    executable = EXECUTABLES[name].estimator
    if given["use_sim_time"]:
        values["use_sim_time"] = is_on(given, "use_sim_time")
    filed = from_file(executable, given)
    if all(map(is_ros_own, filed)):
        from estimation_nodes.catalog import DEFINITIONS

        # This refuses a file that has the estimator's parameters under another node's name.
        from_file(executable, given, DEFINITIONS[name].settings().parameters())
    _over_file(executable, filed, values)
    return node(executable, given["namespace"], given["params_file"], remappings, on_exit, **values)


def simulator(name: str, given: Given, defaults: Mapping[str, Any] | None = None, **values: Any) -> Node:
    """`values` win over the file's section that names the simulator, and that over `defaults`."""
    executable = EXECUTABLES[name].simulator
    # It would refuse the estimator's keys, which come under wildcards.
    shared = from_file("any_node", given)
    filed = {key: value for key, value in from_file(executable, given).items() if (key, value) not in shared.items()}
    _over_file(executable, filed, values)
    return node(executable, given["namespace"], **{**(defaults or {}), **filed, **values})


def estimator_arguments(file: str) -> list[Any]:
    return [
        argument("params_file", str(config(file)), "The estimator's parameters"),
        argument("use_sim_time", "", "Follow /clock, which a simulator then gives. If empty, as in params_file"),
    ]


def px4_arguments(sensors: Mapping[str, tuple[str, str]]) -> list[Any]:
    """`sensors` gives each input's topic in PX4, and its type."""
    return [
        argument(f"{name}_topic", "", f"If empty, fmu/out/{topic} in the version of px4_msgs")
        for name, (topic, _) in sensors.items()
    ]


def px4_topics(sensors: Mapping[str, tuple[str, str]], given: Given) -> dict[str, str]:
    """The remappings, from the arguments of `px4_arguments`."""
    from estimation_nodes.messages import px4
    from estimation_nodes.messages.types import is_installed

    if not is_installed(px4.ATTITUDE):
        raise RuntimeError("px4_msgs is not installed; build the branch of your firmware's release, and source it")
    return {
        name: given[f"{name}_topic"] or px4.versioned(f"fmu/out/{topic}", kind)
        for name, (topic, kind) in sensors.items()
        if is_installed(kind)
    }


def with_simulator(
    name: str,
    *arguments: Any,
    own: Callable[[Given], Mapping[str, Any]] = lambda given: {},
    scene: Callable[[Given], Mapping[str, Any]] = lambda given: {},
    like: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda parameters: {},
    file: str = "",
) -> LaunchDescription:
    """An estimator with the parameters `own`, fed by its simulator with those of `scene` unless `simulator:=false`.

    `like` makes the simulator's defaults from the estimator's parameters. `file` is the default in `config`.
    """

    def nodes(given: Given) -> list[Node]:
        found = [estimator(name, given, **own(given))]
        if is_on(given, "simulator"):
            defaults = {"publish_clock": is_simulated(name, given)}
            defaults |= like(from_file(EXECUTABLES[name].estimator, given))
            found.append(simulator(name, given, defaults, **scene(given)))
        return found

    wanted = argument("simulator", "true", "Start the simulated sensors")
    return described(nodes, *estimator_arguments(file or f"{name}.yaml"), wanted, *arguments)
