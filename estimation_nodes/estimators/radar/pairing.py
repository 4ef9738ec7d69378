"""Which plots are worth trying on which tracks."""

import numpy as np
from scipy.spatial import cKDTree

from estimation_nodes.estimators.radar.scan import Plots
from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tracking.update import Pairs

_CANDIDATES = 12  # nearest plots tried for each track


def near_pairs(tracks: Tracks, plots: Plots, time: float, step: float, limit: Array) -> tuple[Array, Array]:
    """Tracks and plots that pass a cheap test: at the plot's time, each component is within the widest mode's reach."""
    if not len(plots.times):
        return np.zeros(0, int), np.zeros(0, int)
    axes = plots.points.shape[1]
    mean = (tracks.weights[:, None] @ tracks.means)[:, 0]
    position, velocity, span = mean[:, :axes], mean[:, axes : 2 * axes], time - plots.times.min()
    variances = tracks.covariances.diagonal(axis1=2, axis2=3).max(axis=1)
    # What the straight line back to the plot's time, and the modes' disagreement, may add.
    slack = (
        np.sum(mean[:, 2 * axes :] ** 2, axis=1) * span**4 / 4
        + np.ptp(tracks.means[..., :axes], axis=1).max(axis=1) ** 2
    )
    slack += variances[:, axes : 2 * axes].max(axis=1) * max(span - step, 0) ** 2
    count = min(_CANDIDATES, len(plots.times))
    plot = cKDTree(plots.points).query(position - velocity * (span / 2), count)[1].reshape(tracks.size, count)
    gaps = plots.points[plot] - position[:, None] - velocity[:, None] * (plots.times[plot] - time)[..., None]
    spread = (variances[:, :axes].sum(axis=1) + slack)[:, None] + plots.variances[:, :axes].max(axis=1)[plot]
    track, rank = np.nonzero((gaps * gaps).sum(axis=2) < limit[:, None] * spread)
    plot, gaps = plot[track, rank], gaps[track, rank]
    frames = plots.rows[plot, :axes, :axes]
    spread = (
        np.sum(frames @ tracks.covariances[track, -1, :axes, :axes] * frames, axis=2) + plots.variances[plot, :axes]
    )
    near = ((frames @ gaps[..., None])[..., 0] ** 2 < limit[track, None] * (spread + slack[track, None])).all(axis=1)
    return track[near], plot[near]


def second_plots(tracks: Tracks, pairs: Pairs, times: Array, period: float) -> Array:
    """The plots that a confirmed track could have given most of a turn after another of this scan."""
    when = times[pairs.detection]
    first = np.full(tracks.size, np.inf)
    np.minimum.at(first, pairs.track, when)
    return np.unique(pairs.detection[(when - first[pairs.track] > 0.6 * period) & (tracks.ids[pairs.track] > 0)])
