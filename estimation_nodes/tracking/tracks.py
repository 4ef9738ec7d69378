"""All tracks of a tracker, as arrays."""

from collections import OrderedDict, deque
from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.modes import merge


class Tracks(NamedTuple):
    """The first axis of each array is the track. Arrays are never changed in place.

    A state is position, velocity and acceleration, each with two or three axes.
    """

    weights: Array
    """(track, mode)"""
    means: Array
    """(track, mode, state)"""
    covariances: Array
    existence: Array
    keys: Array
    """Unique from birth."""
    ids: Array
    """0 until it is confirmed."""
    hits: Array
    misses: Array
    """Since the last hit."""
    born: Array
    last_hit: Array
    last_sensor: Array
    seen: Array
    """(track, sensor): when each sensor last saw it. Only the bearing tracker gives it columns."""

    @classmethod
    def started(
        cls, weights: Array, means: Array, covariances: Array, existence: Array, keys: Array, times: Array, sensor: int
    ) -> "Tracks":
        ids, hits = np.zeros(len(keys), np.int64), np.ones(len(keys), np.int64)
        return cls(
            weights,
            means,
            covariances,
            existence,
            keys,
            ids,
            hits,
            ids,
            times,
            times,
            sensor * hits,
            np.zeros((len(keys), 0)),
        )

    @property
    def size(self) -> int:
        return len(self.keys)

    @property
    def axes(self) -> int:
        """Of states that hold the motion alone."""
        return self.means.shape[2] // 3

    def take(self, which: Array) -> "Tracks":
        return Tracks(*[array[which] for array in self])

    def joined(self, other: "Tracks") -> "Tracks":
        return Tracks(*[np.concatenate(pair) for pair in zip(self, other, strict=True)])

    def merged(self) -> tuple[Array, Array]:
        """Each track's mean and covariance over its modes."""
        return merge(self.weights, self.means, self.covariances)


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

    def key_at(self, time: float, state: Array, radius: float, living: Collection[int]) -> int:
        """A key for a track that no one measurement starts; `state` is its position and velocity.

        It is the key of a recent start within `radius` that is not `living`, as that one was rolled back.
        """
        for then, other, key in self._births:
            gap = other[:3] + other[3:] * (time - then) - state[:3]
            if abs(time - then) < 1 and key not in living and gap.dot(gap) < radius**2:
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
