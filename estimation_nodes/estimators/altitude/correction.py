"""Takes one sample of any sensor but the IMU into the state."""

import math

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.altitude import delay, model, sensors, steps
from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.echo import BLIND
from estimation_nodes.estimators.altitude.journal import FalseEcho, Measured, Stepped
from estimation_nodes.estimators.altitude.measurements import GRAVITY, Barometric, GpsClimbRate, Range, Sample
from estimation_nodes.estimators.altitude.model import AltitudeModel
from estimation_nodes.estimators.altitude.sensor_state import BURSTS, GUSTS, Run, SensorState
from estimation_nodes.estimators.altitude.sensors import BAROMETERS, GPS, GPS_VELOCITY, LIVE, POSITION, RANGE, SENSORS
from estimation_nodes.estimators.altitude.settings import AltitudeSettings
from estimation_nodes.estimators.altitude.state import Snapshot, State
from estimation_nodes.estimators.base import Innovation, Use
from estimation_nodes.filters.arrays import Array

_DATUMS = ("barometer", "gps", "vision", "ground", "")  # in the order in which `auto` prefers them
_SCALE_STDDEV = 0.03  # of the barometer, once GPS can tell it
_FAST = 40.0  # m/s past which lag and shock waves would be learnt as that
_PORT_ERROR = 0.005 / (2 * GRAVITY)  # s²/m; a static port takes in that share of the dynamic pressure
_TURN_RATE = 0.3  # rad/s by which the tilt may have changed since it was given


