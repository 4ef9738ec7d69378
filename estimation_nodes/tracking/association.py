"""Which detection belongs to which track.

A row is one track in one look: it takes one detection at most, and a detection goes to one row at most. Each function
takes the pairs' rows and detections, and their `odds`: how much likelier it is that the two belong together than that
the row has no detection and the detection no track. It gives each pair's availability a, the factor that the other
rows' claims put on those odds, so that the pair's probability is  a odds / (1 + the row's sum of a odds).
"""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from estimation_nodes.filters.arrays import Array

_MOST_ROUNDS, _SETTLED = 50, 0.01


def nearest_neighbour(rows: Array, detections: Array, odds: Array) -> Array:
    """The best one-to-one assignment: 1 for its pairs, and 0 for all others."""
    rows, columns = (np.unique(each, return_inverse=True)[1] for each in (rows, detections))
    count, width = rows.max() + 1, columns.max() + 1
    gains = np.log1p(odds)
    # Each row has a column of its own for going without. Costs stay positive, as a zero would be no edge.
    own = np.arange(count)
    costs = gains.max() + 1 - np.concatenate([gains, np.zeros(count)])
    indices = np.concatenate([rows, own]).astype(np.int32), np.concatenate([columns, width + own]).astype(np.int32)
    chosen = min_weight_full_bipartite_matching(csr_matrix((costs, indices)))[1]
    return 1.0 * (chosen[rows] == columns)


def belief_propagation(rows: Array, detections: Array, odds: Array) -> Array:
    """The messages of Williams and Lau (2014). They are exact where the pairs form no loop, and close where they do.

    to detection = odds / (1 + sum odds a)        a = 1 / (1 + sum to detection)

    Each sum is over the other pairs of the row or the detection.
    """
    available = np.ones(len(odds))
    if np.bincount(detections).max() == 1:
        return available
    for _ in range(_MOST_ROUNDS):
        to_detection = odds / (1 + _sum_of_others(rows, odds * available))
        last, available = available, 1 / (1 + _sum_of_others(detections, to_detection))
        if np.abs(last / available - 1).max() < _SETTLED:
            break
    return available


def _sum_of_others(groups: Array, values: Array) -> Array:
    return np.maximum(np.bincount(groups, values)[groups] - values, 0)


METHODS = {"gnn": nearest_neighbour, "jpda": belief_propagation}
