"""Which sightings are of one object.

Between any two cycles, each object has a past and a future. From the end of the recording to its start, the futures
are assigned to the pasts. Nearly always that repeats the live tracker's links. Where it does not, two fragments are
joined, or a crossing is settled the other way.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight.link_filter import LinkFilter
from estimation_nodes.hindsight.sightings import Sightings, reversed_links
from estimation_nodes.tracking.association import nearest_neighbour
from estimation_nodes.tracking.search import nearest

_FLOOR, _EX, _HELD = 0.5, 1.0, 1
_NEIGHBOURS = 6
_GAP_POWER = 2.5  # the chance that an object goes unseen for n looks falls as n to this power
_LIVE_ODDS = 0.5  # log odds for the live tracker's own link
_LONGEST_GAP = 2.0  # longest coasts, that a new link may span


class Links(NamedTuple):
    """One row for each sighting."""

    previous: Array
    """Its object's sighting before it, or -1."""
    log_odds: Array
    """That those two are of one object, against one's having ended and the other's being new."""


def linked(sightings: Sightings, max_coast: float, relink: bool) -> Links:
    """Without `relink`, the live tracker's links stand."""
    if not len(sightings.times):
        return Links(sightings.previous, np.zeros(0))
    sweep = _Sweep(sightings, _LONGEST_GAP * max_coast)
    cycles = [slice(*ends) for ends in pairwise(np.flatnonzero(np.diff(sightings.cycles, prepend=-1, append=-1)))]
    for which in cycles:
        sweep.forward.take(which, sightings.previous[which])
    for which in reversed(cycles):
        sweep.backward.take(which, sweep.following[which])
        if relink and which.start:
            sweep.assign(which)
    later, log_odds = (sweep.previous >= 0).nonzero()[0], np.zeros(len(sightings.times))
    log_odds[later] = sweep.log_odds(sweep.previous[later], later)
    return Links(sweep.previous, log_odds)


class _Sweep:
    def __init__(self, sightings: Sightings, longest: float) -> None:
        self._sightings, self._longest = sightings, longest
        self.forward, self.backward = LinkFilter(sightings), LinkFilter(sightings)
        self.previous, self.following = sightings.previous.copy(), reversed_links(sightings.previous)
        self._birth_rate = np.count_nonzero(self.previous < 0) / (np.ptp(sightings.times) + longest)
        self._ends = (self.following < 0).nonzero()[0]
        self._end_times = sightings.times[self._ends]
        self._pasts = self._futures = np.zeros(0, int)

    def assign(self, cycle: slice) -> None:
        """Settle the links that span the moment before that cycle's sightings."""
        pasts, futures = self._open(cycle)
        if not len(pasts) or (len(pasts) == len(futures) == 1 and self.previous[futures[0]] == pasts[0]):
            return
        times, now = self._sightings.times, self._sightings.times[cycle.start]
        a, b = nearest(self.backward.places(futures, now), self.forward.places(pasts, now), _NEIGHBOURS)
        own = futures[self.previous[futures] >= 0]
        later, earlier = futures[a], pasts[b]
        others = (self.previous[later] != earlier) & (times[later] - times[earlier] <= self._longest)
        later, earlier = np.r_[own, later[others]], np.r_[self.previous[own], earlier[others]]
        gains = self.log_odds(earlier, later)
        gains = np.where(self._sightings.previous[later] == earlier, np.where(self._sightings.was_held[later] if _HELD else self._sightings.existence[earlier] > _FLOOR, np.fmax(gains, 0), gains) + _LIVE_ODDS, gains)
        later, earlier, gains = (each[gains > 0] for each in (later, earlier, gains))
        self.previous[futures] = self.following[pasts] = -1
        if len(gains):
            odds = np.expm1(np.minimum(gains, 700))
            chosen = nearest_neighbour(futures.searchsorted(later), pasts.searchsorted(earlier), odds) > 0
            self.previous[later[chosen]], self.following[earlier[chosen]] = earlier[chosen], later[chosen]

    def log_odds(self, pasts: Array, futures: Array) -> Array:
        own = self._sightings
        revisits = own.revisits[futures]
        looks = np.maximum((own.times[futures] - own.times[pasts]) / revisits, 1)
        priors = _EX * np.log(own.existence[pasts]) - np.log(self._birth_rate * revisits) - _GAP_POWER * np.log(looks)
        return self.forward.log_ratios(pasts, self.backward, futures) + priors

    def _open(self, cycle: slice) -> tuple[Array, Array]:
        """The sightings before and after that moment whose links span it, or that have none and are near. Sorted."""
        first, times = cycle.start, self._sightings.times
        previous = self.previous[self._futures]
        is_open = np.where(previous < 0, times[self._futures] - times[first] <= self._longest, previous < first)
        self._futures = np.r_[cycle, self._futures[is_open]]
        ends = self._ends[self._end_times.searchsorted(times[first] - self._longest) : self._ends.searchsorted(first)]
        pasts = np.unique(np.concatenate([self._pasts, self.previous[cycle], ends]))
        self._pasts = pasts[(pasts >= 0) & (pasts < first)]
        return self._pasts, self._futures
