"""The two-filter smoother (Fraser and Potter, 1969), with interacting multiple models in both directions.

A second filter runs from the end of the recording to its start. It takes the detections that a live track took,
linearised at that track's estimate. At each time, what it knows from later is joined to what the live track knew.
"""

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.hindsight.track_records import Filtered, Record
from estimation_nodes.tracking import bias, heights, prediction
from estimation_nodes.tracking.gating import linearised
from estimation_nodes.tracking.kalman import MOST_SHRINKAGE, times
from estimation_nodes.tracking.motion_models import BUILT_IN, CLIMB, STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import LINE, SensorModel
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Tracks

ANYWHERE = 0.3
"""Of its distance from the sensor: the standard deviation of the place of an object about which nothing is known."""
_ANY_SPEED = 3.0  # times the standard deviation of a new track's, so that this prior counts for little
_GATE = 40.0  # squared distance over position and velocity
_SIGNS = np.repeat([1.0, -1.0], 3)  # of position and velocity, with time reversed
_REAL_SHARE = 0.5  # of the error that all cameras share, which no view can tell from the object's own motion


def started(live: Filtered, record: Record) -> Tracks:
    """Backward filters at these tracks, which know nothing yet."""
    options, (count, size) = record.options, live.means.shape
    shares = np.array(options.motion.shares, float)
    x, variances = np.zeros((2, count, len(shares), size))
    x[..., :6] = live.means[:, None, :6]
    variances[..., :3] = (ANYWHERE * live.distance[:, None, None]) ** 2
    variances[..., 3:6] = (_ANY_SPEED * options.speed_stddevs(live.distance)[:, None, None] * CLIMB) ** 2
    accelerations = np.outer(options.motion.acceleration_stddevs(options.manoeuvre), CLIMB) ** 2
    variances[..., 6:STATES] = accelerations * live.agility[:, None, None]
    variances[..., STATES:] = record.biases.variances(record.sensors, live.distance, options)[:, None]
    P = variances[..., None] * np.eye(size)
    return Tracks.started(shares, x, P, live.existence, live.distance, np.zeros((count, 0)))


def restarted_at_jumps(tracks: Tracks, which: Array, live: Filtered, record: Record) -> Tracks:
    """The filters `which` start afresh if they do not meet their rows of `live`. After a jump or a bounce, what came
    later says nothing of before."""
    (x, P), axes = tracks.merged(6, which), np.array([0, 1, 3, 4]) if record.options.planar else np.arange(6)
    gaps, S = (x - live.means[:, :6])[:, axes], loaded(P + live.covariances[:, :6, :6])[:, axes[:, None], axes]
    jumped = (gaps * np.linalg.solve(S, gaps[..., None])[..., 0]).sum(axis=1) > _GATE
    return tracks.put(which[jumped], started(take(live, jumped), record)) if jumped.any() else tracks


def retrodicted(tracks: Tracks, later: Record, record: Record) -> Tracks:
    """From the time of `later` back to that of `record`. Motion is taken to look the same with time reversed."""
    options, biases, step = record.options, record.biases, later.time - record.time
    if biases is not later.biases:
        old = later.biases._replace(states=later.biases.states[: len(biases.states)])
        tracks = bias.rearranged(tracks, old, biases, biases.variances(record.sensors, tracks.distance, options))
    if not (tracks.size and step > 0):
        return tracks
    steps = np.array([min(step, prediction.LONGEST_STEP)])
    mixed = prediction.moved(tracks, 0 * steps, options, biases, record.sensors, step)
    tracks = _reversed(prediction.moved(_reversed(mixed), steps, options, biases, record.sensors, overwrite=True))
    if not any(options.motion is each for each in BUILT_IN.values()):
        tracks = _inverted(tracks, mixed.means, steps, options)
    return heights.held(tracks, options)


