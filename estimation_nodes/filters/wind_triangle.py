"""Position and wind of an aircraft, from position fixes and its velocity s against the air.

    dp/dt = v        dv/dt = r (c s - d ds/dt + e + f - k v)        w = f / k

Horizontal vectors are complex: east + i north. v is the velocity over the ground and w the wind. The gain c holds the
scale of s and the compass's error, d is the delay of the fixes behind s, and e is an error that turns with the body,
such as sideslip or a trim. f is a mean that walks, and a gust.

A fixed wing measures s. It has k = 1 and a large r, so v = c s + w: the wind triangle. A multirotor has r s = g
tan(tilt), where r is the assumed drag coefficient and k the true one over it. With no s, v is a random walk.
The height is independent of all this.
"""

import math
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.modes import merge, mix
from estimation_nodes.filters.motion import LinearMotion

Number = TypeVar("Number", float, complex)

POSITION, VELOCITY, MEAN, GUST = slice(0, 3), slice(3, 6), slice(6, 8), slice(8, 10)
BODY_ERROR, GAIN, DELAY, DRAG, SIZE = slice(10, 12), slice(12, 14), 14, 15, 16
_MOTION, _AIR, _LEVEL_VELOCITY, _CLIMB = slice(0, 6), slice(6, SIZE), slice(3, 5), 5
_PLANE, _IDENTITY = np.eye(2), np.eye(SIZE)

# The modes are all combinations of three standard deviations, from still air to severe turbulence.
_GUSTS, _WALKS, _BODY_ERRORS = (
    each.ravel()
    for each in np.meshgrid(
        [0.005, 0.25, 0.5, 1.0, 1.8, 3.5],  # m/s, of the gust
        [0.01, 0.07, 0.2],  # m/s, of the mean's change in a second
        [0.01, 0.5, 1.5],  # m/s, of e
    )
)
_MODES = len(_GUSTS)
# Seconds for which a mode lasts. It is long, as even a small chance of rough air widens the covariance in still air,
# while the fixes show a change within seconds whatever its chance.
_MODE_TIME = 1e4
_MIXING_PERIOD = 1.0  # s
_GUST_TIME = 3.0  # s of correlation: eddies of 50 m, at a small aircraft's speed
# Each mode's factor on the four noises of `_motion`.
_VARIANCES = np.c_[np.ones(_MODES), _WALKS**2, _GUSTS**2, _BODY_ERRORS**2]
_WIND_STDDEV, _HEADING_STDDEV = 8.0, 0.1  # m/s and rad, before anything is learnt
_CALIBRATION_SPAN = 6.0  # m/s that the mean walks while c, d or k walks by its prior; all change with the height
_SMOOTHING_TIME = 0.5  # s; ds/dt is that of a low-passed s, as the noise of the raw one would hide the delay
_MANOEUVRE = 10.0  # m²/s³, the walk of v with no s
_CLIMB_STDDEV, _CLIMB_TIME = 2.0, 8.0  # m/s, s
_USUAL_TIME = 10.0  # s over which a manoeuvre changes s and v
_LEAST_DRAG = 0.1  # of the assumed one


class Airframe(NamedTuple):
    """What is assumed of a kind of aircraft."""

    response: float
    """r, in 1/s."""
    scale_stddev: float
    delay_stddev: float
    drag_stddev: float
    body_error_axes: tuple[float, float]
    """The share of e along the nose, and across it."""
    body_error_time: float
    noise: float
    """The intensity of the white noise on s, in m²/s."""
    manoeuvre: float
    """The least change of s and v that counts as one in still air, in m/s."""
    lag: float
    """Seconds of the fixes' delay that are not in d, as s is held between samples and v follows it."""


class Signal(NamedTuple):
    """s, which holds until the next."""

    value: complex
    heading: complex
    smoothed: complex
    """s, low-passed for its rate."""
    usual: complex
    usual_velocity: complex
    """s and v over the last seconds."""

    def held(self, seconds: float, velocity: complex) -> "Signal":
        return self._replace(
            smoothed=faded(self.smoothed, self.value, seconds / _SMOOTHING_TIME),
            usual=faded(self.usual, self.value, seconds / _USUAL_TIME),
            usual_velocity=faded(self.usual_velocity, velocity, seconds / _USUAL_TIME),
        )


