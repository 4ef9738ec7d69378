"""The tracker's cycle, whatever the sensors: predict, update, start new tracks, and settle which live."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.tracking import (
    bias,
    births,
    clustering,
    clutter,
    duplicates,
    gating,
    heights,
    life,
    mirror,
    multipath,
    prediction,
    sweeps,
)
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.clutter import Unexplained
from estimation_nodes.tracking.correction import Corrected, Correction
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.initiation import Starts
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.mirror import Mirror
from estimation_nodes.tracking.misalignment import Misalignment
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.outcome import Hits
from estimation_nodes.tracking.sensor_model import LINE, POINT, SURFACE, SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import joined, replaced, take
from estimation_nodes.tracking.tracks import WITHHELD, Identities, Tracks


class TrackStore(NamedTuple):
    """All that the tracker remembers. Immutable."""

    tracks: Tracks
    time: float = -math.inf
    sensors: Sensors = Sensors.none()
    biases: Biases = Biases()
    parked: tuple[float, Tracks] | None = None
    """Tentative tracks from points, with their time. They wait for the next points while faster sensors go on."""
    unexplained: Mapping[SensorModel, Unexplained] = {}
    searched: float = -math.inf
    """When new tracks were last sought in several views."""
    occluded: bool = False
    """The last looks missed a track behind another."""
    misalignment: Misalignment = Misalignment()
    mirror: Mirror | None = None

    @classmethod
    def empty(cls, options: Options) -> "TrackStore":
        none = Starts(np.zeros((0, 6)), np.zeros((0, 6, 6)), np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros(0))
        return cls(none.tracks(Biases(), Sensors.none(), options))


class Cycle:
    """The work on one batch, whose sensors the store must know. After `run`, `batch` has the merged detections."""

    def __init__(self, store: TrackStore, batch: Batch, time: float, options: Options, identities: Identities) -> None:
        self.batch, self.hits = batch, tuple[Hits, ...]()
        self._store, self._time, self._options, self._identities = store, time, options, identities
        self._step, self._has_points = min(time - store.time, prediction.LONGEST_STEP), batch.model.locus == POINT
        self._sensors = sensors = clustering.counted(store.sensors.with_looks(batch), batch)
        is_same = sensors.measured is store.sensors.measured and len(store.biases.states) == sensors.total
        self._biases = store.biases if is_same else Biases.of(sensors)
        past = store.unexplained.get(batch.model)
        self._past = past and past.recent(sensors, time)
        self._reflections: Array | None = None

    def run(self) -> TrackStore:
        before, parked = self._active()
        result, image = self._with_mirror(before, self._corrected(before, self._sensors.impulses))
        self._sensors, self.hits = result.sensors, result.hits
        sensors, time, options = self._sensors, self._time, self._options
        tracks, placed = life.lived(
            before, result.tracks, result.detections, result.covered, self.batch, self._step, sensors, options
        )
        held = (tracks.last_hit - before.last_hit).clip(0) * life.is_established(before)
        tracks = prediction.adapted(tracks, held, result.contested, options)
        tracks = heights.held(tracks, options) if options.height_range else tracks
        free, pools = self._left_over(tracks, result, placed)

        born, searched = None, self._store.searched
        is_due = self._has_points or births.is_search_due(sensors, time - searched)
        if is_due:
            self._count_clutter(pools)
        context = self._biases, self._sensors, options, self._identities
        if self._has_points:
            tracks, born = self._with_echoes(tracks, result), births.from_points(self.batch, free, *context)
        elif is_due:
            born, tracks, pools = births.from_views(pools, tracks, time, *context)
            searched = time
        unsettled = tracks
        if is_due or life.is_proven(tracks, self._sensors, options).any():
            tracks = self._settled(tracks, born and self._moved(born, time - born.last_hit))
        if sensors.surface.any():
            new = life.is_proven(unsettled, self._sensors, options) & life.is_tagged(unsettled, sensors)
            image = mirror.renewed(image, tracks, bool(new.any()), self.batch, self._sensors, time)

        occluded = bool((result.covered & (result.detections == 0)).any())
        misalignment = self._store.misalignment.checked(tracks, self._sensors, time)
        return TrackStore(
            tracks, time, self._sensors, self._biases, parked, pools, searched, occluded, misalignment, image
        )

    def _with_mirror(self, before: Tracks, result: Corrected) -> tuple[Corrected, Mirror | None]:
        """The tag's mirror image takes the same ranges as its track."""
        image = self._store.mirror
        if not (image and image.row(before).size):
            return result, None
        impulses = image.impulses + self._sensors.impulses[len(image.impulses) :]
        image = image._replace(track=self._fitted(image.track), impulses=impulses)
        if self.batch.model.locus != SURFACE:
            return result, image._replace(track=self._moved(image.track, np.array([self._step])))
        own = self._corrected(image.in_place(before), impulses)
        return image.weighed(result, own, self._step)

    def _left_over(self, tracks: Tracks, result: Corrected, placed: Array) -> tuple[Array, births.Pools]:
        """Each detection's chance of being no track's, and the pools with those that no confirmed track explains."""
        count = len(self.batch.detections.times)
        # A track that one view holds may be wrong in depth, so its rays stay open to a better one.
        taken, owners = result.chances * placed[result.track], np.full(count, -1)
        if self.batch.model.locus == LINE and np.count_nonzero(tracks.ids) > 1:
            doubted = bias.is_strained(tracks, self._biases, self._sensors)[result.track] & (taken > LIKELY)
            owners[result.detection[doubted]], taken[doubted] = tracks.keys[result.track[doubted]], 0
        free = 1 - np.bincount(result.detection, taken, count)
        unexplained = np.bincount(result.detection, taken * (tracks.ids[result.track] != 0), count) < LIKELY
        return free, self._pools(unexplained, result.densities, free > LIKELY, owners)

    def _count_clutter(self, pools: births.Pools) -> None:
        views = {spec.model for spec in self._sensors.specs if spec.model.locus != POINT}
        for model in {self.batch.model} if self._has_points else views:
            if model in pools or self._sensors.unexplained.max() > clutter.CHANCE:
                self._sensors = clutter.counted(self._sensors, model, pools.get(model))

    def _active(self) -> tuple[Tracks, tuple[float, Tracks] | None]:
        """The tracks that this batch updates, and the parked ones."""
        store, tracks, parked = self._store, self._fitted(self._store.tracks), None
        if store.parked and store.time - store.parked[0] < self._options.max_coast:
            parked = store.parked[0], self._fitted(store.parked[1])
        if self._has_points and parked:
            waited = store.time - parked[0]
            return joined(
                tracks, prediction.predicted(parked[1], waited, self._options, self._biases, self._sensors)
            ), None
        if not (self._has_points or parked or tracks.ids.all()):
            waiting = (tracks.ids == 0) & ~np.isfinite(tracks.seen[:, ~self._sensors.ranging]).any(axis=1)
            if waiting.any():
                return take(tracks, ~waiting), (store.time, take(tracks, waiting))
        return tracks, parked

    def _fitted(self, tracks: Tracks) -> Tracks:
        """With the states and columns that the present sensors need."""
        if self._biases is self._store.biases:
            return tracks
        variances = self._biases.variances(self._sensors, tracks.distance, self._options)
        return bias.rearranged(tracks.with_sensors(self._sensors.total), self._store.biases, self._biases, variances)

    def _corrected(self, tracks: Tracks, impulses: tuple[ImpulseNoise, ...]) -> Corrected:
        """Predicted to when the looks saw them, updated, and predicted on to the batch's time."""
        options, looks, time, step = self._options, self.batch.looks, self._time, self._step
        if not tracks.size:
            self._cluster(None)
            none = np.zeros(0, int)
            densities = self._correction().clutter(np.ones(len(self.batch.detections.times), bool), none)
            return Corrected(
                tracks,
                self._sensors,
                track=none,
                detection=none,
                chances=none,
                densities=densities,
                detections=none,
                covered=none > 0,
                contested=none > 0,
                hits=(),
                evidence=none,
            )
        tracks = life.survived(tracks, step, options)
        when, left = looks.times + np.zeros((tracks.size, 1)), np.zeros(1)
        if self.batch.sweeps:
            when = sweeps.passes(tracks, time - step, self.batch, options.planar)
            left = np.minimum(time - when[:, 0], step)
        tracks = prediction.moved(tracks, step - left, options, self._biases, self._sensors, mixing=step)
        tracks = heights.held(tracks, options)
        expected = gating.linearised(
            self.batch.model, tracks.mean()[:, None], when - time + left[:, None], looks, options.planar
        )
        self._cluster(expected.values[(tracks.ids != 0) & (tracks.existence > LIKELY)])
        correction = self._correction()._replace(sensors=self._sensors._replace(impulses=impulses))
        result = correction.applied(tracks, expected, when)
        if not self.batch.sweeps:
            return result
        del tracks, expected  # in a large scan, these are much of the memory
        result = result._replace(tracks=self._moved(result.tracks, left))
        return sweeps.with_second_pass(result, correction)

    def _correction(self) -> Correction:
        looks = self.batch.looks
        whole = looks.times - self._store.sensors.heard[looks.sensors] > self._sensors.revisits[looks.sensors] / 2
        return Correction(self.batch, whole, self._past, self._biases, self._sensors, self._options)

    def _moved(self, tracks: Tracks, steps: Array) -> Tracks:
        return prediction.moved(tracks, steps, self._options, self._biases, self._sensors)

    def _cluster(self, claims: Array | None) -> None:
        is_crowded = len(self.batch.detections.times) > 1 and np.bincount(self.batch.detections.looks).max() > 1
        if is_crowded and clustering.is_extended(self._sensors)[self.batch.looks.sensors].any():
            self.batch, sizes, self._sensors = clustering.merged(self.batch, claims, self._sensors)
            if self.batch.model.folded is not None:
                self._reflections = multipath.reflections(self.batch, sizes, self._sensors)

    def _with_echoes(self, tracks: Tracks, result: Corrected) -> Tracks:
        if not self._options.hide_multipath:
            return tracks._replace(echo=0 * tracks.echo)
        reflected = None
        if self._reflections is not None:
            shares = np.bincount(result.track, result.chances * self._reflections[result.detection], tracks.size)
            reflected = shares > tracks.existence / 2
        return multipath.marked(tracks, reflected, self.batch, self._sensors, self._options)

    def _pools(self, unexplained: Array, *columns: Array) -> births.Pools:
        """With the batch's unexplained detections."""
        pools = {model: own for model, own in self._store.unexplained.items() if model is not self.batch.model}
        pool = self._past
        if unexplained.any():
            own = take(self.batch.detections, unexplained)
            new = Unexplained(own, take(self.batch.looks, own.looks), *(each[unexplained] for each in columns))
            pool = joined(pool, new) if pool else new
        return pools | {self.batch.model: pool} if pool else pools

    def _settled(self, tracks: Tracks, born: Tracks | None) -> Tracks:
        options, sensors = self._options, self._sensors
        size = sensors.specs[self.batch.looks.sensors[0]].cluster_distance ** 2
        tracks = duplicates.without_twins(tracks, size, options)
        tracks = tracks.keep(life.surviving(tracks, options))
        tracks = tracks if born is None else joined(tracks, prediction.like_neighbours(born, tracks))
        if (new := np.flatnonzero(life.is_proven(tracks, self._sensors, options))).size:
            tracks = duplicates.inherited(
                tracks._replace(ids=replaced(tracks.ids, new, WITHHELD)), new, size, sensors, options
            )
        return life.named(tracks, self._identities, options)
