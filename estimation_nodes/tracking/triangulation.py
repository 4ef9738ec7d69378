"""New tracks from lines of sight, by multi-view assignment.

Pairs of rays propose points, as does one ray with a known height. Each point is scored by the likelihood of its rays
against clutter, with the best ray of every other view. The best point takes its rays, then the next best, and so on.
That removes ghosts, which borrow their rays from real objects that have more.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.tracking import heights
from estimation_nodes.tracking.clutter import false_shares
from estimation_nodes.tracking.detections import Looks
from estimation_nodes.tracking.initiation import BIRTH, Starts
from estimation_nodes.tracking.kalman import times
from estimation_nodes.tracking.life import END
from estimation_nodes.tracking.motion_models import CLIMB
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take

_MOST_RAYS, _MOST_POINTS = 400, 1500  # in one search; the rays in the densest clutter wait
_DEPTH = 0.3  # of the distance: the most that a new track's place may be in doubt
_VIEW = 0.5  # that a further sensor detects the object
_WIDE, _WIDE_SHARE = 25.0, 0.1  # a factor on the variance, and how common it is: the noise has not been learnt yet
_LEAST_SCORE = math.log(2 * END)
_NEAREST = 0.02  # of the baseline; rays of two sensors that look at each other meet at the sensors


class Rays(NamedTuple):
    """One row a ray, in the world frame."""

    times: Array
    sensors: Array
    origins: Array
    directions: Array
    normals: Array
    """(ray, 2, 3): the directions across it in which it measures; the second is zero for an azimuth alone."""
    variances: Array
    densities: Array

    @classmethod
    def of(cls, model: SensorModel, points: Array, looks: Looks, densities: Array, sensors: Sensors) -> "Rays":
        """Each argument but the first and the last has a row for each ray."""
        units, normals = points / np.linalg.norm(points, axis=1, keepdims=True), np.zeros((len(points), 2, 3))
        J = model.jacobian(np.concatenate([units, 0 * units], axis=1))[:, :2, :3]
        normals[:, : J.shape[1]] = J @ looks.rotations.swapaxes(1, 2)
        noise = (sensors.white + sensors.slow)[looks.sensors, :2]
        return cls(
            looks.times,
            looks.sensors,
            looks.positions,
            times(looks.rotations, units),
            normals,
            noise,
            false_shares(sensors)[looks.sensors] * densities,
        )


class Fit(NamedTuple):
    """Of groups of rays."""

    points: Array
    covariances: Array
    times: Array
    distances: Array
    scores: Array
    """The logarithm of the odds that they are of one new object; minus infinity if they do not place it."""
    misfits: Array


def triangulated(rays: Rays, count: int, options: Options) -> tuple[Starts | None, Array]:
    """The new tracks, and the one that took each ray, or -1. `count` is the number of sensors."""
    order = np.argsort(rays.densities, kind="stable")[:_MOST_RAYS]
    rays, labels = take(rays, order), np.full(len(rays.times), -1)
    seeds = np.argwhere(np.triu(rays.sensors[:, None] != rays.sensors))
    if options.height_range:
        seeds = np.concatenate([seeds, np.c_[np.arange(len(order)), np.full(len(order), -1)]])
    if not len(seeds):
        return None, labels
    fit = _fitted(rays, seeds, options)
    kept = np.argsort(-fit.scores, kind="stable")[:_MOST_POINTS]
    kept = kept[fit.scores[kept] > 2 * math.log(END)]
    if not kept.size:
        return None, labels
    seeds, fit = seeds[kept], take(fit, kept)
    gains, squares = _gains(rays, fit, options)
    groups, scores, points = _assigned(rays, seeds, fit.scores, gains)
    if not len(groups):
        return None, labels
    labels[order[groups[groups >= 0]]] = np.nonzero(groups >= 0)[0]
    # An outlier is the object's, but a fit would take it for a great speed.
    is_seed = (groups[..., None] == seeds[points, None]).any(axis=2)
    groups[(np.take_along_axis(squares[points], groups, 1) > _WIDE / 2) & ~is_seed] = -1
    return _started(rays, groups, scores, count, options), labels


def _fitted(rays: Rays, groups: Array, options: Options) -> Fit:
    """Weighted least squares, and Laplace's approximation of the evidence. `groups` are padded with -1.

    An object moves between rays of different times, which counts as noise here.
    """
    own, present = take(rays, groups), groups >= 0
    normals = own.normals * present[..., None, None]
    time = own.times[:, 0] + ((own.times - own.times[:, :1]) * present).sum(axis=1) / present.sum(axis=1)
    origins = own.origins - own.origins[:, :1]
    rows, values = normals.reshape(len(groups), -1, 3), times(normals, origins).reshape(len(groups), -1)
    # The first pass knows no distances. The height must only keep it from being singular.
    variances, level = np.ones(normals.shape[:3]), own.origins[:, 0, 2]
    middle, loose = level + 0.0, np.full(len(groups), 1e9)
    if options.height_range:
        middle = 0 * level + sum(options.height_range) / 2
    for _ in range(3):
        weighted = rows.swapaxes(1, 2) / variances.reshape(len(groups), 1, -1)
        information, pull = weighted @ rows, times(weighted, values)
        information[:, 2, 2] += 1 / loose
        pull[:, 2] += (middle - level) / loose
        information += 1e-13 * np.einsum("gii->g", information)[:, None, None] * np.eye(3)
        C = np.linalg.inv(information)
        points = times(C, pull)
        ranges = ((points[:, None] - origins) * own.directions).sum(axis=2)
        distances = np.abs(ranges * present).sum(axis=1) / present.sum(axis=1) + 1e-6
        motion = (options.speed_stddevs(distances)[:, None] * (own.times - time[:, None])) ** 2
        variances = own.variances * (ranges**2 + 1e-12)[..., None] + motion[..., None]
        middle, loose = heights.prior(options.height_range, points[:, 2] + level, distances)
    squares, measured = times(normals, points[:, None] - origins) ** 2 / variances, normals.any(axis=3)
    logs = _log_density(squares, variances / (ranges**2 + 1e-12)[..., None], measured)
    clutter = np.where(present, np.log(own.densities), 0.0)
    scores = math.log(BIRTH) + (logs - clutter).sum(axis=1) + clutter.sum(axis=1) / present.sum(axis=1)
    # A new object is anywhere within about its distance, but for its height.
    volume = np.linalg.slogdet(math.tau * C)[1] / 2 - 2 * np.log(distances)
    scores += volume - ((points[:, 2] + level - middle) ** 2 / loose + np.log(math.tau * loose)) / 2
    baseline = np.linalg.norm(origins * present[..., None], axis=2).max(axis=1, keepdims=True)
    good = ((ranges > _NEAREST * baseline) | ~present).all(axis=1) & (
        C[:, 0, 0] + C[:, 1, 1] < (_DEPTH * distances) ** 2
    )
    return Fit(
        points + own.origins[:, 0], C, time, distances, np.where(good, scores, -np.inf), squares.sum(axis=(1, 2))
    )


def _log_density(squares: Array, variances: Array, measured: Array) -> Array:
    """Of a ray's residuals, whose `squares` are in units of their `variances`, under a heavy tail."""
    total, count = (squares * measured).sum(axis=-1), measured.sum(axis=-1)
    narrow, wide = (
        math.log(1 - _WIDE_SHARE) - total / 2,
        math.log(_WIDE_SHARE) - (total / _WIDE + count * math.log(_WIDE)) / 2,
    )
    return np.logaddexp(narrow, wide) * (count > 0) - (np.log(math.tau * variances) * measured).sum(axis=-1) / 2


