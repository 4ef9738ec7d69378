"""Smagin's filter (Avtometriya 45 (6), 2009): subtracting the last state equation removes a constant disturbance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesv

from estimation_nodes.filters.arrays import Array, checked, checked_covariance, symmetric
from estimation_nodes.filters.linear_system import LinearSystem, Step


class DifferencingFilter:
    """The state is X = (x[k], x[k-1]). With f = E d, p = G B u and M = G[k] E (G[k-1] E)^+:

        x[k+1] = (A[k] + M) x[k] - M A[k-1] x[k-1] + p[k] - M p[k-1] + q[k] - M q[k-1]

    In the paper the steps are even and E, the `entries`, is I; then M is I.

    Its noise holds q[k-1], as does the error of X. L is their covariance: (Q, 0) after a prediction, and
    (I - K S) L after each update. So a missing sample, or two at one time, need nothing special.

    `previous` is the estimate of x[-1]; by default the same as of x[0]. Arrays are replaced, never changed in
    place, so a shallow copy is a snapshot.
    """

    def __init__(
        self, system: LinearSystem, mean: Any, covariance: Any, previous: Any = None, entries: Any = None
    ) -> None:
        self.system, n = system, system.size
        x, P = checked("mean", mean, n), checked_covariance("covariance", covariance, n)
        if not system.continuous and np.linalg.eigvalsh(P - system.Q)[0] < -1e-12 * np.abs(P).max():
            raise ValueError("covariance must be at least Q, as the first error holds one step of process noise")
        self.entries = np.eye(n) if entries is None else checked("entries", entries, n, None)
        self.X = np.r_[x, x if previous is None else checked("previous", previous, n)]
        self.P = np.kron(np.eye(2), P)
        self._last: Step | None = None
        self._push, self._L = np.zeros(n), np.zeros((2 * n, n))
        self._terms: tuple[Step, Step, Array, Array, Array, Array] | None = None

    @property
    def mean(self) -> Array:
        return self.X[: self.system.size]

    @property
    def covariance(self) -> Array:
        return self.P[: self.system.size, : self.system.size]

    def disturbance(self) -> tuple[Array, Array]:
        """The d that the last step implies, and its covariance. With D = (I, -A), G E d = D X - p - q."""
        step, count = self._last, self.entries.shape[1]
        if step is None:
            return np.zeros(count), 1e4 * np.eye(count)
        D, back = np.c_[np.eye(self.system.size), -step.A], np.linalg.pinv(step.G @ self.entries)
        return back @ (D @ self.X - self._push), symmetric(
            back @ (D @ self.P @ D.T + step.Q - 2 * D @ self._L) @ back.T
        )

    def cross(self, steps: Sequence[float | None]) -> Array:
        """The covariance of X's error now with its error after predictions of these lengths."""
        last = self._last or self.system.step(steps[0])
        cross, L = self.P, self._L
        for step in map(self.system.step, steps):
            Ab, twice_M, _, _ = self._matrices(step, last)
            cross, L, last = cross @ Ab.T - L @ twice_M / 2, 0 * L, step
        return cross

    def predict(self, u: Any = None, seconds: float | None = None) -> None:
        """P = Ab P Ab' + C + C' + Qb,  C = -Ab L M'"""
        step, n, push = self.system.step(seconds), self.system.size, self._push
        if self._last is None:
            self._last, self._L = step, np.r_[step.Q, 0 * step.Q]
            # A continuous system's step was not known at the start, so its noise joins the prior now.
            self.P = self.P + np.c_[self._L, 0 * self._L] * self.system.continuous
        Ab, twice_M, Qb, L = self._matrices(step, self._last)
        X, P = Ab.dot(self.X), Ab.dot(self.P).dot(Ab.T) + Qb - Ab.dot(self._L).dot(twice_M)
        if self.system.B.size:
            push = step.G.dot(self.system.forcing(u))
            X[:n] += push - self._push.dot(twice_M[:, :n]) / 2
        # `symmetric` makes C + C' of 2 C.
        self.X, self.P, self._last, self._push, self._L = X, symmetric(P), step, push, L

    def update(self, y: Any, V: Array | None = None) -> tuple[Array, Array]:
        """Take a sample, in which NaN marks a missing component. Returns the residual and its covariance."""
        y, S, V = self.system.sample(y, V)
        n = self.system.size
        if not len(y):
            return y, V
        c = self.P[:, :n].dot(S.T)
        spread, r = S.dot(c[:n]) + V, y - S.dot(self.X[:n])
        K = dgesv(spread, c.T)[2].T  # np.linalg.solve's checks would cost more than the rest
        kept = self.P - K.dot(c.T)
        # Joseph's form, (I - K S) P (I - K S)' + K V K', without building I - K S.
        self.P = kept - (kept[:, :n].dot(S.T) - K.dot(V)).dot(K.T)
        self.X, self._L = self.X + K.dot(r), self._L - K.dot(S.dot(self._L[:n]))
        return r, spread

    def _matrices(self, step: Step, last: Step) -> tuple[Array, Array, Array, Array]:
        if self._terms is None or self._terms[0] is not step or self._terms[1] is not last:
            n = self.system.size
            M = step.G @ self.entries @ np.linalg.pinv(last.G @ self.entries)
            Ab, Qb = np.eye(2 * n, k=-n), np.zeros((2 * n, 2 * n))
            Ab[:n, :n], Ab[:n, n:], Qb[:n, :n] = step.A + M, -M @ last.A, step.Q + M @ last.Q @ M.T
            self._terms = (step, last, Ab, np.c_[2 * M.T, 0 * M], Qb, np.r_[step.Q, 0 * step.Q])
        return self._terms[2:]
