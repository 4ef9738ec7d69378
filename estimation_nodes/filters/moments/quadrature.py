"""Nodes and weights that have given moments."""

import itertools
import math
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dstev

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.moments.tensors import Cloud, along_axes, degrees

_SCALINGS = 4
_LEAST_NORM = 1e-7  # of a polynomial over the last; below, the moments are those of fewer nodes, or of nothing


class Rule(NamedTuple):
    cloud: Cloud
    whole: bool
    """It has all the nodes that were asked for."""
    clipped: float = 0.0
    """The negative weight that had to be removed."""


@cache
def hermite(size: int, count: int) -> Cloud:
    """The product Gauss-Hermite rule for a standard Gaussian."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    picks = np.array(list(itertools.product(range(count), repeat=size)), int).T
    return Cloud(nodes[picks], np.prod(weights[picks] / weights.sum(), axis=0))


def recurrence(moments: list[float], count: int) -> tuple[list[float], list[float]]:
    """Chebyshev's algorithm: a and b of p[k+1] = (u - a[k]) p[k] - b[k] p[k-1], from 2 `count` moments.

    It stops early where no distribution with that many points has these moments.
    """
    older, old = [0.0] * (2 * count), moments[: 2 * count]
    a, b = [old[1] / old[0]], [old[0]]
    for _ in range(1, count):
        # Row k holds <p[k] u^j> from j = k.
        new = [
            high - a[-1] * low - b[-1] * below for high, low, below in zip(old[2:], old[1:], older[2:], strict=False)
        ]
        if not _LEAST_NORM < new[0] / old[0] < math.inf:
            break
        a.append(new[1] / new[0] - old[1] / old[0])
        b.append(new[0] / old[0])
        older, old = old, new
    return a, b


def golub_welsch(a: list[float], b: list[float]) -> tuple[Array, Array]:
    """The nodes, and the eigenvectors of the Jacobi matrix; the weights are the squares of their first row."""
    nodes, vectors, _ = dstev(a, [math.sqrt(each) for each in b[1:]] or [0.0])
    return nodes, vectors


def rule(moments: Array, count: int, mixed: bool = True) -> Rule:
    """`count` nodes on each axis, for uncorrelated coordinates whose moments are known to degree 2 `count` - 1.

    The product of the axes' rules treats them as independent. With `mixed`, each weight is multiplied by
    sum <P> P(node) over the products P of the axes' orthonormal polynomials, which restores the mixed moments.
    The paper's factor 1 + sum rho u u is the first of those terms.
    """
    size = moments.ndim
    if size == 1:
        nodes, vectors = golub_welsch(*recurrence(moments.tolist(), count))
        return Rule(Cloud(nodes[None], vectors[0] ** 2), len(nodes) == count)
    margins = [moments[(0,) * axis + (slice(None),) + (0,) * (size - axis - 1)] for axis in range(size)]
    recurrences = [recurrence(margin.tolist(), count) for margin in margins]
    axes = [golub_welsch(*each) for each in recurrences]
    points = np.array(np.meshgrid(*[nodes for nodes, _ in axes], indexing="ij")).reshape(size, -1)
    known = tuple(slice(len(nodes)) for nodes, _ in axes)
    expected = along_axes(moments[known], [_polynomials(*each) for each in recurrences])
    expected *= degrees(size, count - 1)[known] <= (2 * count - 1 if mixed else 0)
    weights = along_axes(expected, [(vectors * vectors[0]).T for _, vectors in axes]).ravel()
    whole, clipped = len(weights) == count**size, -float(weights[weights < 0].sum())
    if not clipped:
        return Rule(Cloud(points, weights), whole)
    # Negative weights would break Bayes' rule. Scaling the rest, axis by axis, gives each axis its own rule back.
    shares = [vectors[0] ** 2 for _, vectors in axes]
    grid = np.maximum(weights.reshape(expected.shape), 1e-3 * reduce(np.multiply.outer, shares))
    for _ in range(_SCALINGS):
        for axis, share in enumerate(shares):
            sums = grid.sum(axis=tuple(other for other in range(size) if other != axis), keepdims=True)
            grid *= share.reshape(sums.shape) / (sums + 1e-300)
    kept = Cloud(points, grid.ravel())
    return Rule(Cloud(math.sqrt(max(margins[0][2], 0)) * kept.standardised()[2], kept.weights), whole, clipped)


def _polynomials(a: list[float], b: list[float]) -> Array:
    """The coefficients of the orthonormal polynomials, one a row."""
    rows = np.zeros((len(a) + 1, len(a)))
    rows[0, 0] = 1
    for k in range(len(a) - 1):
        rows[k + 1, 1:] = rows[k, :-1]
        rows[k + 1] = (rows[k + 1] - a[k] * rows[k] - math.sqrt(b[k]) * rows[k - 1]) / math.sqrt(b[k + 1])
    return rows[:-1]
