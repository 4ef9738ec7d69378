"""What each look should show of each track, and which detections are near enough to be tried."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.linalg import require_shapes
from estimation_nodes.kernels.types import (
    Array3,
    Array4,
    Flag,
    Flags2,
    Index,
    Indices,
    Indices2,
    Matrix,
    OutArray3,
    OutArray4,
    OutFlags2,
    OutIndices,
    OutMatrix,
    OutVector,
    Vector,
    boundscheck,
    cclass,
    cfunc,
    fabs,
    fmin,
    isfinite,
    isnan,
    sqrt,
)
from estimation_nodes.tracking import chi_square
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.detections import Batch, Looks
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensor_model import LINE, SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import replaced, take
from estimation_nodes.tracking.tracks import Tracks

_CANDIDATES = 8  # nearest detections of a look that each track tries


class Expected(NamedTuple):
    """The first two axes are the track and the look."""

    relative: Array
    """Position and velocity in the sensor's frame."""
    distances: Array
    values: Array
    H: Array
    """Over the motion's states."""
    visible: Array


class Pairs(NamedTuple):
    """One row for each track and detection that may belong together, sorted by track and then look."""

    track: Array
    look: Array
    detection: Array
    residual: Array
    """Against the track's mean over its modes; NaN for what was not measured."""
    white: Array
    """The variances of the sensor's noise."""
    spread: Array
    """The variances that the object's size and the linearisation add."""
    volume: Array
    """Of the track's prediction, in the components that were measured."""


def relative_states(states: Array3, steps: Matrix, looks: Looks, planar: Flag) -> Array:
    """(track, look, 6): position and velocity `steps` later, in the frames of the looks.

    `states` and `steps` have the axes track and look too, on which they may have one entry for all.
    """
    origins: Matrix = looks.positions
    velocities: Matrix = looks.velocities
    rotations: Array3 = looks.rotations
    relative: OutArray3 = np.zeros((len(states), len(origins), 6))
    for t in range(len(states)):
        for look in range(len(origins)):
            own, dt = look if states.shape[1] > 1 else 0, _entry(steps, t, look)
            for axis in range(2 if planar else 3):
                velocity = states[t, own, 3 + axis] + dt * states[t, own, 6 + axis]
                position = states[t, own, axis] + dt / 2 * (states[t, own, 3 + axis] + velocity)
                for i in range(3):
                    relative[t, look, i] += (position - origins[look, axis]) * rotations[look, axis, i]
                    relative[t, look, 3 + i] += (velocity - velocities[look, axis]) * rotations[look, axis, i]
    return np.asarray(relative)


@cfunc
def _entry(steps: Matrix, t: Index, look: Index) -> float:
    return steps[t if len(steps) > 1 else 0, look if steps.shape[1] > 1 else 0]


def linearised(model: SensorModel, states: Array, steps: Matrix, looks: Looks, planar: Flag) -> Expected:
    """The arguments are as for `relative_states`. With the model's Jacobians turned to the world's axes:

    H = [Jp,  Jv + dt Jp,  dt Jv + dt^2 Jp / 2]

    A track for which the model gives no finite numbers is out of that look's sight.
    """
    relative = relative_states(states, steps, looks, planar)
    shape, flat = relative.shape[:2], relative.reshape(-1, 6)
    measured, J = np.array(model.measure(flat), float, order="C"), np.asarray(model.jacobian(flat), float)
    result = Expected(
        relative,
        np.empty(shape),
        measured.reshape(shape + measured.shape[1:]),
        np.zeros((*shape, J.shape[1], STATES)),
        np.array(model.visible(flat), bool).reshape(shape),
    )
    places: Array3 = relative
    slopes: Array3 = J
    rotations: Array3 = looks.rotations
    distances: OutMatrix = result.distances
    values: OutArray3 = result.values
    H: OutArray4 = result.H
    visible: OutFlags2 = result.visible
    for t in range(len(H)):
        for look in range(H.shape[1]):
            row, dt = t * H.shape[1] + look, _entry(steps, t, look)
            x, y, z = places[t, look, 0], places[t, look, 1], places[t, look, 2]
            distances[t, look] = sqrt(x * x + y * y + z * z) + 1e-9
            for c in range(values.shape[2]):
                if not isfinite(values[t, look, c]):
                    values[t, look, c], visible[t, look] = 0, False
            for c in range(H.shape[2]):
                for axis in range(2 if planar else 3):
                    position, velocity = 0.0, 0.0
                    for i in range(3):
                        position += slopes[row, c, i] * rotations[look, axis, i]
                        velocity += slopes[row, c, 3 + i] * rotations[look, axis, i]
                    if not isfinite(position + velocity):
                        position, velocity, visible[t, look] = 0, 0, False
                    H[t, look, c, axis], H[t, look, c, 3 + axis] = position, velocity + dt * position
                    H[t, look, c, 6 + axis] = dt * (velocity + dt / 2 * position)
    return result


