"""Position, velocity and acceleration from rays taken at different times."""

from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, checked
from estimation_nodes.filters.geometry import perpendiculars

_TRUNCATION = 1e-6  # singular values below this share of the largest are taken as zero


class Solution(NamedTuple):
    motion: Array
    """Rows of position, then velocity and acceleration as asked for, at the first ray's time."""
    ranges: Array
    covariance: Array
    """From `solve`: of the ranges, then the rates. From `refine`: of `motion`, row after row."""
    determined: bool
    """False if the rays leave something open, or put the object behind a receiver. The rest is then no answer."""


def solve(origins: Any, directions: Any, times: Any, order: int = 1, stddev: float = 1.0) -> Solution:
    """The timed least-squares solution, for a still object (`order` 0), with velocity (1) or with acceleration (2):

        r_1 a_1 - r_k a_k + V dt_k + W dt_k^2 / 2 = b_k        k = 2..n

    It takes two, three or five rays. `stddev` is the error of these equations, in metres.
    """
    origins = checked("origins", origins, None, 3)
    directions, times = checked("directions", directions, len(origins), 3), checked("times", times, len(origins))
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if len(origins) < 2 or order not in (0, 1, 2) or not lengths.all():
        raise ValueError("give two or more rays with directions that are not zero, and an order of 0, 1 or 2")
    motion, ranges, inverse, determined = solve_many(origins, directions / lengths, times, order)
    return Solution(motion, ranges, stddev**2 * inverse, bool(determined))


def solve_many(origins: Array, directions: Array, times: Array, order: int) -> tuple[Array, Array, Array, Array]:
    """The fields of `solve` for unit vectors, with any leading axes, through a truncated SVD."""
    *lead, n = times.shape
    A = np.zeros((*lead, n - 1, 3, n + 3 * order))
    A[..., 0] = directions[..., :1, :]
    for k in range(1, n):
        A[..., k - 1, :, k] = -directions[..., k, :]
    A[..., n:] = _timed(np.eye(3), times[..., 1:] - times[..., :1], order)[..., 3:]
    B = (origins[..., 1:, :] - origins[..., :1, :]).reshape(*lead, 3 * n - 3, 1)
    U, s, Vt = np.linalg.svd(A.reshape(*lead, 3 * n - 3, n + 3 * order), full_matrices=False)
    kept = s > _TRUNCATION * s[..., :1]
    root = Vt.swapaxes(-1, -2) * (kept / np.where(kept, s, 1))[..., None, :]
    X = (root @ U.swapaxes(-1, -2) @ B)[..., 0]
    position = origins[..., :1, :] + X[..., :1, None] * directions[..., :1, :]
    motion = np.concatenate([position, X[..., n:].reshape(*lead, order, 3)], axis=-2)
    determined = (kept.sum(axis=-1) == n + 3 * order) & (X[..., :n] > 0).all(axis=-1)
    return motion, X[..., :n], root @ root.swapaxes(-1, -2), determined


def refine(origins: Any, directions: Any, times: Any, stddevs: Any, order: int = 1) -> Solution:
    """`solve`, then Gauss-Newton on the angles, each weighted by its receiver's noise in radians."""
    start = solve(origins, directions, times, order)
    origins, directions, steps = np.asarray(origins, float), np.asarray(directions, float), np.subtract(times, times[0])
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    weights = 1 / np.broadcast_to(stddevs, len(origins))[:, None, None]
    x, size = start.motion.ravel(), 3 * order + 3
    for _ in range(6 * start.determined):
        ranges, residuals, H = linearised(_timed(np.eye(3), steps, order) @ x - origins, directions, steps, order)
        if not (ranges > 0).all():
            break
        H = (weights * H).reshape(-1, size)
        covariance = np.linalg.pinv(H.T @ H, hermitian=True)
        step = covariance @ H.T @ (weights[..., 0] * residuals).ravel()
        x = x + step
        if np.sum((H @ step) ** 2) < 1e-6:
            return Solution(x.reshape(-1, 3), ranges, covariance, True)
    return Solution(start.motion, start.ranges, np.full((size, size), np.inf), False)


def linearised(offsets: Array, directions: Array, steps: Array, order: int = 2) -> tuple[Array, Array, Array]:
    """Range (negative if behind), the two angular residuals and their Jacobian, for each ray.

    `offsets` go from the receiver to the object, `steps` after the state's time.
    """
    ranges = np.sqrt((offsets * offsets).sum(axis=-1)) + 1e-9
    across = perpendiculars(offsets / ranges[..., None])
    ahead = (offsets * directions).sum(axis=-1) > 0
    residuals = (across @ directions[..., None])[..., 0]
    return np.where(ahead, ranges, -ranges), residuals, _timed(across / ranges[..., None, None], steps, order)


def across_rows(directions: Array, steps: Array) -> tuple[Array, Array]:
    """Two axes across each ray, and the rows that give a state's position along them `steps` later."""
    across = perpendiculars(directions)
    return across, _timed(across, steps, 2)


def _timed(rows: Array, steps: Array, order: int) -> Array:
    """[rows, rows dt, rows dt^2 / 2], as far as `order`."""
    dt = steps[..., None, None]
    return np.concatenate([rows * factor for factor in (1 + 0 * dt, dt, dt * dt / 2)[: order + 1]], axis=-1)
