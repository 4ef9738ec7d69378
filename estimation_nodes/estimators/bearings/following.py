"""Updates all tracks with a batch of rays, each at its own time."""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.bearings import wander
from estimation_nodes.estimators.bearings.receivers import Rays, Receivers
from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.timed_rays import linearised
from estimation_nodes.tracking.association import joint_probabilities
from estimation_nodes.tracking.tracks import Tracks

_WIDE, _WIDE_SHARE = 25.0, 0.05  # the heavy tail of a true ray's error: variance factor and share
_SEEING_ODDS, _UNSEEN_ODDS = 4.0, 0.2  # that a look gives a ray, if the receiver has lately seen the track or not
_NEAREST = 0.2  # m
_PASSES = 4


class Followed(NamedTuple):
    """The tracks, and one row for each pair of a track and a ray that may be its own."""

    tracks: Tracks
    track: Array
    ray: Array
    chances: Array
    outliers: Array
    residuals: Array
    variances: Array
    squared: Array
    errors: Array
    """The expected square of the ray's white error, on one axis."""
    wanders: Array
    """The square of the estimate of its slow error, and that estimate's variance."""


def follow(tracks: Tracks, rays: Rays, receivers: Receivers, time: float) -> Followed | None:
    """`tracks` are predicted to `time`. None if no ray is near a track."""
    mean, covariance = tracks.merged()
    steps = rays.times - time
    track, ray = _near(mean, covariance, rays, steps, receivers.variances[rays.receivers])
    if not len(track):
        return None
    pairs, steps = rays.take(ray), steps[ray]
    noise, whole = receivers.white[pairs.receivers], receivers.variances[pairs.receivers]
    _, r, H = _angles(mean[track], pairs, steps)
    A = H @ covariance[track] @ H.swapaxes(1, 2)
    squared, narrow = _density(r, A, noise)
    narrow, wide = (1 - _WIDE_SHARE) * narrow, _WIDE_SHARE * _density(r, A, _WIDE * whole)[1] + 1e-300
    seeing = time - tracks.seen[track, pairs.receivers] < receivers.patience[pairs.receivers]
    odds = np.where(seeing, _SEEING_ODDS, _UNSEEN_ODDS) * tracks.existence[track] * (narrow + wide)
    odds = np.minimum(odds / receivers.clutter[pairs.receivers], 1e12)
    # A track takes one ray from each look, so each track and look is a row of the assignment.
    rows = track * (pairs.looks.max() + 1) + pairs.looks
    contested = len(set(rows.tolist())) < len(rows) or len(set(ray.tolist())) < len(ray)
    chances = joint_probabilities(rows, ray, odds) if contested else odds / (1 + odds)
    outliers = wide / (narrow + wide)

    # The weight that gives a ray its chance's share of the Kalman gain.
    spread = (A[:, 0, 0] + A[:, 1, 1]) / 2
    own = 1 / ((1 - outliers) / noise + outliers / (_WIDE * whole))
    weights = chances / (own + (1 - chances) * spread)
    predicted, about, residuals = tracks, mean, r
    for remaining in reversed(range(_PASSES)):
        tracks = _updated(predicted, track, about, H, r, weights)
        new_mean, new_covariance = tracks.merged()
        ranges, left, new_H = _angles(new_mean[track], pairs, steps)
        misfit = (left * left).sum(axis=1)
        # Rays were weighed one by one. Where they do not fit together, the worst goes; after a long move, H is stale.
        strain = np.where(ranges > 0, misfit * weights, 1e9 * (weights > 0))
        moved = ((new_mean - about)[track, :3] ** 2).sum(axis=1) > (0.02 * ranges) ** 2
        if not remaining or (strain.max() < 25 and not moved.any()):
            break
        worst = np.zeros(tracks.size)
        np.maximum.at(worst, track, strain)
        kept = (strain < 25) | (strain < worst[track]) | (moved & (ranges > 0) & (remaining > 2))
        weights, chances = weights * kept, chances * kept
        about, r, H = new_mean, left, new_H
    errors = (misfit + (new_H @ new_covariance[track] * new_H).sum(axis=(1, 2))) / 2
    variances = A.diagonal(axis1=1, axis2=2) + noise[:, None]
    own_states = track[:, None], wander.MOTION + 2 * pairs.receivers[:, None] + [0, 1]
    wanders = (
        np.stack([new_mean[own_states] ** 2, new_covariance.diagonal(axis1=1, axis2=2)[own_states]], 1).sum(axis=2) / 2
    )
    return Followed(tracks, track, ray, chances, outliers, residuals, variances, squared, errors * noise / own, wanders)


