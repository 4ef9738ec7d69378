"""Carries the state forward: by the IMU's samples where there are some, else by the motion model."""

import math

from estimation_nodes.estimators.altitude import delay, drift, judgement, model, summing
from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.inertial import Increment
from estimation_nodes.estimators.altitude.journal import Drive, Moved
from estimation_nodes.estimators.altitude.measurements import Inertial
from estimation_nodes.estimators.altitude.model import AltitudeModel
from estimation_nodes.estimators.altitude.sensors import IMU, LIVE, POSITION, RANGE, RECEIVER, noise_of, weighable
from estimation_nodes.estimators.altitude.settings import AltitudeSettings
from estimation_nodes.estimators.altitude.state import Snapshot, State
from estimation_nodes.estimators.base import Innovation
from estimation_nodes.filters.likely_mode_steps import expected
from estimation_nodes.filters.likely_modes import Belief, Switch
from estimation_nodes.tuples import new_tuple

LONGEST_SUM = 0.15  # s of IMU samples, after which the filter steps though no other sensor has spoken
SHORTEST_STEP = 1e-6  # s
_SWITCH_PERIOD = 0.19  # s between two switches of the modes, which cost as much as several steps
_LOW = 6.0  # m; from higher up, the ground changes too much to tell of a barometer's gusts
_EASING = 0.5  # s over which the correction from a returning sensor is let into z


