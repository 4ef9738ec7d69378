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
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensor_model import LINE, SURFACE, SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import joined, replaced, take
from estimation_nodes.tracking.tracks import Identities, Tracks
from estimation_nodes.tracking.triangulation import Rays, triangulated

Pools = Mapping[SensorModel, Unexplained]
_SAME_OBJECT = 0.15  # rad
_SEARCH_PERIOD = 0.09  # s between two searches in several views, at least


def from_points(
    batch: Batch, free: Array, biases: Biases, sensors: Sensors, options: Options, identities: Identities
) -> Tracks | None:
    """Each at its detection's time. `free` is the probability that no track took that."""
    which = (initiation.BIRTH * free > END).nonzero()[0]
    if not which.size:
        return None
    own = batch._replace(detections=take(batch.detections, which))
    first = identities.first_key((batch.looks.times[0], sensors.specs[batch.looks.sensors[0]].name), len(free))
    return initiation.from_points(own, free[which], biases, sensors, options)._replace(keys=first + which)


def is_search_due(sensors: Sensors, since: float) -> bool:
    """Once a revisit, so that every view has had its say."""
    if not (since > _SEARCH_PERIOD and any(sensors.intervals)):
        return False
    own = sorted(sensors.revisits[~sensors.ranging].tolist())
    return since > OVERDUE * own[(len(own) - 1) // 2]


def from_views(
    pools: Pools,
    living: Tracks,
    time: float,
    biases: Biases,
    sensors: Sensors,
    options: Options,
    identities: Identities,
) -> tuple[Tracks | None, Tracks, Pools]:
    """Each at its last detection's time; the living ones that they leave; and the pools without their detections."""
    starts, living, pools = _from_lines(pools, living, time, sensors, options)
    found = [starts] if starts else []
    surfaces = {model: pool for model, pool in pools.items() if model.locus == SURFACE}
    if surfaces and (starts := initiation.from_surfaces(surfaces, sensors, options)):
        found.append(starts)
        pools |= {model: pool._replace(free=pool.free & False) for model, pool in surfaces.items()}
    if not found:
        return None, living, pools
    starts, keys = joined(*found), living.keys.tolist()
    for mean, covariance in zip(starts.means, starts.covariances, strict=True):
        keys.append(identities.key_at(time, mean, math.sqrt(abs(covariance[:3, :3].trace())), keys))
    return starts.tracks(biases, sensors, options)._replace(keys=np.array(keys[living.size :])), living, pools


def _from_lines(
    pools: Pools, living: Tracks, time: float, sensors: Sensors, options: Options
) -> tuple[Starts | None, Tracks, dict[SensorModel, Unexplained]]:
    """From each sensor's free rays of its last revisit."""
    left, chosen, rays = dict(pools), dict[SensorModel, Array](), list[Rays]()
    for model, pool in pools.items():
        if model.locus == LINE and (which := _newest(pool, time, sensors)).size:
            chosen[model], own = which, take(pool, which)
            rays.append(Rays.of(model, own.detections.points, own.looks, own.densities, sensors))
    if not rays:
        return None, living, left
    starts, labels = triangulated(offered := joined(*rays), sensors.total, options)
    if starts is None:
        return None, living, left
    owners = np.concatenate([pools[model].owners[which] for model, which in chosen.items()])
    wanted, living = _regrouped(starts, labels, owners, offered.normals.any(axis=2).sum(axis=1), living)
    taken = (labels >= 0) & wanted[labels]
    for model, which in chosen.items():
        part, pool = slice(len(which)), pools[model]
        explained = taken[part] & (starts.existence[labels[part]] > LIKELY)
        pool = pool._replace(free=replaced(pool.free, which, ~taken[part]))
        left[model] = take(pool, replaced(np.ones(len(pool.free), bool), which, ~explained))
        labels, taken = labels[len(which) :], taken[len(which) :]
    return take(starts, wanted) if wanted.any() else None, living, left


def _newest(pool: Unexplained, time: float, sensors: Sensors) -> Array:
    """The free rays of each sensor's last revisit. A sweep may be caught at any point, so of a ray at its far end
    it takes the direction to tell whether its object has been seen again."""
    own, times, points = pool.looks.sensors, pool.looks.times, pool.detections.points
    ages = (sensors.heard[own] - times) / sensors.revisits[own]
    usable = pool.free & (time - times < 2 * sensors.revisits[own] + _SEARCH_PERIOD)
    sweeping = np.array(
        [bool(each) and each[-1][0] == heard for each, heard in zip(sensors.recent, sensors.heard, strict=True)]
    )
    edge, new = np.flatnonzero(usable & sweeping[own] & (ages >= OVERDUE) & (ages < 1)), np.flatnonzero(ages < 1 / 2)
    at, other = nearest(points[edge], points[new], 1, own[edge], own[new])
    again = edge[at[np.linalg.norm(points[edge[at]] - points[new[other]], axis=1) < _SAME_OBJECT]]
    return np.flatnonzero(replaced(replaced(usable & (ages < OVERDUE), edge, True), again, False))


def _regrouped(starts: Starts, labels: Array, owners: Array, angles: Array, living: Tracks) -> tuple[Array, Tracks]:
    """Which starts are wanted, and the tracks that are left. `angles` is how many each ray measures.

    A ghost that has begun keeps its rays for as long as its biases stretch. So a start may take the rays of ill-fitting
    tracks, which then end, if it groups them anew, fits well, and has as many views as those. More than two angles of
    one track place the start at that track, so it is nothing new, whatever it borrows from an object in line.
    """
    wanted, ended = np.ones(len(starts.means), bool), np.zeros(living.size, bool)
    for label in np.unique(labels[(owners >= 0) & (labels >= 0)]):
        keys = owners[labels == label]
        rivals = np.isin(living.keys, keys)
        views = (living.visibility[rivals] > LIKELY).sum(axis=1).max(initial=0)
        taken = [angles[(labels == label) & (owners == key)].sum() for key in keys[keys >= 0]]
        is_new = len(set(keys.tolist())) > 1 and max(taken) <= 2
        wanted[label] = is_new and len(keys) >= views and starts.misfits[label] < len(keys)
        ended |= rivals & wanted[label]
    return wanted, living.keep(~ended)