def _near(mean: Array, covariance: Array, rays: Rays, steps: Array, noise: Array) -> tuple[Array, Array]:
    offsets = mean[:, None, :3] + mean[:, None, 3:6] * steps[:, None] - rays.origins
    squared, along = (offsets * offsets).sum(axis=2), (offsets * rays.directions).sum(axis=2)
    spread = covariance[:, 0, 0] + covariance[:, 1, 1] + covariance[:, 2, 2]
    bound = 16 * (spread[:, None] + _WIDE * noise * squared)
    track, ray = np.nonzero((along > _NEAREST) & (squared - along * along < bound))
    return track, ray


def _angles(states: Array, rays: Rays, steps: Array) -> tuple[Array, Array, Array]:
    dt = steps[:, None]
    offsets = states[:, :3] + dt * (states[:, 3:6] + dt / 2 * states[:, 6:9]) - rays.origins
    ranges, residuals, H = linearised(offsets, rays.directions, steps)
    H = wander.with_rows(H, rays.receivers, states.shape[1])
    return ranges, residuals - (H[..., wander.MOTION :] @ states[:, wander.MOTION :, None])[..., 0], H


def _density(r: Array, A: Array, noise: Array) -> tuple[Array, Array]:
    """Squared Mahalanobis length and Gaussian density of each r, whose covariance is A + noise I."""
    a, b, c, x, y = A[:, 0, 0] + noise, A[:, 0, 1], A[:, 1, 1] + noise, r[:, 0], r[:, 1]
    determinant = np.maximum(a * c - b * b, noise * noise)
    squared = np.abs(c * x * x - 2 * b * x * y + a * y * y) / determinant
    return squared, np.exp(-0.5 * squared) / (math.tau * np.sqrt(determinant))


def _updated(tracks: Tracks, track: Array, about: Array, H: Array, r: Array, weights: Array) -> Tracks:
    """All of a track's rays at once, in information form, linearised `about` a state. With d = x - about:

    L = sum w H'H      e = sum w H'r - L d      P+ = (I + P L)^-1 P      x += P+ e
    -2 log likelihood = d'L d - 2 d' sum w H'r - e'P+ e + log det(I + P L) + const
    """
    belongs = (track == np.arange(tracks.size)[:, None]) * weights
    size = H.shape[2]
    L = belongs.dot((H.swapaxes(1, 2) @ H).reshape(-1, size * size)).reshape(-1, 1, size, size)
    pull = belongs.dot((r[:, None] @ H)[:, 0])[:, None]
    d = tracks.means - about[:, None]
    e = pull - (L @ d[..., None])[..., 0]
    growth = tracks.covariances @ L + np.eye(size)
    P = symmetric(np.linalg.solve(growth, tracks.covariances))
    shift = (P @ e[..., None])[..., 0]
    logs = 0.5 * ((d * (pull + e) + e * shift).sum(axis=2) - np.linalg.slogdet(growth)[1])
    modes = tracks.weights * np.exp(logs - logs.max(axis=1, keepdims=True)) + 1e-30
    return tracks._replace(weights=modes / modes.sum(axis=1, keepdims=True), means=tracks.means + shift, covariances=P)
