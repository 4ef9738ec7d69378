"""New tracks from detections that are points, and from the surfaces on which several sensors place one object."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.kernels.linalg import invert
from estimation_nodes.kernels.types import (
    Array3,
    Flags2,
    Indices,
    Matrix,
    OutArray3,
    OutArray4,
    OutMatrix,
    OutVector,
    Vector,
    isnan,
)
from estimation_nodes.poses import unit_vectors
from estimation_nodes.tracking import heights
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.clutter import Unexplained
from estimation_nodes.tracking.detections import Batch, Looks
from estimation_nodes.tracking.gating import linearised
from estimation_nodes.tracking.kalman import MOST_SHRINKAGE, outer, times
from estimation_nodes.tracking.motion_models import CLIMB, STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Tracks

BIRTH = 0.03
"""The intensity of new objects, as a share of that of the detections which no track explains."""
_LEAST_SURFACES = 3
_STARTS, _ITERATIONS = 26, 30  # of the search for the point on all surfaces
_MISFIT = 9.0  # squared standard deviations, for each surface
_LONGEST_ROUND = 2.0  # s in which each sensor of a surface must have been heard


class Starts(NamedTuple):
    """One row a new track."""

    means: Array
    covariances: Array
    """Of position and velocity, at the time of its last detection."""
    existence: Array
    distances: Array
    seen: Array
    """(track, sensor): the times of its detections; minus infinity for the other sensors."""
    misfits: Array
    """The sum of the squared residuals of its detections, in standard deviations."""

    def tracks(self, biases: Biases, sensors: Sensors, options: Options) -> Tracks:
        shares, size = np.array(options.motion.shares, float), STATES + len(biases.sensors) + biases.shared
        x, P = np.zeros((len(self.means), len(shares), size)), np.zeros((len(self.means), len(shares), size, size))
        x[..., :6], P[..., :6, :6] = self.means[:, None], self.covariances[:, None]
        rates, rest = np.arange(6, STATES), np.arange(STATES, size)
        P[..., rates, rates] = np.outer(options.motion.acceleration_stddevs(options.manoeuvre), CLIMB) ** 2
        P[..., rest, rest] = biases.variances(sensors, self.distances, options)[:, None]
        return Tracks.started(shares, x, P, self.existence, self.distances, self.seen)


def from_points(batch: Batch, free: Array, biases: Biases, sensors: Sensors, options: Options) -> Tracks:
    """A track from each detection, as likely as that is `free` of other tracks."""
    model, own, looks = batch.model, batch.detections, take(batch.looks, batch.detections.looks)
    count, distances = len(free), np.sqrt((own.points * own.points).sum(axis=1)) + 1e-9
    x = np.zeros((count, STATES))
    x[:, :3] = batch.world_points()
    if options.planar:
        x[:, 2] = looks.positions[:, 2]
    middle, loose = heights.prior(options.height_range, x[:, 2], distances)
    for _ in range(4 if options.height_range else 1):  # a known height moves a plot along its arc
        (r,), (H,), (variances,) = _rows(model, own.values, x[None], looks, sensors, options)
        rates = H[..., 3:6].any(axis=(0, 2))
        weights = ~rates / variances
        shift, C = _step(H, r, weights, middle - x[:, 2], loose, distances)
        x[:, :3] += shift
    covariances = _spread(C, H, weights, x[:, :3] - looks.positions, distances, options.speed_stddevs(distances))
    seen = np.where(own.sensors[:, None] == np.arange(sensors.total), own.times[:, None], -np.inf)
    tracks = Starts(x[:, :6], covariances, BIRTH * free, distances, seen, 0 * free).tracks(biases, sensors, options)
    for component in rates.nonzero()[0]:
        row = np.zeros(tracks.means.shape[::2])
        row[np.arange(count), biases.states[own.sensors, component]] = 1
        row[:, :3], row[:, 3:6] = 0, H[:, component, 3:6]
        tracks = _with_rate(tracks, row, r[:, component], variances[:, component])
    return tracks


def _spread(C: Array3, H: Array3, weights: Matrix, offsets: Matrix, distances: Vector, speeds: Vector) -> Array:
    """The covariances of position and velocity. C is the linear one of the position, at `offsets` from its sensor."""
    result = np.zeros((len(C), 6, 6))
    P: OutArray3 = result
    climb: Vector = CLIMB
    for row in range(len(C)):
        across = 0.0
        for c in range(H.shape[1]):
            information = weights[row, c] * (H[row, c, 0] ** 2 + H[row, c, 1] ** 2 + H[row, c, 2] ** 2)
            across += 1 / information if information > 0 else 0.0
        # The arc of the error across the line of sight bends by d^2 / 2r; this is its mean square, over r^2.
        bend = 0.75 * (across / (distances[row] * distances[row])) ** 2
        for i in range(3):
            P[row, 3 + i, 3 + i] = (speeds[row] * climb[i]) ** 2
            for j in range(3):
                P[row, i, j] = C[row, i, j] + bend * offsets[row, i] * offsets[row, j]
    return result


def from_surfaces(pools: Mapping[SensorModel, Unexplained], sensors: Sensors, options: Options) -> Starts | None:
    """The point that best fits each sensor's newest detection, if it does fit. Of two mirror images, the upper wins."""
    active = sensors.surface & (sensors.heard > sensors.heard.max() - _LONGEST_ROUND)
    parts, seen = {}, np.full((1, sensors.total), -np.inf)
    for model, pool in pools.items():
        numbers, moments = pool.looks.sensors, pool.looks.times
        newest = pool.free & active[numbers] & (moments == sensors.heard[numbers])
        if newest.any():
            parts[model], seen[0, numbers[newest]] = take(pool, newest), moments[newest]
    own = np.isfinite(seen[0])
    if own.sum() < max(_LEAST_SURFACES, active.sum() * 2 / 3) or sensors.looks[active].max() < 2:
        return None
    reach = np.mean([np.linalg.norm(part.detections.points, axis=1).mean() for part in parts.values()]) + 1e-3
    speed = options.speed_stddevs(np.array([reach]))[0]
    guesses = sensors.positions[own].mean(axis=0) + reach * _on_sphere(_STARTS)
    places, C, misfits = _on_surfaces(parts, guesses, reach, speed, sensors, options)
    best = np.where(misfits < misfits.min() + 1e-3, places[:, 2], -np.inf).argmax()
    if not misfits[best] < _MISFIT * own.sum():
        return None
    mean, covariance = np.zeros((1, 6)), np.zeros((1, 6, 6))
    mean[0, :3], covariance[0, :3, :3], covariance[0, 3:, 3:] = places[best], C[best], np.diag(speed * CLIMB) ** 2
    return Starts(mean, covariance, np.array([0.5]), np.array([reach]), seen, misfits[best, None])


