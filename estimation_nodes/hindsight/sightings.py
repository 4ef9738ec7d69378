"""Each live track's detections in each cycle, apart from what the live filter made of them."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.hindsight.backward_filter import ANYWHERE, information
from estimation_nodes.hindsight.track_records import Record
from estimation_nodes.tracking import heights
from estimation_nodes.tracking.kalman import times
from estimation_nodes.tracking.tables import replaced

_ANY_SPEED = 10.0  # times the standard deviation of a new track's, so that this prior counts for nothing


class Sightings(NamedTuple):
    """One row for each live track in each cycle in which it has detections, in time order.

    A state is a position and then a velocity, each in x and y, and in z unless the sensors tell no heights.
    """

    cycles: Array
    rows: Array
    """In that cycle's record."""
    times: Array
    previous: Array
    """The same live track's sighting before it, or -1."""
    means: Array
    covariances: Array
    """The state by these detections alone. What they do not measure, such as a ray's depth, has a large variance."""
    velocities: Array
    """The live filter's."""
    spreads: Array
    """The variances of the position of a new object there."""
    revisits: Array
    """Of the fastest sensor."""


def sightings_of(records: list[Record]) -> Sightings:
    parts = [_columns(cycle, record) for cycle, record in enumerate(records)]
    cycles, rows, keys, x, J, h, distances, speeds, revisits = map(np.concatenate, zip(*parts, strict=True))
    options = records[-1].options
    axes = np.array([0, 1, 3, 4]) if options.planar else np.arange(6)
    spreads = np.c_[np.outer(ANYWHERE * distances, [1, 1]) ** 2, heights.prior(options.height_range, 0, distances)[1]]
    P = symmetric(np.linalg.inv(J + np.eye(6) / np.c_[spreads, np.outer(_ANY_SPEED * speeds, [1, 1, 1]) ** 2][:, None]))
    order = np.lexsort((cycles, keys))
    goes_on = np.diff(keys[order]) == 0
    return Sightings(
        cycles,
        rows,
        np.array([each.time for each in records])[cycles],
        replaced(np.full(len(keys), -1), order[1:][goes_on], order[:-1][goes_on]),
        (x + times(P, h))[:, axes],
        P[:, axes[:, None], axes],
        x[:, axes[len(axes) // 2 :]],
        spreads[:, : len(axes) // 2],
        revisits,
    )


def _columns(cycle: int, record: Record) -> tuple[Array, ...]:
    live, rows = record.tracks, record.tracks.detections.nonzero()[0]
    (J, h), x, distances = information(live, record), live.means[rows, :6], live.distance[rows]
    if record.biases.shared:  # no view tells this error from the object's own motion
        x[:, :3] += live.means[rows, -3:]
    speeds, revisits = record.options.speed_stddevs(distances), np.full(len(rows), record.sensors.revisits.min())
    return 0 * rows + cycle, rows, live.keys[rows], x, J[rows, :6, :6], h[rows, :6], distances, speeds, revisits


def reversed_links(links: Array) -> Array:
    """From each sighting's predecessor to its successor, or the other way."""
    linked = (links >= 0).nonzero()[0]
    return replaced(np.full(len(links), -1), links[linked], linked)
