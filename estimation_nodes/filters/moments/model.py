"""The system that the moment filter estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimation_nodes.filters.arrays import Array, checked, checked_covariance


class DiffusionModel:
    """dx = drift dt + noise of intensity `diffusion` (Itô);  y = observe + noise of covariance `noise`.

    `x` has one row a component and one column a point. `drift` and `observe` return rows in the same way.
    `diffusion` and `noise` return one matrix, or one for each point along a last axis if they depend on the state.

    With `lag` = R the sensor lags: dz/dt = R z + observe + white noise, z is sampled, and `noise` is an intensity.
    """

    mean: Any = None
    covariance: Any = None
    """Of the Gaussian prior."""
    start: float | None = None
    """The time of the prior; None is that of the first sample."""
    names: Sequence[str] = ()
    lag: Any = None
    step: float = 0.05
    """The longest step of integration, in seconds."""

    def drift(self, x: Array, time: float) -> Any:
        raise NotImplementedError("drift is not defined")

    def diffusion(self, x: Array, time: float) -> Any:
        raise NotImplementedError("diffusion is not defined")

    def observe(self, x: Array, time: float) -> Any:
        raise NotImplementedError("observe is not defined")

    def noise(self, x: Array, time: float) -> Any:
        raise NotImplementedError("noise is not defined")


def checked_model(model: DiffusionModel) -> tuple[Array, Array, int]:
    """The prior's mean and covariance and the size of a measurement, once each function has been tried."""
    mean = checked("mean", model.mean, None)
    size, count, time = len(mean), 7, model.start or 0.0
    covariance = checked_covariance("covariance", model.covariance, size, definite=True)
    x = mean[:, None] + np.sqrt(covariance.diagonal())[:, None] * np.linspace(-1, 1, count)
    checked("drift", model.drift(x, time), size, count)
    measured = len(checked("observe", model.observe(x, time), None, count))
    for name, rows in (("diffusion", size), ("noise", measured)):
        matrices = np.asarray(getattr(model, name)(x, time), dtype=float)
        for matrix in checked(name, matrices, rows, rows, count).T if matrices.ndim == 3 else [matrices]:
            checked_covariance(name, matrix, rows, definite=name == "noise")
    if model.lag is not None:
        checked("lag", model.lag, measured, measured)
    if not model.step > 0 or len(model.names) not in (0, size):
        raise ValueError(f"step must be positive, and names must be empty or have {size} entries")
    return mean, covariance, measured


def stacked(matrices: Any) -> Array:
    """What `diffusion` or `noise` returned, with the points first; one matrix stands for all."""
    array = np.asarray(matrices, dtype=float)
    return array.transpose(2, 0, 1) if array.ndim == 3 else array[None]
