"""What is gathered, a few times a second, to tell whether the tracks explain the data. It changes no track."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.bearings import offsets
from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import life
from estimation_nodes.tracking.clutter import CHANCE
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.correction import Hits
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.sensors import Sensors

LIVES, PROVEN = 12, 8
"""How many of the tracks that ended last are remembered; the hits from which one was not short-lived."""
_PERIOD = 0.25  # s
_GAIN = 0.1  # of one review in a recent mean
_MOVED = 8.0  # standard deviations
_MOST_SAMPLED, _MOST_POINTS = 20_000, 100  # detections times tracks; detections


class Record(NamedTuple):
    """Of one sensor."""

    tick: float = -math.inf
    """Its last review's time, in periods. All sensors share those, so that one review serves many."""
    reviews: int = 0
    explained: float = 0.0
    """The detections that have a published track."""
    seeing: int = 0
    """The reviews in a row in which `keeps_seeing` held."""
    reach: float = 0.0
    moving: bool = False
    """Its detections have left the places where they `first` were."""
    first: Array | None = None
    samples: tuple[Array, ...] = ()
    """As `offsets` has them."""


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

    def after(self, store: TrackStore, batch: Batch, hits: Sequence[Hits]) -> "Review":
        tracks, time, tick = store.tracks, store.time, store.time // _PERIOD
        due = [number for number in set(batch.looks.sensors.tolist()) if tick > self.of(number).tick]
        if not due:
            return self
        held = life.holders(tracks, store.sensors, time).any(axis=1)
        states = tracks.mean()[(tracks.ids != 0) & (tracks.existence > life.LIKELY) & held]
        records = {number: _updated(self.of(number), store, batch, number, hits) for number in due}
        if (
            store.sensors.bearing[batch.looks.sensors[0]]
            and 0 < len(states) * len(batch.detections.times) < _MOST_SAMPLED
        ):
            for number, row in zip(*offsets.sampled(batch, states, time), strict=True):
                if number in records:
                    records[number] = records[number]._replace(samples=offsets.extended(records[number].samples, row))
        records = {**self.records, **records}
        published, brief = tracks.ids > 0, self.brief
        if not np.array_equal(ids := tracks.ids[published], self.ids):
            brief = (*brief, *(self.hits[~np.isin(self.ids, ids)] < PROVEN)[-LIVES:].tolist())[-LIVES:]
        has_tracked = self.has_tracked or bool(len(states))
        is_waiting = not has_tracked and keeps_seeing(store.sensors).sum() > 1
        first = min(self.first, time) if is_waiting else math.inf
        return Review(records, first, has_tracked, ids, tracks.hits[published], brief)


def _updated(record: Record, store: TrackStore, batch: Batch, number: int, hits: Sequence[Hits]) -> Record:
    own, record = batch.detections, record._replace(tick=store.time // _PERIOD, reviews=record.reviews + 1)
    if store.sensors.ranging[number]:
        gain, reach = max(1 / record.reviews, _GAIN), float(np.abs(own.values[:, 0]).max(initial=0))
        explained = record.explained + gain * (sum(len(each.ids) for each in hits) - record.explained)
        seeing = (record.seeing + 1) * bool(keeps_seeing(store.sensors)[number])
        return record._replace(explained=explained, seeing=seeing, reach=max(reach, (1 - _GAIN / 10) * record.reach))
    if record.moving or not len(points := own.points[own.sensors == number][:_MOST_POINTS]):
        return record
    first = points if record.first is None else record.first
    gaps = np.linalg.norm(points[:, None] - first, axis=2).min(axis=1)
    return record._replace(first=first, moving=bool(np.median(gaps) > _MOVED * store.sensors.specs[number].stddevs[0]))


def keeps_seeing(sensors: Sensors) -> Array:
    """Which sensors have unexplained detections that recur, well beyond chance."""
    count, recurring = sensors.unexplained.T
    return recurring > CHANCE * (count + np.sqrt(count)) + 1 / 2
