"""Plays a bag or a flight log into any estimator, under simulated time, and ends with the recording."""

import os
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import Shutdown, TimerAction
from launch_ros.actions import Node

from estimation_nodes.executables import EXECUTABLES
from estimation_nodes.nodes.launching import Given, argument, config, described, estimator, node

LINGER = 2.0  # s for the estimator to finish the last messages and report on them


def ended(event: Any, context: LaunchContext) -> list[Any]:
    if context.is_shutdown:
        return []
    if event.returncode:
        # Only an exception makes `ros2 launch` exit with a failure.
        raise RuntimeError(f"{event.process_name} failed; its message is above")
    return [TimerAction(period=LINGER, actions=[Shutdown(reason=f"{event.process_name} has ended")])]


def nodes(given: Given) -> list[Node]:
    name = given["estimator"]
    try:
        rate = float(given["rate"])
    except ValueError:
        raise ValueError(f"rate is {given['rate']!r}; give a number") from None
    own = {**given, "params_file": given["params_file"] or str(config(f"{name}.yaml")), "use_sim_time": "true"}
    player = {"estimator": name, "recording": os.path.expanduser(given["recording"]), "topics": given["topics"]}
    return [
        estimator(name, own, on_exit=ended),
        node("recording_player", given["namespace"], on_exit=ended, rate=rate, **player),
    ]


def generate_launch_description() -> LaunchDescription:
    return described(
        nodes,
        argument("estimator", None, "Which one", list(EXECUTABLES)),
        argument("recording", None, "A bag or a flight log"),
        argument("topics", "", "Choices such as 'range=/lidar imu='"),
        argument("rate", "1.0", "Times real time"),
        argument("params_file", "", "The estimator's parameters"),
    )
