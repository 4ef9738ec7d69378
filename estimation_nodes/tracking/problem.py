"""From the pairs that passed the gates to all that the update needs to know of them."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    Array4,
    Flag,
    Index,
    Indices,
    Indices2,
    Matrix,
    OutArray3,
    OutArray4,
    OutIndices,
    Vector,
    isnan,
)
from estimation_nodes.tracking import clutter
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.gating import Pairs
from estimation_nodes.tracking.life import Chances
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import LINE, POINT
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

_JUMP = 0.01  # that a range rate is folded anew in one look


class Problem(NamedTuple):
    """T tracks with M modes and n states; L looks with m components; P pairs with K hypotheses of their noise."""

    weights: Array
    """(T, M)"""
    means: Array
    """(T, M, n)"""
    covariances: Array
    existence: Array
    decisive: Array
    """(T,) It follows its likeliest hypothesis alone, where others take the mean over all."""
    H: Array
    """(T, L, m, n)"""
    hit: Array
    miss: Array
    """(T, L) The probabilities that the look detects the object, and that it does not."""
    track: Array
    look: Array
    detection: Array
    """(P,) Sorted by track, and then look."""
    residual: Array
    """(P, m) Against the mean over the modes; NaN for what was not measured."""
    noise: Array
    """(P, K, m) Variances."""
    priors: Array
    """(P, K)"""
    clutter: Array
    """(P,) The density of false detections."""
    offsets: Array | None = None
    """(P, K, m) The means of the noise, unless all are zero."""


def components(residuals: Matrix) -> Array:
    """Those that any pair has measured."""
    used: OutIndices = np.empty(residuals.shape[1], int)
    count: Index = 0
    for c in range(residuals.shape[1]):
        for pair in range(len(residuals)):
            if not isnan(residuals[pair, c]):
                used[count], count = c, count + 1
                break
    return np.asarray(used[:count])


def posed(
    tracks: Tracks,
    batch: Batch,
    H: Array,
    prior: Chances,
    pairs: Pairs,
    used: Array,
    densities: Array,
    biases: Biases,
    sensors: Sensors,
    options: Options,
) -> Problem:
    """Over the components `used`. H is over the motion's states, and `densities` are of clutter, at each detection."""
    model, own = batch.model, batch.looks.sensors
    priors = np.array([sensors.impulses[number].priors for number in own.tolist()]).take(pairs.look, 0)
    noise = _noise(pairs.white, pairs.spread, np.array(model.impulses.squared_scales), used)
    means, offsets = model.impulses.offsets, None
    if biases.fold(batch, sensors):
        jump = noise[:, :1] + options.speed_stddevs(tracks.distance[pairs.track])[:, None, None] ** 2 * (
            used == model.folded
        )
        noise, priors = np.concatenate([noise, jump], axis=1), np.c_[(1 - _JUMP) * priors, _JUMP + 0 * pairs.look]
        means = means and (*means, 0)
    if means:
        offsets = np.sqrt(pairs.white[:, None, used]) * np.array(means)[:, None]
    return Problem(
        weights=tracks.weights,
        means=tracks.means,
        covariances=tracks.covariances,
        existence=tracks.existence,
        decisive=tracks.ids == 0,
        H=_with_biases(H, used, biases.states.take(own, 0), tracks.means.shape[2], model.locus == LINE),
        hit=prior.hit,
        miss=prior.miss,
        track=pairs.track,
        look=pairs.look,
        detection=pairs.detection,
        residual=pairs.residual.take(used, 1),
        noise=noise,
        priors=priors,
        clutter=_clutter(tracks, batch, pairs, densities, sensors),
        offsets=offsets,
    )


def _with_biases(H: Array4, used: Indices, states: Indices2, size: Index, has_shared: Flag) -> Array:
    """H over all `size` states. `states` is (look, component): that of its bias, or 0."""
    result = np.zeros((H.shape[0], H.shape[1], len(used), size))
    whole: OutArray4 = result
    for t in range(len(H)):
        for look in range(H.shape[1]):
            for c in range(len(used)):
                for i in range(STATES):
                    whole[t, look, c, i] = H[t, look, used[c], i]
                if states[look, used[c]] > 0:
                    whole[t, look, c, states[look, used[c]]] = 1
                for i in range(3 if has_shared else 0):
                    whole[t, look, c, size - 3 + i] = H[t, look, used[c], i]
    return result


def _noise(white: Matrix, spread: Matrix, squared_scales: Vector, used: Indices) -> Array:
    result = np.empty((len(white), len(squared_scales), len(used)))
    noise: OutArray3 = result
    for pair in range(len(white)):
        for k in range(len(squared_scales)):
            for c in range(len(used)):
                noise[pair, k, c] = white[pair, used[c]] * squared_scales[k] + spread[pair, used[c]]
    return result


def _clutter(tracks: Tracks, batch: Batch, pairs: Pairs, densities: Array, sensors: Sensors) -> Array:
    """The density for each pair."""
    densities = densities.take(pairs.detection)
    if batch.model.locus == LINE and not tracks.ids.all():
        shares = clutter.false_shares(sensors)[batch.looks.sensors[pairs.look]]
        return densities * np.where(tracks.ids[pairs.track] == 0, shares, 1.0)
    if batch.model.locus == POINT:
        # Objects close together look like dense clutter until they have tracks. A new track's gate may be far
        # wider than their group, and then the count in it gives the density, as in nonparametric PDA.
        counted = np.bincount(pairs.track)[pairs.track] / pairs.volume
        return np.where(tracks.hits[pairs.track] == 1, np.minimum(densities, counted), densities)
    return densities
