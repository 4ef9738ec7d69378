"""What is gathered, a few times a second, to tell whether the tracks explain the data. It changes no track."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.bearings import offsets
from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import life
from estimation_nodes.tracking.clutter import Unexplained
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.correction import Hits
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.options import Options

LIVES, PROVEN = 12, 8
"""How many of the tracks that ended last are remembered; the hits from which one was not short-lived."""
_PERIOD = 0.24  # s between two reviews of a sensor, at least
_GAIN = 0.1  # of one review in a recent mean
_RECURS = 0.1  # the squared ratio of the distances to the two nearest detections of the look before
_MOST_SAMPLED = 20_000  # detections, times tracks or times earlier detections


class Record(NamedTuple):
    """Recent means for one sensor, over a revisit."""

    time: float = -math.inf
    reviews: int = 0
    explained: float = 0.0
    unexplained: float = 0.0
    recurring: float = 0.0
    """Detections that have a published track; those that have none; and of those, the ones that recur."""
    moving: bool = False
    """Unexplained detections have left the places where they first were."""
    first: Array | None = None
    reach: float = 0.0
    residuals: Array = np.zeros(2)
    samples: tuple[Array, ...] = ()
    """As `offsets` has them."""

    @property
    def keeps_seeing(self) -> bool:
        return self.recurring > _RECURS * 3 * self.unexplained + 0.3


class Review(NamedTuple):
    """Immutable."""

    records: Mapping[int, Record] = {}
    first: float = math.inf
    """Since when two sensors have kept seeing something, with no track so far."""
    has_tracked: bool = False
    ids: Array = np.zeros(0, int)
    hits: Array = np.zeros(0, int)
    brief: tuple[bool, ...] = ()

    def of(self, sensor: int) -> Record:
        return self.records.get(sensor, Record())

    def after(self, store: TrackStore, batch: Batch, hits: Sequence[Hits], options: Options) -> "Review":
        tracks, time = store.tracks, store.time
        due = {
            number: look
            for look, number in enumerate(batch.looks.sensors.tolist())
            if time // _PERIOD > self.of(number).time // _PERIOD or not self.of(number).reviews
        }
        if not due:
            return self
        held = life.holders(tracks, store.sensors, time).any(axis=1)
        states = tracks.mean()[(tracks.ids != 0) & (tracks.existence > life.LIKELY) & held]
        records = {number: _updated(self.of(number), store, batch, look, hits) for number, look in due.items()}
        if store.sensors.bearing[batch.looks.sensors[0]] and 0 < len(states) * len(batch.detections.times) < _MOST_SAMPLED:
            for number, row in zip(*offsets.sampled(batch, states, time), strict=True):
                if number in records:
                    records[number] = records[number]._replace(samples=offsets.extended(records[number].samples, row))
        records = {**self.records, **records}
        published, brief = tracks.ids > 0, self.brief
        if not np.array_equal(ids := tracks.ids[published], self.ids):
            brief = (*brief, *(self.hits[~np.isin(self.ids, ids)] < PROVEN)[-LIVES:].tolist())[-LIVES:]
        has_tracked = self.has_tracked or bool(len(states))
        is_waiting = not has_tracked and sum(each.keeps_seeing for each in records.values()) > 1
        first = min(self.first, time) if is_waiting else math.inf
        return Review(records, first, has_tracked, ids, tracks.hits[published], brief)


def _updated(record: Record, store: TrackStore, batch: Batch, look: int, hits: Sequence[Hits]) -> Record:
    number, own, changes = batch.looks.sensors[look], batch.detections, {}
    gain = max(1 / (record.reviews + 1), _GAIN)
    now = {"explained": 0.0, "unexplained": 0.0, "recurring": 0.0}
    if pool := store.unexplained.get(batch.model):
        now["unexplained"], now["recurring"], points = _recurring(pool, number, store)
        if len(points) and not (record.moving or store.sensors.ranging[number]):
            first = points[:100] if record.first is None else record.first
            gaps = np.linalg.norm(points[:100, None] - first, axis=2).min(axis=1)
            changes = {"first": first, "moving": np.median(gaps) > 0.01 + 3 * store.sensors.specs[number].stddevs[0]}
    if store.sensors.ranging[number] and len(own.times):
        now["reach"] = float(np.abs(own.values[:, 0]).max())
        if hits and len(hits[0].ids):
            now["explained"] = len(hits[0].ids)
            changes["residuals"] = record.residuals + _GAIN / 2 * (np.median(hits[0].residuals[:, :2], axis=0) - record.residuals)
    means = {name: (old := getattr(record, name)) + gain * (value - old) for name, value in now.items()}
    return record._replace(time=store.time, reviews=record.reviews + 1, **means, **changes)


def _recurring(pool: Unexplained, number: int, store: TrackStore) -> tuple[int, int, Array]:
    """The count of the sensor's unexplained detections of the last revisit, of those that recur, and their points.

    With d1 and d2 the distances to the two nearest of the revisit before, (d1 / d2)^2 is uniform from 0 to 1 in clutter
    of any density, and small for an object.
    """
    ages = np.round((store.sensors.heard[number] - pool.looks.times) / store.sensors.revisits[number] - 0.3)
    new, old = (pool.detections.points[(pool.looks.sensors == number) & (ages == age)] for age in (0, 1))
    if not 0 < len(new) * len(old) < _MOST_SAMPLED:
        return len(new), 0, new
    squares = np.sort(np.c_[((new[:, None] - old) ** 2).sum(axis=2), (new * new).sum(axis=1) / 4], axis=1)
    return len(new), int(np.sum(squares[:, 0] < _RECURS * squares[:, 1])), new
