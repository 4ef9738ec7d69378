"""The altitude estimator's sensor logic: when each sensor starts, is passed over, and is re-acquired."""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.altitude import model
from estimation_nodes.estimators.altitude.measurements import Barometric, GpsAltitude, Inertial, Range
from estimation_nodes.estimators.altitude.model import ALTITUDE, CLIMB_RATE, AltitudeModel, Belief
from estimation_nodes.estimators.altitude.sensors import (
    ABSOLUTE,
    LIVE,
    POSITION,
    State,
    conditions_of,
    is_contradicted,
    is_steady,
    is_true_step,
    others_trusted,
    range_offset,
    travels,
    was_never_right,
)
from estimation_nodes.estimators.altitude.settings import AltitudeSettings
from estimation_nodes.estimators.altitude.watch import BURSTS, GUSTS, STUCK_TIME, Run, Watch
from estimation_nodes.estimators.base import Gaussians, Health, Innovation, Pace, Snapshots, Use, require_order
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import merge
from estimation_nodes.filters.smoothing import Link


class _Sensor(NamedTuple):
    states: tuple[int, ...]
    """The states whose sum it reads."""
    offset: int
    """The state that its first sample sets."""
    step: int
    """The state that takes a step which other sensors do not see."""
    setting: str
    datum: str


_SENSORS = {
    "pressure": _Sensor(
        (ALTITUDE, model.BAROMETER_OFFSET, model.BAROMETER_DRIFT),
        model.BAROMETER_OFFSET,
        model.BAROMETER_DRIFT,
        "barometer_stddev",
        "barometer",
    ),
    "gps": _Sensor(
        (ALTITUDE, model.GPS_OFFSET, model.GPS_WANDER), model.GPS_OFFSET, model.GPS_OFFSET, "gps_stddev", "gps"
    ),
    "range": _Sensor((ALTITUDE, model.RANGE_OFFSET), model.RANGE_OFFSET, model.RANGE_OFFSET, "range_stddev", "ground"),
    "imu": _Sensor((model.ACCELERATION, model.IMU_BIAS), model.IMU_BIAS, model.IMU_BIAS, "imu_stddev", ""),
}
_DATUM_WAIT = 0.5  # s
_TILT_AGE = 0.5  # s
_EASING = 0.5  # s over which the correction from a returning sensor is let into z
_UNKNOWN_HEIGHT_VARIANCE = 5.0**2


class AltitudeEstimate(NamedTuple):
    """Metres and seconds, up positive; NaN where not known."""

    time: float
    datum: str
    altitude: float
    altitude_variance: float
    climb_rate: float
    climb_rate_variance: float
    height: float
    height_variance: float
    ground_level: float
    ground_level_variance: float
    barometer_drift: float
    barometer_drift_variance: float
    outlier_probability: float
    """Of the latest measurement; the largest, where several share its time."""


