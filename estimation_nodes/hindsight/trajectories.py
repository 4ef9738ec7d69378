"""Whole trajectories: linked sightings, with the cycles between them filled in."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight.sightings import Sightings, reversed_links
from estimation_nodes.hindsight.track_links import Links
from estimation_nodes.hindsight.track_records import LiveRows


class Points(NamedTuple):
    """One row for each trajectory in each cycle, sorted by trajectory and then time."""

    labels: Array
    """The trajectory's number."""
    cycles: Array
    rows: Array
    """Of the live track that it follows in that cycle's record, or -1."""
    detections: Array
    log_odds: Array
    """Of the link from its last sighting to its next, or 0."""


def trajectories(sightings: Sightings, links: Links, live: LiveRows) -> Points:
    """Each runs from its first sighting to its last, or on to the end of the recording if its live track does."""
    following, live_following = reversed_links(links.previous), reversed_links(sightings.previous)
    # A sighting stands for the cycles up to its object's next one, and follows its live track while that coasts.
    cycles_or_end = np.append(sightings.cycles, len(live.times))
    goes_on = (following >= 0) | (sightings.is_cut & (live_following < 0))
    counts = np.where(goes_on, cycles_or_end[following] - sightings.cycles, 1)
    labels, used = _labels(links.previous), (sightings.is_tracked | (following >= 0)).nonzero()[0]
    used = used[labels[used].argsort(kind="stable")]
    own = used.repeat(counts[used])
    cycles = sightings.cycles[own] + np.arange(len(own)) - (counts[used].cumsum() - counts[used]).repeat(counts[used])
    rows = np.where(cycles < cycles_or_end[live_following[own]], live.rows_with(sightings.keys[own], cycles), -1)
    detections, log_odds = live.column("detections", cycles, rows, 0), np.append(links.log_odds, 0)[following[own]]
    return Points(np.unique(labels[own], return_inverse=True)[1], cycles, rows, detections, log_odds)


def _labels(previous: Array) -> Array:
    """For each sighting, the first of its trajectory."""
    labels = list(range(len(previous)))
    for index, earlier in enumerate(previous.tolist()):
        if earlier >= 0:
            labels[index] = labels[earlier]
    return np.array(labels, int)
