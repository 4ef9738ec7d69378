"""An object behind another, or too near it to be resolved, is seldom detected. Such a miss says little."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    Array3,
    Array4,
    Flags2,
    Indices,
    Matrix,
    OutFlags2,
    Vector,
)
from estimation_nodes.tracking.detections import Looks
from estimation_nodes.tracking.gating import Expected
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

_WIDTH = 3.0  # standard deviations of a detection that an object covers, to each side
_NEIGHBOURS = 4
_LEAST_EXPOSURE, _RATE = 0.1, 0.1  # of the detection probability; of a track's `exposure` in one look


def exposed(
    tracks: Tracks, looks: Looks, expected: Expected, sensors: Sensors, options: Options
) -> tuple[Array, Array]:
    """Both (track, look): whether it is behind another, and the factor on its detection probability."""
    covered = np.zeros(expected.visible.shape, bool)
    if options.allow_occlusion and np.count_nonzero(tracks.ids) > 1:
        _mark_behind(tracks, looks, expected, sensors, covered)
    if not np.count_nonzero(covered):
        return covered, expected.visible.astype(float)
    return covered, expected.visible * np.where(covered, np.maximum(tracks.exposure, _LEAST_EXPOSURE)[:, None], 1.0)


def _neighbours(tracks: Tracks, expected: Expected) -> tuple[Array, Array, Array]:
    """Tracks that may be hidden, confirmed ones in nearly the same direction, and the looks in which that is so."""
    confirmed, width = tracks.ids.nonzero()[0], expected.H.shape[1]
    # A track that several sensors hold loses nothing by one's misses.
    lone = confirmed[(tracks.visibility.take(confirmed, 0) > LIKELY).sum(axis=1) < 2]
    beams = expected.relative[..., :3] / expected.distances[..., None]
    queries, points = beams.take(lone, 0).reshape(-1, 3), beams.take(confirmed, 0).reshape(-1, 3)
    far, near = nearest(queries, points, _NEIGHBOURS, np.arange(len(queries)) % width, np.arange(len(points)) % width)
    return lone.take(far // width), confirmed.take(near // width), far % width


def _mark_behind(tracks: Tracks, looks: Looks, expected: Expected, sensors: Sensors, covered: OutFlags2) -> None:
    """Only a confirmed track that is being detected hides another, in azimuth and elevation both."""
    fars: Indices
    nears: Indices
    views: Indices
    fars, nears, views = _neighbours(tracks, expected)
    places: Array3 = expected.relative
    distances: Matrix = expected.distances
    H: Array4 = expected.H
    support: Matrix = tracks.support
    own: Indices = looks.sensors
    rotations: Array3 = looks.rotations
    sizes: Vector = np.maximum(sensors.size, sensors.given[:, 0] * sensors.ranging)
    noises: Matrix = np.maximum(sensors.given, sensors.white + sensors.slow)
    measured: Flags2 = sensors.measured
    for pair in range(len(fars)):
        far, near, look = fars[pair], nears[pair], views[pair]
        if far == near or not support[near, own[look]] > LIKELY / 2:
            continue
        # From the near object to where the line of sight passes it, or to the far object if that is no further.
        share, facing, squared = min(distances[near, look] / distances[far, look], 1.0), 0.0, 0.0
        for i in range(3):
            facing += places[far, look, i] * places[near, look, i]
        for c in range(H.shape[2]):
            offset, slope = 0.0, 0.0
            for axis in range(3):
                h = H[near, look, c, axis]
                slope += h * h
                for i in range(3):
                    offset += h * rotations[look, axis, i] * (share * places[far, look, i] - places[near, look, i])
            if measured[own[look], c]:
                squared += offset * offset / (noises[own[look], c] + sizes[own[look]] * slope)
        if squared < _WIDTH * _WIDTH and facing > 0:
            covered[far, look] = True


def learnt(tracks: Tracks, covered: Array, support: Array) -> Tracks:
    """An object that keeps being detected behind another is not hidden by it."""
    if not np.count_nonzero(covered):
        return tracks
    change = (covered * ((support > LIKELY) - tracks.exposure[:, None])).sum(axis=1)
    return tracks._replace(exposure=(tracks.exposure + _RATE * change).clip(0, 1))
