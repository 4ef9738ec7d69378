"""Sums the IMU's samples between two steps of the filter, and learns how far such a sum can be trusted.

A walk here is the variance, in (m/s)², that the summed speed gains in a second.
"""

import math
from typing import NamedTuple

from estimation_nodes.estimators.altitude.hypotheses import MANOEUVRE_TIME
from estimation_nodes.estimators.altitude.sensor_state import BEYOND_ONE_SIGMA
from estimation_nodes.estimators.altitude.tuples import new_tuple
from estimation_nodes.kernels.types import Index, cfunc

_LONGEST_HOLD = 0.22  # s for which a sample stands for the acceleration; slower telemetry gives only the tilt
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
_VAGUE = 0.2**2  # a quarter of a calm flight's own walk; past that, knowing the flight to be calm adds to the IMU
_SURPRISE = 6.0**2  # variances by which a mean must differ from the last to be an abrupt change


class Increment(NamedTuple):
    """What the IMU says of the last `span` seconds: the single and double integral, and the first one's variance."""

    span: float = 0.0
    velocity: float = 0.0
    position: float = 0.0
    variance: float = 0.0
    if_shaken: float = 0.0
    """Further variance, if the IMU is shaken."""
    unseen: float = 0.0
    """Variance from errors that are no noise, so that no prior of the motion can filter them out."""

    def prior(self, acceleration: float, bias: float) -> tuple:
        """The share of the last acceleration that the next keeps, and the square of an abrupt change, else 0.

        A change that stands out of the IMU's noise is taken for real, however large.
        """
        kept: float = math.exp(-self.span / MANOEUVRE_TIME)
        change: float = self.velocity / self.span - bias - kept * acceleration
        return kept, change**2 * (change**2 > _SURPRISE * self.variance / self.span**2)


_NOTHING = Increment()


class Blocks(NamedTuple):
    """Means over `_BLOCK`. Their second differences tell how much of the samples' noise is left in a sum."""

    span: float = 0.0
    upward: float = 0.0
    sideways: complex = 0j
    means: tuple[float, ...] = ()
    share: float = 1.0
    """Of the walk that white noise would give."""
    horizontal: float = 0.0
    """The size of the last mean."""

    def added(self, step: float, value: float, horizontal: complex, white: float) -> "Blocks":
        span: float = self.span + step
        upward: float = self.upward + value * step
        sideways = self.sideways + horizontal * step
        if span < _BLOCK:
            return new_tuple(Blocks, (span, upward, sideways, self.means, self.share, self.horizontal))
        means, share = (*self.means[-2:], upward / span), self.share
        if len(means) == 3:
            # A quantile, so that the vehicle's own jerks count for little.
            beyond = (means[0] - 2 * means[1] + means[2]) ** 2 / 6 * span > share * white
            share = min(max(share * math.exp(_SHARE_RATE * (beyond - BEYOND_ONE_SIGMA)), _LEAST_SHARE), 1.0)
        return Blocks(0.0, 0.0, 0j, means, share, abs(sideways) / span)


class InertialSum(NamedTuple):
    heard: float = -math.inf
    interval: float = 0.0
    """The usual one between samples; 0 until two have come close enough together."""
    value: float = 0.0
    change: float = 0.0
    variance: float = 0.0
    """Of one sample."""
    samples: int = 0
    blocks: Blocks = Blocks()
    walk: float = 0.0
    """From the noise alone."""
    until: float = -math.inf
    increment: Increment = _NOTHING
    """From the filter's last step to `until`."""

    @property
    def is_vague(self) -> bool:
        return self.walk > _VAGUE

    def is_live(self, time: float) -> bool:
        return self.interval > 0 and time - self.heard <= _LONGEST_HOLD

    def at(self, time: float) -> Increment:
        """The increment up to `time`, with the last sample held."""
        return _extended(self, time, 0.0, 0.0, 0.0)

    def emptied(self, time: float) -> "InertialSum":
        return new_tuple(InertialSum, (*self[:-2], time, _NOTHING))

    def added(self, time: float, value: float, sideways: complex, nominal: float, least: float | None) -> "InertialSum":
        """By the trapezoid rule. The noise starts at `nominal` and is learnt down to `least`, if there is one."""
        interval: float = time - self.heard
        if interval > _LONGEST_HOLD:
            return InertialSum(time, 0.0, value, 0.0, self.variance or nominal, self.samples, Blocks(), self.walk, time)
        if not interval:
            return self
        usual: float = self.interval + (interval - self.interval) / _NOISE_SAMPLES if self.interval else interval
        change: float = value - self.value
        variance: float = nominal
        if least is not None:
            variance = max(_learnt(self.variance, self.samples, change - self.change, usual), least)
        walk: float = variance * usual
        blocks = self.blocks.added(interval, value, sideways, walk)
        if least is not None and 2 * usual < _BLOCK:
            walk = max(walk * blocks.share, least * usual)
        increment = _NOTHING
        if self.interval:
            # A jump may have come at any time between the two samples.
            jump: float = max(change * change - 2 * _CLIP * variance, 0.0) * interval * interval / 12
            increment = _extended(self, time, change * interval / 2, walk * interval * interval / usual / 2, jump)
        fields = time, usual, value, change, variance, self.samples + 1, blocks, walk, time, increment
        return new_tuple(InertialSum, fields)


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
