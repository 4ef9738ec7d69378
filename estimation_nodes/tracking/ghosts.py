"""Tracks that are images of other tracks. They are followed as any other, but not published."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.duplicates import NEIGHBOURS
from estimation_nodes.tracking.life import LIKELY, is_moving
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.tracks import Tracks

_MIRRORED = 14.0  # squared distance over position and velocity
_RATE = 0.2  # of a track's `ghost` in one look


def double_bounces(tracks: Tracks, sensor: int, motion: Array, options: Options) -> Array:
    """A wave that bounces between an object and the radar shows it again, twice as far and twice as fast.

    `motion` is the radar's position and velocity. Things that stand still, or move together, may well be in line. So
    it takes a speed that is plainly double to call a track an echo, which it then stays while it mirrors the other.
    """
    result = np.zeros(tracks.size, bool)
    rows = np.flatnonzero((tracks.existence > LIKELY) & (tracks.hits > 1) & np.isfinite(tracks.seen[:, sensor]))
    if len(rows) < 2:
        return result
    axes = [0, 1, 3, 4] if options.planar else list(range(6))
    states = tracks.mean()[rows, :6] - motion
    variances = (tracks.weights[rows, None] @ tracks.covariances.diagonal(axis1=2, axis2=3)[rows, :, :6])[:, 0]
    far, near = nearest(states[:, :2], 2 * states[:, :2], 2)
    spreads = variances[far] + 4 * variances[near]
    mirrored = (((states[far] - 2 * states[near]) ** 2 / spreads)[:, axes].sum(axis=1) < _MIRRORED) & (far != near)
    far, near = far[mirrored], near[mirrored]
    if far.size:
        # Along the beam, where a radar knows speeds best.
        (a, P), (b, Q) = (tracks.take(rows[each]).merged(6) for each in (far, near))
        beams = states[near, :3] / (np.linalg.norm(states[near, :3], axis=1, keepdims=True) + 1e-12)
        faster = ((a - b)[:, 3:] * beams).sum(axis=1) ** 2 / np.einsum("ti,tij,tj->t", beams, (P + Q)[:, 3:, 3:], beams)
        result[rows[far[(faster > _MIRRORED / 2) | (tracks.ghost[rows[far]] > LIKELY)]]] = True
    return result


def marked(tracks: Tracks, images: Array) -> Tracks:
    """A published track is given the benefit of the doubt for a few looks, and one that is not yet published for none."""
    if not (images.any() or tracks.ghost.any()):
        return tracks
    ghost = tracks.ghost + np.where(images & (tracks.ids <= 0), 1.0, _RATE) * (images - tracks.ghost)
    return tracks._replace(ghost=ghost * (ghost > _RATE / 2))
