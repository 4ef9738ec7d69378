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

    def hidden_twins(self, options: Options) -> list[int]:
        """The keys of the second tracks that misaligned sensors give, unless those are to be shown."""
        return list(self.misalignment.twins) if options.hide_misaligned else []


class Associations(NamedTuple):
    """Which detections the tracks took in one cycle."""

    keys: Array
    existence: Array
    """Of the tracks that were tried."""
    track: Array
    detection: Array
    chances: Array
    """Pairs of one of those and a detection, and the probability that the track exists and gave that."""


class Cycle:
    """The work on one batch, whose sensors the store must know. After `run`, `batch` has the merged detections."""

    associations: Associations

    def __init__(self, store: TrackStore, batch: Batch, time: float, options: Options, identities: Identities) -> None:
        self.batch = batch
        self.hits: tuple[Hits, ...] = ()
        self.renamed: dict[int, int] = {}
        """The keys of new tracks that took over from lost ones, and those of the lost ones, which they now have."""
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
        pairs = result.track, result.detection, result.chances
        self.associations = Associations(before.keys, result.tracks.existence, *pairs)
        sensors, time, options = self._sensors, self._time, self._options
        tracks, placed = life.lived(
            before, result.tracks, result.detections, result.covered, self.batch, self._step, sensors, options
        )
        held = np.maximum(tracks.last_hit - before.last_hit, 0) * life.is_established(before)
        tracks = prediction.adapted(tracks, held, result.contested, options)
        tracks = heights.held(tracks, options) if options.height_range else tracks
        free, pools = self._left_over(tracks, result, placed)
        occluded = bool(np.count_nonzero(result.covered > result.detections))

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
        del result  # in a large scan, each copy of the tracks is much of the memory
        has_anchors = any(spec.model.locus == SURFACE for spec in sensors.specs)
        has_new_tag = has_anchors and life.is_proven(tracks, sensors, options)[life.is_tagged(tracks, sensors)].any()
        if is_due or np.count_nonzero(life.is_proven(tracks, self._sensors, options)):
            tracks = self._pruned(tracks)
            if born:
                born = prediction.like_neighbours(self._moved(born, time - born.last_hit, overwrite=True), tracks)
                tracks, born = joined(tracks, born), None
            tracks = self._confirmed(tracks)
        if has_anchors:
            image = mirror.renewed(image, tracks, bool(has_new_tag), self.batch, self._sensors, time)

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
        count, track, detection = len(self.batch.detections.times), result.track, result.detection
        # A track that one view holds may be wrong in depth, so its rays stay open to a better one.
        taken, owners = result.chances * placed.take(track), None
        if self.batch.model.locus == LINE and np.count_nonzero(tracks.ids) > 1:
            doubted = bias.is_strained(tracks, self._biases, self._sensors)[track] & (taken > LIKELY)
            owners, taken[doubted] = replaced(np.full(count, -1), detection[doubted], tracks.keys[track[doubted]]), 0
        free = 1 - np.bincount(detection, taken, count)
        rows = (np.bincount(detection, taken * (tracks.ids.take(track) != 0), count) < LIKELY).nonzero()[0]
        pools = {model: own for model, own in self._store.unexplained.items() if model is not self.batch.model}
        pool = self._past
        if len(rows):
            own, keys = take(self.batch.detections, rows), np.full(len(rows), -1) if owners is None else owners[rows]
            new = Unexplained(own, take(self.batch.looks, own.looks), result.densities[rows], free[rows] > LIKELY, keys)
            pool = joined(pool, new) if pool else new
        return free, pools | {self.batch.model: pool} if pool else pools

    def _count_clutter(self, pools: births.Pools) -> None:
        views = {spec.model for spec in self._sensors.specs if spec.model.locus != POINT}
        for model in {self.batch.model} if self._has_points else views:
            if model in pools or np.count_nonzero(self._sensors.unexplained > clutter.CHANCE):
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
        if not (self._has_points or parked or np.count_nonzero(tracks.ids) == tracks.size):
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
            if self._is_clustered():
                self._cluster(None)
            none = np.zeros(0, int)
            densities = self._correction(impulses).clutter(np.ones(len(self.batch.detections.times), bool), none)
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
        is_swept, steps = self.batch.sweeps, np.array([step])
        if is_swept:
            when = sweeps.passes(tracks, time - step, self.batch, options.planar)
            left = np.minimum(time - when[:, 0], step)
            steps, lags = step - left, when - time + left[:, None]
        else:
            when, lags = looks.times[None].repeat(tracks.size, 0), looks.times[None] - time
        tracks = prediction.moved(tracks, steps, options, self._biases, self._sensors, mixing=step)
        # From here on the Gaussians are this cycle's own, and may be overwritten.
        tracks = tracks if step else take(tracks, np.arange(tracks.size))
        tracks = heights.held(tracks, options)
        expected = gating.linearised(self.batch.model, tracks.mean()[:, None], lags, looks, options.planar)
        if self._is_clustered():
            self._cluster(expected.values[(tracks.ids != 0) & (tracks.existence > LIKELY)])
        correction = self._correction(impulses)
        result = correction.applied(tracks, expected, when)
        if not is_swept:
            return result
        del tracks, expected
        result = result._replace(tracks=self._moved(result.tracks, left, overwrite=True))
        return sweeps.with_second_pass(result, correction)

    def _correction(self, impulses: tuple[ImpulseNoise, ...]) -> Correction:
        looks, sensors = self.batch.looks, self._sensors
        whole = looks.times - self._store.sensors.heard.take(looks.sensors) > sensors.revisits.take(looks.sensors) / 2
        sensors = sensors if impulses is sensors.impulses else sensors._replace(impulses=impulses)
        return Correction(self.batch, whole, self._past, self._biases, sensors, self._options)

    def _moved(self, tracks: Tracks, steps: Array, overwrite: bool = False) -> Tracks:
        return prediction.moved(tracks, steps, self._options, self._biases, self._sensors, 0.0, overwrite)

    def _is_clustered(self) -> bool:
        looks = self.batch.detections.looks
        is_crowded = len(looks) > len(self.batch.looks.times) or len(set(looks.tolist())) < len(looks)
        return is_crowded and any(clustering.is_extended(self._sensors).take(self.batch.looks.sensors).tolist())

    def _cluster(self, claims: Array | None) -> None:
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

    @property
    def _object_variance(self) -> float:
        return self._sensors.specs[self.batch.looks.sensors[0]].cluster_distance ** 2

    def _pruned(self, tracks: Tracks) -> Tracks:
        tracks = duplicates.without_twins(tracks, self._object_variance, self._options)
        return tracks.keep(life.surviving(tracks, self._options))

    def _confirmed(self, tracks: Tracks) -> Tracks:
        options, sensors = self._options, self._sensors
        if (new := life.is_proven(tracks, sensors, options).nonzero()[0]).size:
            tracks = tracks._replace(ids=replaced(tracks.ids, new, WITHHELD))
            tracks = duplicates.inherited(tracks, new, self._object_variance, sensors, options, self.renamed)
        return life.named(tracks, self._identities, options)
