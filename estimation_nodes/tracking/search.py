"""Searches in arrays."""

import numpy as np
from scipy.spatial import cKDTree

from estimation_nodes.filters.arrays import Array

_FEW_PAIRS = 4000  # up to which a tree costs more than it saves


def nearest(
    queries: Array, points: Array, count: int, query_groups: Array | None = None, groups: Array | None = None
) -> tuple[Array, Array]:
    """Pairs of indices, sorted by query: each query's `count` nearest points, among those of its own group."""
    if query_groups is None or groups is None:
        query_groups, groups = np.zeros(len(queries), int), np.zeros(len(points), int)
    if not (len(queries) and len(points)):
        return np.zeros(0, int), np.zeros(0, int)
    if len(queries) * len(points) <= _FEW_PAIRS and np.bincount(groups).max() <= count:
        query, point = np.nonzero(query_groups[:, None] == groups)
        return query, point
    if groups.any() or query_groups.any():
        apart = 8 * max(np.abs(points).max(), np.abs(queries).max()) + 1
        queries, points = np.column_stack([queries, apart * query_groups]), np.column_stack([points, apart * groups])
    count = min(count, len(points))
    point = cKDTree(points, balanced_tree=False, compact_nodes=False).query(queries, count)[1].ravel()
    query = np.arange(len(queries)).repeat(count)
    own = groups[point] == query_groups[query]
    return query[own], point[own]


def likeliest(groups: Array, scores: Array) -> Array:
    """The index of the highest score in each group, by rising group."""
    ranked = np.lexsort((-scores, groups))
    return ranked[_is_first(groups[ranked])]


def group_sums(groups: Array, values: Array, count: int) -> Array:
    """The sum of the rows of each of `count` groups. `groups` must be sorted."""
    sums, first = np.zeros((count, *values.shape[1:])), _is_first(groups)
    if first.all():
        sums[groups] = values
    else:
        sums[groups[first]] = np.add.reduceat(values, np.flatnonzero(first))
    return sums


def _is_first(groups: Array) -> Array:
    first = np.ones(len(groups), bool)
    first[1:] = groups[1:] != groups[:-1]
    return first
