"""The compiled passes of `bryson_frazier`, over one stretch of a chain.

F = I + D and Q are given by the entries that are not always zero: `at[entry]` is a row and a column, and
`values[step, entry]` the value. The samples of a step are those before `ends[step]`.
"""

import numpy as np

from estimation_nodes.filters.likely_mode_steps import LEAST_SHRINKAGE
from estimation_nodes.kernels.stacks import add_outer, project, reading, require_shapes
from estimation_nodes.kernels.types import (
    Index,
    Indices,
    Indices2,
    Matrix,
    OutArray3,
    OutMatrix,
    OutVector,
    Vector,
    boundscheck,
    cfunc,
)


@cfunc
@boundscheck(False)
def _transform(
    at: Indices2, values: Matrix, step: Index, side: Index, x: OutMatrix, P: OutArray3, work: OutMatrix
) -> Index:
    """x = F x,  P = F P F',  or the same with F' if `side` is 1."""
    n = x.shape[1]
    require_shapes(P.shape[1] == P.shape[2] == work.shape[1] == n and work.shape[0] > n and at.shape[1] == 2)
    require_shapes(0 <= step < values.shape[0] and values.shape[1] == at.shape[0] and x.shape[0] == P.shape[0] == 1)
    for i in range(n):
        work[n, i] = x[0, i]
    for turn in range(2):  # P = F (F P)'
        for i in range(n):
            for j in range(n):
                work[i, j] = P[0, j, i]
        for i in range(n):
            for j in range(n):
                P[0, i, j] = work[i, j]
        for entry in range(at.shape[0]):
            factor: float = values[step, entry]
            if factor != 0:
                row: Index = at[entry, side]
                column: Index = at[entry, 1 - side]
                require_shapes(0 <= row < n and 0 <= column < n)
                for j in range(n):
                    P[0, row, j] += factor * work[column, j]
                if turn:
                    x[0, row] += factor * work[n, column]
    return 0


def forward(
    x: OutMatrix,
    P: OutArray3,
    moving: Indices2,
    D: Matrix,
    noisy: Indices2,
    Q: Matrix,
    ends: Indices,
    rows: Matrix,
    values: Vector,
    variances: Vector,
    outputs: Matrix,
) -> tuple:
    """Kalman's filter, in place on a stack of one Gaussian.

    Gives each sample's c = P h', residual v and variance S; and after each step C x and C P, for the `outputs` C.
    """
    n, count = x.shape[1], ends.shape[0]
    work: OutMatrix = np.empty((n + 1, n))
    c: OutMatrix = np.empty((rows.shape[0], n))
    v: OutVector = np.empty(rows.shape[0])
    S: OutVector = np.empty(rows.shape[0])
    means: OutMatrix = np.empty((count, outputs.shape[0]))
    crosses: OutArray3 = np.empty((count, outputs.shape[0], n))
    first: Index = 0
    for step in range(count):
        _transform(moving, D, step, 0, x, P, work)
        for entry in range(noisy.shape[0]):
            P[0, noisy[entry, 0], noisy[entry, 1]] += Q[step, entry]
        for each in range(first, ends[step]):
            S[each] = max(project(P, 0, rows[each], c[each]), 0.0) * (1 + LEAST_SHRINKAGE) + variances[each]
            v[each] = values[each] - reading(x, 0, rows[each])
            for i in range(n):
                x[0, i] += c[each, i] * (v[each] / S[each])
            add_outer(P, 0, -1 / S[each], c[each])
        first = ends[step]
        for output in range(outputs.shape[0]):
            means[step, output] = reading(x, 0, outputs[output])
            project(P, 0, outputs[output], crosses[step, output])
    return np.asarray(c), np.asarray(v), np.asarray(S), np.asarray(means), np.asarray(crosses)


def backward(
    r: OutMatrix,
    N: OutArray3,
    moving: Indices2,
    D: Matrix,
    ends: Indices,
    rows: Matrix,
    outputs: Matrix,
    c: OutMatrix,
    v: Vector,
    S: Vector,
    means: OutMatrix,
    crosses: OutArray3,
) -> tuple:
    """The adjoint r and its variance N, in place from the stretch's end to its start. `means` become the smoothed.

        u = (v - c' r) / S     W = 1 / S + c' N c / S^2     r += h' u     N += W h' h - (N c h + h' c' N) / S
        r = F' r     N = F' N F     x_s = x + P r     P_s = P - P N P

    Gives the outputs' variances, and r and the diagonal of N before each step's samples.
    """
    n, count = r.shape[1], ends.shape[0]
    work: OutMatrix = np.empty((n + 1, n))
    g: OutVector = np.empty(n)
    spreads: OutMatrix = np.empty((count, outputs.shape[0]))
    scores: OutMatrix = np.empty((count, n))
    informations: OutMatrix = np.empty((count, n))
    for step in range(count - 1, -1, -1):
        for output in range(outputs.shape[0]):
            means[step, output] += reading(r, 0, crosses[step, output])
            spreads[step, output] = -project(N, 0, crosses[step, output], g)
            for i in range(n):
                spreads[step, output] += crosses[step, output, i] * outputs[output, i]
        first: Index = ends[step - 1] if step else 0
        for each in range(ends[step] - 1, first - 1, -1):
            u: float = (v[each] - reading(r, 0, c[each])) / S[each]
            W: float = (1 + project(N, 0, c[each], g) / S[each]) / S[each]
            for i in range(n):  # N += h' g + g' h
                g[i] = W * rows[each, i] / 2 - g[i] / S[each]
            for i in range(n):
                factor: float = rows[each, i]
                if factor != 0:
                    r[0, i] += factor * u
                    for j in range(n):
                        N[0, i, j] += factor * g[j]
                        N[0, j, i] += factor * g[j]
        for i in range(n):
            scores[step, i], informations[step, i] = r[0, i], N[0, i, i]
        _transform(moving, D, step, 1, r, N, work)
    return np.asarray(spreads), np.asarray(scores), np.asarray(informations)
