"""The two-filter smoother (Fraser and Potter, 1969), with interacting multiple models in both directions.

A second filter runs from the end of the recording to its start. It takes the detections along a trajectory. At
each time, what it knows from later is joined to what the live track knew.
"""

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.hindsight.information import ANYWHERE, information, loaded, posterior, squared_distances
from estimation_nodes.hindsight.track_records import Filtered, Record
from estimation_nodes.hindsight.trajectories import Points
from estimation_nodes.tracking import bias, heights, prediction
from estimation_nodes.tracking.kalman import times
from estimation_nodes.tracking.motion_models import BUILT_IN, CLIMB, STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.tables import joined, take
from estimation_nodes.tracking.tracks import Tracks

_ANY_SPEED = 3.0  # times the standard deviation of a new track's, so that this prior counts for little
_GATE = 40.0  # squared distance over position and velocity
_SIGNS = np.repeat([1.0, -1.0], 3)  # of position and velocity, with time reversed
_REAL_SHARE = 0.5  # of the error that all cameras share, which no view can tell from the object's own motion


def smoothed(points: Points, records: list[Record]) -> tuple[Array, Array]:
    """The mean and covariance at each point. `at` has the point that each backward filter has reached."""
    labels, cycles, rows, detections, _ = points
    means, covariances = np.empty((len(labels), STATES)), np.empty((len(labels), STATES, STATES))
    is_first, lasts = np.diff(labels, prepend=-1) != 0, np.flatnonzero(np.diff(labels, append=-1))
    lasts = lasts[cycles[lasts].argsort(kind="stable")]
    ends = cycles[lasts].searchsorted(np.arange(len(records) + 1))
    later, at = records[-1], np.zeros(0, int)
    tracks = _started(take(later.tracks, at), later)
    for cycle, record in reversed([*enumerate(records)]):
        live, goes_on = record.tracks, ~is_first[at]
        tracks, at, later = _retrodicted(tracks.keep(goes_on), later, record), at[goes_on] - 1, record
        if (new := lasts[ends[cycle] : ends[cycle + 1]]).size:
            tracks, at = joined(tracks, _started(take(live, rows[new]), record)), np.r_[at, new]
        means[at], covariances[at] = tracks.merged(STATES)
        if (own := ((rows[at] >= 0) & (detections[at] == 0)).nonzero()[0]).size:
            means[at[own]], covariances[at[own]] = _fused(take(tracks, own), take(live, rows[at[own]]), record)
        if (own := detections[at].nonzero()[0]).size:
            detected = take(live, rows[at[own]])
            filters = _restarted_at_jumps(take(tracks, own), detected, record)
            means[at[own]], covariances[at[own]] = _fused(filters, detected, record)
            tracks = tracks.put(own, _updated(filters, detected, record))
    return means, covariances


def _started(live: Filtered, record: Record) -> Tracks:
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


def _restarted_at_jumps(tracks: Tracks, live: Filtered, record: Record) -> Tracks:
    """Each starts afresh if it does not meet its row of `live`. What follows a jump says nothing of before it."""
    (x, P), axes = tracks.merged(6), record.axes
    gaps, S = (x - live.means[:, :6])[:, axes], loaded(P + live.covariances[:, :6, :6])[:, axes[:, None], axes]
    jumped = squared_distances(gaps, S) > _GATE
    return tracks.put(jumped, _started(take(live, jumped), record)) if jumped.any() else tracks


def _retrodicted(tracks: Tracks, later: Record, record: Record) -> Tracks:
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


def _updated(tracks: Tracks, live: Filtered, record: Record) -> Tracks:
    """Each with the detections of its row of `live`, in information form. With d = x - the live mean:

    P' = (I + P J)^-1 P        x' = x + P' (h - J d)
    """
    J, h = (each[:, None] for each in information(live, record))
    d = tracks.means - live.means[:, None]
    pull, B = h - times(J, d), np.eye(d.shape[2]) + tracks.covariances @ J
    P = symmetric(np.linalg.solve(B, tracks.covariances))
    step = times(P, pull)
    weights = posterior(tracks.weights, ((pull * step + d * (pull + h)).sum(axis=2) - np.linalg.slogdet(B)[1]) / 2)
    tracks = tracks._replace(
        weights=weights,
        means=tracks.means + step,
        covariances=P,
        shares=live.shares,
        agility=live.agility,
        distance=live.distance,
    )
    return heights.held(tracks, record.options)


def _fused(tracks: Tracks, live: Filtered, record: Record) -> tuple[Array, Array]:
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
