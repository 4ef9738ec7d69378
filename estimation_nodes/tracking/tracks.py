"""All tracks of a tracker, as arrays."""

from collections import OrderedDict, deque
from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import merged_means, merged_rows
from estimation_nodes.tracking.tables import replaced, take
from estimation_nodes.tuples import wide

WITHHELD = -1


@wide
class Tracks(NamedTuple):
    """The first axis of each array is the track. Arrays are never changed in place.

    A state is position, velocity and acceleration, and then the sensors' biases as `bias.Biases` lays them out.
    """

    weights: Array
    """(track, mode)"""
    means: Array
    """(track, mode, state)"""
    covariances: Array
    shares: Array
    """(track, mode): how much of its time it has spent in each."""
    agility: Array
    """Its own factor on the process noise."""
    correction: Array
    """(track, 3): how far the last update by cameras moved what they see of it."""
    existence: Array
    keys: Array
    """Unique from birth."""
    ids: Array
    """0 while it is tentative, and `WITHHELD` from then until it is first published."""
    hits: Array
    misses: Array
    """Since the last hit."""
    born: Array
    last_hit: Array
    """When detections last fixed its position."""
    coasted: Array
    """The seconds since then in which sensors looked for it."""
    distance: Array
    """From the sensor that saw it last."""
    moved: Array
    """The looks in a row in which it was faster than the least speed."""
    exposure: Array
    """The share of the looks that find it while it is behind another object."""
    echo: Array
    """From 0 to 1: how steadily it has lately been an echo of another track."""
    visibility: Array
    """(track, sensor): the probability that the sensor can see it, if it exists."""
    support: Array
    """(track, sensor): the probability that the sensor's last look detected it."""
    seen: Array
    looked: Array
    """(track, sensor): when the sensor last detected it, and when it last either did so or missed it."""

    @classmethod
    def started(
        cls, shares: Array, means: Array, covariances: Array, existence: Array, distances: Array, seen: Array
    ) -> "Tracks":
        """`seen` has the times of the detections that start each, and minus infinity for the other sensors."""
        count, holds = len(means), np.isfinite(seen)
        weights, none, zeros = np.tile(shares, (count, 1)), np.zeros(count, int), np.zeros(count)
        return cls(
            weights=weights,
            means=means,
            covariances=covariances,
            shares=weights,
            agility=zeros + 1,
            correction=np.zeros((count, 3)),
            existence=existence,
            keys=np.zeros(count, np.int64),
            ids=none,
            hits=holds.sum(axis=1),
            misses=none,
            born=np.where(holds, seen, np.inf).min(axis=1, initial=np.inf),
            last_hit=seen.max(axis=1, initial=-np.inf),
            coasted=zeros,
            distance=distances,
            moved=none,
            exposure=zeros,
            echo=zeros,
            visibility=1.0 * holds,
            support=1.0 * holds,
            seen=seen,
            looked=seen,
        )

    def with_sensors(self, count: int) -> "Tracks":
        """With columns for the sensors that are new."""
        if self.seen.shape[1] == count:
            return self
        fills = {"visibility": 0.0, "support": 0.0, "seen": -np.inf, "looked": -np.inf}
        more = (self.size, count - self.seen.shape[1])
        return self._replace(**{name: np.c_[getattr(self, name), np.full(more, fill)] for name, fill in fills.items()})

    @property
    def size(self) -> int:
        return len(self.keys)

    def keep(self, wanted: Array) -> "Tracks":
        return self if np.count_nonzero(wanted) == len(wanted) else take(self, wanted)

    def put(self, which: Array, other: "Tracks") -> "Tracks":
        """With `other` in place of the tracks at those indices."""
        return Tracks._make([replaced(old, which, new) for old, new in zip(self, other, strict=True)])

    def merged(self, states: int | None = None, rows: Array | None = None) -> tuple[Array, Array]:
        """Each track's mean and covariance over its modes; of the first so many states and of those rows, or of all."""
        return merged_rows(self.weights, self.means, self.covariances, rows, states or self.means.shape[2])

    def mean(self) -> Array:
        return merged_means(self.weights, self.means)


class Identities:
    """Gives out keys and ids. It is not part of a tracker's snapshot, so no id is ever given out twice,
    and a measurement that is applied again after a roll-back gives its tracks the ids that they had.
    """

    _REMEMBERED = 5000

    def __init__(self) -> None:
        self._blocks: OrderedDict[Hashable, int] = OrderedDict()
        self._ids: OrderedDict[int, int] = OrderedDict()
        self._births: deque[tuple[float, Array, int]] = deque(maxlen=200)
        self._next_key = self._last_id = 0

    def first_key(self, measurement: Hashable, count: int) -> int:
        """The first of `count` consecutive keys that belong to this measurement."""
        if (measurement, count) not in self._blocks:
            self._blocks[measurement, count] = self._next_key
            self._next_key += count
            if len(self._blocks) > self._REMEMBERED:
                self._blocks.popitem(last=False)
        return self._blocks[measurement, count]

    def key_at(self, time: float, state: Array, stddev: float, living: Collection[int]) -> int:
        """A key for a track that no one measurement starts; `state` is its position and velocity.

        It is the key of a recent start within the noise that is not `living`, as that one was rolled back.
        """
        for then, other, key in self._births:
            gap = other[:3] + other[3:] * (time - then) - state[:3]
            if abs(time - then) < 1 and key not in living and gap.dot(gap) < (10 * stddev) ** 2:
                return key
        self._births.appendleft((time, state, self._next_key))
        self._next_key += 1
        return self._next_key - 1

    def id_of(self, key: int) -> int:
        if key not in self._ids:
            self._ids[key] = self._last_id = self._last_id + 1
            if len(self._ids) > self._REMEMBERED:
                self._ids.popitem(last=False)
        return self._ids[key]

    def forget(self) -> None:
        """At a restart: the same measurements now start new tracks."""
        self._blocks.clear()
        self._ids.clear()
        self._births.clear()
