"""An object behind another, or too near it to be resolved, is seldom detected. Such a miss says little."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    Array3,
    Array4,
    Flags2,
    Index,
    Indices,
    Matrix,
    OutFlags2,
    OutIndices,
    OutMatrix,
    OutVector,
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
    ids: Indices = tracks.ids
    visibility: Matrix = tracks.visibility
    places: Array3 = expected.relative
    distances: Matrix = expected.distances
    # One row for each confirmed track and look
    beams, (track, look, lone) = np.empty((expected.distances.size, 3)), np.empty((3, expected.distances.size), int)
    directions: OutMatrix = beams
    owners: OutIndices = track
    views: OutIndices = look
    queries: OutIndices = lone
    count: Index = 0
    asking: Index = 0
    for t in range(len(ids)):
        holders: Index = 0
        for sensor in range(visibility.shape[1]):
            holders += visibility[t, sensor] > LIKELY
        for view in range(distances.shape[1] if ids[t] else 0):
            for i in range(3):
                directions[count, i] = places[t, view, i] / distances[t, view]
            owners[count], views[count], queries[asking] = t, view, count
            # A track that several sensors hold loses nothing by one's misses.
            count, asking = count + 1, asking + (holders < 2)
    lone = lone[:asking]
    far, near = nearest(beams.take(lone, 0), beams[:count], _NEIGHBOURS, look.take(lone), look[:count])
    return track.take(lone.take(far)), track.take(near), look.take(near)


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
    gap: OutVector = np.empty(3)
    for pair in range(len(fars)):
        far, near, look = fars[pair], nears[pair], views[pair]
        if far == near or not support[near, own[look]] > LIKELY / 2:
            continue
        # From the near object to where the line of sight passes it, or to the far object if that is no further.
        share, facing, squared = min(distances[near, look] / distances[far, look], 1.0), 0.0, 0.0
        for i in range(3):
            facing += places[far, look, i] * places[near, look, i]
        for axis in range(3):
            gap[axis] = 0
            for i in range(3):
                gap[axis] += rotations[look, axis, i] * (share * places[far, look, i] - places[near, look, i])
        for c in range(H.shape[2]):
            if measured[own[look], c]:
                x, y, z = H[near, look, c, 0], H[near, look, c, 1], H[near, look, c, 2]
                offset = x * gap[0] + y * gap[1] + z * gap[2]
                squared += offset * offset / (noises[own[look], c] + sizes[own[look]] * (x * x + y * y + z * z))
        if squared < _WIDTH * _WIDTH and facing > 0:
            covered[far, look] = True


def learnt(tracks: Tracks, covered: Array, support: Matrix) -> Tracks:
    """An object that keeps being detected behind another is not hidden by it."""
    if not np.count_nonzero(covered):
        return tracks
    is_covered: Flags2 = covered
    result = tracks.exposure.copy()
    exposure: OutVector = result
    for t in range(len(exposure)):
        change = 0.0
        for look in range(support.shape[1]):
            if is_covered[t, look]:
                change += (1.0 if support[t, look] > LIKELY else 0.0) - exposure[t]
        exposure[t] = min(max(exposure[t] + _RATE * change, 0.0), 1.0)
    return tracks._replace(exposure=result)
