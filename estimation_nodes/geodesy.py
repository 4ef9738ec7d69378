"""Latitude and longitude in degrees, and altitude in metres, about an origin whose frame is east, north, up."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def _pymap3d() -> Any:
    """It is slow to import, and most runs have no origin."""
    import pymap3d

    return pymap3d


def local(place: Sequence[float], origin: Sequence[float]) -> np.ndarray:
    return np.array(_pymap3d().geodetic2enu(*place, *origin), dtype=float)


def geodetic(points: np.ndarray, origin: Sequence[float]) -> np.ndarray:
    """One row a point."""
    if not len(points):
        return np.zeros((0, 3))
    return np.column_stack([np.ravel(each) for each in _pymap3d().enu2geodetic(*points.T, *origin)])


def level_at(place: Sequence[float], origin: Sequence[float]) -> np.ndarray:
    """The rotation from east, north and up at that place to the origin's. They differ by a degree in 111 km."""
    axes: Any = np.eye(3)
    return np.array(_pymap3d().uvw2enu(*_pymap3d().enu2uvw(*axes, *place[:2]), *origin[:2]))
