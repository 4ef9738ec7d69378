"""Sensors whose poses or clocks disagree by far more than their noise each keep a track of their own on one object.

Two objects that fly together, each in the sector of its own sensor, look the same. So a pair counts as one object only
if a sensor fails to see the other's track in a direction in which it is known to see.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import life
from estimation_nodes.tracking.duplicates import NEIGHBOURS
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Tracks

_PERIOD, _CHECKS = 0.24, 8  # s between two checks, at least; checks in a row
_BINS = 360  # of azimuth
_ALIKE = 0.6  # of the distance, and of the speed: the most by which the two differ


class Misalignment(NamedTuple):
    """Immutable."""

    time: float = -math.inf
    positions: Array = np.zeros((0, 3))
    reaches: Array = np.zeros((0, _BINS))
    """(sensor, azimuth): the furthest that it has held a track there, since it last moved."""
    pairs: Mapping[tuple[int, int], tuple[int, float]] = {}
    """By the keys of the older and the younger track: the checks in a row, and their distance."""

    @property
    def twins(self) -> dict[int, float]:
        """The key of each younger track, and its distance from the older."""
        return {younger: gap for (_, younger), (count, gap) in self.pairs.items() if count >= _CHECKS}

    def checked(self, tracks: Tracks, sensors: Sensors, time: float) -> "Misalignment":
        if sensors.total < 2 or time - self.time < _PERIOD:
            return self
        tracks = tracks.keep(life.is_held(tracks, sensors, time))
        holding, offsets = life.holders(tracks, sensors, time), tracks.mean()[:, None, :2] - sensors.positions[:, :2]
        x, y = offsets[..., 0], offsets[..., 1]
        bins, ranges = (np.arctan2(y, x) / math.tau * _BINS // 1).astype(int), np.hypot(x, y)
        reaches, known = np.zeros((sensors.total, _BINS)), len(self.positions)
        reaches[:known] = self.reaches
        reaches[(self.positions != sensors.positions[:known]).nonzero()[0]] = 0
        np.maximum.at(reaches, (holding.nonzero()[1], bins[holding]), ranges[holding])
        if tracks.size < 2:
            return Misalignment(time, sensors.positions, reaches)
        # It has held tracks on both sides of that one, and about as far.
        own = np.arange(sensors.total)
        in_view = np.minimum(reaches[own, bins - 1], reaches[own, bins + 1]) > _ALIKE * ranges
        return Misalignment(time, sensors.positions, reaches, self._counted(tracks, holding, in_view))

    def _counted(self, tracks: Tracks, holding: Array, in_view: Array) -> dict[tuple[int, int], tuple[int, float]]:
        """The new `pairs`. Two sensors that share any track agree well enough, so theirs are no pair."""
        pairs, agreeing = dict[tuple[int, int], tuple[int, float]](), holding.T @ holding
        active = agreeing.diagonal()
        if agreeing[np.ix_(active, active)].all():
            return pairs
        states, keys = tracks.mean(), tracks.keys
        older, younger = nearest(states[:, :2], states[:, :2], NEIGHBOURS)
        apart = (keys[older] < keys[younger]) & ~((holding[older] @ agreeing) & holding[younger]).any(axis=1)
        older, younger = older[apart], younger[apart]
        differences = states[older] - states[younger]
        gaps = np.linalg.norm(differences[:, :2], axis=1)
        near = gaps < _ALIKE * tracks.distance[older]
        near &= np.linalg.norm(differences[:, 3:5], axis=1) < _ALIKE * np.linalg.norm(states[older, 3:5], axis=1)
        unseen = (in_view[older] & holding[younger] | in_view[younger] & holding[older]).any(axis=1)
        unseen &= life.is_moving(take(tracks, older), 0.0)
        for pair, key in enumerate(zip(keys[older].tolist(), keys[younger].tolist(), strict=True)):
            count = self.pairs.get(key, (0,))[0]
            count += 1 if near[pair] and (unseen[pair] or count >= _CHECKS) else -1
            if count > 0:
                pairs[key] = min(count, 2 * _CHECKS), float(gaps[pair])
        return pairs
