"""Gives an aircraft's filter its position fixes, and keeps their glitches and jumps out of the wind."""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.base import Innovation, Use
from estimation_nodes.estimators.disturbance.learnt_noise import LearntNoise, normalized
from estimation_nodes.estimators.disturbance.settings import DisturbanceSettings
from estimation_nodes.estimators.vectors import Sample
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.wind_triangle import GUST, POSITION, VELOCITY, WindFilter, faded

_UNUSUAL, _OUTLIER = 12.0, 40.0  # normalized squared residuals, from which a fix loses weight, and is passed over
_LEAST_OUTLIER = 3.0  # m; a receiver's own steps, as satellites come and go, are smaller
_LEAST_NOISE = 0.1  # m; a receiver's smoothing makes its fixes seem more exact than the model is
_OUTLIER_TIME = 1.0  # s for which outliers are passed over
_ROUGHNESS_TIME = 20.0  # s of fixes over which it is averaged
_GAP_TIME, _GAP_INTERVALS = 2.0, 3.0  # a gap is longer than both: seconds, and usual intervals


class Fixes(NamedTuple):
    """What is remembered of them."""

    time: float = -math.inf
    """Of the last one that was used."""
    interval: float = 1.0
    noise: LearntNoise = LearntNoise()
    """Along the path, across it, and up. Stamps that jitter show along the path alone."""
    residual: Array = np.zeros(3)
    """The last one's, on those axes and in standard deviations."""
    scatter: float = 0.0
    """The last one's horizontal noise, as learnt."""
    outlier: tuple[float, Array] | None = None
    """The time and residual of the first in the present run of outliers."""
    jump: tuple[float, float] = (-math.inf, 0.0)
    """The time and size of the last."""
    roughness: float = 0.0
    """The standard deviation of the gusts that they have shown lately."""

    def is_gap(self, time: float) -> bool:
        return time - self.time > max(_GAP_TIME, _GAP_INTERVALS * self.interval)


def fused(
    current: WindFilter, fixes: Fixes, fix: Sample, stated: Array, settings: DisturbanceSettings
) -> tuple[WindFilter, Fixes, Innovation]:
    """`current` is at the fix's time."""
    (mean, covariance), known = current.merged(), ~np.isnan(fix.values)
    residual = np.where(known, fix.values - mean[POSITION], 0.0)
    axes = _path_axes(mean[VELOCITY]) if known[:2].all() else np.eye(3)
    own = axes @ stated @ axes.T
    noise = fixes.noise.applied(own)
    noise += np.diag((np.minimum(own.diagonal(), _LEAST_NOISE**2) - noise.diagonal()).clip(0))
    spread = covariance[POSITION, POSITION] + axes.T @ noise @ axes
    innovation = fix.innovation("position", residual[known], spread[known][:, known])
    scatter = math.sqrt(noise[:2, :2].trace() / 2)
    H, squared = axes[known], innovation.normalized_squared
    if settings.learn_noise:
        learnt = fixes.noise.updated(known, H @ residual, H @ spread @ H.T, noise, fixes.residual[known])
        fixes = fixes._replace(noise=learnt, residual=normalized(axes @ residual, axes @ spread @ axes.T))
    noise = noise[known][:, known]
    if settings.check_position and squared > _OUTLIER and np.linalg.norm(residual) > _LEAST_OUTLIER:
        fixes = fixes._replace(outlier=fixes.outlier or (fix.time, residual))
        assert fixes.outlier
        if fix.time - fixes.outlier[0] < _OUTLIER_TIME:
            return current, fixes, innovation._replace(impulse_probability=1.0)
        current, fixes = _reacquired(current, fixes, residual)
        innovation = innovation._replace(status=Use.REACQUIRED)
    elif settings.check_position:
        noise = noise * max(1.0, squared / _UNUSUAL)
    interval = usual_interval(fixes.interval, fix.time - fixes.time)
    roughness = faded(fixes.roughness, current.gust_stddev, interval / _ROUGHNESS_TIME * bool(current.signal))
    fixes = fixes._replace(time=fix.time, interval=interval, outlier=None, roughness=roughness, scatter=scatter)
    return current.corrected(H, H @ (mean[POSITION] + residual), noise), fixes, innovation


def usual_interval(usual: float, newest: float) -> float:
    """A running mean, which a gap lengthens only a little."""
    return 0.9 * usual + 0.1 * min(newest, 2 * usual + 0.1)


def _reacquired(current: WindFilter, fixes: Fixes, residual: Array) -> tuple[WindFilter, Fixes]:
    """Outliers that keep their distance are a jump of the fixes. If they move off, the velocity is wrong too."""
    assert fixes.outlier
    (began, first), size = fixes.outlier, float(np.linalg.norm(residual))
    current, drift = current.widened(POSITION, 10 * size), float(np.linalg.norm(residual - first))
    if drift > 0.3 * size:
        speed = drift / (current.time - began)
        return current.widened(VELOCITY, speed).widened(GUST, min(speed, 10.0) * bool(current.signal)), fixes
    # After a gap, it may be the dead reckoning that was wrong.
    return current, fixes if fixes.is_gap(began) else fixes._replace(jump=(current.time, size))


def _path_axes(velocity: Array) -> Array:
    course = math.atan2(velocity[1], velocity[0])
    cos, sin = math.cos(course), math.sin(course)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
