"""Sums the IMU's samples between two steps of the filter, and learns how far such a sum can be trusted.

A walk here is the variance, in (m/s)², that the summed speed gains in a second.
"""

import math
from typing import NamedTuple

from estimation_nodes.estimators.altitude.hypotheses import MANOEUVRE_TIME
from estimation_nodes.estimators.altitude.sensor_state import BEYOND_ONE_SIGMA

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

    def prior(self, acceleration: float, bias: float) -> tuple[float, float]:
        """The share of the last acceleration that the next keeps, and the square of an abrupt change, else 0.

        A change that stands out of the IMU's noise is taken for real, however large.
        """
        kept = math.exp(-self.span / MANOEUVRE_TIME)
        change = self.velocity / self.span - bias - kept * acceleration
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

    def added(self, span: float, upward: float, sideways: complex, white: float) -> "Blocks":
        span, upward, sideways = self.span + span, self.upward + upward * span, self.sideways + sideways * span
        if span < _BLOCK:
            return Blocks._make((span, upward, sideways) + self[3:])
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
        return Increment._make(self._held(time))

    def _held(self, time: float) -> tuple[float, ...]:
        span, velocity, position, variance, shaken, unseen = self.increment
        step, value, blocks = time - self.until, self.value, self.blocks
        sideways = blocks.horizontal * blocks.horizontal
        lasting = _LEAST_WALK + _ATTITUDE_ERROR * sideways
        if (force := value * value + sideways) > _GENTLE:
            shaken += _SHAKEN * (force - _GENTLE) * max(blocks.share, force / (force + _HARSH)) * step
            lasting += _SHAKEN * max(force - _SHOCK, 0.0)
        position += (velocity + value * step / 2) * step
        variance += self.walk * step / 2  # the other half comes with the next sample
        return span + step, velocity + value * step, position, variance, shaken, unseen + lasting * step

    def emptied(self, time: float) -> "InertialSum":
        return InertialSum(*self[:-2], time)

    def added(self, time: float, value: float, sideways: complex, nominal: float, least: float | None) -> "InertialSum":
        """By the trapezoid rule. The noise starts at `nominal` and is learnt down to `least`, if there is one."""
        interval = time - self.heard
        if interval > _LONGEST_HOLD:
            return InertialSum(time, 0.0, value, 0.0, self.variance or nominal, self.samples, Blocks(), self.walk, time)
        if not interval:
            return self
        usual = self.interval + (interval - self.interval) / _NOISE_SAMPLES if self.interval else interval
        change, variance = value - self.value, nominal
        if least is not None:
            bend, gain = (change - self.change) ** 2 / 6, 1 / (self.samples + 2)
            if self.samples >= _NOISE_SAMPLES:
                bend, gain = min(bend, _CLIP * self.variance), min(usual / _NOISE_TIME, 1 / _NOISE_SAMPLES)
            variance = max(self.variance + gain * (bend - self.variance), least)
        walk = variance * usual
        blocks = self.blocks.added(interval, value, sideways, walk)
        if least is not None and 2 * usual < _BLOCK:
            walk = max(walk * blocks.share, least * usual)
        increment = _NOTHING
        if self.interval:
            span, velocity, position, error, shaken, unseen = self._held(time)
            if (jump := change * change - 2 * _CLIP * variance) > 0:
                unseen += jump * interval * interval / 12  # it may have come at any time between the two samples
            error += walk * interval * interval / usual / 2
            increment = Increment(span, velocity + change * interval / 2, position, error, shaken, unseen)
        return InertialSum(time, usual, value, change, variance, self.samples + 1, blocks, walk, time, increment)
