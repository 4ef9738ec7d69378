"""Where one view alone cannot say whose ray is whose."""

import math

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import heights, life
from estimation_nodes.tracking.association import nearest_neighbour
from estimation_nodes.tracking.clutter import MEMORY, Unexplained
from estimation_nodes.tracking.detections import Batch, Looks
from estimation_nodes.tracking.gating import Expected, Pairs, linearised
from estimation_nodes.tracking.initiation import BIRTH, Starts
from estimation_nodes.tracking.kalman import times
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import replaced, take
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tracking.triangulation import Rays, triangulated

_WIDE = 100.0  # times the variance of a ray
_LONE = 10.0  # times the variance of the prediction, as the noise of a ray that nothing checks
_MISS = 0.1  # that the views together give no point of an object


def assigned(
    pairs: Pairs, tracks: Tracks, batch: Batch, expected: Expected, densities: Array, sensors: Sensors, options: Options
) -> tuple[Pairs, Expected]:
    """Multi-view assignment, for tracks whose predictions are far wider than the rays, as in a crowd at a low rate.

    The views together place every object sharply, and it is these points that are assigned to the tracks. A wide track
    loses its pairs with the rays of other points, and is linearised at its own.
    """
    if (
        len(batch.looks.times) < 2
        or tracks.size < 2
        or not (wide := _is_wide(pairs, tracks, batch, expected, sensors)).any()
    ):
        return pairs, expected
    which = np.unique(pairs.detection[wide[pairs.track]])
    own = take(batch.detections, which)
    rays = Rays.of(batch.model, own.points, take(batch.looks, own.looks), densities[which], sensors)
    points, labels = triangulated(rays, sensors.total, options)
    if points is None:
        return pairs, expected
    group = np.full(len(densities), -1)
    group[which] = np.where(points.existence[labels] > LIKELY, labels, -1)
    grouped = group[pairs.detection] >= 0
    if not grouped.any():
        return pairs, expected
    count = len(points.means)
    links, link = np.unique(pairs.track[grouped] * count + group[pairs.detection[grouped]], return_inverse=True)
    track, point = np.divmod(links, count)
    odds = _odds(tracks, track, take(points, point), sensors, options)
    kept = ~(grouped & wide[pairs.track])
    chosen = nearest_neighbour(track, point, np.nan_to_num(odds)) * odds > 1
    kept[grouped] |= chosen[link]
    chosen &= wide[track]
    if not chosen.any():
        return take(pairs, kept), expected
    return _relinearised(
        take(pairs, kept), tracks, batch, expected, track[chosen], points.means[point[chosen], :3], options
    )


def _is_wide(pairs: Pairs, tracks: Tracks, batch: Batch, expected: Expected, sensors: Sensors) -> Array:
    """Which tracks are far wider than the rays, and have more than one pair in doubt."""
    contested = np.bincount(pairs.detection)[pairs.detection] > 1
    contested[1:] |= (pairs.track[1:] == pairs.track[:-1]) & (pairs.look[1:] == pairs.look[:-1])
    noise = (sensors.white + sensors.slow)[batch.looks.sensors, 0] * expected.distances**2
    wide = tracks.covariances[:, -1, 0, 0] + tracks.covariances[:, -1, 1, 1] > _WIDE * noise.mean(axis=1)
    return wide & (np.bincount(pairs.track, contested, tracks.size) > 1)


def _odds(tracks: Tracks, rows: Array, points: Starts, sensors: Sensors, options: Options) -> Array:
    """That each point is of its track in `rows`, against its being a new object and that track missed."""
    gaps = points.means[:, None, :3] - tracks.means[rows, :, :3]
    S = tracks.covariances[rows, :, :3, :3] + points.covariances[:, None, :3, :3] + sensors.shared * np.eye(3)
    densities = np.exp(-(gaps * times(np.linalg.inv(S), gaps)).sum(axis=2) / 2) / np.sqrt(np.linalg.det(math.tau * S))
    distances, existence = points.distances, tracks.existence[rows]
    births = BIRTH / (distances**2 * np.sqrt(math.tau * heights.prior(options.height_range, distances, distances)[1]))
    return (tracks.weights[rows] * densities).sum(axis=1) / births * existence / (1 - (1 - _MISS) * existence)


def with_lone_rays(
    pairs: Pairs,
    tracks: Tracks,
    looks: Looks,
    expected: Expected,
    past: Unexplained | None,
    sensors: Sensors,
    options: Options,
) -> tuple[Pairs, Array]:
    """A ray that no other view checks may be of another object on that line, and stay so from frame to frame. So it
    counts for little, if its sensor keeps seeing things that have no track. Also gives the tracks with such rays."""
    unchecked = np.zeros(tracks.size, bool)
    if not past:
        return pairs, unchecked
    own, holding = looks.sensors[pairs.look], life.holders(tracks, sensors, looks.times[-1]) & sensors.bearing
    holding[pairs.track, own] = True
    lone = np.bincount(past.looks.sensors, minlength=sensors.total)[own] > MEMORY / 2
    if lone.any() and (lone := lone & ~life.fixed(tracks, holding, sensors, options)[pairs.track]).any():
        H = expected.H[pairs.track, pairs.look, :, :3]
        variances = ((H @ tracks.merged(3)[1][pairs.track]) * H).sum(axis=2)
        pairs, unchecked[pairs.track[lone]] = (
            pairs._replace(spread=pairs.spread + _LONE * lone[:, None] * variances),
            True,
        )
    return pairs, unchecked


def _relinearised(
    pairs: Pairs, tracks: Tracks, batch: Batch, old: Expected, rows: Array, places: Array, options: Options
) -> tuple[Pairs, Expected]:
    """The tracks `rows` at those places. Residuals stay against their means."""
    states, looks = tracks.mean()[rows, :STATES], batch.looks
    shifts, states[:, :3] = places - states[:, :3], places
    new = linearised(batch.model, states[:, None], looks.times[None] - looks.times.max(), looks, options.planar)
    which = np.flatnonzero(np.isin(pairs.track, rows))
    row, look = np.searchsorted(rows, pairs.track[which]), pairs.look[which]
    values, residual = batch.detections.values[pairs.detection[which]], batch.model.residual
    change = residual(values, new.values[row, look]) - residual(values, old.values[rows[row], look])
    change += times(new.H[row, look, :, :3], shifts[row])
    pairs = pairs._replace(
        residual=replaced(pairs.residual, which, pairs.residual[which] + change),
        spread=replaced(pairs.spread, which, 0.0),
    )
    return pairs, old._replace(H=replaced(old.H, rows, new.H))
