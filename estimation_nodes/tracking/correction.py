"""One batch's way from predicted tracks to updated ones: gates, clutter, the update, and what is learnt from it."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import merge
from estimation_nodes.tracking import bias, clutter, learning, life, occlusion
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.clutter import Unexplained
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.gating import Expected, Pairs, gated
from estimation_nodes.tracking.kalman import inverted, times
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import likeliest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks, replaced
from estimation_nodes.tracking.update import Posterior, Problem, updated

_JUMP = 0.01  # that a range rate is folded anew in one look
_TAUGHT = 4  # hits from which a confirmed track teaches the noise


class Hits(NamedTuple):
    """One row for each detection that a published track took. Residuals are against the prediction."""

    ids: Array
    detection: Array
    residuals: Array
    variances: Array
    squared: Array
    doubts: Array
    """The probability that it is an outlier, or not the track's."""


class Corrected(NamedTuple):
    tracks: Tracks
    sensors: Sensors
    pairs: Pairs
    chances: Array
    """The probability of each pair."""
    densities: Array
    """Of clutter, at each detection; NaN where it was not needed."""
    hit: Array
    covered: Array
    """(track, look): it was detected; it was behind another."""
    hits: Hits | None


class Correction(NamedTuple):
    """`whole` marks the looks that cover their sensor's field; None counts no misses."""

    batch: Batch
    whole: Array | None
    past: Unexplained | None
    biases: Biases
    sensors: Sensors
    options: Options

    def applied(self, tracks: Tracks, expected: Expected, when: Array) -> Corrected:
        batch, looks, sensors = self.batch, self.batch.looks, self.sensors
        covered = np.zeros_like(expected.visible)
        if self.options.allow_occlusion and tracks.size > 1:
            covered = occlusion.behind(tracks, looks, expected, sensors)
        visible = expected.visible * occlusion.exposure(tracks, covered) * (self.whole is not None)
        prior = life.chances(tracks, looks, np.array(False) if self.whole is None else self.whole, visible, sensors)
        if self.whole is None:
            prior = prior._replace(due=prior.due & False)
        pairs = gated(tracks, batch, expected, when, self.biases, sensors, self.options)
        densities = self._clutter(tracks, pairs)
        evidence, support = np.log(prior.miss).sum(axis=1), np.zeros(prior.miss.shape)
        after, chances, hits, moments = tracks, np.zeros(0), None, when + support
        if len(pairs.track):
            rows = np.flatnonzero(np.bincount(pairs.track))
            used = np.flatnonzero(~np.isnan(pairs.residual).all(axis=0))
            problem = self._problem(tracks, rows, used, expected, prior, pairs, densities)
            posterior = updated(problem, self.options.association)
            after, evidence[rows] = self._moved(tracks, rows, posterior), posterior.log_evidence
            chances = posterior.shares.sum(axis=(1, 2))
            row = pairs.track * len(looks.times) + pairs.look
            support = np.minimum(np.bincount(row, chances, support.size).reshape(support.shape), 1)
            best = likeliest(row, chances)
            best = best[(support.ravel()[row[best]] > LIKELY)]
            moments[pairs.track[best], pairs.look[best]] = batch.detections.times[pairs.detection[best]]
            sensors = self._learnt(after, pairs, best, used, problem, posterior)
            hits = _hits(tracks, pairs, best, used, problem, posterior)
            after = self._unfolded(after, pairs, posterior)
        after = life.observed(after, looks, prior, support, moments)
        after, hit = after._replace(existence=life.weighed(tracks, evidence)), support > LIKELY
        distance = np.where(hit, expected.distances, np.inf).min(axis=1)
        after = after._replace(distance=np.where(distance < np.inf, distance, tracks.distance))
        if covered.any():
            after = occlusion.learnt(after, covered, hit)
        return Corrected(after, sensors, pairs, chances * after.existence[pairs.track], densities, hit, covered, hits)

    def densities_alone(self) -> Array:
        """Of clutter, while there are no tracks."""
        count = len(self.batch.detections.times)
        if not count or self.sensors.ranging[self.batch.looks.sensors[0]]:
            return np.full(count, np.nan)
        return clutter.densities(self.batch, np.arange(count), np.ones(count, bool), self.past, self.sensors)

    def _clutter(self, tracks: Tracks, pairs: Pairs) -> Array:
        """At the detections that a track may take, or that wait for other views."""
        count = len(self.batch.detections.times)
        densities = np.full(count, np.nan)
        wanted = np.flatnonzero(np.bincount(pairs.detection, minlength=count) + ~self.sensors.ranging[self.batch.detections.sensors])
        if wanted.size:
            loose = np.bincount(pairs.detection, tracks.ids[pairs.track] != 0, count) == 0
            densities[wanted] = clutter.densities(self.batch, wanted, loose, self.past, self.sensors)
        return densities

    def _problem(
        self,
        tracks: Tracks,
        rows: Array,
        used: Array,
        expected: Expected,
        prior: life.Chances,
        pairs: Pairs,
        densities: Array,
    ) -> Problem:
        """Of the tracks `rows`, which have pairs, over the components `used`."""
        own, model = self.batch.looks.sensors, self.batch.model
        states = self.biases.states[own][:, used]
        H = np.zeros((len(rows), len(own), len(used), tracks.means.shape[2]))
        H[..., :STATES] = expected.H[rows][:, :, used]
        look, component = np.nonzero(states)
        H[:, look, component, states[look, component]] = 1
        noise = np.multiply.outer(pairs.white, model.impulses.squared_scales).swapaxes(1, 2) + pairs.spread[:, None]
        priors = np.array([self.sensors.impulses[number].priors for number in own.tolist()])[pairs.look]
        if self._fold:
            jump = noise[:, :1].copy()
            jump[:, 0, model.folded] += self.options.speed_stddevs(tracks.distance[pairs.track]) ** 2
            noise, priors = np.concatenate([noise, jump], axis=1), np.c_[(1 - _JUMP) * priors, _JUMP + 0 * pairs.look]
        motion = (each if len(rows) == tracks.size else each[rows] for each in tracks[:3])
        lives = tracks.existence[rows], tracks.ids[rows] == 0
        indices = np.searchsorted(rows, pairs.track), pairs.look, pairs.detection
        measured = pairs.residual[:, used], noise[..., used], priors, densities[pairs.detection]
        return Problem._make([*motion, *lives, H, prior.hit[rows], prior.miss[rows], *indices, *measured])

    @property
    def _fold(self) -> int:
        """The state of the sensor's fold, or 0 if it has none. Such a sensor's looks come one at a time."""
        component, number = self.batch.model.folded, self.batch.looks.sensors[0]
        if component is None or not self.sensors.specs[number].check_doppler:
            return 0
        return int(self.biases.states[number, component])

    def _moved(self, tracks: Tracks, rows: Array, posterior: Posterior) -> Tracks:
        """Earlier updates were linearised at the old place. After a move of d they are off by about d^2 / 2r."""
        weights, x, P = posterior[:3]
        bend = ((x[..., :3] - tracks.means[rows, :, :3]) ** 2).sum(axis=2) / (2 * tracks.distance[rows, None])
        P[..., [0, 1, 2], [0, 1, 2]] += (bend**2 * (tracks.covariances[rows, :, 2, 2] > 0.01 * tracks.distance[rows, None] ** 2))[..., None]
        if len(rows) < tracks.size:
            weights, x, P = (replaced(old, rows, new) for old, new in zip(tracks, (weights, x, P), strict=False))
        return tracks._replace(weights=weights, means=x, covariances=P)

    def _unfolded(self, tracks: Tracks, pairs: Pairs, posterior: Posterior) -> Tracks:
        if not self._fold:
            return tracks
        jumped = np.bincount(pairs.track, posterior.shares[..., -1].sum(axis=1), tracks.size) > LIKELY
        return bias.unfolded(tracks, self._fold, jumped, self.options)

    def _learnt(
        self, tracks: Tracks, pairs: Pairs, best: Array, used: Array, problem: Problem, posterior: Posterior
    ) -> Sensors:
        sensors, track = self.sensors, pairs.track[best]
        best = best[(tracks.ids[track] != 0) & (tracks.hits[track] >= _TAUGHT) & (tracks.existence[track] > LIKELY)]
        if not best.size:
            return sensors
        track, own = pairs.track[best], self.batch.looks.sensors[pairs.look[best]]
        first = likeliest(track * sensors.count + own, -best)
        gaps = self.batch.detections.times[pairs.detection[best]] - tracks.seen[track, own]
        sensors = learning.with_gaps(sensors, own[first], gaps[first])
        shares = posterior.shares[best, :, : len(self.batch.model.impulses.priors)]
        if self.batch.model.impulses.adapts:
            for number, weights in zip(own.tolist(), shares.sum(axis=1), strict=True):
                sensors = sensors.put(number, impulses=sensors.impulses[number].after(weights / weights.sum()))
        learns = np.array([spec.learn_noise for spec in sensors.specs])[own]
        modes = (shares.sum(axis=2) * learns[:, None])[:, None]
        squares = (modes @ posterior.scaled[best, :, 0] ** 2)[:, 0]
        precisions = (modes @ posterior.inverse[best, :, 0].diagonal(axis1=2, axis2=3))[:, 0]
        slopes = (problem.H[problem.track[best], pairs.look[best], :, :3] ** 2).sum(axis=2)
        sensors = learning.with_noise(sensors, own, used, squares, precisions, slopes)
        if not self.biases.folds.all():
            taught = np.bincount(track * sensors.count + own, learns, tracks.seen.size).reshape(tracks.seen.shape)
            sensors = learning.with_slow_noise(sensors, self.biases, tracks, taught)
        return sensors


def _hits(tracks: Tracks, pairs: Pairs, best: Array, used: Array, problem: Problem, posterior: Posterior) -> Hits:
    best = best[tracks.ids[pairs.track[best]] > 0]
    track, look, missing = problem.track[best], pairs.look[best], np.isnan(problem.residual[best])
    centres = times(problem.H[track, None, look], problem.means[track])
    S = merge(problem.weights[track], centres, posterior.predicted[track, :, look])[1]
    S = S + problem.noise[best, 0, :, None] * np.eye(len(used))
    r, variances = np.where(missing, 0.0, problem.residual[best]), np.full(pairs.residual[best].shape, np.nan)
    variances[:, used] = np.where(missing, np.nan, S.diagonal(axis1=1, axis2=2))
    squared, doubts = (r * times(inverted(S)[0], r)).sum(axis=1), 1 - posterior.shares[best, :, 0].sum(axis=1)
    return Hits(tracks.ids[pairs.track[best]], pairs.detection[best], pairs.residual[best], variances, squared, doubts.clip(0, 1))
