"""The prediction of an interacting multiple model filter, and what each track learns of how it moves."""

import math

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import mix
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.kalman import transposed
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Tracks

LONGEST_STEP = 1e4
"""Seconds."""
_SWITCH_TIME = 2.0  # manoeuvre times
_LEAST_SHARE = 0.75  # of the model's own share of each mode
_HARD_SHARE = 0.4  # of the time; where the most agile mode is needed for more it is too calm, and for less too agile
_AGILITY_RATE = 10.0  # nats in a switch time
_LEAST_AGILITY, _MOST_AGILITY = 0.15, 4096.0
_NEAR = 0.3  # of its distance from its sensor
_BLOCK = 500  # tracks that are predicted at once, so that their matrices stay in the cache


def _mixed(tracks: Tracks, step: float, options: Options) -> Tracks:
    """The modes after the switches of `step` seconds, in which each is drawn anew at a steady rate."""
    if tracks.weights.shape[1] == 1:
        return tracks
    chance = -math.expm1(-step / (_SWITCH_TIME * options.manoeuvre.time))
    switching = (1 - chance) * np.eye(tracks.weights.shape[1]) + chance * tracks.shares[..., None]
    weights, means, covariances = mix(tracks.weights, tracks.means, tracks.covariances, switching)
    return tracks._replace(weights=weights, means=means, covariances=covariances)


def transition(
    tracks: Tracks, steps: Array, options: Options, biases: Biases, sensors: Sensors
) -> tuple[Array, Array, Array]:
    """The moved means, F and Q; of the biases too, if the tracks have them."""
    x, F, Q = options.motion.predict(tracks.means[..., :STATES], steps, options.manoeuvre)
    if (tracks.agility != 1).any():
        modes = tracks.weights.shape[1]
        ranks = np.where(tracks.agility[:, None] < 1, np.arange(modes) / max(modes - 1, 1), 1)  # calm spares the steady
        Q = (tracks.agility[:, None] ** ranks)[..., None, None] * Q
    if (size := tracks.means.shape[2]) == STATES:
        return x, F, Q
    kept, added = (each[:, None] for each in biases.transition(sensors, steps))
    own, full = np.arange(STATES, size), []
    for motion, bias in ((F, kept), (Q, added)):
        matrix = np.zeros((*np.broadcast(motion[..., 0, 0], bias[..., 0]).shape, size, size))
        matrix[..., :STATES, :STATES], matrix[..., own, own] = motion, bias
        full.append(matrix)
    return np.concatenate([x, kept * tracks.means[..., STATES:]], axis=2), full[0], full[1]


def moved(
    tracks: Tracks, steps: Array, options: Options, biases: Biases, sensors: Sensors, mixing: float = 0.0
) -> Tracks:
    """x = f(x),  P = F P F' + Q,  after the modes have switched for `mixing` seconds."""
    if not (tracks.size and (mixing or steps.any())):
        return tracks
    if tracks.size > _BLOCK:
        weights, means, covariances = map(np.empty_like, (tracks.weights, tracks.means, tracks.covariances))
        for first in range(0, tracks.size, _BLOCK):
            rows = slice(first, first + _BLOCK)
            part = moved(take(tracks, rows), steps[rows] if len(steps) > 1 else steps, options, biases, sensors, mixing)
            weights[rows], means[rows], covariances[rows] = part.weights, part.means, part.covariances
        return tracks._replace(weights=weights, means=means, covariances=covariances)
    tracks = _mixed(tracks, mixing, options) if mixing else tracks
    x, F, Q = transition(tracks, np.minimum(steps, LONGEST_STEP), options, biases, sensors)
    P = F @ tracks.covariances @ transposed(F)
    P += Q
    return tracks._replace(means=x, covariances=P)


def predicted(tracks: Tracks, step: float, options: Options, biases: Biases, sensors: Sensors) -> Tracks:
    return moved(tracks, np.array([step]), options, biases, sensors, step) if step > 0 else tracks


def like_neighbours(born: Tracks, tracks: Tracks) -> Tracks:
    """A new track is as agile as the nearest confirmed one, which is often its own object, lost in a manoeuvre."""
    confirmed = np.flatnonzero(tracks.ids)
    if not (tracks.agility[confirmed] > 1).any():
        return born
    places, others = born.means[:, 0, :3], tracks.means[confirmed, 0, :3]
    other = nearest(places, others, 1)[1]
    near = np.linalg.norm(places - others[other], axis=1) < _NEAR * born.distance
    return born._replace(agility=np.where(near, tracks.agility[confirmed[other]].clip(1), 1.0))


def adapted(tracks: Tracks, steps: Array, contested: Array, options: Options) -> Tracks:
    """Each track's shares of the modes follow its weights, and its agility the use of the hardest mode.

    `steps` are the seconds for which the weights have held. Readiness for a manoeuvre costs little unless another track
    may take the same detections, so only a track that is `contested` becomes calmer than the settings.
    """
    usual = np.array(options.motion.shares)
    if len(usual) == 1:
        return tracks
    rate = np.minimum(steps / (_SWITCH_TIME * options.manoeuvre.time), 1 / 2)
    shares = np.maximum(tracks.shares + rate[:, None] / 2 * (tracks.weights - tracks.shares), _LEAST_SHARE * usual)
    agility = tracks.agility * np.exp(_AGILITY_RATE * rate * (tracks.weights[:, -1] - _HARD_SHARE))
    least = np.where(contested, _LEAST_AGILITY, np.minimum(tracks.agility * (1 + rate), 1))
    return tracks._replace(
        shares=shares / shares.sum(axis=1, keepdims=True), agility=agility.clip(least, _MOST_AGILITY)
    )
