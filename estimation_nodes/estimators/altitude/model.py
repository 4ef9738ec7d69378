"""The altitude filter's mathematics: a pseudo-Bayesian filter under each of the likely hypotheses."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.hypotheses import ACCELERATION, ALTITUDE, CLIMB_RATE, IMU_BIAS
from estimation_nodes.estimators.altitude.inertial import Increment, InertialSum
from estimation_nodes.estimators.altitude.settings import AltitudeSettings
from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.likely_modes import Belief, SwitchingSystem

_MOTION = slice(ALTITUDE, ACCELERATION + 1)
_MOST_HYPOTHESES = 28
FIRST_STDDEVS = {CLIMB_RATE: 3.0, IMU_BIAS: 0.3, h.GPS_DELAY: 0.15}  # m/s, m/s² and s, before anything is known
# Higher flight is faster, and an uncorrected tilt costs more: the ground's walk doubles by this height.
_ROUGHNESS_HEIGHT = 2.0  # m
_HIGH = 3.0  # m above which it grows no more
_LONGEST_STEP = 600.0  # s; by then the motion is forgotten, and a larger covariance would only lose digits
_PAUSE = 30.0  # s after which the climb rate is as unknown as at the start
_QUIET_IMU = 0.05  # m/s/√s; with more noise than this, the bias walks faster in proportion
_TOUCHDOWN_TIME = 0.3  # s


class Conditions(NamedTuple):
    """What scales the walks."""

    has_barometer: bool
    gps_variance: float
    speed_variance: float
    height: float | None
    """The last one measured, or None to hold the ground still."""


class Fused(NamedTuple):
    belief: Belief
    residual: float
    variance: float
    weights: list[float]
    """Of the impulse hypotheses."""


class AltitudeModel:
    """`switching` is the time for which the modes switch before a step; 0 leaves them as they are."""

    def __init__(self, settings: AltitudeSettings) -> None:
        self._settings, causes = settings, h.causes(settings)
        self.system = SwitchingSystem(causes, _MOST_HYPOTHESES)
        self.unusual = frozenset((index, mode.name) for index, cause in enumerate(causes) for mode in cause.modes[1:])
        self.size, block = self.system.size, self.system.blocks
        self._motions, self._imu, self._gps, self._ground = (
            np.flatnonzero(self.system.cause_of_block == each) for each in (h.MOTION, h.IMU, h.GPS, h.GROUND)
        )
        self._biased, self._shaken = block[h.IMU, "biased"], block[h.IMU, "shaken"]
        self._imu_row = self.row(ACCELERATION, IMU_BIAS)

    def row(self, *states: int) -> Array:
        row = np.zeros(self.size)
        row[list(states)] = 1
        return row

    def initial(self) -> Belief:
        variances = np.zeros(self.size)
        variances[ACCELERATION:] = 0.3 * self._settings.acceleration_stddev**2
        variances[list(FIRST_STDDEVS)] = np.square(list(FIRST_STDDEVS.values()))
        return self.system.start(self.row(h.GPS_DELAY) * self._settings.gps_delay, np.diag(variances))

    def coast(self, belief: Belief, step: float, switching: float, conditions: Conditions) -> Belief:
        blocks, speed = self._blocks(step, conditions), self.row(CLIMB_RATE)
        if step < _PAUSE:
            return self.system.predict(belief, switching, *blocks)
        # No climb lasts through a pause. The model's climb rate walks without bound, and a vehicle's does not.
        resting = belief.means * (np.arange(self.size) < CLIMB_RATE)
        belief = self.system.predict(belief._replace(means=resting), switching, *blocks)
        return adopt(belief, speed, 0.0, FIRST_STDDEVS[CLIMB_RATE] ** 2, speed)

    def drive(
        self, belief: Belief, increment: Increment, switching: float, conditions: Conditions, imu: InertialSum
    ) -> tuple[Belief, float, float]:
        """A step over which the IMU measured the mean acceleration. Also gives its residual, and that one's variance.

        The IMU weighs no hypothesis: only the other sensors can say that it is wrong.
        """
        step, mean = increment.span, belief.weights.dot(belief.means).tolist()
        F, Q = self._blocks(step, conditions)
        Q[self._imu] *= min(max(increment.variance / step / _QUIET_IMU**2, 1.0), 100.0)
        kept, abrupt = increment.prior(mean[ACCELERATION], mean[IMU_BIAS])
        Q[self._biased, 0, 0] += abrupt  # a jump of the bias shows in the reading
        # A vague IMU leaves it to the modes to say how agile the flight is.
        agility = self._settings.acceleration_stddev * (np.array(h.AGILITIES) if imu.is_vague else np.ones(1))
        variances = agility**2 * (1 - kept * kept) + abrupt
        G = np.array([step * step / 2, step, 1.0, 0.0])
        F[self._motions] = [[1, step, kept * G[0], 0], [0, 1, kept * step, 0], [0, 0, kept, 0], [0, 0, 0, 0]]
        Q[self._motions] = variances[:, None, None] * (G[:, None] * G)
        hypotheses, weights, x, P = self.system.predict(belief, switching, F, Q)
        # A touchdown may fall between two samples, so a sinking vehicle may have stopped unseen.
        shaken = increment.if_shaken + min(mean[CLIMB_RATE], 0.0) ** 2 * step / _TOUCHDOWN_TIME
        unseen = hypotheses.members[:, self._shaken] * (shaken / step**2)
        P[:, _MOTION, _MOTION] += unseen[:, None, None] * (G[:3, None] * G[:3])
        c = P[:, ACCELERATION] + P[:, IMU_BIAS]
        S = np.maximum(c.dot(self._imu_row), 0.0) * (1 + 1e-11) + increment.variance / step**2 + unseen
        r = increment.velocity / step - x.dot(self._imu_row)
        K = c / S[:, None]
        x += K * r[:, None]
        x[:, ALTITUDE] += increment.position - increment.velocity * step / 2
        P -= K[:, :, None] * c[:, None, :]
        P[:, CLIMB_RATE, CLIMB_RATE] += increment.unseen
        return Belief(hypotheses, weights, x, P), float(weights.dot(r)), float(weights.dot(S))

    def mean_transition(self, step: float, chances: Array, driven: bool, conditions: Conditions) -> tuple[Array, Array]:
        """F and Q over all modes. Flight that an IMU has `driven` counts as manoeuvring."""
        if driven:
            chances = np.r_[0.0, 1.0, 0.0, chances[len(self._motions) :]]
        F, Q = self._blocks(step, conditions)
        return self.system.averaged(F, chances), self.system.averaged(Q, chances)

    def _blocks(self, step: float, conditions: Conditions) -> tuple[Array, Array]:
        F, Q = self.system.discretise(min(step, _LONGEST_STEP))
        roughness, height = self._settings.terrain_roughness, conditions.height
        Q[self.system.blocks[h.CONSTANTS, "constant"]] *= conditions.has_barometer
        Q[self._gps, 2, 2] *= conditions.gps_variance  # the wander
        Q[self._gps[:-1], 3, 3] *= conditions.speed_variance  # the error of the speed, unless it is erratic
        Q[self._ground] *= 0.0 if height is None else (roughness * (1 + min(height, _HIGH) / _ROUGHNESS_HEIGHT)) ** 2
        return F, Q


def fuse(belief: Belief, row: Array, value: float, variance: float, noise: ImpulseNoise) -> Fused:
    """The scalar update of `ImpulseNoise.weigh` under every hypothesis, and Bayes' rule over them."""
    hypotheses, priors, x, P = belief
    c = P.reshape(-1, len(row)).dot(row).reshape(x.shape)
    residuals, spreads = value - x.dot(row), c.dot(row)
    impulses, a, b, logs = noise.weigh_many(residuals, spreads, variance)
    logs += np.log(priors + 1e-300)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    residual = float(priors.dot(residuals))
    spread = float(priors.dot(spreads + (residuals - residual) ** 2))
    P = P - (c * b[:, None])[:, :, None] * c[:, None, :]
    return Fused(
        Belief(hypotheses, weights, x + (a * residuals)[:, None] * c, P),
        residual,
        max(spread, 0.0) + variance,
        weights.dot(impulses).tolist(),
    )


def adopt(belief: Belief, row: Array, value: float, variance: float, direction: Array) -> Belief:
    """Believe a sample whole, by moving the state along `direction`: the update under a flat prior along it."""
    K = direction / row.dot(direction)
    J = np.eye(len(row)) - np.outer(K, row)
    means = belief.means + np.outer(value - belief.means.dot(row), K)
    return belief._replace(means=means, covariances=symmetric(J @ belief.covariances @ J.T) + variance * np.outer(K, K))


def widen(belief: Belief, direction: Array, variance: float) -> Belief:
    return belief._replace(covariances=belief.covariances + variance * np.outer(direction, direction))
