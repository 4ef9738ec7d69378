"""The paper's second-order system, and vehicles in wind with their sensors."""

import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimation_nodes.estimators.disturbance import Airspeed, AirVelocity, Attitude, PositionFix, models
from estimation_nodes.estimators.vectors import Sample, StateEstimate
from estimation_nodes.filters.arrays import Array
from estimation_nodes.settings import setting
from estimation_nodes.simulation import aircraft
from estimation_nodes.simulation.scene import TRUTH, Event, SceneSettings

# The mean wind, the size of its gusts in m/s, and their time in s.
_WEATHER = {
    "calm": (0.0, 0.1, 120.0),
    "steady": (5.0, 0.5, 60.0),
    "gusting": (5.0, 2.0, 4.0),
    "constant": (5.0, 0.0, 1.0),
}
AIRCRAFT = ("fixed_wing", "multirotor")
_AIR_DATA_STEPS = 5  # of the flight's, between two samples of airspeed and attitude
_AIRSPEED_NOISE, _ATTITUDE_NOISE = 0.3, 0.003  # m/s, rad
_TRIM = 0.01  # rad, the size of the constant errors of pitch and roll


@dataclass(frozen=True, kw_only=True)
class DisturbanceSceneSettings(SceneSettings):
    model: str = setting("second_order", "The system.", choices=("second_order", "wind", *AIRCRAFT))
    weather: str = setting(
        "gusting",
        "Wind: 0.1 m/s, or 5 m/s that wanders slowly, has gusts of 2 m/s, or never changes.",
        choices=tuple(_WEATHER),
    )
    rate: float = setting(10.0, "Wind: mean rate of fixes; the intervals vary by 30 %.", "Hz", limits=(0.1, 200))
    position_stddev: float = setting(0.3, "Wind: noise of a fix.", "m", limits=(0, 100))
    velocity_stddev: float = setting(0.1, "Wind: noise of the velocity against the air.", "m/s", limits=(0, 100))
    loss: float = setting(0.0, "Share of the samples or fixes that are lost.", limits=(0, 0.99))
    gap: tuple[float, ...] = setting(
        (0.0, 0.0), "Aircraft: the start and the end of a time without fixes.", "s", limits=(0, 1e7)
    )
    delay: float = setting(0.2, "Aircraft: each fix is the position of so long before its stamp.", "s", limits=(0, 2))
    heading_error: float = setting(0.05, "Aircraft: the compass reads too much by this.", "rad", limits=(-3.2, 3.2))
    airspeed_scale: float = setting(0.92, "Fixed wing: the pitot's reading over the truth.", limits=(0, 10))
    drag: float = setting(0.25, "Multirotor: its deceleration over its airspeed.", "1/s", limits=(0.02, 2))
    body_drag: float = setting(
        0.003, "Multirotor: a further deceleration, over its squared airspeed.", "1/m", limits=(0, 0.1)
    )


def disturbed(settings: DisturbanceSceneSettings) -> Iterator[Event]:
    random = np.random.default_rng(settings.seed)
    if settings.model in AIRCRAFT:
        return sensed(_flight(settings, random), settings, random)
    return _wind(settings, random) if settings.model == "wind" else _second_order(settings, random)


def exact(time: float, names: tuple[str, ...], state: Array, disturbance: Array) -> Event:
    return Event(
        time, TRUTH, StateEstimate(time, names, state, np.zeros((len(state),) * 2), state, disturbance=disturbance)
    )


def sensed(
    flight: Iterator[aircraft.Pose], settings: DisturbanceSceneSettings, random: np.random.Generator
) -> Iterator[Event]:
    """The true position is the one that a fix would give without noise, as that is what the estimator gives."""
    places, due = deque[Array](maxlen=1 + round(settings.delay / aircraft.STEP)), 0.0
    errors = np.r_[settings.heading_error, _TRIM * random.normal(size=2)]
    for step, (place, wind, attitude, airspeed) in enumerate(flight):
        places.append(place)
        time = round(attitude.time - settings.delay + 0.1, 6)
        if len(places) != places.maxlen:
            continue
        if step % _AIR_DATA_STEPS == 0:
            yield exact(time, ("x", "y", "z"), places[0], wind)
            if settings.model == "fixed_wing":
                reading = settings.airspeed_scale * airspeed + _AIRSPEED_NOISE * random.normal()
                yield Event(time, "airspeed", Airspeed(time, reading))
            angles = dataclasses.astuple(attitude)[1:] + errors + _ATTITUDE_NOISE * random.normal(size=3)
            yield Event(time, "attitude", Attitude(time, *angles.tolist()))
        if time >= due:
            due = max(due, time - aircraft.STEP) + random.uniform(0.7, 1.3) / settings.rate
            fix = PositionFix(time, places[0] + settings.position_stddev * random.normal(size=3))
            if random.random() >= settings.loss and not settings.gap[0] <= time < settings.gap[1]:
                yield Event(time, "position", fix)


def _flight(settings: DisturbanceSceneSettings, random: np.random.Generator) -> Iterator[aircraft.Pose]:
    winds = aircraft.gusts(*_WEATHER[settings.weather], random)
    if settings.model == "fixed_wing":
        return aircraft.fixed_wing(winds, aircraft.circuits(random))
    return aircraft.multirotor(winds, aircraft.errands(random), settings.drag, settings.body_drag)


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
