"""The moment filter."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.moments import bayes, propagation, tensors
from estimation_nodes.filters.moments.model import DiffusionModel, checked_model, stacked
from estimation_nodes.filters.moments.quadrature import hermite, rule
from estimation_nodes.filters.moments.tensors import Cloud
from estimation_nodes.filters.motion import LinearMotion

HIGHEST_ORDER = 19
MOST_WORK = 50_000_000
"""Nodes times moments, in one step."""
LONGEST_GAP = 400
"""Steps of the model; after a longer gap the filter starts again from the prior."""

_DEFAULT_ORDERS = {1: 9, 2: 13, 3: 5, 4: 3, 5: 3}
_NOISE_NODES = {1: 7, 2: 5}  # on each axis; 3 in more dimensions
_GAUSSIAN_NODES = {1: 21, 2: 9, 3: 5}
# Variances tried for the smooth density's Gaussians, the widest first.
_KERNELS = (0.7, 0.5, 0.35, 0.25, 0.17, 0.11, 0.07, 0.045, 0.025, 0.01, 0.002)
_MOST_CLIPPED = 0.1  # negative weight that a smooth density may need removed
_LEAST_WEIGHT = 1e-7  # of one of its Gaussians; less is a sign that they are too wide
_PRUNE = 1e-9
_MOST_SMOOTH = 3  # dimensions that can afford nodes all over the smooth density
_OUTLIER = 8.0**2
_LOST = 3  # outliers in a row, after which it is the estimate that is wrong


class Repairs(NamedTuple):
    """How often each was needed."""

    fewer_nodes: int = 0
    """The moments were those of no distribution with that many points."""
    negative_weights: int = 0
    recentred: int = 0
    outliers: int = 0
    restarts: int = 0


class Update(NamedTuple):
    residual: Array
    covariance: Array
    outlier: bool


def work(size: int, order: int) -> int:
    kernel = 3 if size <= _MOST_SMOOTH else 1
    return ((order // 2 + 1) * kernel * _NOISE_NODES.get(size, 3) * (max(order, 4) + 1)) ** size


class MomentFilter:
    """Keeps the mean, the covariance's root, and the `moments` of the standardised state up to `order`.

    The order rises while a coordinate's skewness or excess kurtosis passes its threshold, and falls once they are
    all under half of it. Arrays are replaced, never changed in place, so a shallow copy is a snapshot.
    """

    def __init__(
        self,
        model: DiffusionModel,
        max_order: int | None = None,
        min_order: int = 2,
        closure: str = "full",
        thresholds: tuple[float, float] = (0.02, 0.05),
        time: float | None = None,
    ) -> None:
        self.model, self.thresholds = model, thresholds
        *self._prior, self.measured = checked_model(model)
        self.size = size = len(self._prior[0])
        self.min_order, self.max_order = min_order, max_order or max(_DEFAULT_ORDERS.get(size, 2), min_order)
        if not 2 <= self.min_order <= self.max_order <= HIGHEST_ORDER or closure not in ("full", "reduced"):
            raise ValueError(
                f"orders must have 2 <= min_order <= max_order <= {HIGHEST_ORDER}, and closure be full or reduced"
            )
        if work(size, self.max_order) > MOST_WORK:
            raise ValueError(
                f"{size} states at max_order {self.max_order} take {work(size, self.max_order):.2g} operations a step, "
                f"and the limit is {MOST_WORK:.2g}"
            )
        self._reduced, self._stored = closure == "reduced" and size > 1, max(self.max_order, 4)
        self.time: float = (model.start or 0.0) if time is None else time
        self.repairs = Repairs()
        self._last_sample: tuple[float, Array] | None = None
        self._outliers = self._kernel = 0
        self.order = min_order
        self._cloud: Cloud | None = None
        """The points that the moments were taken from; None for an exact Gaussian."""
        self._become_gaussian(*self._prior)

    @property
    def covariance(self) -> Array:
        return self.root.dot(self.root.T)

    def shape(self) -> tuple[Array, Array]:
        """Each coordinate's skewness and excess kurtosis."""
        if self._cloud is None:
            return np.zeros(self.size), np.zeros(self.size)
        u = (self._cloud.points - self.mean[:, None]) / np.sqrt(self.covariance.diagonal())[:, None]
        cubes = u * u * u
        return cubes.dot(self._cloud.weights), (cubes * u).dot(self._cloud.weights) - 3

    def mode(self) -> Array:
        """Of the smooth density, by mean shift from each of its Gaussians."""
        (centres, weights), variance = self._smooth()
        u = centres[:, np.argsort(weights)[-20:]]
        for _ in range(200):
            pulls = weights * np.exp(-((u[..., None] - centres[:, None]) ** 2).sum(axis=0) / (2 * variance))
            last, u = u, centres.dot(pulls.T) / pulls.sum(axis=1)
            if np.abs(u - last).max() < 1e-4:
                break
        return self.mean + self.root.dot(u[:, pulls.sum(axis=1).argmax()])

    def median(self) -> Array:
        """Of the smooth density, in one dimension. It is within one standard deviation of the mean."""
        if self.size != 1:
            raise ValueError("a median needs a state of one dimension")
        (centres, weights), variance = self._smooth()
        u = np.linspace(-1, 1, 201)
        return self.mean + self.root[0] * np.interp(
            0.5, ndtr((u[:, None] - centres) / math.sqrt(variance)).dot(weights), u
        )

    def predict(self, time: float) -> None:
        if time < self.time:
            raise ValueError(f"time {time} is before the filter's, {self.time}")
        start, count = self.time, math.ceil((time - self.time) / self.model.step - 1e-3)
        if count > LONGEST_GAP:
            self._restart()
        elif time > start:
            step = (time - start) / max(count, 1)
            for index in range(max(count, 1)):
                self._safely(self._step, start + index * step, step)
        self.time = time

    def update(self, time: float, sample: Any, noise: Array | None = None) -> Update | None:
        """Predict to `time` and take the sample, in which NaN marks a missing component.

        `noise` replaces the model's. A lagging sensor's first sample, and one after a gap, only give None.
        """
        y = np.array(sample, dtype=float, ndmin=1)
        if y.shape != (self.measured,) or np.isinf(y).any():
            raise ValueError(f"the sample must have {self.measured} finite components")
        if self.model.lag is None:
            self.predict(time)
            return self._safely(self._correct, self._sensor(y, noise))

        # Z* = dZ/dt - R Z, averaged over the interval, measures the state in its middle.
        last, self._last_sample = self._last_sample, (time, y) if np.isfinite(y).all() else None
        update = None
        if last and self._last_sample and 0 < time - last[0] <= 10 * self.model.step:
            self.predict(max((time + last[0]) / 2, self.time))
            update = self._safely(self._correct, self._lagging_sensor(last[1], y, time - last[0]))
        self.predict(time)
        return update

    def _sensor(self, y: Array, noise: Array | None) -> bayes.Sensor:
        model, time, known = self.model, self.time, np.flatnonzero(y == y)

        def sensor(x: Array) -> tuple[Array, Array]:
            r, Q = y[:, None] - model.observe(x, time), stacked(model.noise(x, time) if noise is None else noise)
            return (r, Q) if len(known) == len(y) else (r[known], Q[:, known[:, None], known])

        return sensor

    def _lagging_sensor(self, last: Array, z: Array, step: float) -> bayes.Sensor:
        """z = F last + G h + noise of covariance the integral of e^(R t) Q e^(R' t), which is linear in Q."""
        model, time, size = self.model, self.time, len(z)
        dynamics = np.pad(np.c_[model.lag, np.eye(size)], ((0, size), (0, 0)))
        units = np.pad(np.eye(size * size).reshape(-1, size, size), ((0, 0), (0, size), (0, size)))
        transition, spreads = LinearMotion(dynamics, units).discretise(step)
        back = np.linalg.inv(transition[:size, size:])
        y, spreads = back @ (z - transition[:size, :size] @ last), back @ spreads[:, :size, :size] @ back.T

        def sensor(x: Array) -> tuple[Array, Array]:
            Q = stacked(model.noise(x, time))
            return y[:, None] - model.observe(x, time), np.tensordot(Q.reshape(len(Q), -1), spreads, 1)

        return sensor

    def _safely(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Overflow is caught by its result: the last resort is to start again from the prior."""
        try:
            with np.errstate(all="ignore"):
                return action(*arguments)
        except (FloatingPointError, np.linalg.LinAlgError):
            self._restart()
            return None

    def _step(self, time: float, step: float) -> None:
        if self.order == 2 or self._cloud is None:
            exact = propagation.linear_step(self.model, self.mean, self.root, time, step)
            if exact:
                self._become_gaussian(*exact)
                return
        scales = np.sqrt((self.root * self.root).sum(axis=1, keepdims=True))
        self._become(
            propagation.advanced(self.model, self._nodes(), scales, time, step, _NOISE_NODES.get(self.size, 3))
        )

    def _correct(self, sensor: bayes.Sensor) -> Update:
        gaussian = self.order == 2 or self._cloud is None
        prior = self._cloud or self._nodes()
        r, Q, squared, logs = bayes.weighed(sensor, prior.points)
        residual = r.dot(prior.weights)
        centred = r - residual[:, None]
        spread = (centred * prior.weights).dot(centred.T) + (Q[0] if len(Q) == 1 else np.tensordot(prior.weights, Q, 1))
        outlier = not squared.min() < _OUTLIER and not residual.dot(np.linalg.solve(spread, residual)) < _OUTLIER
        self._outliers = (self._outliers + 1) * outlier
        if outlier:
            self._count("outliers")
            if self._outliers % _LOST == 0:
                self._become_gaussian(
                    self.mean, np.maximum(9 * self.covariance.diagonal(), self._prior[1].diagonal()) * np.eye(self.size)
                )
            return Update(residual, spread, True)

        weights = bayes.normalised(prior.weights, logs)
        # The nodes serve if they lie densely, as in one dimension, and the sample leaves many of them weight.
        dense = self.size == 1 and len(weights) > 2 * self.order
        if not gaussian and dense and weights.dot(weights) < 1.6 * prior.weights.dot(prior.weights):
            self._become(Cloud(prior.points, weights), adapt=False)
        else:
            mixture, variance = self._smooth()
            count = (_GAUSSIAN_NODES if gaussian else _NOISE_NODES).get(self.size, 3)
            self._become(bayes.recentred(sensor, mixture, variance, self.mean, self.root, count), adapt=gaussian)
            self._count("recentred", not gaussian)
        return Update(residual, spread, False)

    def _closed(self, count: int) -> Array:
        """The moments that `count` nodes need."""
        if self.order >= 2 * count - 1:
            return self.moments
        return tensors.closed(self.moments, self.order, 2 * count - 1, self._reduced)

    def _nodes(self) -> Cloud:
        if self.order == 2 or self._cloud is None:
            u = hermite(self.size, max(self.max_order // 2 + 1, 3) if self.size > 1 else _GAUSSIAN_NODES[1])
        elif self.size <= _MOST_SMOOTH:
            # Nodes all over the smooth density have the same moments as the bare ones, and fewer gaps.
            (centres, shares), variance = self._smooth()
            nodes, weights = hermite(self.size, max(self.order // 2 + 1, 3) if self.size == 1 else 3)
            points = centres[..., None] + math.sqrt(variance) * nodes[:, None]
            u = Cloud(points.reshape(self.size, -1), np.multiply.outer(shares, weights).ravel())
        else:
            # Closure gives the moment that an even order lacks, and a node more while the order can still rise.
            count = min(self.order + 2, self.max_order) // 2 + 1
            u, whole, clipped = rule(self._closed(count), count, not self._reduced)
            if not whole or np.abs(u.points).max() > 1e3:
                u, whole, clipped = rule(self.moments, (self.order + 1) // 2, not self._reduced)
                self._count("fewer_nodes", not whole)
            self._count("negative_weights", clipped > 0.01)
        # Far nodes of no weight would only make the drift stiff.
        kept = u.weights > _PRUNE
        if not kept.any():
            raise FloatingPointError
        return Cloud(self.mean[:, None] + self.root.dot(u.points[:, kept]), u.weights[kept] / u.weights[kept].sum())

    def _smooth(self) -> tuple[Cloud, float]:
        """A density with the kept moments: the widest Gaussians that fit, about the nodes of what is left."""
        if self.order == 2 or self._cloud is None:
            return hermite(self.size, 1), 1.0
        # Two nodes would give the flattest distribution there is, so a low order is closed to have three.
        for count in range(max(self.order // 2 + 1, 3), 1, -1):
            moments = self._closed(count)
            # The search starts one wider than what fitted last.
            for index in range(max(self._kernel - 1, 0), len(_KERNELS)):
                u, whole, clipped = rule(tensors.narrowed(moments, _KERNELS[index]), count, not self._reduced)
                if whole and clipped < _MOST_CLIPPED and (self.size > 1 or u.weights.min() > _LEAST_WEIGHT):
                    self._kernel = index
                    return u, _KERNELS[index]
            self._count("fewer_nodes")
        return hermite(self.size, 1), 1.0

    def _become(self, cloud: Cloud, adapt: bool = True) -> None:
        mean, root, u = cloud.standardised()
        moments = tensors.moments_of(u, cloud.weights, self._stored)
        if not math.isfinite(moments.sum() + root.sum()):
            raise FloatingPointError
        self.mean, self.root, self.moments, self._cloud = mean, root, moments, cloud
        if not adapt:
            return
        if self.size == 1:
            skewness, kurtosis = abs(moments[3]), abs(moments[4] - 3)
        else:
            # The standardised coordinates' mixed third moments show a bend that no single coordinate does.
            skewness, kurtosis = (np.abs(each).max() for each in self.shape())
            skewness = max(skewness, np.abs(moments[tensors.degrees(self.size, self._stored) == 3]).max())
        excess = max(skewness / self.thresholds[0], kurtosis / self.thresholds[1])
        if excess > 1:
            self.order = min((self.order + 4) | 1, self.max_order)
        elif excess < 0.5:
            self.order = max(self.order - 2, self.min_order)

    def _become_gaussian(self, mean: Array, covariance: Array) -> None:
        if not math.isfinite(mean.sum() + covariance.sum()):
            raise FloatingPointError
        self.mean, self.root = mean, np.linalg.cholesky(symmetric(covariance) * (1 + 1e-13 * np.eye(self.size)))
        self.moments, self.order = tensors.gaussian(self.size, self._stored), self.min_order
        self._cloud = None

    def _restart(self) -> None:
        self._become_gaussian(*self._prior)
        self._count("restarts")

    def _count(self, repair: str, needed: bool = True) -> None:
        if needed:
            self.repairs = self.repairs._replace(**{repair: getattr(self.repairs, repair) + 1})
