"""The sum of the IMU's samples between two steps of the filter. `summing` adds to it.

A walk here is the variance, in (m/s)², that the summed speed gains in a second.
"""

import math
from typing import NamedTuple

from estimation_nodes.estimators.altitude.hypotheses import MANOEUVRE_TIME

LONGEST_HOLD = 0.22  # s for which a sample stands for the acceleration; slower telemetry gives only the tilt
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


class Blocks(NamedTuple):
    """Means over a tenth of a second. Their second differences tell how much of the samples' noise is left in a sum."""

    span: float = 0.0
    upward: float = 0.0
    sideways: complex = 0j
    means: tuple[float, ...] = ()
    share: float = 1.0
    """Of the walk that white noise would give."""
    horizontal: float = 0.0
    """The size of the last mean."""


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
    increment: Increment = Increment()
    """From the filter's last step to `until`."""

    @property
    def is_vague(self) -> bool:
        return self.walk > _VAGUE

    def is_live(self, time: float) -> bool:
        return self.interval > 0 and time - self.heard <= LONGEST_HOLD
