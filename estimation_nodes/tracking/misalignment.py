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

    def after(self, tracks: Tracks, sensors: Sensors, time: float) -> "Misalignment":
        if sensors.total < 2 or time - self.time < _PERIOD:
            return self
        holding = life.holders(tracks, sensors, time)
        rows = np.flatnonzero((tracks.ids != 0) & (tracks.existence > life.LIKELY) & holding.any(axis=1))
        states, holding, reaches = tracks.mean()[rows], holding[rows], np.zeros((sensors.total, _BINS))
        known = len(self.positions)
        reaches[:known] = self.reaches * (self.positions == sensors.positions[:known]).all(axis=1, keepdims=True)
        x, y = (states[:, None, axis] - sensors.positions[:, axis] for axis in (0, 1))
        bins, ranges, own = (
            (np.arctan2(y, x) / math.tau * _BINS // 1).astype(int),
            np.hypot(x, y),
            np.arange(sensors.total),
        )
        track, sensor = np.nonzero(holding)
        np.maximum.at(reaches, (sensor, bins[track, sensor]), ranges[track, sensor])
        pairs, shared = dict[tuple[int, int], tuple[int, float]](), holding.T @ holding
        if not shared[np.ix_(*[shared.diagonal()] * 2)].all():
            older, younger = nearest(states[:, :2], states[:, :2], NEIGHBOURS)
            keys = tracks.keys[rows]
            apart = (keys[older] < keys[younger]) & ~((holding[older] @ shared) & holding[younger]).any(axis=1)
            older, younger = older[apart], younger[apart]
            gaps, slips = (
                np.linalg.norm((states[older] - states[younger])[:, part], axis=1) for part in (slice(2), slice(3, 5))
            )
            near = gaps < _ALIKE * tracks.distance[rows[older]]
            near &= slips < _ALIKE * np.linalg.norm(states[older, 3:5], axis=1)
            in_view = np.minimum(reaches[own, bins - 1], reaches[own, bins + 1]) > _ALIKE * ranges
            unseen = (in_view[older] & holding[younger] | in_view[younger] & holding[older]).any(axis=1)
            unseen &= life.is_moving(tracks.take(rows[older]), 0.0)
            for pair, key in enumerate(zip(keys[older].tolist(), keys[younger].tolist(), strict=True)):
                if (near[pair] and unseen[pair]) or key in self.pairs:
                    count = self.pairs.get(key, (0,))[0]
                    count += 1 if near[pair] and (unseen[pair] or count >= _CHECKS) else -1
                    pairs |= {key: (min(count, 2 * _CHECKS), float(gaps[pair]))} if count else {}
        return Misalignment(time, sensors.positions, reaches, pairs)
