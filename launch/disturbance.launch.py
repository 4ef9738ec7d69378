"""The disturbance estimator, fed by the simulator unless `simulator:=false`."""

from launch import LaunchDescription

from estimation_nodes.nodes.launching import argument, with_simulator


def generate_launch_description() -> LaunchDescription:
    system = argument("system", "wind", "What is simulated", ["wind", "second_order"])
    return with_simulator("disturbance", system, scene=lambda given: {"model": given["system"]})
