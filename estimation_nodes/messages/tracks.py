"""The trackers' outputs: the track list with its details, and the odometry and fix of one track."""

from typing import Any

import numpy as np

from estimation_nodes import geodesy
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.estimators.tracker import TrackerSettings, TrackList
from estimation_nodes.messages.common import odometry, stamped
from estimation_nodes.messages.forms import Form
from estimation_nodes.messages.types import MessageTypes

TRACKS = "estimation_nodes/msg/TrackArray"
DETAILS = "estimation_nodes/msg/TrackDetailArray"
FIX = "sensor_msgs/msg/NavSatFix"
_CONFIRMED, _COASTING = 1, 2
_KNOWN_COVARIANCE = 3
_STATE = " ".join(f"{vector}.{axis}" for vector in ("position", "velocity", "acceleration") for axis in "xyz")
_TRACK = Form("estimation_nodes/msg/Track", f"id status {_STATE} covariance existence hits misses age time_since_hit")


def write_tracks(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    message = stamped(types, TRACKS, stamp, settings.world_frame)
    columns = (tracks.ids, tracks.states, tracks.coasting, tracks.existence, tracks.hits, tracks.misses)
    lists = [column.tolist() for column in (*columns, tracks.born, tracks.last_hit)]
    rows = zip(tracks.covariances.reshape(-1, 81), *lists, strict=True)
    for covariance, track_id, state, coasting, existence, hits, misses, born, last_hit in rows:
        status, ages = _COASTING if coasting else _CONFIRMED, (float(tracks.time - born), float(tracks.time - last_hit))
        message.tracks.append(
            _TRACK.filled(types, track_id, status, *state, covariance, existence, hits, misses, *ages)
        )
    return message


def write_track_odometry(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    if (row := _chosen(tracks, settings)) is None:
        return None
    state, covariance = tracks.states[row].tolist(), tracks.covariances[row]
    frames = (settings.world_frame, settings.body_frame)
    return odometry(types, stamp, frames, state[:3], state[3:6], (covariance[:3, :3], covariance[3:6, 3:6]))


def _chosen(tracks: TrackList, settings: TrackerSettings) -> int | None:
    """The row of the track `track_id`, or of the oldest."""
    wanted = settings.track_id
    return next((row for row, name in enumerate(tracks.ids.tolist()) if (name == wanted if wanted else name)), None)


def locations(tracks: TrackList, settings: TrackerSettings) -> np.ndarray:
    """Latitude, longitude and altitude; NaN where not known."""
    if not settings.origin:
        return np.full((len(tracks.ids), 3), np.nan)
    places = geodesy.geodetic(tracks.states[:, :3], settings.origin)
    places[tracks.covariances[:, 2, 2] >= UNMEASURED_VARIANCE, 2] = np.nan
    return places


def write_details(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    message = stamped(types, DETAILS, stamp, settings.world_frame)
    for name, sensors, place in zip(
        tracks.ids.tolist(), tracks.holders, locations(tracks, settings).tolist(), strict=True
    ):
        detail = types.new("estimation_nodes/msg/TrackDetail")
        detail.id, detail.sensors, (detail.latitude, detail.longitude, detail.altitude) = name, sensors, place
        message.tracks.append(detail)
    return message


def write_fix(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    if not settings.origin or (row := _chosen(tracks, settings)) is None:
        return None
    message = stamped(types, FIX, stamp, settings.body_frame)
    message.latitude, message.longitude, message.altitude = locations(tracks, settings)[row].tolist()
    message.status.status, message.position_covariance_type = 0, _KNOWN_COVARIANCE
    message.position_covariance[:] = tracks.covariances[row, :3, :3].ravel()
    return message
