"""The fusion tracker's topics, CSV columns and simulator."""

from collections.abc import Collection
from typing import Any

from estimation_nodes.catalog import row_poses, tracker_csv, trackers
from estimation_nodes.catalog.bearings import BEARINGS, ray_inputs
from estimation_nodes.catalog.definition import (
    CsvInput,
    CsvOutput,
    Definition,
    Feed,
    Input,
    Match,
    Output,
    Simulated,
    Simulator,
)
from estimation_nodes.catalog.radar import PLOT_INPUTS, RADAR, plot_rows
from estimation_nodes.demos.fusion import SCENE, FusionDemo
from estimation_nodes.estimators.anchors import AnchorRange
from estimation_nodes.estimators.fusion import FusionSettings, FusionTracker
from estimation_nodes.messages import anchors, position_feed
from estimation_nodes.messages.bearings import BearingContext
from estimation_nodes.simulation.fusion import SiteSettings, looks, site_files
from estimation_nodes.simulation.radar import NumberedScan

_RAY_COLUMNS = ("x", "y", "z", "u", "v")
_PLOT_COLUMNS = ("scan", *tracker_csv.PLOT)
# By its name alone, as a drone's bag has a rangefinder of the same type.
_RANGES = Input("ranges", anchors.RANGE, anchors.read_range, match=Match.NAME)

_FOR_AUTOPILOT = {
    "mavros": Output("autopilot_pose", position_feed.POSE, position_feed.write_mavros_pose),
    "px4": Output("autopilot_odometry", position_feed.PX4_ODOMETRY, position_feed.write_px4_odometry),
}


def _feeds(settings: FusionSettings) -> list[Feed]:
    output = _FOR_AUTOPILOT.get(settings.autopilot_output)
    return [Feed(output, settings.feed_rate, position_feed.measured)] if output else []


def _inputs(context: BearingContext) -> list[Input]:
    has_poses = context.settings.has_poses or bool(context.rig.poses)
    return [*PLOT_INPUTS, *ray_inputs(context), _RANGES, *trackers.tf_inputs(context, has_poses)]


def _input_rows(item: Any) -> list[list[Any]]:
    if isinstance(item, AnchorRange):
        return [[0.0, item.sensor, *(item.range if name == "range" else None for name in _RAY_COLUMNS + _PLOT_COLUMNS)]]
    if isinstance(item, NumberedScan):
        return [[offset, item.sensor, *[None] * len(_RAY_COLUMNS), *cells] for offset, *cells in plot_rows(item)]
    return [[*row, *[None] * len(_PLOT_COLUMNS)] for row in BEARINGS.simulator.input_csv.rows(item)]


def _suits(inputs: Collection[str]) -> bool:
    """`inputs` are a bag's, or a CSV file's columns."""
    rays = {"bearings", "pixels", "detections", "sensor", "receiver"}
    return "ranges" in inputs or not (
        {"plots", "points", "radar_scan", "range"}.isdisjoint(inputs) or rays.isdisjoint(inputs)
    )


FUSION = Definition(
    name="fusion",
    executable="fusion_tracker",
    settings=FusionSettings,
    estimator=FusionTracker,
    inputs=_inputs,
    outputs=[each._replace(recorded=each.recorded or each.topic == "track_details") for each in trackers.OUTPUTS],
    feeds=_feeds,
    csv_input=CsvInput(
        [("range", "azimuth"), *BEARINGS.csv_input.layouts, *((name, "range") for name in tracker_csv.NAMES)],
        tracker_csv.read_rows,
        optional=(*_PLOT_COLUMNS, *row_poses.COLUMNS),
        text=tracker_csv.NAMES,
    ),
    csv_output=trackers.TRACKS_CSV,
    table=trackers.table,
    simulator=Simulator(
        executable="fusion_simulator",
        settings=SiteSettings,
        events=looks,
        topics={
            **RADAR.simulator.topics,
            **BEARINGS.simulator.topics,
            "ranges": Simulated(anchors.RANGE, anchors.write_range),
        },
        input_csv=CsvOutput("input.csv", ("sensor", *_RAY_COLUMNS, *_PLOT_COLUMNS), _input_rows, own_times=True),
        truth_csv=trackers.TRUTH_CSV,
        files=site_files,
        demo_parameters=[f"{name}:={value}" for name, value in SCENE.items()],
    ),
    demo=FusionDemo,
    noises=lambda settings: (*RADAR.noises(settings), *BEARINGS.noises(settings)),
    context=BearingContext,
    matching=(10.0, 1.0),
    needs=BEARINGS.needs,
    suits=_suits,
)
