"""Interacting multiple models: one Gaussian for each mode, mixed before each prediction.

Arrays end in (mode), (mode, state) and (mode, state, state); leading axes, such as one for tracks, are free.
"""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.linalg import require_shapes
from estimation_nodes.kernels.types import (
    Array3,
    Array4,
    Index,
    Indices,
    Matrix,
    OutArray3,
    OutMatrix,
    OutVector,
    boundscheck,
)


def mix(weights: Array, means: Array, covariances: Array, switching: Array) -> tuple[Array, Array, Array]:
    """Each mode's weight and Gaussian after a switch; `switching[j, i]` is the probability of going from i to j."""
    weights = _for_each(weights, means)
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
    x, P = _moments(shares, _stacked(means, 2), _stacked(covariances, 3), None, means.shape[-1])
    return np.asarray(after).reshape(weights.shape), x.reshape(means.shape), P.reshape(covariances.shape)


def merge(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean and covariance of the mixture."""
    weights = _for_each(weights, means)
    x, P = merged_rows(_stacked(weights, 1), _stacked(means, 2), _stacked(covariances, 3), None, means.shape[-1])
    shape = weights.shape[:-1] + means.shape[-1:]
    return x.reshape(shape), P.reshape(shape + shape[-1:])


def merged_rows(
    weights: Array, means: Array, covariances: Array, rows: Array | None, size: Index
) -> tuple[Array, Array]:
    """`merge` for the first `size` states of a stack of mixtures: those `rows` of it, or all."""
    return _moments(weights[:, None], means, covariances, rows, size)


def merged_means(weights: Matrix, means: Array3) -> Array:
    """The means alone, of a stack of mixtures."""
    x: OutMatrix = np.zeros((means.shape[0], means.shape[2]))
    for t in range(means.shape[0]):
        for i in range(means.shape[1]):
            for a in range(means.shape[2]):
                x[t, a] += weights[t, i] * means[t, i, a]
    return np.asarray(x)


@boundscheck(False)
def _moments(
    shares: Array3, means: Array3, covariances: Array4, rows: Array | None, size: Index
) -> tuple[Array, Array]:
    """For each set w of a mixture's `shares`:  x = sum w_i x_i,  P = sum w_i (P_i + (x_i - x)(x_i - x)')"""
    total, sets, modes = shares.shape[0], shares.shape[1], shares.shape[2]
    require_shapes(len(means) == len(covariances) == total and means.shape[1] == covariances.shape[1] == modes)
    require_shapes(0 <= size <= min(means.shape[2], covariances.shape[2], covariances.shape[3]))
    chosen: Indices = np.arange(total) if rows is None else rows
    result = np.zeros((len(chosen) * sets, size)), np.zeros((len(chosen) * sets, size, size))
    x: OutMatrix = result[0]
    P: OutArray3 = result[1]
    gap: OutVector = np.empty(size)
    for out in range(len(x)):
        t, own = chosen[out // sets], out % sets
        require_shapes(0 <= t < total)
        for i in range(modes):
            for a in range(size):
                x[out, a] += shares[t, own, i] * means[t, i, a]
        for i in range(modes):
            w = shares[t, own, i]
            for a in range(size):
                gap[a] = means[t, i, a] - x[out, a]
                for b in range(a + 1):
                    P[out, a, b] += w * (covariances[t, i, a, b] + gap[a] * gap[b])
        for a in range(size):
            for b in range(a):
                P[out, b, a] = P[out, a, b]
    return result


def _for_each(weights: Array, means: Array) -> Array:
    """One set of weights may serve many mixtures."""
    return weights if weights.shape == means.shape[:-1] else np.broadcast_to(weights, means.shape[:-1])


def _stacked(array: Array, axes: Index) -> Array:
    """With one leading axis before the last so many."""
    array = np.asarray(array, float)
    return array if array.ndim == axes + 1 else array.reshape(-1, *array.shape[-axes:])
