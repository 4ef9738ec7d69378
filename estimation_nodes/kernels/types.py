"""The types and functions of compiled modules, as plain Python has them. `cmake/kernel_types.pxi` has them for C.

A compiled module never imports this one, so whoever imports it runs uncompiled.
"""

import logging
from collections.abc import Callable
from typing import TypeVar

import numpy as np

# NumPy's, as they give NaN and infinity where C does, and `math` would raise.
from numpy import arctan2 as atan2
from numpy import cos, exp, expm1, fabs, floor, fmax, fmin, hypot, isfinite, isnan, log, log1p, rint, sin, sqrt
from numpy import inf as INFINITY
from numpy import nan as NAN
from numpy import power as pow

__all__ = ["INFINITY", "NAN", "atan2", "cos", "exp", "expm1", "fabs", "floor", "fmax", "fmin", "hypot"]
__all__ += ["isfinite", "isnan", "log", "log1p", "pow", "rint", "sin", "sqrt"]

logging.getLogger("estimation_nodes").warning(
    "estimation_nodes runs uncompiled, and so is many times slower; install a C compiler, Python's headers and Cython "
    "(apt install gcc python3-dev cython3), and then install estimation_nodes again"
)

Index = int
Flag = bool

# Arrays that are only read, with any strides: of floats with one to five axes, of `int` and of `bool`.
Vector = np.ndarray
Matrix = np.ndarray
Array3 = np.ndarray
Array4 = np.ndarray
Array5 = np.ndarray
Indices = np.ndarray
Indices2 = np.ndarray
Flags = np.ndarray
Flags2 = np.ndarray

# One that must be C-contiguous, so that loops over its rows use vector instructions.
PackedArray4 = np.ndarray

# Arrays that are written. They must be C-contiguous, as new ones are.
OutVector = np.ndarray
OutMatrix = np.ndarray
OutArray3 = np.ndarray
OutArray4 = np.ndarray
OutArray5 = np.ndarray
OutIndices = np.ndarray
OutIndices2 = np.ndarray
OutFlags = np.ndarray
OutFlags2 = np.ndarray

_Decorated = TypeVar("_Decorated")


def cfunc(function: _Decorated) -> _Decorated:
    """A C function: cheap to call, and only its own module can."""
    return function


def cclass(kind: _Decorated) -> _Decorated:
    """A class whose annotated attributes are C fields, which only its own module can see."""
    return kind


def boundscheck(is_on: bool) -> Callable[[_Decorated], _Decorated]:
    """Every index is checked, but in a function that turns this off after it has checked the shapes itself."""
    return lambda function: function
