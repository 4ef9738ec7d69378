"""When new tracks are sought, among which detections, and the keys that they get."""

import math
from collections.abc import Mapping

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import initiation
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.clutter import Unexplained
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.initiation import Starts
from estimation_nodes.tracking.life import END, LIKELY, OVERDUE
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import LINE, SURFACE, SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Identities, Tracks, replaced
from estimation_nodes.tracking.triangulation import Rays, triangulated

Pools = Mapping[SensorModel, Unexplained]
_SEARCH_PERIOD = 0.09  # s between two searches in several views, at least


def from_points(
    batch: Batch, free: Array, biases: Biases, sensors: Sensors, options: Options, identities: Identities
) -> Tracks | None:
    """Each at its detection's time. `free` is the probability that no track took that."""
    which = np.flatnonzero(initiation.BIRTH * free > END)
    if not which.size:
        return None
    own = batch._replace(detections=batch.detections.take(which))
    first = identities.first_key((batch.looks.times[0], sensors.specs[batch.looks.sensors[0]].name), len(free))
    return initiation.from_points(own, free[which], biases, sensors, options)._replace(keys=first + which)


def is_search_due(sensors: Sensors, since: float) -> bool:
    """Once a revisit, so that every view has had its say."""
    own = sorted(sensors.revisits[~sensors.ranging].tolist())
    return any(sensors.intervals) and since > max(OVERDUE * own[(len(own) - 1) // 2], _SEARCH_PERIOD)


def from_views(
    pools: Pools,
    living: Tracks,
    time: float,
    biases: Biases,
    sensors: Sensors,
    options: Options,
    identities: Identities,
) -> tuple[Tracks | None, Pools]:
    """Each at its last detection's time; and the pools without the detections that they took."""
    starts, pools = _from_lines(pools, time, sensors, options)
    found = [starts] if starts else []
    for model, pool in pools.items():
        if model.locus == SURFACE and (starts := initiation.from_surfaces(model, pool, sensors, options)):
            found.append(starts)
            pools[model] = pool._replace(free=pool.free & False)
    if not found:
        return None, pools
    starts, keys = Starts._make(map(np.concatenate, zip(*found, strict=True))), living.keys.tolist()
    for mean, covariance in zip(starts.means, starts.covariances, strict=True):
        keys.append(identities.key_at(time, mean, math.sqrt(abs(covariance[:3, :3].trace())), keys))
    return starts.tracks(biases, sensors, options)._replace(keys=np.array(keys[living.size :])), pools


def _from_lines(
    pools: Pools, time: float, sensors: Sensors, options: Options
) -> tuple[Starts | None, dict[SensorModel, Unexplained]]:
    """From each sensor's free rays of its last revisit."""
    left, chosen, rays = dict(pools), dict[SensorModel, Array](), list[Rays]()
    for model, pool in pools.items():
        revisits = sensors.revisits[pool.looks.sensors]
        newest = sensors.heard[pool.looks.sensors] - pool.looks.times < OVERDUE * revisits
        which = np.flatnonzero(pool.free & newest & (time - pool.looks.times < revisits + _SEARCH_PERIOD))
        if model.locus == LINE and which.size:
            chosen[model], own = which, pool.take(which)
            rays.append(Rays.of(model, own.detections.points, own.looks, own.densities, sensors))
    if not rays:
        return None, left
    starts, labels = triangulated(Rays._make(map(np.concatenate, zip(*rays, strict=True))), sensors.total, options)
    for model, which in chosen.items() if starts else ():
        own_labels, labels, pool = labels[: len(which)], labels[len(which) :], pools[model]
        explained = (own_labels >= 0) & (starts.existence[own_labels] > LIKELY)  # type: ignore[union-attr]
        pool = pool._replace(free=replaced(pool.free, which, own_labels < 0))
        left[model] = pool.take(replaced(np.ones(len(pool.free), bool), which, ~explained))
    return starts, left
