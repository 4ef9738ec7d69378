"""Moments and cumulants in several dimensions. Entry [a, b, ...] of a tensor is that of u0^a u1^b ..."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric


class Cloud(NamedTuple):
    """Points, and weights that sum to 1."""

    points: Array
    weights: Array

    def standardised(self) -> tuple[Array, Array, Array]:
        """The mean, the covariance's Cholesky root, and u = root^-1 (x - mean)."""
        mean = self.points.dot(self.weights)
        centred = self.points - mean[:, None]
        covariance = (centred * self.weights).dot(centred.T)
        # The floor keeps the root regular where the points have no spread.
        floor = 1e-13 * covariance.diagonal() + (1e-13 * mean) ** 2 + 1e-200
        if len(mean) == 1:
            root = np.sqrt(covariance + floor)
            return mean, root, centred / root
        root = np.linalg.cholesky(symmetric(covariance) + np.diag(floor))
        return mean, root, np.linalg.inv(root).dot(centred)


def moments_of(points: Array, weights: Array, order: int) -> Array:
    """All moments with no power above `order`."""
    powers = np.empty((len(points), order + 1, len(weights)))
    powers[:, 0], powers[:, 1:] = 1, points[:, None]
    np.multiply.accumulate(powers, axis=1, out=powers)
    product = weights
    for axis in powers[:-1]:
        product = product[..., None, :] * axis
    return product.dot(powers[-1].T)


@cache
def degrees(size: int, order: int) -> Array:
    return np.indices((order + 1,) * size).sum(axis=0)


@cache
def _recursion(size: int, order: int) -> list[tuple[Array, ...]]:
    """For each degree, the terms of  m[a] = k[a] + sum_b C(a - e, b) k[b + e] m[a - e - b],  e a unit index in a."""
    shape, levels = (order + 1,) * size, []
    for degree in range(2, order + 1):
        terms = []
        for index in np.argwhere(degrees(size, order) == degree):
            unit = np.arange(size) == np.flatnonzero(index)[0]
            rest = index - unit
            for part in list(itertools.product(*[range(each + 1) for each in rest]))[:-1]:
                places = [np.ravel_multi_index(each, shape) for each in (index, part + unit, rest - part)]
                terms.append((*places, math.prod(map(math.comb, rest, part))))
        levels.append(tuple(np.array(terms).T))
    return levels


def cumulants_from(moments: Array) -> Array:
    """Up to the total degree of the tensor's order; entries beyond are zero."""
    size, order, m = moments.ndim, len(moments) - 1, moments.ravel()
    k = m * ((degrees(size, order) <= order) & (degrees(size, order) > 0)).ravel()
    for target, cumulant, moment, count in _recursion(size, order):
        k -= np.bincount(target, count * k[cumulant] * m[moment], len(k))
    return k.reshape(moments.shape)


def moments_from(cumulants: Array) -> Array:
    k = cumulants.ravel()
    m = np.r_[1, k[1:]]
    for target, cumulant, moment, count in _recursion(cumulants.ndim, len(cumulants) - 1):
        m += np.bincount(target, count * k[cumulant] * m[moment], len(k))
    return m.reshape(cumulants.shape)


def closed(moments: Array, order: int, wanted: int, reduced: bool = False) -> Array:
    """Moments up to `wanted`, if cumulants above `order` are zero; when `reduced`, mixed ones above 2 as well."""
    size, known = moments.ndim, (slice(min(order, wanted) + 1),) * moments.ndim
    cumulants = np.zeros((wanted + 1,) * size)
    cumulants[known] = cumulants_from(moments[known])
    if reduced:
        cumulants *= (degrees(size, wanted) <= 2) | (degrees(size, wanted) == np.indices(cumulants.shape).max(axis=0))
    return moments_from(cumulants)


def along_axes(tensor: Array, matrices: list[Array]) -> Array:
    """Each axis multiplied by its matrix."""
    for matrix in matrices:
        tensor = np.tensordot(tensor, matrix, (0, 1))
    return tensor


def narrowed(moments: Array, variance: float) -> Array:
    """The moments that are left when Gaussian noise of this variance is taken out of every coordinate."""
    matrix = _narrowing(len(moments), variance)
    return matrix.dot(moments) if moments.ndim == 1 else along_axes(moments, [matrix] * moments.ndim)


@cache
def _narrowing(length: int, variance: float) -> Array:
    gaussian = [0 if k % 2 else (-variance) ** (k // 2) * math.prod(range(1, k, 2)) for k in range(length)]
    return np.array([[math.comb(n, k) * gaussian[abs(n - k)] for k in range(length)] for n in range(length)])


@cache
def gaussian(size: int, order: int) -> Array:
    """The moments of a standard Gaussian: those of the origin, with noise put in."""
    return narrowed((degrees(size, order) == 0).astype(float), -1.0)
