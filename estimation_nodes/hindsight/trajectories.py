"""Whole trajectories: linked sightings, with the cycles between them filled in and their states smoothed."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight import backward_filter
from estimation_nodes.hindsight.sightings import reversed_links, sightings_of
from estimation_nodes.hindsight.track_links import linked
from estimation_nodes.hindsight.track_records import LiveRows, Record
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.tables import joined, take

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
    # A sighting stands for the cycles up to its object's next one, and meanwhile follows its live track as that coasts.
    last_ends = np.where(sightings.is_cut, len(records), sightings.cycles + 1)
    order = labels.argsort(kind="stable")
    counts = (np.where(following < 0, last_ends, sightings.cycles[following]) - sightings.cycles)[order]
    own = order.repeat(counts)
    cycles = sightings.cycles[own] + np.arange(len(own)) - (counts.cumsum() - counts).repeat(counts)
    rows = np.where(cycles < sightings.until[own], live.rows_with(sightings.keys[own], cycles), -1)
    detections, log_odds = live.column("detections", cycles, rows, 0), np.append(links.log_odds, 0.0)[following[own]]
    states = _smoothed(records, labels[own], cycles, rows, detections > 0)
    return Points(labels[own], cycles, rows, detections, log_odds, *states)


def _labels(previous: Array) -> Array:
    """The number of each sighting's trajectory, in the order of their starts."""
    labels = (np.cumsum(previous < 0) - 1).tolist()
    for index, earlier in enumerate(previous.tolist()):
        if earlier >= 0:
            labels[index] = labels[earlier]
    return np.array(labels)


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
