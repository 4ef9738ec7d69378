"""The moment estimator, fed by the simulator unless `simulator:=false`."""

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    config = PathJoinSubstitution([FindPackageShare("estimation_nodes"), "config", "moments.yaml"])
    namespace, use_sim_time = LaunchConfiguration("namespace"), LaunchConfiguration("use_sim_time")
    model = LaunchConfiguration("model")
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of the nodes and topics"),
            DeclareLaunchArgument("params_file", default_value=config, description="The estimator's parameters"),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="The simulator gives /clock"),
            DeclareLaunchArgument("simulator", default_value="true", description="Start the simulated system"),
            DeclareLaunchArgument("model", default_value="double_well", description="For both nodes"),
            Node(
                package="estimation_nodes",
                executable="moment_estimator",
                namespace=namespace,
                parameters=[LaunchConfiguration("params_file"), {"use_sim_time": use_sim_time, "model": model}],
                output="screen",
            ),
            Node(
                package="estimation_nodes",
                executable="moment_simulator",
                namespace=namespace,
                parameters=[{"publish_clock": use_sim_time, "model": model}],
                condition=IfCondition(LaunchConfiguration("simulator")),
                output="screen",
            ),
        ]
    )
