"""The paper's two algorithms: objects from one period's unlabelled rays, and sequences of them across periods."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.timed_rays import solve_many

MOST_RAYS = 20  # of a receiver in a period; the cost is the fourth power of this
_MOST_SEQUENCES = 200
_REMEMBERED = 20  # estimates of a sequence


class Sweep(NamedTuple):
    """One receiver's rays in one period, as unit vectors in the common frame."""

    origin: Array
    directions: Array
    times: Array


class Estimate(NamedTuple):
    """An object at the end of a period."""

    time: float
    position: Array
    velocity: Array
    rays: tuple[int, ...] = ()
    """Its ray in each sweep."""


def find_objects(sweeps: Sequence[Sweep], end: float, threshold: float) -> list[Estimate]:
    """Algorithm 1. Each combination of one ray from each of four receivers is solved as (1, 2, 3) and (1, 2, 4).

    J is the distance of the two at `end`. Disjoint combinations with J under `threshold` are picked by rising J.
    """
    if len(sweeps) != 4 or max(len(sweep.times) for sweep in sweeps) > MOST_RAYS:
        raise ValueError(f"it takes four sweeps of at most {MOST_RAYS} rays")
    (left, left_velocity), (right, right_velocity) = (_triples([*sweeps[:2], third], end) for third in sweeps[2:])
    J = np.linalg.norm(left[:, :, :, None] - right[:, :, None], axis=-1)
    close = np.argwhere(threshold > J)
    found: list[Estimate] = []
    used: set[tuple[int, int]] = set()
    for rays in close[np.argsort(J[tuple(close.T)], kind="stable")].tolist():
        if used.isdisjoint(enumerate(rays)):
            used.update(enumerate(rays))
            a, b, c, d = rays
            position, velocity = left[a, b, c] + right[a, b, d], left_velocity[a, b, c] + right_velocity[a, b, d]
            found.append(Estimate(end, position / 2, velocity / 2, tuple(rays)))
    return found


def _triples(sweeps: Sequence[Sweep], end: float) -> tuple[Array, Array]:
    """Position at `end` (NaN if behind a receiver) and velocity, for each triple of rays."""
    picks = np.indices([len(sweep.times) for sweep in sweeps])
    directions = np.stack([sweep.directions[pick] for sweep, pick in zip(sweeps, picks, strict=True)], axis=-2)
    times = np.stack([sweep.times[pick] for sweep, pick in zip(sweeps, picks, strict=True)], axis=-1)
    origins = np.broadcast_to([sweep.origin for sweep in sweeps], directions.shape)
    motion, ranges, _, _ = solve_many(origins, directions, times, 1)
    position = motion[..., 0, :] + motion[..., 1, :] * (end - times[..., :1])
    return np.where((ranges > 0).all(axis=-1, keepdims=True), position, np.nan), motion[..., 1, :]


class Chain(NamedTuple):
    """A sequence of estimates that may be one object."""

    key: tuple[float, int]
    """The time and index of its first estimate; branches share it."""
    estimates: tuple[Estimate, ...]
    """The latest ones."""
    score: float = 0.0
    links: int = 0
    misses: int = 0


class Linker(NamedTuple):
    """Algorithm 2. An estimate is linked to a sequence if c1 |extrapolated - position| + c2 |velocity change| is
    under `threshold`. A sequence that can take several estimates branches.
    """

    threshold: float
    position_weight: float = 1.0
    velocity_weight: float = 0.1
    max_misses: int = 3

    def step(self, chains: Sequence[Chain], estimates: Sequence[Estimate]) -> list[Chain]:
        """The sequences after one more period."""
        grown: list[Chain] = []
        linked: set[int] = set()
        for chain in chains:
            costs = [(index, self._cost(chain.estimates[-1], estimate)) for index, estimate in enumerate(estimates)]
            links = [(index, cost) for index, cost in costs if cost < self.threshold]
            linked.update(index for index, _ in links)
            recent = chain.estimates[1 - _REMEMBERED :]
            grown += [
                Chain(chain.key, (*recent, estimates[i]), chain.score + cost, chain.links + 1) for i, cost in links
            ]
            if not links and chain.misses < self.max_misses:
                grown.append(chain._replace(misses=chain.misses + 1))
        started = [Chain((each.time, index), (each,)) for index, each in enumerate(estimates) if index not in linked]
        return sorted(grown, key=_rank)[:_MOST_SEQUENCES] + started

    def _cost(self, old: Estimate, new: Estimate) -> float:
        gap = old.position + old.velocity * (new.time - old.time) - new.position
        return float(
            self.position_weight * np.linalg.norm(gap)
            + self.velocity_weight * np.linalg.norm(old.velocity - new.velocity)
        )


def disjoint(chains: Sequence[Chain], least_links: int = 2) -> list[Chain]:
    """The sequences that share no estimate, picked by rising score a link."""
    chosen: list[Chain] = []
    used: set[object] = set()
    for chain in sorted(chains, key=_rank):
        marks = {chain.key, *map(id, chain.estimates)}
        if chain.links >= least_links and used.isdisjoint(marks):
            chosen.append(chain)
            used |= marks
    return chosen


def smoothed(chain: Chain, stddev: float, intensity: float) -> tuple[Array, Array]:
    """A constant-velocity Kalman filter over the positions: the last position and velocity, and their covariance
    on any one axis.
    """
    first = chain.estimates[0]
    x, P = np.array([first.position, first.velocity]), np.diag([stddev**2, 100.0])
    for old, new in itertools.pairwise(chain.estimates):
        x, P = coasted(x, P, new.time - old.time, intensity)
        K = P[:, :1] / (P[0, 0] + stddev**2)
        x, P = x + K * (new.position - x[0]), P - K * P[:1]
    return x, P


def coasted(x: Array, P: Array, dt: float, intensity: float) -> tuple[Array, Array]:
    """What `smoothed` gives, `dt` later."""
    F = np.array([[1, dt], [0, 1]])
    return F @ x, F @ P @ F.T + intensity * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])


def _rank(chain: Chain) -> float:
    return chain.score / chain.links if chain.links else np.inf
