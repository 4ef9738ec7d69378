"""Searches in arrays. SciPy has most of them, but one call of its costs more than a whole small search here."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    INFINITY,
    Index,
    Indices,
    Matrix,
    OutIndices,
    OutIndices2,
    OutMatrix,
    OutVector,
    Vector,
    boundscheck,
    cclass,
    cfunc,
    isnan,
)

_AXES = 3
_LEAF = 16  # points that are tried one by one


def nearest(
    queries: Array, points: Array, count: Index, query_groups: Array | None = None, groups: Array | None = None
) -> tuple[Array, Array]:
    """Pairs of indices, sorted by query and then distance: each query's `count` nearest points in its own group.

    Points have up to three coordinates, and groups are small numbers from 0.
    """
    if not (len(queries) and len(points)):
        return np.zeros(0, int), np.zeros(0, int)
    if query_groups is None or groups is None:
        query_groups, groups = np.zeros(len(queries), int), np.zeros(len(points), int)
    return _Trees(np.asarray(points, float), groups, count).pairs(np.asarray(queries, float), query_groups)


@cclass
class _Trees:
    """A k-d tree for each group (Bentley, 1975). A node is a range of rows, and is known by the row at which it is cut.

    A leaf has no such row, and is known as 0.
    """

    rows: OutMatrix  # a point's coordinates, and then its index
    groups: OutIndices2  # each one's first row and its root; one more gives the end
    nodes: OutIndices2  # the axis of the cut, and the nodes before and after it
    cuts: OutVector
    query: OutVector
    found: Index  # how many of the following hold the query's nearest rows so far, and their squared distances
    nearest: OutIndices
    squares: OutVector

    def __init__(self, points: Matrix, groups: Indices, count: Index) -> None:
        if count < 1 or points.shape[1] > _AXES:
            raise ValueError("a search takes points of up to three coordinates, and a count from 1")
        last: Index = 0
        for point in range(len(points)):
            last = max(last, groups[point])
            if groups[point] < 0:
                raise ValueError("groups are numbered from 0")
        self.rows, self.query = np.zeros((len(points), _AXES + 1)), np.zeros(_AXES)
        self.nearest, self.squares, self.groups = np.empty(count, int), np.empty(count), np.zeros((last + 2, 2), int)
        if len(points) > _LEAF:
            self.nodes, self.cuts = np.empty((len(points), 3), int), np.empty(len(points))
        # A counting sort: each entry becomes its group's end, and is counted down to its start.
        for point in range(len(points)):
            self.groups[groups[point], 0] += 1
        for group in range(last + 1):
            self.groups[group + 1, 0] += self.groups[group, 0]
        for point in range(len(points) - 1, -1, -1):
            self.groups[groups[point], 0] -= 1
            row = self.groups[groups[point], 0]
            self.rows[row, _AXES] = point
            for axis in range(points.shape[1]):
                self.rows[row, axis] = points[point, axis]
        for group in range(last + 1):
            self.groups[group, 1] = self.split(self.groups[group, 0], self.groups[group + 1, 0])

    def pairs(self, queries: Matrix, groups: Indices) -> tuple[Array, Array]:
        result = np.empty((2, len(queries) * len(self.nearest)), int)
        askers: OutIndices = result[0]
        points: OutIndices = result[1]
        count: Index = 0
        for query in range(len(queries)):
            group = groups[query]
            if not 0 <= group < len(self.groups) - 1:
                continue
            for axis in range(queries.shape[1]):
                self.query[axis] = queries[query, axis]
            self.found = 0
            self.visit(self.groups[group, 1], self.groups[group, 0], self.groups[group + 1, 0])
            for rank in range(self.found):
                askers[count], points[count] = query, int(self.rows[self.nearest[rank], _AXES])
                count += 1
        return result[0, :count], result[1, :count]

    @cfunc
    @boundscheck(False)  # from here on, all indices are the tree's own
    def split(self, first: Index, end: Index) -> Index:
        """At the mean of a few rows, along the axis on which those are widest. Gives the node."""
        if end - first <= _LEAF:
            return 0
        widest, cut = -1.0, 0.0
        axis: Index = 0
        for each in range(_AXES):
            low, high, total = INFINITY, -INFINITY, 0.0
            for sample in range(_LEAF):
                value = self.rows[first + sample * (end - first) // _LEAF, each]
                low, high, total = min(low, value), max(high, value), total + value
            if high - low > widest:
                axis, widest, cut = each, high - low, min(max(total / _LEAF, low), high)
        middle = self.partition(first, end, axis, cut)
        if not first < middle < end:
            return 0
        self.nodes[middle, 0], self.cuts[middle] = axis, cut
        self.nodes[middle, 1] = self.split(first, middle)
        self.nodes[middle, 2] = self.split(middle, end)
        return middle

    @cfunc
    @boundscheck(False)
    def partition(self, first: Index, end: Index, axis: Index, cut: float) -> Index:
        """Lomuto's. Every row is swapped, as a wrong guess of the CPU costs more. Rows at the cut take turns."""
        middle: Index = first
        ties: Index = 0
        for row in range(first, end):
            value = self.rows[row, axis]
            for column in range(_AXES + 1):
                self.rows[row, column], self.rows[middle, column] = self.rows[middle, column], self.rows[row, column]
            if value == cut:
                ties += 1
                middle += ties % 2
            middle += value < cut
        return middle

    @cfunc
    @boundscheck(False)
    def visit(self, node: Index, first: Index, end: Index) -> None:
        count = len(self.nearest)
        if node:
            gap = self.query[self.nodes[node, 0]] - self.cuts[node]
            if gap < 0:
                self.visit(self.nodes[node, 1], first, node)
            if gap >= 0 or self.found < count or gap * gap < self.squares[count - 1]:
                self.visit(self.nodes[node, 2], node, end)
            if not gap < 0 and (self.found < count or gap * gap < self.squares[count - 1]):
                self.visit(self.nodes[node, 1], first, node)
            return
        x, y, z, found = self.query[0], self.query[1], self.query[2], self.found
        for row in range(first, end):
            dx, dy, dz = self.rows[row, 0] - x, self.rows[row, 1] - y, self.rows[row, 2] - z
            square = dx * dx + dy * dy + dz * dz
            if found < count or square < self.squares[count - 1]:
                found = min(found + 1, count)
                rank = found - 1
                while rank > 0 and square < self.squares[rank - 1]:
                    self.nearest[rank], self.squares[rank] = self.nearest[rank - 1], self.squares[rank - 1]
                    rank -= 1
                self.nearest[rank], self.squares[rank] = row, square
        self.found = found


