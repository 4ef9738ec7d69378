"""Which detection belongs to which track.

Each function takes pairs (sorted by track) and their `odds`: how much likelier it is that the two belong
together than that the track has no detection and the detection no track. It gives each pair's probability.
"""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from estimation_nodes.filters.arrays import Array

_MOST_EVENTS = 2000  # joint events of a cluster that is solved exactly
_MOST_ROUNDS = 100


def nearest_neighbour(track: Array, detection: Array, odds: Array) -> Array:
    """The best one-to-one assignment. A chosen pair is still weighed against a miss; all others get 0."""
    rows, columns = _renumbered(track), _renumbered(detection)
    count, width = rows.max() + 1, columns.max() + 1
    gains = np.log1p(odds)
    # Each track has a column of its own for going without. Costs stay positive, as a zero would be no edge.
    own = np.arange(count)
    costs = gains.max() + 1 - np.concatenate([gains, np.zeros(count)])
    indices = np.concatenate([rows, own]).astype(np.int32), np.concatenate([columns, width + own]).astype(np.int32)
    chosen = min_weight_full_bipartite_matching(csr_matrix((costs, indices)))[1]
    return np.where(chosen[rows] == columns, odds / (1 + odds), 0.0)


def joint_probabilities(track: Array, detection: Array, odds: Array) -> Array:
    """Marginals over all one-to-one assignments.

    Belief propagation is exact where a cluster has no loop, and close where it has. Small clusters with a loop
    are enumerated.
    """
    rows, columns = _renumbered(track), _renumbered(detection)
    chances = belief_propagation(rows, columns, odds)
    # A loop needs at least four pairs that share both their track and their detection.
    if np.count_nonzero((np.bincount(rows)[rows] > 1) & (np.bincount(columns)[columns] > 1)) < 4:
        return chances
    count = rows.max() + 1
    nodes = count + columns.max() + 1
    _, cluster = connected_components(csr_matrix((np.ones(len(rows)), (rows, count + columns)), (nodes, nodes)), False)
    sizes = np.bincount(cluster[rows])
    events = np.bincount(cluster[:count], np.log1p(np.bincount(rows)))
    order, ends = np.argsort(cluster[rows], kind="stable"), np.cumsum(sizes)
    for label in np.flatnonzero((sizes >= np.bincount(cluster)) & (events <= np.log(_MOST_EVENTS))):
        members = order[ends[label] - sizes[label] : ends[label]]
        chances[members] = _enumerated(rows[members], columns[members], odds[members])
    return chances


def belief_propagation(rows: Array, columns: Array, odds: Array) -> Array:
    """The messages of Williams and Lau (2014), where each sum is over the other pairs of a track or detection:

    to detection = odds / (1 + sum odds * to track)        to track = 1 / (1 + sum to detection)
    """
    to_track = np.ones(len(odds))
    for _ in range(_MOST_ROUNDS):
        to_detection = odds / (1 + _sum_of_others(rows, odds * to_track))
        last, to_track = to_track, 1 / (1 + _sum_of_others(columns, to_detection))
        if np.abs(last / to_track - 1).max() < 1e-3:
            break
    weights = odds * to_track
    return weights / (1 + np.bincount(rows, weights)[rows])


def _sum_of_others(groups: Array, values: Array) -> Array:
    return np.maximum(np.bincount(groups, values)[groups] - values, 0)


def _enumerated(rows: Array, columns: Array, odds: Array) -> Array:
    """Grows every assignment one track at a time."""
    events: list[tuple[float, int, tuple[int, ...]]] = [(1.0, 0, ())]  # weight, detections used, pairs
    options: dict[int, list[tuple[int, int, float]]] = {}
    bits: dict[int, int] = {}
    for pair, (row, column, value) in enumerate(zip(rows.tolist(), columns.tolist(), odds.tolist(), strict=True)):
        options.setdefault(row, []).append((pair, bits.setdefault(column, 1 << len(bits)), value))
    for choices in options.values():
        events += [
            (weight * value, used | bit, (*pairs, pair))
            for weight, used, pairs in events
            for pair, bit, value in choices
            if not used & bit
        ]
    sums = [0.0] * len(odds)
    for weight, _, pairs in events:
        for pair in pairs:
            sums[pair] += weight
    return np.array(sums) / sum(event[0] for event in events)


def _renumbered(indices: Array) -> Array:
    return (np.cumsum(np.bincount(indices) > 0) - 1)[indices]


METHODS = {"gnn": nearest_neighbour, "jpda": joint_probabilities}
