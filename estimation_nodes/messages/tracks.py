"""The trackers' outputs: the track list, and odometry of one track."""

from typing import Any

import numpy as np

from estimation_nodes.estimators.tracker import TrackerSettings, TrackList
from estimation_nodes.messages.common import odometry, set_vector, stamped
from estimation_nodes.messages.types import MessageTypes

TRACKS = "estimation_nodes/msg/TrackArray"
_CONFIRMED, _COASTING = 1, 2


def write_tracks(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    message = stamped(types, TRACKS, stamp, settings.world_frame)
    columns = (tracks.ids, tracks.states, tracks.coasting, tracks.existence, tracks.hits, tracks.misses)
    ages = (tracks.time - tracks.born, tracks.time - tracks.last_hit)
    rows = zip(tracks.covariances, *[column.tolist() for column in (*columns, *ages)], strict=True)
    for covariance, track_id, state, coasting, existence, hits, misses, age, since_hit in rows:
        track = types.new("estimation_nodes/msg/Track")
        track.id, track.status = track_id, _COASTING if coasting else _CONFIRMED
        set_vector(track.position, state[:3])
        set_vector(track.velocity, state[3:6])
        set_vector(track.acceleration, state[6:])
        track.covariance = covariance.ravel()
        track.existence, track.hits, track.misses, track.age, track.time_since_hit = (
            existence,
            hits,
            misses,
            age,
            since_hit,
        )
        message.tracks.append(track)
    return message


def write_track_odometry(types: MessageTypes, stamp: int, tracks: TrackList, settings: TrackerSettings) -> Any:
    chosen = np.flatnonzero(tracks.ids == settings.track_id if settings.track_id else tracks.ids)
    if not chosen.size:
        return None
    state, covariance = tracks.states[chosen[0]], tracks.covariances[chosen[0]]
    frames = (settings.world_frame, settings.body_frame)
    return odometry(types, stamp, frames, state[:3], state[3:6], (covariance[:3, :3], covariance[3:6, 3:6]))
