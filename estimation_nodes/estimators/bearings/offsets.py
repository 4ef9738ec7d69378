"""How far each receiver's rays lie from the tracks, and whether a turn, a clock or noise would explain it.

A ray beside a track may be of another object. It counts as the track's own only if the tracker took it for that, or if
it has moved with the track by far more than it has strayed.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.scatter import deviations
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.life import holders
from estimation_nodes.tracking.search import likeliest
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

KEPT, LEAST = 40, 10
"""Samples of one receiver: the most that are kept, and the fewest that show anything."""
OFF = 5.0
"""Times the noise that is set: a ray that is further from a track misses it."""
IN_VIEW = 0.4
"""Radians from its rays, within which a receiver should see a tracked object too."""
_TOGETHER = 0.8  # a correlation; ten samples of noise reach it once in 300 times
_STEADY = 0.3  # of an offset's size: the most that may be left when its cause is taken out
_ODDS = 64.0  # against another object's moving with the track so closely
_CLEARER = 2.0  # times as well as a turn that a clock must fit, to be named
_USUAL = 75  # the percentile that counts, as some looks lack the object


class Sample(NamedTuple):
    """A receiver's nearest pair of a ray and a track, in one look. Directions are unit vectors."""

    time: Array
    track: Array
    ray: Array
    towards: Array
    rate: Array
    """The track's direction, and its change in a second."""
    taken: Array
    joined: Array
    """The tracker took a ray of this look for the track; for any track."""
    outvoted: Array
    """Others hold the track, and the ray could not stand in for one of theirs."""
    remoteness: Array
    """The receiver's distance from the track, over that of the farthest other one that holds it."""
    angle: Array
    """Between `ray` and `towards`."""


class Offset(NamedTuple):
    angle: float
    delay: float | None
    """Seconds by which the receiver's stamps are late, if that explains it far better than a turn."""
    is_outvoted: bool


def sampled(batch: Batch, tracks: Tracks, sensors: Sensors, time: float) -> dict[int, Sample]:
    """For each receiver that has a ray in the batch."""
    rays, states = batch.detections, tracks.mean()
    origins, axes = batch.looks.positions[rays.looks], [1, 1, bool(rays.points[:, 2].any())]
    directions = _units(batch.world_points() - origins)
    places = (states[:, None, :3] + states[:, None, 3:6] * (rays.times - time)[:, None] - origins) * axes
    cosines = (_units(places) * directions).sum(axis=2)
    holding = holders(tracks, sensors, time)
    # A wrong ray makes ghosts with another receiver's false ones, so tracks that stand without it go first.
    votes = (holding * (1 + sensors.ranging)).sum(axis=1, keepdims=True) - holding[:, rays.sensors]
    cosines = cosines + (1 - np.cos(IN_VIEW)) * (votes > 1)
    ray = likeliest(rays.sensors, cosines.max(axis=0))
    track, own = cosines[:, ray].argmax(axis=0), rays.sensors[ray]
    ranges = _lengths(places[track, ray])[:, None] + 1e-12
    towards, velocities = places[track, ray] / ranges, states[track, 3:6] * axes
    rates = (velocities - towards * (towards * velocities).sum(axis=1, keepdims=True)) / ranges
    others = holding[track] & (own[:, None] != np.arange(sensors.total))
    beams = states[track, None, :3] - sensors.positions
    # With two others, a ray that meets either's would make as good a track, and leave the third as the odd one.
    across = np.abs((_units(_cross(towards[:, None], beams * axes)) * directions[ray, None]).sum(axis=2))
    meets = (others & sensors.bearing & (across < OFF * np.sqrt(sensors.given[own, :1]))).any(axis=1)
    farthest = np.where(others, _lengths(beams), 0).max(axis=1)
    taken = tracks.seen[:, own] >= rays.times[ray]
    columns = Sample(
        time=rays.times[ray],
        track=tracks.keys[track],
        ray=directions[ray],
        towards=towards,
        rate=rates,
        taken=taken[track, np.arange(len(own))],
        joined=taken.any(axis=0),
        outvoted=others.sum(axis=1) > 1 + meets,
        remoteness=ranges[:, 0] / np.where(farthest > 0, farthest, np.inf),
        angle=2 * np.arcsin(np.minimum(_lengths(directions[ray] - towards) / 2, 1)),
    )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return dict(zip(own.tolist(), map(Sample._make, rows), strict=True))


