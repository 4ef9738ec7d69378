"""Sums the IMU's samples between two steps of the filter, and learns how far such a sum can be trusted."""

import math

from estimation_nodes.estimators.altitude.inertial import LONGEST_HOLD, Blocks, Increment, InertialSum
from estimation_nodes.estimators.altitude.sensor_state import BEYOND_ONE_SIGMA
from estimation_nodes.kernels.types import Index, cfunc
from estimation_nodes.tuples import new_tuple

_BLOCK = 0.1  # s; a rotor's vibration cancels in a mean this long, and the vehicle's motion does not
_NOISE_TIME = 0.5  # s over which the noise is learnt, but from this many samples at least:
_NOISE_SAMPLES = 12
_CLIP = 9.0  # times the learnt variance that one sample counts at most, so that an impact is no noise
_SHARE_RATE, _LEAST_SHARE = 0.2, 0.01
_LEAST_WALK = 0.01**2  # for what no sample shows
_ATTITUDE_ERROR = 0.07**2  # times the squared horizontal acceleration
_SHAKEN = 0.3**2  # times the squared samples, if they clip or miss an impact's peak
_GENTLE, _HARSH = 2.0**2, 40.0**2  # (m/s²)² below which no IMU does, and above which any may
_SHOCK = 70.0**2  # (m/s²)² that no thrust gives
_NOTHING = Increment()


def increment_at(imu: InertialSum, time: float) -> Increment:
    """The increment up to `time`, with the last sample held."""
    return _extended(imu, time, 0.0, 0.0, 0.0)


def emptied(imu: InertialSum, time: float) -> InertialSum:
    return new_tuple(InertialSum, (*imu[:-2], time, _NOTHING))


def added(
    imu: InertialSum, time: float, value: float, sideways: complex, nominal: float, least: float | None
) -> InertialSum:
    """By the trapezoid rule. The noise starts at `nominal` and is learnt down to `least`, if there is one."""
    interval: float = time - imu.heard
    if interval > LONGEST_HOLD:
        return InertialSum(time, 0.0, value, 0.0, imu.variance or nominal, imu.samples, Blocks(), imu.walk, time)
    if not interval:
        return imu
    usual: float = imu.interval + (interval - imu.interval) / _NOISE_SAMPLES if imu.interval else interval
    change: float = value - imu.value
    variance: float = nominal
    if least is not None:
        variance = max(_learnt(imu.variance, imu.samples, change - imu.change, usual), least)
    walk: float = variance * usual
    blocks = _blocks_with(imu.blocks, interval, value, sideways, walk)
    if least is not None and 2 * usual < _BLOCK:
        walk = max(walk * blocks.share, least * usual)
    increment = _NOTHING
    if imu.interval:
        # A jump may have come at any time between the two samples.
        jump: float = max(change * change - 2 * _CLIP * variance, 0.0) * interval * interval / 12
        increment = _extended(imu, time, change * interval / 2, walk * interval * interval / usual / 2, jump)
    fields = time, usual, value, change, variance, imu.samples + 1, blocks, walk, time, increment
    return new_tuple(InertialSum, fields)


def _blocks_with(blocks: Blocks, step: float, value: float, horizontal: complex, white: float) -> Blocks:
    span: float = blocks.span + step
    upward: float = blocks.upward + value * step
    sideways = blocks.sideways + horizontal * step
    if span < _BLOCK:
        return new_tuple(Blocks, (span, upward, sideways, blocks.means, blocks.share, blocks.horizontal))
    means, share = (*blocks.means[-2:], upward / span), blocks.share
    if len(means) == 3:
        # A quantile, so that the vehicle's own jerks count for little.
        beyond = (means[0] - 2 * means[1] + means[2]) ** 2 / 6 * span > share * white
        share = min(max(share * math.exp(_SHARE_RATE * (beyond - BEYOND_ONE_SIGMA)), _LEAST_SHARE), 1.0)
    return Blocks(0.0, 0.0, 0j, means, share, abs(sideways) / span)


@cfunc
def _learnt(variance: float, samples: Index, bend: float, interval: float) -> float:
    """The noise variance after one more second difference `bend`, which has six times that of white noise."""
    if samples < _NOISE_SAMPLES:
        return variance + 1.0 / (samples + 2) * (bend * bend / 6 - variance)
    gain: float = min(interval / _NOISE_TIME, 1.0 / _NOISE_SAMPLES)
    return variance + gain * (min(bend * bend / 6, _CLIP * variance) - variance)


def _extended(imu: InertialSum, time: float, speed: float, noise: float, jump: float) -> Increment:
    """The increment with the last sample held until `time`. A new sample adds to its velocity, variance and unseen."""
    span, velocity, position, variance, shaken, unseen = imu.increment
    step: float = time - imu.until
    value: float = imu.value
    sideways: float = imu.blocks.horizontal
    force: float = value * value + sideways * sideways
    lasting: float = _LEAST_WALK + _ATTITUDE_ERROR * (sideways * sideways)
    if force > _GENTLE:
        shaken += _SHAKEN * (force - _GENTLE) * max(imu.blocks.share, force / (force + _HARSH)) * step
        lasting += _SHAKEN * max(force - _SHOCK, 0.0)
    position += (velocity + value * step / 2) * step
    variance += imu.walk * step / 2 + noise  # each sample gives half
    return new_tuple(
        Increment,
        (span + step, velocity + value * step + speed, position, variance, shaken, unseen + lasting * step + jump),
    )
