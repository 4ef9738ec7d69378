"""One batch's way from predicted tracks to updated ones: gates, clutter, the update, and what is learnt from it."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import merge
from estimation_nodes.tracking import bias, clutter, detours, learning, life, multiview, occlusion
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.clutter import Unexplained
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.gating import Expected, Pairs, gated
from estimation_nodes.tracking.kalman import inverted, times
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import likeliest
from estimation_nodes.tracking.sensor_model import LINE, POINT
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import replaced
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tracking.update import Posterior, Problem, updated

_JUMP = 0.01  # that a range rate is folded anew in one look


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
    track: Array
    detection: Array
    chances: Array
    """Pairs of a track and a detection, and the probability of each."""
    densities: Array
    """Of clutter, at each detection; NaN where it was not needed."""
    detections: Array
    covered: Array
    contested: Array
    """For each track: how many it took, whether it was behind another, and whether another could take the same."""
    hits: tuple[Hits, ...]
    evidence: Array
    """For each track: the log-likelihood ratio of the batch."""


class Correction(NamedTuple):
    batch: Batch
    whole: Array | None
    """Marks the looks that cover their sensor's field. None counts no misses at all."""
    past: Unexplained | None
    biases: Biases
    sensors: Sensors
    options: Options

    def applied(self, tracks: Tracks, expected: Expected, when: Array) -> Corrected:
        """`when` is (track, look): the time for which `expected` holds."""
        batch, looks, sensors, options = self.batch, self.batch.looks, self.sensors, self.options
        covered, visible = occlusion.exposed(tracks, looks, expected, sensors, options)
        prior = life.chances(tracks, looks, self.whole, visible, sensors)
        pairs = gated(tracks, batch, expected, when, self.biases, sensors, options)
        confirmed = tracks.ids[pairs.track] != 0
        densities, unchecked = self.clutter(confirmed, pairs.detection), np.zeros(tracks.size, bool)
        rivals = np.bincount(pairs.detection, confirmed)[pairs.detection] > confirmed
        contested = np.bincount(pairs.track, rivals, tracks.size) > 0
        if batch.model.locus == LINE and len(pairs.track):
            pairs, expected = multiview.assigned(pairs, tracks, batch, expected, densities, sensors, options)
            pairs, unchecked = multiview.with_lone_rays(pairs, tracks, looks, expected, self.past, sensors, options)
        evidence, support = np.log(prior.miss).sum(axis=1), np.zeros(prior.miss.shape)
        after, chances, hits, when = tracks, np.zeros(0), tuple[Hits, ...](), when.copy()
        if len(pairs.track):
            rows = np.flatnonzero(np.bincount(pairs.track))
            used = np.flatnonzero(~np.isnan(pairs.residual).all(axis=0))
            problem = self._problem(tracks, rows, used, expected, prior, pairs, densities)
            posterior = updated(problem, options.association)
            after, evidence[rows] = self._updated(tracks, rows, pairs, posterior), posterior.log_evidence
            chances, row = posterior.shares.sum(axis=(1, 2)), pairs.track * len(looks.times) + pairs.look
            support = np.minimum(np.bincount(row, chances, support.size), 1).reshape(support.shape)
            best = likeliest(row, chances)
            best = best[support.ravel()[row[best]] > LIKELY]
            when[pairs.track[best], pairs.look[best]] = batch.detections.times[pairs.detection[best]]
            sensors = self._learnt(tracks, after, pairs, best[~unchecked[pairs.track[best]]], used, problem, posterior)
            hits = (_hits(tracks, pairs, best, used, problem, posterior),)
        after, hit = life.observed(after, looks, prior, support, when, evidence, unchecked), support > LIKELY
        distance = np.where(hit, expected.distances, np.inf).min(axis=1)
        after = occlusion.learnt(
            after._replace(distance=np.where(distance < np.inf, distance, tracks.distance)), covered, hit
        )
        paired = pairs.track, pairs.detection, chances * after.existence[pairs.track]
        counts = hit.sum(axis=1), covered.sum(axis=1) > 0, contested
        return Corrected(after, sensors, *paired, densities, *counts, hits, evidence)

    def clutter(self, confirmed: Array, paired: Array) -> Array:
        """The density at the detections `paired`, some with `confirmed` tracks, and at all that await other views."""
        count = len(self.batch.detections.times)
        wanted = np.unique(paired) if self.batch.model.locus == POINT else np.arange(count)
        loose, densities = np.bincount(paired, confirmed, count) == 0, np.full(count, np.nan)
        if wanted.size:
            densities[wanted] = clutter.densities(self.batch, wanted, loose, self.past, self.sensors)
        return densities

    @property
    def _fold(self) -> int:
        """The state of the sensor's fold, or 0 if it has none. Such a sensor's looks come one at a time."""
        component, number = self.batch.model.folded, self.batch.looks.sensors[0]
        if component is None or not self.sensors.specs[number].check_doppler:
            return 0
        return int(self.biases.states[number, component])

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
        own, model, densities = self.batch.looks.sensors, self.batch.model, densities[pairs.detection]
        states, H = self.biases.states[own][:, used], np.zeros((len(rows), len(own), len(used), tracks.means.shape[2]))
        H[..., :STATES] = expected.H[rows][:, :, used]
        look, component = np.nonzero(states)
        H[:, look, component, states[look, component]] = 1
        if model.locus == LINE:
            H[..., -3:] = H[..., :3]
            densities = densities * np.where(
                tracks.ids[pairs.track] == 0, clutter.false_shares(self.sensors)[own[pairs.look]], 1.0
            )
        elif model.locus == POINT:
            # Objects close together look like dense clutter until they have tracks. A new track's gate may be far
            # wider than their group, and then the count in it gives the density, as in nonparametric PDA.
            counted = np.bincount(pairs.track)[pairs.track] / pairs.volume
            densities = np.where(tracks.hits[pairs.track] == 1, np.minimum(densities, counted), densities)
        noise = pairs.white[:, None] * np.array(model.impulses.squared_scales)[:, None] + pairs.spread[:, None]
        priors = np.array([self.sensors.impulses[number].priors for number in own.tolist()])[pairs.look]
        if self._fold:
            jump = noise[:, :1].copy()
            jump[:, 0, model.folded] += self.options.speed_stddevs(tracks.distance[pairs.track]) ** 2
            noise, priors = np.concatenate([noise, jump], axis=1), np.c_[(1 - _JUMP) * priors, _JUMP + 0 * pairs.look]
        offsets = None
        if means := model.impulses.offsets:
            offsets = np.sqrt(pairs.white[:, None, used]) * np.array(means + (0,) * bool(self._fold))[:, None]
        own_rows = rows if len(rows) < tracks.size else slice(None)
        return Problem(
            weights=tracks.weights[own_rows],
            means=tracks.means[own_rows],
            covariances=tracks.covariances[own_rows],
            existence=tracks.existence[rows],
            decisive=tracks.ids[rows] == 0,
            H=H,
            hit=prior.hit[rows],
            miss=prior.miss[rows],
            track=np.searchsorted(rows, pairs.track),
            look=pairs.look,
            detection=pairs.detection,
            residual=pairs.residual[:, used],
            noise=noise[..., used],
            priors=priors,
            clutter=densities,
            offsets=offsets,
        )

    def _updated(self, tracks: Tracks, rows: Array, pairs: Pairs, posterior: Posterior) -> Tracks:
        moments = {name: getattr(posterior, name) for name in ("weights", "means", "covariances")}
        if len(rows) < tracks.size:
            moments = {name: replaced(getattr(tracks, name), rows, new) for name, new in moments.items()}
        after = tracks._replace(**moments)
        if self.batch.model.locus == LINE:
            shift = after.mean() - tracks.mean()
            # One view's correction may as well undo another's error.
            views = np.bincount(pairs.track, posterior.shares.sum(axis=(1, 2)), tracks.size)[:, None]
            after = after._replace(correction=(shift[:, :3] + shift[:, -3:]) * (views > 1 + LIKELY))
        if self._fold:
            jumped = np.bincount(pairs.track, posterior.shares[..., -1].sum(axis=1), tracks.size) > LIKELY
            after = bias.reopened(after, self._fold, jumped, self.options)
        return after

    def _learnt(
        self,
        before: Tracks,
        after: Tracks,
        pairs: Pairs,
        best: Array,
        used: Array,
        problem: Problem,
        posterior: Posterior,
    ) -> Sensors:
        """From the pairs `best`, where their tracks are established."""
        sensors, model, looks = self.sensors, self.batch.model, self.batch.looks
        time = float(looks.times.max())
        is_due = learning.is_due(sensors, looks.sensors, time)
        if not (is_due or model.impulses.adapts):
            return sensors
        best = best[life.is_established(before)[pairs.track[best]]]
        track, own = pairs.track[best], looks.sensors[pairs.look[best]]
        shares = posterior.shares[best, :, : len(model.impulses.priors)]
        offsets = np.flatnonzero(model.impulses.offsets)
        if model.impulses.adapts:
            for row, number, weights in zip(track.tolist(), own.tolist(), shares.sum(axis=1) + 1e-300, strict=True):
                remembers = not offsets.size or detours.is_witnessed(number, before, row, sensors, time)
                noise = sensors.impulses[number].after(weights / weights.sum()) if remembers else model.impulses
                sensors = sensors.put(number, impulses=noise)
        if not (is_due and best.size):
            return sensors
        # Of several frames of one sensor, the first tells how long the track went unseen.
        first = likeliest(track * sensors.total + own, -best)
        gaps = self.batch.detections.times[pairs.detection[best[first]]] - before.seen[track[first], own[first]]
        modes = shares.sum(axis=2)[:, None]
        squares = (modes @ posterior.scaled[best, :, 0] ** 2)[:, 0]
        precisions = (modes @ posterior.inverse[best, :, 0].diagonal(axis1=2, axis2=3))[:, 0]
        if offsets.size:  # an error that has a cause of its own says nothing of the noise
            centred = 1 - shares[..., offsets].sum(axis=(1, 2))[:, None]
            squares, precisions = centred * squares, centred * precisions
        slopes = (problem.H[problem.track[best], pairs.look[best], :, :3] ** 2).sum(axis=2)
        residuals = learning.Residuals(
            track, own, replaced(np.full(len(own), np.inf), first, gaps), squares, precisions, slopes, used
        )
        sensors = learning.learnt(sensors, self.biases, after, residuals, time)
        if model.locus == LINE and sensors.specs[own[0]].learn_noise:
            sensors = learning.with_shared_noise(sensors, before, after, np.unique(track))
        return sensors


def _hits(tracks: Tracks, pairs: Pairs, best: Array, used: Array, problem: Problem, posterior: Posterior) -> Hits:
    best = best[tracks.ids[pairs.track[best]] > 0]
    track, look, missing = problem.track[best], pairs.look[best], np.isnan(problem.residual[best])
    S = merge(problem.weights[track], posterior.centres[track, :, look], posterior.predicted[track, :, look])[1]
    S += problem.noise[best, 0, :, None] * np.eye(len(used))
    r, variances = np.where(missing, 0.0, problem.residual[best]), np.full((len(best), pairs.residual.shape[1]), np.nan)
    variances[:, used] = np.where(missing, np.nan, S.diagonal(axis1=1, axis2=2))
    squared, doubts = (r * times(inverted(S)[0], r)).sum(axis=1), 1 - posterior.shares[best, :, 0].sum(axis=1)
    return Hits(
        tracks.ids[pairs.track[best]],
        pairs.detection[best],
        pairs.residual[best],
        variances,
        squared,
        np.maximum(doubts, 0),
    )
