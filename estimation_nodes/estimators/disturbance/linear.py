"""The estimator of a linear model: it starts the chosen filter, and gives it the samples."""

import copy

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import (
    UNMEASURED_VARIANCE,
    Gaussians,
    Health,
    Innovation,
    Pace,
    Snapshots,
    Use,
    require_order,
    require_type,
)
from estimation_nodes.estimators.disturbance import models
from estimation_nodes.estimators.disturbance.learnt_noise import LearntNoise
from estimation_nodes.estimators.disturbance.models import AirVelocity, GeodeticFix, Model, PositionFix
from estimation_nodes.estimators.disturbance.settings import DisturbanceSettings
from estimation_nodes.estimators.disturbance.state import (
    LONGEST_GAP,
    VELOCITY_AGE,
    State,
    gaussian,
    predicted,
    with_input_until,
    with_interval_checked,
    with_new_input,
)
from estimation_nodes.estimators.vectors import Motion, Sample, StateEstimate
from estimation_nodes.filters.adaptive_disturbance import AdaptiveFilter
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.differencing import DifferencingFilter
from estimation_nodes.filters.smoothing import Link

_ABSURD = 1e10  # normalized squared residual; to believe one would cost the covariance all its digits
_LOST = 3  # absurd samples in a row, from the last of which it starts again


