"""What a live track's detections in one cycle say, in information form, linearised at that track's estimate."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight.track_records import Filtered, Record
from estimation_nodes.tracking.gating import linearised
from estimation_nodes.tracking.kalman import MOST_SHRINKAGE, times
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.sensor_model import LINE, SensorModel
from estimation_nodes.tracking.tables import take

ANYWHERE = 0.3
"""Of its distance from the sensor: the standard deviation of the place of an object about which nothing is known."""


def information(live: Filtered, record: Record) -> tuple[Array, Array]:
    """J = H' W H and h = H' W r over each track's detections, with the residuals r against its mean."""
    (count, size), (track, look) = live.means.shape, (live.taken >= 0).nonzero()
    J, h = np.zeros((count, size, size)), np.zeros((count, size))
    if len(track):
        H, r = _whitened(live.means[track], live.taken[track, look], record)
        roots = np.sqrt(live.chances[track, look])[:, None]
        rows = np.zeros((*live.taken.shape, r.shape[1], size + 1))
        rows[track, look, :, :size], rows[track, look, :, size] = H * roots[..., None], r * roots
        rows = rows.reshape(count, -1, size + 1)
        products = rows.swapaxes(1, 2) @ rows
        J, h = products[:, :size, :size], products[:, :size, size]
    if live.is_new.any():  # all that a new track knows is from its detections
        J[live.is_new, :6, :6] = np.linalg.inv(loaded(live.covariances[live.is_new, :6, :6]))
    return J, h


def _whitened(states: Array, which: Array, record: Record) -> tuple[Array, Array]:
    """H and r of the detections `which`, each at its own state, over the standard deviations of their noise."""
    (model, looks, detections), sensors = record.batch, record.sensors
    looks, lags = take(looks, detections.looks[which]), detections.times[which] - record.time
    expected = linearised(model, states[None], lags[None], looks, record.options.planar)
    r = np.array(model.residual(detections.values[which], expected.values[0]), float)
    H, own = np.zeros((*r.shape, states.shape[1])), record.biases.states[looks.sensors, : r.shape[1]]
    H[(*own.nonzero(), own[own > 0])] = 1
    H[..., :STATES] = expected.H[0]
    if model.locus == LINE:
        H[..., -3:] = H[..., :3]
    r -= times(H[..., STATES:], states[:, STATES:])
    variances = record.biases.white(sensors)[looks.sensors, : r.shape[1]]
    variances += sensors.size[looks.sensors, None] * (H[..., :3] ** 2).sum(axis=2)
    measured = np.isfinite(r) & expected.visible[0, :, None]
    r, scales = np.where(measured, r, 0.0), measured / np.sqrt(variances)
    scales *= np.sqrt(_trust(model, r * scales, measured))[:, None]
    return H * scales[..., None], r * scales


def _trust(model: SensorModel, errors: Array, measured: Array) -> Array:
    """The factor on each detection's weight: its expected precision, over the sensor's hypotheses of outliers."""
    scales = np.array(model.impulses.squared_scales)[:, None]
    offsets = np.array(model.impulses.offsets or 0.0).reshape(-1, 1)
    misfits = ((errors[:, None] - offsets) ** 2 / scales + np.log(scales)) * measured[:, None]
    return posterior(np.array(model.impulses.priors), -misfits.sum(axis=2) / 2) @ (1 / scales[:, 0])


def posterior(priors: Array, log_likelihoods: Array) -> Array:
    """Bayes' rule over the last axis. No hypothesis is ruled out for good."""
    logs = np.log(priors + 1e-300) + log_likelihoods
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True)) + MOST_SHRINKAGE
    return weights / weights.sum(axis=-1, keepdims=True)


def loaded(covariances: Array) -> Array:
    """With a little more on the diagonal, so that they can be inverted even if a state is known exactly."""
    diagonal = np.eye(covariances.shape[-1])
    return covariances * (1 + MOST_SHRINKAGE * diagonal) + 1e-30 * diagonal


def squared_distances(gaps: Array, covariances: Array) -> Array:
    """Mahalanobis's."""
    return np.abs((gaps * np.linalg.solve(covariances, gaps[..., None])[..., 0]).sum(axis=1))
