"""Estimates a disturbance without being told how fast it changes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from estimation_nodes.filters.arrays import Array, checked, checked_covariance, symmetric
from estimation_nodes.filters.linear_system import LinearSystem
from estimation_nodes.filters.modes import merge, mix
from estimation_nodes.filters.motion import LinearMotion

# Growth of the disturbance's variance in one sample, in units of the change that one sample would just reveal.
_SPEEDS = np.array([1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 30.0])
_MODES = len(_SPEEDS)
_GLITCHES, _GLITCH_SHARES = np.array([1.0, 1e2, 1e5]), np.array([0.998, 0.001, 0.001])  # on the noise's variance
# Draws of each mode, in so many samples, that are believed before any is seen. Fast modes add noise, so they are rare.
_PRIOR_DRAWS = np.array([0.01] * 6 + [0.003, 0.001, 0.001, 0.001])
_PRIOR_SAMPLES, _MEMORY = 200.0, 2000.0
_LOST = 3  # glitches in a row, after which it is the estimate that is wrong


class AdaptiveFilter:
    """Interacting Kalman filters on (x, d), with f = `entries` d, in each of which d is a random walk of another speed.

    At each sample the mode is drawn anew with some chance. That chance and the shares of the draws are learnt, so
    the filter settles on one speed for steady gusts, and keeps a fast mode ready where jumps have been seen.
    d does not walk along `unobservable`, so it cannot drift there. A sample may also be a glitch.

    `interval` is the usual time between samples of a continuous system. Arrays are replaced, never changed in
    place, so a shallow copy is a snapshot.
    """

    def __init__(
        self, system: LinearSystem, mean: Any, covariance: Any, entries: Any = None, interval: float = 1.0
    ) -> None:
        self.system, n = system, system.size
        self.entries = np.eye(n) if entries is None else checked("entries", entries, n, None)
        self.unobservable = system.unobservable(self.entries)
        self._interval = interval if system.continuous else 1.0
        self._unit = self._revealed()
        count, walks = len(self._unit), np.multiply.outer(_SPEEDS / self._interval, self._unit)
        self._dynamics, self._noises = (
            system.augmented(self.entries),
            np.array([block_diag(system.Q, walk) for walk in walks]),
        )
        self._motion = LinearMotion(self._dynamics, self._noises) if system.continuous else None
        # Nothing is known of what can be measured. The rest is taken to be about as large as one sample reveals.
        hidden = self.unobservable @ self.unobservable.T * np.trace(self._unit)
        P = block_diag(checked_covariance("covariance", covariance, n), 100 * self._unit + hidden)
        self.weights = np.full(_MODES, 1 / _MODES)
        self.means = np.tile(np.r_[checked("mean", mean, n), np.zeros(count)], (_MODES, 1))
        self.covariances = np.tile(P, (_MODES, 1, 1))
        self.glitch_probability = 0.0
        self._draws, self._samples, self._drawn, self._glitches = np.zeros(_MODES), 0.0, np.zeros(_MODES), 0

    def merged(self) -> tuple[Array, Array]:
        """The mean and covariance of (x, d)."""
        return merge(self.weights, self.means, self.covariances)

    @property
    def mean(self) -> Array:
        return self.weights.dot(self.means)[: self.system.size]

    @property
    def disturbance(self) -> Array:
        """d"""
        return self.weights.dot(self.means)[self.system.size :]

    @property
    def walk(self) -> float:
        """The speed at which the disturbance is now thought to change: its standard deviation a root step or second."""
        return math.sqrt(math.exp(self.weights.dot(np.log(_SPEEDS))) * np.trace(self._unit) / self._interval)

    def predict(self, u: Any = None, seconds: float | None = None) -> None:
        n, samples = self.system.size, (seconds or 0.0) / self._interval if self._motion else 1.0
        pushed = self.system.step(seconds).G.dot(self.system.forcing(u))
        F, Q = self._motion.discretise(seconds or 0.0) if self._motion else (self._dynamics, self._noises)
        draws = self._draws + _PRIOR_DRAWS
        chances = -math.expm1(-samples * draws.sum() / (self._samples + _PRIOR_SAMPLES)) * draws / draws.sum()
        switching = (1 - chances.sum()) * np.eye(_MODES) + chances[:, None]
        self.weights, means, covariances = mix(self.weights, self.means, self.covariances, switching)
        # The share of each mode's weight that was drawn since the last sample.
        self._drawn = np.minimum(self._drawn + chances / self.weights, 1)
        self.means, self.covariances = means.dot(F.T), F @ covariances @ F.T + Q
        self.means[:, :n] += pushed

    def transition(self, steps: Sequence[float | None], weights: Array) -> tuple[Array, Array]:
        """F and Q of (x, d) over predictions of these lengths, with the modes in these shares."""
        F, Q = np.eye(len(self._dynamics)), np.zeros_like(self._dynamics)
        for seconds in steps:
            step, noises = self._motion.discretise(seconds or 0.0) if self._motion else (self._dynamics, self._noises)
            F, Q = step @ F, step @ Q @ step.T + np.tensordot(weights, noises, 1)
        return F, Q

    def retimed(self, interval: float) -> "AdaptiveFilter":
        """The same estimate, with modes that suit another usual time between samples."""
        (mean, covariance), n = self.merged(), self.system.size
        new = AdaptiveFilter(self.system, mean[:n], np.zeros((n, n)), self.entries, interval)
        # The new prior of d is added, as what was believed of it rested on the wrong modes.
        new.means, new.covariances = np.tile(mean, (_MODES, 1)), new.covariances + covariance
        return new

    def shift(self, change: Array) -> None:
        """Add a known change to d."""
        self.means = self.means + np.r_[np.zeros(self.system.size), change]

    def update(self, y: Any, V: Array | None = None) -> tuple[Array, Array]:
        """Take a sample, in which NaN marks a missing component. Returns the residual and its covariance."""
        y, S, V = self.system.sample(y, V)
        n = self.system.size
        r = y - self.means[:, :n].dot(S.T)
        innovation = merge(self.weights, r, S @ self.covariances[:, :n, :n] @ S.T + V)
        if self._glitches >= _LOST:
            self._reacquire(S, innovation[0])
        c = self.covariances[..., :n].dot(S.T)

        # Axes: glitch hypothesis, mode.
        # The widened diagonal keeps rounding from spoiling the covariance after a very sharp sample.
        spreads = S @ c[:, :n] * (1 + 1e-6 * np.eye(len(y))) + _GLITCHES[:, None, None, None] * V
        # The widest hypothesis stretches to the residual, as a fixed share of a huge one would still drag the state.
        if (gross := innovation[0].dot(innovation[0]) / V.trace()) > _GLITCHES[-1]:
            spreads[-1] += (gross - _GLITCHES[-1]) * V
        inverses = np.linalg.inv(spreads)
        scaled = (inverses @ r[..., None])[..., 0]
        logs = -0.5 * ((scaled * r).sum(axis=2) + np.linalg.slogdet(spreads)[1])
        joint = np.exp(logs - logs.max()) * _GLITCH_SHARES[:, None] * self.weights + 1e-300
        weights = joint.sum(axis=0)
        shares = (joint / weights)[..., None]
        pull = (shares * scaled).sum(axis=0)
        offsets = scaled - pull
        shrinkage = (shares[..., None] * (inverses - offsets[..., None] * offsets[..., None, :])).sum(axis=0)
        self.means = self.means + (c @ pull[..., None])[..., 0]
        self.covariances = symmetric(self.covariances - c @ shrinkage @ c.swapaxes(1, 2))
        self.weights = np.maximum(weights / weights.sum(), 1e-30)
        self.glitch_probability = float(joint[1:].sum() / weights.sum())
        self._glitches = self._glitches + 1 if self.glitch_probability > 0.5 else 0

        kept = 1 - 1 / _MEMORY
        self._draws, self._samples = kept * self._draws + self._drawn * self.weights, kept * self._samples + 1
        self._drawn = np.zeros(_MODES)
        return innovation

    def _reacquire(self, S: Array, residual: Array) -> None:
        """Open the state and the disturbance wide enough to take the residual."""
        squared, lift = residual.dot(residual), np.linalg.pinv(S)
        wide = block_diag(squared * lift @ lift.T, squared / np.trace(self.system.V) * self._unit)
        self.covariances, self._glitches = self.covariances + wide, 0

    def _revealed(self) -> Array:
        """The covariance of a change of d that shows as one sigma in a sample, as soon as it shows at all."""
        system, step = self.system, self.system.step(self._interval)
        visible = np.eye(self.entries.shape[1]) - self.unobservable @ self.unobservable.T
        response, information = np.zeros_like(self.entries), np.zeros_like(visible)
        noise = system.V + system.S @ step.Q @ system.S.T
        for _ in range(system.size + 1):
            response = step.A @ response + step.G @ self.entries @ visible
            information += (system.S @ response).T @ np.linalg.solve(noise, system.S @ response)
            if np.linalg.matrix_rank(information, hermitian=True) == len(visible) - self.unobservable.shape[1]:
                break
        return np.linalg.pinv(information, hermitian=True)
