"""What the altitude estimator gives."""

import math
from operator import itemgetter
from typing import NamedTuple

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.hypotheses import ACCELERATION, ALTITUDE, CLIMB_RATE, IMU_BIAS, RANGE_OFFSET
from estimation_nodes.estimators.altitude.inertial import InertialSum
from estimation_nodes.estimators.altitude.sensors import LIVE, PRESSURE, RANGE
from estimation_nodes.estimators.altitude.state import State
from estimation_nodes.estimators.altitude.summing import increment_at
from estimation_nodes.tuples import new_tuple

_UNKNOWN = (math.nan, math.nan)
_BLIND_STDDEV, _BLIND_SHARE = 0.5, 0.05  # m, and of the height: with no echo, a less certain height is unknown
_barometer_errors = itemgetter(*h.BAROMETER_ERRORS)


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
    x, P = state.mean, state.variances
    z, speed, outlier = x[ALTITUDE], x[CLIMB_RATE], state.outlier_probability
    z_variance, speed_variance, ground = P.altitude, P.climb_rate, -x[RANGE_OFFSET]
    height_variance = z_variance + P.range_offset + 2 * P.altitude_with_range_offset
    if imu:
        increment = increment_at(imu, time)
        step, (kept, abrupt) = increment.span, increment.prior(x[ACCELERATION], x[IMU_BIAS])
        variance = (agility * h.AGILITIES[not imu.is_vague]) ** 2 * (1 - kept * kept) + abrupt
        variance = (variance + kept**2 * P.acceleration) * step**2
        expected, gain = kept * x[ACCELERATION] * step, variance / (variance + increment.variance)
        gained = expected + gain * (increment.velocity - x[IMU_BIAS] * step - expected)
        z += (speed + (gained - increment.velocity) / 2) * step + increment.position
        ground -= x[h.RANGE_RATE] * step
        spread = 2 * step * P.altitude_with_climb_rate + step**2 * speed_variance
        z_variance += spread
        height_variance += spread + 2 * step * P.climb_rate_with_range_offset
        speed_variance += gain * increment.variance + increment.unseen
        speed, outlier = speed + gained, 0.0
    doubt = state.withheld**2 + state.undecided
    height = level = drift = _UNKNOWN
    if RANGE in state.sensors and _knows_height(state, z - ground, height_variance):
        pending = state.sensors[RANGE].doubt
        height = (max(z - ground, 0.0), max(height_variance, 0.0) + pending)
        level = (ground + state.withheld, max(P.range_offset, 0.0) + pending + doubt)
    if PRESSURE in state.sensors:
        stretch = x[h.BAROMETER_SCALE] * (z - (state.base or 0.0))
        drift = (sum(_barometer_errors(x)) + stretch, max(P.barometer_error, 0.0) + state.undecided)
    motion = (z + state.withheld, max(z_variance, 0.0) + doubt, speed, max(speed_variance, 0.0))
    estimate = new_tuple(AltitudeEstimate, (time, state.datum or "start", *motion, *height, *level, *drift, outlier))
    estimate.resets, estimate.last_reset, estimate.reset_total = state.resets
    return estimate


def _knows_height(state: State, height: float, variance: float) -> bool:
    sensor, echo = state.sensors[RANGE], state.echo
    if echo.is_carried or echo.rules_out(height) or state.scattered > sensor.accepted:
        return False
    return state.time - sensor.accepted < LIVE or variance < (_BLIND_STDDEV + _BLIND_SHARE * abs(height)) ** 2
