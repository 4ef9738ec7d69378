"""The noise of a smooth series, with no model of its motion."""

import numpy as np

from estimation_nodes.filters.arrays import Array

MEDIAN_SIZE = 0.6745
"""Of a standard Gaussian."""


def deviations(times: Array, values: Array) -> Array:
    """Of each row but the first and the last, from the line between its neighbours, scaled to the size of the noise."""
    share = ((times[1:-1] - times[:-2]) / np.maximum(times[2:] - times[:-2], 1e-9))[:, None]
    return (values[1:-1] - (1 - share) * values[:-2] - share * values[2:]) / np.sqrt(1 + share**2 + (1 - share) ** 2)


def stddev_of(errors: Array) -> Array:
    """Of each column, from its median size, so that outliers count for little."""
    return np.median(np.abs(errors), axis=0) / MEDIAN_SIZE
