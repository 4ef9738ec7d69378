"""The paper's second-order system, and a drone that flies figures of eight in wind."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimation_nodes.estimators.disturbance import AirVelocity, PositionFix, models
from estimation_nodes.estimators.vectors import Sample, StateEstimate
from estimation_nodes.filters.arrays import Array
from estimation_nodes.settings import setting
from estimation_nodes.simulation.scene import TRUTH, Event, SceneSettings

# The mean wind, the size of its gusts in m/s, and their time in s.
_WEATHER = {
    "calm": (0.0, 0.1, 120.0),
    "steady": (5.0, 0.5, 60.0),
    "gusting": (5.0, 2.0, 4.0),
    "constant": (5.0, 0.0, 1.0),
}


@dataclass(frozen=True, kw_only=True)
class DisturbanceSceneSettings(SceneSettings):
    model: str = setting("second_order", "The system.", choices=("second_order", "wind"))
    weather: str = setting(
        "gusting",
        "Wind: 0.1 m/s, or 5 m/s that wanders slowly, has gusts of 2 m/s, or never changes.",
        choices=tuple(_WEATHER),
    )
    rate: float = setting(10.0, "Wind: mean rate of fixes; the intervals vary by 30 %.", "Hz", limits=(0.1, 200))
    position_stddev: float = setting(0.3, "Wind: noise of a fix.", "m", limits=(0, 100))
    velocity_stddev: float = setting(0.1, "Wind: noise of the velocity against the air.", "m/s", limits=(0, 100))
    loss: float = setting(0.0, "Share of the samples or fixes that are lost.", limits=(0, 0.99))


def disturbed(settings: DisturbanceSceneSettings) -> Iterator[Event]:
    random = np.random.default_rng(settings.seed)
    return _wind(settings, random) if settings.model == "wind" else _second_order(settings, random)


def exact(time: float, names: tuple[str, ...], state: Array, disturbance: Array) -> Event:
    return Event(
        time, TRUTH, StateEstimate(time, names, state, np.zeros((len(state),) * 2), state, disturbance=disturbance)
    )


def _second_order(settings: DisturbanceSceneSettings, random: np.random.Generator) -> Iterator[Event]:
    """The paper's disturbance, repeated every 50 steps."""
    model = models.second_order()
    system, x = model.system, np.asarray(model.mean)
    for step in itertools.count():
        f = np.full(2, -1.0 if 9 < step % 50 < 25 else 1.0)
        x = system.A @ x + f + np.sqrt(system.Q.diagonal()) * random.normal(size=2)
        y, time = system.S @ x + math.sqrt(system.V.item()) * random.normal(), step + 1.0
        yield exact(time, model.names, x, f)
        if random.random() >= settings.loss:
            yield Event(time, "measurement", Sample(time, y))


def _wind(settings: DisturbanceSceneSettings, random: np.random.Generator) -> Iterator[Event]:
    """Each velocity is sent half-way between two fixes, and holds until the next."""
    mean, size, lasting = _WEATHER[settings.weather]
    sizes = size * np.array([1, 1, 0.5])
    time, position, air, gust = 0.1, np.array([0.0, 0, 20]), np.zeros(3), sizes * random.normal(size=3)
    for half in itertools.count():
        wind = gust + [0.8 * mean, -0.6 * mean, 0]
        if half % 2 == 0:
            aim = np.array([40 * math.sin(0.2 * time), 20 * math.sin(0.4 * time), 20])
            air = 0.4 * (aim - position)
            yield Event(
                time, "velocity", AirVelocity(time, input=air + settings.velocity_stddev * random.normal(size=3))
            )
        else:
            yield exact(time, ("x", "y", "z"), position, wind)
            fix = PositionFix(time, position + settings.position_stddev * random.normal(size=3))
            if random.random() >= settings.loss:
                yield Event(time, "position", fix)
        step = round(random.uniform(0.7, 1.3) / (2 * settings.rate), 6)
        kept = math.exp(-step / lasting)
        later = kept * gust + sizes * math.sqrt(1 - kept * kept) * random.normal(size=3)
        time, position, gust = round(time + step, 6), position + step * (air + wind + (later - gust) / 2), later
