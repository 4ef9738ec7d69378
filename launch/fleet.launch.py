"""An altitude estimator for each of several drones, with a namespace and a body frame of its own."""

from launch import LaunchDescription
from launch_ros.actions import Node

from estimation_nodes.nodes.launching import Given, argument, described, estimator, estimator_arguments, is_on, node


def nodes(given: Given) -> list[Node]:
    found = []
    for number, drone in enumerate(given["drones"].split()):
        namespace = f"{given['namespace']}/{drone}".lstrip("/")
        found.append(estimator("altitude", {**given, "namespace": namespace}, body_frame=f"{drone}/base_link"))
        if is_on(given, "simulator"):
            # There must be one clock, and the other simulators follow it.
            simulated = is_on(given, "use_sim_time")
            clock = {"publish_clock": simulated and number == 0, "use_sim_time": simulated and number > 0}
            found.append(node("altitude_simulator", namespace, seed=number, flight_height=4.0 + 6 * number, **clock))
    return found


def generate_launch_description() -> LaunchDescription:
    return described(
        nodes,
        *estimator_arguments("altitude.yaml"),
        argument("drones", "uav1 uav2", "Their names, with spaces between"),
        argument("simulator", "true", "Start simulated sensors, each drone at another height"),
    )
