"""Interacting multiple models: one Gaussian for each mode, mixed before each prediction.

Arrays end in (mode), (mode, state) and (mode, state, state); leading axes, such as one for tracks, are free.
"""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.linalg import require_shapes
from estimation_nodes.kernels.types import Array3, Array4, Index, Matrix, OutArray3, OutMatrix, boundscheck


def mix(weights: Array, means: Array, covariances: Array, switching: Array) -> tuple[Array, Array, Array]:
    """Each mode's weight and Gaussian after a switch; `switching[j, i]` is the probability of going from i to j."""
    before: Matrix = _stacked(weights, 1)
    chances: Array3 = _stacked(switching, 2)
    count, modes = before.shape[0], before.shape[1]
    after: OutMatrix = np.zeros((count, modes))
    shares: OutArray3 = np.empty((count, modes, modes))
    for t in range(count):
        for j in range(modes):
            for i in range(modes):
                shares[t, j, i] = chances[t if len(chances) > 1 else 0, j, i] * before[t, i]
                after[t, j] += shares[t, j, i]
            for i in range(modes):
                shares[t, j, i] /= after[t, j]
    x, P = _moments(shares, _stacked(means, 2), _stacked(covariances, 3))
    return np.asarray(after).reshape(weights.shape), x.reshape(means.shape), P.reshape(covariances.shape)


def merge(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean and covariance of the mixture."""
    x, P = _moments(_stacked(weights, 1)[:, None], _stacked(means, 2), _stacked(covariances, 3))
    shape = weights.shape[:-1] + means.shape[-1:]
    return x.reshape(shape), P.reshape(shape + shape[-1:])


def merged_means(weights: Matrix, means: Array3) -> Array:
    """The means alone, of a stack of mixtures."""
    x: OutMatrix = np.zeros((means.shape[0], means.shape[2]))
    for t in range(means.shape[0]):
        for i in range(means.shape[1]):
            for a in range(means.shape[2]):
                x[t, a] += weights[t, i] * means[t, i, a]
    return np.asarray(x)


@boundscheck(False)
def _moments(shares: Array3, means: Array3, covariances: Array4) -> tuple[Array, Array]:
    """For each row w of `shares`:  x = sum w_i x_i,  P = sum w_i (P_i + (x_i - x)(x_i - x)')"""
    count, rows, modes, size = shares.shape[0], shares.shape[1], shares.shape[2], means.shape[2]
    require_shapes(means.shape[0] == covariances.shape[0] == count and means.shape[1] == covariances.shape[1] == modes)
    require_shapes(covariances.shape[2] == covariances.shape[3] == size)
    result = np.zeros((count * rows, size)), np.empty((count * rows, size, size))
    x: OutMatrix = result[0]
    P: OutArray3 = result[1]
    gaps: OutMatrix = np.empty((modes, size))
    row: Index
    for row in range(count * rows):
        t, j = row // rows, row % rows
        for i in range(modes):
            for a in range(size):
                x[row, a] += shares[t, j, i] * means[t, i, a]
        for i in range(modes):
            for a in range(size):
                gaps[i, a] = means[t, i, a] - x[row, a]
        for a in range(size):
            for b in range(a + 1):
                total = 0.0
                for i in range(modes):
                    total += shares[t, j, i] * (covariances[t, i, a, b] + gaps[i, a] * gaps[i, b])
                P[row, a, b] = P[row, b, a] = total
    return result


def _stacked(array: Array, axes: Index) -> Array:
    """With one leading axis before the last so many."""
    array = np.asarray(array, float)
    return array if array.ndim == axes + 1 else array.reshape(-1, *array.shape[-axes:])
