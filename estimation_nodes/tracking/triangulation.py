"""New tracks from lines of sight, by multi-view assignment.

Pairs of rays propose points, as does one ray with a known height. Each point is scored by the likelihood of its rays
against clutter, with the best ray of every other view. The best point takes its rays, then the next best, and so on.
That removes ghosts, which borrow their rays from real objects that have more.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.kernels.linalg import invert
from estimation_nodes.kernels.types import (
    INFINITY,
    Array3,
    Flag,
    Index,
    Indices,
    Indices2,
    Matrix,
    OutArray3,
    OutFlags,
    OutFlags2,
    OutIndices,
    OutIndices2,
    OutMatrix,
    OutVector,
    Vector,
    cclass,
    cfunc,
    exp,
    fabs,
    hypot,
    log,
    log1p,
)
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
_LOG_TAU = 1.8378770664093453  # log(2 pi)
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
    members, support, outliers = _supporters(rays, seeds, fit, options)
    groups, scores, points = _assigned(members, support, seeds, fit.scores, len(order))
    if not len(groups):
        return None, labels
    labels[order[groups[groups >= 0]]] = np.nonzero(groups >= 0)[0]
    # An outlier is the object's, but a fit would take it for a great speed.
    groups[outliers[points]] = -1
    return _started(rays, groups, scores, count, options), labels


def _fitted(rays: Rays, groups: Array, options: Options) -> Fit:
    """Weighted least squares, and Laplace's approximation of the evidence. `groups` are padded with -1."""
    crossing, count = _Crossing(rays, groups), len(groups)
    # The first pass knows no distances. The height must only keep it from being singular.
    middle, loose = rays.origins[groups[:, 0], 2], np.full(count, 1e9)
    if options.height_range:
        middle = np.full(count, np.mean(options.height_range))
    fit = Fit(np.empty((count, 3)), np.empty((count, 3, 3)), *np.empty((4, count)))
    for _ in range(3):
        crossing.solve(middle, loose, fit)
        crossing.reweigh(options.speed_stddevs(fit.distances), fit)
        middle, loose = heights.prior(options.height_range, fit.points[:, 2], fit.distances)
    crossing.score(middle, loose, fit)
    return fit


