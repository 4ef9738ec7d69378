"""The bearing tracker's topics, CSV columns and simulator."""

import re
from functools import partial
from typing import Any

from estimation_nodes.catalog import row_poses, tracker_csv, trackers
from estimation_nodes.catalog.definition import (
    CsvInput,
    CsvOutput,
    Definition,
    Input,
    Match,
    Noise,
    Role,
    Simulated,
    Simulator,
)
from estimation_nodes.demos.bearings import BearingsDemo
from estimation_nodes.estimators.bearings import BearingSettings, BearingTracker, PaperTracker
from estimation_nodes.messages import bearings as messages
from estimation_nodes.messages.bearings import BearingContext
from estimation_nodes.settings import TOPIC_NAME
from estimation_nodes.simulation.bearings import BearingSceneSettings, Pixel, Sighting, rig_files, sightings
from estimation_nodes.simulation.scene import TRUTH

_CAMERA_INPUTS = (
    Input("pixels", messages.PIXEL, messages.read_pixel),
    Input("detections", messages.DETECTIONS, messages.read_detections),
    Input("camera_info", messages.CAMERA_INFO, messages.read_camera_info, Role.CALIBRATION),
)


def ray_inputs(context: BearingContext) -> list[Input]:
    """A camera's own topics come first, so that in a bag the shared inputs get only what is left."""
    names = [
        name
        for name in dict.fromkeys([*context.settings.cameras, *context.calibrated])
        if re.fullmatch(TOPIC_NAME, name)
    ]
    own = [
        each._replace(topic=f"{name}/{each.topic}", read=partial(each.read, camera=name), match=Match.NAME)  # type: ignore[call-arg]
        for name in names
        for each in _CAMERA_INPUTS
    ]
    shared = (Input("bearings", messages.BEARINGS, messages.read_bearings), *_CAMERA_INPUTS)
    return [*own, *(each._replace(match=Match.ALL) for each in shared)]


def _inputs(context: BearingContext) -> list[Input]:
    return [*ray_inputs(context), *trackers.tf_inputs(context, bool(context.rig.poses))]


def _input_rows(item: Any) -> list[list[Any]]:
    if isinstance(item, Pixel):
        return [[0.0, item.receiver, None, None, None, item.u, item.v]]
    if isinstance(item, Sighting):
        return [
            [offset, item.receiver, *ray, None, None] for offset, ray in zip(item.offsets, item.directions, strict=True)
        ]
    return []


def _tracker(settings: BearingSettings) -> BearingTracker | PaperTracker:
    return PaperTracker(settings) if settings.pipeline == "paper" else BearingTracker(settings)


BEARINGS = Definition(
    name="bearings",
    executable="bearing_tracker",
    settings=BearingSettings,
    estimator=_tracker,
    inputs=_inputs,
    outputs=trackers.OUTPUTS,
    csv_input=CsvInput(
        [(name, *layout) for name in tracker_csv.NAMES[::-1] for layout in (("x", "y", "z"), ("azimuth",), ("u", "v"))],
        tracker_csv.read_rows,
        optional=("elevation", *row_poses.COLUMNS),
        text=tracker_csv.NAMES,
    ),
    csv_output=trackers.TRACKS_CSV,
    simulator=Simulator(
        executable="bearing_simulator",
        settings=BearingSceneSettings,
        events=sightings,
        topics={
            "bearings": Simulated(messages.BEARINGS, messages.write_bearings),
            "pixels": Simulated(messages.PIXEL, messages.write_pixel),
            "camera_info": Simulated(messages.CAMERA_INFO, messages.write_camera_info),
            TRUTH: trackers.TRUTH_TOPIC,
        },
        input_csv=CsvOutput("input.csv", ("receiver", "x", "y", "z", "u", "v"), _input_rows, own_times=True),
        truth_csv=trackers.TRUTH_CSV,
        files=rig_files,
    ),
    demo=BearingsDemo,
    noises=lambda settings: (Noise("bearing_stddev"),),
    context=BearingContext,
    matching=(10.0, 1.0),
    needs=lambda inputs: row_poses.needs(inputs) or ["receivers_file:=receivers.csv"] * ("sensor_x" not in inputs),
    suits=lambda inputs: "range" not in inputs,
    table=trackers.table,
)