def _gains(rays: Rays, fit: Fit, options: Options) -> tuple[Array, Array]:
    """(point, ray): what the ray would add to the point's score, and its squared distance in standard deviations."""
    count, normals = len(rays.times), rays.normals.reshape(-1, 3)
    points, origins = fit.points - rays.origins[0], rays.origins - rays.origins[0]
    ranges = points @ rays.directions.T - (origins * rays.directions).sum(axis=1)
    offsets = (points @ normals.T).reshape(-1, count, 2) - times(rays.normals, origins)
    spread = (fit.covariances.reshape(-1, 9) @ (normals[:, :, None] * normals[:, None]).reshape(-1, 9).T).reshape(
        offsets.shape
    )
    motion = (options.speed_stddevs(fit.distances)[:, None] * (rays.times - fit.times[:, None])) ** 2
    squared = (ranges**2 + 1e-12)[..., None]
    variances = rays.variances + (spread + motion[..., None]) / squared
    squares = offsets**2 / squared / variances
    logs = _log_density(squares, variances, np.asarray(rays.normals.any(axis=2)))
    return np.where(ranges > 0, logs + np.log(_VIEW / rays.densities), 0.0), squares.sum(axis=2)


def _assigned(rays: Rays, seeds: Array, scores: Array, gains: Array) -> tuple[Array, Array, Array]:
    """Greedily: each object's rays, with a column for each view and -1 for none; its score; and its seed."""
    views = np.unique(rays.sensors, return_inverse=True)[1]
    members, rows = np.full((len(seeds), views.max() + 1), -1), np.arange(len(seeds))
    support = np.zeros(members.shape)
    for view in range(members.shape[1]):
        own = np.flatnonzero(views == view)
        best = own[gains[:, own].argmax(axis=1)]
        members[:, view], support[:, view] = best, np.maximum(gains[rows, best], 0)
    members[support <= 0] = -1
    for column in seeds.T:
        cells = rows[column >= 0], views[column[column >= 0]]
        members[cells], support[cells] = column[column >= 0], 0

    # The last entry stands for no ray.
    taken, groups, totals, chosen = np.zeros(len(views) + 1, bool), list[Array](), list[float](), list[int]()
    while True:
        left = np.where(taken[seeds].any(axis=1), -np.inf, scores + (support * ~taken[members]).sum(axis=1))
        if left[best := int(left.argmax())] < _LEAST_SCORE:
            return np.array(groups), np.array(totals), np.array(chosen)
        groups.append(np.where(taken[members[best]], -1, members[best]))
        totals.append(left[best])
        chosen.append(best)
        taken[members[best]], taken[-1] = True, False


