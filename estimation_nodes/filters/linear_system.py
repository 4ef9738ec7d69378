"""A linear system with an unknown disturbance f, in discrete or continuous time."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from estimation_nodes.filters.arrays import Array, checked, checked_covariance
from estimation_nodes.filters.motion import LinearMotion


class Step(NamedTuple):
    """x' = A x + G (B u + f) + q,  cov(q) = Q, over one step."""

    A: Array
    G: Array
    Q: Array


class LinearSystem:
    """x[k+1] = A x + B u + f + q, or dx/dt = A x + B u + f + white noise of intensity Q;  y = S x + v, cov(v) = V."""

    def __init__(self, A: Any, S: Any, Q: Any, V: Any, B: Any = None, continuous: bool = False) -> None:
        self.size = size = len(checked("A", A, None, None))
        self.A, self.S = checked("A", A, size, size), checked("S", S, None, size)
        self.Q, self.V = checked_covariance("Q", Q, size), checked_covariance("V", V, len(self.S), definite=True)
        self.B = np.zeros((size, 0)) if B is None else checked("B", B, size, None)
        self.continuous = continuous
        self._whole = Step(self.A, np.eye(size), self.Q)
        self._motion = (
            LinearMotion(self.augmented(np.eye(size)), block_diag(self.Q, 0 * self.Q)) if continuous else None
        )
        self._continuous_step = lru_cache(maxsize=8)(self._discretised)

    def step(self, seconds: float | None = None) -> Step:
        """A discrete system has one step, whatever its length."""
        if self._motion is None:
            return self._whole
        if seconds is None or not seconds > 0:
            raise ValueError("a continuous system needs a step of more than 0 seconds")
        return self._continuous_step(seconds)

    def augmented(self, entries: Array) -> Array:
        """The dynamics of (x, d), for a constant d with f = entries d."""
        count = entries.shape[1]
        return np.block([[self.A, entries], [np.zeros((count, self.size)), np.eye(count) * (not self.continuous)]])

    def unobservable(self, entries: Array) -> Array:
        """Orthonormal columns: the constant d, with f = entries d, that no measurement can tell from zero.

        They are the d with an x at rest that S does not see, and any that only moves what S never sees.
        """
        dynamics = self.augmented(entries)
        hidden = null_space(np.c_[self.S, np.zeros((len(self.S), entries.shape[1]))])
        for _ in range(len(dynamics)):
            moved = dynamics @ hidden
            leaving = moved - hidden @ (hidden.T @ moved)
            if not hidden.size or np.abs(leaving).max() < 1e-10 * np.abs(dynamics).max():
                break
            hidden = hidden @ null_space(leaving, 1e-10)
        directions, sizes, _ = np.linalg.svd(np.c_[hidden[self.size :], np.zeros(entries.shape[1])])
        return directions[:, : np.count_nonzero(sizes > 1e-8)]

    def _discretised(self, seconds: float) -> Step:
        assert self._motion
        (F, Q), n = self._motion.discretise(seconds), self.size
        return Step(F[:n, :n], F[:n, n:], Q[:n, :n])

    def sample(self, y: Any, V: Array | None = None) -> tuple[Array, Array, Array]:
        """y, S and V without the components of y that are NaN."""
        y, V = np.array(y, dtype=float, ndmin=1), self.V if V is None else V
        if y.shape != (len(self.S),):
            raise ValueError(f"the measurement has shape {y.shape}, and S has {len(self.S)} rows")
        if math.isfinite(sum(y.tolist())):
            return y, self.S, V
        known = np.isfinite(y)
        return y[known], self.S[known], V[np.ix_(known, known)]

    def forcing(self, u: Any) -> Array:
        return np.zeros(self.size) if u is None else self.B.dot(u)
