"""Whole trajectories: linked sightings, with the cycles between them filled in."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight.sightings import Sightings, reversed_links
from estimation_nodes.hindsight.track_links import Links
from estimation_nodes.hindsight.track_records import LiveRows

_SECOND_LOOK = 0  # revisits after the first look


class Points(NamedTuple):
    """One row for each trajectory in each cycle, sorted by trajectory and then time."""

    labels: Array
    """The trajectory's number."""
    cycles: Array
    rows: Array
    """Of the live track that it follows in that cycle's record, or -1."""
    detections: Array
    log_odds: Array
    """Of the link that spans this cycle: infinite before the first sighting, and minus that after the last."""


def trajectories(sightings: Sightings, links: Links, live: LiveRows) -> Points:
    """Each runs from its first sighting to its last, unless the recording cuts it short.

    A recording opens on objects that are already there, and cameras need two looks to start a track. So a trajectory
    that begins by the second look runs back to the first.
    """
    labels, following = _labels(links.previous), reversed_links(links.previous)
    was_there = (links.previous < 0) & (sightings.times - live.times[0] < _SECOND_LOOK * sightings.revisits)
    # Each sighting stands for the cycles from `starts` to before `ends`.
    starts = np.where(was_there, 0, sightings.cycles)
    ends = np.where(sightings.is_cut, len(live.times), sightings.cycles + 1)
    ends = np.where(following < 0, ends, sightings.cycles[following])
    order = labels.argsort(kind="stable")
    counts = (ends - starts)[order]
    own = order.repeat(counts)
    cycles = starts[own] + np.arange(len(own)) - (counts.cumsum() - counts).repeat(counts)
    # Through a gap it follows its live track, for as long as that coasts.
    is_before = cycles < sightings.cycles[own]
    rows = np.where(~is_before & (cycles < sightings.until[own]), live.rows_with(sightings.keys[own], cycles), -1)
    log_odds = np.where(is_before, np.inf, np.append(links.log_odds, -np.inf)[following[own]])
    return Points(labels[own], cycles, rows, live.column("detections", cycles, rows, 0), log_odds)


def _labels(previous: Array) -> Array:
    """The number of each sighting's trajectory, in the order of their starts."""
    labels = (np.cumsum(previous < 0) - 1).tolist()
    for index, earlier in enumerate(previous.tolist()):
        if earlier >= 0:
            labels[index] = labels[earlier]
    return np.array(labels, int)
