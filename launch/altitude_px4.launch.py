"""The altitude estimator on the sensors of PX4's own bridge. It needs px4_msgs."""

from launch import LaunchDescription
from launch_ros.actions import Node

from estimation_nodes.errors import InputError
from estimation_nodes.messages import px4
from estimation_nodes.nodes.launching import (
    Given,
    argument,
    described,
    estimator,
    estimator_arguments,
    is_on,
    px4_arguments,
    px4_topics,
)

SENSORS = {
    "pressure": ("vehicle_air_data", px4.AIR_DATA),
    "range": ("distance_sensor", px4.DISTANCE_SENSOR),
    "imu": ("sensor_combined", px4.SENSOR_COMBINED),
    "attitude": ("vehicle_attitude", px4.ATTITUDE),
    "gps": px4.receiver_topic(),
}


def nodes(given: Given) -> list[Node]:
    topics = px4_topics(SENSORS, given)
    # Stock firmware exports no barometer and no rangefinder, and a vehicle may have no GPS.
    optional = [name for name in ("pressure", "range", "gps") if not given[f"{name}_topic"]]
    values = {"optional_inputs": optional} if optional else {}
    if not is_on(given, "feed"):
        return [estimator("altitude", given, topics, **values)]
    if "/fmu/" in f"/{topics['range']}":
        raise InputError(
            f"with feed, {topics['range']} would bring our own output back from the autopilot; "
            "give the topic of the rangefinder's own driver as range_topic"
        )
    topics["autopilot_distance_sensor"] = px4.versioned("fmu/in/distance_sensor", px4.DISTANCE_SENSOR)
    return [estimator("altitude", given, topics, autopilot_output="px4", **values)]


def generate_launch_description() -> LaunchDescription:
    return described(
        nodes,
        *estimator_arguments("altitude.yaml"),
        *px4_arguments(SENSORS),
        argument("feed", "false", "Send the cleaned range to the autopilot; range_topic must not come from it"),
    )
