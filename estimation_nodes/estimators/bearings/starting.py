"""Finds new objects among the rays that no track explains.

Two rays that pass close enough for their times make a candidate, which then takes the best ray from each receiver
as rays come, and is scored by its likelihood against clutter. So cost grows with the square of the rays, and not
with their number to the power of the receivers. The best candidates are taken first and use up their rays, which
is what removes ghosts: a ghost borrows its rays from real objects that fit them better.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.bearings.receivers import NO_RAYS, Rays, Receivers
from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.timed_rays import across_rows
from estimation_nodes.tracking.manoeuvres import Manoeuvres, usual_speed

_MOST_CANDIDATES = 400
_MOST_RAYS = 60  # of a receiver, at a time
_MISS = math.log(0.3)
_LEAST_SCORE, _SURE_GAIN, _ENOUGH_SCORE = -2.0, 3.0, 16.0
_TOLERANCE = 2.0  # on the noise's variance, for errors that are not white
_LEAST_SINE = 0.02  # rays nearer to parallel give no distance
_NEAREST = 0.5  # m


class Candidates(NamedTuple):
    """One row a candidate; the last three have a column for each receiver."""

    means: Array
    covariances: Array
    scores: Array
    born: Array
    latest: Array
    """The numbers of its last three rays, the newest first."""
    hits: Array
    seen: Array
    rays: Array
    """The number of its last ray from that receiver; -1 for none."""

    def take(self, which: Array) -> "Candidates":
        return Candidates(*[array[which] for array in self])

    def joined(self, other: "Candidates") -> "Candidates":
        return Candidates(*[np.concatenate(pair) for pair in zip(self, other, strict=True)])


class Nursery(NamedTuple):
    """Immutable. A ray's number is kept in its `looks`."""

    time: float = -math.inf
    candidates: Candidates | None = None
    recent: Rays = NO_RAYS
    numbered: int = 0

    def step(
        self, rays: Rays, time: float, receivers: Receivers, manoeuvres: Manoeuvres, max_speed: float
    ) -> tuple["Nursery", Candidates | None]:
        """Take the unexplained rays up to `time`. Returns the candidates that have proved to be objects too."""
        rays = _thinned(rays, receivers)
        rays = rays._replace(looks=self.numbered + np.arange(len(rays.times)))
        candidates = self.candidates
        if candidates is not None and candidates.hits.shape[1] == len(receivers.names):
            F, Q = (each[1] for each in manoeuvres.motion.discretise(time - self.time))
            candidates = candidates._replace(
                means=candidates.means.dot(F.T), covariances=F @ candidates.covariances @ F.T + 4 * Q
            )
            for number in sorted(set(rays.receivers.tolist())):
                candidates = _grown(candidates, rays.take(rays.receivers == number), time, receivers)
            candidates = _missed(candidates, self.time, time, receivers)
        else:
            candidates = None

        recent = self.recent.joined(rays)
        recent = _thinned(
            recent.take(time - recent.times < 1.2 * receivers.revisits[recent.receivers] + 0.1), receivers
        )
        seeds = _seeds(rays, recent, time, receivers, manoeuvres, max_speed)
        candidates = candidates.joined(seeds) if candidates and seeds else candidates or seeds
        found = None
        if candidates is not None:
            candidates, found = _proved(_pruned(candidates, time, receivers), time, receivers)
        if found is not None:
            recent = recent.take(~np.isin(recent.looks, found.rays))
        alive = candidates if candidates and len(candidates.scores) else None
        return Nursery(time, alive, recent, self.numbered + len(rays.times)), found


def _thinned(rays: Rays, receivers: Receivers) -> Rays:
    """The last revisit's worth of each receiver: a camera's earlier frames would only repeat it."""
    keep = np.zeros(len(rays.times), bool)
    for number in set(rays.receivers.tolist()):
        own = np.flatnonzero(rays.receivers == number)[-_MOST_RAYS:]
        keep[own] = rays.times[own] > rays.times[own[-1]] - 0.9 * receivers.revisits[number]
    return rays.take(keep)


