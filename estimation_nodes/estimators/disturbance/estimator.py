"""The disturbance estimator. An aircraft's measurements go to its own filter, and all others to a linear model's."""

import math

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import Gaussians, Health, Innovation, Pace, require_order
from estimation_nodes.estimators.disturbance import aircraft, models, wind_findings
from estimation_nodes.estimators.disturbance.air_data import Airspeed, Attitude
from estimation_nodes.estimators.disturbance.learnt_noise import LearntNoise
from estimation_nodes.estimators.disturbance.linear import LinearEstimator
from estimation_nodes.estimators.disturbance.settings import DisturbanceSettings
from estimation_nodes.estimators.disturbance.state import VELOCITY_AGE, State
from estimation_nodes.estimators.vectors import Sample, StateEstimate
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.smoothing import Link


class DisturbanceEstimator(LinearEstimator):
    """Takes `Sample`, or for the wind `PositionFix` or `GeodeticFix`, with `Airspeed` and `Attitude` or `AirVelocity`.

    Measurements come in time order.
    """

    def retune(self, settings: DisturbanceSettings) -> None:
        flown = self._state.aircraft
        if flown and (settings.position_stddev != self._settings.position_stddev or not settings.learn_noise):
            self._state = self._state._replace(aircraft=flown._replace(fixes=flown.fixes._replace(noise=LearntNoise())))
        super().retune(settings)

    def pace(self) -> Pace:
        # An aircraft's residuals are never white, as its sideslip is not.
        pace, is_aircraft = super().pace(), self._state.aircraft is not None
        return pace._replace(summed=(Airspeed, Attitude), summing_period=aircraft.STEP_TIME, judges_itself=is_aircraft)

    def update(self, sample: Sample | Airspeed | Attitude) -> list[Innovation]:
        before, found = self._state, list[Innovation]()
        if isinstance(sample, Airspeed | Attitude):
            self._state = self._with_air_data(sample)
        elif before.aircraft and isinstance(sample, Sample) and not sample.input.size:
            self._state, found = self._with_fix(sample)
        else:
            found = super().update(sample)
        if sample.time - before.last > VELOCITY_AGE and (before.aircraft or before.began == math.inf):
            self._state = self._state._replace(began=sample.time)
        if self._state.input is not None:
            self._state = self._state._replace(aircraft=None)
        return found

    def estimate(self, time: float | None = None) -> StateEstimate | None:
        state = self._state
        if state.aircraft is None or state.aircraft.filter is None:
            return super().estimate(time)
        return aircraft.estimate(state.aircraft, max(time or state.last, state.last), state.slow_error, self._settings)

    def belief(self, snapshot: State) -> Gaussians:
        if snapshot.aircraft is None or snapshot.aircraft.filter is None:
            return super().belief(snapshot)
        flown = aircraft.predicted(snapshot.aircraft, snapshot.last)
        assert flown.filter
        mean, covariance = flown.filter.merged()
        # All of a recording's beliefs are held at once, so none keeps the modes' Gaussians.
        flown = flown._replace(
            filter=flown.filter.holding(mean, covariance), checkpoints=(), offset=(-math.inf, np.zeros(3))
        )
        return Gaussians(snapshot.last, np.zeros(1), mean[None], covariance[None], snapshot._replace(aircraft=flown))

    def link(self, earlier: Gaussians, own: Array, later: Gaussians, theirs: Array) -> Link | None:
        if earlier.detail.aircraft and earlier.detail.aircraft.filter:
            return aircraft.link(earlier.detail.aircraft, later.detail.aircraft)
        return super().link(earlier, own, later, theirs)

    def revised(self, estimate: StateEstimate, belief: Gaussians) -> StateEstimate:
        flown = belief.detail.aircraft
        if flown is None or flown.filter is None:
            return super().revised(estimate, belief)
        flown = flown._replace(filter=flown.filter.holding(belief.means[0], belief.covariances[0]))
        return aircraft.estimate(flown, estimate.time, belief.detail.slow_error, self._settings) or estimate

    def health(self) -> Health:
        state, health = self._state, super().health()
        if state.aircraft:
            health.values = {name: value for name, value in health.values.items() if name in ("model", "origin")}
            wind_findings.judge(state.aircraft, state.last, state.began, health)
        elif health.values["model"] == "wind" and state.last - max(state.began, state.input_time) > VELOCITY_AGE:
            others = ", or attitude, with airspeed on a fixed wing" * (state.input is None)
            health.findings.append(wind_findings.lacking(f"velocity against the air{others}"))
        return health

    def _with_air_data(self, data: Airspeed | Attitude) -> State:
        state = self._state
        require_order(data.time, state.last)
        model = state.model or models.wind(self._settings)
        if model.name != "wind":
            raise Rejected("wrong_model", f"airspeed and attitude are for model wind, and the model is {model.name}")
        if state.input is not None:
            raise Rejected("not_used", "a velocity is given, and takes the place of airspeed and attitude")
        if self._settings.method != "adaptive":
            raise Rejected("not_used", "airspeed and attitude need method adaptive")
        flown = aircraft.with_air_data(state.aircraft, data, self._settings)
        return state._replace(model=model, last=data.time, aircraft=flown)

    def _with_fix(self, fix: Sample) -> tuple[State, list[Innovation]]:
        state, model = self._state, self._state.model
        assert model
        assert state.aircraft
        require_order(fix.time, state.last)
        fix.require_sizes(3, 0)
        state, fix = self._localised(state._replace(last=fix.time), model, fix)
        assert state.aircraft
        if not fix.measured:
            return state, []
        flown, innovation = aircraft.with_fix(state.aircraft, fix, self._noise(model, fix), self._settings)
        return state._replace(aircraft=flown, filter=None, first=None), [innovation]
