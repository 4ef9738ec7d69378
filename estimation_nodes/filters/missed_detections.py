"""Filtering and extrapolation of radar plots with missed detections (Kybernetika 10 (2), 1974), on one axis."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from estimation_nodes.filters.arrays import Array, checked, symmetric


class ScanModel:
    """Position, velocity and acceleration from scan to scan, and what a plot measures:

        x += v T + a T^2 / 2        v += a T        a = rho a + s_a sqrt(1 - rho^2) w,    rho = exp(-T / b)

    Without `velocity_stddev`, plots hold the position alone, and the velocity starts with `speed_stddev`.
    """

    def __init__(
        self,
        scan_period: float,
        manoeuvre_time: float,
        acceleration_stddev: float,
        position_stddev: float,
        velocity_stddev: float | None = None,
        speed_stddev: float = 100.0,
    ) -> None:
        for name, value in list(locals().items()):
            if name != "self" and value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} must be positive and finite")
        T, rho = scan_period, math.exp(-scan_period / manoeuvre_time)
        self.transition = np.array([[1, T, T * T / 2], [0, 1, T], [0, 0, rho]])
        self.process_noise = np.diag([0, 0, acceleration_stddev**2 * (1 - rho * rho)])
        self.variances = [position_stddev**2] + ([velocity_stddev**2] if velocity_stddev else [])
        self.start = np.diag(np.square([position_stddev, velocity_stddev or speed_stddev, acceleration_stddev]))

    def extrapolated(self, P: Array) -> Array:
        """F P F' + Q, for one covariance or a stack."""
        return self.transition @ P @ self.transition.T + self.process_noise

    def corrected(self, P: Array, component: int, flag: Any) -> tuple[Array, Array]:
        """The gain and covariance after one component of a plot: Kalman's, with the gain times the flag (1 or 0)."""
        c = P[..., component]
        K = c * (flag / (c[..., component] + self.variances[component]))[..., None]
        return K, P - K[..., :, None] * c[..., None, :]


class MissedDetectionFilter:
    """A plot is a position, or a position and a velocity if the model measures both."""

    def __init__(self, model: ScanModel, first_plot: Any) -> None:
        self.model, self.mean, self.covariance = model, np.zeros(3), model.start
        self.mean[: len(model.variances)] = self._plot(first_plot)

    def extrapolate(self) -> tuple[Array, Array]:
        """The state and its covariance one scan on."""
        return self.model.transition @ self.mean, self.model.extrapolated(self.covariance)

    def gate(self, probability: float = 0.99) -> tuple[float, float]:
        """The expectation area: the interval that holds the next plot's position with this probability."""
        if not 0 < probability < 1:
            raise ValueError("probability must be between 0 and 1")
        mean, covariance = self.extrapolate()
        half = ndtri((1 + probability) / 2) * math.sqrt(covariance[0, 0] + self.model.variances[0])
        return float(mean[0] - half), float(mean[0] + half)

    def scan(self, plot: Any = None) -> None:
        """Move on by one scan; None is a miss."""
        mean, covariance = self.extrapolate()
        for component, value in enumerate(() if plot is None else self._plot(plot)):
            gain, covariance = self.model.corrected(covariance, component, 1.0)
            mean = mean + gain * (value - mean[component])
        self.mean, self.covariance = mean, symmetric(covariance)

    def _plot(self, plot: Any) -> Array:
        return checked("plot", np.atleast_1d(plot), len(self.model.variances))


def mean_errors(
    model: ScanModel, detection_probability: float, scans: int = 400, patterns: int = 500
) -> tuple[float, float]:
    """The filtered and the extrapolated position error: root mean variance over scans and seeded miss patterns.

    The first 50 scans are not counted, so the start does not matter.
    """
    random, P, sums = np.random.default_rng(0), np.tile(model.start, (patterns, 1, 1)), np.zeros(2)
    for scan in range(-50, scans):
        # Exactly the stated share is detected in each scan, which steadies the average.
        flags = (random.permutation(patterns) + random.random()) / patterns < detection_probability
        P = ahead = symmetric(model.extrapolated(P))
        for component in range(len(model.variances)):
            P = model.corrected(P, component, flags)[1]
        sums += (scan >= 0) * np.array([P[:, 0, 0].mean(), ahead[:, 0, 0].mean()])
    filtered, extrapolated = np.sqrt(sums / scans).tolist()
    return filtered, extrapolated
