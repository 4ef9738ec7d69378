"""Interacting multiple models: one Gaussian for each mode, mixed before each prediction.

Arrays end in (mode), (mode, state) and (mode, state, state); leading axes, such as one for tracks, are free.
"""

from estimation_nodes.filters.arrays import Array


def mix(weights: Array, means: Array, covariances: Array, switching: Array) -> tuple[Array, Array, Array]:
    """Each mode's weight and Gaussian after a switch; `switching[j, i]` is the probability of going from i to j."""
    joint = switching * weights[..., None, :]
    weights = joint.sum(axis=-1)
    share = joint / weights[..., None]
    mixed = share @ means
    offsets = means[..., None, :, :] - mixed[..., None, :]
    within = (share @ covariances.reshape(*weights.shape, means.shape[-1] ** 2)).reshape(covariances.shape)
    return weights, mixed, within + (offsets * share[..., None]).swapaxes(-1, -2) @ offsets


def merge(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean and covariance of the mixture."""
    row = weights[..., None, :]
    mean = row @ means
    offsets = means - mean
    size = means.shape[-1]
    within = (row @ covariances.reshape(*weights.shape, size * size)).reshape(*weights.shape[:-1], size, size)
    return mean[..., 0, :], within + (offsets.swapaxes(-1, -2) * row) @ offsets
