"""An object behind another, or too near it to be resolved, is seldom detected. Such a miss says little."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.detections import Looks
from estimation_nodes.tracking.gating import Expected
from estimation_nodes.tracking.kalman import times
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
    if not options.allow_occlusion or tracks.size < 2:
        return expected.visible & False, expected.visible
    covered = _behind(tracks, looks, expected, sensors)
    return covered, expected.visible * np.where(covered, np.maximum(tracks.exposure, _LEAST_EXPOSURE)[:, None], 1.0)


def _behind(tracks: Tracks, looks: Looks, expected: Expected, sensors: Sensors) -> Array:
    """(track, look). Only a confirmed track that is being detected hides another, in azimuth and elevation both."""
    result, confirmed = np.zeros(expected.visible.shape, bool), np.flatnonzero(tracks.ids)
    # A track that several sensors hold loses nothing by one's misses.
    lone = confirmed[(tracks.visibility[confirmed] > LIKELY).sum(axis=1) < 2]
    if len(confirmed) < 2 or not lone.size:
        return result
    width, size = expected.H.shape[1:3]
    places, distances = expected.relative[..., :3], expected.distances
    beams = places / distances[..., None]
    groups = [np.arange(len(each) * width) % width for each in (lone, confirmed)]
    far, near = nearest(beams[lone].reshape(-1, 3), beams[confirmed].reshape(-1, 3), _NEIGHBOURS, *groups)
    far, near, look = lone[far // width], confirmed[near // width], far % width

    # From the near object to where the line of sight passes it, or to the far object if that is no further.
    reach = np.minimum(distances[near, look], distances[far, look])[:, None]
    offsets = times(looks.rotations[look], beams[far, look] * reach - places[near, look])
    own, H = looks.sensors[look], expected.H[near, look, :, :3]
    extents = np.maximum(sensors.size, sensors.given[:, 0] * sensors.ranging)[own, None] * (H * H).sum(axis=2)
    variances = np.maximum(sensors.given, sensors.white + sensors.slow)[own, :size] + extents
    squared = (times(H, offsets) ** 2 / variances * sensors.measured[own, :size]).sum(axis=1)
    facing = (beams[far, look] * beams[near, look]).sum(axis=1) > 0
    covered = (squared < _WIDTH**2) & facing & (far != near) & (tracks.support[near, own] > LIKELY / 2)
    result[far[covered], look[covered]] = True
    return result


def learnt(tracks: Tracks, covered: Array, hit: Array) -> Tracks:
    """An object that keeps being detected behind another is not hidden by it."""
    if not covered.any():
        return tracks
    change = (covered * (hit - tracks.exposure[:, None])).sum(axis=1)
    return tracks._replace(exposure=(tracks.exposure + _RATE * change).clip(0, 1))
