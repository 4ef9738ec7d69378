"""What the altitude estimator gives."""

import math
from typing import NamedTuple

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.hypotheses import ACCELERATION, ALTITUDE, CLIMB_RATE, IMU_BIAS, RANGE_OFFSET
from estimation_nodes.estimators.altitude.inertial import InertialSum
from estimation_nodes.estimators.altitude.sensors import LIVE, PRESSURE, RANGE
from estimation_nodes.estimators.altitude.state import State

_UNKNOWN = (math.nan, math.nan)
_BLIND_STDDEV, _BLIND_SHARE = 0.5, 0.05  # m, and of the height: with no echo, a less certain height is unknown
_BAROMETER_ERRORS = (h.WEATHER, h.AIR, h.BAROMETER_OFFSET)


class _Fields(NamedTuple):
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


class Beam(NamedTuple):
    """What the rangefinder last said that an autopilot may be told."""

    time: float = -math.inf
    tilt_cosine: float = 1.0
    """As of the estimate."""
    too_close: bool = False


class AltitudeEstimate(_Fields):
    """Metres and seconds, up positive; NaN where not known. The resets are attributes beside the tuple."""

    resets: int = 0
    """How often the altitude has jumped with no motion of the vehicle."""
    last_reset: float = 0.0
    reset_total: float = 0.0
    """The last such jump, and the sum of all."""
    measured: float = -math.inf
    """The time of the last sample of a sensor of position that was accepted."""
    beam: Beam = Beam()


def beam_of(state: State, tilt_cosine: float) -> Beam:
    echoed = state.sensors[RANGE].accepted if RANGE in state.sensors else -math.inf
    if state.echo.is_too_close and state.too_close > echoed:
        return Beam(state.too_close, tilt_cosine, too_close=True)
    return Beam(-math.inf if state.shortening.size else echoed, tilt_cosine)


def estimate_of(state: State, time: float, imu: InertialSum | None = None, agility: float = 0.0) -> AltitudeEstimate:
    """At the filter's step, or carried on by the `imu` to a `time` too near to be worth a step."""
    x, P = state.mean, state.covariance.item
    z, speed, outlier = x[ALTITUDE], x[CLIMB_RATE], state.outlier_probability
    z_variance, speed_variance, ground = P(ALTITUDE, ALTITUDE), P(CLIMB_RATE, CLIMB_RATE), -x[RANGE_OFFSET]
    height_variance = z_variance + P(RANGE_OFFSET, RANGE_OFFSET) + 2 * P(ALTITUDE, RANGE_OFFSET)
    if imu:
        increment = imu.at(time)
        step, (kept, abrupt) = increment.span, increment.prior(x[ACCELERATION], x[IMU_BIAS])
        variance = (agility * h.AGILITIES[not imu.is_vague]) ** 2 * (1 - kept * kept) + abrupt
        variance = (variance + kept**2 * P(ACCELERATION, ACCELERATION)) * step**2
        expected, gain = kept * x[ACCELERATION] * step, variance / (variance + increment.variance)
        gained = expected + gain * (increment.velocity - x[IMU_BIAS] * step - expected)
        z += (speed + (gained - increment.velocity) / 2) * step + increment.position
        ground -= x[h.RANGE_RATE] * step
        spread = 2 * step * P(ALTITUDE, CLIMB_RATE) + step**2 * speed_variance
        z_variance += spread
        height_variance += spread + 2 * step * P(RANGE_OFFSET, CLIMB_RATE)
        speed_variance += gain * increment.variance + increment.unseen
        speed, outlier = speed + gained, 0.0
    doubt = state.withheld**2 + state.undecided
    height = level = drift = _UNKNOWN
    if _knows_height(state, z - ground, height_variance):
        pending = state.sensors[RANGE].doubt
        height = (max(z - ground, 0.0), max(height_variance, 0.0) + pending)
        level = (ground + state.withheld, max(P(RANGE_OFFSET, RANGE_OFFSET), 0.0) + pending + doubt)
    if PRESSURE in state.sensors:
        variance = sum([P(row, column) for row in _BAROMETER_ERRORS for column in _BAROMETER_ERRORS])
        stretch = x[h.BAROMETER_SCALE] * (z - (state.base or 0.0))
        drift = (sum([x[each] for each in _BAROMETER_ERRORS]) + stretch, max(variance, 0.0) + state.undecided)
    motion = (z + state.withheld, max(z_variance, 0.0) + doubt, speed, max(speed_variance, 0.0))
    estimate = AltitudeEstimate._make((time, state.datum or "start", *motion, *height, *level, *drift, outlier))
    estimate.resets, estimate.last_reset, estimate.reset_total = state.resets
    return estimate


def _knows_height(state: State, height: float, variance: float) -> bool:
    sensor, echo = state.sensors.get(RANGE), state.echo
    if sensor is None or echo.is_carried or echo.rules_out(height) or state.scattered > sensor.accepted:
        return False
    return state.time - sensor.accepted < LIVE or variance < (_BLIND_STDDEV + _BLIND_SHARE * abs(height)) ** 2
