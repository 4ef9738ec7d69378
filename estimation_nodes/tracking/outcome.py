"""What the update's posterior says of each track and detection, for the track's life, for learning, and for users."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.linalg import invert
from estimation_nodes.kernels.types import (
    INFINITY,
    NAN,
    Array3,
    Array4,
    Array5,
    Flags,
    Index,
    Indices,
    Matrix,
    OutFlags,
    OutIndices,
    OutMatrix,
    OutVector,
    Vector,
    isnan,
)
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.gating import Pairs
from estimation_nodes.tracking.learning import Residuals
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.problem import Problem
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tracking.update import Posterior


class Taken(NamedTuple):
    chances: Array
    """The probability of each pair, if its object exists."""
    support: Array
    times: Array
    """(track, look): the probability that the look detected the track, and when it did so or would have."""
    best: Array
    """The likeliest pair of each track and look in which a detection is likely."""
    counts: Array
    distances: Array
    """For each track: the number of those, and its distance from the nearest of their sensors, or else the last."""


class Hits(NamedTuple):
    """One row for each detection that a published track took. Residuals are against the prediction."""

    ids: Array
    detection: Array
    residuals: Array
    variances: Array
    squared: Array
    doubts: Array
    """The probability that it is an outlier, or not the track's."""


def rivalry(pairs: Pairs, ids: Indices, detections: Index) -> tuple[Array, Array]:
    """For each track: whether a confirmed one could take its detections. For each detection: whether none could."""
    track: Indices = pairs.track
    detection: Indices = pairs.detection
    claims = np.zeros(detections, int)
    counts: OutIndices = claims
    contested: OutFlags = np.zeros(len(ids), bool)
    for pair in range(len(track)):
        counts[detection[pair]] += 1 if ids[track[pair]] else 0
    for pair in range(len(track)):
        if counts[detection[pair]] > (1 if ids[track[pair]] else 0):
            contested[track[pair]] = True
    return np.asarray(contested), claims == 0


def taken(tracks: Tracks, batch: Batch, pairs: Pairs, shares: Array3, when: Array, distances: Matrix) -> Taken:
    """`shares` are the posterior's. `when` and `distances` are (track, look), as predicted."""
    track: Indices = pairs.track
    look: Indices = pairs.look
    detection: Indices = pairs.detection
    detected: Vector = batch.detections.times
    result = Taken(
        np.zeros(len(track)),
        np.zeros(when.shape),
        when.copy(),
        np.empty(len(track), int),
        np.zeros(len(distances), int),
        tracks.distance.copy(),
    )
    chances: OutVector = result.chances
    support: OutMatrix = result.support
    times: OutMatrix = result.times
    best: OutIndices = result.best
    counts: OutIndices = result.counts
    nearest: OutVector = result.distances
    found: Index = 0
    likeliest: Index = -1
    for pair in range(len(track)):
        t, own = track[pair], look[pair]
        for mode in range(shares.shape[1]):
            for k in range(shares.shape[2]):
                chances[pair] += shares[pair, mode, k]
        support[t, own] = min(support[t, own] + chances[pair], 1.0)
        if likeliest < 0 or chances[pair] > chances[likeliest]:
            likeliest = pair
        if pair + 1 == len(track) or track[pair + 1] != t or look[pair + 1] != own:
            if support[t, own] > LIKELY:
                best[found], times[t, own] = likeliest, detected[detection[likeliest]]
                nearest[t] = min(nearest[t] if counts[t] else INFINITY, distances[t, own])
                found, counts[t] = found + 1, counts[t] + 1
            likeliest = -1
    return result._replace(best=result.best[:found])


