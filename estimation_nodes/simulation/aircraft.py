"""A fixed wing and a multirotor that fly through gusts. Horizontal vectors are complex: east + i north."""

import cmath
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.altitude.measurements import GRAVITY
from estimation_nodes.estimators.disturbance import Attitude
from estimation_nodes.filters.arrays import Array

STEP = 0.02  # s
_CRUISE, _HEIGHT = 16.0, 60.0  # m/s, m
_MOST_BANK, _ANGLE_OF_ATTACK = 0.6, 0.05  # rad
# Seconds in which a fixed wing's throttle restores its airspeed, its side force and fin end a sideslip, its bank
# follows the command, and it takes up a vertical gust.
_THROTTLE, _SIDE_FORCE, _FIN, _ROLL, _HEAVE = 3.0, 4.0, 0.4, 0.5, 1.0
_MOST_SPEED, _MOST_TILT = 8.0, 0.6  # m/s, and the tangent of a multirotor's tilt
_LEAN = 0.15  # s in which its tilt follows the command


class Pose(NamedTuple):
    """The truth at one step."""

    position: Array
    wind: Array
    attitude: Attitude
    airspeed: float
    """Along the nose."""


def gusts(mean: float, size: float, lasting: float, random: np.random.Generator) -> Iterator[Array]:
    """The wind at each step: from the north-west, with a Gauss-Markov gust that is half as strong upward."""
    sizes, kept = size * np.array([1, 1, 0.5]), math.exp(-STEP / lasting)
    gust = sizes * random.normal(size=3)
    while True:
        yield gust + [0.8 * mean, -0.6 * mean, 0]
        gust = kept * gust + sizes * math.sqrt(1 - kept * kept) * random.normal(size=3)


def fixed_wing(winds: Iterator[Array], headings: Iterator[tuple[float, float]]) -> Iterator[Pose]:
    """It starts in level flight. `headings` gives each leg's seconds and its yaw, which counts whole turns too."""
    place, height, climb, bank, velocity = 0j, _HEIGHT, 0.0, 0.0, None
    for step, (wind, wanted) in enumerate(zip(winds, _held(headings), strict=False)):
        air = complex(*wind[:2])
        if velocity is None:
            yaw, velocity = wanted, air + cmath.rect(_CRUISE, wanted)
        nose = cmath.rect(1, yaw)
        flow, rising = (velocity - air) / nose, climb - wind[2]
        pitch = math.atan2(rising, flow.real) + _ANGLE_OF_ATTACK / math.cos(bank)
        attitude = Attitude(step * STEP, math.remainder(yaw, math.tau), pitch, -bank)
        yield Pose(np.array([place.real, place.imag, height]), wind, attitude, math.hypot(flow.real, rising))
        bank += STEP / _ROLL * (max(-_MOST_BANK, min(wanted - yaw, _MOST_BANK)) - bank)
        turning = GRAVITY * math.tan(bank)
        change = STEP * nose * complex((_CRUISE - flow.real) / _THROTTLE, turning - flow.imag / _SIDE_FORCE)
        place, velocity = place + STEP * (velocity + change / 2), velocity + change
        yaw += STEP * (turning + flow.imag / _FIN) / flow.real
        height, climb = height + STEP * climb, climb + STEP / _HEAVE * (0.2 * (_HEIGHT - height) - rising)


def multirotor(
    winds: Iterator[Array], places: Iterator[tuple[float, complex]], drag: float, body_drag: float = 0.0
) -> Iterator[Pose]:
    """It starts in a hover. `places` gives each leg's seconds and its goal, which it turns to face.

    The air slows it by `drag` times its airspeed, and by `body_drag` times the square of that.
    """
    place, velocity, yaw, tilt = 0j, 0j, 0.0, None
    for step, (wind, goal) in enumerate(zip(winds, _held(places), strict=False)):
        flow = velocity - complex(*wind[:2])
        slowing = (drag + body_drag * abs(flow)) * flow
        if tilt is None:
            tilt = trim = slowing / GRAVITY
        lean = tilt / cmath.rect(1, yaw)
        pitch = -math.atan(lean.real)
        attitude = Attitude(step * STEP, math.remainder(yaw, math.tau), pitch, -math.atan(lean.imag * math.cos(pitch)))
        yield Pose(np.array([place.real, place.imag, _HEIGHT]), wind, attitude, 0.0)
        error = _limited(0.5 * (goal - place), _MOST_SPEED) - velocity
        wanted = _limited(trim + _limited(1.5 * error, 3.0) / GRAVITY, _MOST_TILT)
        later, trim = tilt + STEP / _LEAN * (wanted - tilt), trim + STEP * 0.5 * _limited(error, 1.0) / GRAVITY
        change = STEP * (GRAVITY * (tilt + later) / 2 - slowing)
        place, velocity, tilt = place + STEP * (velocity + change / 2), velocity + change, later
        if abs(goal - place) > 5:
            yaw += STEP * max(-1.0, min(math.remainder(cmath.phase(goal - place) - yaw, math.tau), 1.0))


def circuits(random: np.random.Generator) -> Iterator[tuple[float, float]]:
    """Legs with turns to either side. The first two are short, so that a brief run has turns too."""
    yaw = random.uniform(-math.pi, math.pi)
    for seconds in itertools.chain([4.0, 9.0], iter(lambda: random.uniform(6, 20), None)):
        yield seconds, yaw
        yaw += random.choice([-1, 1]) * random.uniform(1.2, math.pi)


def errands(random: np.random.Generator) -> Iterator[tuple[float, complex]]:
    """A hover, as after a take-off, and then goals within 50 m east and north. It waits at the near ones."""
    yield 6.0, 0j
    while True:
        yield random.uniform(6, 20), complex(*random.uniform(-50, 50, 2))


def _held(legs: Iterator[tuple[float, complex]]) -> Iterator:
    for seconds, value in legs:
        yield from itertools.repeat(value, round(seconds / STEP))


def _limited(vector: complex, length: float) -> complex:
    return vector * min(1.0, length / (abs(vector) + 1e-12))
