"""The altitude state and its mathematics: a pseudo-Bayesian filter in each of six interacting modes.

The modes are calm or manoeuvring flight, over level, sloping or broken ground. Each sensor reads the altitude
(or the acceleration) plus errors of its own, which are states.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.altitude.settings import AltitudeSettings
from estimation_nodes.filters import modes
from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.motion import LinearMotion, fourth_order, singer

# The motion states come last, as their number depends on the model. RANGE_OFFSET is minus the ground level.
BAROMETER_OFFSET, BAROMETER_DRIFT, GPS_OFFSET, GPS_WANDER, RANGE_OFFSET, RANGE_OFFSET_RATE, IMU_BIAS = range(7)
ALTITUDE, CLIMB_RATE, ACCELERATION = range(7, 10)

_FLIGHT_SHARES, _GROUND_SHARES = [0.7, 0.3], [0.84, 0.08, 0.08]
_AGILITY = np.tile([0.1, 1.0], 3) ** 2
_WALK = np.repeat([0.02, 0.02, 1.0], 2) ** 2
_SLOPE = np.repeat([0.0, 0.5, 0.5], 2) ** 2  # of the walk's size: (m/s)² a second
_MODES = len(_AGILITY)
_SLOPE_TIME = 3.0  # s
_MODE_TIME = 8.0  # s between chances of a switch
_MANOEUVRE_TIME = 1.0  # s
_GPS_WANDER_TIME = 60.0  # s
_IMU_BIAS_STDDEV, _IMU_BIAS_WALK = 0.3, 0.005  # m/s², m/s²/√s
_CLIMB_STDDEV = 3.0  # m/s, before anything is known
# Higher flight is faster, and an uncorrected tilt costs more: the ground's walk doubles by this height.
_ROUGHNESS_HEIGHT = 2.0  # m
_LONGEST_STEP = 600.0  # s; by then the motion is forgotten, and a larger covariance would only lose digits

# Column i holds the chances that one draw takes mode i to each mode: flight or ground is drawn anew, not both.
_DRAW = 0.5 * (
    np.kron(np.eye(3), np.c_[_FLIGHT_SHARES] @ np.ones((1, 2)))
    + np.kron(np.c_[_GROUND_SHARES] @ np.ones((1, 3)), np.eye(2))
)
_STAY = np.eye(_MODES)


class Belief(NamedTuple):
    """One Gaussian for each mode. The arrays are never changed in place."""

    weights: Array
    means: Array
    covariances: Array

    def project(self, row: Array) -> tuple[float, float]:
        """The mixture's mean and variance of row · state."""
        values = self.means.dot(row)
        mean = self.weights.dot(values)
        return float(mean), max(float(self.weights.dot(self.covariances.dot(row).dot(row) + (values - mean) ** 2)), 0.0)


class Fused(NamedTuple):
    belief: Belief
    residual: float
    variance: float
    weights: list[float]
    """Of the impulse hypotheses."""