class AltitudeEstimator(Snapshots[State]):
    """Fuses any of `Barometric`, `Range`, `Inertial` and `GpsAltitude`, given in time order."""

    def __init__(self, settings: AltitudeSettings | None = None) -> None:
        self.retune(settings or AltitudeSettings())
        self._rows = {name: self._model.row(*sensor.states) for name, sensor in _SENSORS.items()}
        self.reset()

    def reset(self) -> None:
        self._state = State(self._model.initial(), datum="start" if self._settings.datum == "start" else "")

    def retune(self, settings: AltitudeSettings) -> None:
        self._settings = settings
        self._model = AltitudeModel(settings)

    def pace(self) -> Pace:
        return Pace(finds_stuck=True)

    def update(self, measurement: Barometric | GpsAltitude | Range | Inertial) -> list[Innovation]:
        """Take one measurement. The list is empty if it held nothing to fuse."""
        require_order(measurement.time, self._state.time)
        state = self._advanced(measurement.time)
        innovation = None
        if isinstance(measurement, Inertial):
            state.tilt = (measurement.time, measurement.tilt_cosine)
            if measurement.acceleration is not None:
                innovation = self._take(state, "imu", measurement.acceleration, measurement.variance)
        elif isinstance(measurement, Range):
            cosine = state.tilt[1] if state.time - state.tilt[0] < _TILT_AGE else 1.0
            if measurement.distance is not None and cosine >= math.cos(self._settings.max_tilt):
                innovation = self._take(state, "range", measurement.distance, measurement.variance, cosine)
        else:
            name = "gps" if isinstance(measurement, GpsAltitude) else "pressure"
            innovation = self._take(state, name, measurement.altitude, measurement.variance)
        if innovation:
            state.outlier_probability = max(state.outlier_probability, innovation.impulse_probability)
        self._state = state
        return [innovation] if innovation else []

    def estimate(self, time: float | None = None) -> AltitudeEstimate | None:
        """None until the datum is settled."""
        state = self._state if time is None or time <= self._state.time else self._advanced(time)
        return self._estimate(state, *merge(*state.belief)) if self._settled(state) else None

    def belief(self, snapshot: State) -> Gaussians:
        mean, covariance = merge(*snapshot.belief)
        return Gaussians(snapshot.time, np.zeros(1), mean[None], covariance[None], snapshot)

    def link(self, earlier: Gaussians, own: Array, later: Gaussians, theirs: Array) -> Link:
        F, Q = self._model.transition(later.time - earlier.time, *conditions_of(earlier.detail))
        return Link.through(earlier.means, earlier.covariances, F, np.tensordot(later.detail.belief.weights, Q, 1))

    def revised(self, estimate: AltitudeEstimate, belief: Gaussians) -> AltitudeEstimate:
        return self._estimate(replace(belief.detail, withheld=0.0), belief.means[0], belief.covariances[0])

    def _estimate(self, state: State, mean: Array, covariance: Array) -> AltitudeEstimate:
        x, P = mean.tolist(), covariance.diagonal().clip(0).tolist()
        height = ground = drift = (math.nan, math.nan)
        if "range" in state.watches:
            offset = model.RANGE_OFFSET
            variance = max(P[ALTITUDE] + P[offset] + 2 * covariance.item(ALTITUDE, offset), 0.0)
            watch = state.watches["range"]
            if variance < _UNKNOWN_HEIGHT_VARIANCE or state.time - watch.heard < LIVE:
                height = (x[ALTITUDE] + x[offset], variance + watch.doubt)
                ground = (state.withheld - x[offset], P[offset] + watch.doubt)
        if "pressure" in state.watches:
            drift = (x[model.BAROMETER_DRIFT], P[model.BAROMETER_DRIFT])
        return AltitudeEstimate(
            state.time,
            state.datum or "start",
            *(x[ALTITUDE] + state.withheld, P[ALTITUDE] + state.withheld**2),
            *(x[CLIMB_RATE], P[CLIMB_RATE]),
            *height,
            *ground,
            *drift,
            state.outlier_probability,
        )

    def health(self) -> Health:
        state = self._state
        health = Health({"datum": state.datum or "none yet"})
        if state.watches and not self._settled(state) and self._settings.datum != "auto":
            health.problems.append(f"no estimate until the sensor of datum {self._settings.datum} is heard")
        if state.time - state.tilt[0] < _TILT_AGE and state.tilt[1] < math.cos(self._settings.max_tilt):
            health.values["range beam"] = "tilted past max_tilt; if the vehicle is level, set range_direction"
        for name, watch in state.watches.items():
            health.values[f"{name} noise stddev"] = math.sqrt(watch.variance)
            health.values[f"{name} impulse rate"] = watch.impulses.impulse_rate
            health.values[f"{name} reacquisitions"] = watch.reacquisitions
            if watch.stuck:
                health.problems.append(f"{name} is stuck at one value and is not used")
        return health

    def _settled(self, state: State) -> bool:
        if self._settings.datum != "auto":
            return state.datum == self._settings.datum and bool(state.watches)
        return state.datum == "barometer" or state.time - state.first >= _DATUM_WAIT

    def _advanced(self, time: float) -> State:
        """A copy of the state, predicted to `time`."""
        state = copy.copy(self._state)
        step = time - state.time
        if state.watches and step > 0:
            state.belief = self._model.predict(state.belief, step, *conditions_of(state))
            state.withheld *= math.exp(-step / _EASING)
            state.outlier_probability = 0.0
        state.time = time
        return state

    def _take(self, state: State, name: str, reading: float, stated: float, scale: float = 1.0) -> Innovation | None:
        new = name not in state.watches
        watch = Watch(BURSTS if name == "range" else GUSTS) if new else copy.copy(state.watches[name])
        state.watches = {**state.watches, name: watch}
        repeated = reading == watch.value and name != "imu" and self._settings.detect_stuck
        if repeated and self._is_held(state, name, watch):
            state.outlier_probability = max(state.outlier_probability, float(watch.run is not None))
            return None
        value, variance = reading * scale, self._noise(state, name, watch, stated)
        was_trusted = watch.trusted == watch.heard
        if new:
            innovation = self._start(state, name, watch, value, variance)
        else:
            innovation = self._fuse(state, name, watch, value, variance)
        if name == "range" and watch.trusted == state.time:
            state.height = value
            state.ground += (range_offset(state.belief) - state.ground) * min(2 * (state.time - watch.heard), 1.0)
        watch.heard = state.time
        if reading != watch.value:
            smooth = was_trusted and innovation.status == Use.FUSED and watch.trusted == state.time
            watch.follow_value(state.time, reading, smooth)
            watch.others_travel = travels(state)
        return innovation

    def _noise(self, state: State, name: str, watch: Watch, stated: float) -> float:
        setting = getattr(self._settings, _SENSORS[name].setting)
        nominal = max(stated, 1e-8) if stated else setting**2
        # A driver's own figure is never undercut, and a setting by at most 3: real noise is rarely white.
        least = 1.0 if stated else 1 / 9
        if name == "gps":
            # A receiver states its whole error; the wander state carries most of it.
            state.gps_variance, nominal, least = nominal, nominal / 4, 1 / 25
        if not self._settings.learn_noise:
            watch.factor = 1.0
        return watch.noise(nominal, setting, least)

    def _is_held(self, state: State, name: str, watch: Watch) -> bool:
        """Whether a repeated reading is an old one: the sensor is too noisy to repeat, or another sees movement."""
        watch.repeats += 1
        moved = any(
            other != name and abs(now - then) > 1.0 + 5 * math.sqrt(state.watches[other].variance)
            for other, now, then in zip(ABSOLUTE, travels(state), watch.others_travel, strict=True)
            if other in state.watches
        )
        held = watch.stuck or watch.never_repeats or moved
        watch.stuck = held and watch.repeats >= 4 and state.time - watch.changed > STUCK_TIME
        return held

    def _start(self, state: State, name: str, watch: Watch, value: float, variance: float) -> Innovation:
        state.first = min(state.first, state.time)
        watch.started = watch.trusted = state.time
        if name == "gps":
            state.belief = model.widen(state.belief, model.GPS_WANDER, state.gps_variance)
        if name != "imu":
            if self._becomes_datum(state, _SENSORS[name].datum):
                state.datum = _SENSORS[name].datum
            state.belief = model.adopt(state.belief, self._rows[name], value, variance, self._start_along(state, name))
        return Innovation(state.time, name, (value,), (0.0,), (variance,), 0.0, 0.0, Use.STARTED)

    def _becomes_datum(self, state: State, datum: str) -> bool:
        if self._settings.datum != "auto":
            return datum == self._settings.datum
        order = ["barometer", "gps", "ground", ""]
        return not self._settled(state) and order.index(datum) < order.index(state.datum)

    def _start_along(self, state: State, name: str) -> Array:
        """The datum's sensor sets z, leaving what the others read as it was. Any other sets its own offset."""
        if _SENSORS[name].datum != state.datum or name == "imu":
            return self._model.row(_SENSORS[name].offset)
        others = [_SENSORS[other].offset for other in POSITION if other != name and other in state.watches]
        return self._model.row(ALTITUDE) - self._model.row(*others)

    def _fuse(self, state: State, name: str, watch: Watch, value: float, variance: float) -> Innovation:
        before, row = state.belief, self._rows[name]
        fused = model.fuse(before, row, value, variance, watch.impulses)
        state.belief, status, impulse = fused.belief, Use.FUSED, min(max(1 - fused.weights[0], 0.0), 1.0)
        watch.impulses = watch.impulses.after(fused.weights)
        gross = fused.weights[2] + fused.weights[3]
        watch.learn(fused.residual, fused.variance, impulse, gross)
        if impulse > 0.5:
            run = watch.follow_run(state.time, fused.residual, state.ground)
            if run.length > 1 and gross > 0.5:
                state.belief = before  # impulses that agree are not independent, and would drag the state
            if is_true_step(name, watch, run):
                state.belief, status = self._reacquire(state, name, run, before, value), Use.REACQUIRED
                watch.impulses, watch.last_innovation = watch.impulses.after([1.0, 0.0, 0.0, 0.0]), None
                watch.reacquisitions += 1
        if impulse <= 0.5 or status == Use.REACQUIRED:
            returning = state.time - watch.trusted > LIVE
            if returning and others_trusted(state, name, POSITION, state.time - LIVE):
                altitude = self._model.row(ALTITUDE)
                state.withheld += before.project(altitude)[0] - state.belief.project(altitude)[0]
            watch.trusted, watch.run = state.time, None
        squared = fused.residual**2 / fused.variance
        return Innovation(state.time, name, (value,), (fused.residual,), (fused.variance,), squared, impulse, status)

    def _reacquire(self, state: State, name: str, run: Run, belief: Belief, value: float) -> Belief:
        """Decide what stepped: the sensor's first samples were wrong, its offset or the ground, or the vehicle."""
        watch = state.watches[name]
        if was_never_right(watch, run):
            direction = self._start_along(state, name)
            watch.started = state.time
            belief = model.widen(belief, CLIMB_RATE, run.slope**2)
        elif name == "imu" or is_contradicted(state, name, run):
            direction = self._model.row(_SENSORS[name].step)
        else:
            direction = self._model.row(ALTITUDE)
            if name != "range" and is_steady(state, name, ("range",), run.start):
                direction -= self._model.row(model.RANGE_OFFSET)  # the height is known, so the ground moves too
            belief = model.widen(belief, CLIMB_RATE, 1.0 + run.slope**2)
        return model.adopt(belief, self._rows[name], value, watch.variance, direction)
