"""The prediction of an interacting multiple model filter, and what each track learns of how it moves."""

import math

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import Flags, Matrix, OutMatrix, OutVector, Vector, exp
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tracking.transition import Transition, switch

LONGEST_STEP = 1e4
"""Seconds."""
_SWITCH_TIME = 2.0  # manoeuvre times
_LEAST_SHARE = 0.75  # of the model's own share of each mode
_HARD_SHARE = 0.4  # of the time; where the most agile mode is needed for more it is too calm, and for less too agile
_AGILITY_RATE = 10.0  # nats in a switch time
_LEAST_AGILITY, _MOST_AGILITY = 0.15, 4096.0
_NEAR = 0.3  # of its distance from its sensor
_BLOCK = 250  # tracks that are predicted at once, so that their matrices stay in the cache


def moved(
    tracks: Tracks,
    steps: Array,
    options: Options,
    biases: Biases,
    sensors: Sensors,
    mixing: float = 0.0,
    overwrite: bool = False,
) -> Tracks:
    """After the modes have switched for `mixing` seconds. `steps` has one entry for each track, or one for all.

    Whoever has just made the tracks' Gaussians may let it `overwrite` them, which spares a large scan a copy.
    """
    if not (len(tracks.keys) and (mixing or np.count_nonzero(steps))):
        return tracks
    weights, x, P = tracks.weights, tracks.means, tracks.covariances
    switches = mixing and weights.shape[1] > 1
    if switches:
        weights, x, P = np.empty(weights.shape), np.empty(x.shape), np.empty(P.shape)
    elif not (overwrite and x.flags.c_contiguous and P.flags.c_contiguous):
        x, P = x.copy(), P.copy()
    steps, chance = np.minimum(steps, LONGEST_STEP), -math.expm1(-mixing / (_SWITCH_TIME * options.manoeuvre.time))
    for first in range(0, len(x), _BLOCK):
        rows = slice(first, first + _BLOCK)
        if switches:
            mixture = tracks.weights[rows], tracks.means[rows], np.ascontiguousarray(tracks.covariances[rows])
            switch(*mixture, tracks.shares[rows], chance, weights[rows], x[rows], P[rows])
        own = steps[rows] if len(steps) > 1 else steps
        Transition(x[rows], tracks.agility[rows], own, options, biases, sensors).apply(P[rows])
    return tracks._replace(weights=weights, means=x, covariances=P)


def transition(
    tracks: Tracks, steps: Array, options: Options, biases: Biases, sensors: Sensors
) -> tuple[Array, Array, Array]:
    """The moved means, F and Q of each track and mode."""
    x, steps = tracks.means.copy(), np.minimum(steps, LONGEST_STEP)
    return x, *Transition(x, tracks.agility, steps, options, biases, sensors, whole=True).matrices()


def predicted(tracks: Tracks, step: float, options: Options, biases: Biases, sensors: Sensors) -> Tracks:
    return moved(tracks, np.array([step]), options, biases, sensors, step) if step > 0 else tracks


def like_neighbours(born: Tracks, tracks: Tracks) -> Tracks:
    """A new track is as agile as the nearest confirmed one, which is often its own object, lost in a manoeuvre."""
    confirmed = tracks.ids.nonzero()[0]
    if not np.count_nonzero(tracks.agility.take(confirmed) > 1):
        return born
    places, others = born.means[:, 0, :3], tracks.means[confirmed, 0, :3]
    other = nearest(places, others, 1)[1]
    near = np.linalg.norm(places - others[other], axis=1) < _NEAR * born.distance
    return born._replace(agility=np.where(near, tracks.agility[confirmed[other]].clip(1), 1.0))


def adapted(tracks: Tracks, steps: Vector, contested: Flags, options: Options) -> Tracks:
    """Each track's shares of the modes follow its weights, and its agility the use of the hardest mode.

    `steps` are the seconds for which the weights have held. Readiness for a manoeuvre costs little unless another track
    may take the same detections, so only a track that is `contested` becomes calmer than the settings.
    """
    if len(options.motion.shares) == 1:
        return tracks
    usual: Vector = np.array(options.motion.shares, float)
    weights: Matrix = tracks.weights
    shares: OutMatrix = tracks.shares.copy()
    agility: OutVector = tracks.agility.copy()
    switch_time: float = _SWITCH_TIME * options.manoeuvre.time
    for t in range(len(shares)):
        rate, total = min(steps[t] / switch_time, 0.5), 0.0
        for mode in range(len(usual)):
            shares[t, mode] += rate / 2 * (weights[t, mode] - shares[t, mode])
            shares[t, mode] = max(shares[t, mode], _LEAST_SHARE * usual[mode])
            total += shares[t, mode]
        for mode in range(len(usual)):
            shares[t, mode] /= total
        least = _LEAST_AGILITY if contested[t] else min(agility[t] * (1 + rate), 1.0)
        agility[t] *= exp(_AGILITY_RATE * rate * (weights[t, -1] - _HARD_SHARE))
        agility[t] = min(max(agility[t], least), _MOST_AGILITY)
    return tracks._replace(shares=np.asarray(shares), agility=np.asarray(agility))
