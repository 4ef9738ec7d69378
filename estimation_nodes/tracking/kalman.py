"""Small matrix steps that several parts of the tracker share. Leading axes are free."""

import numpy as np

from estimation_nodes.filters.arrays import Array

_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])
MOST_SHRINKAGE = 1e-9
"""Of a variance in one update; past that, rounding could make it negative."""


def inverted(S: Array) -> tuple[Array, Array]:
    """The inverses and determinants. LAPACK is slow for many small matrices."""
    if S.shape[-1] == 1:
        return 1 / S, S[..., 0, 0]
    if S.shape[-1] > 2:
        return np.linalg.inv(S), np.linalg.det(S)
    determinant = S[..., 0, 0] * S[..., 1, 1] - S[..., 0, 1] * S[..., 1, 0]
    return S[..., ::-1, ::-1].swapaxes(-1, -2) * _SIGNS / determinant[..., None, None], determinant


def times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def transposed(matrices: Array) -> Array:
    """A copy, as a product with a transposed view is several times slower."""
    return np.ascontiguousarray(matrices.swapaxes(-1, -2))


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def narrowed(x: Array, P: Array, state: int, centre: Array, limit: Array) -> tuple[Array, Array]:
    """After the measurement of one state at `centre` that leaves it no more variance than `limit`."""
    variance, c = P[..., state, state], P[..., state]
    gain = np.maximum(variance - np.maximum(limit, MOST_SHRINKAGE * variance), 0) / (variance**2 + 1e-300)
    return x + c * (gain * (centre - x[..., state]))[..., None], P - gain[..., None, None] * outer(c)
