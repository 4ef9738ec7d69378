"""How a bearing track is held, lost and doubled."""

import math

import numpy as np

from estimation_nodes.estimators.bearings.following import Followed
from estimation_nodes.estimators.bearings.receivers import Rays, Receivers
from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.life import Life
from estimation_nodes.tracking.tracks import Tracks

HIDE, END = 0.5, 0.004
SURE = 0.999
_HIT_ODDS = 4.0  # by which a ray raises the odds of a track that another receiver sees too


def watcher_counts(tracks: Tracks, receivers: Receivers, time: float) -> Array:
    return (time - tracks.seen < receivers.patience[: tracks.seen.shape[1]]).sum(axis=1)


def after_batch(
    tracks: Tracks, followed: Followed | None, rays: Rays, receivers: Receivers, time: float, step: float, life: Life
) -> tuple[Tracks, Array]:
    """The tracks' counts and existence, and which of them two receivers hold.

    A receiver that sees nothing often sends nothing, so misses cannot be counted; time stands in for them.
    """
    seen, hits = tracks.seen.copy(), np.zeros(tracks.size, int)
    if followed:
        sure = followed.chances > 0.5
        seen[followed.track[sure], rays.receivers[followed.ray[sure]]] = rays.times[followed.ray[sure]]
        hits = np.bincount(followed.track[sure], minlength=tracks.size)
    watchers = watcher_counts(tracks._replace(seen=seen), receivers, time)
    held = watchers >= 2
    # With one receiver, existence falls from SURE to END in the longest coast; with none it falls faster.
    fall = math.log(SURE / (1 - SURE) / END) / life.max_coast * np.where(watchers, 1.0, 1.5)
    odds = tracks.existence / (1 - tracks.existence)
    odds *= np.where(held, _HIT_ODDS ** np.minimum(hits, 10), np.exp(-fall * step))
    last_hit = np.where(held, np.sort(seen, axis=1)[:, -2], tracks.last_hit)
    lived = tracks._replace(
        existence=np.minimum(odds / (1 + odds), SURE),
        seen=seen,
        hits=tracks.hits + hits,
        misses=np.where(held, 0, ((time - last_hit) / receivers.revisits.min()).astype(int)),
        last_hit=last_hit,
    )
    return lived, held


def without_doubles(tracks: Tracks) -> Tracks:
    """Of two tracks that have come to share one object, the one with fewer hits goes."""
    if tracks.size < 2:
        return tracks
    means, covariances = tracks.merged()
    variances = covariances.diagonal(axis1=1, axis2=2)[:, :6]
    squared = ((means[:, None, :6] - means[:, :6]) ** 2 / (variances[:, None] + variances)).sum(axis=2)
    rank = np.argsort(np.argsort(-tracks.hits, kind="stable"))
    alike = (
        (squared < 2) & (variances[:, None, :3].sum(axis=2) < 4 * variances[:, :3].sum(axis=1)) & (tracks.misses == 0)
    )
    return tracks.take(~(alike & (rank[:, None] > rank)).any(axis=1))
