"""Whole trajectories: linked sightings, with the cycles between them filled in and their states smoothed."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight import backward_filter
from estimation_nodes.hindsight.sightings import Sightings, reversed_links, sightings_of
from estimation_nodes.hindsight.track_links import linked
from estimation_nodes.hindsight.track_records import LiveRows, Record
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.tables import joined, take

_LAST = 0.97
"""The existence that a track's last detection must leave. Few looks are an object's last, so the silence that follows
speaks 30 to 1 for a false detection."""
_LONGEST_GAP = 2.0  # longest coasts


class Points(NamedTuple):
    """One row for each trajectory in each cycle."""

    labels: Array
    """The trajectory's number."""
    cycles: Array
    rows: Array
    """Of the live track that it follows in that cycle's record, or -1."""
    detections: Array
    log_odds: Array
    """Of the link from its last sighting to its next."""
    means: Array
    covariances: Array


def trajectories(records: list[Record], relink: bool = True) -> Points:
    """Sorted by trajectory and then time. Each runs from its first detection to its last, or to the recording's end."""
    sightings, live, coast = sightings_of(records), LiveRows(records), records[-1].options.max_coast
    if not len(sightings.times):
        none = np.zeros(0, int)
        return Points(none, none, none, none, none, np.zeros((0, STATES)), np.zeros((0, STATES, STATES)))
    links = linked(sightings, _LONGEST_GAP * coast, relink)
    labels, following = _labels(links.previous), reversed_links(links.previous)
    keys = live.column("keys", sightings.cycles, sightings.rows, -1)

    # A sighting stands for the cycles up to its trajectory's next one.
    final = records[-1].tracks
    is_cut = (
        np.isin(keys, final.keys[final.existence > LIKELY]) & (following < 0) & (reversed_links(sightings.previous) < 0)
    )
    lasts = _lasts(sightings, labels, live.column("existence", sightings.cycles, sightings.rows, 0.0), coast)
    lasts[labels[is_cut]] = is_cut.nonzero()[0]
    beyond = np.arange(len(labels)) - lasts[labels]
    counts = np.select(
        [is_cut, beyond < 0], [len(records), sightings.cycles[following]], sightings.cycles + (beyond == 0)
    )
    counts -= sightings.cycles
    order = labels.argsort(kind="stable")
    own = order.repeat(counts[order])
    cycles = (
        sightings.cycles[own] + np.arange(len(own)) - (counts[order].cumsum() - counts[order]).repeat(counts[order])
    )

    # It follows its live track for as long as that coasts.
    live_following = reversed_links(sightings.previous)[own]
    coasts = (live_following < 0) | (cycles < sightings.cycles[live_following])
    rows = np.where(coasts, live.rows_with(keys[own], cycles), -1)
    labels, detections = np.unique(labels[own], return_inverse=True)[1], live.column("detections", cycles, rows, 0)
    log_odds = np.append(links.log_odds, 0.0)[following[own]]
    return Points(labels, cycles, rows, detections, log_odds, *_smoothed(records, labels, cycles, rows, detections > 0))


def _labels(previous: Array) -> Array:
    """For each sighting, the first of its trajectory."""
    labels = list(range(len(previous)))
    for index, earlier in enumerate(previous.tolist()):
        if earlier >= 0:
            labels[index] = labels[earlier]
    return np.array(labels)


def _lasts(sightings: Sightings, labels: Array, existence: Array, coast: float) -> Array:
    """For each label, the sighting at which it ends, or -1.

    That is the last sure one, unless there is none, or likely ones go on after it for longer than a coast.
    """
    sure, likely = np.full((2, len(labels)), -1)
    for lasts, least in ((sure, _LAST), (likely, LIKELY)):
        np.maximum.at(lasts, labels[existence > least], (existence > least).nonzero()[0])
    return np.where((sure < 0) | (sightings.times[likely] - sightings.times[sure] > coast), likely, sure)


def _smoothed(
    records: list[Record], labels: Array, cycles: Array, rows: Array, is_detected: Array
) -> tuple[Array, Array]:
    """The points' means and covariances. A backward filter runs along each trajectory."""
    means, covariances = np.empty((len(labels), STATES)), np.empty((len(labels), STATES, STATES))
    is_first, lasts = np.diff(labels, prepend=-1) != 0, np.flatnonzero(np.diff(labels, append=-1))
    lasts = lasts[cycles[lasts].argsort()]
    ends = cycles[lasts].searchsorted(np.arange(len(records) + 1))
    later, points = records[-1], np.zeros(0, int)
    tracks = backward_filter.started(take(later.tracks, points), later)
    for cycle, record in reversed([*enumerate(records)]):
        live, goes_on = record.tracks, ~is_first[points]
        tracks, points = backward_filter.retrodicted(tracks.keep(goes_on), later, record), points[goes_on] - 1
        if (new := lasts[ends[cycle] : ends[cycle + 1]]).size:
            tracks, points = joined(tracks, backward_filter.started(take(live, rows[new]), record)), np.r_[points, new]
        if (found := is_detected[points].nonzero()[0]).size:
            tracks = backward_filter.restarted_at_jumps(tracks, found, take(live, rows[points[found]]), record)
        means[points], covariances[points] = tracks.merged(STATES)
        if (own := (rows[points] >= 0).nonzero()[0]).size:
            both = backward_filter.smoothed(take(tracks, own), take(live, rows[points[own]]), record)
            means[points[own]], covariances[points[own]] = both
        if found.size:
            tracks = tracks.put(
                found, backward_filter.updated(take(tracks, found), take(live, rows[points[found]]), record)
            )
        later = record
    return means, covariances


def last_detected(points: Points) -> Array:
    """For each row, the last one up to it that has a detection, or -1."""
    return np.maximum.accumulate(np.where(points.detections > 0, np.arange(len(points.labels)), -1))