def hits(tracks: Tracks, pairs: Pairs, best: Array, used: Indices, problem: Problem, posterior: Posterior) -> Hits:
    """Of the pairs `best`. S is the covariance of the modes' predictions together, and of the usual noise."""
    ids = tracks.ids.take(pairs.track.take(best))
    best, ids = best[ids > 0], ids[ids > 0]
    residuals = pairs.residual.take(best, 0)
    result = Hits(ids, pairs.detection.take(best), residuals, residuals * NAN, np.zeros(len(ids)), np.ones(len(ids)))
    chosen: Indices = best
    track: Indices = pairs.track
    rows: Indices = posterior.rows
    weights: Matrix = problem.weights
    r: Matrix = problem.residual
    noise: Array3 = problem.noise
    centres: Array3 = posterior.centres
    predicted: Array4 = posterior.predicted
    shares: Array3 = posterior.shares
    variances: OutMatrix = result.variances
    squared: OutVector = result.squared
    doubts: OutVector = result.doubts
    S: OutMatrix = np.empty((len(used), len(used)))
    for hit in range(len(chosen)):
        pair = chosen[hit]
        t, row = track[pair], rows[pair]
        for a in range(len(used)):
            for b in range(len(used)):
                S[a, b] = noise[pair, 0, a] if a == b else 0.0
                for mode in range(weights.shape[1]):
                    own = predicted[row, mode, a, b] + centres[row, mode, a] * centres[row, mode, b]
                    S[a, b] += weights[t, mode] * own
            variances[hit, used[a]] = NAN if isnan(r[pair, a]) else S[a, a]
        invert(S, len(used))
        for a in range(len(used)):
            for b in range(len(used)):
                squared[hit] += 0.0 if isnan(r[pair, a] + r[pair, b]) else r[pair, a] * S[a, b] * r[pair, b]
        for mode in range(weights.shape[1]):
            doubts[hit] = max(doubts[hit] - shares[pair, mode, 0], 0.0)
    return result


def residuals(
    before: Tracks, batch: Batch, pairs: Pairs, best: Array, used: Array, problem: Problem, posterior: Posterior
) -> Residuals:
    """Of the pairs `best`, under the usual noise."""
    impulses, shape = batch.model.impulses, (len(best), len(used))
    track, own = pairs.track.take(best), batch.looks.sensors.take(pairs.look.take(best))
    gaps = batch.detections.times.take(pairs.detection.take(best)) - before.seen[track, own]
    result = Residuals(track, own, gaps, np.zeros(shape), np.zeros(shape), np.zeros(shape), used)
    chosen: Indices = best
    tracks: Indices = track
    looks: Indices = pairs.look
    sensors: Indices = own
    shares: Array3 = posterior.shares[..., : len(impulses.priors)]
    has_mean: Flags = np.array([each != 0 for each in impulses.offsets], bool)
    u: Array4 = posterior.scaled
    inverse: Array5 = posterior.inverse
    H: Array4 = problem.H
    unseen: OutVector = result.gaps
    squares: OutMatrix = result.squares
    precisions: OutMatrix = result.precisions
    slopes: OutMatrix = result.slopes
    last_tracks: OutIndices = np.full(before.seen.shape[1], -1)
    for row in range(len(chosen)):
        pair, centred = chosen[row], 1.0
        # Of several frames of one sensor, the first tells how long the track went unseen.
        if last_tracks[sensors[row]] == tracks[row]:
            unseen[row] = INFINITY
        last_tracks[sensors[row]] = tracks[row]
        for mode in range(shares.shape[1]):
            for k in range(len(has_mean)):  # an error that has a cause of its own says nothing of the noise
                centred -= shares[pair, mode, k] if has_mean[k] else 0.0
        for c in range(squares.shape[1]):
            for mode in range(shares.shape[1]):
                for k in range(shares.shape[2]):
                    squares[row, c] += centred * shares[pair, mode, k] * u[pair, mode, 0, c] * u[pair, mode, 0, c]
                    precisions[row, c] += centred * shares[pair, mode, k] * inverse[pair, mode, 0, c, c]
            for i in range(3):
                slopes[row, c] += H[tracks[row], looks[pair], c, i] * H[tracks[row], looks[pair], c, i]
    return result
