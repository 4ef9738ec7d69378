"""Small matrix steps that several parts of the tracker share."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.linalg import diagonalise
from estimation_nodes.kernels.types import (
    Array3,
    Index,
    Matrix,
    OutMatrix,
    OutVector,
    fabs,
)

MOST_SHRINKAGE = 1e-9
"""Of a variance in one update; past that, rounding could make it negative."""


def times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def narrowed(x: Array, P: Array, state: Index, centre: Array, limit: Array) -> tuple[Array, Array]:
    """After the measurement of one state at `centre` that leaves it no more variance than `limit`."""
    variance, c = P[..., state, state], P[..., state]
    gain = np.maximum(variance - np.maximum(limit, MOST_SHRINKAGE * variance), 0) / (variance**2 + 1e-300)
    return x + c * (gain * (centre - x[..., state]))[..., None], P - gain[..., None, None] * outer(c)


def squared_distances(gaps: Matrix, covariances: Array3, least: float) -> Array:
    """Mahalanobis's, without the directions whose variance is at most `least` of the largest."""
    size = gaps.shape[1]
    squares: OutVector = np.zeros(len(gaps))
    D: OutMatrix = np.empty((size, size))
    V: OutMatrix = np.empty((size, size))
    for row in range(len(gaps)):
        D[:, :] = covariances[row]
        diagonalise(D, V)
        largest = 0.0
        for k in range(size):
            largest = max(largest, fabs(D[k, k]))
        for k in range(size):
            along = 0.0
            for i in range(size):
                along += gaps[row, i] * V[i, k]
            squares[row] += along * along / D[k, k] if fabs(D[k, k]) > least * largest else 0.0
    return np.asarray(squares)