def candidates(batch: Batch, values: Array, count: Index = _CANDIDATES) -> tuple[Array, Array]:
    """The detections nearest to `values`, which are (track, look, value); and first their rows in those, flattened."""
    detections, width = batch.detections, values.shape[1]
    values = values.reshape(-1, values.shape[2])
    given: Matrix = detections.values
    for c in range(given.shape[1]):
        absent: Index = 0
        while absent < len(given) and isnan(given[absent, c]):
            absent += 1
        if absent == len(given):
            values = replaced(values, (slice(None), c), np.nan)
    return nearest(
        batch.model.locate(values), detections.points, count, np.arange(len(values)) % width, detections.looks
    )


def gated(
    tracks: Tracks, batch: Batch, expected: Expected, when: Matrix, biases: Biases, sensors: Sensors, options: Options
) -> Pairs:
    """The pairs in which each component is within the gate of the widest mode and the widest noise.

    `when` is the time for which each row of `expected` holds.
    """
    model, detections, values = batch.model, batch.detections, expected.values
    rows, tried = candidates(batch, values)
    raw = model.residual(detections.values.take(tried, 0), values.reshape(-1, values.shape[2]).take(rows, 0))
    gate = _Gate(tracks, batch, expected, biases, sensors, options)
    return gate.pairs(rows, tried, np.asarray(raw, float), detections.times, when)


