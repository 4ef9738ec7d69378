"""Track life by existence probability: integrated probabilistic data association."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.association import METHODS
from estimation_nodes.tracking.tracks import Identities, Tracks
from estimation_nodes.tracking.update import Pairs, fuse

MOST_TRACKS = 20_000
_ODDS = (1e-3, 1e12)  # a pair below changes nothing; sums above would lose their smaller terms
_DOUBLE_PENALTY = 0.3
_SUREST = 0.9999


class Life(NamedTuple):
    """Existence probabilities at which a track is confirmed, no longer reported, and ended."""

    confirm: float
    hide: float
    end: float
    max_coast: float
    """Seconds without a hit after which it ends in any case."""

    def advance(self, tracks: Tracks, time: float, identities: Identities) -> Tracks:
        tracks = tracks.take((tracks.existence > self.end) & (time - tracks.last_hit <= self.max_coast))
        if tracks.size > MOST_TRACKS:
            tracks = tracks.take(np.sort(np.argsort(-tracks.existence - (tracks.ids > 0))[:MOST_TRACKS]))
        # Any two detections fit some straight line; a third is the first test.
        due = np.flatnonzero((tracks.ids == 0) & (tracks.existence >= self.confirm) & (tracks.hits >= 3))
        if not due.size:
            return tracks
        ids = tracks.ids.copy()
        ids[due] = [identities.id_of(key) for key in tracks.keys[due].tolist()]
        return tracks._replace(ids=ids)

    def reported(self, tracks: Tracks, time: float) -> Tracks:
        """In the order of their ids."""
        # Three misses in a row are too common for a track to flicker at.
        likely = (tracks.existence >= self.hide) | (tracks.misses <= 3)
        shown = (tracks.ids > 0) & likely & (time - tracks.last_hit <= self.max_coast)
        which = np.flatnonzero(shown)
        return tracks.take(which[np.argsort(tracks.ids[which])])


class Association(NamedTuple):
    tracks: Tracks
    pairs: Pairs
    chances: Array
    """Of each pair."""
    hits: Array
    """The likeliest pair of each track that was probably detected."""


def associate(
    tracks: Tracks, pairs: Pairs, detectable: Array, clutter: Array, times: Array, sensor: int, method: str
) -> Association:
    """Update the predicted `tracks` with one look of a sensor.

    `detectable` is each track's detection probability Pd; `clutter` and `times` are each detection's density of
    false ones, and time. With r the existence, L a pair's likelihood and b its probability:

        odds = r Pd L / (clutter (1 - r Pd))        r = sum b + (1 - sum b) r (1 - Pd) / (1 - r Pd)
    """
    existence = np.minimum(tracks.existence, _SUREST)
    expected = existence * detectable
    odds = (expected / (1 - expected))[pairs.track] * pairs.likelihood.sum(axis=1) / clutter[pairs.detection]
    kept = np.flatnonzero(odds > _ODDS[0])
    chances = np.zeros(0)
    if kept.size:
        chances = METHODS[method](pairs.track[kept], pairs.detection[kept], np.minimum(odds[kept], _ODDS[1]))
    pairs, chances = pairs.take(kept[chances > 1e-6]), chances[chances > 1e-6]

    seen = np.minimum(np.bincount(pairs.track, chances, tracks.size), 1.0)
    unseen = (1 - seen) * (existence - expected) / (1 - expected)
    hit = seen > unseen
    ranked = np.lexsort((-chances, pairs.track))
    best = ranked[np.diff(pairs.track[ranked], prepend=-1) > 0]
    best = best[hit[pairs.track[best]]]
    last_hit = tracks.last_hit.copy()
    last_hit[hit] = np.maximum(last_hit[hit], times[pairs.detection[best]])
    updated = fuse(tracks, pairs, chances, unseen)._replace(
        existence=(seen + unseen) * np.where(_doubles(tracks, pairs, chances, seen), _DOUBLE_PENALTY, 1),
        hits=tracks.hits + hit,
        misses=np.where(hit, 0, tracks.misses + (detectable > 0)),
        last_hit=last_hit,
        last_sensor=np.where(hit, sensor, tracks.last_sensor),
    )
    return Association(updated, pairs, chances, best)


def _doubles(tracks: Tracks, pairs: Pairs, chances: Array, seen: Array) -> Array:
    """Marks the younger of two tracks that are alike and have one detection between them.

    Left alone they would share every detection evenly, and both live on.
    """
    marked = np.zeros(tracks.size, bool)
    strong = np.flatnonzero(chances > 0.2)
    strong = strong[np.argsort(pairs.detection[strong], kind="stable")]
    shared = np.flatnonzero(np.diff(pairs.detection[strong]) == 0)
    if shared.size:
        # Tracks are kept in order of birth.
        older, younger = pairs.track[strong[shared]], pairs.track[strong[shared + 1]]
        (a, P), (b, Q) = tracks.take(older).merged(), tracks.take(younger).merged()
        squared = ((a - b)[:, None] @ np.linalg.solve(P + Q, (a - b)[..., None]))[:, 0, 0]
        marked[younger[(squared < 1) & (seen[older] + seen[younger] < 1.1)]] = True
    return marked
