"""What hindsight keeps of each cycle of a tracker."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import births
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.core import Cycle, TrackStore
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.kalman import outer
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import joined, take
from estimation_nodes.tracking.tracks import Identities


class Filtered(NamedTuple):
    """The live filter's tracks after a cycle, one row each. The fields without a word are those of `Tracks`."""

    keys: Array
    ids: Array
    means: Array
    covariances: Array
    """Merged over the modes."""
    shares: Array
    agility: Array
    existence: Array
    distance: Array
    misses: Array
    seen: Array
    is_hidden: Array
    """It is taken for an echo, or for the second track that misaligned sensors give."""
    is_new: Array
    taken: Array
    chances: Array
    """(track, look): the detection that it took, or -1; and the probability of that."""

    @property
    def detections(self) -> Array:
        """How many each has in this cycle."""
        return np.where(self.is_new, np.isfinite(self.seen).sum(axis=1), (self.taken >= 0).sum(axis=1))

    @property
    def last_seen(self) -> Array:
        """By any sensor."""
        return self.seen.max(axis=1)


class Record(NamedTuple):
    time: float
    tracks: Filtered
    batch: Batch
    sensors: Sensors
    biases: Biases
    options: Options
    renamed: Mapping[int, int]
    """As `Cycle` has it."""

    @property
    def axes(self) -> Array:
        """The states of position and velocity that the sensors can tell."""
        return np.array([0, 1, 3, 4]) if self.options.planar else np.arange(6)


class History(NamedTuple):
    """The records since a reset, as a linked list, which a late measurement rolls back at no cost."""

    last: Record
    earlier: "History | None"
    first: Record

    def records(self) -> list[Record]:
        """In time order."""
        found, history = [self.last], self.earlier
        while history:
            found.append(history.last)
            history = history.earlier
        return found[::-1]


def extended(history: History | None, cycle: Cycle, store: TrackStore, options: Options) -> History:
    """A tracker's `recorder`."""
    tracks = _filtered(cycle, store, options)
    if history is None:
        tracks = _with_first_look(tracks, cycle, store, options)
    record = Record(store.time, tracks, cycle.batch, store.sensors, store.biases, options, cycle.renamed)
    return History(record, history, history.first if history else record)


def _with_first_look(tracks: Filtered, cycle: Cycle, store: TrackStore, options: Options) -> Filtered:
    """The live tracker starts no track from the first rays, as it cannot yet tell clutter. Hindsight can."""
    context = store.biases, store.sensors, options, Identities()
    born = births.from_views(store.unexplained, store.tracks, store.time, *context)[0]
    if born is None:
        return tracks
    store = store._replace(tracks=born._replace(keys=-1 - np.arange(born.size)))
    return joined(tracks, _filtered(cycle, store, options))


def _filtered(cycle: Cycle, store: TrackStore, options: Options) -> Filtered:
    """Tentative tracks are many, so they are kept only where they have a detection."""
    tracks, pairs, batch = store.tracks, cycle.associations, cycle.batch
    keys = tracks.keys.copy()  # as they were before the cycle
    for old, new in cycle.renamed.items():
        keys[tracks.keys == new] = old
    rows, chances = rows_of(pairs.keys, keys)[pairs.track], pairs.chances / (pairs.existence[pairs.track] + 1e-300)
    likely = (rows >= 0) & (chances > LIKELY)
    shape, detections = (tracks.size, len(batch.looks.times)), pairs.detection[likely]
    taken, weights, cells = np.full(shape, -1), np.zeros(shape), (rows[likely], batch.detections.looks[detections])
    taken[cells], weights[cells] = detections, chances[likely]
    is_hidden = tracks.echo >= LIKELY
    if twins := store.hidden_twins(options):
        is_hidden |= np.isin(tracks.keys, twins)
    means, covariances = tracks.merged()
    if store.mirror:
        covariances[:, :STATES, :STATES] += outer(store.mirror.gap(tracks)) / 2
    same = tracks.shares, tracks.agility, tracks.existence, tracks.distance, tracks.misses, tracks.seen
    is_new = rows_of(keys, pairs.keys) < 0
    result = Filtered(tracks.keys, tracks.ids, means, covariances, *same, is_hidden, is_new, taken, weights)
    return take(result, (tracks.ids != 0) | (result.detections > 0))


def with_keys_from_birth(records: list[Record]) -> list[Record]:
    """A new track that took over from a lost one has that one's key and place from its own birth on."""
    records, births = list(records), dict[int, int]()
    for index, record in enumerate(records):
        for old, new in record.renamed.items():
            for earlier in range(births.pop(old, index), index):
                tracks = take(records[earlier].tracks, records[earlier].tracks.keys != new)
                tracks = tracks._replace(keys=np.where(tracks.keys == old, new, tracks.keys))
                records[earlier] = records[earlier]._replace(tracks=tracks)
        births |= dict.fromkeys(record.tracks.keys[record.tracks.is_new].tolist(), index)
    return records


class LiveRows:
    """The tracks of all records as one table. A row is given by its cycle, and its row there or -1 for none."""

    def __init__(self, records: list[Record]) -> None:
        self._tracks, self.times = [each.tracks for each in records], np.array([each.time for each in records])
        self._sizes = np.array([len(each.keys) for each in self._tracks])
        self._firsts = self._sizes.cumsum() - self._sizes

    def column(self, name: str, cycles: Array, rows: Array, absent: Any) -> Array:
        """That field of `Filtered`."""
        whole = np.concatenate([*(getattr(each, name) for each in self._tracks), [absent]])
        return whole[np.where(rows < 0, -1, self._firsts[cycles] + rows)]

    def rows_with(self, keys: Array, cycles: Array) -> Array:
        """Where each of those keys is in its cycle."""
        names, numbers = np.unique(np.concatenate([each.keys for each in self._tracks]), return_inverse=True)
        count = len(self._tracks)
        found = rows_of(
            names.searchsorted(keys) * count + cycles, numbers * count + np.arange(count).repeat(self._sizes)
        )
        return np.where(found < 0, -1, found - self._firsts[cycles])


def rows_of(wanted: Array, keys: Array) -> Array:
    """Where each of `wanted` is among `keys`, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = keys.argsort()
    rows = order.take(np.searchsorted(keys, wanted, sorter=order), mode="clip")
    return np.where(keys[rows] == wanted, rows, -1)
