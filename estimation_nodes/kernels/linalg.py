"""Small dense matrices, without NumPy's cost for each call. Results go into arrays that the caller gives."""

from estimation_nodes.kernels.types import Flag, Index, Matrix, OutMatrix, boundscheck, cfunc


@cfunc
def require_shapes(do_fit: Flag) -> None:
    if not do_fit:
        raise ValueError("the arrays' shapes do not fit each other")


@cfunc
@boundscheck(False)
def multiply(A: Matrix, B: Matrix, out: OutMatrix) -> None:
    """out = A B. It is quicker the more zeros A has."""
    require_shapes(A.shape[1] == B.shape[0] and out.shape[0] == A.shape[0] and out.shape[1] == B.shape[1])
    for i in range(A.shape[0]):
        for j in range(B.shape[1]):
            out[i, j] = 0
        for k in range(A.shape[1]):
            a = A[i, k]
            if a != 0:
                for j in range(B.shape[1]):
                    out[i, j] += a * B[k, j]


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