@cclass
class _Gate:
    """That of one track in one look at a time."""

    weights: Matrix
    means: Array3
    covariances: Array4
    mean: Matrix
    hits: Indices
    H: Array4
    distances: Matrix
    visible: Flags2
    sensor: Indices  # of each look
    states: Indices2  # these five are by sensor
    white: Matrix
    measured: Flags2
    sizes: Vector
    revisits: Vector
    is_line: Flag
    sweeps: Flag
    folded: Index  # the component that may be folded, and that which has no gate; or -1
    ungated: Index
    shared: float
    widest_noise: float
    limit: float
    # For each component: the expected bias, the change in a second, the squared change with a metre, the variance of
    # the position's prediction, that of the gate, and a squared move.
    biased: OutVector
    drift: OutVector
    slopes: OutVector
    predicted: OutVector
    variances: OutVector
    moves: OutVector

    def __init__(
        self, tracks: Tracks, batch: Batch, expected: Expected, biases: Biases, sensors: Sensors, options: Options
    ) -> None:
        model, impulses = batch.model, batch.model.impulses
        self.weights, self.means, self.covariances = tracks.weights, tracks.means, tracks.covariances
        self.mean, self.hits = tracks.mean(), tracks.hits
        self.H, self.distances, self.visible = expected.H, expected.distances, expected.visible
        self.sensor, self.states, self.white = batch.looks.sensors, biases.states, biases.white(sensors)
        self.measured, self.sizes, self.revisits = sensors.measured, sensors.size, sensors.revisits
        self.is_line, self.sweeps, self.shared = model.locus == LINE, batch.sweeps, sensors.shared
        self.folded = -1 if model.folded is None else model.folded
        self.ungated = self.folded if sensors.specs[self.sensor[0]].check_doppler else -1
        self.widest_noise = impulses.squared_scales[-1] + max(map(abs, impulses.offsets), default=0) ** 2
        self.biased, self.drift, self.slopes, self.predicted, self.variances, self.moves = np.empty(
            (6, self.H.shape[2])
        )
        # `place` relies on these checks.
        total, modes, size, width = self.means.shape[0], self.means.shape[1], self.means.shape[2], self.H.shape[2]
        require_shapes(tracks.covariances.shape == (total, modes, size, size) and modes > 0 and size >= STATES)
        require_shapes(tracks.weights.shape == (total, modes) and len(self.hits) == total)
        require_shapes(expected.H.shape == (total, len(self.sensor), width, STATES))
        require_shapes(width <= min(self.states.shape[1], self.white.shape[1], self.measured.shape[1]))
        freedom: Index = 1
        for look in range(len(self.sensor)):
            require_shapes(0 <= self.sensor[look] < min(len(self.states), len(self.white), len(self.measured)))
            count: Index = 0
            for c in range(width):
                require_shapes(self.states[self.sensor[look], c] < size)
                count += 1 if self.measured[self.sensor[look], c] else 0
            freedom = max(freedom, count)
        self.limit = chi_square.quantile(freedom, options.gate_probability)

    def pairs(self, rows: Indices, tried: Indices, raw: Matrix, times: Vector, when: Matrix) -> Pairs:
        """Those of the candidates that pass. `raw` are their residuals, and `times` those of all detections."""
        size, width = self.H.shape[2], self.H.shape[1]
        indices, numbers = np.empty((3, len(rows)), int), np.empty((3, len(rows), size))
        result = Pairs(indices[0], indices[1], indices[2], numbers[0], numbers[1], numbers[2], np.empty(len(rows)))
        tracks: OutIndices = result.track
        looks: OutIndices = result.look
        detections: OutIndices = result.detection
        r: OutMatrix = result.residual
        white: OutMatrix = result.white
        spread: OutMatrix = result.spread
        volume: OutVector = result.volume
        pair: Index = 0
        for each in range(len(rows)):
            t, look = rows[each] // width, rows[each] % width
            own, lag = self.sensor[look], times[tried[each]] - when[t, look] if self.sweeps else 0.0
            if each == 0 or rows[each] != rows[each - 1]:
                self.place(t, look)
            is_near: Flag = self.visible[t, look] and fabs(lag) < self.revisits[own] / 2
            for c in range(size):
                r[pair, c] = raw[each, c] - self.biased[c] - self.drift[c] * lag
                if c != self.ungated and r[pair, c] * r[pair, c] > self.limit * self.variances[c]:
                    is_near = False
            if not is_near:
                continue
            squared_volume = 1.0
            for c in range(size):
                # However wide the prediction, a detection near its centre moves the track little.
                self.moves[c] = fmin(r[pair, c] * r[pair, c], self.predicted[c]) + self.white[own, c]
                squared_volume *= 1.0 if isnan(r[pair, c]) else 12 * self.variances[c]
            blur = self.blur(t, look)
            for c in range(size):
                white[pair, c], spread[pair, c] = self.white[own, c], blur * self.slopes[c]
            tracks[pair], looks[pair], detections[pair], volume[pair] = t, look, tried[each], sqrt(squared_volume)
            pair += 1
        return take(result, np.arange(pair) if 2 * pair < len(rows) else slice(pair))  # a copy frees the rest

    @cfunc
    @boundscheck(False)
    def place(self, t: Index, look: Index) -> None:
        """A variance is the mean square, about the track's mean, of what the widest mode predicts; and the noise."""
        require_shapes(0 <= t < len(self.H) and 0 <= look < len(self.sensor))
        own, last = self.sensor[look], self.mean.shape[1] - 3
        widest: Index = 0
        for mode in range(self.means.shape[1]):
            if self.level_variance(t, mode) > self.level_variance(t, widest):
                widest = mode
        for c in range(self.H.shape[2]):
            offset, variance, predicted, slope, drift, biased = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            for i in range(STATES if self.measured[own, c] else 0):
                h = self.H[t, look, c, i]
                if h == 0:
                    continue
                offset += h * (self.means[t, widest, i] - self.mean[t, i])
                part = 0.0
                for j in range(STATES):
                    part += self.covariances[t, widest, i, j] * self.H[t, look, c, j]
                variance += h * part
                if i < 6:
                    drift += h * self.mean[t, 3 + i]
                if i < 3:
                    slope += h * h
                    biased += h * self.mean[t, last + i] if self.is_line else 0.0
                    for mode in range(self.means.shape[1]):
                        for j in range(3):
                            predicted += (
                                self.weights[t, mode] * h * self.covariances[t, mode, i, j] * self.H[t, look, c, j]
                            )
            # Most tracks of one detection are false, and their gates are wide already.
            variance += offset * offset + (self.widest_noise if self.hits[t] > 1 else 1.0) * self.white[own, c]
            state = self.states[own, c]
            if state > 0:
                variance += self.covariances[t, self.means.shape[1] - 1, state, state]
                biased += self.mean[t, state]
            self.biased[c], self.drift[c], self.slopes[c], self.predicted[c] = biased, drift, slope, predicted
            self.variances[c], self.moves[c] = variance, predicted + self.white[own, c]
        blur = self.blur(t, look) + (self.shared if self.is_line else 0.0)
        for c in range(self.H.shape[2]):
            self.variances[c] += blur * self.slopes[c]

    @cfunc
    def level_variance(self, t: Index, mode: Index) -> float:
        return self.covariances[t, mode, 0, 0] + self.covariances[t, mode, 1, 1]

    @cfunc
    def blur(self, t: Index, look: Index) -> float:
        """The variance in metres that the object's size and the linearisation add: a move of d errs by d^2 / 2r."""
        own, bend = self.sensor[look], 0.0
        for c in range(self.H.shape[2]):
            if self.measured[own, c] and c != self.folded and self.slopes[c] > 0:
                bend += self.moves[c] / self.slopes[c] / self.distances[t, look]
        return self.sizes[own] + bend * bend / 2
