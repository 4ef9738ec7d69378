"""Whole trajectories, built from the end of a recording to its start out of the live filter's tracks."""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight import backward_filter
from estimation_nodes.hindsight.track_links import GATE, linked
from estimation_nodes.hindsight.track_records import Record, rows_of
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.tables import joined, replaced, take
from estimation_nodes.tracking.tracks import Tracks

_LAST = 0.97
"""The existence that a track's last detection must leave. Few looks are an object's last, so the silence that follows
speaks 30 to 1 for a false detection."""


class Points(NamedTuple):
    """One row for each trajectory in each cycle."""

    labels: Array
    """The trajectory's number."""
    cycles: Array
    rows: Array
    """Of the live track that it follows in that cycle's record, or -1."""
    detections: Array
    log_odds: Array
    """Of its link to that track."""
    means: Array
    covariances: Array


class _Sweep:
    """The backward filters of the trajectories that have not yet reached their start."""

    def __init__(self, records: list[Record], relink: bool) -> None:
        self._later, self._relink, self._count = records[-1], relink, 0
        self._labels, self._last = np.zeros(0, int), records[-1]
        self._tracks = backward_filter.started(take(self._later.tracks, self._labels), self._later)
        self._weak = _weak_keys(records)
        births = sum(np.count_nonzero(each.tracks.is_new) for each in records)
        self._birth_rate = max(births, 1) / (records[-1].time - records[0].time + records[-1].options.max_coast)

    def step(self, cycle: int, record: Record) -> Points:
        live, detections = record.tracks, record.tracks.detections
        tracks, self._later = backward_filter.retrodicted(self._tracks, self._later, record), record
        tracks, rows, log_odds = self._followed(tracks, record, detections > 0)
        means, covariances = tracks.merged(STATES)
        if (own := (rows >= 0).nonzero()[0]).size:
            means[own], covariances[own] = backward_filter.smoothed(take(tracks, own), take(live, rows[own]), record)
        found = np.append(detections, 0)[rows]
        if (own := found.nonzero()[0]).size:
            tracks = tracks.put(own, backward_filter.updated(take(tracks, own), take(live, rows[own]), record))
        self._tracks = tracks
        return Points(self._labels, np.full(len(rows), cycle), rows, found, log_odds, means, covariances)

    def _followed(self, tracks: Tracks, record: Record, is_detected: Array) -> tuple[Tracks, Array, Array]:
        """The filters that go on or begin here, each with the row of its live track and the log odds of that link."""
        live, links = record.tracks, linked(tracks, record, self._birth_rate, self._relink)
        # The live filter found its object again after a jump or a bounce. What came after says nothing of before.
        if (jumped := (links.squared > GATE) & is_detected[links.live]).any():
            tracks = tracks.put(links.backward[jumped], backward_filter.started(take(live, links.live[jumped]), record))
        rows = replaced(np.full(tracks.size, -1), links.backward, links.live)
        log_odds = replaced(np.zeros(tracks.size), links.backward, links.log_odds)
        kept = (rows >= 0) | (tracks.coasted <= record.options.max_coast)
        tracks, self._labels, rows, log_odds = tracks.keep(kept), self._labels[kept], rows[kept], log_odds[kept]
        # A live track that no filter follows has its last detection here, unless the recording cuts it short.
        may_end = live.existence > LIKELY
        if record is not self._last:
            may_end &= is_detected & ((live.existence > _LAST) | (rows_of(live.keys, self._weak) >= 0))
        ending = replaced(may_end, links.live, False).nonzero()[0]
        if not ending.size:
            return tracks, rows, log_odds
        self._labels, self._count = np.r_[self._labels, self._count + np.arange(len(ending))], self._count + len(ending)
        tracks = joined(tracks, backward_filter.started(take(live, ending), record))
        return tracks, np.r_[rows, ending], np.r_[log_odds, np.zeros(len(ending))]


def _weak_keys(records: list[Record]) -> Array:
    """Of the tracks that went on for longer than a coast with no sure detection. Their ends are not cut back."""
    likely, sure = dict[int, float](), dict[int, float]()
    for record in records:
        live, is_detected = record.tracks, record.tracks.detections > 0
        likely |= dict.fromkeys(live.keys[is_detected & (live.existence > LIKELY)].tolist(), record.time)
        sure |= dict.fromkeys(live.keys[is_detected & (live.existence > _LAST)].tolist(), record.time)
    longest = records[-1].options.max_coast
    return np.array([key for key, time in likely.items() if time - sure.get(key, -math.inf) > longest], int)


def trajectories(records: list[Record], relink: bool = True) -> Points:
    """Sorted by trajectory and then time. Each runs from its first detection to its last, or to the recording's end."""
    sweep = _Sweep(records, relink)
    points = joined(*[sweep.step(cycle, records[cycle]) for cycle in reversed(range(len(records)))])
    points = take(points, np.lexsort((points.cycles, points.labels)))
    last = last_detected(points)
    points = take(points, (last >= 0) & (points.labels[last] == points.labels))
    return points._replace(labels=np.unique(points.labels, return_inverse=True)[1])


def last_detected(points: Points) -> Array:
    """For each row, the last one up to it that has a detection, or -1."""
    return np.maximum.accumulate(np.where(points.detections > 0, np.arange(len(points.labels)), -1))