class Corrector:
    """It changes the snapshot's state, which must be a copy that was advanced to the sample's time."""

    def __init__(self, settings: AltitudeSettings, altitude_model: AltitudeModel) -> None:
        self._settings, self._model = settings, altitude_model
        self._rows = {name: altitude_model.row(*sensor.states) for name, sensor in SENSORS.items()}

    def correct(self, snapshot: Snapshot, sample: Sample) -> Innovation | None:
        if isinstance(sample, Range):
            return self._take_range(snapshot, sample)
        if isinstance(sample, Barometric):
            return self._take(snapshot, _barometer(snapshot.state, sample.sensor), sample.altitude, sample.variance)
        if not isinstance(sample, GpsClimbRate):
            return self._take(snapshot, sensors.NAMES[type(sample)], sample.altitude, sample.variance)
        if not (sample.climb_rate or GPS_VELOCITY in snapshot.state.sensors):
            return None  # drivers that know only the speed over ground send exact zeros
        return self._take(snapshot, GPS_VELOCITY, sample.climb_rate, sample.variance)

    def _take_range(self, snapshot: Snapshot, sample: Range) -> Innovation | None:
        state, distance, cosine = snapshot.state, sample.distance, snapshot.tilt_cosine
        if sample.too_close:
            state.too_close, state.echo = state.time, state.echo.with_too_close()
            self._keep_low(state)
        if distance is None or cosine < math.cos(self._settings.max_tilt):
            return None
        height, innovation, before = distance * cosine, None, state.sensors.get(RANGE)
        noise = max(self._settings.range_stddev, math.sqrt(sample.variance))
        state.echo = state.echo.counted(state.time, height, state.travel, noise)
        if height < state.echo.reach:
            state.scattered = state.time
            state.note(FalseEcho(state.echo.since, state.echo.reach))
        if state.echo.rules_out(distance):
            return None
        known = before is not None and state.echo.matches(state.time, height, before.variance)
        if not (known and state.echo.is_carried):
            turn = _TURN_RATE * min(state.time - snapshot.tilt[0], 1.0)
            tilt_variance = (distance * turn) ** 2 * (1 - cosine * cosine)
            innovation = self._take(snapshot, RANGE, distance, sample.variance, cosine, tilt_variance)
            if not innovation or state.sensors[RANGE].accepted < state.time:
                return innovation
            if not known:
                proven = before and not before.is_unproven
                step = height + state.ground - state.altitude if proven else 0.0
                state.echo = state.echo.moved_to(
                    height, step, before.run.start if before and before.run else state.time
                )
            state.height, state.ground = height, state.altitude - height
            if self._settings.withhold_steps and self._settings.autopilot_output != "none":
                state.shortening = state.shortening.after(height, state.travel, noise)
        vehicle = state.travel, state.variances.climb_rate, sensors.IMU in state.live
        state.echo, evidence = state.echo.followed(state.time, height, state.sensors[RANGE].variance, *vehicle)
        state.shortening = state.shortening.weighed(evidence)
        if innovation and state.echo.is_carried:
            state.note(FalseEcho(state.echo.since, math.inf))
        return innovation

    def _keep_low(self, state: State) -> None:
        """After a near echo, "too close" puts the vehicle between that and the ground, unless it has plainly left."""
        sensor, row = state.sensors.get(RANGE), self._rows[RANGE]
        if sensor and not state.echo.is_carried and max(state.height, state.altitude - state.ground) < BLIND:
            height = state.altitude + state.expected(h.RANGE_OFFSET)
            if (bound := min(max(height, 0.0), state.height)) != height:
                state.fuse(row, bound, sensor.variance, sensor.impulses)

    def _take(
        self, snapshot: Snapshot, name: str, reading: float, stated: float, scale: float = 1.0, extra: float = 0.0
    ) -> Innovation | None:
        """The value is `reading * scale`, and its variance the sensor's plus `extra`."""
        state = snapshot.state
        new = name not in state.sensors
        sensor = SensorState(BURSTS if name == RANGE else GUSTS, state.time) if new else state.sensors[name].copy()
        state.sensors = {**state.sensors, name: sensor}
        if reading == sensor.value and self._settings.detect_stuck and name in POSITION:
            climb_rate = state.mean[h.CLIMB_RATE] if state.witnesses(but=name) else 0.0
            if sensor.note_repeat(state.time, climb_rate, SENSORS[name].rests, sensors.NOISES[name].finest):
                state.outlier_probability = max(state.outlier_probability, float(sensor.run is not None))
                return None
        self._set_noise(state, name, stated)
        was_accepted, value = sensor.accepted == sensor.heard, reading * scale
        innovation = self._start(snapshot, name, value) if new else self._fuse(state, name, value, extra)
        sensor.heard = state.time
        state.is_lost &= name not in POSITION or sensor.accepted < state.time
        if reading != sensor.value:
            smooth = was_accepted and innovation.status == Use.FUSED and sensor.accepted == state.time
            sensor.note_change(state.time, reading, smooth)
        return innovation

    def _set_noise(self, state: State, name: str, stated: float) -> None:
        setting = getattr(self._settings, sensors.NOISES[name].setting)
        whole, first, least = sensors.noise_of(name, stated, setting)
        if name == GPS:
            if whole > 2 * state.gps_variance:  # the first fix, or a much worse one, has a new error
                state.widen(self._model.row(h.GPS_WANDER), whole - state.gps_variance)
            state.gps_variance = whole
        elif name == GPS_VELOCITY:
            state.speed_variance = whole
        state.sensors[name].set_noise(first, least, setting, self._settings.learn_noise)

    def _start(self, snapshot: Snapshot, name: str, value: float) -> Innovation:
        state, sensor, datum = snapshot.state, snapshot.state.sensors[name], SENSORS[name].datum
        if name == GPS:
            state.widen(self._model.row(h.BAROMETER_SCALE), _SCALE_STDDEV**2)
        if datum and self._becomes_datum(snapshot, datum):
            state.datum = datum
        sensor.accepted, state.first = state.time, min(state.first, state.time)
        row, shift = self._reading(state, name)
        if name in POSITION:
            self._set_level(state, name, row, value + shift)
        else:
            state.fuse(row, value + shift, sensor.variance, sensor.impulses)
        return Innovation(state.time, name, (value,), (0.0,), (sensor.variance,), 0.0, 0.0, Use.STARTED)

    def _becomes_datum(self, snapshot: Snapshot, datum: str) -> bool:
        if self._settings.datum != "auto":
            return datum == self._settings.datum
        return not snapshot.is_settled("auto") and _DATUMS.index(datum) < _DATUMS.index(snapshot.state.datum)

    def _set_level(self, state: State, name: str, row: Array, value: float) -> None:
        """The datum's sensor sets z, leaving what the others read as it was. Any other sets its own offset."""
        offsets = {each: SENSORS[each].offset for each in state.sensors}
        if sensors.PRESSURE in offsets:  # its own offset stays zero, so that its drift can be reported
            offsets[sensors.PRESSURE] = h.BAROMETER_DATUM
        direction, before = self._model.row(offsets.pop(name)), state.altitude
        if state.datum and SENSORS[name].datum == state.datum:
            others = [offset for each, offset in offsets.items() if each in POSITION]
            direction, state.drifts = self._model.row(h.ALTITUDE) - self._model.row(*others), {}
        state.adopt(row, value, state.sensors[name].variance, direction, name)
        state.ground += state.altitude - before
        if name == sensors.PRESSURE or state.base is not None:
            state.base = state.altitude - (0.0 if state.base is None else before - state.base)

    def _reading(self, state: State, name: str) -> tuple[Array, float]:
        """The row that a sensor reads, once this shift is added to its value."""
        row = self._rows[name].copy()
        if name in sensors.RECEIVER:
            return delay.delayed(state, row, of_speed=name == GPS_VELOCITY)
        if name in BAROMETERS and state.base is not None and GPS in state.sensors:
            climbed = state.altitude - state.base
            if abs(state.mean[h.CLIMB_RATE]) > _FAST:
                return row, -climbed * state.mean[h.BAROMETER_SCALE]
            row[h.BAROMETER_SCALE] = climbed
        return row, 0.0

    def _fuse(self, state: State, name: str, value: float, extra: float) -> Innovation:
        sensor, before, (row, shift) = state.sensors[name], state.belief, self._reading(state, name)
        if name in BAROMETERS:
            extra += (_PORT_ERROR * state.mean[h.CLIMB_RATE] ** 2) ** 2
        fused = model.fuse(before, row, value + shift, sensor.variance + extra, sensor.impulses)
        state.belief, status, impulse = fused.belief, Use.FUSED, min(max(1 - fused.weights[0], 0.0), 1.0)
        sensor.impulses = sensor.impulses.after(fused.weights)
        sensor.residual = fused.residual + state.mean[h.AIR] * (name in BAROMETERS)
        sensor.learn_noise(state.time, value, impulse)
        if impulse > 0.5 and name in POSITION:
            run = sensor.extend_run(state.time, fused.residual)
            if run.length > 1 and run.is_level and sum(fused.weights[2:]) > 0.5:
                state.belief = before  # impulses that agree are not independent, and would drag the state
            if steps.is_step(name, sensor, run):
                state.belief, status = before, Use.REACQUIRED
                self._reacquire(state, name, run, row, value + shift)
        if state.journal is not None and status == Use.FUSED:
            kept = zip(fused.weights, sensor.impulses.squared_scales, strict=True)
            weight = sum([share / scale for share, scale in kept]) * (state.belief is not before)
            agreed = sensor.run if impulse > 0.5 and sensor.run and not sensor.run.interrupted else None
            state.note(Measured(row, value + shift, sensor.variance + extra, name, weight, agreed))
        if impulse <= 0.5 or status == Use.REACQUIRED:
            if state.time - sensor.accepted > LIVE and state.witnesses(but=name):
                state.withheld += before.weights.dot(before.means[:, h.ALTITUDE]).item() - state.altitude
            sensor.accepted, sensor.run = state.time, None
        squared = fused.residual**2 / fused.variance
        return Innovation(state.time, name, (value,), (fused.residual,), (fused.variance,), squared, impulse, status)

    def _reacquire(self, state: State, name: str, run: Run, row: Array, value: float) -> None:
        """What stepped was the sensor's first level, or its offset or the ground, or the vehicle."""
        sensor, speed = state.sensors[name], self._model.row(h.CLIMB_RATE)
        was_burst = sensor.is_unproven and sensor.accepted - sensor.started < run.time - run.start
        state.note(Stepped(name, run, was_burst))
        if was_burst:
            sensor.started = state.time
            state.widen(speed, run.slope**2 * (len(state.live) < 2))
            self._set_level(state, name, row, value)
        elif steps.is_own_step(state, name, run):
            is_gust = name in BAROMETERS and not state.is_sound(h.AIRFLOW)
            offset = self._model.row(h.AIR if is_gust else SENSORS[name].offset)
            sensor.step = (state.time, 0.0 if is_gust else run.residual)
            if SENSORS[name].relocalises:
                state.drifts = {each: drift for each, drift in state.drifts.items() if each != name}
            state.adopt(row, value, sensor.variance, offset, name)
        else:
            state.widen(speed, 1.0 + run.slope**2)
            state.adopt(row, value, sensor.variance, self._model.row(h.ALTITUDE), name)
        sensor.impulses, sensor.recent, sensor.residual = sensor.impulses.after([1, 0, 0, 0]), (), 0.0
        sensor.reacquisitions += 1


def _barometer(state: State, sensor: str) -> str:
    """A new name takes a free place, or that of a barometer which has fallen silent."""
    if sensor not in state.barometers:
        heard = [state.sensors[name].heard if name in state.sensors else -math.inf for name in BAROMETERS]
        if state.time - min(heard) < LIVE:
            raise Rejected("third_barometer", f"two barometers are in use, so {sensor!r:.80} is left out")
        place = heard.index(min(heard))
        state.barometers = (*state.barometers[:place], sensor, *state.barometers[place + 1 :])
    return BAROMETERS[state.barometers.index(sensor)]