def _inverted(tracks: Tracks, targets: Array, steps: Array, options: Options) -> Tracks:
    """A user's motion may differ with time reversed, as drag does. So one step of Newton's method finds the position
    and velocity that lead to `targets`, and the covariance gets the inverse of F in place of the reversed F."""
    ahead, F, _ = options.motion.predict(tracks.means[..., :STATES].copy(), steps, options.manoeuvre)
    F, x = np.asarray(F, float)[..., :6, :6], tracks.means.copy()
    x[..., :6] += times(np.linalg.pinv(F), targets[..., :6] - np.reshape(ahead, (*x.shape[:2], STATES))[..., :6])
    C = np.zeros(tracks.covariances.shape) + np.eye(x.shape[2])
    C[..., :6, :6] = np.linalg.pinv((_SIGNS[:, None] * F * _SIGNS) @ F)
    return tracks._replace(means=x, covariances=C @ tracks.covariances @ C.swapaxes(2, 3))


def _reversed(tracks: Tracks) -> Tracks:
    signs = np.ones(tracks.means.shape[2])
    signs[:6] = _SIGNS
    return tracks._replace(means=tracks.means * signs, covariances=tracks.covariances * np.outer(signs, signs))


def updated(tracks: Tracks, live: Filtered, record: Record) -> Tracks:
    """Each with the detections of its row of `live`, in information form. With d = x - the live mean:

    P' = (I + P J)^-1 P        x' = x + P' (h - J d)
    """
    J, h = (each[:, None] for each in information(live, record))
    d = tracks.means - live.means[:, None]
    pull, B = h - times(J, d), np.eye(d.shape[2]) + tracks.covariances @ J
    P = symmetric(np.linalg.solve(B, tracks.covariances))
    step = times(P, pull)
    weights = _posterior(tracks.weights, ((pull * step + d * (pull + h)).sum(axis=2) - np.linalg.slogdet(B)[1]) / 2)
    tracks = tracks._replace(
        weights=weights,
        means=tracks.means + step,
        covariances=P,
        shares=live.shares,
        agility=live.agility,
        distance=live.distance,
    )
    return heights.held(tracks, record.options)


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
    return _posterior(np.array(model.impulses.priors), -misfits.sum(axis=2) / 2) @ (1 / scales[:, 0])


def _posterior(priors: Array, log_likelihoods: Array) -> Array:
    """Bayes' rule over the last axis. No hypothesis is ruled out for good."""
    logs = np.log(priors + 1e-300) + log_likelihoods
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True)) + MOST_SHRINKAGE
    return weights / weights.sum(axis=-1, keepdims=True)


def smoothed(tracks: Tracks, live: Filtered, record: Record) -> tuple[Array, Array]:
    """The motion's mean and covariance, from each backward filter (xb, Pb) and its live track (xf, Pf):

    G = Pf (Pf + Pb)^-1        x = xf + G (xb - xf)        P = G Pb

    Both filters hold the prior of the biases. Counted twice, it keeps the mean from taking a gentle turn for a bias.
    But the covariance would be too small, so there one count is taken back.
    """
    (xb, Pb), xf, Pf = tracks.merged(), live.means, live.covariances
    G = np.linalg.solve(loaded(Pf + Pb), Pf).swapaxes(1, 2)
    x, P = xf + times(G, xb - xf), G @ Pb
    if x.shape[1] > STATES:
        priors = record.biases.variances(record.sensors, live.distance, record.options)
        priors = np.maximum(priors, np.maximum(Pf, Pb).diagonal(axis1=1, axis2=2)[:, STATES:])
        rest, cross = priors[..., None] * np.eye(priors.shape[1]) - P[:, STATES:, STATES:], P[:, STATES:, :STATES]
        P[:, :STATES, :STATES] += cross.swapaxes(1, 2) @ np.linalg.solve(loaded(rest), cross)
    if record.biases.shared:
        x[:, :3] += _REAL_SHARE * x[:, -3:]
    if bounds := record.options.height_range:
        x[:, 2] = x[:, 2].clip(*bounds)
    return x[:, :STATES], symmetric(P[:, :STATES, :STATES])


def loaded(covariances: Array) -> Array:
    """With a little more on the diagonal, so that they can be inverted even if a state is known exactly."""
    diagonal = np.eye(covariances.shape[-1])
    return covariances * (1 + MOST_SHRINKAGE * diagonal) + 1e-30 * diagonal
