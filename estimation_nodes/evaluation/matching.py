"""The defaults of `--cutoff` and `--max-age`. Neither depends on how well a run did. docs/scores.md has the reasons."""

import math
from collections.abc import Sequence

import numpy as np

from estimation_nodes.filters.arrays import Array

_LEAST_SHARE, _MOST_SHARE = 1 / 50, 1 / 10  # of the scene's size
_LARGEST_CUTOFF = 2000.0  # m; about a nautical mile, and a fraction of the separation of aircraft
_FOREIGN_ORIGIN = 1e5  # m; one that is further from every object is a map's, as in UTM, and no sensor stands there
_MOST_EPOCHS = 200  # in which neighbours are looked for
_ROUNDING = 1e-6  # s
_USUAL = 95  # percentile; longer intervals are gaps


def cutoff_for(epochs: Sequence[Array]) -> float | None:
    """From the objects' positions at each time of the truth. None if they give no scale."""
    from scipy.spatial import KDTree  # it is slow to import, and only tracks have a cutoff

    places = np.concatenate(epochs)
    # Percentiles, so that a few wild rows do not count.
    size = float(np.linalg.norm(np.ptp(np.percentile(places, [2, 98], axis=0), axis=0)))
    ranges = np.linalg.norm(places, axis=1)
    if np.percentile(ranges, 2) < _FOREIGN_ORIGIN:
        size = max(size, float(np.median(ranges)))
    if not size > 0:
        return None
    crowded = [each for each in epochs if len(each) > 1]
    gaps = [KDTree(each).query(each, 2)[0][:, 1] for each in crowded[:: 1 + len(crowded) // _MOST_EPOCHS]]
    spacing = np.median(np.concatenate(gaps)) if gaps else math.inf
    return _round_125(min(np.clip(spacing, _LEAST_SHARE * size, _MOST_SHARE * size), _LARGEST_CUTOFF))


def max_age_for(times: Array, truth_times: Array) -> float | None:
    """From the times of the estimates, which follow the sensors' rates. None if there is no interval.

    It reaches from an estimate to the truth's rows before the next, and little further, lest ended tracks linger.
    """
    times = np.unique(times)
    if len(times) < 2:
        return None
    interval = np.percentile(np.diff(times), _USUAL)
    inside = truth_times[(times[0] <= truth_times) & (truth_times <= times[-1])]
    waits = inside - times[np.searchsorted(times, inside + _ROUNDING) - 1]
    wait = min(np.percentile(waits, _USUAL), interval) if waits.size else interval
    return float(f"{wait + interval / 2:.2g}")


def _round_125(value: float) -> float:
    """To 1, 2 or 5 times a power of ten, so that like scenes get the same."""
    power = math.floor(math.log10(value))
    return min((float(f"{digit}e{power}") for digit in (1, 2, 5, 10)), key=lambda each: abs(math.log(each / value)))
