"""Which detection belongs to which track.

A row is one track in one look: it takes one detection at most, and a detection goes to one row at most. Each function
takes the pairs' rows and detections, and their `odds`: how much likelier it is that the two belong together than that
the row has no detection and the detection no track. It gives each pair's availability a, the factor that the other
rows' claims put on those odds, so that the pair's probability is  a odds / (1 + the row's sum of a odds).
"""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import INFINITY, Index, Indices, OutIndices, OutVector, Vector, cfunc, fabs

_MOST_ROUNDS, _SETTLED = 50, 0.01


def nearest_neighbour(rows: Array, detections: Array, odds: Array) -> Array:
    """The best one-to-one assignment: 1 for its pairs, and 0 for all others."""
    own = np.arange(rows.max() + 1)
    # Each row has a column of its own for going without, at no cost.
    owners, columns = np.concatenate([rows, own]), np.concatenate([detections, detections.max() + 1 + own])
    order, costs = np.argsort(owners, kind="stable"), np.concatenate([-np.log1p(odds), np.zeros(len(own))])
    firsts = np.searchsorted(owners[order], np.arange(len(own) + 1))
    return 1.0 * (_cheapest(firsts, columns[order], np.nan_to_num(costs[order]))[rows] == detections)


def _cheapest(firsts: Indices, columns: Indices, costs: Vector) -> Array:
    """Each row's column, by shortest augmenting paths (Jonker and Volgenant, 1987).

    Row i has the edges from `firsts[i]` to `firsts[i + 1]`. The prices u and v keep every edge's reduced cost,
    cost - u[row] - v[column], from being negative, so that Dijkstra's search finds each path.
    """
    count: Index = len(firsts) - 1
    width: Index = np.max(columns) + 1
    chosen: OutIndices = np.full(count, -1)
    holders: OutIndices = np.full(width, -1)
    came_from: OutIndices = np.empty(width, int)
    reached: OutIndices = np.empty(width, int)  # the columns that this search has met, and first those it has settled
    settled_in: OutIndices = np.full(width, -1)
    lengths: OutVector = np.full(width, INFINITY)
    u: OutVector = np.zeros(count)
    v: OutVector = np.zeros(width)
    met: Index
    settled: Index
    column: Index = -1
    for start in range(count):
        row, length, met, settled = start, 0.0, 0, 0
        while row >= 0:
            for edge in range(firsts[row], firsts[row + 1]):
                column = columns[edge]
                way = length + costs[edge] - u[row] - v[column]
                if settled_in[column] != start and way < lengths[column]:
                    if lengths[column] == INFINITY:
                        reached[met], met = column, met + 1
                    lengths[column], came_from[column] = way, row
            for other in range(settled + 1, met):
                if lengths[reached[other]] < lengths[reached[settled]]:
                    reached[settled], reached[other] = reached[other], reached[settled]
            column, settled = reached[settled], settled + 1
            settled_in[column], length, row = start, lengths[column], holders[column]
        u[start] += length
        for other in range(met):
            if other < settled - 1:
                u[holders[reached[other]]] += length - lengths[reached[other]]
                v[reached[other]] -= length - lengths[reached[other]]
            lengths[reached[other]] = INFINITY
        while column >= 0:
            row = came_from[column]
            holders[column] = row
            chosen[row], column = column, chosen[row]
    return np.asarray(chosen)


def belief_propagation(rows: Indices, detections: Indices, odds: Vector) -> Array:
    """The messages of Williams and Lau (2014). They are exact where the pairs form no loop, and close where they do.

    to detection = odds / (1 + sum odds a)        a = 1 / (1 + sum to detection)

    Each sum is over the other pairs of the row or the detection.
    """
    most: Index = 0
    for pair in range(len(odds)):
        most = max(most, rows[pair], detections[pair])
    available: OutVector = np.ones(len(odds))
    messages: OutVector = np.empty(len(odds))
    sums: OutVector = np.empty(most + 1)
    for _ in range(_MOST_ROUNDS):
        for pair in range(len(odds)):
            messages[pair] = odds[pair] * available[pair]
        _add_up(rows, messages, sums)
        for pair in range(len(odds)):
            messages[pair] = odds[pair] / (1 + max(sums[rows[pair]] - messages[pair], 0.0))
        _add_up(detections, messages, sums)
        change = 0.0
        for pair in range(len(odds)):
            rivals = 1 + max(sums[detections[pair]] - messages[pair], 0.0)
            change, available[pair] = max(change, fabs(available[pair] * rivals - 1)), 1 / rivals
        if change < _SETTLED:
            break
    return np.asarray(available)


@cfunc
def _add_up(groups: Indices, values: OutVector, sums: OutVector) -> None:
    sums[:] = 0
    for index in range(len(values)):
        sums[groups[index]] += values[index]


METHODS = {"gnn": nearest_neighbour, "jpda": belief_propagation}
