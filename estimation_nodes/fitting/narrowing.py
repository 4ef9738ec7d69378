"""Association and adjustment in turns, with gates that narrow down to the sensors' noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.scatter import stddev_of
from estimation_nodes.fitting.bundle import Bundle
from estimation_nodes.fitting.flight import CLOCK, RATE, WIDTH, Flight
from estimation_nodes.fitting.pieces import Pieces, associate
from estimation_nodes.fitting.priors import Priors
from estimation_nodes.fitting.sensors import GPS

SLACKS = (0.05, 0.015, 0.004, 0.0)
"""In rad. The first is what a position that is 3 m off does at 60 m."""
ROUGH_WINDOWS = 20
"""They are enough to find a start, so the search does not grow with the recording."""
_SETTLED = 0.2  # of the slack, for a sensor that has been fitted before
_NOISE_LIMITS = (0.2, 3.0)  # of the expected noise; a sensor that is past the upper one does not fit
_LEAST_CELLS, _LEAST_SHARE = 12, 0.4  # in which a sensor must agree with another; of those where it could
SURE_SHARE = 0.75  # above which agreement is no chance
_LEAST_PAIR_SHARE = 0.6  # two alone agree by chance more easily
_MOST_RATE = 0.005  # a wrong frame rate, as 30 for 29.97 Hz, gives 0.001; far more only bends time to fit by chance
_ROUGH_GAIN = 0.5


class Fit(NamedTuple):
    corrections: Array
    placed: list[int]
    """The sensors that agree with others."""
    noise: Array
    """The size of the residuals."""
    pieces: Pieces
    bundle: Bundle

    @property
    def shares(self) -> Array:
        """For each sensor, how much of the time it agrees with the placed ones, when they too see anything."""
        together, possible = (each[:, self.placed].sum(axis=1) for each in (self.pieces.together, self.pieces.possible))
        return together / np.maximum(possible, 1)


def narrow(
    flight: Flight,
    corrections: Array,
    priors: Priors,
    numbers: Sequence[int],
    settled: Sequence[int] = (),
    slacks: Sequence[float] = SLACKS,
    noise: Array | None = None,
    most_windows: int | None = ROUGH_WINDOWS,
) -> Fit | None:
    """None if no two of the sensors `numbers` agree."""
    everyone, noise, fit = np.arange(len(corrections)), flight.noise if noise is None else noise, None
    is_gps = np.array([sensor.group == GPS for sensor in flight.sensors])
    held = np.repeat(~np.isin(everyone, numbers)[:, None], WIDTH, axis=1)
    # Only differences of clocks can be seen, so one stands still, and the paths keep their times.
    held[numbers[0], [CLOCK, RATE]] = priors.stddevs[np.ix_(numbers, [CLOCK, RATE])].all(axis=0)
    priors = priors.holding(held)
    # A fix's error is slow, so the path follows it and its residual understates it.
    least, most = np.where(is_gps, 1.0, _NOISE_LIMITS[0])[:, None] * flight.noise, _NOISE_LIMITS[1] * flight.noise
    for size in slacks:
        slack = size * np.where(np.isin(everyone, settled), _SETTLED, 1.0) * ~is_gps
        windows = flight.windows(numbers, corrections, most_windows)
        pieces = associate(flight, corrections, numbers, windows, np.clip(noise, flight.noise, most), slack)
        if np.count_nonzero(pieces.matched >= _LEAST_CELLS) < 2:
            return None
        bundle = Bundle(flight, pieces, corrections, np.clip(noise, least, most), slack)
        corrections = bundle.adjust(corrections, priors, _ROUGH_GAIN)
        noise = _noise(flight, bundle, corrections)
        fit = Fit(corrections, [], noise, pieces._replace(points=bundle.points()), bundle)
    if fit is None:
        return None
    fits = (noise <= most).all(axis=1) & (np.abs(corrections[:, RATE]) < _MOST_RATE)
    fit = fit._replace(placed=np.flatnonzero(fits & (fit.pieces.matched >= _LEAST_CELLS)).tolist())
    # One that sees other things lowers everyone's share, so they go one by one.
    while len(fit.placed) > 1:
        shares = fit.shares[fit.placed]
        if shares.min() >= (_LEAST_SHARE if len(shares) > 2 else _LEAST_PAIR_SHARE):
            return fit
        fit.placed.pop(int(shares.argmin()))
    return None


def _noise(flight: Flight, bundle: Bundle, corrections: Array) -> Array:
    residuals, noise = bundle.residuals(corrections), flight.noise.copy()
    # The paths take up part of the noise; about two thirds of their control points are held by detections.
    taken = min(2 / 3 * bundle.controls.size / max(flight.measured[bundle.owners].sum(), 1), 0.5)
    for number in np.unique(bundle.owners):
        own, sensor = residuals[bundle.owners == number], flight.sensors[number]
        sizes = stddev_of(own) / np.sqrt(1 - taken)
        if not (sensor.has_range or sensor.flat):
            sizes[:2] = np.sqrt(np.mean(sizes[:2] ** 2))
        noise[number] = np.where(flight.measured[number], sizes, noise[number])
    return noise
