"""The disturbance estimator's topics, CSV columns and simulator."""

from typing import Any

from estimation_nodes.catalog import air_rows, vectors
from estimation_nodes.catalog.definition import CsvOutput, Definition, Input, Match, Noise, Output, Simulated, Simulator
from estimation_nodes.demos.disturbance import SCENE, DisturbanceDemo
from estimation_nodes.estimators.disturbance import Airspeed, Attitude, DisturbanceEstimator, DisturbanceSettings
from estimation_nodes.estimators.vectors import Sample
from estimation_nodes.messages import air_data, px4, wind
from estimation_nodes.messages.altitude import GPS, IMU
from estimation_nodes.messages.common import ODOMETRY, QUATERNION
from estimation_nodes.messages.context import Context
from estimation_nodes.simulation.disturbance import DisturbanceSceneSettings, disturbed
from estimation_nodes.simulation.scene import TRUTH


def _input_columns(first: Sample | Airspeed | Attitude) -> list[str]:
    if not isinstance(first, Sample):
        return [*vectors.numbered(y=3), *air_rows.AIR_COLUMNS]
    return ["y0"] if type(first) is Sample else vectors.numbered(y=3, u=3)


def _input_rows(item: Sample | Airspeed | Attitude) -> list[list[float | None]]:
    no_position: list[float | None] = [None] * 3
    if isinstance(item, Sample):
        return [(item.values.tolist() or no_position) + item.input.tolist()]
    return [no_position + ([item.speed] if isinstance(item, Airspeed) else [None, item.yaw, item.pitch, item.roll])]


def _inputs(context: Context) -> list[Input]:
    def by_name(topic: str, read: Any, *kinds: str, **more: Any) -> list[Input]:
        return [Input(topic, kind, read, match=Match.NAME, **more) for kind in kinds]

    poses = (wind.POSE, wind.POSE_WITH_COVARIANCE, ODOMETRY)
    return [
        vectors.MEASUREMENT_INPUT,
        *(Input("position", kind, wind.read_pose, alias="gps") for kind in poses),
        Input("position", GPS, wind.read_fix),
        *(
            Input("position", kind, air_data.read_px4_fix, stamp=px4.gps_stamp_of, fallback=True)
            for kind in (px4.SENSOR_GPS, px4.VEHICLE_GNSS, px4.SENSOR_GNSS)
        ),
        # These are never guessed. A bag's other twists are rarely against the air, its IMU may not know north, and a
        # multirotor's VfrHud has its ground speed for the airspeed.
        *by_name("velocity", wind.read_velocity, wind.TWIST, wind.TWIST_WITH_COVARIANCE, wind.VECTOR),
        *by_name("airspeed", air_data.read_airspeed, wind.VECTOR, air_data.VFR_HUD),
        *by_name("airspeed", air_data.read_px4_airspeed, air_data.PX4_AIRSPEED, stamp=px4.stamp_of),
        *by_name("attitude", air_data.read_attitude, QUATERNION, IMU, *poses),
        *by_name("attitude", air_data.read_px4_attitude, px4.ATTITUDE, stamp=px4.stamp_of),
    ]


DISTURBANCE = Definition(
    name="disturbance",
    executable="disturbance_estimator",
    settings=DisturbanceSettings,
    estimator=DisturbanceEstimator,
    inputs=_inputs,
    outputs=(*vectors.OUTPUTS, Output("wind", wind.TWIST_WITH_COVARIANCE, wind.write_wind)),
    csv_input=air_rows.CSV_INPUT,
    csv_output=vectors.state_csv("estimates.csv"),
    simulator=Simulator(
        executable="disturbance_simulator",
        settings=DisturbanceSceneSettings,
        events=disturbed,
        topics={
            "measurement": vectors.MEASUREMENT_TOPIC,
            "position": Simulated(wind.POSE, wind.write_pose),
            "velocity": Simulated(wind.TWIST, wind.write_velocity),
            "airspeed": Simulated(wind.VECTOR, air_data.write_airspeed),
            "attitude": Simulated(QUATERNION, air_data.write_attitude),
            TRUTH: vectors.TRUTH_TOPIC,
        },
        input_csv=CsvOutput("input.csv", _input_columns, _input_rows),
        truth_csv=vectors.state_csv("truth.csv"),
        demo_parameters=SCENE,
    ),
    demo=DisturbanceDemo,
    noises=lambda settings: (Noise("position_stddev", "position"), Noise("sensor_noise_scale", "measurement")),
    sensors={name: name for name in ("position", "airspeed", "attitude")},
    context=wind.WindContext,
)
