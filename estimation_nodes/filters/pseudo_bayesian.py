"""The pseudo-Bayesian filter of Volovyk, Kychak, Savytskyi and Makohon (2025) for channels with impulse noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, checked, checked_covariance, symmetric
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.modes import merge

_LARGEST = 1e100  # its square is still finite


class Update(NamedTuple):
    residual: Array
    covariance: Array
    """Of the residual, if the sample is no impulse."""
    weights: list[float]

    @property
    def impulse_probability(self) -> float:
        return 1 - self.weights[0]


class Sensor:
    """y = C x + g v, with C the `observation`, cov(v) the `noise`, and g from `impulses`."""

    def __init__(self, observation: Any, noise: Any, impulses: ImpulseNoise | None = None) -> None:
        self.observation = checked("observation", observation, None, None)
        self.noise = checked_covariance("noise", noise, len(self.observation), definite=True)
        self.impulses = impulses or ImpulseNoise()


class PseudoBayesianFilter:
    """One Gaussian, updated under each hypothesis about the noise's scale and merged again by moments.

    The model comes with each call, so steps may be uneven and any number of sensors may take turns.
    """

    def __init__(self, mean: Any, covariance: Any) -> None:
        self.mean = checked("mean", mean, None)
        self.covariance = checked_covariance("covariance", covariance, len(self.mean))

    def predict(self, transition: Array, process_noise: Array) -> None:
        """x = A x,  P = A P A' + Q"""
        if transition.shape != self.covariance.shape or process_noise.shape != self.covariance.shape:
            raise ValueError(f"transition and process_noise must have shape {self.covariance.shape}")
        self.mean = transition.dot(self.mean)
        self.covariance = symmetric(transition.dot(self.covariance).dot(transition.T) + process_noise)

    def update(self, measurement: Any, sensor: Sensor) -> Update:
        """Take one sample, and move the sensor's impulse model on. A bad sample changes neither."""
        C, R = sensor.observation, sensor.noise
        y = np.array(measurement, dtype=float, ndmin=1)
        if C.shape != (*y.shape, len(self.mean)):
            raise ValueError(f"observation is {C.shape}, the measurement {y.shape} and the state {self.mean.shape}")
        r = y - C.dot(self.mean)
        if not math.hypot(*r.tolist()) < _LARGEST:
            raise ValueError(f"measurement must be finite and under {_LARGEST:g}")
        c = self.covariance.dot(C.T)
        spread = C.dot(c)
        if len(r) == 1:
            weights, a, b, _ = sensor.impulses.weigh(r.item(), spread.item(), R.item())
            self.mean = self.mean + c.dot(a * r)
            self.covariance = self.covariance - b * c.dot(c.T)
        else:
            weights = self._update_bank(r, c, spread, sensor)
        sensor.impulses = sensor.impulses.after(weights)
        return Update(r, spread + R, weights)

    def _update_bank(self, r: Array, c: Array, spread: Array, sensor: Sensor) -> list[float]:
        """S_i = C P C' + g_i^2 R,  w_i ~ p_i N(r; 0, S_i),  and a Kalman update in Joseph's form for each i."""
        R = np.multiply.outer(sensor.impulses.squared_scales, sensor.noise)
        S = spread + R
        inverse = np.linalg.inv(S)
        with np.errstate(divide="ignore"):
            logs = np.log(sensor.impulses.priors) - 0.5 * (inverse @ r @ r + np.linalg.slogdet(S)[1])
        w = np.exp(logs - logs.max())
        w /= w.sum()
        K = c @ inverse
        J = np.eye(len(c)) - K @ sensor.observation
        P = J @ self.covariance @ J.swapaxes(1, 2) + K @ R @ K.swapaxes(1, 2)
        self.mean, covariance = merge(w, self.mean + K @ r, P)
        self.covariance = symmetric(covariance)
        return w.tolist()
