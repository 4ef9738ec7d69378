"""What is learnt about each receiver: its noise, how often it revisits an object, and its false rays."""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array

_FIRST_REVISIT = 1.0  # s
_FASTEST_TURN = 0.5  # rad/s
_RECENT = 128  # rays
_CLUTTER_TIME = 4.0  # s
_NOISE_LIMITS = (1 / 12, 10.0)  # of the setting, for each part
_WHITE_MEMORY = (40, 3.0)  # at least this many rays, and seconds
_SLOW_MEMORY = (2.0, 30.0)  # s, at first and at most


class Rays(NamedTuple):
    """One row a ray, in the world frame."""

    times: Array
    origins: Array
    directions: Array
    receivers: Array
    looks: Array
    """Rays of one receiver and one time share a number."""

    def take(self, which: Array | slice) -> "Rays":
        return Rays(*[array[which] for array in self])

    def joined(self, other: "Rays") -> "Rays":
        return Rays(*[np.concatenate(pair) for pair in zip(self, other, strict=True)])


NO_RAYS = Rays(np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0, int), np.zeros(0, int))


class Receivers(NamedTuple):
    """One entry a receiver. Immutable."""

    names: tuple[str, ...] = ()
    settings: Array = np.zeros(0)
    """The noise from which learning started."""
    white: Array = np.zeros(0)
    slow: Array = np.zeros(0)
    """The variances of the two parts of its error."""
    lessons: Array = np.zeros(0)
    heard: Array = np.zeros(0)
    revisits: Array = np.zeros(0)
    free_rates: Array = np.zeros(0)
    """Unexplained rays a second."""
    fields: Array = np.zeros(0)
    """Solid angle over which its rays are spread."""
    recent: tuple[Rays, ...] = ()
    intervals: tuple[tuple[float, ...], ...] = ()

    def including(self, name: str) -> "Receivers":
        firsts = (0.0, 0.0, 0.0, 0.0, -math.inf, _FIRST_REVISIT, 0.0, 0.5)
        arrays = [np.append(array, first) for array, first in zip(self[1:-2], firsts, strict=True)]
        return Receivers._make([(*self.names, name), *arrays, (*self.recent, NO_RAYS), (*self.intervals, ())])

    def configured(self, stddevs: Array) -> "Receivers":
        """A changed setting starts the learning again."""
        changed = stddevs != self.settings
        if not changed.any():
            return self
        white, slow = (np.where(changed, stddevs**2 / 2, old) for old in (self.white, self.slow))
        return self._replace(settings=stddevs, white=white, slow=slow, lessons=self.lessons * ~changed)

    @property
    def variances(self) -> Array:
        return self.white + self.slow

    @property
    def clutter(self) -> Array:
        """False rays a steradian, in the time of one revisit."""
        return np.maximum(self.free_rates * self.revisits, 0.1) / self.fields

    @property
    def patience(self) -> Array:
        """How long after its last ray a receiver still counts as seeing an object."""
        return np.maximum(2.5 * self.revisits, 0.4)

    def after_noise(self, receivers: Array, weights: Array, errors: Array, wanders: Array) -> "Receivers":
        """Move the variances towards what the rays show; the arrays are those of `Followed`.

        For the white part that is the mean expected square. The slow part takes MacKay's faster step: the
        estimate's square, against the share of the variance that the rays have explained.
        """
        explained = np.maximum(1 - wanders[:, 1] / self.slow[receivers], 0.02)
        counts, errors, squares, explained = (
            np.bincount(receivers, weights * each, len(self.names)) for each in (1, errors, wanders[:, 0], explained)
        )
        lessons, seconds = self.lessons + counts, (self.lessons + counts) * self.revisits
        memory = np.minimum(lessons + 5, np.maximum(_WHITE_MEMORY[0], _WHITE_MEMORY[1] / self.revisits))
        white = (memory * self.white + errors) / (memory + counts)
        memory = np.minimum(_SLOW_MEMORY[0] + seconds / 4, _SLOW_MEMORY[1]) / self.revisits
        slow = (memory * self.slow + squares) / (memory + explained)
        low, high = ((limit * self.settings) ** 2 for limit in _NOISE_LIMITS)
        return self._replace(
            white=np.minimum(np.maximum(white, low), high),
            slow=np.minimum(np.maximum(slow, low), high),
            lessons=lessons,
        )

    def after_rays(self, rays: Rays, free: Array, step: float) -> "Receivers":
        recent, intervals, revisits, fields = (
            list(self.recent),
            list(self.intervals),
            self.revisits.copy(),
            self.fields.copy(),
        )
        for number in set(rays.receivers.tolist()):
            own = recent[number] = (
                recent[number].joined(rays.take(rays.receivers == number)).take(slice(-_RECENT, None))
            )
            # A revisit is the age of the earlier ray that is most likely the same object as the newest.
            ages = own.times[-1] - own.times
            angles = np.sqrt(np.maximum(2 - 2 * own.directions.dot(own.directions[-1]), 0))
            # A scanning beam meets other objects sooner, but at an angular rate that no object has.
            plausible = (ages > 1e-3) & (angles < np.minimum(0.02 + _FASTEST_TURN * ages, 0.7))
            if plausible.any():
                likeliest = np.where(plausible, (angles + 0.01) * np.sqrt(np.abs(ages)), np.inf).argmin()
                intervals[number] = (*intervals[number][-14:], min(float(ages[likeliest]), 30.0))
                revisits[number] = sorted(intervals[number])[len(intervals[number]) * 2 // 5]
            spread = 4 * math.pi * (1 - math.hypot(*own.directions.sum(axis=0).tolist()) / len(ages))
            fields[number] += 0.1 * (max(spread, 0.2) - fields[number])
        kept = math.exp(-step / _CLUTTER_TIME)
        rates = kept * self.free_rates + np.bincount(rays.receivers, free, len(self.names)) / _CLUTTER_TIME
        return self._replace(
            recent=tuple(recent), intervals=tuple(intervals), revisits=revisits, free_rates=rates, fields=fields
        )
