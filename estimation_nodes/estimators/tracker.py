"""What the trackers share: settings, and the track list that they give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, EstimatorSettings, Innovation
from estimation_nodes.filters.arrays import Array
from estimation_nodes.settings import setting
from estimation_nodes.tracking.life import Association
from estimation_nodes.tracking.tracks import Tracks


@dataclass(frozen=True, kw_only=True)
class TrackerSettings(EstimatorSettings):
    world_frame: str = setting("map", "Frame of the tracks: east, north, up.")
    body_frame: str = setting("target", "`child_frame_id` of the odometry.")
    track_id: int = setting(0, "The track on `odometry`. 0 takes the oldest.", limits=(0, 2**53), live=True)
    confirm_probability: float = setting(
        0.9, "Existence probability at which a track is confirmed.", limits=(0.5, 0.999), live=True
    )


class Sketch(NamedTuple):
    """What markers show besides the tracks. Any array may be empty."""

    gate_centres: Array = np.zeros((0, 3))
    gate_shapes: Array = np.zeros((0, 3, 3))
    """The next detection is expected where d' inverse(shape) d < 1, d from the centre."""
    rays: Array = np.zeros((0, 2, 3))


class TrackList(NamedTuple):
    """The confirmed tracks by rising id, one row each. A state is position, velocity and acceleration in x, y, z."""

    time: float
    ids: Array
    states: Array
    covariances: Array
    existence: Array
    hits: Array
    misses: Array
    born: Array
    last_hit: Array
    coasting: Array
    sketch: Callable[[], Sketch]

    @classmethod
    def of(cls, time: float, tracks: Tracks, coasting: Array, sketch: Callable[[], Sketch] = Sketch) -> "TrackList":
        states, covariances = tracks.merged()
        if states.shape[1] == 6:
            planar, flat, flat_covariances = np.array([0, 1, 3, 4, 6, 7]), states, covariances
            states, covariances = (
                np.zeros((tracks.size, 9)),
                np.tile(UNMEASURED_VARIANCE * np.eye(9), (tracks.size, 1, 1)),
            )
            states[:, planar], covariances[:, planar[:, None], planar] = flat, flat_covariances
        life = (tracks.existence, tracks.hits, tracks.misses, tracks.born, tracks.last_hit)
        return cls(time, tracks.ids, states, covariances, *life, coasting, sketch)


def innovations(
    predicted: Tracks, association: Association, source: str, times: Array, measurements: Array
) -> list[Innovation]:
    """Of each confirmed track's likeliest detection. `times` and `measurements` have one row a detection."""
    hits = association.hits[predicted.ids[association.pairs.track[association.hits]] > 0]
    if not hits.size:
        return []
    pairs = association.pairs.take(hits)
    columns = (times[pairs.detection], measurements[pairs.detection], *pairs.innovations(predicted))
    return [
        Innovation(time, source, measured, residual, variance, squared, max(1 - chance, 0.0), track_id=track_id)
        for time, measured, residual, variance, squared, chance, track_id in zip(
            *[column.tolist() for column in (*columns, association.chances[hits], predicted.ids[pairs.track])],
            strict=True,
        )
    ]
