"""The built-in models, and the loading of a user's."""

import numpy as np

from estimation_nodes.estimators.altitude.measurements import GRAVITY
from estimation_nodes.estimators.moments.settings import ModelChoice
from estimation_nodes.estimators.user_models import user_model
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.moments import DiffusionModel
from estimation_nodes.filters.moments.model import checked_model

_ONE = np.eye(1)


class _Scalar(DiffusionModel):
    """One state with unit diffusion, seen directly in unit noise."""

    mean, covariance, start = np.zeros(1), _ONE, 0.0

    def diffusion(self, x: Array, time: float) -> Array:
        return _ONE

    def observe(self, x: Array, time: float) -> Array:
        return x

    def noise(self, x: Array, time: float) -> Array:
        return _ONE


class DoubleWell(_Scalar):
    """It rests near -1 or 1, and now and then hops."""

    covariance = 0.49 * _ONE

    def drift(self, x: Array, time: float) -> Array:
        return x * (4 - 4 * x * x)

    def noise(self, x: Array, time: float) -> Array:
        return 2 * _ONE


class CubicSensor(_Scalar):
    def drift(self, x: Array, time: float) -> Array:
        return -0.5 * x

    def observe(self, x: Array, time: float) -> Array:
        return x * x * x


class Benes(_Scalar):
    """From a known start, its posterior is exactly cosh(x) times a Gaussian."""

    covariance = 1e-8 * _ONE

    def drift(self, x: Array, time: float) -> Array:
        return np.tanh(x)

    def noise(self, x: Array, time: float) -> Array:
        return 20 * _ONE


class Descent(DiffusionModel):
    """A fall with unknown drag, seen by a range sensor to the side. Drag is kept as the log of the terminal speed."""

    names = ("z", "vz", "log_terminal_speed")

    def __init__(self, choice: ModelChoice) -> None:
        self._choice, speed = choice, choice.terminal_speed
        self.mean = np.array([choice.initial_height, -speed / 2, np.log(speed)])
        self.covariance = np.diag([choice.initial_height / 10, speed / 3, 0.3]) ** 2

    def drift(self, x: Array, time: float) -> Array:
        return np.array([x[1], -GRAVITY * (1 + x[1] * np.abs(x[1]) * np.exp(-2 * x[2])), 0 * x[2]])

    def diffusion(self, x: Array, time: float) -> Array:
        return np.diag([0, 1.0, 1e-4])

    def observe(self, x: Array, time: float) -> Array:
        return np.hypot(x[:1] - self._choice.sensor_height, self._choice.sensor_offset)

    def noise(self, x: Array, time: float) -> Array:
        return self._choice.range_stddev**2 * _ONE


_SCALARS = {"double_well": DoubleWell, "cubic_sensor": CubicSensor, "benes": Benes}


def load_model(choice: ModelChoice) -> DiffusionModel:
    if choice.model == "descent":
        return Descent(choice)
    if choice.model in _SCALARS:
        return _SCALARS[choice.model]()
    return user_model("model", choice.model, DiffusionModel, [*_SCALARS, "descent"], checked_model)
