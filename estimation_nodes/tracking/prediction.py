"""The prediction of an interacting multiple model filter, and what each track learns of how it moves."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import mix
from estimation_nodes.kernels.linalg import require_shapes
from estimation_nodes.kernels.types import (
    Array3,
    Array4,
    Flags,
    Index,
    Matrix,
    OutArray3,
    OutArray4,
    OutMatrix,
    OutVector,
    Vector,
    boundscheck,
    cclass,
    cfunc,
    exp,
    expm1,
    pow,
)
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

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
    tracks: Tracks, steps: Array, options: Options, biases: Biases, sensors: Sensors, mixing: float = 0.0
) -> Tracks:
    """After the modes have switched for `mixing` seconds. `steps` has one entry for each track, or one for all."""
    if not (tracks.size and (mixing or np.count_nonzero(steps))):
        return tracks
    weights, means, covariances = tracks.weights, tracks.means, tracks.covariances
    if mixing and weights.shape[1] > 1:
        weights, means, covariances = mix(weights, means, covariances, _switching(tracks.shares, mixing, options))
        x, P = means, covariances
    else:
        x, P = np.empty(means.shape), np.array(covariances, order="C")
    steps = np.minimum(steps, LONGEST_STEP)
    if tracks.size <= _BLOCK:
        _Transition(means, tracks.agility, steps, options, biases, sensors).apply(x, P)
    else:
        for first in range(0, tracks.size, _BLOCK):
            rows = slice(first, first + _BLOCK)
            own = steps[rows] if len(steps) > 1 else steps
            motion = _Transition(means[rows], tracks.agility[rows], own, options, biases, sensors)
            motion.apply(x[rows], P[rows])
    return tracks._replace(weights=weights, means=x, covariances=P)


def transition(
    tracks: Tracks, steps: Array, options: Options, biases: Biases, sensors: Sensors
) -> tuple[Array, Array, Array]:
    """The moved means, F and Q of each track and mode."""
    steps = np.minimum(steps, LONGEST_STEP)
    return _Transition(tracks.means, tracks.agility, steps, options, biases, sensors).matrices()


def _switching(shares: Matrix, step: float, options: Options) -> Array:
    """(track, to, from): in `step` seconds, in which each track's mode is drawn anew at a steady rate."""
    chance: float = -expm1(-step / (_SWITCH_TIME * options.manoeuvre.time))
    switching: OutArray3 = np.empty((shares.shape[0], shares.shape[1], shares.shape[1]))
    for t in range(len(shares)):
        for j in range(shares.shape[1]):
            for i in range(shares.shape[1]):
                switching[t, j, i] = chance * shares[t, j] + (1 - chance if i == j else 0.0)
    return np.asarray(switching)


@cclass
class _Transition:
    """The motion model's step, with each track's agility, and that of the biases if the tracks have them."""

    means: Array3
    agility: Vector
    steps: Vector
    rates: Vector
    variances: Vector
    motion_x: Array3
    motion_F: Array4
    motion_Q: Array4
    F: OutMatrix  # of the track and mode that were last assembled
    Q: OutMatrix
    FP: OutMatrix

    def __init__(
        self, means: Array, agility: Array, steps: Array, options: Options, biases: Biases, sensors: Sensors
    ) -> None:
        self.means, self.agility, self.steps = means, agility, steps
        self.rates, self.variances = biases.rates, biases.steady_variances(sensors)
        x, F, Q = options.motion.predict(means[..., :STATES], steps, options.manoeuvre)
        self.motion_x, self.motion_F, self.motion_Q = np.asarray(x, float), _by_track_and_mode(F), _by_track_and_mode(Q)
        square = means.shape[2], means.shape[2]
        self.F, self.Q, self.FP = np.zeros(square), np.zeros(square), np.empty(square)

    def apply(self, x: OutArray3, P: OutArray4) -> None:
        """P is moved in place. x may be the very means."""
        for t in range(len(self.means)):
            for mode in range(self.means.shape[1]):
                self.assemble(t, mode, x)
                self.propagate(t, mode, P)

    def matrices(self) -> tuple[Array, Array, Array]:
        count, modes, size = self.means.shape[0], self.means.shape[1], self.means.shape[2]
        x, (F, Q) = np.empty((count, modes, size)), np.empty((2, count, modes, size, size))
        for t in range(count):
            for mode in range(modes):
                self.assemble(t, mode, x)
                F[t, mode], Q[t, mode] = self.F, self.Q
        return x, F, Q

    @cfunc
    def assemble(self, t: Index, mode: Index, x: OutArray3) -> None:
        """Sets F, Q and that mode's x. A bias is a Gauss-Markov process:  f = exp(-rate dt),  q = (1 - f^2) variance"""
        scale: float = self.agility[t]
        if scale < 1:  # calm spares the steady mode
            scale = pow(scale, 1.0 * mode / max(self.means.shape[1] - 1, 1))
        _copy(self.motion_F, t, mode, 1, self.F)
        _copy(self.motion_Q, t, mode, scale, self.Q)
        for i in range(STATES):
            x[t, mode, i] = self.motion_x[t, mode, i]
        for i in range(STATES, len(self.F)):
            kept = exp(-self.steps[t if len(self.steps) > 1 else 0] * self.rates[i - STATES])
            self.F[i, i], self.Q[i, i] = kept, (1 - kept * kept) * self.variances[i - STATES]
            x[t, mode, i] = kept * self.means[t, mode, i]

    @cfunc
    @boundscheck(False)
    def propagate(self, t: Index, mode: Index, P: OutArray4) -> None:
        """P = F P F' + Q, where most of F is zero."""
        size = len(self.F)
        require_shapes(t < len(P) and mode < P.shape[1] and P.shape[2] == P.shape[3] == size >= STATES)
        F, Q, FP = self.F, self.Q, self.FP
        for i in range(size):
            for j in range(size):
                FP[i, j] = 0
            for k in range(0 if i < STATES else i, max(STATES, i + 1)):
                f = F[i, k]
                if f != 0:
                    for j in range(size):
                        FP[i, j] += f * P[t, mode, k, j]
        for i in range(size):
            for j in range(i + 1):
                P[t, mode, i, j] = Q[i, j]
            for k in range(0 if i < STATES else i, max(STATES, i + 1)):
                f = F[i, k]
                if f != 0:
                    for j in range(i + 1):
                        P[t, mode, i, j] += f * FP[j, k]
            for j in range(i):
                P[t, mode, j, i] = P[t, mode, i, j]


def _by_track_and_mode(matrices: Array) -> Array:
    """With four axes; the first two may have one entry for all."""
    matrices = np.asarray(matrices, float)
    if matrices.ndim == 4 and matrices.shape[2:] == (STATES, STATES):
        return matrices
    return np.broadcast_to(matrices, np.broadcast_shapes(matrices.shape, (1, 1, STATES, STATES)))


@cfunc
@boundscheck(False)
def _copy(matrices: Array4, t: Index, mode: Index, factor: float, out: OutMatrix) -> None:
    t, mode = t if len(matrices) > 1 else 0, mode if matrices.shape[1] > 1 else 0
    require_shapes(t < len(matrices) and mode < matrices.shape[1])
    require_shapes(matrices.shape[2] == matrices.shape[3] == STATES <= min(out.shape[0], out.shape[1]))
    for i in range(STATES):
        for j in range(STATES):
            out[i, j] = factor * matrices[t, mode, i, j]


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
