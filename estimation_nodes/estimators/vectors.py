"""The general measurement and state of the estimators whose model is the user's."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, Innovation, require_within
from estimation_nodes.filters.arrays import Array, checked_covariance

MOST_COMPONENTS = 32
_LARGEST = 1e12
NONE = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Sample:
    """Measurement.msg explains the fields. A variance of 0 takes the model's, and a huge one is not measured."""

    time: float
    values: Any = ()
    covariance: Any = ()
    input: Any = ()

    def __post_init__(self) -> None:
        require_within("time", self.time)
        covariance: Array
        values, covariance, inputs = (
            np.array(each, dtype=float).ravel() for each in (self.values, self.covariance, self.input)
        )
        size = len(values)
        if max(size, len(inputs)) > MOST_COMPONENTS or covariance.size not in (0, size * size):
            raise Rejected(
                "bad_shape", f"there are {size} values (at most {MOST_COMPONENTS}) and {covariance.size} covariances"
            )
        if covariance.size:
            covariance = covariance.reshape(size, size)
            unmeasured = (covariance.diagonal() >= UNMEASURED_VARIANCE) | np.isnan(values)
            values[unmeasured], covariance[unmeasured], covariance[:, unmeasured] = np.nan, 0, 0
            try:
                checked_covariance("the covariance", covariance, size)
            except ValueError as error:
                raise Rejected("bad_variance", str(error)) from None
        if (np.abs(values) > _LARGEST).any() or not (np.abs(inputs) <= _LARGEST).all():
            raise Rejected("not_finite", f"a value or input is not finite, or over {_LARGEST:g}")
        if np.isnan(values).all() and not inputs.size:
            raise Rejected("not_measured", "it has no value and no input")
        for name, array in (("values", values), ("covariance", covariance), ("input", inputs)):
            object.__setattr__(self, name, array)

    @property
    def measured(self) -> bool:
        return not np.isnan(self.values).all()

    @property
    def fingerprint(self) -> float | None:
        values = [value for value in self.values.tolist() if value == value]
        return sum(values) + sum(self.input.tolist()) if values else None

    def blank(self) -> "Sample":
        return _Blank(self.time, NONE, NONE, NONE)

    def noise(self, model: Array) -> Array:
        """Its own covariance, with the model's variances where it states none."""
        if not self.covariance.any():
            return model
        stated = self.covariance.diagonal()
        return self.covariance + np.diag(np.where(stated > 0, 1e-9 * stated, model.diagonal()))

    def require_sizes(self, values: int, inputs: int) -> None:
        if len(self.values) not in (0, values) or len(self.input) not in (0, inputs):
            found = f"{len(self.values)} values and {len(self.input)} inputs"
            raise Rejected("bad_shape", f"it has {found}, and the model takes {values} and {inputs}; check model")

    def innovation(self, source: str, residual: Array, covariance: Array, glitch: float = 0.0) -> Innovation:
        """From the residual of the measured components; the others are NaN in it."""
        known, full = ~np.isnan(self.values), np.full((2, len(self.values)), np.nan)
        full[:, known] = residual, covariance.diagonal()
        squared = float(residual.dot(np.linalg.solve(covariance, residual)))
        return Innovation(self.time, source, self.values.tolist(), full[0].tolist(), full[1].tolist(), squared, glitch)


class _Blank(Sample):
    def __post_init__(self) -> None:
        """From a sender, a sample of nothing would be a fault."""


class Motion(NamedTuple):
    """Position and velocity in the world, for odometry; the covariances are over `axes`."""

    position: Array
    velocity: Array
    position_covariance: Array
    velocity_covariance: Array
    axes: slice = slice(0, 3)


class StateEstimate(NamedTuple):
    """State.msg explains the fields."""

    time: float
    names: tuple[str, ...]
    mean: Array
    covariance: Array
    estimate: Array
    order: int = 2
    skewness: Array = NONE
    kurtosis: Array = NONE
    disturbance: Array = NONE
    disturbance_covariance: Array = NONE
    motion: Motion | None = None
    """Where the model is of a vehicle."""