def _on_sphere(count: int) -> Array:
    """Unit vectors, spread evenly along Fibonacci's spiral."""
    azimuths, ups = np.arange(count) * np.pi * (3 - np.sqrt(5)), np.linspace(1, -1, count + 2)[1:-1]
    return unit_vectors(azimuths, np.arcsin(ups))


def _on_surfaces(
    parts: Mapping[SensorModel, Unexplained],
    guesses: Array,
    reach: float,
    speed: float,
    sensors: Sensors,
    options: Options,
) -> tuple[Array, Array, Array]:
    """From each guess: the best fit, its covariance and its misfit. Motion between detections counts as noise."""
    count, last = len(guesses), max(part.looks.times.max() for part in parts.values())
    x, distances = np.zeros((count, 1, STATES)), np.full(count, reach)
    x[:, 0, :3] = guesses
    for _ in range(_ITERATIONS):
        rows = []
        for model, part in parts.items():
            r, H, variances = _rows(model, part.detections.values, x, part.looks, sensors, options)
            motion = (H[..., :3] ** 2).sum(axis=3) * (speed * (last - part.looks.times)[:, None]) ** 2
            rows.append(
                (r.reshape(count, -1), H[..., :3].reshape(count, -1, 3), (variances + motion).reshape(count, -1))
            )
        r, J, variances = (np.concatenate(each, axis=1) for each in zip(*rows, strict=True))
        middle, loose = heights.prior(options.height_range, x[:, 0, 2], distances)
        shift, C = _step(J, r, 1 / variances, middle - x[:, 0, 2], loose, distances)
        x[:, 0, :3] += shift / np.maximum(2 * np.linalg.norm(shift, axis=1, keepdims=True) / reach, 1)
    return x[:, 0, :3], C, (r * r / variances).sum(axis=1) + (middle - x[:, 0, 2]) ** 2 / loose