class WindFilter(NamedTuple):
    """Interacting Kalman filters that differ in their process noise. Each step gives a new filter."""

    airframe: Airframe
    time: float
    mixed: float
    """When the modes last interacted."""
    weights: Array
    means: Array
    covariances: Array
    signal: Signal | None = None

    @classmethod
    def start(cls, airframe: Airframe, time: float, position: Array) -> "WindFilter":
        mean, stddevs = np.zeros(SIZE), np.tile(_prior_stddevs(airframe), (_MODES, 1))
        mean[POSITION], mean[GAIN.start], mean[DRAG] = position, 1, 1
        stddevs[:, GUST], stddevs[:, BODY_ERROR] = _GUSTS[:, None], np.outer(_BODY_ERRORS, airframe.body_error_axes)
        means, covariances = np.tile(mean, (_MODES, 1)), stddevs[..., None] ** 2 * _IDENTITY
        return cls(airframe, time, time, np.full(_MODES, 1 / _MODES), means, covariances)

    def merged(self) -> tuple[Array, Array]:
        return merge(self.weights, self.means, self.covariances)

    @property
    def mean(self) -> Array:
        return self.weights.dot(self.means)

    @property
    def gust_stddev(self) -> float:
        return math.exp(self.weights.dot(np.log(_GUSTS)))

    def holding(self, mean: Array, covariance: Array) -> "WindFilter":
        """With this Gaussian for every mode, in the memory of one."""
        return self._replace(
            means=np.broadcast_to(mean, (_MODES, SIZE)), covariances=np.broadcast_to(covariance, (_MODES, SIZE, SIZE))
        )

    def driven(self, value: complex, heading: complex) -> "WindFilter":
        """With this s from now on. `heading` is the nose's direction, of length 1."""
        if self.signal:
            return self._replace(signal=self.signal._replace(value=value, heading=heading))
        return self._replace(signal=Signal(value, heading, value, value, complex(*self.mean[_LEVEL_VELOCITY])))

    def coasting(self) -> "WindFilter":
        return self._replace(signal=None)

    def transition(self, seconds: float) -> tuple[Array, Array, Array]:
        """The matrix that moves the mean, the Jacobian that moves the covariance, and each mode's Q."""
        F, noises = _motion(self.airframe, self.signal is not None).discretise(seconds)
        Q = _VARIANCES.dot(noises.reshape(len(noises), -1)).reshape(_MODES, SIZE, SIZE)
        if (signal := self.signal) is None:
            return F, F, Q
        # The terms beside f are held through the step, so they move p and v as the mean does.
        response, row, mean = F[_MOTION, MEAN], np.zeros((2, SIZE)), self.mean
        slope = (faded(signal.smoothed, signal.value, seconds / _SMOOTHING_TIME) - signal.smoothed) / seconds
        row[:, _LEVEL_VELOCITY] = (1 - mean[DRAG]) * _PLANE
        row[:, BODY_ERROR], row[:, GAIN] = _product(signal.heading), _product(signal.value)
        row[:, DELAY] = -slope.real, -slope.imag
        moving = F.copy()
        moving[_MOTION] += response.dot(row)
        jacobian = moving.copy()
        jacobian[_MOTION, DRAG] = -response.dot(mean[_LEVEL_VELOCITY])
        return moving, jacobian, Q

    def predicted(self, time: float) -> "WindFilter":
        if (seconds := time - self.time) < 1e-6:
            return self
        moving, F, Q = self.transition(seconds)
        # Each mode differs from the mixture's mean as the Jacobian says.
        mean = self.mean
        means = moving.dot(mean) + (self.means - mean).dot(F.T)
        signal = self.signal and self.signal.held(seconds, complex(*mean[_LEVEL_VELOCITY]))
        return self._replace(time=time, means=means, covariances=F @ self.covariances @ F.T + Q, signal=signal)

    def corrected(self, H: Array, fix: Array, noise: Array) -> "WindFilter":
        """Each mode's Kalman update with fix = H p + noise, and Bayes' rule over the modes."""
        weights, means, P = self.weights, self.means, self.covariances
        if is_due := self.time - self.mixed >= _MIXING_PERIOD:
            change = -math.expm1((self.mixed - self.time) / _MODE_TIME)
            weights, means, P = mix(weights, means, P, (1 - change) * np.eye(_MODES) + change / _MODES)
        residuals, cross = fix - means[:, POSITION].dot(H.T), P[..., POSITION] @ H.T
        spreads = H @ cross[:, POSITION] + noise
        inverses = np.linalg.inv(spreads)
        K, scaled = cross @ inverses, (inverses @ residuals[..., None])[..., 0]
        K[:, GAIN.start :] *= self._is_manoeuvring()
        kept = _IDENTITY - K @ H.dot(_IDENTITY[POSITION])  # Joseph's form holds for any gain
        logs = np.log(weights) - 0.5 * ((scaled * residuals).sum(axis=1) + np.linalg.slogdet(spreads)[1])
        weights = np.exp(logs - logs.max()) + 1e-30
        return self._replace(
            mixed=self.time if is_due else self.mixed,
            weights=weights / weights.sum(),
            means=means + (K @ residuals[..., None])[..., 0],
            covariances=symmetric(kept @ P @ kept.swapaxes(1, 2) + K @ noise @ K.swapaxes(1, 2)),
        )

    def widened(self, states: slice | int, stddev: float) -> "WindFilter":
        """After an unknown step in these states."""
        steps = np.zeros(SIZE)
        steps[states] = stddev**2
        return self._replace(covariances=self.covariances + np.diag(steps))

    def cleared(self, state: int) -> "WindFilter":
        """With this state exactly 0 from now on."""
        kept = np.arange(SIZE) != state
        return self._replace(means=self.means * kept, covariances=self.covariances * np.outer(kept, kept))

    def unlearnt(self, earlier: "WindFilter") -> "WindFilter":
        """Its own position and velocity, with only what `earlier` knew of the air and the sensors."""
        earlier, (mean, covariance) = earlier.coasting().predicted(self.time), self.merged()
        means, covariances = earlier.means.copy(), np.zeros_like(self.covariances)
        means[:, _MOTION], covariances[:, _AIR, _AIR] = mean[_MOTION], earlier.covariances[:, _AIR, _AIR]
        covariances[:, _MOTION, _MOTION] = covariance[_MOTION, _MOTION]
        return earlier._replace(means=means, covariances=covariances, signal=self.signal)

    def wind(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """w = f / k from the merged Gaussian, and its covariance."""
        drag, H = max(mean[DRAG], _LEAST_DRAG), np.zeros((2, SIZE))
        H[:, MEAN] = H[:, GUST] = _PLANE / drag
        wind = H.dot(mean)
        H[:, DRAG] = -wind / drag
        # f is as old as the fixes, and has moved on since.
        age = abs(mean[DELAY] + self.airframe.lag)
        growth = self.weights.dot(_WALKS**2 + 2 * _GUSTS**2 / _GUST_TIME) * age / drag**2
        return wind, H @ covariance @ H.T + growth * _PLANE

    def _is_manoeuvring(self) -> bool:
        """Whether s and v have both changed by more than gusts change them.

        Only then is the calibration updated, as in Schmidt's filter. On a straight leg, gusts move s while the
        aircraft's inertia holds v. That looks like a scale of 0, and the filter would become sure of it.
        """
        if (signal := self.signal) is None:
            return False
        velocity = complex(*self.mean[_LEVEL_VELOCITY])
        change = min(abs(signal.value - signal.usual), abs(velocity - signal.usual_velocity))
        return change > self.airframe.manoeuvre + 2 * self.gust_stddev


def shows_wind(covariance: Array) -> bool:
    """Whether clearly more is known than before the first flight."""
    return bool(covariance[MEAN, MEAN].trace() < _WIND_STDDEV**2)


def speed_along(mean: Array, covariance: Array, airspeed: float, heading: complex) -> tuple[float, float]:
    """A fixed wing's ground speed along its nose at this airspeed, and the standard deviation."""
    row = np.zeros(SIZE)
    row[MEAN] = row[GUST] = heading.real, heading.imag
    row[GAIN.start] = airspeed
    return row.dot(mean), math.sqrt(row @ covariance @ row)


def faded(average: Number, value: Number, time_constants: float) -> Number:
    """A first-order low-pass, after it has had this value for so long."""
    return value + (average - value) * math.exp(-time_constants)


def _product(factor: complex) -> Array:
    """The matrix that multiplies a complex number by this one."""
    return np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])


