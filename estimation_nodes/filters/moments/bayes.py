"""Bayes' rule on quadrature nodes, and on nodes re-centred where the likelihood is too sharp for those."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.moments.quadrature import hermite
from estimation_nodes.filters.moments.tensors import Cloud

Sensor = Callable[[Array], tuple[Array, Array]]
"""Points to the residuals, one column each, and their covariances as `stacked` gives them."""

_ROUNDS = 12


class Weighed(NamedTuple):
    residuals: Array
    noises: Array
    squared: Array
    logs: Array


def weighed(sensor: Sensor, points: Array) -> Weighed:
    """The log-likelihood is -(r' Q^-1 r + log det Q) / 2; the last term matters where Q depends on the state."""
    r, Q = sensor(points)
    if len(r) == 1:
        squared, sizes = r[0] * r[0] / Q[:, 0, 0], np.log(Q[:, 0, 0])
    else:
        squared, sizes = np.sum(r.T * (np.linalg.inv(Q) @ r.T[..., None])[..., 0], axis=1), np.linalg.slogdet(Q)[1]
    return Weighed(r, Q, squared, -0.5 * (squared + sizes))


def normalised(weights: Array, logs: Array) -> Array:
    posterior = weights * np.exp(logs - logs.max())
    return posterior / posterior.sum()


def recentred(sensor: Sensor, mixture: Cloud, variance: float, mean: Array, root: Array, count: int) -> Cloud:
    """The posterior, for a prior on u = root^-1 (x - mean) that is Gaussians of this variance about `mixture`.

    Each Gaussian gets Gauss-Hermite nodes where its own posterior is, found by iterated statistical linearisation.
    The nodes are then weighted by prior times likelihood over that guess, so the guess need only be near.
    For a linear sensor it is exact.
    """
    size, centres = len(mean), mixture.points.T
    nodes, weights = hermite(size, count)
    guesses, roots = centres, np.sqrt(variance) * np.eye(size)[None]
    for remaining in reversed(range(_ROUNDS)):
        u = guesses[..., None] + roots @ nodes
        points = mean[:, None] + root.dot(u.swapaxes(0, 1).reshape(size, -1))
        r, Q, _, logs = weighed(sensor, points)
        logs = logs.reshape(len(centres), -1) + 0.5 * (
            (nodes * nodes).sum(axis=0) - ((u - centres[..., None]) ** 2).sum(axis=1) / variance
        )
        # A guess is near once its nodes keep most of their weight. Those that cannot matter are not waited for.
        own = weights * np.exp(logs - logs.max(axis=1, keepdims=True))
        logs += np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        posterior = normalised(np.multiply.outer(mixture.weights, weights), logs)
        evenness = own.sum(axis=1) ** 2 / (own * own / weights).sum(axis=1)
        if not remaining or (remaining < _ROUNDS - 1 and evenness.dot(posterior.sum(axis=1)) > 0.5):
            break

        # r = centre - H (u - guess) + error, by regression over the nodes.
        r = r.reshape(len(r), len(centres), -1).swapaxes(0, 1)
        centre, slopes = r.dot(weights), (r * weights) @ nodes.T
        left = r - centre[..., None] - slopes @ nodes
        noise = Q if len(Q) == 1 else np.einsum("cnij,n->cij", Q.reshape(len(centres), -1, *Q.shape[1:]), weights)
        H = -slopes @ np.linalg.inv(roots)
        weighted = np.linalg.solve(noise + (left * weights) @ left.swapaxes(1, 2), H).swapaxes(1, 2)
        covariances = symmetric(np.linalg.inv(weighted @ H * (1 + 1e-12 * np.eye(size)) + np.eye(size) / variance))
        pull = weighted @ centre[..., None] + (centres - guesses)[..., None] / variance
        guesses, roots = guesses + (covariances @ pull)[..., 0], np.linalg.cholesky(covariances)
    return Cloud(points, posterior.ravel())
