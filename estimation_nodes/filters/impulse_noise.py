"""Measurement noise whose scale jumps: y = C x + g v, with g drawn from a few known values."""

import math
from collections.abc import Sequence

import numpy as np

from estimation_nodes.filters.arrays import Array, checked

# Samples' worth of belief in the given probabilities. It is never forgotten, so no hypothesis dies out.
_PRIOR_SAMPLES = 20.0
# Rounding could make a variance negative if one sample shrank it by more than this.
_LEAST_SHRINKAGE = 1e-11


class ImpulseNoise:
    """The hypotheses g, and their probabilities for the next sample. Immutable: `after` gives the successor.

    Impulses are independent unless `transition[i][j]` gives the probability that hypothesis j follows i.
    With `memory`, the probabilities (or the transitions) are learnt from about that many recent samples.
    """

    offsets: tuple[float, ...] = ()
    """The hypotheses' means in standard deviations, where a subclass has any. Only the trackers use them."""

    def __init__(
        self,
        scales: Sequence[float] = (1.0, 8.0, 100.0, 5000.0),
        probabilities: Sequence[float] = (0.92, 0.04, 0.02, 0.02),
        transition: Sequence[Sequence[float]] | Array | None = None,
        memory: float | None = None,
    ) -> None:
        factors = checked("scales", scales, None)
        if not factors.size or factors[0] != 1 or (np.diff(factors) <= 0).any():
            raise ValueError("scales must start at 1 and rise")
        if memory is not None and not memory >= 1:
            raise ValueError("memory must be at least 1 sample")
        size = len(factors)
        self.squared_scales: list[float] = (factors**2).tolist()
        self._weights = _distribution("probabilities", probabilities, size)
        self.priors: list[float] = self._weights.tolist()
        self._markov = transition is not None
        self._given = _distribution("transition", transition, size, size) if self._markov else self._weights
        self._current = self._given
        self._counts = np.zeros_like(self._given)
        self._retention = None if memory is None else 1 - 1 / memory

    @property
    def impulse_rate(self) -> float:
        """The long-run share of impulses, as given or as learnt."""
        if not self._markov:
            return 1 - self.priors[0]
        return float(1 - self._weights @ np.linalg.matrix_power(self._current, 4096)[:, 0])

    @property
    def adapts(self) -> bool:
        """Whether a sample changes the next one's probabilities."""
        return self._retention is not None or self._markov

    def after(self, weights: Sequence[float]) -> "ImpulseNoise":
        """The noise model once a sample has given the hypotheses these posterior weights."""
        if not self.adapts:
            return self
        successor = object.__new__(type(self))  # several times as fast as copy.copy
        successor.__dict__ = self.__dict__.copy()
        successor._weights = seen = np.array(weights)
        if self._retention is not None:
            if self._markov:
                pairs = self._weights[:, None] * self._current
                seen = pairs * (seen / (pairs.sum(axis=0) + 1e-300))
            successor._counts = self._retention * self._counts + seen
            counts = successor._counts + _PRIOR_SAMPLES * self._given
            successor._current = counts / (counts.sum(axis=1, keepdims=True) if self._markov else sum(counts.tolist()))
        priors = successor._weights.dot(successor._current) if self._markov else successor._current
        successor.priors = priors.tolist()
        return successor

    def weigh(self, residual: float, spread: float, variance: float) -> tuple[list[float], float, float, float]:
        """A scalar sample's weights w, the factors a and b, and its log-likelihood up to a constant.

        With r the residual, `spread` = C P C', `variance` = R, S_i = C P C' + g_i^2 R and c = P C':

            w_i ~ p_i N(r; 0, S_i)     a = sum w_i / S_i     b = a - r^2 sum w_i (1 / S_i - a)^2
            x += a r c                 P -= b c c'
        """
        spread = max(spread, 0.0) * (1 + _LEAST_SHRINKAGE)
        squared = residual * residual
        precisions = [1 / (spread + scale * variance) for scale in self.squared_scales]
        # Relative to the widest possible hypothesis no exponent is positive, and one is zero.
        widest = precisions[-1]
        if not self.priors[-1]:
            widest = min(precision for precision, prior in zip(precisions, self.priors, strict=True) if prior)
        weights = []
        total = first = 0.0
        for prior, precision in zip(self.priors, precisions, strict=True):
            weight = prior and prior * math.sqrt(precision) * math.exp(0.5 * squared * (widest - precision))
            weights.append(weight)
            total += weight
            first += weight * precision
        a = first / total
        scatter = 0.0
        for index, precision in enumerate(precisions):
            weights[index] = weight = weights[index] / total
            scatter += weight * (precision - a) ** 2
        return weights, a, a - squared * scatter, math.log(total) - 0.5 * squared * widest

    def weigh_many(self, residuals: Array, spreads: Array, variance: float) -> tuple[Array, Array, Array, Array]:
        """`weigh` for one sample under several Gaussians; each result has a first axis for them."""
        squared = residuals * residuals
        spreads = np.maximum(spreads, 0.0) * (1 + _LEAST_SHRINKAGE)
        precisions = 1 / (spreads[:, None] + np.multiply(self.squared_scales, variance))
        logs = 0.5 * (np.log(precisions) - squared[:, None] * precisions) + np.log(np.maximum(self.priors, 1e-300))
        best = logs.max(axis=1)
        weights = np.exp(logs - best[:, None])
        total = weights.sum(axis=1)
        weights /= total[:, None]
        a = (weights * precisions).sum(axis=1)
        scatter = (weights * (precisions - a[:, None]) ** 2).sum(axis=1)
        return weights, a, a - squared * scatter, np.log(total) + best


def _distribution(name: str, value: object, *shape: int) -> Array:
    array = checked(name, value, *shape)
    if (array < 0).any() or not np.allclose(array.sum(axis=-1), 1):
        raise ValueError(f"{name} must not be negative, and must sum to 1{' in each row' * (array.ndim - 1)}")
    return array