def _prior_stddevs(airframe: Airframe) -> Array:
    stddevs = np.zeros(SIZE)
    stddevs[POSITION], stddevs[VELOCITY], stddevs[MEAN] = 1e3, (30, 30, _CLIMB_STDDEV), _WIND_STDDEV
    stddevs[GAIN.start :] = airframe.scale_stddev, _HEADING_STDDEV, airframe.delay_stddev, airframe.drag_stddev
    return stddevs


@lru_cache(maxsize=16)
def _motion(airframe: Airframe, is_driven: bool) -> LinearMotion:
    """The dynamics that do not change with s. Its noises are that of all modes, and the three that differ."""
    response, A, noises = airframe.response * is_driven, np.zeros((SIZE, SIZE)), np.zeros((4, SIZE))
    A[POSITION, VELOCITY], A[_CLIMB, _CLIMB] = np.eye(3), -1 / _CLIMB_TIME
    A[_LEVEL_VELOCITY, _LEVEL_VELOCITY] = -response * _PLANE
    A[_LEVEL_VELOCITY, MEAN] = A[_LEVEL_VELOCITY, GUST] = response * _PLANE
    A[GUST, GUST], A[BODY_ERROR, BODY_ERROR] = -_PLANE / _GUST_TIME, -_PLANE / airframe.body_error_time
    noises[0, _LEVEL_VELOCITY] = response**2 * airframe.noise if is_driven else _MANOEUVRE
    noises[0, _CLIMB] = 2 * _CLIMB_STDDEV**2 / _CLIMB_TIME
    noises[1, MEAN], noises[1, GAIN.start :] = 1, (_prior_stddevs(airframe)[GAIN.start :] / _CALIBRATION_SPAN) ** 2
    noises[2, GUST] = 2 / _GUST_TIME
    noises[3, BODY_ERROR] = 2 * np.square(airframe.body_error_axes) / airframe.body_error_time
    return LinearMotion(A, noises[..., None] * _IDENTITY)
