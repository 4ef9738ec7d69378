"""How far each receiver's rays lie from the tracks, and whether a turn, a clock or noise would explain it.

A ray beside a track may be of another object. It counts as the track's own only if the tracker took it for that, or if
it has moved with the track by far more than it has strayed.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.bearings.samples import IN_VIEW, OFF, Sample
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.scatter import deviations

KEPT, LEAST = 40, 10
"""Samples of one receiver: the most that are kept, and the fewest that show anything."""
_TOGETHER = 0.8  # a correlation; ten samples of noise reach it once in 300 times
_STEADY = 0.3  # of an offset's size: the most that may be left when its cause is taken out
_ODDS = 64.0  # against another object's moving with the track so closely
_CLEARER = 2.0  # times as well as a turn that a clock must fit, to be named
_USUAL = 75  # the percentile that counts, as some looks lack the object


class Offset(NamedTuple):
    angle: float
    delay: float | None
    """Seconds by which the receiver's stamps are late, if that explains it far better than a turn."""
    is_outvoted: bool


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
    return bool(_unit(one - one.mean()) @ _unit(other - other.mean()) > _TOGETHER)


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


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) + 1e-12)
