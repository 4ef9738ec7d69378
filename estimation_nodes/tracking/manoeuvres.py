"""How tracked objects move: Singer models for steady, gently and hard manoeuvring motion, which interact."""

import math
from typing import Any

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import mix
from estimation_nodes.filters.motion import LinearMotion, singer
from estimation_nodes.tracking.tracks import Tracks

_SIZES = (0.025, 0.3, 1.0)  # of the hard mode's acceleration
_TIME_CONSTANTS = (0.25, 1.0, 0.5)  # of the manoeuvre time; the steady mode must soon forget a manoeuvre
_SWITCH_TIME = 2.0  # manoeuvre times
SHARES = np.array([0.7, 0.2, 0.1])
_LEAST_SHARES = np.array([0.2, 0.05, 0.02])


def usual_speed(distance: Any) -> Any:
    """The top speed of what is usually watched from this far: people and drones near by, aircraft far off."""
    return np.minimum(6 * distance**0.38, 400.0)


class Manoeuvres:
    def __init__(self, axes: int, acceleration_stddev: float, manoeuvre_time: float, climb: float = 0.5) -> None:
        """`climb` is the size of vertical manoeuvres over that of horizontal ones."""
        self.axes, self._switch_time = axes, _SWITCH_TIME * manoeuvre_time
        self.acceleration_stddev = acceleration_stddev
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

    def mixed(self, tracks: Tracks, step: float, shares: Array = SHARES) -> Tracks:
        """The modes after the switches of `step` seconds, in which each is drawn anew at a steady rate."""
        chance = -math.expm1(-step / self._switch_time)
        switching = (1 - chance) * np.eye(len(SHARES)) + chance * shares[:, None]
        weights, means, covariances = mix(tracks.weights, tracks.means, tracks.covariances, switching)
        return tracks._replace(weights=weights, means=means, covariances=covariances)

    def learnt(self, shares: Array, tracks: Tracks, step: float) -> Array:
        """The shares of the modes, moved towards those that the established tracks show."""
        weights = tracks.weights[(tracks.ids > 0) & (tracks.hits > 5)]
        if not len(weights):
            return shares
        rate = min(step / self._switch_time * len(weights) / (len(weights) + 10), 0.5)
        shares = np.maximum(shares + rate * (weights.mean(axis=0) - shares), _LEAST_SHARES)
        return shares / shares.sum()

    def moved(self, tracks: Tracks, step: float) -> Tracks:
        return transformed(tracks, *self.motion.discretise(step))

    def moved_each(self, tracks: Tracks, steps: Array) -> Tracks:
        return transformed(tracks, *self.across(steps))

    def predicted(self, tracks: Tracks, step: float) -> Tracks:
        return self.moved(self.mixed(tracks, step), step) if step > 0 and tracks.size else tracks

    def across(self, steps: Array) -> tuple[Array, Array]:
        """F and Q for each step and mode. The process is stationary, so a step back mirrors one forward."""
        F, Q = self.motion.discretise_many(np.abs(steps))
        if steps.min(initial=0) < 0:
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


def transformed(tracks: Tracks, F: Array, Q: Array) -> Tracks:
    means = (F @ tracks.means[..., None])[..., 0]
    return tracks._replace(means=means, covariances=F @ tracks.covariances @ F.swapaxes(-1, -2) + Q)
