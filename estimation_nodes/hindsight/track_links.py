"""Which past belongs to which future: one cycle's assignment of the live tracks to the backward filters.

Nearly always, a backward filter goes on with the live track that it has followed so far. Where it takes another, two
fragments are joined, or a crossing is settled the other way.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight.backward_filter import ANYWHERE, loaded
from estimation_nodes.hindsight.track_records import Record, rows_of
from estimation_nodes.tracking import heights
from estimation_nodes.tracking.association import nearest_neighbour
from estimation_nodes.tracking.motion_models import CLIMB
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Tracks

GATE = 40.0
"""The squared distance, over position and velocity, past which a past and a future do not meet."""
_NEIGHBOURS = 4
_FREEDOM = 5.0  # of Student's t, as objects manoeuvre harder than a Gaussian allows
_CAUTION = 2.0  # log odds against any link, as objects appear at doors and edges, and not evenly
_LIVE_ODDS = 2.0  # log odds for the live filter's own link, which it made with the raw detections


class Links(NamedTuple):
    """One row for each pair of a backward filter and a live track."""

    backward: Array
    live: Array
    squared: Array
    """Their Mahalanobis distance."""
    log_odds: Array
    """That they are one object, against one's having ended and the other's being new."""


def linked(tracks: Tracks, record: Record, birth_rate: float, relink: bool) -> Links:
    """The best one-to-one assignment. `birth_rate` is in tracks a second. Without `relink`, the live one stands."""
    live = record.tracks
    if not (tracks.size and len(live.keys)):
        return Links(*np.zeros((4, 0), int))
    x, P = tracks.merged(6)
    own, (first, second) = rows_of(tracks.keys, live.keys), nearest(x[:, :2], live.means[:, :2], _NEIGHBOURS)
    others = (own[first] != second) & relink
    first, second = np.concatenate([(own >= 0).nonzero()[0], first[others]]), np.r_[own[own >= 0], second[others]]
    squared, log_odds = _likelihood_ratios(x[first], P[first], second, record)
    # The chance that an object goes unseen for n looks is taken to fall as 1 / n^2.
    revisit = float(record.sensors.revisits.min())
    log_odds -= np.log(birth_rate * revisit * np.maximum(tracks.coasted[first] / revisit, 1) ** 2) + _CAUTION
    is_own = own[first] == second
    gains = np.where(is_own, np.maximum(log_odds, 0) + _LIVE_ODDS, log_odds * (squared < GATE))
    links, gains = take(Links(first, second, squared, log_odds), gains > 0), gains[gains > 0]
    if not len(gains):
        return links
    return take(links, nearest_neighbour(links.backward, links.live, np.expm1(np.minimum(gains, 700))) > 0)


def _likelihood_ratios(x: Array, P: Array, rows: Array, record: Record) -> tuple[Array, Array]:
    """The squared distances from the live tracks `rows`, and the log of the density there over a new object's."""
    live, options = record.tracks, record.options
    axes, distances = np.array([0, 1, 3, 4]) if options.planar else np.arange(6), live.distance[rows]
    gaps, S = (x - live.means[rows, :6])[:, axes], loaded(P + live.covariances[rows, :6, :6])[:, axes[:, None], axes]
    anywhere = np.empty((len(rows), 6))
    anywhere[:, :2] = (ANYWHERE * distances[:, None]) ** 2
    anywhere[:, 2] = heights.prior(options.height_range, distances, distances)[1]
    anywhere[:, 3:] = (options.speed_stddevs(distances)[:, None] * CLIMB) ** 2
    anywhere[:, 5] = np.minimum(anywhere[:, 5], anywhere[:, 2] / options.manoeuvre.time**2)
    squared = np.abs((gaps * np.linalg.solve(S, gaps[..., None])[..., 0]).sum(axis=1))
    volumes = np.linalg.slogdet(S + anywhere[:, axes, None] * np.eye(len(axes)))[1] - np.linalg.slogdet(S)[1]
    return squared, (volumes - (_FREEDOM + len(axes)) * np.log1p(squared / _FREEDOM)) / 2
