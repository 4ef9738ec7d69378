"""Carries the moments' quadrature nodes through time.

Integrating the moment equations directly is stiff at high order, and soon gives moments that no distribution has.
So each step is split: half the drift, all the noise, half the drift. The moments of the result solve the same
equations to second order in the step (first, if the diffusion depends on the state), and are always valid.
"""

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.moments.model import DiffusionModel, stacked
from estimation_nodes.filters.moments.quadrature import hermite
from estimation_nodes.filters.moments.tensors import Cloud
from estimation_nodes.filters.motion import LinearMotion

_MOST_HALVINGS = 7


def advanced(model: DiffusionModel, cloud: Cloud, scales: Array, time: float, step: float, noise_nodes: int) -> Cloud:
    """`scales` is the size of each component, as a column."""
    x = _flowed(model, cloud.points, scales, time, step / 2)
    B = stacked(model.diffusion(x, time + step / 2))
    roots = _roots(B * step)
    if roots.shape[2]:
        noise = hermite(roots.shape[2], noise_nodes)
        x = (x[..., None] + (roots @ noise.points).swapaxes(0, 1)).reshape(len(x), -1)
        cloud = Cloud(x, np.multiply.outer(cloud.weights, noise.weights).ravel())
    return Cloud(_flowed(model, x, scales, time + step / 2, step / 2), cloud.weights)


def linear_step(
    model: DiffusionModel, mean: Array, root: Array, time: float, step: float
) -> tuple[Array, Array] | None:
    """A Gaussian's exact mean and covariance after the step, if the model is linear wherever that Gaussian is."""
    u, weights = hermite(len(mean), 5 if len(mean) < 4 else 3)
    x = mean[:, None] + root.dot(u)
    drift, B = np.asarray(model.drift(x, time), dtype=float), stacked(model.diffusion(x, time))
    centre, slopes = drift.dot(weights), (drift * weights).dot(u.T)
    tolerance = 1e-11 * np.abs(drift).max(axis=1, keepdims=True)
    if len(B) > 1 or not (np.abs(drift - centre[:, None] - slopes.dot(u)) <= tolerance).all():
        return None
    if not (
        np.array_equal(drift, model.drift(x, time + step)) and np.array_equal(B[0], model.diffusion(x, time + step))
    ):
        return None
    # A last, constant state carries the drift at the mean.
    dynamics = np.pad(np.c_[slopes @ np.linalg.inv(root), centre], ((0, 1), (0, 0)))
    F, Q = LinearMotion(dynamics, np.pad(B[0], (0, 1))).discretise(step)
    spread = F[:-1, :-1] @ root
    return mean + F[:-1, -1], symmetric(spread @ spread.T + Q[:-1, :-1])


def moment_rates(
    model: DiffusionModel, cloud: Cloud, time: float, powers: tuple[int, ...], z: Array | None = None
) -> tuple[Array, float]:
    """The paper's equations: dM/dt, and dmu/dt for the central moment with these `powers`, as sums over the nodes.

    With Yc = Y - M, p = prod Yc^powers, and f = (z - h)' Q^-1 (z - h) / 2 for a continuous measurement `z`:

        dM/dt  = <A> - <Yc f>
        dmu/dt = sum_q <A_q (p_q - <p_q>)> + sum_qs <B_qs p_qs> / 2 - <(p - mu - sum_q Yc_q <p_q>) f>

    Subscripts on p are derivatives. The filter solves these by `advanced` and by Bayes' rule at each sample.
    """
    x, weights = cloud
    centred, size = x - x.dot(weights)[:, None], len(x)

    def derivative(*axes: int) -> Array:
        left, factor = list(powers), 1
        for axis in axes:
            factor, left[axis] = factor * left[axis], max(left[axis] - 1, 0)
        return factor * np.prod(centred ** np.c_[left], axis=0)

    A, B, f = np.asarray(model.drift(x, time)), stacked(model.diffusion(x, time)), np.zeros(len(weights))
    if z is not None:
        r = (np.reshape(z, (-1, 1)) - model.observe(x, time)).T
        f = np.sum(r * np.linalg.solve(stacked(model.noise(x, time)), r[..., None])[..., 0], axis=1) / 2
    p, slopes = derivative(), np.array([derivative(axis) for axis in range(size)])
    means = slopes.dot(weights)
    rate = np.sum(A * (slopes - means[:, None]), axis=0) - (p - p.dot(weights) - means.dot(centred)) * f
    rate += sum(B[:, q, s] * derivative(q, s) for q in range(size) for s in range(size)) / 2
    return (A - centred * f).dot(weights), float(rate.dot(weights))


def _roots(covariances: Array) -> Array:
    """Matrices G with G G' the covariance, and as few columns as its rank."""
    if covariances.shape[1] == 1:
        return np.sqrt(np.maximum(covariances, 0))[..., : int(covariances.any())]
    sizes = np.sqrt(np.maximum(covariances.diagonal(axis1=1, axis2=2), 1e-300))
    values, vectors = np.linalg.eigh(covariances / sizes[:, None] / sizes[..., None])
    return (sizes[..., None] * vectors * np.sqrt(np.maximum(values, 0))[:, None])[..., values.max(axis=0) > 1e-12]


def _flowed(model: DiffusionModel, x: Array, scales: Array, time: float, step: float, depth: int = 0) -> Array:
    """Runge-Kutta of order 4, halved while the drift changes too fast for it."""
    half = step / 2
    k1 = np.asarray(model.drift(x, time))
    k2 = np.asarray(model.drift(x + half * k1, time + half))
    if depth < _MOST_HALVINGS and not np.abs((k2 - k1) / scales).max() * step <= 1.0:
        return _flowed(model, _flowed(model, x, scales, time, half, depth + 1), scales, time + half, half, depth + 1)
    k3 = np.asarray(model.drift(x + half * k2, time + half))
    k4 = np.asarray(model.drift(x + step * k3, time + step))
    return x + (k1 + k4 + 2 * (k2 + k3)) * (step / 6)
