"""The noise of position fixes from one to the next, which is often far from what they state."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array

_LIMITS = (1e-4, 1e4)  # of the stated or configured variance


class LearntNoise(NamedTuple):
    factors: Array = np.ones(3)
    """On each axis's variance."""
    updates: int = 0

    def applied(self, stated: Array) -> Array:
        scales = np.sqrt(self.factors)
        return stated * np.outer(scales, scales)

    def updated(self, known: Array, residual: Array, spread: Array, noise: Array) -> "LearntNoise":
        """A gradient step on the likelihood of each known axis, bounded so that a glitch counts for little."""
        excess = np.minimum(residual**2 / spread.diagonal(), 12) - 1
        factors, rate = self.factors.copy(), max(0.01, 3 / (self.updates + 15))
        factors[known] *= np.exp(rate * excess * np.sqrt(noise.diagonal()[known] / spread.diagonal()))
        return LearntNoise(factors.clip(*_LIMITS), self.updates + 1)
