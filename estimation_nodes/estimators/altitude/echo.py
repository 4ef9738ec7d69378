"""Whether a rangefinder's echo is the ground. A false one is known by one of four signs.

- It is far, among samples that mostly say "too close".
- It scatters from one sample to the next by more than any ground does.
- It is near, and the ground was far just before.
- It ignores the vehicle's climb, as fog, a covered lens, a slung load and a frozen driver all do.
"""

import math
from typing import NamedTuple

_GAIN, _MOSTLY = 0.15, 0.4  # of one sample in a share of the recent ones, and the share that counts
BLIND = 0.6  # m; few rangefinders say "too close" further out
_SCATTER = 0.15  # of the distance, between two samples
_SPIKE = 3.0  # times the distance
_ACCELERATION = 3.0  # m/s²; it moves the vehicle between slow samples
_BLOCK = 0.5  # s over which distance and altitude are averaged
_MEMORY = 2.0  # s
_SLOPE_CHANGE, _SWING = 0.12, 0.2  # m/s; of the ground's rise from one block to the next, and of a slung load
_LEAST_CHANGE = 0.015  # m
_STEP_SCALE, _STEP_CHANCE = 1.5, 0.02  # m, of a Cauchy distribution; and the chance of a step of the ground in a block
_FALSE_DISTANCE = 1.5  # m; the mean of an exponential distribution
_SURE = 500.0  # the highest odds for or against the ground
_SAME_DISTANCE, _SAME_SHARE = 0.5, 0.3  # m, and of the distance, by which one thing's echo may vary
_NEAR = 4.0  # m; nobody flies along a slope at a steady height below this


class Block(NamedTuple):
    start: float = -math.inf
    length: int = 0
    distance: float = 0.0
    altitude: float = 0.0
    """Sums, as is the distance."""


class Echo(NamedTuple):
    too_close: float = 0.0
    scattered: float = _MOSTLY / 2
    """Shares of the recent samples."""
    reach: float = 0.0
    """While echoes scatter, the distance within which they do; else 0."""
    last: tuple[float, float, float] = (-math.inf, math.nan, math.nan)
    """The last sample's time and distance, and the vehicle's altitude then."""
    odds: float = 1 / _SURE
    """That the echo travels with the vehicle."""
    block: Block = Block()
    time: float = -math.inf
    distance: float = math.nan
    altitude: float = math.nan
    """The means of the last whole block."""
    rise: float = 0.0
    """Of the ground, in m/s."""
    since: float = -math.inf
    """When it began, if it is false: its first sample, or the last block that left the odds at their least."""

    @property
    def is_carried(self) -> bool:
        return self.odds > 1

    @property
    def is_too_close(self) -> bool:
        return self.too_close > _MOSTLY

    def rules_out(self, distance: float) -> bool:
        return distance < self.reach or (self.is_too_close and distance > BLIND)

    def with_too_close(self) -> "Echo":
        return self._replace(too_close=self.too_close + _GAIN * (1 - self.too_close))

    def counted(self, time: float, distance: float, altitude: float, noise: float) -> "Echo":
        """Take an echo into the shares. `noise` is the standard deviation that is set or stated, and never learnt."""
        (then, before, earlier), scattered, reach = self.last, self.scattered, self.reach
        change = min(abs(distance - before), abs(distance - before - altitude + earlier))
        # A change of several times the distance is a spike, which the filter passes over.
        if change < _SPIKE * min(distance, before) + 1 and not distance > reach > 0:
            jumped = change > max(_SCATTER * distance, 4 * noise) + _ACCELERATION * (time - then) ** 2
            scattered += _GAIN * (jumped - scattered)
            reach = max(reach, 2 * jumped * max(distance, before)) * (scattered > _MOSTLY / (1 + (reach > 0)))
        return Echo((1 - _GAIN) * self.too_close, scattered, reach, (time, distance, altitude), *self[4:])

    def matches(self, time: float, distance: float, variance: float) -> bool:
        """Whether a sample may be of the same thing. Something carried is remembered through any silence."""
        reach = _SAME_DISTANCE + _SAME_SHARE * self.distance + 4 * math.sqrt(variance)
        return abs(distance - self.distance) < reach and (self.is_carried or time - self.block.start < _MEMORY)

    def moved_to(self, distance: float, step: float, since: float) -> "Echo":
        """A new echo, `step` further than the ground was expected."""
        return Echo(*self[:4], carried_odds(distance, step), distance=distance, since=since)

    def followed(
        self, time: float, distance: float, variance: float, altitude: float, speed_variance: float, has_imu: bool
    ) -> tuple["Echo", float]:
        """A sequential likelihood ratio test on the change of the distance from one block to the next. It also gives
        the factor by which this sample has changed the odds.

        `altitude` is the vehicle's, and `speed_variance` that of its climb rate. Without an IMU, a far echo that
        stays put cannot be told from flight along a slope, and is believed.
        """
        start, length, distances, altitudes = self.block
        if time - start < _BLOCK:
            return self._replace(block=Block(start, length + 1, distances + distance, altitudes + altitude)), 1.0
        echo = self._replace(block=Block(time, 1, distance, altitude))
        if not length:
            return echo, 1.0
        echo = echo._replace(time=start, distance=distances / length, altitude=altitudes / length)
        if (span := start - self.time) > _MEMORY:
            return echo, 1.0
        change, climb = echo.distance - self.distance, echo.altitude - self.altitude
        own, rise = _LEAST_CHANGE**2 + 2 * variance / length, climb - change
        noise = own + speed_variance * span**2
        level = _likelihood(max(abs(rise) - 2 * math.sqrt(speed_variance) * span, 0.0), noise)
        slope = _likelihood(rise - self.rise * span, noise + (_SLOPE_CHANGE * span) ** 2)
        ground = max(level, slope) + _STEP_CHANCE / _STEP_SCALE / (1 + (rise / _STEP_SCALE) ** 2)
        carried = max(_likelihood(change, own), _likelihood(change, own + (_SWING * span) ** 2))
        # Only a vehicle that climbs or sinks can tell the ground from what it carries.
        moved = climb**4 / (climb**4 + (6 * noise) ** 2)
        evidence = (carried / ground) ** moved * (has_imu or distance < _NEAR)
        odds = bounded(self.odds * evidence)
        return echo._replace(odds=odds, rise=rise / span, since=self.since if odds > 1 / _SURE else start), evidence


def carried_odds(distance: float, step: float) -> float:
    """That a new echo travels with the vehicle, if it is `step` further than the ground was expected."""
    ground = _STEP_SCALE / math.pi / (_STEP_SCALE**2 + step**2)
    carried = 0.1 * math.exp(-distance / _FALSE_DISTANCE) / _FALSE_DISTANCE * (step < 0)
    return bounded(carried / ground)


def bounded(odds: float) -> float:
    return min(max(odds, 1 / _SURE), _SURE)


def _likelihood(residual: float, variance: float) -> float:
    """Student's t with five degrees of freedom, so that no one block decides."""
    return 1 / math.sqrt(variance) / (1 + residual**2 / variance / 5) ** 3
