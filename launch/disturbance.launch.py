"""The disturbance estimator, fed by the simulator unless `simulator:=false`."""

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    config = PathJoinSubstitution([FindPackageShare("estimation_nodes"), "config", "disturbance.yaml"])
    namespace, use_sim_time = LaunchConfiguration("namespace"), LaunchConfiguration("use_sim_time")
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of the nodes and topics"),
            DeclareLaunchArgument("params_file", default_value=config, description="The estimator's parameters"),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="The simulator gives /clock"),
            DeclareLaunchArgument("simulator", default_value="true", description="Start the simulated system"),
            DeclareLaunchArgument("system", default_value="wind", choices=["wind", "second_order"]),
            Node(
                package="estimation_nodes",
                executable="disturbance_estimator",
                namespace=namespace,
                parameters=[LaunchConfiguration("params_file"), {"use_sim_time": use_sim_time}],
                output="screen",
            ),
            Node(
                package="estimation_nodes",
                executable="disturbance_simulator",
                namespace=namespace,
                parameters=[{"publish_clock": use_sim_time, "model": LaunchConfiguration("system")}],
                condition=IfCondition(LaunchConfiguration("simulator")),
                output="screen",
            ),
        ]
    )
