"""What is learnt about one sensor from its samples: its noise, a run of impulses that agree, a stuck value."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.impulse_noise import ImpulseNoise

_SHARES = [0.95, 0.03, 0.01, 0.01]
# A rangefinder's faults are gross and come in bursts. A barometer's are mostly gusts of a few sigma, and must not
# be learnt as bursts: in fast flight it would be passed over when it is needed most.
BURSTS = ImpulseNoise((1, 8, 100, 5000), _SHARES, 0.4 * np.eye(4) + 0.6 * np.array(_SHARES), memory=2000)
GUSTS = ImpulseNoise((1, 4, 30, 2000), (0.95, 0.035, 0.01, 0.005), memory=2000)
_BEYOND_ONE_SIGMA = 0.3173
_LARGEST_FACTOR = 1e4
_RATE_TOLERANCE = 3.0  # m/s by which the residuals of a run may drift
STUCK_TIME = 1.0
PROOF_TIME = 0.5  # s


class Run(NamedTuple):
    """Consecutive impulses that agree with each other."""

    start: float
    time: float
    residual: float
    onset: float
    """The first residual."""
    ground: float
    """The range offset just before the run."""
    slope: float = 0.0
    length: int = 1
    interrupted: bool = False


@dataclass
class Watch:
    """Fields are replaced, never changed in place, so a shallow copy is a snapshot."""

    impulses: ImpulseNoise
    heard: float = -math.inf
    """When the last sample was used."""
    trusted: float = -math.inf
    """When the last sample was found to be no impulse."""
    started: float = math.inf
    run: Run | None = None
    reacquisitions: int = 0

    setting: float = 0.0
    factor: float = 1.0
    """Learnt noise variance over the stated or configured one."""
    variance: float = 0.0
    lessons: int = 0
    impulse_share: float = 0.0
    zigzag: float = 0.0
    last_innovation: tuple[float, float] | None = None

    value: float = math.nan
    changed: float = -math.inf
    repeats: int = 0
    change: float = 0.0
    resolution: float = math.inf
    jitter: float = 0.0
    stuck: bool = False
    travel: float = 0.0
    """Smoothed sum of the changes between trusted samples: how far this sensor has seen the vehicle move."""
    lag: float = 0.0
    others_travel: tuple[float, ...] = ()

    def noise(self, nominal: float, setting: float, least_factor: float) -> float:
        """The variance to use for a sample. A changed setting starts the learning again."""
        if setting != self.setting:
            self.setting, self.factor, self.lessons = setting, 1.0, 0
        self.factor = min(max(self.factor, least_factor), _LARGEST_FACTOR)
        self.variance = self.factor * nominal
        return self.variance

    def learn(self, residual: float, variance: float, impulse: float, gross: float) -> None:
        """Move the noise until 32 % of the differences of successive residuals pass one sigma.

        Differences are blind to the lag of a manoeuvre, and a quantile to the size of an impulse. `gross` is the
        probability of a wide impulse. Those count little, unless so many are impulses that the noise must be too low.
        """
        self.impulse_share += 0.03 * (impulse - 0.6 * gross - self.impulse_share)
        if self.last_innovation:
            last_residual, last_variance = self.last_innovation
            beyond = (residual - last_residual) ** 2 > variance + last_variance
            rate = max(0.02, 8 / (self.lessons + 10)) * (1 - 0.9 * gross) * math.sqrt(self.variance / variance)
            rate = max(rate, self.impulse_share - 0.15) if beyond else rate
            self.factor *= math.exp(rate * (beyond - _BEYOND_ONE_SIGMA))
            # Residuals that keep changing sign mean that a fast mode is chasing the noise, which hides it.
            self.zigzag += 0.02 * (
                -2 * residual * last_residual / (residual**2 + last_residual**2 + 1e-30) - self.zigzag
            )
            self.factor *= math.exp(0.5 * max(self.zigzag - 0.12, 0) * (self.variance < 0.4 * variance))
            self.lessons += 1
        self.last_innovation = (residual, variance) if gross < 0.5 or self.run else None

    def follow_run(self, time: float, residual: float, ground: float) -> Run:
        """Add an impulse to the run if it agrees with it. One that does not is passed over; two start a new run."""
        run = self.run
        if run is None:
            run = Run(time, time, residual, residual, ground)
        else:
            step, change = time - run.time, residual - run.residual
            tolerance = 6 * math.sqrt(self.variance) + _RATE_TOLERANCE * step
            slope = change / max(step, 1e-3)
            if min(abs(change), abs(change - run.slope * step)) < tolerance:
                run = Run(run.start, time, residual, run.onset, run.ground, slope, run.length + 1)
            elif run.length == 1 or run.interrupted:
                run = Run(time, time, residual, residual, ground, slope)
            else:
                run = run._replace(interrupted=True)
        self.run = run
        return run

    def follow_value(self, time: float, value: float, smooth: bool) -> None:
        """Note a reading that differs from the last. `smooth`: neither of the two was an impulse."""
        change = value - self.value
        if smooth and math.isfinite(change):
            self.resolution = min(self.resolution, abs(change))
            self.jitter += 0.05 * (abs(change - self.change) - self.jitter)
            self.change = change
            self.lag += change
            moved = self.lag * min(1.0, (time - self.changed) / 0.3)
            self.travel, self.lag = self.travel + moved, self.lag - moved
        self.value, self.changed, self.repeats, self.stuck = value, time, 0, False

    @property
    def is_unproven(self) -> bool:
        """Its level rests on so few samples that they may have been a burst."""
        return self.trusted - self.started < PROOF_TIME

    @property
    def doubt(self) -> float:
        """Variance to add while a run may yet prove a true step. From a proven level, steps over a metre rarely do."""
        if not self.run:
            return 0.0
        size = self.run.residual**2 if self.is_unproven else min(self.run.residual**2, 1.0)
        return min(1.0, 0.2 * self.run.length) * size

    @property
    def never_repeats(self) -> bool:
        """The noise is so far above the resolution that an equal reading is a held one."""
        return self.jitter > max(5 * self.resolution, 0.3 * math.sqrt(self.variance))
