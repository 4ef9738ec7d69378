"""How objects move. A state is position, velocity and acceleration, each in x, y and z."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.motion import LinearMotion, singer
from estimation_nodes.tracking.kalman import times

STATES = 9
CLIMB = np.array([1.0, 1.0, 0.5])
"""Vertical speeds and manoeuvres are smaller than level ones."""
_SIZES = np.array([0.025, 0.3, 1.0])  # of the hard mode's acceleration
_TIME_CONSTANTS = (0.25, 1.0, 0.5)  # of the manoeuvre time; the steady mode must soon forget a manoeuvre


class Manoeuvre(NamedTuple):
    """The settings `acceleration_stddev` and `manoeuvre_time`."""

    acceleration: float
    time: float


@runtime_checkable
class MotionModel(Protocol):
    """Inherit from it, and write `predict`. Several modes make an interacting multiple model filter."""

    shares: tuple[float, ...] = (1.0,)
    """The share of the time that an object spends in each mode, from the calmest to the most agile."""

    @abstractmethod
    def predict(self, states: Array, steps: Array, manoeuvre: Manoeuvre) -> tuple[Array, Array, Array]:
        """The states after `steps` seconds, that function's Jacobian F, and the process noise Q.

        `states` is (track, mode, 9). `steps` has one entry for each track, or one for all, and none is negative.
        F and Q may have any shape that broadcasts to (track, mode, 9, 9).
        """

    def acceleration_stddevs(self, manoeuvre: Manoeuvre) -> Any:
        """Of a new track, in each mode."""
        return np.full(len(self.shares), manoeuvre.acceleration)


class PerAxis(MotionModel):
    """Each axis follows the same linear model, whose noise is scaled by `CLIMB`."""

    @abstractmethod
    def of_axis(self, manoeuvre: Manoeuvre) -> LinearMotion:
        """Of position, velocity and acceleration, with one matrix for each mode."""

    def predict(self, states: Array, steps: Array, manoeuvre: Manoeuvre) -> tuple[Array, Array, Array]:
        F, Q = self.of_axis(manoeuvre).discretise_many(steps)
        F, Q = np.kron(F, np.eye(3)), np.kron(Q, np.diag(CLIMB**2))
        return times(F, states), F, Q


class Singer(PerAxis):
    """Steady, gently and hard manoeuvring motion, each with an acceleration that forgets itself (Singer, 1970)."""

    shares = (0.7, 0.2, 0.1)

    def of_axis(self, manoeuvre: Manoeuvre) -> LinearMotion:
        return _singer_modes(manoeuvre)

    def acceleration_stddevs(self, manoeuvre: Manoeuvre) -> Array:
        return _SIZES * manoeuvre.acceleration


class ConstantVelocity(PerAxis):
    """White acceleration, which changes the velocity by `acceleration` times one second in a second."""

    def of_axis(self, manoeuvre: Manoeuvre) -> LinearMotion:
        return _white_acceleration(manoeuvre.acceleration)


class CoordinatedTurn(Singer):
    """As `Singer`, but the middle mode holds a level turn: its velocity and acceleration rotate at the rate

    w = (v x a) / |v|^2,  so that  da/dt = -w^2 v
    """

    def predict(self, states: Array, steps: Array, manoeuvre: Manoeuvre) -> tuple[Array, Array, Array]:
        _, F, Q = super().predict(states, steps, manoeuvre)
        F = np.broadcast_to(F, (*states.shape, STATES)).copy()
        vx, vy, _, ax, ay = states[:, 1, 3:8].T
        rate = (vx * ay - vy * ax) / (vx * vx + vy * vy + ax * ax + ay * ay + 1e-12)
        t, angle = steps + 0 * rate, rate * steps
        sine, versine = t * np.sinc(angle / np.pi), t * t / 2 * np.sinc(angle / (2 * np.pi)) ** 2
        turn = [[1 + 0 * t, sine, versine], [0 * t, np.cos(angle), sine], [0 * t, -(rate**2) * sine, np.cos(angle)]]
        for axis in (0, 1):
            F[:, 1, axis::3, axis::3] = np.moveaxis(np.array(turn), 2, 0)
        return times(F, states), F, Q


BUILT_IN: dict[str, MotionModel] = {
    "singer": Singer(),
    "constant_velocity": ConstantVelocity(),
    "coordinated_turn": CoordinatedTurn(),
}


def usual_speed(distance: Any) -> Any:
    """The top speed of what is usually watched from this far: people and drones near by, aircraft far off."""
    return np.minimum(6 * distance**0.38, 400.0)


@lru_cache(maxsize=32)
def _singer_modes(manoeuvre: Manoeuvre) -> LinearMotion:
    sizes, times = _SIZES * manoeuvre.acceleration, np.multiply(_TIME_CONSTANTS, manoeuvre.time)
    modes = list(map(singer, sizes, times))
    return LinearMotion(np.array([each.dynamics for each in modes]), np.array([each.intensity for each in modes]))


@lru_cache(maxsize=32)
def _white_acceleration(stddev: float) -> LinearMotion:
    return LinearMotion(np.diag([1.0, 0.0], 1)[None], np.diag([0, stddev**2, 0])[None])
