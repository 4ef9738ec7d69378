"""What the disturbance estimator remembers, and how that moves with time and with the known input."""

import copy
import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.disturbance.aircraft import Aircraft
from estimation_nodes.estimators.disturbance.learnt_noise import LearntNoise
from estimation_nodes.estimators.disturbance.models import AirVelocity, Model
from estimation_nodes.estimators.vectors import Sample
from estimation_nodes.filters.adaptive_disturbance import AdaptiveFilter
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.differencing import DifferencingFilter

LONGEST_GAP = 1000  # steps or usual intervals; after a longer one it starts again
_SAME_TIME = 1e-3  # of the usual interval
_INTERVALS, _RATE_CHANGE = 12, 4.0  # how many show a new rate, and by what factor it must differ
VELOCITY_AGE = 2.0  # s


class State(NamedTuple):
    model: Model | None
    filter: AdaptiveFilter | DifferencingFilter | None = None
    time: float = -math.inf
    """Of the filter's state; for a discrete model, a whole step."""
    last: float = -math.inf
    first: Sample | None = None
    """While a continuous model waits for a second sample, to learn the interval."""
    interval: float = 1.0
    times: tuple[float, ...] = ()
    """Of the samples since `interval` was last checked."""
    input: Array | None = None
    mean_input: Array | None = None
    """Over the time from `time` to `last`."""
    input_time: float = -math.inf
    origin: Array | None = None
    slow_error: Array = np.zeros((3, 3))
    noise: LearntNoise = LearntNoise()
    off_step: int = 0
    absurd: int = 0
    began: float = math.inf
    """The time of the first measurement, or for an aircraft of the first after all its inputs were silent."""
    aircraft: Aircraft | None = None
    """Once airspeed or attitude has come, and while no velocity has, this takes the fixes."""


def gaussian(state: State) -> tuple[Array, Array]:
    assert state.filter
    return state.filter.merged() if isinstance(state.filter, AdaptiveFilter) else (state.filter.X, state.filter.P)


def with_input_until(state: State, time: float) -> State:
    """The held input joins the mean input since the filter's time, so that inputs need no step of their own."""
    mean = state.input
    if state.input is not None and state.time < state.last < time:
        share = (state.last - state.time) / (time - state.time)
        mean = state.input * (1 - share) + (0 if state.mean_input is None else state.mean_input * share)
    return state._replace(last=time, mean_input=mean if time > state.last else state.mean_input)


def with_interval_checked(state: State, model: Model, time: float) -> State:
    """The first interval may have been a gap or a burst, and a sensor's rate may change."""
    if model.step or (state.times and time - state.times[-1] < 1e-6):
        return state
    if len(state.times) < _INTERVALS:
        return state._replace(times=(*state.times, time))
    # A high quantile, so that two sensors that fire nearly together do not count as a fast one.
    interval = float(np.sort(np.diff([*state.times, time]))[-3])
    if 1 / _RATE_CHANGE < interval / state.interval < _RATE_CHANGE:
        return state._replace(times=(time,))
    current = state.filter.retimed(interval) if isinstance(state.filter, AdaptiveFilter) else state.filter
    return state._replace(filter=current, interval=interval, times=(time,), noise=LearntNoise())


def with_new_input(state: State, model: Model, sample: Sample) -> State:
    if isinstance(state.filter, AdaptiveFilter) and not state.first:
        state = predicted(state, model, sample.time) or state
        if (
            isinstance(sample, AirVelocity)
            and sample.time - state.input_time > VELOCITY_AGE
            and isinstance(state.filter, AdaptiveFilter)
        ):
            # Until now d stood for the vehicle's own motion too.
            state.filter.shift((0 if state.input is None else state.input) - sample.input)
    return state._replace(input=sample.input, input_time=sample.time)


def predicted(state: State, model: Model, time: float) -> State | None:
    """With a copy of the filter at `time`; None if that is too far to go."""
    seconds, ahead = time - state.time, copy.copy(state.filter)
    assert ahead
    if seconds > LONGEST_GAP * (model.step or max(state.interval, 0.1)):
        return None
    if model.step:
        steps = max(round(seconds / model.step), 0)
        for _ in range(steps):
            ahead.predict(state.mean_input)
        time = state.time + steps * model.step
    elif seconds > _SAME_TIME * min(state.interval, 1):
        ahead.predict(state.mean_input, seconds)
    else:
        time = state.time
    return state._replace(filter=ahead, time=time) if np.abs(ahead.mean).max() < 1e15 else None