def stacked(samples: tuple[Sample, ...]) -> Sample:
    return Sample._make(map(np.array, zip(*samples, strict=True)))


def offset_of(samples: Sample, stddev: float, is_lone: bool) -> Offset | None:
    """None unless the rays miss a track and keep with it.

    `is_lone` says that they have never met one, and that no other sensor sees an untracked object which they could be
    of. It is then enough that they move when the track does.
    """
    if np.percentile(samples.angle, 100 - _USUAL) < OFF * stddev:
        return None
    rays, towards, size = samples.ray, samples.towards, float(np.median(samples.angle))
    misses, delay = _corrected(samples)
    left = np.percentile(misses, _USUAL, axis=1)
    best = left.argmin()
    travel = np.linalg.norm(np.ptp(rays[misses[best] <= left[best]], axis=0))
    dimensions = 1 + rays[:, 2].any()
    is_own = travel > _ODDS ** (1 / dimensions) * left[best] or samples.taken.mean() > _USUAL / 100
    is_own |= is_lone and dimensions > 1 and size < IN_VIEW and _move_together(rays, towards)
    if left[best] > _STEADY * size or not is_own:
        return None
    # The track's rate tells where it was only over a part of the samples' span.
    is_late = _CLEARER * left[2] < left[:2].min() and abs(delay) < np.ptp(samples.time) / 3
    return Offset(size, delay if is_late else None, bool(np.percentile(1.0 * samples.outvoted, 100 - _USUAL)))


def _corrected(samples: Sample) -> tuple[Array, float]:
    """Each ray's miss after a small turn about any axis, any turn about the vertical, and a delay; and that delay."""
    rays, towards, rates = samples.ray, samples.towards, samples.rate
    offsets = rays - towards
    delay = -float(np.median((offsets * rates).sum(axis=1) / ((rates * rates).sum(axis=1) + 1e-30)))
    level = towards[:, 0] + 1j * towards[:, 1]
    turns = (rays[:, 0] + 1j * rays[:, 1]) * level.conj()
    level = level * np.exp(1j * np.angle(np.median(turns.real) + 1j * np.median(turns.imag)))
    causes = towards + np.median(offsets, axis=0), np.c_[level.real, level.imag, towards[:, 2]], towards - delay * rates
    return np.linalg.norm(rays - np.array(causes), axis=2), delay


def _move_together(rays: Array, towards: Array) -> bool:
    """Whether the two are far from their usual directions at the same times."""
    one, other = (np.linalg.norm(each - np.median(each, axis=0), axis=1) for each in (rays, towards))
    return bool(_units(one - one.mean()) @ _units(other - other.mean()) > _TOGETHER)


def errors_of(samples: Sample) -> tuple[float, float]:
    """Of the rays that one track took: their steady angle from it, and their noise. Zero if tracks took few."""
    keys, counts = np.unique(samples.track, return_counts=True)
    own = Sample._make(each[samples.taken & (samples.track == keys[counts.argmax()])] for each in samples)
    if samples.taken.mean() < _USUAL / 100 or len(own.time) < LEAST:
        return 0.0, 0.0
    # A path bends, and a track wavers; only noise is in both the rays and their offsets.
    noise = min(_noise(own.time, each) for each in (own.ray, own.ray - own.towards))
    angle = np.linalg.norm(np.median(own.ray - own.towards, axis=0))
    return float(angle), float(noise / np.sqrt(1 + own.ray[:, 2].any()))


def _noise(times: Array, directions: Array) -> float:
    """The root mean square of both axes together, without outliers."""
    sizes = np.linalg.norm(deviations(times, directions), axis=1)
    return float(np.sqrt(np.mean(sizes[sizes <= 3 * np.median(sizes)] ** 2)))


def _units(vectors: Array) -> Array:
    return vectors / (_lengths(vectors)[..., None] + 1e-12)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _cross(a: Array, b: Array) -> Array:
    """Several times as fast as NumPy's."""
    ahead, behind = (1, 2, 0), (2, 0, 1)
    return a.take(ahead, -1) * b.take(behind, -1) - a.take(behind, -1) * b.take(ahead, -1)