class AltitudeModel:
    def __init__(self, settings: AltitudeSettings) -> None:
        self._settings = settings
        spread = settings.acceleration_stddev
        motion = singer(spread, _MANOEUVRE_TIME) if settings.motion_model == "singer" else fourth_order(spread)
        self.size = ALTITUDE + len(motion.dynamics)
        dynamics, intensity = np.zeros((self.size, self.size)), np.zeros((_MODES, self.size, self.size))
        dynamics[ALTITUDE:, ALTITUDE:] = motion.dynamics
        dynamics[GPS_WANDER, GPS_WANDER] = -1 / _GPS_WANDER_TIME
        dynamics[RANGE_OFFSET : RANGE_OFFSET_RATE + 1, RANGE_OFFSET_RATE] = 1, -1 / _SLOPE_TIME
        intensity[:, ALTITUDE:, ALTITUDE:] = np.multiply.outer(_AGILITY, motion.intensity)
        intensity[:, IMU_BIAS, IMU_BIAS] = _IMU_BIAS_WALK**2
        self._motion = LinearMotion(dynamics, intensity)

    def row(self, *states: int) -> Array:
        row = np.zeros(self.size)
        row[list(states)] = 1
        return row

    def initial(self) -> Belief:
        covariances = np.zeros((_MODES, self.size, self.size))
        covariances[:, CLIMB_RATE, CLIMB_RATE] = _CLIMB_STDDEV**2
        covariances[:, IMU_BIAS, IMU_BIAS] = _IMU_BIAS_STDDEV**2
        for state in range(ACCELERATION, self.size):
            covariances[:, state, state] = _AGILITY * self._settings.acceleration_stddev**2
        return Belief(np.kron(_GROUND_SHARES, _FLIGHT_SHARES), np.zeros((_MODES, self.size)), covariances)

    def predict(self, belief: Belief, step: float, drifts: bool, gps_variance: float, height: float | None) -> Belief:
        """`drifts`: the barometer has started. `height`: the last one measured, or None to hold the ground still."""
        if step <= 0:
            return belief
        chance = -math.expm1(-step / _MODE_TIME)
        weights, x, P = modes.mix(*belief, _STAY + chance * (_DRAW - _STAY))
        F, Q = self.transition(step, drifts, gps_variance, height)
        return Belief(weights, x.dot(F.T), symmetric(F @ P @ F.T + Q))

    def transition(self, step: float, drifts: bool, gps_variance: float, height: float | None) -> tuple[Array, Array]:
        """F, and each mode's Q."""
        step = min(step, _LONGEST_STEP)
        F, Q = self._motion.discretise(step)
        if drifts:
            Q[:, BAROMETER_DRIFT, BAROMETER_DRIFT] = self._settings.barometer_drift**2 * step
        if gps_variance:
            Q[:, GPS_WANDER, GPS_WANDER] = -gps_variance * math.expm1(-2 * step / _GPS_WANDER_TIME)
        if height is not None:
            walk = self._settings.terrain_roughness * (1 + height / _ROUGHNESS_HEIGHT)
            Q[:, RANGE_OFFSET, RANGE_OFFSET] = _WALK * (walk * walk * step)
            Q[:, RANGE_OFFSET_RATE, RANGE_OFFSET_RATE] = _SLOPE * (walk * walk * min(step, _SLOPE_TIME / 2))
        return F, Q


def fuse(belief: Belief, row: Array, value: float, variance: float, noise: ImpulseNoise) -> Fused:
    """The scalar update of `ImpulseNoise.weigh` in every mode, and Bayes' rule over the modes."""
    c = belief.covariances.dot(row)
    residuals, spreads = (value - belief.means.dot(row)).tolist(), c.dot(row).tolist()
    priors = belief.weights.tolist()
    hypotheses, a, b, logs = zip(
        *[noise.weigh(r, spread, variance) for r, spread in zip(residuals, spreads, strict=True)], strict=True
    )
    best = max(logs)
    # The floor keeps every mode reachable.
    posterior = [prior * math.exp(log - best) + 1e-30 for prior, log in zip(priors, logs, strict=True)]
    weights = np.array(posterior) / sum(posterior)
    gains = np.array([[gain * r] for gain, r in zip(a, residuals, strict=True)])
    shrinkage = (c * np.array(b)[:, None])[:, :, None] * c[:, None, :]
    residual = sum(prior * r for prior, r in zip(priors, residuals, strict=True))
    spread = sum(p * (s + (r - residual) ** 2) for p, s, r in zip(priors, spreads, residuals, strict=True))
    return Fused(
        Belief(weights, belief.means + gains * c, belief.covariances - shrinkage),
        residual,
        max(spread, 0.0) + variance,
        weights.dot(hypotheses).tolist(),
    )


def adopt(belief: Belief, row: Array, value: float, variance: float, direction: Array) -> Belief:
    """Believe a sample whole, by moving the state along `direction`: the update under a flat prior along it."""
    K = direction / row.dot(direction)
    J = np.eye(len(row)) - np.outer(K, row)
    means = belief.means + np.outer(value - belief.means.dot(row), K)
    return Belief(belief.weights, means, symmetric(J @ belief.covariances @ J.T) + variance * np.outer(K, K))


def widen(belief: Belief, state: int, variance: float) -> Belief:
    covariances = belief.covariances.copy()
    covariances[:, state, state] += variance
    return belief._replace(covariances=covariances)