@cclass
class _Crossing:
    """The steps of `_fitted`, which fill in a `Fit`. Places are from each group's first origin, against rounding."""

    groups: Indices2
    times: Vector
    origins: Matrix
    directions: Matrix
    normals: Array3
    noise: Matrix
    densities: Vector
    points: OutMatrix
    determinants: OutVector  # of each point's information
    ranges: OutMatrix  # by group and member: along its ray
    variances: OutArray3  # and across it, in square metres

    def __init__(self, rays: Rays, groups: Array) -> None:
        self.groups, self.times, self.origins, self.directions = groups, rays.times, rays.origins, rays.directions
        self.normals, self.noise, self.densities = rays.normals, rays.variances, rays.densities
        self.points, self.determinants = np.empty((len(groups), 3)), np.empty(len(groups))
        self.ranges, self.variances = np.empty(groups.shape), np.ones((*groups.shape, 2))

    @cfunc
    def origin(self, group: Index, ray: Index, axis: Index) -> float:
        return self.origins[ray, axis] - self.origins[self.groups[group, 0], axis]

    def solve(self, middle: Vector, loose: Vector, fit: Fit) -> None:
        """Over normals n with origins o and weights w:  C = (sum w n n' + prior)^-1,  x = C (sum w n n'o + prior)"""
        C: OutArray3 = fit.covariances
        places: OutMatrix = fit.points
        times: OutVector = fit.times
        distances: OutVector = fit.distances
        pull: OutVector = np.empty(3)
        n = self.normals
        for group in range(len(C)):
            first = self.groups[group, 0]
            C[group, :, :], pull[:] = 0, 0
            C[group, 2, 2], pull[2] = 1 / loose[group], (middle[group] - self.origins[first, 2]) / loose[group]
            for member in range(self.groups.shape[1]):
                ray = self.groups[group, member]
                for c in range(2 if ray >= 0 else 0):
                    for i in range(3):
                        for j in range(3):
                            term = n[ray, c, i] * n[ray, c, j] / self.variances[group, member, c]
                            C[group, i, j] += term
                            pull[i] += term * self.origin(group, ray, j)
            least = 1e-13 * (C[group, 0, 0] + C[group, 1, 1] + C[group, 2, 2])
            for i in range(3):
                C[group, i, i] += least
            self.determinants[group] = invert(C[group], 3)
            for i in range(3):
                self.points[group, i] = C[group, i, 0] * pull[0] + C[group, i, 1] * pull[1] + C[group, i, 2] * pull[2]
                places[group, i] = self.points[group, i] + self.origins[first, i]
            count, delay, distance = 0.0, 0.0, 0.0
            for member in range(self.groups.shape[1]):
                ray, along = self.groups[group, member], 0.0
                if ray >= 0:
                    for i in range(3):
                        along += (self.points[group, i] - self.origin(group, ray, i)) * self.directions[ray, i]
                    count, delay, distance = (
                        count + 1,
                        delay + self.times[ray] - self.times[first],
                        distance + fabs(along),
                    )
                self.ranges[group, member] = along
            times[group], distances[group] = self.times[first] + delay / count, distance / count + 1e-6

    def reweigh(self, speeds: Vector, fit: Fit) -> None:
        """An object moves between rays of different times, which counts as noise here."""
        times: Vector = fit.times
        for group in range(len(speeds)):
            for member in range(self.groups.shape[1]):
                ray, squared = self.groups[group, member], self.ranges[group, member] ** 2 + 1e-12
                motion = (speeds[group] * (self.times[ray] - times[group])) ** 2
                for c in range(2):
                    self.variances[group, member, c] = self.noise[ray, c] * squared + motion

    def score(self, middle: Vector, loose: Vector, fit: Fit) -> None:
        C: Array3 = fit.covariances
        places: Matrix = fit.points
        distances: Vector = fit.distances
        scores: OutVector = fit.scores
        misfits: OutVector = fit.misfits
        log_birth: float = math.log(BIRTH)
        for group in range(len(scores)):
            count, logs, clutter, baseline, nearest, misfits[group] = 0.0, 0.0, 0.0, 0.0, INFINITY, 0
            for member in range(self.groups.shape[1]):
                ray = self.groups[group, member]
                if ray < 0:
                    continue
                angles, squares, variances = _angles(self.normals, ray), 0.0, 1.0
                for c in range(angles):
                    offset = 0.0
                    for i in range(3):
                        offset += self.normals[ray, c, i] * (self.points[group, i] - self.origin(group, ray, i))
                    squares += offset * offset / self.variances[group, member, c]
                    variances *= self.variances[group, member, c] / (self.ranges[group, member] ** 2 + 1e-12)
                logs += _log_density(squares, variances, angles)
                count, clutter, misfits[group] = count + 1, clutter + log(self.densities[ray]), misfits[group] + squares
                apart = hypot(hypot(self.origin(group, ray, 0), self.origin(group, ray, 1)), self.origin(group, ray, 2))
                baseline, nearest = max(baseline, apart), min(nearest, self.ranges[group, member])
            # A new object is anywhere within about its distance, but for its height.
            volume = (3 * _LOG_TAU - log(fabs(self.determinants[group]))) / 2 - 2 * log(distances[group])
            height = ((places[group, 2] - middle[group]) ** 2 / loose[group] + _LOG_TAU + log(loose[group])) / 2
            is_placed: Flag = C[group, 0, 0] + C[group, 1, 1] < (_DEPTH * distances[group]) ** 2
            scores[group] = log_birth + logs - clutter + clutter / count + volume - height
            if not (is_placed and nearest > _NEAREST * baseline):
                scores[group] = -INFINITY


@cfunc
def _angles(normals: Array3, ray: Index) -> Index:
    """How many the ray measures."""
    return 2 if normals[ray, 1, 0] != 0 or normals[ray, 1, 1] != 0 or normals[ray, 1, 2] != 0 else 1


