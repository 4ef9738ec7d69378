"""How tracked objects move: Singer models for steady, gently and hard manoeuvring motion, which interact."""

import math

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import mix
from estimation_nodes.filters.motion import LinearMotion, singer
from estimation_nodes.tracking.tracks import Tracks

_SIZES = (0.04, 0.3, 1.0)  # of the hard mode's acceleration
_TIME_CONSTANTS = (0.25, 1.0, 1.0)  # of the manoeuvre time; the steady mode must soon forget a manoeuvre
SHARES = np.array([0.7, 0.2, 0.1])


class Manoeuvres:
    def __init__(self, axes: int, acceleration_stddev: float, manoeuvre_time: float, climb: float = 0.5) -> None:
        """`climb` is the size of vertical manoeuvres over that of horizontal ones."""
        self.axes, self._switch_time = axes, 3 * manoeuvre_time
        spread = np.diag([1, 1, climb**2][:axes])
        modes = [
            singer(size * acceleration_stddev, factor * manoeuvre_time)
            for size, factor in zip(_SIZES, _TIME_CONSTANTS, strict=True)
        ]
        self.motion = LinearMotion(
            np.array([np.kron(mode.dynamics, np.eye(axes)) for mode in modes]),
            np.array([np.kron(mode.intensity, spread) for mode in modes]),
        )
        self._accelerations = np.multiply.outer(np.square(_SIZES) * acceleration_stddev**2, spread)

    def mixed(self, tracks: Tracks, step: float) -> Tracks:
        """The modes after the switches of `step` seconds, in which each is drawn anew at a steady rate."""
        chance = -math.expm1(-step / self._switch_time)
        switching = (1 - chance) * np.eye(len(SHARES)) + chance * SHARES[:, None]
        weights, means, covariances = mix(tracks.weights, tracks.means, tracks.covariances, switching)
        return tracks._replace(weights=weights, means=means, covariances=covariances)

    def moved(self, tracks: Tracks, step: float) -> Tracks:
        F, Q = self.motion.discretise(step)
        means = (F @ tracks.means[..., None])[..., 0]
        return tracks._replace(means=means, covariances=F @ tracks.covariances @ F.swapaxes(1, 2) + Q)

    def predicted(self, tracks: Tracks, step: float) -> Tracks:
        return self.moved(self.mixed(tracks, step), step) if step > 0 and tracks.size else tracks

    def across(self, steps: Array) -> tuple[Array, Array]:
        """F and Q for each step and mode. The process is stationary, so a step back mirrors one forward."""
        F, Q = self.motion.discretise_many(np.abs(steps))
        if steps.min() < 0:
            signs = np.repeat([1, -1, 1], self.axes)
            mirror = np.where(steps[:, None, None, None] < 0, np.outer(signs, signs), 1)
            return F * mirror, Q * mirror
        return F, Q

    def no_tracks(self) -> Tracks:
        modes = self.starting(np.zeros((0, 2 * self.axes)), np.zeros((0, 2 * self.axes, 2 * self.axes)))
        return Tracks.started(*modes, np.zeros(0), np.zeros(0, np.int64), np.zeros(0), 0)

    def starting(self, means: Array, covariances: Array) -> tuple[Array, Array, Array]:
        """The modes of new tracks, from Gaussians over position and velocity."""
        known, size = 2 * self.axes, 3 * self.axes
        full_means, full = np.zeros((len(means), len(SHARES), size)), np.zeros((len(means), len(SHARES), size, size))
        full_means[..., :known] = means[:, None]
        full[..., :known, :known] = covariances[:, None]
        full[..., known:, known:] = self._accelerations
        return np.tile(SHARES, (len(means), 1)), full_means, full