class Predictor:
    """Each method gives a new snapshot, and the innovation of the IMU's samples if a step took them."""

    def __init__(self, settings: AltitudeSettings, altitude_model: AltitudeModel) -> None:
        self._settings, self._model = settings, altitude_model
        self._set_noise, self._longest_sum = self._noise(0.0), LONGEST_SUM if settings.imu_period else SHORTEST_STEP

    def summed(self, snapshot: Snapshot, sample: Inertial) -> tuple[Snapshot, list[Innovation]]:
        time, upward = sample.time, sample.acceleration
        innovations: list[Innovation] = []
        state, _, imu, _, gravity = snapshot
        if upward is not None:
            was_usable = gravity.is_usable
            seen = not was_usable and bool(state.witnesses())
            gravity = gravity.updated(time, upward, sample.horizontal, state.mean[h.CLIMB_RATE], seen)
            if gravity.is_usable:
                if not imu.is_live(time):
                    (state, _, imu, _, _), innovations = self.stepped(snapshot, time)
                    state.first = min(state.first, time)
                first, least = self._noise(sample.variance) if sample.variance else self._set_noise
                imu = summing.added(imu, time, upward, sample.horizontal, first, least)
            elif was_usable:  # the fall that it has shown so far may be false
                (state, _, imu, _, _), innovations = self.stepped(snapshot, time)
                fallen = self._model.row(h.CLIMB_RATE) + self._model.row(h.ALTITUDE) * (time - gravity.upright) / 2
                state.widen(fallen, gravity.fall**2, gravity.upright)
        snapshot = new_tuple(Snapshot, (state, time, imu, (time, sample.tilt_cosine), gravity))
        if time - state.time >= self._longest_sum:
            return self.stepped(snapshot, time)
        return snapshot, innovations

    def _noise(self, stated: float) -> tuple[float, float | None]:
        """The IMU's variance at the start, and the least that may be learnt, if any."""
        _, first, least = noise_of(IMU, stated, self._settings.imu_stddev)
        return first, least if self._settings.learn_noise else None

    def stepped(self, snapshot: Snapshot, time: float) -> tuple[Snapshot, list[Innovation]]:
        snapshot, innovations = self.advanced(snapshot, time)
        snapshot.state.summarise()
        return snapshot, innovations

    def advanced(self, snapshot: Snapshot, time: float) -> tuple[Snapshot, list[Innovation]]:
        """The state is a copy that the caller may go on changing, and has yet to summarise."""
        state, imu, innovations = snapshot.state.copy(), snapshot.imu, []
        step = left = time - state.time
        if state.first == math.inf:
            state.time = time
        elif step >= SHORTEST_STEP:
            switching = self._review(state, snapshot, time)
            if imu.is_live(state.time):
                increment = summing.increment_at(imu, time if imu.is_live(time) else max(imu.heard, state.time))
                if increment.span >= SHORTEST_STEP:
                    innovations.append(self._drive(state, snapshot, increment, switching))
                    left, switching = left - increment.span, 0.0
            if left >= SHORTEST_STEP:
                before = state.belief
                state.belief, state.path = self._model.coast(before, left, switching, snapshot.conditions()), ()
                if state.journal is not None:
                    _note_move(state, snapshot, before, time, left, switching, None)
            state.is_lost |= time - snapshot.time > LIVE and any(name in POSITION for name in state.sensors)
            state.travel += (state.mean[h.CLIMB_RATE] + state.expected(h.CLIMB_RATE)) / 2 * step
            state.withheld *= math.exp(-step / _EASING)
            state.time, state.outlier_probability, imu = time, 0.0, summing.emptied(imu, time)
        return Snapshot(state, time, imu, snapshot.tilt, snapshot.gravity), innovations

    def _review(self, state: State, snapshot: Snapshot, time: float) -> float:
        """If it is due, choose the modes to weigh and judge the sensors. Gives the time since that was last done."""
        since, system, imu = time - max(state.reviewed, state.first), self._model.system, snapshot.imu
        if since < _SWITCH_PERIOD:
            return 0.0
        heard = {name: each for name, each in state.sensors.items() if time - each.heard < LIVE and not each.stuck}
        state.live = frozenset([*heard, IMU] if imu.is_live(time) else heard)
        # One that runs off faster than any mode allows steps again and again, and must not pass for sound meanwhile.
        stepped = {name for name, each in heard.items() if each.step[1] and time - each.step[0] < LIVE} - {RANGE}
        state.voters = state.live.difference(stepped, (name for name, each in heard.items() if each.is_unproven))
        has_good_imu, has_ground = IMU in state.live and not imu.is_vague, snapshot.conditions().height is not None
        modes = weighable(self._model.unusual, state.voters, has_good_imu, has_ground, state.height < _LOW)
        state.belief, state.chances = system.reselect(state.belief, *modes), system.chances(state.belief)
        if snapshot.gravity.is_wrong:  # forget the bias that was learnt under it
            bias = self._model.row(h.IMU_BIAS)
            state.adopt(bias, 0.0, model.FIRST_STDDEVS[h.IMU_BIAS] ** 2, bias)
        drift.follow(state, min(since, LIVE))
        drift.restrain_airflow(state, self._model, since)
        drift.keep_between(state, self._model)
        drift.widen_over_ground(state, self._model, has_ground * self._settings.terrain_roughness**2 * since)
        state.symptoms, state.reviewed = judgement.symptoms(state, snapshot, time), time
        return since

    def _drive(self, state: State, snapshot: Snapshot, increment: Increment, switching: float) -> Innovation:
        before = state.belief
        driven = self._model.drive(before, increment, switching, snapshot.conditions(), snapshot.imu)
        state.belief, residual, variance = driven
        if not state.sensors.keys().isdisjoint(RECEIVER):
            state.path = delay.extended(state.path, state.time, increment.span, state.expected(h.ACCELERATION))
        time, mean = state.time + increment.span, increment.velocity / increment.span
        if state.journal is not None:
            _note_move(state, snapshot, before, time, increment.span, switching, increment)
        return Innovation(time, IMU, (mean,), (residual,), (variance,), residual**2 / variance, 0.0)


def _note_move(
    state: State,
    snapshot: Snapshot,
    before: Belief,
    time: float,
    step: float,
    switching: float,
    increment: Increment | None,
) -> None:
    means = [expected(before.weights, before.means, each) for each in (h.CLIMB_RATE, h.ACCELERATION, h.IMU_BIAS)]
    drive = Drive(increment, snapshot.imu.is_vague, *means) if increment else None
    switch = Switch.between(before, state.belief, switching) if switching else None
    gained = state.expected(h.CLIMB_RATE) - means[0]
    state.note(Moved(time, step, snapshot.conditions(), drive, switch, state.voters, gained))
