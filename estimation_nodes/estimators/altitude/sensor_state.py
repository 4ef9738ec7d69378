"""What is learnt about one sensor from its samples: its noise, a run of impulses that agree, a repeated value."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.base import Copied
from estimation_nodes.filters.impulse_noise import ImpulseNoise

_SHARES = [0.95, 0.03, 0.01, 0.01]
# A rangefinder's faults are gross and come in bursts. A barometer's are mostly gusts of a few sigma, and must not
# be learnt as bursts: in fast flight it would be passed over when it is needed most.
BURSTS = ImpulseNoise((1, 8, 100, 5000), _SHARES, 0.4 * np.eye(4) + 0.6 * np.array(_SHARES), memory=2000)
GUSTS = ImpulseNoise((1, 4, 30, 2000), (0.95, 0.035, 0.01, 0.005), memory=2000)
PROOF_TIME = 0.5  # s for which a sensor's first level must hold, as it may be a burst
BEYOND_ONE_SIGMA = 0.3173
_CHANCE = 0.3  # by which the recent share beyond one sigma may differ from that, before the noise is surely wrong
_LARGEST_FACTOR = 1e4  # times the set variance
_USUAL_ACCELERATION = 1.0  # m/s²; it bends a slow sensor's series as noise does
_RATE_TOLERANCE = 3.0  # m/s by which the residuals of a run may drift
_STUCK_REPEATS, _STUCK_TIME, _STUCK_TRAVEL, _MOVING = 3, 1.0, 1.0, 0.3  # samples, s, m and m/s


class Run(NamedTuple):
    """Consecutive impulses that agree with each other."""

    start: float
    time: float
    residual: float
    first: float
    """The residual with which it began."""
    slope: float = 0.0
    length: int = 1
    interrupted: bool = False
    is_level: bool = True
    """The last two were equal, and not on a ramp."""


@dataclass
class SensorState(Copied):
    impulses: ImpulseNoise
    started: float
    heard: float = -math.inf
    """When the last sample was used."""
    accepted: float = -math.inf
    """When the last sample was found to be no impulse."""
    residual: float = 0.0
    """The last one, with what airflow has taken of it."""
    run: Run | None = None
    reacquisitions: int = 0
    step: tuple[float, float] = (-math.inf, 0.0)
    """The time and size of the last step that was its own, or the ground's."""
    impulse_share: float = 0.0

    setting: float = 0.0
    factor: float = 1.0
    """The learnt noise variance over the one at which learning started."""
    variance: float = 0.0
    samples: int = 0
    beyond_share: float = BEYOND_ONE_SIGMA
    recent: tuple[tuple[float, float, float], ...] = ()
    """The time, value and impulse probability of the last samples."""

    value: float = math.nan
    changed: float = -math.inf
    change: float = 0.0
    resolution: float = math.inf
    jitter: float = 0.0
    """The usual second difference of the readings."""
    missed: float = 0.0
    """The metres that the vehicle has moved while the value was repeated."""
    repeated: float = -math.inf
    repeats: int = 0
    stuck: bool = False

    @property
    def is_unproven(self) -> bool:
        return self.accepted - self.started < PROOF_TIME

    @property
    def interval(self) -> float:
        """Between its last samples."""
        return self.heard - self.recent[-2][0] if len(self.recent) > 1 else 0.0

    @property
    def doubt(self) -> float:
        """Variance to add while a run may yet prove a true step. From a proven level, steps over a metre rarely do."""
        if not self.run:
            return 0.0
        size = self.run.residual**2 if self.is_unproven else min(self.run.residual**2, 1.0)
        return min(1.0, 0.2 * self.run.length) * size

    def set_noise(self, first: float, least: float, setting: float, learns: bool) -> None:
        """For the next sample, from the variances of `noise_of`. A changed setting starts the learning again."""
        if setting != self.setting or not learns:
            self.setting, self.factor, self.samples = setting, 1.0, 0
        self.variance = min(max(self.factor * first, least), _LARGEST_FACTOR * max(setting**2, first))
        self.factor = self.variance / first

    def learn_noise(self, time: float, value: float, impulse: float) -> None:
        """Move the noise until 32 % of the samples lie over one sigma from the line through their neighbours.

        That rests on the samples alone, so no hypothesis can hide a fault in it. Impulses count little, unless so
        many samples are far out that the noise must be too low.
        """
        self.impulse_share += 0.02 * (impulse - self.impulse_share)
        self.recent = (*self.recent[-2:], (time, value, impulse))
        if len(self.recent) < 3 or time <= self.recent[0][0]:
            return
        (start, first, one), (middle, second, other), _ = self.recent
        late = (middle - start) / (time - start)
        noise = self.variance * (1 + late**2 + (1 - late) ** 2)
        motion = (_USUAL_ACCELERATION * (middle - start) * (time - middle) / 2) ** 2
        beyond = (second - first - late * (value - first)) ** 2 > noise + motion
        self.beyond_share += 0.07 * (beyond - self.beyond_share)
        rate = max(0.02, 6 / (self.samples + 10)) * (1 - 0.8 * max(one, other, impulse))
        rate += 2 * max(abs(self.beyond_share - BEYOND_ONE_SIGMA) - _CHANCE, 0.0)
        self.factor *= math.exp(rate * (beyond - BEYOND_ONE_SIGMA) * noise / (noise + motion))
        self.samples += 1

    def extend_run(self, time: float, residual: float) -> Run:
        """Add an impulse to the run if it agrees with it. One that does not is passed over; two start a new run."""
        run, self.run = self.run, Run(time, time, residual, residual)
        if run:
            step, change = time - run.time, residual - run.residual
            tolerance, slope = 6 * math.sqrt(self.variance) + _RATE_TOLERANCE * step, change / max(step, 1e-3)
            if min(abs(change), abs(change - run.slope * step)) < tolerance:
                self.run = Run(
                    run.start, time, residual, run.first, slope, run.length + 1, False, abs(change) < tolerance
                )
            elif run.length == 1 or run.interrupted:
                self.run = self.run._replace(slope=slope)
            else:
                self.run = run._replace(interrupted=True)
        return self.run

    def note_change(self, time: float, value: float, smooth: bool) -> None:
        """Note a reading that differs from the last. `smooth`: neither of the two was an impulse."""
        change = value - self.value
        if smooth and math.isfinite(change):
            self.resolution = min(self.resolution, abs(change))
            self.jitter += 0.05 * (abs(change - self.change) - self.jitter)
            self.change = change
        self.value, self.changed, self.repeated = value, time, time
        self.repeats, self.missed, self.stuck = 0, 0.0, False

    def note_repeat(self, time: float, climb_rate: float, rests: bool, finest: float) -> bool:
        """Whether a repeated reading is an old one: the sensor is too noisy to repeat, or the vehicle is moving.

        A sensor that `rests` may repeat if it reads in steps over `finest`, and is stuck only once the vehicle moves.
        """
        moving, stddev = abs(climb_rate) > _MOVING, math.sqrt(self.variance)
        self.missed += moving * climb_rate * min(time - self.repeated, _STUCK_TIME)
        self.repeated, self.repeats = time, self.repeats + 1
        noisy = self.jitter > max(5 * self.resolution, 0.3 * stddev) and not (rests and self.resolution > finest)
        if self.repeats > _STUCK_REPEATS and time - self.changed > _STUCK_TIME:
            self.stuck |= abs(self.missed) > _STUCK_TRAVEL + 5 * stddev or (noisy and not rests)
        return self.stuck or noisy or moving
