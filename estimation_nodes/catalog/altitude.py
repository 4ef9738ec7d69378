"""The altitude estimator's topics, CSV columns and simulator."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from estimation_nodes.catalog.definition import (
    CsvInput,
    CsvOutput,
    Definition,
    Feed,
    Input,
    Match,
    Noise,
    Output,
    Role,
    Row,
    Simulated,
    Simulator,
)
from estimation_nodes.demos.altitude import SCENE, AltitudeDemo
from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.altitude import (
    AltitudeEstimate,
    AltitudeEstimator,
    AltitudeSettings,
    Barometric,
    GpsAltitude,
    GpsClimbRate,
    Inertial,
    Range,
    VisionAltitude,
)
from estimation_nodes.estimators.altitude.measurements import pressure_at
from estimation_nodes.estimators.base import Measurement
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.messages import altitude as messages
from estimation_nodes.messages import altitude_feeds, px4
from estimation_nodes.messages.base_odometry import BASE_ODOMETRY, read_base
from estimation_nodes.messages.common import ODOMETRY
from estimation_nodes.messages.context import Context
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.simulation.altitude import FlightSettings, FlightTruth, flight
from estimation_nodes.simulation.scene import TRUTH
from estimation_nodes.stamps import SECOND

_INPUT_OF_COLUMN = {
    "altitude": "pressure",
    "pressure": "pressure",
    "range": "range",
    "gps_altitude": "gps",
    "vertical_acceleration": "imu",
    "gps_climb_rate": "gps_velocity",
    "vision_altitude": "vision",
}
_PLAIN_COLUMNS = {
    "altitude": Barometric,
    "gps_altitude": GpsAltitude,
    "gps_climb_rate": GpsClimbRate,
    "vision_altitude": VisionAltitude,
}
_SIMULATED_COLUMNS = ("pressure", "range", "gps_altitude", "vertical_acceleration", "tilt", "gps_climb_rate")


def _read_rows(rows: Iterable[Row], context: Context) -> Iterator[list[Reading]]:
    for stamp, together in itertools.groupby(rows, lambda row: row.stamp):
        readings = []
        for row in together:
            for column, name in _INPUT_OF_COLUMN.items():
                # A row with both holds one barometer reading twice.
                if column not in row.cells or (
                    column == "pressure" and math.isfinite(row.cells.get("altitude", math.nan))
                ):
                    continue
                context.ledger.receive(name)
                try:
                    readings.append(Reading(name, name, stamp, None, _measurement(row, column, context)))
                except Rejected as error:
                    context.ledger.drop(name, error.reason, f"row {row.line}: {error}")
        yield sorted(readings, key=lambda reading: reading.source)


def _measurement(row: Row, column: str, context: Context) -> Measurement:
    time, value = row.stamp / SECOND, row.cells[column]
    if column == "pressure":
        return messages.barometric(time, value, 0.0, context, "Pa" if column in row.converted else "")
    if column == "range":
        return Range.from_reading(time, value)
    if column == "vertical_acceleration":
        return Inertial(
            time, value, math.cos(row.cells["tilt"]) if math.isfinite(row.cells.get("tilt", math.nan)) else 1.0
        )
    return _PLAIN_COLUMNS[column](time, value)


def _adapt(settings: AltitudeSettings, columns: Collection[str]) -> AltitudeSettings:
    """With one sensor in the file there is no other to wait for."""
    datum = {"range": "ground", "gps_altitude": "gps", "vision_altitude": "vision"}.get(" ".join(columns))
    return settings.updated({"datum": datum}) if datum and settings.datum == "auto" else settings


def _estimate_rows(estimate: AltitudeEstimate) -> list[tuple[float, ...]]:
    stddev = math.sqrt(estimate.altitude_variance)
    others = estimate.height, estimate.outlier_probability, estimate.reset_total
    return [(estimate.altitude, estimate.climb_rate, stddev, *others)]


def _input_rows(measurement: Measurement) -> list[tuple[float | None, ...]]:
    if isinstance(measurement, Barometric):
        cells = {"pressure": pressure_at(measurement.altitude)}
    elif isinstance(measurement, Range):
        cells = {"range": measurement.reading}
    elif isinstance(measurement, Inertial):
        cells = {"vertical_acceleration": measurement.acceleration or 0.0, "tilt": math.acos(measurement.tilt_cosine)}
    elif isinstance(measurement, GpsClimbRate):
        cells = {"gps_climb_rate": measurement.climb_rate}
    else:
        assert isinstance(measurement, GpsAltitude)
        cells = {"gps_altitude": measurement.altitude}
    return [tuple(cells.get(column) for column in _SIMULATED_COLUMNS)]


def _write_truth(types: MessageTypes, stamp: int, truth: FlightTruth) -> Any:
    values = (truth.altitude, truth.climb_rate, truth.height, truth.altitude - truth.height, truth.barometer_drift)
    exact = itertools.chain.from_iterable((value, 0.0) for value in values)
    return messages.write_state(types, stamp, AltitudeEstimate._make((truth.time, "barometer", *exact, 0.0)), _DEFAULTS)


def _feeds(settings: AltitudeSettings) -> list[Feed]:
    feeds = []
    if output := _FOR_AUTOPILOT.get(settings.autopilot_output):
        feeds.append(Feed(output, settings.feed_rate, lambda estimate: estimate.beam.time))
    if settings.publish_pose:
        output = Output("altitude_pose", messages.POSE, altitude_feeds.write_pose)
        feeds.append(Feed(output, settings.feed_rate, lambda estimate: estimate.measured))
    return feeds


_FOR_AUTOPILOT = {
    "mavros": Output("autopilot_range", messages.RANGE, altitude_feeds.write_mavros_range),
    "px4": Output("autopilot_distance_sensor", px4.DISTANCE_SENSOR, altitude_feeds.write_px4_range),
}
_DEFAULTS = AltitudeSettings()

ALTITUDE = Definition(
    name="altitude",
    executable="altitude_estimator",
    settings=AltitudeSettings,
    estimator=AltitudeEstimator,
    inputs=lambda context: (
        Input("pressure", messages.PRESSURE, messages.read_pressure),
        Input("range", messages.RANGE, messages.read_range),
        Input("imu", messages.IMU, messages.read_imu),
        Input("gps", messages.GPS, messages.read_gps),
        # By name alone, as most twists in a bag are commands.
        *(
            Input("gps_velocity", kind, messages.read_gps_velocity, match=Match.NAME, goes_with="gps")
            for kind in (messages.GPS_VELOCITY, messages.PLAIN_VELOCITY)
        ),
        # By name too, as most poses in a bag are another estimator's.
        *(
            Input("vision", kind, messages.read_vision, match=Match.NAME)
            for kind in (messages.PLAIN_POSE, messages.POSE, ODOMETRY)
        ),
        Input(BASE_ODOMETRY, ODOMETRY, read_base, Role.BASE, Match.NAME),
        Input("pressure", px4.AIR_DATA, px4.read_air_data, stamp=px4.stamp_of, fallback=True),
        Input("range", px4.DISTANCE_SENSOR, px4.read_distance, stamp=px4.stamp_of, fallback=True),
        Input("imu", px4.SENSOR_COMBINED, px4.read_sensor_combined, stamp=px4.stamp_of, fallback=True),
        Input("attitude", px4.ATTITUDE, px4.read_attitude, Role.SUPPORT, goes_with="imu"),
        *(
            Input("gps", kind, px4.read_gps, stamp=px4.gps_stamp_of, fallback=True)
            for kind in (px4.SENSOR_GPS, px4.VEHICLE_GNSS, px4.SENSOR_GNSS)
        ),
    ),
    outputs=(
        Output("odometry", ODOMETRY, messages.write_odometry),
        Output("height", messages.RANGE, messages.write_height),
        Output("altitude_state", messages.STATE, messages.write_state),
        Output(
            "altitude_reset", messages.RESET, messages.write_reset, news=lambda each: (each.resets, each.reset_total)
        ),
    ),
    feeds=_feeds,
    context=px4.Px4Context,
    csv_input=CsvInput([[column] for column in _INPUT_OF_COLUMN], _read_rows, optional=["tilt"], adapt=_adapt),
    csv_output=CsvOutput(
        "estimates.csv", ("z", "vz", "z_stddev", "height", "outlier_probability", "z_reset"), _estimate_rows
    ),
    simulator=Simulator(
        executable="altitude_simulator",
        settings=FlightSettings,
        events=flight,
        topics={
            "pressure": Simulated(messages.PRESSURE, messages.write_pressure),
            "range": Simulated(messages.RANGE, messages.write_range),
            "imu": Simulated(messages.IMU, messages.write_imu),
            "gps": Simulated(messages.GPS, messages.write_gps),
            "gps_velocity": Simulated(messages.GPS_VELOCITY, messages.write_gps_velocity),
            TRUTH: Simulated(messages.STATE, _write_truth),
        },
        input_csv=CsvOutput("input.csv", _SIMULATED_COLUMNS, _input_rows),
        truth_csv=CsvOutput("truth.csv", ("z", "vz", "height", "barometer_drift"), lambda truth: [truth[1:]]),
        demo_parameters=SCENE,
    ),
    demo=AltitudeDemo,
    sensors={name: name.removesuffix("_velocity") for name in _INPUT_OF_COLUMN.values()},
    noises=lambda settings: (
        Noise("barometer_stddev", "pressure"),
        Noise("range_stddev", "range"),
        Noise("imu_stddev", "imu"),
        Noise("acceleration_stddev", sensor=False),
    ),
)
