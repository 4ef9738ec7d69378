"""Tracks that are a radar's echoes of other tracks. They are followed as any other, but not published."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    Array3,
    Array4,
    Indices,
    Matrix,
    Vector,
)
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

_MIRRORED = 14.0  # squared distance over position and velocity
_RATE = 0.2  # of a track's `echo` in one look
_WEAKER, _LEAST_SOURCE = 3, 5  # an echo has at most a third of its source's points; points
_RATES = (0.3, 2.1)  # of the source's range rate, over any path by a wall
_STEADY, _STEADY_SHARE = 6, 0.85  # hits, and their share of the looks, that no echo keeps up


def marked(tracks: Tracks, reflected: Array | None, batch: Batch, sensors: Sensors, options: Options) -> Tracks:
    """`reflected` marks the tracks that have just taken one of the `reflections`.

    A published track is given the benefit of the doubt for a few looks, and one that is not yet published for none.
    """
    echoes, number = _double_bounces(tracks, batch, options), batch.looks.sensors[0]
    if reflected is not None:
        # The path by a wall comes and goes, and wanders. A small object is seen steadily.
        looks = 1 + (batch.looks.times[0] - tracks.born) / sensors.revisits[number]
        steady = (tracks.hits >= _STEADY) & (tracks.hits > _STEADY_SHARE * looks)
        steady &= tracks.weights[:, -1] <= options.motion.shares[-1]
        echoes |= (reflected | (tracks.misses > 0) & (tracks.echo > 0)) & ~steady
    if not (np.count_nonzero(echoes) or np.count_nonzero(tracks.echo)):
        return tracks
    rate = np.where(echoes & (tracks.ids <= 0), 1.0, _RATE * np.isfinite(tracks.seen[:, number]))
    echo = tracks.echo + rate * (echoes - tracks.echo)
    return tracks._replace(echo=echo * (echo > _RATE / 2))


def reflections(batch: Batch, sizes: Array, sensors: Sensors) -> Array:
    """Which clusters, of these sizes, may have come by a wall: weak ones that move with a nearer, strong one."""
    rate, noise = batch.model.folded, np.sqrt(sensors.given[batch.looks.sensors[0]])
    ranges, rates = np.linalg.norm(batch.detections.points, axis=1), batch.detections.values[:, rate, None]
    sources = np.argsort(-sizes)[: _LEAST_SOURCE**2]
    sources = sources[sizes[sources] >= _LEAST_SOURCE]
    low, high = np.sort(np.multiply.outer(_RATES, rates[sources, 0]), axis=0)
    follows = (rates > low - 2 * noise[rate]) & (rates < high + 2 * noise[rate])
    behind = ranges[:, None] > ranges[sources] - 2 * noise[0]
    return (follows & behind & (_WEAKER * sizes[:, None] <= sizes[sources])).any(axis=1)


def _double_bounces(tracks: Tracks, batch: Batch, options: Options) -> Array:
    """A wave that bounces between an object and the radar shows it again, twice as far and twice as fast.

    Things that stand still, or move together, may well be in line. So it takes a speed that is plainly double to call a
    track an echo, which it then stays while it mirrors the other.
    """
    result, looks = np.zeros(tracks.size, bool), batch.looks
    is_seen = np.isfinite(tracks.seen[:, looks.sensors[0]])
    rows = ((tracks.existence > LIKELY) & (tracks.hits > 1) & is_seen).nonzero()[0]
    if len(rows) < 2:
        return result
    states, covariances = tracks.merged(6, rows)
    states -= np.concatenate([looks.positions[0], looks.velocities[0]])
    states[:, 2::3] *= not options.planar
    fars: Indices
    nears: Indices
    fars, nears = nearest(states[:, :2], 2 * states[:, :2], 2)
    x: Matrix = states
    P: Array3 = covariances
    own: Indices = rows
    weights: Matrix = tracks.weights
    by_mode: Array4 = tracks.covariances
    echo: Vector = tracks.echo
    for pair in range(len(fars)):
        far, near, squared = fars[pair], nears[pair], 0.0
        for i in range(6):
            gap, variance = x[far, i] - 2 * x[near, i], 0.0
            for mode in range(weights.shape[1]):
                variance += weights[own[far], mode] * by_mode[own[far], mode, i, i]
                variance += 4 * weights[own[near], mode] * by_mode[own[near], mode, i, i]
            squared += gap * gap / (variance + 1e-300)
        if far == near or not squared < _MIRRORED:
            continue
        faster, variance = 0.0, 0.0
        for i in range(3):  # along the beam, where a radar knows speeds best
            faster += (x[far, 3 + i] - x[near, 3 + i]) * x[near, i]
            for j in range(3):
                variance += x[near, i] * (P[far, 3 + i, 3 + j] + P[near, 3 + i, 3 + j]) * x[near, j]
        if faster * faster > _MIRRORED * variance / 2 or echo[own[far]] > LIKELY:
            result[own[far]] = True
    return result
