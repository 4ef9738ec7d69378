"""The two steps of the prediction: the modes switch, and each mode's Gaussian moves."""

from typing import Any

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.linalg import require_shapes
from estimation_nodes.kernels.types import (
    Array3,
    Array4,
    Flag,
    Index,
    Matrix,
    OutArray3,
    OutArray4,
    OutMatrix,
    OutVector,
    PackedArray4,
    Vector,
    boundscheck,
    cclass,
    cfunc,
    exp,
    pow,
)
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.motion_models import CLIMB, STATES, PerAxis
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensors import Sensors


@boundscheck(False)
def switch(
    weights: Matrix,
    means: Array3,
    covariances: PackedArray4,
    shares: Matrix,
    chance: float,
    w: OutMatrix,
    x: OutArray3,
    P: OutArray4,
) -> None:
    """With that `chance`, each track's mode is drawn anew by its `shares`. The results go into w, x and P.

    So each mode becomes a mixture of itself, with the part k, and of the whole track N(m, M):

    x = m + k (x - m)        P = (1 - k) M + k P + k (1 - k) (x - m)(x - m)'
    """
    count, modes, size = x.shape[0], x.shape[1], x.shape[2]
    require_shapes(len(weights) == len(means) == len(covariances) == len(shares) == len(w) == len(P) == count)
    require_shapes(weights.shape[1] == means.shape[1] == covariances.shape[1] == shares.shape[1] == modes)
    require_shapes(w.shape[1] == P.shape[1] == modes and P.shape[2] == P.shape[3] == size)
    require_shapes(means.shape[2] == covariances.shape[2] == covariances.shape[3] == size)
    M: OutMatrix = np.empty((size, size))
    gaps: OutMatrix = np.empty((modes, size))
    for t in range(count):
        total = 0.0
        for mode in range(modes):
            total += weights[t, mode]
        for mode in range(modes):
            w[t, mode] = chance * shares[t, mode] * total + (1 - chance) * weights[t, mode]
        for a in range(size):
            m = 0.0
            for mode in range(modes):
                m += weights[t, mode] * means[t, mode, a]
            for mode in range(modes):
                gaps[mode, a] = means[t, mode, a] - m / total
                x[t, mode, a] = means[t, mode, a] - chance * shares[t, mode] * total / w[t, mode] * gaps[mode, a]
            for b in range(size):
                M[a, b] = 0
        for mode in range(modes):
            weight = weights[t, mode] / total
            for a in range(size):
                gap = gaps[mode, a]
                for b in range(size):
                    M[a, b] += weight * (covariances[t, mode, a, b] + gap * gaps[mode, b])
        for mode in range(modes):
            kept, drawn = (1 - chance) * weights[t, mode] / w[t, mode], chance * shares[t, mode] * total / w[t, mode]
            for a in range(size):
                gap = gaps[mode, a]
                for b in range(size):
                    P[t, mode, a, b] = drawn * M[a, b] + kept * (
                        covariances[t, mode, a, b] + drawn * (gap * gaps[mode, b])
                    )


