"""The altitude estimator, as the nodes, `replay` and users' programs drive it."""

import dataclasses
import math
from typing import NamedTuple, get_args

import numpy as np

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude import judgement
from estimation_nodes.estimators.altitude.correction import Corrector
from estimation_nodes.estimators.altitude.estimate import AltitudeEstimate, beam_of, estimate_of
from estimation_nodes.estimators.altitude.measurements import Inertial, Sample
from estimation_nodes.estimators.altitude.model import AltitudeModel
from estimation_nodes.estimators.altitude.model_types import Conditions
from estimation_nodes.estimators.altitude.prediction import LONGEST_SUM, SHORTEST_STEP, Predictor
from estimation_nodes.estimators.altitude.sensors import GPS, GPS_VELOCITY, IMU
from estimation_nodes.estimators.altitude.settings import AltitudeSettings
from estimation_nodes.estimators.altitude.state import Resets, Snapshot, State
from estimation_nodes.estimators.base import Gaussians, Health, Innovation, Pace, Snapshots, require_order, require_type
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import merge
from estimation_nodes.filters.smoothing import Link

_RESET = 1.0  # m; a measurement that moves z by more has reset it
_KINDS = (*get_args(Sample), Inertial)


class _Hindsight(NamedTuple):
    """What the smoother keeps of each estimate. The state has one Gaussian, as all would fill the memory."""

    state: State
    conditions: Conditions
    chances: Array


def _count_reset(state: State, shown: float) -> None:
    if abs(jump := state.mean[h.ALTITUDE] + state.withheld - shown) > _RESET:
        state.resets = Resets(state.resets.number + 1, jump, state.resets.total + jump)


class AltitudeEstimator(Snapshots[Snapshot]):
    """Fuses any of the kinds in `measurements`, given in time order."""

    def __init__(self, settings: AltitudeSettings | None = None) -> None:
        self.retune(settings or AltitudeSettings())
        self._journals = 0
        self.reset()

    def reset(self) -> None:
        datum = "start" if self._settings.datum == "start" else ""
        self._state = Snapshot(State(self._model.initial(), datum))
        if self._journals:
            self.keep_journal()

    def keep_journal(self) -> bool:
        """Keep one in every state from now on, for `--smooth`. False if a measurement has come, and it is too late."""
        if self._state.time > -math.inf:
            return False
        self._journals += 1
        self._state = Snapshot(dataclasses.replace(self._state.state, journal=(), epoch=self._journals))
        return True

    def caught_up(self, snapshot: Snapshot) -> State:
        """The state at the snapshot's time, with the IMU's samples since the last step."""
        return self._predictor.stepped(snapshot, snapshot.time)[0].state

    @property
    def model(self) -> AltitudeModel:
        return self._model

    def retune(self, settings: AltitudeSettings) -> None:
        self._settings, self._model = settings, AltitudeModel(settings)
        self._predictor, self._corrector = Predictor(settings, self._model), Corrector(settings, self._model)

    @property
    def is_lost(self) -> bool:
        """After a silence of all sensors, nothing is published until one of position has spoken."""
        return self._state.state.is_lost

    def pace(self) -> Pace:
        return Pace(finds_stuck=True, judges_itself=True, summed=(Inertial,), summing_period=self._settings.imu_period)

    def update(self, measurement: Sample | Inertial) -> list[Innovation]:
        """Take one measurement. Its innovation comes first, if it has one; then that of the IMU's summed samples."""
        if isinstance(measurement, Inertial):
            require_order(measurement.time, self._state.time)
            self._state, innovations = self._predictor.summed(self._state, measurement)
            return innovations
        require_type(measurement, *_KINDS)
        require_order(measurement.time, self._state.time)
        snapshot, innovations = self._predictor.advanced(self._state, measurement.time)
        state = snapshot.state
        shown, settled = (
            state.altitude + state.withheld,
            snapshot.is_settled(self._settings.datum) and not state.is_lost,
        )
        innovation = self._corrector.correct(snapshot, measurement)
        state.summarise()
        if innovation:
            innovations.insert(0, innovation)
            state.outlier_probability = max(state.outlier_probability, innovation.impulse_probability)
        if settled:
            _count_reset(state, shown)
        self._state = snapshot
        return innovations

    def estimate(self, time: float | None = None) -> AltitudeEstimate | None:
        """None until the datum is settled."""
        snapshot = self._state if time is None or time <= self._state.time else self._state._replace(time=time)
        state, time = snapshot.state, snapshot.time
        if not snapshot.is_settled(self._settings.datum):
            return None
        if time - state.time < SHORTEST_STEP:
            estimate = estimate_of(state, time)
        elif snapshot.imu.is_live(time) and time - state.time <= LONGEST_SUM:
            estimate = estimate_of(state, time, snapshot.imu, self._settings.acceleration_stddev)
        else:
            estimate = estimate_of(self._predictor.stepped(snapshot, time)[0].state, time)
        estimate.measured = state.measured
        estimate.beam = beam_of(state, snapshot.tilt_cosine)
        return estimate

    def belief(self, snapshot: Snapshot) -> Gaussians:
        state = self.caught_up(snapshot)
        chances = state.belief.weights.dot(state.belief.hypotheses.members)
        state.belief = self._model.system.start(*merge(*state.belief[1:]))
        detail = _Hindsight(state, snapshot.conditions(), chances)
        return Gaussians(snapshot.time, np.zeros(1), state.belief.means, state.belief.covariances, detail)

    def link(self, earlier: Gaussians, own: Array, later: Gaussians, theirs: Array) -> Link:
        state, _, chances = later.detail
        F, Q = self._model.mean_transition(later.time - earlier.time, chances, IMU in state.live, earlier.detail[1])
        return Link.through(earlier.means, earlier.covariances, F, Q).covering(later.covariances)

    def revised(self, estimate: AltitudeEstimate, belief: Gaussians) -> AltitudeEstimate:
        state = belief.detail.state.copy()
        state.belief = state.belief._replace(means=belief.means[:1], covariances=belief.covariances[:1])
        state.summarise()
        state.withheld, state.resets = 0.0, Resets()
        return estimate_of(state, estimate.time)

    def health(self) -> Health:
        snapshot, state, datum = self._state, self._state.state, self._settings.datum
        health = Health({"datum": state.datum or "none yet", "resets": state.resets.number})
        if state.first < math.inf and not snapshot.is_settled(datum) and datum != "auto":
            health.problems.append(f"no estimate until the sensor of datum {datum} is heard")
        if snapshot.tilt_cosine < math.cos(self._settings.max_tilt):
            health.values["range beam"] = "tilted past max_tilt; if the vehicle is level, set range_direction"
        for name, sensor in state.sensors.items():
            health.values[f"{name} noise stddev"] = math.sqrt(sensor.variance)
            health.values[f"{name} impulse rate"] = sensor.impulses.impulse_rate
            health.values[f"{name} reacquisitions"] = sensor.reacquisitions
            if sensor.stuck:
                health.problems.append(f"{name} is stuck at one value and is not used")
        if snapshot.imu.variance:
            health.values |= {"imu noise stddev": math.sqrt(snapshot.imu.variance), "imu bias": state.mean[h.IMU_BIAS]}
        if GPS in state.sensors or GPS_VELOCITY in state.sensors:
            health.values["gps delay"] = state.mean[h.GPS_DELAY]
        health.findings += judgement.findings(state)
        return health