def close_pairs(points: Matrix, reach: float) -> tuple[Array, Array]:
    """The points that have another within `reach`, and the nearest of those. A coordinate that is NaN adds nothing.

    It tries all pairs, so it is for a few hundred points.
    """
    result = np.full(len(points), -1)
    neighbours: OutIndices = result
    for one in range(len(points)):
        least: float = reach * reach
        for other in range(len(points)):
            square = 0.0
            for axis in range(points.shape[1]):
                gap = points[one, axis] - points[other, axis]
                square += 0.0 if isnan(gap) else gap * gap
            if square < least and one != other:
                neighbours[one], least = other, square
    close = (result >= 0).nonzero()[0]
    return close, result.take(close)


def likeliest(groups: Indices, scores: Vector) -> Array:
    """The index of the highest score in each group, by rising group."""
    count: Index = 0
    for index in range(len(groups)):
        count = max(count, groups[index] + 1)
    result = np.full(count, -1)
    best: OutIndices = result
    for index in range(len(groups)):
        if best[groups[index]] < 0 or scores[index] > scores[best[groups[index]]]:
            best[groups[index]] = index
    return result[result >= 0]


def components(count: Index, first: Indices, second: Indices) -> Array:
    """For each of `count` nodes, the lowest node that these links join it to. By union and find."""
    roots: OutIndices = np.arange(count)
    for link in range(len(first)):
        one, other = _root(roots, first[link]), _root(roots, second[link])
        roots[max(one, other)] = min(one, other)
    for node in range(count):
        roots[node] = roots[roots[node]]
    return np.asarray(roots)


@cfunc
def _root(roots: OutIndices, node: Index) -> Index:
    while roots[node] != node:
        roots[node] = roots[roots[node]]
        node = roots[node]
    return node
