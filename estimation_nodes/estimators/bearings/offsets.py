"""How far each receiver's rays lie from the tracks, and whether a turn or a clock would explain it."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.timed_rays import perpendiculars
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.search import likeliest

_KEPT, _LEAST = 24, 10  # samples
_FARTHEST = 0.6  # rad; a ray further from every track is of something else
_STEADY = 0.3  # of an offset's size: the most that may be left when its cause is taken out
_FOLLOWED = 3.0  # times what is left: how far the object must have moved, for the ray to be surely its own


class Offset(NamedTuple):
    angle: float
    delay: float | None
    """Seconds by which the receiver's stamps are late, if that explains it better than a turn."""


def sampled(batch: Batch, states: Array, time: float) -> tuple[Array, Array]:
    """The receivers that have a ray near one of these tracks, and for each a row about its nearest pair: the offset
    in azimuth and elevation, the rates of those, and the track's direction."""
    rays, origins = batch.detections, batch.looks.positions[batch.detections.looks]
    directions, axes = batch.world_points() - origins, [1, 1, bool(rays.points[:, 2].any())]
    places = (states[:, None, :3] + states[:, None, 3:6] * (rays.times - time)[:, None] - origins) * axes
    ranges = np.linalg.norm(places, axis=2) + 1e-12
    cosines = (places * directions).sum(axis=2) / ranges
    ray = likeliest(rays.sensors, cosines.max(axis=0))
    ray = ray[cosines[:, ray].max(axis=0) > np.cos(_FARTHEST)]
    track = cosines[:, ray].argmax(axis=0)
    towards = places[track, ray] / ranges[track, ray, None]
    across = perpendiculars(towards) * axes
    offsets, rates = ((across @ each[..., None])[..., 0] for each in (directions[ray], states[track, 3:6]))
    return rays.sensors[ray], np.column_stack([offsets, rates / ranges[track, ray, None], towards])


def extended(samples: tuple[Array, ...], row: Array) -> tuple[Array, ...]:
    return (*samples[1 - _KEPT :], row)


def offset_of(samples: tuple[Array, ...], least: float) -> Offset | None:
    """None unless the offset is over `least`, and keeps with the object. The newest samples find a knock soonest."""
    if len(samples) < _LEAST:
        return None
    rows = np.array(samples)
    return _offset_in(rows, least) or _offset_in(rows[-_LEAST:], least)


def _offset_in(rows: Array, least: float) -> Offset | None:
    offsets, rates, size = rows[:, :2], rows[:, 2:4], float(np.median(np.hypot(rows[:, 0], rows[:, 1])))
    if size < least:
        return None
    delay = -float(np.median((offsets * rates).sum(axis=1) / ((rates * rates).sum(axis=1) + 1e-30)))
    by_turn, by_clock = (
        np.percentile(np.linalg.norm(offsets - cause, axis=1), 75)
        for cause in (np.median(offsets, axis=0), -delay * rates)
    )
    left, travel = min(by_turn, by_clock), np.linalg.norm(np.ptp(rows[:, 4:], axis=0))
    if left > _STEADY * size + least / 5 or travel < _FOLLOWED * left:
        return None
    return Offset(size, delay if by_clock < 1.3 * by_turn else None)
