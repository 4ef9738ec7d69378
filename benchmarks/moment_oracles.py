"""Filters that share nothing with the moment filter: a grid, particles, FilterPy's unscented one, and Benes's."""

import itertools

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from estimation_nodes.filters.moments import DiffusionModel
from estimation_nodes.filters.moments.model import stacked
from estimation_nodes.simulation.moments import trajectory

PERIOD = 0.05


def samples(model: DiffusionModel, seed: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, states and samples."""
    run = itertools.islice(trajectory(model, np.random.default_rng(seed), PERIOD), count)
    return tuple(map(np.array, zip(*run, strict=True)))


def likelihood(model: DiffusionModel, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For a sensor with one component."""
    variance = stacked(model.noise(x, 0))[:, 0, 0]
    logs = -0.5 * ((y[0] - np.asarray(model.observe(x, 0))[0]) ** 2 / variance + np.log(variance))
    return np.exp(logs - logs.max())


class Grid:
    """The Fokker-Planck equation by central differences, for a diagonal diffusion."""

    def __init__(self, model: DiffusionModel, half_width: float, count: int) -> None:
        size, axis = len(model.mean), np.linspace(-half_width, half_width, count)
        self.model, self.x, gap = model, np.array(list(itertools.product(axis, repeat=size))).T, axis[1] - axis[0]
        drift, diffusion = (
            np.asarray(model.drift(self.x, 0)),
            stacked(model.diffusion(self.x, 0)) + 0 * self.x[0, :, None, None],
        )
        self.generator = 0
        for each in range(size):
            first, second = (
                sparse.kron(
                    sparse.kron(sparse.eye(count**each), sparse.diags(stencil, [-1, 0, 1], (count, count))),
                    sparse.eye(count ** (size - each - 1)),
                )
                for stencil in ([-0.5 / gap, 0.0, 0.5 / gap], [0.5 / gap**2, -1 / gap**2, 0.5 / gap**2])
            )
            self.generator += second @ sparse.diags(diffusion[:, each, each]) - first @ sparse.diags(drift[each])
        self._dense = expm_multiply(self.generator.tocsc() * PERIOD, np.eye(count)) if size == 1 else None

    def prior(self) -> np.ndarray:
        centred = self.x - np.reshape(self.model.mean, (-1, 1))
        return np.exp(-0.5 * np.sum(centred * np.linalg.solve(self.model.covariance, centred), axis=0))

    def predicted(self, density: np.ndarray) -> np.ndarray:
        moved = (
            expm_multiply(self.generator.tocsc() * PERIOD, density) if self._dense is None else self._dense @ density
        )
        return moved.clip(0)

    def densities(self, ys: np.ndarray) -> np.ndarray:
        density, found = self.prior(), []
        for y in ys:
            density = self.predicted(density) * likelihood(self.model, self.x, y)
            found.append(density := density / density.sum())
        return np.array(found)

    def means(self, ys: np.ndarray) -> np.ndarray:
        return self.densities(ys) @ self.x.T


def particle_means(model: DiffusionModel, ys: np.ndarray, count: int, seed: int = 0, parts: int = 2) -> np.ndarray:
    """A bootstrap filter with stochastic Heun steps, resampled systematically when half the weight has gone."""
    random, step, size = np.random.default_rng(seed), PERIOD / parts, len(model.mean)
    x = np.reshape(model.mean, (-1, 1)) + np.linalg.cholesky(model.covariance) @ random.normal(size=(size, count))
    kicks, weights, means = np.sqrt(np.diag(model.diffusion(x, 0)) * step)[:, None], np.ones(count), []
    for number, y in enumerate(ys):
        for _ in range(parts * (number > 0 or model.start is not None)):
            first, noisy = model.drift(x, 0), x + kicks * random.standard_normal((size, count))
            x = noisy + (first + model.drift(noisy + first * step, 0)) * (step / 2)
        weights = weights * likelihood(model, x, y)
        weights /= weights.sum()
        means.append(x @ weights)
        if weights @ weights > 2 / count:
            picks = np.searchsorted(np.cumsum(weights), (np.arange(count) + random.random()) / count)
            x, weights = x[:, picks.clip(max=count - 1)], np.ones(count)
    return np.array(means)


def unscented_means(model: DiffusionModel, ys: np.ndarray) -> np.ndarray:
    size, origin = len(model.mean), np.reshape(model.mean, (-1, 1))

    def moved(state: np.ndarray, seconds: float) -> np.ndarray:
        x = state[:, None]
        for _ in range(2):
            x = x + seconds / 2 * np.asarray(model.drift(x + seconds / 4 * np.asarray(model.drift(x, 0)), 0))
        return x[:, 0]

    points = MerweScaledSigmaPoints(size, alpha=1, beta=2, kappa=3 - size)
    kalman = UnscentedKalmanFilter(
        size, 1, PERIOD, lambda state: np.ravel(model.observe(state[:, None], 0)), moved, points
    )
    kalman.x, kalman.P = np.array(model.mean, float), np.array(model.covariance, float)
    kalman.Q, kalman.R, means = np.asarray(model.diffusion(origin, 0)) * PERIOD, np.asarray(model.noise(origin, 0)), []
    for number, y in enumerate(ys):
        if number or model.start is not None:
            kalman.predict()
        kalman.sigmas_f = points.sigma_points(kalman.x, kalman.P)  # so that they hold the process noise
        kalman.update(y)
        means.append(kalman.x.copy())
    return np.array(means)


def benes_moments(ys: np.ndarray, noise: float) -> np.ndarray:
    """The exact mean and variance: the posterior is cosh(x) N(m, P), m and P being a random walk's Kalman filter."""
    m, P, found = 0.0, 0.0, []
    for (y,) in ys:
        P += PERIOD
        m, P = m + P / (P + noise) * (y - m), P * noise / (P + noise)
        found.append((m + P * np.tanh(m), P + P * P / np.cosh(m) ** 2))
    return np.array(found)
