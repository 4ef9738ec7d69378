"""Simulates any of the moment estimator's models, by Euler's method in small steps."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimation_nodes.estimators.altitude import Range
from estimation_nodes.estimators.moments.models import Descent, load_model
from estimation_nodes.estimators.moments.settings import ModelChoice
from estimation_nodes.estimators.vectors import NONE, Sample
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.moments import DiffusionModel
from estimation_nodes.filters.moments.model import checked_model, stacked
from estimation_nodes.settings import setting
from estimation_nodes.simulation.disturbance import exact
from estimation_nodes.simulation.scene import Event, SceneSettings

_PARTS = 5  # of the model's step


@dataclass(frozen=True, kw_only=True)
class ModelSceneSettings(ModelChoice, SceneSettings):
    sample_period: float = setting(0.05, "Time between samples.", "s", limits=(1e-3, 60))


def sampled(settings: ModelSceneSettings) -> Iterator[Event]:
    """Endless, but for the descent, which ends on the ground."""
    model = load_model(settings)
    names, descent = (
        tuple(model.names) or tuple(f"x{index}" for index in range(len(model.mean))),
        isinstance(model, Descent),
    )
    for time, x, y in trajectory(model, np.random.default_rng(settings.seed), settings.sample_period):
        if descent and x[0] < 0:
            return
        yield exact(time, names, x, NONE)
        yield (
            Event(time, "range", Range.from_reading(time, y.item()))
            if descent
            else Event(time, "measurement", Sample(time, y))
        )


def trajectory(
    model: DiffusionModel, random: np.random.Generator, period: float
) -> Iterator[tuple[float, Array, Array]]:
    """Time, state and sample. A model with no start has its prior at the first sample."""

    def drawn(covariance: Array) -> Array:
        values, vectors = np.linalg.eigh(stacked(covariance)[0])
        return vectors @ (np.sqrt(values.clip(0)) * random.normal(size=len(values)))[:, None]

    mean, covariance, measured = checked_model(model)
    x, z = mean[:, None] + drawn(covariance), np.zeros((measured, 1))
    count = _PARTS * max(round(period / model.step), 1)
    step = period / count
    for number in itertools.count(1):
        for part in range(count * (number > 1 or model.start is not None)):
            time = (number - 1) * period + part * step
            if model.lag is not None:
                z = z + (model.lag @ z + model.observe(x, time)) * step + drawn(model.noise(x, time)) * step**0.5
            x = x + np.asarray(model.drift(x, time)) * step + drawn(model.diffusion(x, time)) * step**0.5
        time = round(number * period, 9)
        yield (
            time,
            x[:, 0],
            (z if model.lag is not None else model.observe(x, time) + drawn(model.noise(x, time)))[:, 0],
        )
