"""Each live track's detections in each cycle, apart from what the live filter made of them."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.hindsight.information import ANYWHERE, information, loaded
from estimation_nodes.hindsight.track_records import LiveRows, Record
from estimation_nodes.tracking import heights
from estimation_nodes.tracking.kalman import times
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.tables import replaced, take

_LAST = 0.97
"""The existence that a track's last detection must leave. Few looks are an object's last, so the silence that follows
speaks 30 to 1 for a false detection."""
_ANY_SPEED = 10.0  # times the standard deviation of a new track's, so that this prior counts for nothing


class Sightings(NamedTuple):
    """One row for each live track in each cycle in which it has detections, in time order.

    A state is a position and then a velocity, each along `Record.axes`.
    """

    cycles: Array
    times: Array
    keys: Array
    previous: Array
    """The same live track's sighting before it, or -1."""
    is_tracked: Array
    """That track was confirmed at some time, and has not yet ended. Most other sightings are clutter."""
    was_likely: Array
    """That track was likely in the cycle before."""
    is_cut: Array
    """That track is likely at the end of the recording."""
    existence: Array
    velocities: Array
    """The live filter's."""
    means: Array
    covariances: Array
    """The state by these detections alone. What they do not measure, such as a ray's depth, has a large variance."""
    spreads: Array
    """The variances of the position of a new object there."""
    revisits: Array
    """Of the fastest sensor."""


def sightings_of(records: list[Record], live: LiveRows) -> Sightings:
    parts = [_columns(cycle, record) for cycle, record in enumerate(records)]
    cycles, keys, existence, x, J, h, distances, speeds, revisits = map(np.concatenate, zip(*parts, strict=True))
    options, final, axes = records[-1].options, records[-1].tracks, records[-1].axes
    spreads = np.c_[
        np.outer(ANYWHERE * distances, [1, 1]) ** 2, heights.prior(options.height_range, x[:, 2], distances)[1]
    ]
    priors = np.c_[spreads, np.outer(_ANY_SPEED * speeds, [1, 1, 1]) ** 2]
    P = symmetric(np.linalg.inv(loaded(J + np.eye(6) / priors[:, None])))
    is_cut, moments = np.isin(keys, final.keys[final.existence > LIKELY]), live.times[cycles]
    goes_on = is_cut | (np.arange(len(keys)) <= _lasts(keys, moments, existence, options.max_coast))
    return Sightings(
        cycles,
        moments,
        keys,
        _previous(keys),
        goes_on & np.isin(keys, np.concatenate([each.tracks.keys[each.tracks.ids != 0] for each in records])),
        live.column("existence", cycles - 1, live.rows_with(keys, cycles - 1), 0.0) > LIKELY,
        is_cut,
        existence,
        x[:, axes[axes >= 3]],
        (x + times(P, h))[:, axes],
        P[:, axes[:, None], axes],
        spreads[:, axes[axes < 3]],
        revisits,
    )


def _columns(cycle: int, record: Record) -> tuple[Array, ...]:
    live = take(record.tracks, record.tracks.detections > 0)
    (J, h), x, ones = information(live, record), live.means[:, :6].copy(), np.ones(len(live.keys), int)
    if record.biases.shared:  # no view tells this error from the object's own motion
        x[:, :3] += live.means[:, -3:]
    speeds, revisits = record.options.speed_stddevs(live.distance), record.sensors.revisits.min() * ones
    J, h = J[:, :6, :6].copy(), h[:, :6].copy()  # a view would keep the biases' part in memory
    return cycle * ones, live.keys, live.existence, x, J, h, live.distance, speeds, revisits


def _lasts(keys: Array, moments: Array, existence: Array, coast: float) -> Array:
    """For each sighting, the one at which its track ends, or -1.

    That is the last sure one, unless there is none, or likely ones go on after it for longer than a coast.
    """
    tracks = np.unique(keys, return_inverse=True)[1]
    sure, likely = np.full((2, len(tracks)), -1)
    for lasts, least in ((sure, _LAST), (likely, LIKELY)):
        np.maximum.at(lasts, tracks[existence > least], (existence > least).nonzero()[0])
    return np.where((sure < 0) | (moments[likely] - moments[sure] > coast), likely, sure)[tracks]


def _previous(keys: Array) -> Array:
    """For each key, where it last stood before, or -1."""
    order = keys.argsort(kind="stable")
    goes_on = np.diff(keys[order]) == 0
    return replaced(np.full(len(keys), -1), order[1:][goes_on], order[:-1][goes_on])


def reversed_links(links: Array) -> Array:
    """From each sighting's predecessor to its successor, or the other way."""
    linked = (links >= 0).nonzero()[0]
    return replaced(np.full(len(links), -1), links[linked], linked)
