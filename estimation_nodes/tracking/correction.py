"""One batch's way from predicted tracks to updated ones: gates, clutter, the update, and what is learnt from it."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import bias, clutter, detours, learning, life, multiview, occlusion, outcome
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.clutter import Unexplained
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.gating import Expected, Pairs, gated
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.outcome import Hits
from estimation_nodes.tracking.problem import Problem, components, posed
from estimation_nodes.tracking.sensor_model import LINE, POINT
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tracking.update import Posterior, updated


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
        """`when` is (track, look): the time for which `expected` holds. The tracks' covariances may be overwritten."""
        batch, looks, sensors, options = self.batch, self.batch.looks, self.sensors, self.options
        covered, visible = occlusion.exposed(tracks, looks, expected, sensors, options)
        prior = life.chances(tracks, looks, self.whole, visible, sensors)
        pairs = gated(tracks, batch, expected, when, self.biases, sensors, options)
        contested, loose = outcome.rivalry(pairs, tracks.ids, len(batch.detections.times))
        densities, unchecked = self.clutter(loose, pairs.detection), np.zeros(tracks.size, bool)
        if batch.model.locus == LINE and len(pairs.track):
            pairs, expected = multiview.assigned(pairs, tracks, batch, expected, densities, sensors, options)
            pairs, unchecked = multiview.with_lone_rays(pairs, tracks, looks, expected, self.past, sensors, options)
        if len(pairs.track):
            used = components(pairs.residual)
            problem = posed(tracks, batch, expected.H, prior, pairs, used, densities, self.biases, sensors, options)
            posterior = updated(problem, options.association, overwrite=True)
            taken = outcome.taken(tracks, batch, pairs, posterior.shares, when, expected.distances)
            after, evidence = self._updated(tracks, pairs, posterior, taken.chances), posterior.log_evidence
            sensors = self._learnt(tracks, after, pairs, taken.best, unchecked, used, problem, posterior)
            hits: tuple[Hits, ...] = (outcome.hits(tracks, pairs, taken.best, used, problem, posterior),)
        else:
            taken = outcome.taken(tracks, batch, pairs, np.zeros((0, 0, 0)), when, expected.distances)
            after, evidence, hits = tracks, np.log(prior.miss).sum(axis=1), ()
        after = life.observed(after, looks, prior, taken.support, taken.times, evidence, unchecked)
        after = occlusion.learnt(after._replace(distance=taken.distances), covered, taken.support)
        paired = pairs.track, pairs.detection, taken.chances * after.existence.take(pairs.track)
        counts = taken.counts, np.logical_or.reduce(covered, 1), contested
        return Corrected(after, sensors, *paired, densities, *counts, hits, evidence)

    def clutter(self, loose: Array, paired: Array) -> Array:
        """The density at the detections `paired`, and at all that await other views. `loose` is as for `densities`."""
        wanted = np.bincount(paired).nonzero()[0] if self.batch.model.locus == POINT else np.arange(len(loose))
        return clutter.densities(self.batch, wanted, loose, self.past, self.sensors)

    def _updated(self, tracks: Tracks, pairs: Pairs, posterior: Posterior, chances: Array) -> Tracks:
        after = tracks._replace(weights=posterior.weights, means=posterior.means, covariances=posterior.covariances)
        if self.batch.model.locus == LINE:
            shift = after.mean() - tracks.mean()
            # One view's correction may as well undo another's error.
            views = np.bincount(pairs.track, chances, tracks.size)[:, None]
            after = after._replace(correction=(shift[:, :3] + shift[:, -3:]) * (views > 1 + LIKELY))
        if fold := self.biases.fold(self.batch, self.sensors):
            jumped = np.bincount(pairs.track, posterior.shares[..., -1].sum(axis=1), tracks.size) > LIKELY
            after = bias.reopened(after, fold, jumped, self.options)
        return after

    def _learnt(
        self,
        before: Tracks,
        after: Tracks,
        pairs: Pairs,
        best: Array,
        unchecked: Array,
        used: Array,
        problem: Problem,
        posterior: Posterior,
    ) -> Sensors:
        """From the pairs `best`, where their tracks are established and not `unchecked`."""
        sensors, model, looks = self.sensors, self.batch.model, self.batch.looks
        time = self.batch.time
        is_due = learning.is_due(sensors, looks.sensors, time)
        if not (is_due or model.impulses.adapts):
            return sensors
        best = best[(life.is_established(before) & ~unchecked)[pairs.track[best]]]
        if model.impulses.adapts:
            rows, own = pairs.track[best].tolist(), looks.sensors[pairs.look[best]].tolist()
            shares = posterior.shares[best, :, : len(model.impulses.priors)].sum(axis=1) + 1e-300
            for row, number, weights in zip(rows, own, shares, strict=True):
                remembers = not any(model.impulses.offsets) or detours.is_witnessed(number, before, row, sensors, time)
                noise = sensors.impulses[number].after(weights / weights.sum()) if remembers else model.impulses
                sensors = sensors.put(number, impulses=noise)
        if not (is_due and best.size):
            return sensors
        residuals = outcome.residuals(before, self.batch, pairs, best, used, problem, posterior)
        sensors = learning.learnt(sensors, self.biases, after, residuals, time)
        if model.locus == LINE and sensors.specs[residuals.sensor[0]].learn_noise:
            sensors = learning.with_shared_noise(sensors, before, after, np.bincount(residuals.track).nonzero()[0])
        return sensors