def _rows(
    model: SensorModel, values: Array, x: Array, looks: Looks, sensors: Sensors, options: Options
) -> tuple[Array, Array, Array]:
    """(state, look, ...): the residuals, Jacobians and variances of each look's detection at the states x.

    The first two are zero for what was not measured. x is as for `linearised`.
    """
    expected = linearised(model, x, np.zeros((1, 1)), looks, options.planar)
    values = values[None].repeat(len(x), 0).reshape(-1, values.shape[1])
    residuals = np.array(model.residual(values, expected.values.reshape(values.shape)), float, order="C")
    result = residuals.reshape(expected.H.shape[:3]), expected.H, np.empty(expected.H.shape[:3])
    r: OutArray3 = result[0]
    H: OutArray4 = result[1]
    variances: OutArray3 = result[2]
    visible: Flags2 = expected.visible
    own: Indices = looks.sensors
    noises: Matrix = sensors.white + sensors.slow
    sizes: Vector = sensors.size
    for t in range(len(r)):
        for look in range(len(own)):
            for c in range(r.shape[2]):
                if isnan(r[t, look, c]) or not visible[t, look]:
                    r[t, look, c], H[t, look, c, :] = 0, 0
                slope = H[t, look, c, 0] ** 2 + H[t, look, c, 1] ** 2 + H[t, look, c, 2] ** 2
                variances[t, look, c] = noises[own[look], c] + sizes[own[look]] * slope
    return result


def _step(J: Array3, r: Matrix, weights: Matrix, rise: Vector, loose: Vector, distances: Vector) -> tuple[Array, Array]:
    """A step of Gauss and Newton on a position, with a prior on its height; and the covariance.

    C = (J'W J + prior)^-1        step = C (J'W r + rise / loose)
    """
    steps: OutMatrix = np.zeros((len(J), 3))
    C: OutArray3 = np.zeros((len(J), 3, 3))
    pull: OutVector = np.empty(3)
    for row in range(len(J)):
        for i in range(3):
            pull[i] = rise[row] / loose[row] if i == 2 else 0.0
            for c in range(J.shape[1]):
                pull[i] += J[row, c, i] * weights[row, c] * r[row, c]
                for j in range(3):
                    C[row, i, j] += J[row, c, i] * J[row, c, j] * weights[row, c]
        least = 1 / distances[row] ** 2 + MOST_SHRINKAGE * (C[row, 0, 0] + C[row, 1, 1] + C[row, 2, 2]) / 1e3
        for i in range(3):
            C[row, i, i] += least + (1 / loose[row] if i == 2 else 0.0)
        invert(C[row], 3)
        for i in range(3):
            for j in range(3):
                steps[row, i] += C[row, i, j] * pull[j]
    return np.asarray(steps), symmetric(np.asarray(C))


def _with_rate(tracks: Tracks, row: Array, residual: Array, variance: Array) -> Tracks:
    """The velocity along `row` is the measured one, however fast, and as certain as a Kalman update leaves it."""
    x, P, along = tracks.means.copy(), tracks.covariances, row[:, 3:6]
    x[..., 3:6] += (along * (residual / ((along * along).sum(axis=1) + 1e-12))[:, None])[:, None]
    c = times(P, row[:, None] * (np.abs(along).sum(axis=1) > 0)[:, None, None])
    S = (c * row[:, None]).sum(axis=2) * (1 + MOST_SHRINKAGE) + variance[:, None]
    return tracks._replace(means=x, covariances=P - outer(c) / S[..., None, None])
