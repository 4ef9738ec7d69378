"""Plays a bag or a flight log into any estimator, under simulated time."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from estimation_nodes.catalog import DEFINITIONS
from launch import LaunchContext, LaunchDescription


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    name, common = (
        given["estimator"],
        {"package": "estimation_nodes", "namespace": given["namespace"], "output": "screen"},
    )
    config = given["params_file"] or f"{FindPackageShare('estimation_nodes').perform(context)}/config/{name}.yaml"
    player = {key: ParameterValue(given[key], value_type=str) for key in ("estimator", "recording", "topics")}
    return [
        Node(executable=DEFINITIONS[name].executable, parameters=[config, {"use_sim_time": True}], **common),
        Node(executable="recording_player", parameters=[{**player, "rate": float(given["rate"])}], **common),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("estimator", choices=list(DEFINITIONS)),
            DeclareLaunchArgument("recording", description="A bag or a flight log"),
            DeclareLaunchArgument("topics", default_value="", description="Choices such as 'range=/lidar imu='"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of the nodes and topics"),
            DeclareLaunchArgument("params_file", default_value="", description="The estimator's parameters"),
            OpaqueFunction(function=nodes),
        ]
    )