@cfunc
def _log_density(squares: float, variances: float, angles: Index) -> float:
    """Of a ray's residuals under a heavy tail, from their normalised squares' sum and their variances' product."""
    narrow = log(1 - _WIDE_SHARE) - squares / 2
    wide = log(_WIDE_SHARE) - (squares / _WIDE + angles * log(_WIDE)) / 2
    return max(narrow, wide) + log1p(exp(-fabs(narrow - wide))) - (angles * _LOG_TAU + log(variances)) / 2


def _supporters(rays: Rays, seeds: Indices2, fit: Fit, options: Options) -> tuple[Array, Array, Array]:
    """All (point, view): its seed or best ray, or -1; what that adds to its score; whether it is an outlier."""
    names, numbers = np.unique(rays.sensors, return_inverse=True)
    shape = len(seeds), len(names)
    result = np.full(shape, -1), np.zeros(shape), np.zeros(shape, bool)
    members: OutIndices2 = result[0]
    support: OutMatrix = result[1]
    outliers: OutFlags2 = result[2]
    views: Indices = numbers
    times: Vector = rays.times
    origins: Matrix = rays.origins
    directions: Matrix = rays.directions
    n: Array3 = rays.normals
    noise: Matrix = rays.variances
    log_odds: Vector = np.log(_VIEW / rays.densities)
    points: Matrix = fit.points
    C: Array3 = fit.covariances
    moments: Vector = fit.times
    speeds: Vector = options.speed_stddevs(fit.distances)
    for point in range(len(points)):
        for ray in range(len(times)):
            along, angles, squares, variances = 0.0, _angles(n, ray), 0.0, 1.0
            for i in range(3):
                along += (points[point, i] - origins[ray, i]) * directions[ray, i]
            if not along > 0:
                continue
            motion, squared = (speeds[point] * (times[ray] - moments[point])) ** 2, along * along + 1e-12
            for c in range(angles):
                offset, spread = 0.0, 0.0
                for i in range(3):
                    offset += (points[point, i] - origins[ray, i]) * n[ray, c, i]
                    for j in range(3):
                        spread += n[ray, c, i] * C[point, i, j] * n[ray, c, j]
                variance = noise[ray, c] + (spread + motion) / squared
                squares, variances = (
                    squares + offset * offset / squared / variance,
                    variances * variance,
                )
            gain, view = _log_density(squares, variances, angles) + log_odds[ray], views[ray]
            if gain > support[point, view]:
                members[point, view], support[point, view], outliers[point, view] = ray, gain, squares > _WIDE / 2
        for column in range(seeds.shape[1]):
            ray = seeds[point, column]
            if ray >= 0:
                members[point, views[ray]], support[point, views[ray]], outliers[point, views[ray]] = ray, 0, False
    return result


def _assigned(
    members: Indices2, support: Matrix, seeds: Indices2, scores: Vector, count: Index
) -> tuple[Array, Array, Array]:
    """Greedily: each object's rays, with a column for each view and -1 for none; its score; and its point."""
    taken: OutFlags = np.zeros(count + 1, bool)  # the last entry stands for no ray
    result = np.empty((count, members.shape[1]), int), np.empty(count), np.empty(count, int)
    groups: OutIndices2 = result[0]
    totals: OutVector = result[1]
    chosen: OutIndices = result[2]
    least: float = math.log(2 * END)
    found: Index = 0
    while found < count:
        totals[found] = -INFINITY
        for point in range(len(scores)):
            if not (taken[seeds[point, 0]] or taken[seeds[point, 1]]):
                total = 0.0
                for view in range(members.shape[1]):
                    total += 0.0 if taken[members[point, view]] else support[point, view]
                if scores[point] + total > totals[found]:
                    totals[found], chosen[found] = scores[point] + total, point
        if totals[found] < least:
            break
        for view in range(members.shape[1]):
            ray = members[chosen[found], view]
            groups[found, view], taken[ray] = -1 if taken[ray] else ray, ray >= 0
        found += 1
    return result[0][:found], result[1][:found], result[2][:found]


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
    scores = np.minimum(scores, fit.scores + (present.sum(axis=1) - 2).clip(0) * math.log(_VIEW))
    existence = np.exp(-np.logaddexp(0, -scores))
    return Starts(means, covariances, existence, fit.distances, seen, fit.misfits)
