"""The two filters with which Smagin compares his own. Both start with f = 0 and give it unit covariance."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from estimation_nodes.filters.arrays import Array, checked, checked_covariance, symmetric
from estimation_nodes.filters.linear_system import LinearSystem


def _gain(P: Array, S: Array, V: Array) -> tuple[Array, Array]:
    """Kalman's gain, and the covariance after it in Joseph's form."""
    K = np.linalg.solve(S @ P @ S.T + V, S @ P).T
    J = np.eye(len(P)) - K @ S
    return K, symmetric(J @ P @ J.T + K @ V @ K.T)


class AugmentedFilter:
    """A Kalman filter on (x, f). f is constant, or a random walk whose variance grows by `walk` a step or second."""

    def __init__(self, system: LinearSystem, mean: Any, covariance: Any, walk: Any = 0.0) -> None:
        self.system, n = system, system.size
        self.X = np.r_[checked("mean", mean, n), np.zeros(n)]
        self.P = block_diag(checked_covariance("covariance", covariance, n), np.eye(n))
        self._walk = np.eye(n) * walk

    @property
    def mean(self) -> Array:
        return self.X[: self.system.size]

    @property
    def disturbance(self) -> Array:
        return self.X[self.system.size :]

    def predict(self, u: Any = None, seconds: float | None = None) -> None:
        (A, G, Q), n = self.system.step(seconds), self.system.size
        F, noise = np.eye(2 * n), np.zeros((2 * n, 2 * n))
        F[:n, :n], F[:n, n:], noise[:n, :n] = A, G, Q
        noise[n:, n:] = self._walk * (seconds if self.system.continuous else 1)
        self.X, self.P = F @ self.X + np.r_[G @ self.system.forcing(u), np.zeros(n)], F @ self.P @ F.T + noise

    def update(self, y: Any) -> None:
        y, S, V = self.system.sample(y)
        K, self.P = _gain(self.P, np.c_[S, 0 * S], V)
        self.X = self.X + K @ (y - S @ self.mean)


class TwoStageFilter:
    """One filter for f, which takes the last estimate of x as exact, and one for x, which takes that of f so:

    r = y - S (A x + f)        f += Kf r,  Kf = Pf S' (S Pf S' + S Q S' + V)^-1        x = A x + f + Kx r
    """

    def __init__(self, system: LinearSystem, mean: Any, covariance: Any) -> None:
        self.system, n = system, system.size
        self.mean, self.covariance = checked("mean", mean, n), checked_covariance("covariance", covariance, n)
        self.disturbance, self._Pf = np.zeros(n), np.eye(n)
        self._G, self._Q = np.zeros((n, n)), np.zeros((n, n))

    def predict(self, u: Any = None, seconds: float | None = None) -> None:
        A, self._G, self._Q = self.system.step(seconds)
        self.mean = A @ self.mean + self._G @ (self.system.forcing(u) + self.disturbance)
        self.covariance = A @ self.covariance @ A.T + self._Q

    def update(self, y: Any) -> None:
        y, S, V = self.system.sample(y)
        r = y - S @ self.mean
        Kf, self._Pf = _gain(self._Pf, S @ self._G, S @ self._Q @ S.T + V)
        Kx, self.covariance = _gain(self.covariance, S, V)
        self.mean, self.disturbance = self.mean + Kx @ r, self.disturbance + Kf @ r
