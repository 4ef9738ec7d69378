"""Searches in arrays. SciPy has most of them, but one call of its costs more than a whole small search here."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    INFINITY,
    Index,
    Indices,
    Matrix,
    OutIndices,
    OutMatrix,
    OutVector,
    Vector,
    boundscheck,
    cclass,
    cfunc,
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
    """A k-d tree for each group (Bentley, 1975). A node is a range of rows, and is cut at its middle row."""

    rows: OutMatrix  # a point's coordinates, and then its index
    firsts: OutIndices  # each group's first row
    axes: OutIndices  # at a node's middle row: along which axis it is cut, and where
    cuts: OutVector
    query: OutVector
    found: Index  # how many of the following hold the query's nearest rows so far, and their squared distances
    nearest: OutIndices
    squares: OutVector

    def __init__(self, points: Matrix, groups: Indices, count: Index) -> None:
        if count < 1 or points.shape[1] > _AXES:
            raise ValueError("a search takes points of up to three coordinates, and a count from 1")
        self.rows, self.query = np.zeros((len(points), _AXES + 1)), np.zeros(_AXES)
        self.axes, self.cuts = np.zeros(len(points), int), np.empty(len(points))
        self.nearest, self.squares = np.empty(count, int), np.empty(count)
        # A counting sort: each entry begins as its group's end, and is counted down to its start.
        self.firsts = np.bincount(groups, minlength=1).cumsum()
        for point in range(len(points) - 1, -1, -1):
            self.firsts[groups[point]] -= 1
            row = self.firsts[groups[point]]
            self.rows[row, _AXES] = point
            for axis in range(points.shape[1]):
                self.rows[row, axis] = points[point, axis]
        for group in range(len(self.firsts)):
            self.split(self.firsts[group], self.end(group))

    def pairs(self, queries: Matrix, groups: Indices) -> tuple[Array, Array]:
        result = np.empty((2, len(queries) * len(self.nearest)), int)
        askers: OutIndices = result[0]
        points: OutIndices = result[1]
        count: Index = 0
        for query in range(len(queries)):
            if not 0 <= groups[query] < len(self.firsts):
                continue
            for axis in range(queries.shape[1]):
                self.query[axis] = queries[query, axis]
            self.found = 0
            self.visit(self.firsts[groups[query]], self.end(groups[query]))
            for rank in range(self.found):
                askers[count], points[count] = query, int(self.rows[self.nearest[rank], _AXES])
                count += 1
        return result[0, :count], result[1, :count]

    @cfunc
    def end(self, group: Index) -> Index:
        return self.firsts[group + 1] if group + 1 < len(self.firsts) else len(self.rows)

    @cfunc
    def split(self, first: Index, end: Index) -> None:
        if end - first <= _LEAF:
            return
        middle, widest = (first + end) // 2, 0.0
        for axis in range(_AXES):
            low, high = INFINITY, -INFINITY
            for sample in range(_LEAF):
                row = first + sample * (end - first) // _LEAF
                low, high = min(low, self.rows[row, axis]), max(high, self.rows[row, axis])
            if high - low > widest:
                self.axes[middle], widest = axis, high - low
        self.select(first, end - 1, middle, self.axes[middle])
        self.cuts[middle] = self.rows[middle, self.axes[middle]]
        self.split(first, middle)
        self.split(middle, end)

    @cfunc
    def select(self, first: Index, last: Index, middle: Index, axis: Index) -> None:
        """Hoare's selection: no row before `middle` is then greater along `axis`, and none after it less."""
        while first < last:
            pivot, i, j = self.rows[middle, axis], first, last
            while i <= j:
                while self.rows[i, axis] < pivot:
                    i += 1
                while self.rows[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    for column in range(_AXES + 1):
                        self.rows[i, column], self.rows[j, column] = self.rows[j, column], self.rows[i, column]
                    i, j = i + 1, j - 1
            first, last = i if j < middle else first, j if middle < i else last

    @cfunc
    @boundscheck(False)  # its indices are all the tree's own
    def visit(self, first: Index, end: Index) -> None:
        count = len(self.nearest)
        if end - first > _LEAF:
            middle = (first + end) // 2
            gap = self.query[self.axes[middle]] - self.cuts[middle]
            self.visit(first if gap < 0 else middle, middle if gap < 0 else end)
            if self.found < count or gap * gap < self.squares[count - 1]:
                self.visit(middle if gap < 0 else first, end if gap < 0 else middle)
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
