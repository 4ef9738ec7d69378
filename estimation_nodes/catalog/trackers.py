"""The topics and files that the trackers share."""

from typing import Any

import numpy as np

from estimation_nodes.catalog.definition import CsvOutput, Input, Match, Output, Role, Simulated
from estimation_nodes.estimators.tracker import Sketch, TrackerSettings, TrackList
from estimation_nodes.messages.common import ODOMETRY, TF
from estimation_nodes.messages.context import Context, read_static_transforms, read_transforms
from estimation_nodes.messages.foreign_tracks import DETECTIONS_3D, RADAR_TRACKS, write_detections, write_radar_tracks
from estimation_nodes.messages.markers import MARKERS, write_markers
from estimation_nodes.messages.tracks import (
    DETAILS,
    FIX,
    TRACKS,
    locations,
    write_details,
    write_fix,
    write_track_odometry,
    write_tracks,
)
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.simulation.sky import Objects

_COLUMNS = ("id", "x", "y", "z", "vx", "vy", "vz")
_DEFAULTS = TrackerSettings()


def _write_truth(types: MessageTypes, stamp: int, objects: Objects) -> Any:
    count = len(objects.ids)
    states, none, now = (
        np.c_[objects.positions, objects.velocities, np.zeros((count, 3))],
        0 * objects.ids,
        np.full(count, objects.time),
    )
    exact = TrackList(
        objects.time, objects.ids, states, np.zeros((count, 9, 9)), none + 1.0, none, none, now, now, none > 0, Sketch
    )
    return write_tracks(types, stamp, exact, _DEFAULTS)


def _track_rows(tracks: TrackList) -> list[list[float]]:
    return [[name, *state] for name, state in zip(tracks.ids.tolist(), tracks.states[:, :6].tolist(), strict=True)]


def tf_inputs(context: Context, has_poses: bool) -> list[Input]:
    """A busy `/tf` is costly, so where the settings give poses it is left alone until a sensor without one is heard."""
    inputs = [
        Input("/tf", TF, read_transforms, Role.SUPPORT, Match.NAME, needed=lambda: context.needs_tf or not has_poses),
        Input("/tf_static", TF, read_static_transforms, Role.STATIC, Match.NAME),
    ]
    return inputs if context.settings.use_tf else []


OUTPUTS = (
    Output("tracks", TRACKS, write_tracks),
    Output("odometry", ODOMETRY, write_track_odometry),
    Output("markers", MARKERS, write_markers, recorded=False),
    Output("track_details", DETAILS, write_details, recorded=False),
    Output("fix", FIX, write_fix),
    Output("detections_3d", DETECTIONS_3D, write_detections, recorded=False, optional=True),
    Output("radar_tracks", RADAR_TRACKS, write_radar_tracks, recorded=False, optional=True),
)
TRACKS_CSV = CsvOutput("tracks.csv", _COLUMNS, _track_rows)
TRUTH_TOPIC = Simulated(TRACKS, _write_truth)
TRUTH_CSV = CsvOutput(
    "truth.csv",
    (*_COLUMNS, "visible"),
    lambda objects: np.c_[objects.ids, objects.positions, objects.velocities, np.ones(len(objects.ids))].tolist(),
)


def table(settings: TrackerSettings) -> CsvOutput:
    def rows(tracks: TrackList) -> Any:
        return np.column_stack([tracks.ids, tracks.states[:, :6], locations(tracks, settings)]).tolist()

    located = TRACKS_CSV._replace(columns=(*_COLUMNS, "latitude", "longitude", "altitude"), rows=rows)
    return located if settings.origin else TRACKS_CSV
