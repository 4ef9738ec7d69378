"""Array types, and checks that name the argument at fault."""

from typing import Any

import numpy as np

Array = np.ndarray


def checked(name: str, value: Any, *shape: int | None) -> Array:
    """A finite float copy of `value` with the given shape; None stands for any length."""
    array = np.array(value, dtype=float)
    if array.ndim != len(shape) or any(want not in (None, have) for want, have in zip(shape, array.shape, strict=True)):
        wanted = " by ".join("any" if length is None else str(length) for length in shape)
        raise ValueError(f"{name} has shape {array.shape}; it must be {wanted}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


def checked_covariance(name: str, value: Any, size: int, definite: bool = False) -> Array:
    matrix = checked(name, value, size, size)
    tolerance = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > tolerance:
        raise ValueError(f"{name} is not a covariance: it is not symmetric")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -tolerance or (definite and smallest <= 0):
        raise ValueError(f"{name} is not a valid covariance: its smallest eigenvalue is {smallest:.3g}")
    return symmetric(matrix)


def symmetric(matrices: Array) -> Array:
    return 0.5 * (matrices + matrices.swapaxes(-1, -2))
