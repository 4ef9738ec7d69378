"""The slow part of each receiver's error, as two more states of every track for each receiver.

Errors of calibration and timing change as the object moves through the view, and many frames do not average them
out. Taken as white noise, they would give the fastest camera the most weight, and a covariance far too small.
"""

import math

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.manoeuvres import SHARES, Manoeuvres, transformed
from estimation_nodes.tracking.tracks import Tracks

MOTION = 9
"""The states that come before these."""
_WANDER_TIME = 3.0  # s


def motion_only(tracks: Tracks) -> Tracks:
    return tracks._replace(means=tracks.means[..., :MOTION], covariances=tracks.covariances[..., :MOTION, :MOTION])


def padded(tracks: Tracks, variances: Array) -> Tracks:
    """With states, and a column of `seen`, for each receiver that the tracks do not know yet."""
    known, size = tracks.means.shape[2], MOTION + 2 * len(variances)
    if known == size:
        return tracks
    means = np.zeros((*tracks.weights.shape, size))
    covariances = np.tile(np.diag(np.r_[np.zeros(MOTION), np.repeat(variances, 2)]), (*tracks.weights.shape, 1, 1))
    means[..., :known], covariances[..., :known, :known] = tracks.means, tracks.covariances
    unseen = np.full((tracks.size, len(variances) - tracks.seen.shape[1]), -np.inf)
    return tracks._replace(means=means, covariances=covariances, seen=np.c_[tracks.seen, unseen])


def moved(tracks: Tracks, manoeuvres: Manoeuvres, step: float, variances: Array) -> Tracks:
    return transformed(tracks, *transition(manoeuvres, step, variances))


def transition(manoeuvres: Manoeuvres, step: float, variances: Array) -> tuple[Array, Array]:
    size = MOTION + 2 * len(variances)
    F, Q = np.zeros((2, len(SHARES), size, size))
    F[:, :MOTION, :MOTION], Q[:, :MOTION, :MOTION] = manoeuvres.motion.discretise(step)
    own, kept = np.arange(MOTION, F.shape[1]), math.exp(-step / _WANDER_TIME)
    F[:, own, own], Q[:, own, own] = kept, (1 - kept * kept) * variances.repeat(2)
    return F, Q


def with_rows(H: Array, receivers: Array, size: int) -> Array:
    """Each ray's Jacobian over the whole state, from that over the motion."""
    rows, index = np.zeros((len(H), 2, size)), np.arange(len(H))
    rows[..., :MOTION] = H
    rows[index, 0, MOTION + 2 * receivers] = rows[index, 1, MOTION + 2 * receivers + 1] = 1
    return rows
