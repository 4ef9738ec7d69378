"""The fusion tracker on ranges from anchors to a tag, fed by the simulator unless `simulator:=false`."""

from launch import LaunchDescription

from estimation_nodes.nodes.launching import with_simulator

HALL = {"anchors": 4, "anchors_alone": True, "objects": 1, "lifetime": 0.0, "radius": 10.0, "speed": 2.0}


def generate_launch_description() -> LaunchDescription:
    return with_simulator("fusion", like=lambda parameters: HALL, file="fusion_ranges.yaml")
