"""Small dense matrices, without NumPy's cost for each call. Results go into arrays that the caller gives."""

from estimation_nodes.kernels.types import Flag, Index, OutMatrix, boundscheck, cfunc, fabs, hypot

_MOST_SWEEPS, _NEGLIGIBLE = 30, 1e-17


@cfunc
def require_shapes(do_fit: Flag) -> Index:
    if not do_fit:
        raise ValueError("the arrays' shapes do not fit each other")
    return 0


@cfunc
@boundscheck(False)
def invert(A: OutMatrix, size: Index) -> float:
    """The first `size` rows and columns in place, by Gauss and Jordan; gives their determinant.

    No rows are exchanged, so no leading minor may be near singular. None of a covariance is.
    """
    require_shapes(size <= A.shape[0] and size <= A.shape[1])
    determinant = 1.0
    for k in range(size):
        determinant *= A[k, k]
        scale = 1 / A[k, k]
        A[k, k] = 1
        for j in range(size):
            A[k, j] *= scale
        for i in range(size):
            if i != k:
                factor = A[i, k]
                A[i, k] = 0
                for j in range(size):
                    A[i, j] -= factor * A[k, j]
    return determinant


@cfunc
def solve(AB: OutMatrix) -> float:
    """[A B] becomes [I A^-1 B], for any square A, by Gauss and Jordan with pivoting; gives |det A|."""
    size, width, determinant = AB.shape[0], AB.shape[1], 1.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if fabs(AB[i, k]) > fabs(AB[best, k]):
                best = i
        pivot = AB[best, k]
        determinant *= fabs(pivot)
        for j in range(k, width):
            AB[best, j], AB[k, j] = AB[k, j], AB[best, j] / pivot
        for i in range(size):
            if i != k:
                factor = AB[i, k]
                for j in range(k, width):
                    AB[i, j] -= factor * AB[k, j]
    return determinant


@cfunc
def diagonalise(A: OutMatrix, V: OutMatrix) -> None:
    """A symmetric A becomes diagonal, and V its eigenvectors in columns, by Jacobi's rotations."""
    size = len(A)
    for i in range(size):
        for j in range(size):
            V[i, j] = 1.0 if i == j else 0.0
    for _ in range(_MOST_SWEEPS):
        has_turned = False
        for i in range(size):
            for j in range(i):
                if A[i, j] * A[i, j] > _NEGLIGIBLE * _NEGLIGIBLE * fabs(A[i, i] * A[j, j]):
                    cotangent = (A[j, j] - A[i, i]) / (2 * A[i, j])  # of twice the angle
                    tangent = (1.0 if cotangent >= 0 else -1.0) / (fabs(cotangent) + hypot(cotangent, 1))
                    c = 1 / hypot(tangent, 1)
                    s = tangent * c
                    for k in range(size):
                        A[k, i], A[k, j] = c * A[k, i] - s * A[k, j], s * A[k, i] + c * A[k, j]
                        V[k, i], V[k, j] = c * V[k, i] - s * V[k, j], s * V[k, i] + c * V[k, j]
                    for k in range(size):
                        A[i, k], A[j, k] = c * A[i, k] - s * A[j, k], s * A[i, k] + c * A[j, k]
                    A[i, j], A[j, i], has_turned = 0, 0, True
        if not has_turned:
            break