class LinearEstimator(Snapshots[State]):
    """Takes `Sample`, or for the wind model `PositionFix`, `GeodeticFix` and `AirVelocity`, in time order."""

    def __init__(self, settings: DisturbanceSettings | None = None) -> None:
        self._settings = settings or DisturbanceSettings()
        self._model = models.chosen(self._settings)
        self._state = State(self._model)

    def retune(self, settings: DisturbanceSettings) -> None:
        if settings.position_stddev != self._settings.position_stddev or not settings.learn_noise:
            self._state = self._state._replace(noise=LearntNoise())
        self._settings = settings

    def reset(self) -> None:
        self._state = State(self._model)

    def pace(self) -> Pace:
        return Pace(self._state.model.step if self._state.model else 0.0)

    def update(self, sample: Sample) -> list[Innovation]:
        state = self._state
        require_type(sample, Sample)
        require_order(sample.time, state.last)
        general = not isinstance(sample, PositionFix | GeodeticFix | AirVelocity)
        model = state.model or (
            models.second_order() if general and len(sample.values) == 1 else models.wind(self._settings)
        )
        if not general and model.name != "wind":
            raise Rejected("wrong_model", f"positions and velocities are for model wind, and the model is {model.name}")
        sample.require_sizes(len(model.system.S), model.system.B.shape[1])
        state = with_input_until(state._replace(model=model), sample.time)
        state, sample = self._localised(state, model, sample)
        found = []
        with np.errstate(over="ignore", invalid="ignore"):
            if sample.measured:
                state, innovation = self._measured(state, model, sample)
                state = with_interval_checked(state, model, sample.time)
                found.append(innovation)
        if sample.input.size:
            state = with_new_input(state, model, sample)
        self._state = state
        return found

    def estimate(self, time: float | None = None) -> StateEstimate | None:
        state, model = self._state, self._state.model
        if model is None or state.filter is None:
            return None
        time = max(time or state.last, state.last)
        with np.errstate(over="ignore", invalid="ignore"):
            ahead = predicted(with_input_until(state, time), model, time)
        return None if ahead is None else self._estimate(ahead, model, time)

    def belief(self, snapshot: State) -> Gaussians:
        mean, covariance = gaussian(snapshot)
        return Gaussians(snapshot.time, np.zeros(1), mean[None], covariance[None], snapshot)

    def link(self, earlier: Gaussians, own: Array, later: Gaussians, theirs: Array) -> Link | None:
        state, model = earlier.detail, earlier.detail.model
        ahead = predicted(with_input_until(state, later.detail.last), model, later.detail.last)
        if ahead is None or state.first:
            return None
        seconds = later.time - earlier.time
        steps = [None] * round(seconds / model.step) if model.step else [seconds]
        mean, covariance = gaussian(ahead)
        if isinstance(state.filter, DifferencingFilter):
            return Link(
                earlier.means, earlier.covariances, mean[None], covariance[None], state.filter.cross(steps)[None]
            )
        F, Q = state.filter.transition(steps, later.detail.filter.weights)
        return Link.through(earlier.means, earlier.covariances, F, Q)._replace(predicted=mean[None])

    def revised(self, estimate: StateEstimate, belief: Gaussians) -> StateEstimate:
        current = copy.copy(belief.detail.filter)
        if isinstance(current, AdaptiveFilter):
            current.weights, current.means, current.covariances = np.ones(1), belief.means, belief.covariances
        else:
            current.X, current.P = belief.means[0], belief.covariances[0]
        state = belief.detail._replace(filter=current)
        if isinstance(current, DifferencingFilter):  # it stays at the last sample while only inputs come
            state = predicted(state, state.model, estimate.time) or state
        return self._estimate(state, state.model, estimate.time)

    def _estimate(self, state: State, model: Model, time: float) -> StateEstimate:
        size, current = model.system.size, state.filter
        if isinstance(current, AdaptiveFilter):
            mean, P = current.merged()
            x, covariance, d, d_covariance = mean[:size], P[:size, :size], mean[size:], P[size:, size:]
        else:
            assert current
            x, covariance, (d, d_covariance) = current.mean, current.covariance, current.disturbance()
        if model.name != "wind":
            return StateEstimate(
                time, model.names, x, covariance, x, disturbance=d, disturbance_covariance=d_covariance
            )

        air = np.zeros(3) if state.input is None else state.input
        velocity, velocity_covariance = (x[3:], covariance[3:, 3:]) if size > 3 else (air + d, d_covariance)
        motion = Motion(x[:3], velocity, covariance[:3, :3] + state.slow_error, velocity_covariance)
        if time - state.input_time > VELOCITY_AGE:  # then d holds the vehicle's own motion too
            d, d_covariance = np.full(3, np.nan), UNMEASURED_VARIANCE * np.eye(3)
        return StateEstimate(
            time, model.names, x, covariance, x, disturbance=d, disturbance_covariance=d_covariance, motion=motion
        )

    def health(self) -> Health:
        state, model = self._state, self._state.model
        health = Health({"model": model.name if model else "none yet"})
        if model is None:
            return health
        for direction in model.system.unobservable(model.entries).T:
            shown = np.round(direction * np.sign(direction[np.abs(direction).argmax()]), 3) + 0.0
            health.notes.append(
                f"no measurement reveals a constant disturbance along {shown.tolist()}, or the offset that it "
                "gives the state; do not trust the estimate there"
            )
        if isinstance(state.filter, AdaptiveFilter):
            health.values["disturbance walk"] = state.filter.walk
        if model.name == "wind":
            health.values["wind"] = (
                "estimated" if state.last - state.input_time <= VELOCITY_AGE else "unknown without velocity"
            )
            health.values["learnt noise over stated"] = ", ".join(
                f"{each:.3g}" for each in np.sqrt(state.noise.factors)
            )
        if state.origin is not None:
            health.values["origin"] = ", ".join(f"{each:.8f}" for each in state.origin)
        if state.off_step:
            health.notes.append("some stamps lie between the model's steps, and are taken at the nearest")
            health.values["samples between steps"] = state.off_step
        return health

    def _noise(self, model: Model, sample: Sample) -> Array:
        return sample.noise(
            self._settings.position_stddev**2 * np.eye(3)
            if model.name == "wind"
            else model.system.V * self._settings.sensor_noise_scale**2
        )

    def _localised(self, state: State, model: Model, sample: Sample) -> tuple[State, Sample]:
        """GPS becomes east, north and up from the first fix."""
        if not isinstance(sample, GeodeticFix):
            return state, sample
        origin = (
            sample.values if state.origin is None else np.where(np.isnan(state.origin), sample.values, state.origin)
        )
        local = sample.local(origin)
        return state._replace(origin=origin, slow_error=self._noise(model, local)), local

    def _measured(self, state: State, model: Model, sample: Sample) -> tuple[State, Innovation]:
        if state.first and sample.time - state.first.time > 1e-6:
            # The adaptive filter's scale needs the interval, so it takes the first sample again.
            interval, first = sample.time - state.first.time, state.first
            state = self._started(state._replace(interval=interval), model, first)._replace(first=None)
            assert state.filter
            state.filter.update(first.values, self._noise(model, first))
        if state.filter and (ahead := predicted(state, model, sample.time)):
            fused, innovation = self._fused(ahead, model, sample)
            if innovation.normalized_squared < _ABSURD:
                return fused, innovation
            if state.absurd + 1 < _LOST:
                return ahead._replace(absurd=state.absurd + 1), innovation._replace(impulse_probability=1.0)
        started = self._started(state, model, sample)
        fused, innovation = self._fused(predicted(started, model, sample.time) or started, model, sample)
        return fused, innovation._replace(status=Use.FUSED if started.time < sample.time else Use.STARTED)

    def _fused(self, state: State, model: Model, sample: Sample) -> tuple[State, Innovation]:
        state = state._replace(filter=copy.copy(state.filter), absurd=0)
        assert state.filter
        noise = self._noise(model, sample)
        noise = state.noise.applied(noise) if model.name == "wind" else noise
        residual, spread = state.filter.update(sample.values, noise)
        glitch = state.filter.glitch_probability if isinstance(state.filter, AdaptiveFilter) else 0.0
        if model.name == "wind" and self._settings.learn_noise and isinstance(state.filter, AdaptiveFilter):
            state = state._replace(noise=state.noise.updated(~np.isnan(sample.values), residual, spread, noise))
        if model.step and abs(sample.time - state.time) > 0.25 * model.step:
            state = state._replace(off_step=state.off_step + 1)
        return state, sample.innovation("position" if model.name == "wind" else "measurement", residual, spread, glitch)

    def _started(self, state: State, model: Model, sample: Sample) -> State:
        time, mean, covariance = sample.time, model.mean, model.covariance
        if model.start is not None and 0 <= time - model.start <= LONGEST_GAP * model.step and state.filter is None:
            time = model.start
        elif model.start is not None or (state.filter and not state.first):
            mean, covariance = None, 1e4 * np.eye(len(covariance)) + covariance  # the prior was for another time
        if mean is None:
            mean = np.linalg.pinv(model.system.S) @ np.nan_to_num(sample.values)
        started: AdaptiveFilter | DifferencingFilter = (
            DifferencingFilter(model.system, mean, covariance, entries=model.entries)
            if self._settings.method == "differencing"
            else AdaptiveFilter(model.system, mean, covariance, model.entries, state.interval)
        )
        return state._replace(filter=started, time=time, first=sample if model.system.continuous else None)