def _seeds(
    new: Rays, recent: Rays, time: float, receivers: Receivers, manoeuvres: Manoeuvres, max_speed: float
) -> Candidates | None:
    first, second = np.nonzero((new.looks[:, None] > recent.looks) & (new.receivers[:, None] != recent.receivers))
    if not len(first):
        return None
    a, b = new.take(first), recent.take(second)
    baseline, cosine = b.origins - a.origins, (a.directions * b.directions).sum(axis=1)
    along_a, along_b = (baseline * a.directions).sum(axis=1), (baseline * b.directions).sum(axis=1)
    sine2 = np.maximum(1 - cosine**2, 1e-12)
    range_a, range_b = (along_a - cosine * along_b) / sine2, (cosine * along_a - along_b) / sine2
    gap2 = ((a.directions * range_a[:, None] - b.directions * range_b[:, None] - baseline) ** 2).sum(axis=1)
    noise = _TOLERANCE * np.stack(
        [receivers.variances[a.receivers] * range_a**2, receivers.variances[b.receivers] * range_b**2], 1
    )
    speeds = np.full(len(first), max_speed / 3) if max_speed else usual_speed(np.abs(range_a + range_b) / 2) / 3
    spread = noise.sum(axis=1) + (speeds * (a.times - b.times)) ** 2
    least = np.maximum(_LEAST_SINE**2, 25 * (receivers.variances[a.receivers] + receivers.variances[b.receivers]))
    good = np.flatnonzero((np.minimum(range_a, range_b) > _NEAREST) & (sine2 > least) & (gap2 < 9 * spread))
    if not good.size:
        return None
    # The log-likelihood of the gap against that of two rays at random, which miss by about their range.
    scores = 0.5 * (np.log(range_a[good] * range_b[good] / spread[good]) - gap2[good] / spread[good]) - 3
    best = np.argsort(-scores, kind="stable")[: _MOST_CANDIDATES // 2]
    good, scores = good[best], scores[best].clip(-1, 1)
    a, b, count = a.take(good), b.take(good), len(good)

    (across_a, rows_a), (across_b, rows_b) = (across_rows(each.directions, each.times - time) for each in (a, b))
    H = np.concatenate([rows_a, rows_b], axis=1)
    y = np.concatenate([across_a @ a.origins[..., None], across_b @ b.origins[..., None]], axis=1)
    weighted = H.swapaxes(1, 2) / np.repeat(noise[good], 2, axis=1)[:, None]
    prior = np.zeros((count, 9))
    prior[:, 3:6], prior[:, 6:] = np.outer(speeds[good], [1, 1, 0.5]) ** -2, (manoeuvres.acceleration_stddev / 2) ** -2
    covariances = symmetric(np.linalg.inv(weighted @ H + prior[..., None] * np.eye(9)))
    hits, seen, numbers = (np.full((count, len(receivers.names)), fill) for fill in (0, -np.inf, -1))
    for each in (a, b):
        cells = np.arange(count), each.receivers
        hits[cells], seen[cells], numbers[cells] = 1, each.times, each.looks
    latest = np.stack([a.looks, b.looks, np.full(count, -1)], 1)
    return Candidates((covariances @ weighted @ y)[..., 0], covariances, scores, b.times, latest, hits, seen, numbers)


def _grown(candidates: Candidates, rays: Rays, time: float, receivers: Receivers) -> Candidates:
    """Each candidate takes its likeliest ray of one receiver. If that is doubtful, a copy goes on without it."""
    number, steps = rays.receivers[0], rays.times - time
    x, P = candidates.means, candidates.covariances
    offsets = x[:, None, :3] + x[:, None, 3:6] * steps[:, None] - rays.origins
    along = (offsets * rays.directions).sum(axis=2)
    noise = _TOLERANCE * receivers.variances[number] * along * along
    spread = (
        np.trace(P[:, :3, :3], axis1=1, axis2=2)[:, None]
        + np.trace(P[:, 3:6, 3:6], axis1=1, axis2=2)[:, None] * steps**2
    )
    due = rays.times - candidates.seen[:, number, None] > 0.5 * receivers.revisits[number]
    row, ray = np.nonzero(
        due & (along > _NEAREST) & ((offsets * offsets).sum(axis=2) - along * along < 12 * (spread + noise))
    )
    if not len(row):
        return candidates
    across, H = across_rows(rays.directions, steps)
    H = H[ray]
    r = (across @ rays.origins[..., None])[ray] - H @ x[row, :, None]
    cross = P[row] @ H.swapaxes(1, 2)
    S = H @ cross + noise[row, ray, None, None] * np.eye(2)
    inverse = np.linalg.inv(S)
    squared = (r.swapaxes(1, 2) @ inverse @ r)[:, 0, 0]
    clutter = receivers.clutter[number] + len(steps) / receivers.fields[number]
    gains = np.log(0.7 * along[row, ray] ** 2 / (math.tau * clutter * np.sqrt(np.abs(np.linalg.det(S))))) - squared / 2
    ranked = np.lexsort((-gains, row))
    best = ranked[np.diff(row[ranked], prepend=-1) > 0]
    best = best[(gains[best] > -1) & (squared[best] < 12)]

    grown, taken, K = candidates.take(row[best]), rays.take(ray[best]), cross[best] @ inverse[best]
    grown.hits[:, number] += 1
    grown.seen[:, number], grown.rays[:, number] = taken.times, taken.looks
    grown = grown._replace(
        means=grown.means + (K @ r[best])[..., 0],
        covariances=symmetric(grown.covariances - K @ cross[best].swapaxes(1, 2)),
        scores=grown.scores + gains[best],
        latest=np.c_[taken.looks, grown.latest[:, :2]],
    )
    stays = np.ones(len(x), bool)
    stays[row[best]] = (gains[best] < _SURE_GAIN) & (len(x) < 2 * _MOST_CANDIDATES)
    return candidates.take(stays).joined(grown)


def _missed(candidates: Candidates, before: float, time: float, receivers: Receivers) -> Candidates:
    """Charge each candidate for the revisits that its receivers have let pass since `before`."""
    period = np.maximum(receivers.revisits, 0.1)
    last = np.where(candidates.hits > 0, candidates.seen, time)
    overdue = [np.floor(np.maximum((moment - last) / period - 0.3, 0)) for moment in (before, time)]
    return candidates._replace(scores=candidates.scores + _MISS * (overdue[1] - overdue[0]).sum(axis=1))


def _pruned(candidates: Candidates, time: float, receivers: Receivers) -> Candidates:
    """The best first. Of those that end in the same rays, only the best is kept."""
    watched = (time - candidates.seen < receivers.patience).sum(axis=1) >= 2
    order = np.flatnonzero((candidates.scores > _LEAST_SCORE) & watched)
    order = order[np.argsort(-candidates.scores[order], kind="stable")]
    endings = np.sort(candidates.latest[order], axis=1).dot([1, 1_000_003, 1_000_003**2])
    return candidates.take(order[np.sort(np.unique(endings, return_index=True)[1])[:_MOST_CANDIDATES]])


def _proved(candidates: Candidates, time: float, receivers: Receivers) -> tuple[Candidates, Candidates | None]:
    """Split off the objects. Two receivers check each other on one axis only, so they must agree for longer."""
    if not len(candidates.scores) or candidates.scores[0] < _ENOUGH_SCORE:
        return candidates, None
    hits, age = np.sort(candidates.hits, axis=1)[:, ::-1], time - candidates.born
    third = hits[:, 2] if hits.shape[1] > 2 else 0
    ready = ((third >= 2) & (hits.sum(axis=1) >= 7)) | ((hits[:, 1] >= 4) & (age >= 0.7))
    free, found = np.ones(len(age), bool), []
    for index in np.flatnonzero(candidates.scores >= _ENOUGH_SCORE):
        if free[index]:
            # A better candidate that is not yet ready still holds its rays against the others.
            own = candidates.rays[index]
            rivals = ((candidates.rays == own) & (own >= 0)).any(axis=1)
            free &= ~rivals
            found += [(index, rivals)] * bool(ready[index])
    if not found:
        return candidates, None
    indices, beaten = zip(*found, strict=True)
    return candidates.take(~np.any(beaten, axis=0)), candidates.take(np.array(indices))
