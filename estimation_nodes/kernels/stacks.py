"""Steps on a stack of Gaussians, `x[each]` and `P[each]`. They are quicker the more zeros there are."""

from estimation_nodes.kernels.linalg import require_shapes
from estimation_nodes.kernels.types import Index, Matrix, OutArray3, OutMatrix, OutVector, Vector, boundscheck, cfunc


@cfunc
@boundscheck(False)
def project(P: OutArray3, each: Index, row: Vector, c: OutVector) -> float:
    """c = P h', for the row h. Gives h P h'."""
    size = c.shape[0]
    require_shapes(0 <= each < P.shape[0] and P.shape[1] == P.shape[2] == row.shape[0] == size)
    for j in range(size):
        c[j] = 0
    for i in range(size):
        factor: float = row[i]
        if factor != 0:
            for j in range(size):
                c[j] += factor * P[each, i, j]
    spread: float = 0.0
    for j in range(size):
        spread += row[j] * c[j]
    return spread


@cfunc
@boundscheck(False)
def add_outer(P: OutArray3, each: Index, scale: float, v: OutVector) -> None:
    """P += scale v v'"""
    size = v.shape[0]
    require_shapes(0 <= each < P.shape[0] and P.shape[1] == P.shape[2] == size)
    for i in range(size):
        factor: float = scale * v[i]
        if factor != 0:
            for j in range(size):
                P[each, i, j] += factor * v[j]


@cfunc
@boundscheck(False)
def reading(x: OutMatrix, each: Index, row: Vector) -> float:
    """h x"""
    require_shapes(0 <= each < x.shape[0] and x.shape[1] == row.shape[0])
    total: float = 0.0
    for i in range(row.shape[0]):
        total += row[i] * x[each, i]
    return total


@cfunc
def mean_of(weights: Vector, x: Matrix, state: Index) -> float:
    """One state of the mixture's mean."""
    total: float = 0.0
    for each in range(weights.shape[0]):
        total += weights[each] * x[each, state]
    return total
