"""MOTA (Bernardin and Stiefelhagen 2008), IDF1 (Ristani et al. 2016) and HOTA (Luiten et al. 2021), for points.

A distance d has the similarity max(0, 1 - d / (2 cutoff)), so the usual threshold of 0.5 is the cutoff.
Only pairs with some similarity are kept, as a long run has too many objects and tracks for a table of all.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.metrics import Epoch

Pair = tuple[Hashable, Hashable]
"""The ids of an object and a track."""
_MATCH = 0.5
_HOTA_THRESHOLDS = np.arange(1, 20) / 20
_CONTINUED = 1000.0  # outweighs any gain in similarity


class _Frame(NamedTuple):
    """The pairs of one epoch that have some similarity, with their places in its table of objects by tracks."""

    objects: list[Hashable]
    tracks: list[Hashable]
    rows: Array
    columns: Array
    similarities: Array

    @classmethod
    def of(cls, epoch: Epoch, cutoff: float) -> "_Frame":
        """Objects that are not visible are left out, with the tracks that match them."""
        objects, tracks = np.ones(len(epoch.objects), bool), np.ones(len(epoch.tracks), bool)
        if epoch.visible is not None and not epoch.visible.all():
            rows, columns, _ = epoch.matches(cutoff)
            objects, tracks[columns] = epoch.visible, epoch.visible[rows]
        table = 1 - np.linalg.norm(epoch.objects[objects][:, None] - epoch.tracks[tracks][None], axis=2) / (2 * cutoff)
        rows, columns = near = np.nonzero(table > 0)
        return cls(epoch.object_ids[objects].tolist(), epoch.track_ids[tracks].tolist(), rows, columns, table[near])

    def pairs(self) -> list[Pair]:
        return [(self.objects[row], self.tracks[column]) for row, column in zip(self.rows, self.columns, strict=True)]

    def best(self, gains: Array) -> list[int]:
        """The places in `pairs` of the one-to-one matching that gains most. A pair that gains nothing is no match."""
        table = np.zeros((len(self.objects), len(self.tracks)))
        places = np.zeros(table.shape, int)
        table[self.rows, self.columns], places[self.rows, self.columns] = gains, np.arange(len(gains))
        chosen = linear_sum_assignment(table, maximize=True)
        return places[chosen][table[chosen] > 0].tolist()


def identity_scores(epochs: Iterable[Epoch], cutoff: float) -> dict[str, float]:
    """`mota`, `idf1` and `hota`; nothing if no object is ever visible. No id may stand twice in an epoch."""
    frames = [_Frame.of(epoch, cutoff) for epoch in epochs]
    objects = Counter(name for frame in frames for name in frame.objects)
    tracks = Counter(name for frame in frames for name in frame.tracks)
    if not objects:
        return {}
    return {
        "mota": 1 - _clear_errors(frames) / objects.total(),
        "idf1": 2 * _identified(frames) / (objects.total() + tracks.total()),
        "hota": _hota(frames, objects, tracks),
    }


def _clear_errors(frames: Sequence[_Frame]) -> int:
    """Misses, false tracks and identity switches. A match of the epoch before stands while it is within the cutoff."""
    errors, before, owners = 0, set[Pair](), dict[Hashable, Hashable]()
    for frame in frames:
        pairs = frame.pairs()
        gains = frame.similarities + _CONTINUED * np.array([pair in before for pair in pairs])
        matched = {pairs[place] for place in frame.best(gains * (frame.similarities >= _MATCH))}
        errors += len(frame.objects) + len(frame.tracks) - 2 * len(matched)
        errors += sum(owners.get(name, track) != track for name, track in matched)
        owners.update(matched)
        if frame.objects and frame.tracks:  # as in TrackEval, an empty epoch ends no match
            before = matched
    return errors


def _identified(frames: Sequence[_Frame]) -> int:
    """The most matches that there can be if each object has one track for the whole run."""
    counts = Counter(
        pair for frame in frames for pair, each in zip(frame.pairs(), frame.similarities, strict=True) if each >= _MATCH
    )
    if not counts:
        return 0
    rows, columns = (np.unique(names, return_inverse=True)[1] for names in zip(*counts, strict=True))
    # Each object also gets a column of its own, for having no track. All weights are one more, as zero is no edge.
    own = np.arange(rows.max() + 1)
    weights = np.r_[list(counts.values()), 0 * own] + 1.0
    table = csr_matrix((weights, (np.r_[rows, own], np.r_[columns, columns.max() + 1 + own])))
    return int(table[min_weight_full_bipartite_matching(table, maximize=True)].sum()) - len(own)


def _hota(frames: Sequence[_Frame], objects: Counter[Hashable], tracks: Counter[Hashable]) -> float:
    def jaccard(pair: Pair, shared: Array | float) -> Array | float:
        return shared / (objects[pair[0]] + tracks[pair[1]] - shared)

    # How well each object and track go together over the whole run decides between the pairs of one epoch.
    together = defaultdict[Pair, float](float)
    for frame in frames:
        sums = [np.bincount(places, frame.similarities)[places] for places in (frame.rows, frame.columns)]
        shares = frame.similarities / (sums[0] + sums[1] - frame.similarities)
        for pair, share in zip(frame.pairs(), shares.tolist(), strict=True):
            together[pair] += share
    matches = defaultdict[Pair, list[float]](list)
    for frame in frames:
        pairs = frame.pairs()
        for place in frame.best(frame.similarities * [jaccard(pair, together[pair]) for pair in pairs]):
            matches[pairs[place]].append(frame.similarities[place])
    # At each threshold, HOTA = sqrt(sum of the matches' association / (matches + misses + false tracks)).
    found, association = np.zeros((2, len(_HOTA_THRESHOLDS)))
    for pair, similarities in matches.items():
        counts = (np.array(similarities)[:, None] >= _HOTA_THRESHOLDS - np.finfo(float).eps).sum(axis=0)
        found, association = found + counts, association + counts * jaccard(pair, counts)
    return float(np.sqrt(association / (objects.total() + tracks.total() - found)).mean())
