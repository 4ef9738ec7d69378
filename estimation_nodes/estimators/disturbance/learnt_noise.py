"""The noise of position fixes from one to the next, which is often far from what they state."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array

_LIMITS = (1e-4, 1e4)  # of the stated or configured variance
_LARGEST = 12**0.5  # standard deviations for which a residual counts


class LearntNoise(NamedTuple):
    factors: Array = np.ones(3)
    """On each axis's variance."""
    updates: int = 0

    def applied(self, stated: Array) -> Array:
        scales = np.sqrt(self.factors)
        return stated * np.outer(scales, scales)

    def updated(
        self, known: Array, residual: Array, spread: Array, noise: Array, previous: Array | float = 0.0
    ) -> "LearntNoise":
        """A gradient step on the likelihood of each known axis, bounded so that a glitch counts for little.

        `previous` is the last residual, in its standard deviations. A filter that takes noise for motion has residuals
        of the right size, but each undoes the last.
        """
        scaled, share = normalized(residual, spread), noise.diagonal()[known] / spread.diagonal()
        excess = scaled**2 - 1 - 2 * (1 - share) * scaled * previous
        factors, rate = self.factors.copy(), max(0.01, 3 / (self.updates + 15))
        factors[known] *= np.exp(rate * excess * np.sqrt(share))
        return LearntNoise(factors.clip(*_LIMITS), self.updates + 1)


def normalized(residual: Array, spread: Array) -> Array:
    return (residual / np.sqrt(spread.diagonal())).clip(-_LARGEST, _LARGEST)
