"""The filter that judges whether two sightings are of one object.

The live filter cannot judge its own mistakes: a wrong detection bends its velocity, and makes it expect more such
turns. This one has a constant velocity, one process noise for the whole recording, and heavy tails.
"""

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.hindsight.information import squared_distances
from estimation_nodes.hindsight.sightings import Sightings
from estimation_nodes.tracking.kalman import times
from estimation_nodes.tracking.motion_models import CLIMB

_FREEDOM = 3.0  # of Student's t
_GAP_FREEDOM = 12.0  # for the gap between two places: objects turn, but one that seems to leap is another object
_MARGIN = 3.0  # on the variances of both noises, as the model has no manoeuvres and no biases


class LinkFilter:
    """It runs forwards or backwards in time, and holds the state at each sighting that it has taken."""

    def __init__(self, sightings: Sightings) -> None:
        self._sightings, self._axes = sightings, sightings.velocities.shape[1]
        self.means, self.covariances = np.zeros_like(sightings.means), np.zeros_like(sightings.covariances)
        level = sightings.velocities[sightings.is_tracked, :2]
        self._start = np.c_[sightings.spreads, np.full(sightings.spreads.shape, np.mean(level**2) + 1e-12)]
        self._identity, self._drift = np.eye(2 * self._axes), np.eye(2 * self._axes, k=self._axes)
        noise = _MARGIN * _process_noise(sightings) * np.diag(CLIMB[: self._axes] ** 2)
        # Q is a cubic in the time step; these are its three coefficients.
        self._noises = np.array(
            [np.kron(each, noise) for each in ([[0, 0], [0, 1]], [[0, 1 / 2], [1 / 2, 0]], [[1 / 3, 0], [0, 0]])]
        )

    def take(self, which: slice | Array, sources: Array) -> None:
        """Each of those sightings goes on from the one in `sources`, or starts a new object where that is -1."""
        own, n = self._sightings, self._axes
        z, R = own.means[which], _MARGIN * own.covariances[which]
        x, P = self._predicted(sources, own.times[which])
        if (new := sources < 0).any():
            x[new], P[new] = z[new] * (np.arange(2 * n) < n), self._start[which][new, :, None] * self._identity
        # A surprise is taken for a jump of the position, so that one wrong detection leaves the velocity as it was.
        squared = squared_distances(z - x, P + R)
        P[:, :n, :n] *= np.maximum((_FREEDOM + squared) / (_FREEDOM + 2), 1)[:, None, None]
        G = np.linalg.solve(P + R, P).swapaxes(1, 2)
        self.means[which], self.covariances[which] = x + times(G, z - x), symmetric(G @ R)

    def places(self, which: Array, time: float) -> Array:
        """In x and y."""
        x = self.means[which]
        return x[:, :2] + x[:, self._axes : self._axes + 2] * (time - self._sightings.times[which, None])

    def log_ratios(self, pasts: Array, backward: "LinkFilter", futures: Array) -> Array:
        """For pairs of sightings: the log of the future state's density after that past, over a new object's."""
        n, xb, Pb = self._axes, backward.means[futures], backward.covariances[futures]
        x, P = self._predicted(pasts, self._sightings.times[futures])
        gaps, S = xb - x, P + Pb
        velocity = squared_distances(gaps[:, n:], S[:, n:, n:])
        position = np.abs(squared_distances(gaps, S) - velocity)
        variances = Pb.diagonal(axis1=1, axis2=2) + self._start[futures]
        new = _misfit((xb[:, n:] ** 2 / variances[:, n:]).sum(axis=1)) + np.log(variances).sum(axis=1)
        return (new - _misfit(position, _GAP_FREEDOM) - _misfit(velocity) - np.linalg.slogdet(S)[1]) / 2

    def _predicted(self, which: Array, until: Array) -> tuple[Array, Array]:
        steps = (until - self._sightings.times[which])[:, None, None]
        F, (linear, square, cube) = self._identity + steps * self._drift, self._noises
        Q = np.abs(steps) * (linear + steps * (square + steps * cube))
        return times(F, self.means[which]), F @ self.covariances[which] @ F.swapaxes(1, 2) + Q


def _process_noise(sightings: Sightings) -> float:
    """A filter's estimate of a velocity wanders as fast as the velocity does. The median leaves out its mistakes."""
    later = (sightings.is_tracked & (sightings.previous >= 0)).nonzero()[0]
    earlier = sightings.previous[later]
    changes = (sightings.velocities[later, :2] - sightings.velocities[earlier, :2]) ** 2
    steps = sightings.times[later] - sightings.times[earlier]
    return float(np.median(changes.mean(axis=1) / (steps + 1e-9))) if later.size else 0.0


def _misfit(squared: Array, freedom: float = _FREEDOM) -> Array:
    """Twice the negative log of Student's density on a plane, but for its constant."""
    return (freedom + 2) * np.log1p(squared / freedom)
