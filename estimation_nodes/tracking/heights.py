"""What holds a track's height where no sensor measures it."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking.kalman import narrowed
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.tracks import Tracks

_UNKNOWN_ELEVATION = 0.3  # rad, as seen from its sensor, within which such a track is taken to stay
_THINNEST = 1e-4  # of the distance: the thickness of a plane
_Z, _VZ, _AZ = 2, 5, 8


def prior(bounds: tuple[float, ...], guesses: Array, distances: Array) -> tuple[Array, Array]:
    """The mean and variance of an object's height, which is near the guess unless the bounds say more."""
    loose = (_UNKNOWN_ELEVATION * distances) ** 2
    if not bounds:
        return guesses + 0 * distances, loose
    within = (bounds[1] - bounds[0]) ** 2 / 12 + (_THINNEST * distances) ** 2
    middle = np.where(within < loose, sum(bounds) / 2, np.clip(guesses, bounds[0], bounds[1]))
    return middle, np.minimum(within, loose)


def held(tracks: Tracks, options: Options) -> Tracks:
    """No height, nor its rates, is less certain than its prior allows, and none is outside the bounds."""
    x, P, bounds = tracks.means, tracks.covariances, options.height_range
    if options.planar or not (
        bounds or np.count_nonzero((_UNKNOWN_ELEVATION * tracks.distance) ** 2 < P[..., _Z, _Z].T)
    ):
        return tracks
    middle, widest = (each[:, None] for each in prior(bounds, x[:, 0, _Z], tracks.distance))
    for order, state in ((2, _AZ), (1, _VZ), (0, _Z)):
        limit = widest / options.manoeuvre.time ** (2 * order)
        if (P[..., state, state] > limit).any():
            x, P = narrowed(x, P, state, middle * (state == _Z), limit)
    if bounds:
        outside = x[..., _Z].clip(bounds[0], bounds[1]) - x[..., _Z]
        x = x + P[..., _Z] * (outside / (P[..., _Z, _Z] + 1e-300))[..., None]
    return tracks._replace(means=x, covariances=P)
