"""Continuous linear motion models, discretised exactly for any step."""

import math

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import OutMatrix, Vector

_TERMS = 24


class LinearMotion:
    """dx = A x dt + dw, with cov(dw) = W dt. W, or both A and W, may be a stack of matrices.

    F(t) = sum A^k t^k / k!,    Q(t) = sum L_k t^(k+1) / (k+1)!,    L_0 = W,  L_(k+1) = A L_k + L_k A'

    The series has none of the cancellation that closed forms suffer at short steps. A long step is halved
    until the series converges, then doubled back with F(2t) = F F and Q(2t) = F Q F' + Q.
    """

    def __init__(self, dynamics: Array, intensity: Array) -> None:
        self.dynamics = A = np.asarray(dynamics, dtype=float)
        self.intensity = L = np.asarray(intensity, dtype=float)
        transitions, noises = [np.eye(A.shape[-1]) + 0 * A], [np.zeros_like(L)]
        for k in range(1, _TERMS):
            transitions.append(A @ transitions[-1] / k)
            noises.append(L)
            L = (A @ L + L @ A.swapaxes(-1, -2)) / (k + 1)
        self._transitions = np.reshape(transitions, (_TERMS, -1))
        self._noises = np.reshape(noises, (_TERMS, -1))
        self._longest = 1.0 / max(float(np.abs(np.linalg.eigvals(A)).max()), 1e-6)

    def discretise(self, step: float) -> tuple[Array, Array]:
        """The transition F and the process noise Q over `step` seconds."""
        return self._series(np.array([step], float), ())

    def discretise_many(self, steps: Array) -> tuple[Array, Array]:
        """The same with a first axis for the steps, none of which may be negative."""
        return self._series(np.asarray(steps, float), (len(steps),))

    def _series(self, steps: Vector, axes: tuple[int, ...]) -> tuple[Array, Array]:
        longest: float = self._longest
        share = 1.0
        for row in range(len(steps)):
            share = max(share, steps[row] / longest)
        halvings = math.ceil(math.log2(share))
        scale: float = 0.5**halvings
        result = np.empty((len(steps), _TERMS))
        powers: OutMatrix = result
        for row in range(len(steps)):
            power = 1.0
            for k in range(_TERMS):
                powers[row, k], power = power, power * (scale * steps[row])
        F = result.dot(self._transitions).reshape(axes + self.dynamics.shape)
        Q = result.dot(self._noises).reshape(axes + self.intensity.shape)
        for _ in range(halvings):
            F, Q = F @ F, F @ Q @ F.swapaxes(-1, -2) + Q
        return F, Q


def singer(acceleration_stddev: float, time_constant: float) -> LinearMotion:
    """Position, velocity, and an acceleration that forgets itself over `time_constant`."""
    dynamics = np.eye(3, k=1)
    dynamics[2, 2] = -1 / time_constant
    return LinearMotion(dynamics, np.diag([0, 0, 2 * acceleration_stddev**2 / time_constant]))


def fourth_order(acceleration_stddev: float) -> LinearMotion:
    """The model of Volovyk et al.: position and three derivatives, with acceleration a damped oscillation."""
    stiffness, damping = 1.1772, 1.085
    dynamics = np.eye(4, k=1)
    dynamics[3, 2:] = -stiffness, -damping
    return LinearMotion(dynamics, np.diag([0, 0, 0, 2 * stiffness * damping * acceleration_stddev**2]))