@cclass
class Transition:
    """The motion model's step, with each track's agility, and that of the biases if the tracks have them.

    It moves the means x in place. Unless the `whole` matrices are wanted, a model that treats all axes alike gives F
    and Q of one axis, which is several times less work.
    """

    x: OutArray3
    agility: Vector
    steps: Vector
    rates: Vector
    variances: Vector
    F: Array4  # their first two axes, track and mode, may have one entry for all
    Q: Array4
    is_per_axis: Flag
    climb: Vector
    kept: OutVector  # of each state, in the step that was last asked for
    line: OutVector

    def __init__(
        self,
        x: Array,
        agility: Array,
        steps: Array,
        options: Options,
        biases: Biases,
        sensors: Sensors,
        whole: Flag = False,
    ) -> None:
        self.x, self.agility, self.steps, self.climb = x, agility, steps, CLIMB
        self.kept, self.line = np.empty((2, x.shape[2]))
        if x.shape[2] > STATES:
            self.rates, self.variances = biases.rates, biases.steady_variances(sensors)
        else:
            self.rates = self.variances = self.kept[:0]
        motion: Any = options.motion
        self.is_per_axis = not whole and type(motion).predict is PerAxis.predict
        if self.is_per_axis:
            self.F, self.Q = motion.of_axis(options.manoeuvre).discretise_many(steps)
        else:
            moved, F, Q = motion.predict(x[..., :STATES].copy(), steps, options.manoeuvre)
            x[..., :STATES] = np.reshape(moved, (*x.shape[:2], STATES))
            shape = (*x.shape[:2], STATES, STATES)
            self.F, self.Q = np.broadcast_to(np.asarray(F, float), shape), np.broadcast_to(np.asarray(Q, float), shape)

    def apply(self, P: OutArray4) -> None:
        """P = F P F' + Q, in place."""
        count, modes, size, order = self.x.shape[0], self.x.shape[1], self.x.shape[2], self.F.shape[2]
        require_shapes(len(P) == count and P.shape[1] == modes and P.shape[2] == P.shape[3] == size >= STATES)
        require_shapes(
            self.F.shape[3] == self.Q.shape[2] == self.Q.shape[3] == order == (3 if self.is_per_axis else STATES)
        )
        require_shapes(len(self.F) == len(self.Q) and (len(self.F) == 1 or len(self.F) == count))
        require_shapes(self.F.shape[1] == self.Q.shape[1] and (self.F.shape[1] == 1 or self.F.shape[1] == modes))
        require_shapes(len(self.variances) >= size - STATES)
        for t in range(count):
            self.find_decay(t)
            for mode in range(modes):
                if self.is_per_axis:
                    self.move_axes(t, mode, P)
                else:
                    self.move_whole(t, mode, P)
                self.move_biases(t, mode, P)

    def matrices(self) -> tuple[Array, Array]:
        """F and Q over all states."""
        count, modes, size = self.x.shape[0], self.x.shape[1], self.x.shape[2]
        result = np.zeros((2, count, modes, size, size))
        result[0, ..., :STATES, :STATES] = self.F
        F: OutArray4 = result[0]
        Q: OutArray4 = result[1]
        for t in range(count):
            self.find_decay(t)
            for mode in range(modes):
                scale = self.noise_scale(t, mode)
                for i in range(STATES):
                    for j in range(STATES):
                        Q[t, mode, i, j] = scale * self.Q[t, mode, i, j]
                for i in range(STATES, size):
                    self.x[t, mode, i] *= self.kept[i]
                    F[t, mode, i, i], Q[t, mode, i, i] = self.kept[i], self.bias_noise(i)
        return result[0], result[1]

    @cfunc
    def noise_scale(self, t: Index, mode: Index) -> float:
        """Calm spares the steady mode."""
        scale, last = self.agility[t], self.x.shape[1] - 1
        return scale if scale >= 1 or 0 < mode == last else pow(scale, 1.0 * mode / last) if mode else 1.0

    @cfunc
    def find_decay(self, t: Index) -> None:
        """A bias is a Gauss-Markov process:  f = exp(-rate dt),  q = (1 - f^2) variance"""
        if t == 0 or len(self.steps) > 1:
            for i in range(STATES, len(self.kept)):
                self.kept[i] = exp(-self.steps[t] * self.rates[i - STATES])

    @cfunc
    def bias_noise(self, i: Index) -> float:
        return (1 - self.kept[i] * self.kept[i]) * self.variances[i - STATES]

    @cfunc
    @boundscheck(False)
    def move_axes(self, t: Index, mode: Index, P: OutArray4) -> None:
        """The motion's rows of P, where F is of one axis."""
        own, kind = t if len(self.F) > 1 else 0, mode if self.F.shape[1] > 1 else 0
        pp, pv, pa = self.F[own, kind, 0, 0], self.F[own, kind, 0, 1], self.F[own, kind, 0, 2]
        vp, vv, va = self.F[own, kind, 1, 0], self.F[own, kind, 1, 1], self.F[own, kind, 1, 2]
        ap, av, aa = self.F[own, kind, 2, 0], self.F[own, kind, 2, 1], self.F[own, kind, 2, 2]
        for i in range(3):
            p, v, a = self.x[t, mode, i], self.x[t, mode, 3 + i], self.x[t, mode, 6 + i]
            self.x[t, mode, i] = pp * p + pv * v + pa * a
            self.x[t, mode, 3 + i] = vp * p + vv * v + va * a
            self.x[t, mode, 6 + i] = ap * p + av * v + aa * a
            for j in range(P.shape[3]):  # F P
                p, v, a = P[t, mode, i, j], P[t, mode, 3 + i, j], P[t, mode, 6 + i, j]
                P[t, mode, i, j] = pp * p + pv * v + pa * a
                P[t, mode, 3 + i, j] = vp * p + vv * v + va * a
                P[t, mode, 6 + i, j] = ap * p + av * v + aa * a
        for i in range(STATES):
            for j in range(3):  # times F'
                p, v, a = P[t, mode, i, j], P[t, mode, i, 3 + j], P[t, mode, i, 6 + j]
                P[t, mode, i, j] = pp * p + pv * v + pa * a
                P[t, mode, i, 3 + j] = vp * p + vv * v + va * a
                P[t, mode, i, 6 + j] = ap * p + av * v + aa * a
        scale = self.noise_scale(t, mode)
        for i in range(3):
            for j in range(i + 1):
                q = scale * self.Q[own, kind, i, j]
                for axis in range(3):
                    P[t, mode, 3 * i + axis, 3 * j + axis] += q * self.climb[axis] * self.climb[axis]

    @cfunc
    @boundscheck(False)
    def move_whole(self, t: Index, mode: Index, P: OutArray4) -> None:
        """The same for any F."""
        for j in range(P.shape[3]):  # F P
            for k in range(STATES):
                self.line[k] = P[t, mode, k, j]
            for i in range(STATES):
                P[t, mode, i, j] = self.row_times_line(t, mode, i)
        scale = self.noise_scale(t, mode)
        for i in range(STATES):  # times F'
            for k in range(STATES):
                self.line[k] = P[t, mode, i, k]
            for j in range(i + 1):
                P[t, mode, i, j] = self.row_times_line(t, mode, j) + scale * self.Q[t, mode, i, j]

    @cfunc
    @boundscheck(False)
    def row_times_line(self, t: Index, mode: Index, i: Index) -> float:
        total = 0.0
        for k in range(STATES):
            total += self.F[t, mode, i, k] * self.line[k]
        return total

    @cfunc
    @boundscheck(False)
    def move_biases(self, t: Index, mode: Index, P: OutArray4) -> None:
        """The rest of P, which also becomes exactly symmetric."""
        for i in range(STATES):
            for j in range(i):
                P[t, mode, j, i] = P[t, mode, i, j]
        for i in range(STATES, P.shape[2]):
            kept = self.kept[i]
            self.x[t, mode, i] *= kept
            for j in range(STATES):
                P[t, mode, i, j] = P[t, mode, j, i] = kept * P[t, mode, j, i]
            for j in range(STATES, P.shape[3]):
                P[t, mode, i, j] *= kept * self.kept[j]
            P[t, mode, i, i] += self.bias_noise(i)
