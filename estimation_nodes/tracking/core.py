"""The tracker's cycle, whatever the sensors: predict, update, start new tracks, and settle which live."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import bias, clustering, duplicates, gating, ghosts, heights, initiation, life, prediction
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.clutter import Unexplained
from estimation_nodes.tracking.correction import Corrected, Correction, Hits
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.initiation import Starts
from estimation_nodes.tracking.life import END, LIKELY
from estimation_nodes.tracking.misalignment import Misalignment
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import LINE, POINT, SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import WITHHELD, Identities, Tracks, replaced
from estimation_nodes.tracking.triangulation import Rays, triangulated

_SEARCH_PERIOD = 0.09  # s between two searches for new objects in several views, at least


class TrackStore(NamedTuple):
    """All that the tracker remembers. Immutable."""

    tracks: Tracks
    time: float = -math.inf
    sensors: Sensors = Sensors.none()
    biases: Biases = Biases()
    parked: tuple[float, Tracks] | None = None
    """Tentative tracks from points, with their time. They wait for the next points while other sensors go on."""
    unexplained: Mapping[SensorModel, Unexplained] = {}
    searched: float = -math.inf
    occluded: int = 0
    """The tracks that the last looks missed behind others."""
    misalignment: Misalignment = Misalignment()

    @classmethod
    def empty(cls, options: Options) -> "TrackStore":
        none = Starts(np.zeros((0, 6)), np.zeros((0, 6, 6)), np.zeros(0), np.zeros(0), np.zeros((0, 0)))
        return cls(none.tracks(Biases(), Sensors.none(), options))


class Cycle:
    """The work on one batch. `store.sensors` must include the batch's, and `batch` then has the merged detections."""

    def __init__(self, store: TrackStore, batch: Batch, time: float, options: Options, identities: Identities) -> None:
        self.batch, self.hits = batch, list[Hits]()
        self._store, self._time, self._options, self._identities = store, time, options, identities
        self._step = min(time - store.time, prediction.LONGEST_STEP)
        own = batch.looks.sensors
        self._sensors = clustering.counted(store.sensors.after(batch), batch)
        self._whole = batch.looks.times - store.sensors.heard[own] > self._sensors.revisits[own] / 2
        is_same = self._sensors.measured is store.sensors.measured and len(store.biases.states) == self._sensors.count
        self._biases = store.biases if is_same else Biases.of(self._sensors)
        past = store.unexplained.get(batch.model)
        self._past = past and past.recent(self._sensors, time)

    def run(self) -> TrackStore:
        tracks, parked = self._active()
        count, occluded = len(self.batch.detections.times), 0
        if tracks.size:
            tracks, free, unexplained, densities, occluded = self._updated(tracks)
        else:
            self._cluster(tracks, None)
            free = unexplained = np.ones(count := len(self.batch.detections.times))
            densities = self._correction(self.batch).densities_alone()
        pools = dict(self._store.unexplained)
        pools.pop(self.batch.model, None)
        if (which := unexplained > LIKELY).any():
            own = self.batch.detections.take(which)
            new = Unexplained(own, self.batch.looks.take(own.looks), densities[which], free[which] > LIKELY)
            pools[self.batch.model] = self._past.joined(new) if self._past else new
        elif self._past:
            pools[self.batch.model] = self._past
        searched, born = self._store.searched, None
        if self.batch.model.locus == POINT:
            born = self._from_points(free)
        elif self._is_search_due():
            searched, born = self._time, self._from_views(pools, tracks)
        if born is not None or searched == self._time or self.batch.model.locus == POINT:
            tracks = self._settled(tracks, born)
        return TrackStore(tracks, self._time, self._sensors, self._biases, parked, pools, searched, occluded)

    def _predicted(self, tracks: Tracks, step: float) -> Tracks:
        return prediction.predicted(tracks, step, self._options, self._biases, self._sensors)

    def _moved(self, tracks: Tracks, steps: Array) -> Tracks:
        return prediction.moved(tracks, steps, self._options, self._biases, self._sensors)

    def _correction(self, batch: Batch, misses: bool = True) -> Correction:
        whole = self._whole if misses else None
        return Correction(batch, whole, self._past, self._biases, self._sensors, self._options)

    def _fitted(self, tracks: Tracks) -> Tracks:
        """With the states and columns that the present sensors need."""
        if self._biases is self._store.biases:
            return tracks
        variances = self._biases.variances(self._sensors, tracks.distance, self._options)
        return bias.rearranged(tracks.with_sensors(self._sensors.count), self._store.biases, self._biases, variances)

    def _active(self) -> tuple[Tracks, tuple[float, Tracks] | None]:
        """The tracks that this batch updates, and the others."""
        store, tracks = self._store, self._fitted(self._store.tracks)
        parked = store.parked and (store.parked[0], self._fitted(store.parked[1]))
        if parked and store.time - parked[0] > self._options.max_coast:
            parked = None
        if self.batch.model.locus == POINT:
            return tracks.joined(self._predicted(parked[1], store.time - parked[0])) if parked else tracks, None
        if not (parked or tracks.ids.all()):
            waiting = (tracks.ids == 0) & ~np.isfinite(tracks.seen[:, ~self._sensors.ranging]).any(axis=1)
            if waiting.any():
                return tracks.take(~waiting), (store.time, tracks.take(waiting))
        return tracks, parked

    def _updated(self, before: Tracks) -> tuple[Tracks, Array, Array, Array, int]:
        """The tracks at the batch's time. For each detection, the probability that no track took it, that no confirmed
        one did, and the density of clutter. The number of tracks that were occluded."""
        options, looks, time = self._options, self.batch.looks, self._time
        tracks = prediction.mixed(life.survived(before, self._step, options), self._step, options)
        when, reached = looks.times[None] + np.zeros((tracks.size, 1)), np.array([time])
        if sweeps := self.batch.sweeps:
            when = self._passes(tracks)
            reached = np.maximum(when[:, 0], time - self._step)
        tracks = heights.held(self._moved(tracks, reached - time + self._step), options)
        expected = self._expected(tracks, when - reached[:, None])
        self._cluster(tracks, expected)
        result = self._correction(self.batch).applied(tracks, expected, when)
        self._sensors, self.hits = result.sensors, [result.hits] if result.hits else []
        tracks, hits = self._moved(result.tracks, time - reached), result.hit.sum(axis=1)
        track, detection, chances = result.pairs.track, result.pairs.detection, result.chances
        count = len(self.batch.detections.times)
        if sweeps and (again := self._second_pass(tracks, result.hit[:, 0], np.bincount(detection, chances, count))):
            rows, which, second = again
            tracks, hits = tracks.put(rows, second.tracks), replaced(hits, rows, hits[rows] + second.hit[:, 0])
            track, detection = np.r_[track, rows[second.pairs.track]], np.r_[detection, which[second.pairs.detection]]
            chances = np.r_[chances, second.chances]
        tracks, fixed = self._lived(tracks, before, hits, result.covered.any(axis=1))
        # A track that one view holds may be wrong in depth, so its rays stay open to a better one.
        free = 1 - np.bincount(detection, chances * fixed[track], count)
        unexplained = 1 - np.bincount(detection, chances * (fixed & (tracks.ids != 0))[track], count)
        return tracks, free, unexplained, result.densities, int(np.sum(result.covered.any(axis=1) & (hits == 0)))

    def _expected(self, tracks: Tracks, steps: Array) -> gating.Expected:
        states = tracks.mean()[:, None, :STATES]
        return gating.linearised(self.batch.model, states, steps, self.batch.looks, self._options.planar)

    def _cluster(self, tracks: Tracks, expected: gating.Expected | None) -> None:
        detections = self.batch.detections
        if len(detections.times) > 1 and clustering.is_extended(self._sensors)[self.batch.looks.sensors].any():
            claiming = (tracks.ids != 0) & (tracks.existence > LIKELY)
            self.batch, self._sizes, self._sensors = clustering.merged(self.batch, expected, claiming, self._sensors)

    def _passes(self, tracks: Tracks) -> Array:
        """(track, 1): when the beam passed each, which is the time of the nearest detection."""
        batch, mean = self.batch, tracks.mean()[:, None, :STATES]
        middle = np.array([[self._step + (batch.detections.times.min() - self._time) / 2]])
        relative = gating.relative_states(mean, middle, batch.looks, self._options.planar)
        values = np.nan_to_num(batch.model.measure(relative[:, 0]))[:, None]
        return batch.detections.times[gating.candidates(batch, values, 1)[2], None]

    def _second_pass(self, tracks: Tracks, hit: Array, taken: Array) -> tuple[Array, Array, Corrected] | None:
        """Where the beam starts its turn, it may pass an object at both ends of a scan."""
        own, number = self.batch.detections, self.batch.looks.sensors[0]
        revisit, seen = self._sensors.revisits[number], tracks.seen[:, number]
        middle, edge = self._time - revisit / 2, 0.4 * revisit
        rows = np.flatnonzero(hit & (tracks.ids != 0) & (np.abs(seen - middle) > edge))
        which = np.flatnonzero((taken < LIKELY) & (np.abs(own.times - middle) > edge))
        if not (rows.size and which.size) or np.ptp(own.times) < 2 * edge:
            return None
        when, tracks = (seen[rows] + revisit * np.sign(middle - seen[rows]))[:, None], tracks.take(rows)
        correction = self._correction(self.batch._replace(detections=own.take(which)), misses=False)
        result = correction.applied(tracks, self._expected(tracks, when - self._time), when)
        self.hits += [result.hits._replace(detection=which[result.hits.detection])] if result.hits else []
        return rows, which, result

    def _lived(self, tracks: Tracks, before: Tracks, hits: Array, covered: Array) -> tuple[Tracks, Array]:
        """With their counts and clocks; and which of them the sensors place."""
        sensors, options, time = self._sensors, self._options, self._time
        holding = life.holders(tracks, sensors, time)
        fixed = fixing = np.ones(tracks.size, bool)
        if self.batch.model.locus != POINT:
            fixing = life.is_fixed(tracks, holding & ~sensors.ranging, sensors, options)
            fixed = fixing | (holding & sensors.ranging).any(axis=1)
            # One view's rays would recur with or without an object at just this distance.
            unproven = (tracks.ids == 0) & ~fixing
            tracks = tracks._replace(existence=np.where(unproven, np.minimum(tracks.existence, before.existence), tracks.existence))
        placed = fixing & (hits > 0)
        missed = ((tracks.looked > before.looked) & (before.visibility > 0)).any(axis=1)
        watched = min(self._step, sensors.patience[self.batch.looks.sensors].max())
        tracks = prediction.adapted(tracks, np.where(placed & (tracks.hits > 4), time - tracks.last_hit, 0.0), options)
        tracks = tracks._replace(
            hits=tracks.hits + hits * fixing,
            misses=np.where((holding & (tracks.support > LIKELY)).any(axis=1), 0, tracks.misses + missed),
            last_hit=np.where(placed, np.maximum(tracks.seen.max(axis=1), tracks.last_hit), tracks.last_hit),
            coasted=np.where(placed, 0.0, tracks.coasted + watched / np.where(covered, 3, 1)),
        )
        return heights.held(tracks, options) if options.height_range else tracks, fixed

    def _from_points(self, free: Array) -> Tracks | None:
        which, batch = np.flatnonzero(initiation.BIRTH * free > END), self.batch
        if not which.size:
            return None
        own = batch._replace(detections=batch.detections.take(which))
        tracks = initiation.from_points(own, free[which], self._biases, self._sensors, self._options)
        name = self._sensors.specs[batch.looks.sensors[0]].name
        keys = self._identities.first_key((self._time, name), len(free)) + which
        return self._moved(tracks._replace(keys=keys), self._time - own.detections.times)

    def _is_search_due(self) -> bool:
        """Once a revisit, so that every view has had its say."""
        sensors = self._sensors
        known = [each for each, own in zip(sensors.revisits.tolist(), sensors.intervals, strict=True) if own]
        own = sorted(sensors.revisits[~sensors.ranging].tolist())
        return bool(known) and self._time - self._store.searched > max(0.9 * own[(len(own) - 1) // 2], _SEARCH_PERIOD)

    def _from_views(self, pools: dict[SensorModel, Unexplained], tracks: Tracks) -> Tracks | None:
        """Takes the detections that start tracks out of the `pools`."""
        sensors, options, lines, found = self._sensors, self._options, {}, []
        for model, pool in pools.items():
            own = pool.looks.sensors
            if model.locus == LINE:
                newest = sensors.heard[own] - pool.looks.times < 0.9 * sensors.revisits[own]
                recent = self._time - pool.looks.times < sensors.revisits[own] + _SEARCH_PERIOD
                if (which := np.flatnonzero(pool.free & newest & recent)).size:
                    lines[model] = which
            elif model.locus != POINT and (starts := initiation.from_surfaces(model, pool, sensors, options)):
                found.append(starts)
                pools[model] = pool._replace(free=pool.free & False)
        if lines:
            rays = Rays.of([(model, pools[model].take(which)) for model, which in lines.items()], sensors)
            starts, taken = triangulated(rays, sensors.count, options)
            found += [starts] if starts else []
            free = replaced(np.ones(len(rays.times), bool), taken, False)
            for model, which in lines.items():
                pools[model] = pools[model]._replace(free=replaced(pools[model].free, which, free[: len(which)]))
                free = free[len(which) :]
        if not found:
            return None
        starts = Starts._make(map(np.concatenate, zip(*found, strict=True)))
        born, living = starts.tracks(self._biases, sensors, options), tracks.keys.tolist()
        for mean, covariance in zip(starts.means, starts.covariances, strict=True):
            living.append(self._identities.key_at(self._time, mean, 10 * math.sqrt(covariance[:3, :3].trace()), living))
        return self._moved(born._replace(keys=np.array(living[tracks.size :])), self._time - born.last_hit)

    def _settled(self, tracks: Tracks, born: Tracks | None) -> Tracks:
        options, looks, sensors = self._options, self.batch.looks, self._sensors
        size = max(sensors.specs[number].cluster_distance for number in looks.sensors.tolist()) ** 2
        tracks = duplicates.without_twins(tracks, size, options)
        if self.batch.model.locus == POINT and options.hide_multipath:
            motion = np.r_[looks.positions[0], looks.velocities[0]]
            tracks = ghosts.marked(tracks, ghosts.double_bounces(tracks, looks.sensors[0], motion, options))
        tracks = life.pruned(tracks, options)
        tracks = tracks if born is None else tracks.joined(born)
        if (new := np.flatnonzero(life.is_proven(tracks, options))).size:
            lost = np.flatnonzero((tracks.ids != 0) & (tracks.coasted > 0))
            tracks = duplicates.inherited(tracks._replace(ids=replaced(tracks.ids, new, WITHHELD)), new, lost, size, options)
            tracks = tracks.keep(tracks.existence > 0)
        return life.named(tracks, self._identities, options)
