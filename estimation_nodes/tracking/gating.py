"""What each look should show of each track, and which detections are near enough to be tried."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.detections import Batch, Looks
from estimation_nodes.tracking.kalman import times
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensor_model import LINE, SensorModel
from estimation_nodes.tracking.sensors import Sensors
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


def relative_states(states: Array, steps: Array, looks: Looks, planar: bool) -> Array:
    """Position and velocity `steps` later, in the frames of the looks. The leading axes broadcast."""
    dt = steps[..., None]
    velocity = states[..., 3:6] + dt * states[..., 6:STATES]
    position = states[..., :3] + dt / 2 * (states[..., 3:6] + velocity)
    both = np.stack([position - looks.positions, velocity - looks.velocities], axis=-2)
    if planar:
        both[..., 2] = 0
    return (both @ looks.rotations).reshape(*both.shape[:-2], 6)


def linearised(model: SensorModel, states: Array, steps: Array, looks: Looks, planar: bool) -> Expected:
    """A track for which the model gives no finite numbers is out of that look's sight."""
    relative = relative_states(states, steps, looks, planar)
    shape, flat = relative.shape[:-1], relative.reshape(-1, 6)
    values, J = model.measure(flat).reshape(*shape, -1), model.jacobian(flat)
    visible = np.reshape(model.visible(flat), shape)
    if not np.isfinite(values.sum() + J.sum()):
        visible = visible & np.isfinite(values.sum(axis=-1) + J.sum(axis=(1, 2)).reshape(shape))
        values, J = (np.where(np.isfinite(each), each, 0.0) for each in (values, J))
    J = (J.reshape(*shape, -1, 3) @ looks.rotations.swapaxes(-1, -2)).reshape(*shape, -1, 2, 3)
    if planar:
        J[..., 2] = 0
    position, velocity, dt = J[..., 0, :], J[..., 1, :], steps[..., None, None]
    H = np.concatenate([position, velocity + dt * position, dt * (velocity + dt / 2 * position)], axis=-1)
    return Expected(relative, np.sqrt((relative[..., :3] ** 2).sum(axis=-1)) + 1e-9, values, H, visible)


def candidates(batch: Batch, values: Array, count: int = _CANDIDATES) -> tuple[Array, Array, Array]:
    """Tracks, looks and detections: the nearest to `values`, which are expected of each track in each look."""
    detections, width = batch.detections, values.shape[1]
    values = values.reshape(-1, values.shape[2])
    if (absent := np.isnan(detections.values).all(axis=0)).any():
        values = np.where(absent, np.nan, values)
    row, detection = nearest(
        batch.model.locate(values), detections.points, count, np.arange(len(values)) % width, detections.looks
    )
    return row // width, row % width, detection


def gated(
    tracks: Tracks, batch: Batch, expected: Expected, when: Array, biases: Biases, sensors: Sensors, options: Options
) -> Pairs:
    """The pairs in which each component is within the gate of the widest mode and the widest noise.

    `when` is the time for which each row of `expected` holds.
    """
    model, detections, H, own = batch.model, batch.detections, expected.H, batch.looks.sensors
    mean, size, position = tracks.mean(), H.shape[2], H[..., :3]
    states, white, measured = (each[own, :size] for each in (biases.states, biases.white(sensors), sensors.measured))
    slopes, placing = (position * position).sum(axis=3), measured & (np.arange(size) != model.folded)
    usual = (tracks.weights[..., None, None] * tracks.covariances[..., :3, :3]).sum(axis=1, keepdims=True)
    predicted = ((position @ usual) * position).sum(axis=3)

    # Most tracks of one detection are false, and their gates are wide already.
    widest = model.impulses.squared_scales[-1] + max(np.square(model.impulses.offsets), default=0)
    tail = np.where(tracks.hits > 1, widest, 1)
    gates = _widest(tracks, mean, H) + tail[:, None, None] * white
    gates += tracks.covariances[:, -1, states, states] * (states > 0)
    gates += _spread(predicted + white, slopes, placing, expected.distances, sensors.size[own])
    biased = mean[:, states] * (states > 0)
    if model.locus == LINE:
        gates, biased = gates + slopes * sensors.shared, biased + times(position, mean[:, None, -3:])

    track, look, detection = candidates(batch, expected.values)
    residual = model.residual(detections.values[detection], expected.values[track, look]) - biased[track, look]
    near = expected.visible[track, look]
    if batch.sweeps:
        lag = detections.times[detection] - when[track, look]
        near &= np.abs(lag) < sensors.revisits[own[look]] / 2
        residual = residual - times(H[..., :6], mean[:, None, 3:STATES])[track, look] * lag[:, None]
    limit = chdtri(max(measured.sum(axis=1).max(), 1), 1 - options.gate_probability)
    outside = residual**2 > limit * gates[track, look]
    if model.folded is not None and sensors.specs[own[0]].check_doppler:
        outside[:, model.folded] = False
    near &= ~outside.any(axis=1)

    track, look, residual = track[near], look[near], residual[near]
    # However wide the prediction, a detection near its centre moves the track little.
    moves = np.fmin(residual**2, predicted[track, look]) + white[look]
    spread = _spread(
        moves, slopes[track, look], placing[look], expected.distances[track, look], sensors.size[own[look]]
    )
    volume = np.sqrt(np.where(np.isnan(residual), 1.0, 12 * gates[track, look]).prod(axis=1))
    return Pairs(track, look, detection[near], residual, white[look], spread, volume)


def _widest(tracks: Tracks, mean: Array, H: Array) -> Array:
    """(track, look, component): the mean square, about `mean`, of what the widest mode predicts."""
    rows, modes = np.arange(tracks.size), (tracks.covariances[..., 0, 0] + tracks.covariances[..., 1, 1]).argmax(axis=1)
    offsets = tracks.means[rows, modes, None, :STATES] - mean[:, None, :STATES]
    return ((H @ tracks.covariances[rows, modes, None, :STATES, :STATES]) * H).sum(axis=3) + times(H, offsets) ** 2


def _spread(moves: Array, slopes: Array, placing: Array, distances: Array, sizes: Array) -> Array:
    """The variances that the object's size and the linearisation add: over a move of d, that errs by d^2 / 2r.

    `moves` are squared, in the units of the components; `slopes` are their squared changes with a metre.
    """
    bend = (moves * placing / np.where(slopes > 0, slopes, np.inf)).sum(axis=-1) / distances
    return (sizes + bend * bend / 2)[..., None] * slopes
