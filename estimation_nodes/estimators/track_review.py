"""What is gathered, a few times a second, to tell whether the tracks explain the data. It changes no track."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.bearings import offsets
from estimation_nodes.estimators.bearings.samples import IN_VIEW, OFF, Sample, has_moved, sampled
from estimation_nodes.estimators.radar.model import RadarModel
from estimation_nodes.estimators.radar.plot_check import ClosePlots, TrackedPlots
from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import life
from estimation_nodes.tracking.clutter import CHANCE
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.outcome import Hits
from estimation_nodes.tracking.sensors import Sensors

LIVES, PROVEN = 12, 8
"""How many of the tracks that ended last are remembered; the hits from which one was not short-lived."""
_PERIOD = 0.25  # s
_GAIN = 0.1  # of one review in a recent mean
_MOVED, _STEP = 8.0, 0.1  # standard deviations that a ray moves in all, at least; rad in one review, at most
_SELDOM = 0.15  # of a receiver's looks; a wrong one meets a track by chance in a few
_FIRST_LOOKS = 3  # which hold all that stands still, as one may miss some
_MOST_SAMPLED, _MOST_RAYS = 20_000, 100  # detections times tracks; of one look


class RadarRecord(NamedTuple):
    reviews: int = 0
    explained: float = 0.0
    """The plots that have a published track."""
    seeing: int = 0
    """The reviews in a row in which `keeps_seeing` held."""
    reach: float = 0.0
    heard: float = math.inf
    pauses: tuple[float, ...] = (0.0, 0.0)
    """The two longest that it has made, the shorter first."""
    tracked: TrackedPlots = TrackedPlots()
    close: ClosePlots = ClosePlots()

    def reviewed(self, number: int, sensors: Sensors, batch: Batch, hits: Sequence[Hits]) -> "RadarRecord":
        own, gain, tracked = batch.detections, max(1 / (self.reviews + 1), _GAIN), self.tracked
        if hits and isinstance(batch.model, RadarModel):
            tracked = tracked.including(hits[0].ids, own, hits[0].detection)
        return self._replace(
            reviews=self.reviews + 1,
            explained=self.explained + gain * (sum(len(each.ids) for each in hits) - self.explained),
            seeing=(self.seeing + 1) * bool(keeps_seeing(sensors)[number]),
            reach=max(float(np.abs(own.values[:, 0]).max(initial=0)), self.reach),
            heard=sensors.heard[number],
            pauses=tuple(sorted((*self.pauses, sensors.heard[number] - self.heard))[1:]),
            tracked=tracked,
            close=self.close.judged(np.sqrt(sensors.given[number])),
        )


class ReceiverRecord(NamedTuple):
    looks: tuple[Array, ...] = ()
    """The rays of its first looks, and of its last."""
    moving: float = 0.0
    """The share of its recent looks that had a ray which recurs, and has left the places of the first."""
    samples: tuple[Sample, ...] = ()
    sampled: int = 0
    near: int = 0
    matched: int = 0
    """All its samples so far; those with a track in its view; those in which a ray met a track."""

    @property
    def is_unmatched(self) -> bool:
        return self.matched < _SELDOM * self.sampled

    def reviewed(self, rays: Array, sample: Sample | None, stddev: float) -> "ReceiverRecord":
        if not len(rays):
            return self
        moving, first = self.moving, self.looks[:_FIRST_LOOKS]
        if len(first) == _FIRST_LOOKS:
            is_moving = has_moved(rays, np.concatenate(first), self.looks[-1], _MOVED * stddev, _STEP + OFF * stddev)
            moving += _GAIN * (is_moving - moving)
        if sample is None:
            return self._replace(looks=(*first, rays), moving=moving)
        samples, angle = (*self.samples[1 - offsets.KEPT :], sample), float(sample.angle)
        counts = self.sampled + 1, self.near + (angle < IN_VIEW), self.matched + int(sample.joined)
        return ReceiverRecord((*first, rays), moving, samples, *counts)


class Review(NamedTuple):
    """Immutable."""

    ticks: Mapping[int, float] = {}
    """Each sensor's last review, in periods. All sensors share those, so that one review serves many."""
    radars: Mapping[int, RadarRecord] = {}
    receivers: Mapping[int, ReceiverRecord] = {}
    first: float = math.inf
    """Since when two sensors have kept seeing something, with no track so far."""
    has_tracked: bool = False
    ids: Sequence[int] = ()
    hits: Sequence[int] = ()
    brief: tuple[bool, ...] = ()

    def before(self, batch: Batch) -> "Review":
        """With a radar's plots as they came, as the tracker may merge them."""
        if not isinstance(batch.model, RadarModel):
            return self
        record = self.radars.get(number := int(batch.looks.sensors[0]), RadarRecord())
        record = record._replace(close=record.close.including(batch.detections))
        return self._replace(radars={**self.radars, number: record})

    def after(self, store: TrackStore, batch: Batch, hits: Sequence[Hits]) -> "Review":
        tracks, sensors, time, tick = store.tracks, store.sensors, store.time, store.time // _PERIOD
        due = [number for number in set(batch.looks.sensors.tolist()) if tick > self.ticks.get(number, -math.inf)]
        if not due:
            return self
        held = life.is_held(tracks, sensors, time)
        radars, receivers, own = dict(self.radars), dict(self.receivers), batch.detections
        if sensors.ranging[due[0]]:
            radars[due[0]] = radars.get(due[0], RadarRecord()).reviewed(due[0], sensors, batch, hits)
        elif sensors.bearing[due[0]]:
            is_sampled = 0 < np.count_nonzero(held) * len(own.times) < _MOST_SAMPLED
            samples = sampled(batch, tracks.keep(held), sensors, time) if is_sampled else {}
            for number in due:
                rays, stddev = own.points[own.sensors == number][:_MOST_RAYS], sensors.specs[number].stddevs[0]
                receivers[number] = receivers.get(number, ReceiverRecord()).reviewed(rays, samples.get(number), stddev)
        published, brief = tracks.ids > 0, self.brief
        if (ids := tracks.ids[published].tolist()) != self.ids:
            left = set(ids)
            ended = (count < PROVEN for name, count in zip(self.ids, self.hits, strict=True) if name not in left)
            brief = (*brief, *ended)[-LIVES:]
        has_tracked = self.has_tracked or bool(held.any())
        first = min(self.first, time) if not has_tracked and keeps_seeing(sensors).sum() > 1 else math.inf
        ticks = {**self.ticks, **dict.fromkeys(due, tick)}
        return Review(ticks, radars, receivers, first, has_tracked, ids, tracks.hits[published].tolist(), brief)


def keeps_seeing(sensors: Sensors) -> Array:
    """Which sensors have unexplained detections that recur, well beyond chance."""
    count, recurring = sensors.unexplained.T
    return recurring > CHANCE * (count + np.sqrt(count)) + 1 / 2