def _started(rays: Rays, groups: Array, scores: Array, count: int, options: Options) -> Starts:
    """Position and velocity at the time of each group's last ray."""
    groups = -np.sort(-groups, axis=1)
    fit, own, present = _fitted(rays, groups, options), take(rays, groups), groups >= 0
    ranges = ((fit.points[:, None] - own.origins) * own.directions).sum(axis=2)
    normals, moments = own.normals * present[..., None, None], np.where(present, own.times, -np.inf)
    steps = (own.times - moments.max(axis=1, keepdims=True))[..., None, None]
    H = np.concatenate([normals, normals * steps], axis=3).reshape(len(groups), -1, 6)
    r = times(normals, own.origins - fit.points[:, None]).reshape(len(groups), -1)
    weighted = H.swapaxes(1, 2) / (own.variances * (ranges**2 + 1e-12)[..., None]).reshape(len(groups), 1, -1)
    middle, loose = heights.prior(options.height_range, fit.points[:, 2], fit.distances)
    speeds = np.outer(options.speed_stddevs(fit.distances), CLIMB)
    prior, pull = np.c_[fit.distances**-2, fit.distances**-2, 1 / loose, speeds**-2], times(weighted, r)
    pull[:, 2] += (middle - fit.points[:, 2]) / loose
    covariances = symmetric(np.linalg.inv(weighted @ H + prior[..., None] * np.eye(6)))
    means, seen = times(covariances, pull) + np.c_[fit.points, 0 * fit.points], np.full((len(groups), count), -np.inf)
    seen[np.nonzero(present)[0], own.sensors[present]] = own.times[present]
    existence = expit(np.minimum(scores, fit.scores + (present.sum(axis=1) - 2).clip(0) * math.log(_VIEW)))
    return Starts(means, covariances, existence, fit.distances, seen, fit.misfits)
