"""The altitude estimator on the sensors of a running mavros."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    config = PathJoinSubstitution([FindPackageShare("estimation_nodes"), "config", "altitude_mavros.yaml"])
    mavros = LaunchConfiguration("mavros")
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of the estimator"),
            DeclareLaunchArgument("params_file", default_value=config, description="The estimator's parameters"),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock"),
            DeclareLaunchArgument("mavros", default_value="/mavros", description="Namespace of mavros"),
            DeclareLaunchArgument(
                "range_topic", default_value=[mavros, "/rangefinder/rangefinder"], description="A sensor_msgs/Range"
            ),
            DeclareLaunchArgument(
                "odometry_topic", default_value="odometry", description="/mavros/odometry/out feeds the autopilot"
            ),
            Node(
                package="estimation_nodes",
                executable="altitude_estimator",
                namespace=LaunchConfiguration("namespace"),
                parameters=[LaunchConfiguration("params_file"), {"use_sim_time": LaunchConfiguration("use_sim_time")}],
                remappings=[
                    ("pressure", [mavros, "/imu/static_pressure"]),
                    ("imu", [mavros, "/imu/data"]),
                    ("gps", [mavros, "/global_position/raw/fix"]),
                    ("range", LaunchConfiguration("range_topic")),
                    ("odometry", LaunchConfiguration("odometry_topic")),
                ],
                output="screen",
            ),
        ]
    )
