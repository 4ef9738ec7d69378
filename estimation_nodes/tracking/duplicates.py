"""Two tracks of one object: side by side, or one that was lost and one that is new."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    Array3,
    Array4,
    Indices,
    Matrix,
    OutFlags,
)
from estimation_nodes.tracking.kalman import squared_distances
from estimation_nodes.tracking.life import LIKELY, is_tagged
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import replaced
from estimation_nodes.tracking.tracks import Tracks

NEIGHBOURS = 3
_HARMLESS = 0.2  # existence below which a track takes little from another
_ALIKE, _SAME = 12.0, 18.0  # squared distances over position and velocity: of two side by side; of a new and a lost one
_MISSES, _SHARP = 8, 0.05  # looks, and the share of its distance, within which a jump can be told
_PENALTY = 0.3  # on existence; not 0, as two objects in formation have one detection whenever one is missed
_JUMP = 16.0  # on the process noise of a track whose velocity has jumped
_ONE_DETECTION = 1.2  # the most that two tracks of one object have between them in a look


def without_twins(tracks: Tracks, size: float, options: Options) -> Tracks:
    """Of two tracks that are alike, and that no sensor has just detected both of, the one with fewer hits loses.

    `size` is the variance of the distance between two detections of one object.
    """
    likely = (tracks.existence > _HARMLESS).nonzero()[0]
    if len(likely) < 2:
        return tracks
    places = tracks.means[likely, 0, :2]
    first, second = nearest(places, places, NEIGHBOURS)
    weak, strong = likely.take(first), likely.take(second)
    suspects = _may_be_twins(tracks, weak, strong, size).nonzero()[0]
    if not len(suspects):
        return tracks
    weak, strong = weak.take(suspects), strong.take(suspects)
    weak = weak[_squared(tracks, weak, strong, size, options) < _ALIKE]
    return tracks._replace(
        existence=replaced(tracks.existence, weak, tracks.existence[weak] * _PENALTY * (tracks.ids[weak] != 0))
    )


def _may_be_twins(tracks: Tracks, weak: Indices, strong: Indices, size: float) -> Array:
    """Which pairs are in that order, near each other on the ground, and not both detected."""
    weights: Matrix = tracks.weights
    x: Array3 = tracks.means
    P: Array4 = tracks.covariances
    hits: Indices = tracks.hits
    support: Matrix = tracks.support
    result: OutFlags = np.zeros(len(weak), bool)
    for pair in range(len(weak)):
        a, b, spread = weak[pair], strong[pair], 0.0
        if hits[a] < hits[b] or (hits[a] == hits[b] and a > b):
            for mode in range(weights.shape[1]):
                for i in range(2):
                    spread += weights[a, mode] * P[a, mode, i, i] + weights[b, mode] * P[b, mode, i, i]
            east, north = x[a, 0, 0] - x[b, 0, 0], x[a, 0, 1] - x[b, 0, 1]
            result[pair] = east * east + north * north < _ALIKE * (spread + size)
            for sensor in range(support.shape[1]):
                if support[a, sensor] + support[b, sensor] > _ONE_DETECTION:
                    result[pair] = False
    return np.asarray(result)


def inherited(
    tracks: Tracks, new: Array, size: float, sensors: Sensors, options: Options, renamed: dict[int, int] | None = None
) -> Tracks:
    """A `new` track where one was lost is that one picked up again, and takes its id and its key.

    Surfaces are all of one object, so there the new track takes over wherever the old one is.
    Each key that is taken over is put into `renamed`, under the key that it replaces.
    """
    tagged = is_tagged(tracks, sensors) & ~(tracks.visibility[:, ~sensors.surface] > LIKELY).any(axis=1)
    places, lost = tracks.means[:, 0, :2], replaced((tracks.ids != 0) & ((tracks.coasted > 0) | tagged), new, False)
    heir, old = nearest(places[new], places[lost], NEIGHBOURS)
    if not heir.size:
        return tracks
    heir, old = new[heir], np.flatnonzero(lost)[old]
    squared = _squared(tracks, heir, old, size, options)
    jumps = _squared_with_jump(tracks, heir, old, size, options) + _SAME / 2
    agility, jumped, squared = tracks.agility.copy(), jumps < squared, np.minimum(squared, jumps)
    # One that was still seen when the other was half grown is another object.
    squared[tracks.last_hit[old] - tracks.born[heir] > (tracks.last_hit[heir] - tracks.born[heir]) / 2] = np.inf
    squared[tagged[heir] & tagged[old]] = 0
    keys, ids, born, hits, moved, existence = (
        each.copy() for each in (tracks.keys, tracks.ids, tracks.born, tracks.hits, tracks.moved, tracks.existence)
    )
    used: set[int] = set()
    for pair in np.argsort(squared)[: np.count_nonzero(squared < _SAME)].tolist():
        taker, giver = int(heir[pair]), int(old[pair])
        if used.isdisjoint((taker, giver)):
            used |= {taker, giver}
            if renamed is not None:
                renamed[int(keys[taker])] = int(keys[giver])
            for array in (keys, ids, born, moved):
                array[taker] = array[giver]
            agility[taker] = agility[giver] * (_JUMP if jumped[pair] else 1)
            hits[taker], existence[giver] = hits[taker] + hits[giver], 0.0
    tracks = tracks._replace(
        keys=keys, ids=ids, born=born, hits=hits, moved=moved, existence=existence, agility=agility
    )
    return tracks.keep(existence > 0)


def _gaps(tracks: Tracks, first: Array, second: Array, options: Options) -> tuple[Array, Array, Array]:
    """The differences of position and velocity, and the covariances of both sides."""
    (a, P), (b, Q) = tracks.merged(6, first), tracks.merged(6, second)
    gaps = a - b
    gaps[:, 2::3] *= not options.planar
    return gaps, P, Q


def _squared(tracks: Tracks, first: Array, second: Array, size: float, options: Options) -> Array:
    """The Mahalanobis distance over position and velocity."""
    gaps, P, Q = _gaps(tracks, first, second, options)
    return squared_distances(gaps, P + Q + np.diag([size, size, size, 0, 0, 0]), 1e-14)


def _squared_with_jump(tracks: Tracks, new: Array, old: Array, size: float, options: Options) -> Array:
    """The distance over position alone, had the velocity jumped as at a bounce between the old track's last hit and
    the new one's birth. It is infinite unless the one followed straight on the other."""
    gaps, P, Q = _gaps(tracks, new, old, options)
    gaps, jumps = gaps[:, :3], gaps[:, 3:]
    least, most = tracks.last_hit[new] - tracks.born[new], tracks.last_hit[new] - tracks.last_hit[old]
    # The old track may have taken a few detections after the jump.
    since = np.clip(
        (gaps * jumps).sum(axis=1) / ((jumps * jumps).sum(axis=1) + 1e-300), least, 2 * np.maximum(least, most)
    )
    gaps = gaps - jumps * since[:, None]
    S = (P + Q)[:, :3, :3] + P[:, 3:, 3:] * (since**2)[:, None, None] + size * np.eye(3)
    squared = squared_distances(gaps, S, 1e-15)
    # Where the views cannot tell that much, it is as likely to be another object.
    sharp = S[:, 0, 0] + S[:, 1, 1] < (_SHARP * tracks.distance[new]) ** 2
    return np.where((tracks.misses[old] < _MISSES) & sharp, squared, np.inf)
