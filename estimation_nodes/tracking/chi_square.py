"""The chi-square distribution, for gates. SciPy's takes longer to import than a tracker takes to start."""

import math
from functools import lru_cache

import numpy as np

from estimation_nodes.filters.arrays import Array

_erfc = np.vectorize(math.erfc, otypes=[float])


def tail(freedom: int, squares: Array) -> Array:
    """The probability of more than `squares`. With h half of those, and k the degrees of freedom:

    Q(1) = erfc(sqrt h)        Q(2) = exp(-h)        Q(k + 2) = Q(k) + h^(k/2) exp(-h) / Gamma(k/2 + 1)
    """
    half = np.maximum(squares, 0) / 2
    result = _erfc(np.sqrt(half)) if freedom % 2 else 0 * half
    for k in range(freedom % 2, freedom, 2):
        result = result + half ** (k / 2) * np.exp(-half) / math.gamma(k / 2 + 1)
    return result


@lru_cache(maxsize=64)
def quantile(freedom: int, probability: float) -> float:
    """The square below which that share lies, by bisection."""
    low, high = 0.0, 200.0 + 4 * freedom
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(freedom, np.array(middle)) > 1 - probability else (low, middle)
    return high
