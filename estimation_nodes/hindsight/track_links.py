"""Which sightings are of one object.

Between any two cycles, each object has a past and a future. From the end of the recording to its start, the futures
are assigned to the pasts. Nearly always that repeats the live tracker's links. Where it does not, two fragments are
joined, a track is split, a crossing is settled the other way, or a track gains detections from before its birth.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight.link_filter import LinkFilter
from estimation_nodes.hindsight.sightings import Sightings, reversed_links
from estimation_nodes.tracking.association import nearest_neighbour
from estimation_nodes.tracking.search import nearest

_NEIGHBOURS = 6
_LONGEST_GAP = 2.0  # longest coasts
_UNTRACKED_GAP = 3.5  # revisits; most untracked sightings are clutter, and more of them would crowd out the rest
_MISSED = 1.5  # revisits, past which a look has missed the object
_RETURNS = 0.3  # on the odds that an object comes back, as new ones appear at the same doors and edges
_UNTRACKED = 0.1  # on the odds of an untracked sighting, as a track may already have used its detection in part
_REFUTED = -3.0  # log odds below which a lost live track is split from what it found later
_LIVE_ODDS = 0.5  # log odds for the live tracker's own link


class Links(NamedTuple):
    """One row for each sighting."""

    previous: Array
    """Its object's sighting before it, or -1."""
    log_odds: Array
    """That those two are of one object, against the later one's being new."""


def linked(sightings: Sightings, max_coast: float, relink: bool) -> Links:
    """Without `relink`, the live tracker's links stand."""
    log_odds = np.zeros(len(sightings.times))
    if not sightings.is_tracked.any():
        return Links(np.full(len(log_odds), -1), log_odds)
    sweep = _Sweep(sightings, _LONGEST_GAP * max_coast).run(sightings.previous, relink)
    revised = np.where(sightings.is_tracked, sweep.previous, sightings.previous)
    # A wrong live link spoils the past of each sighting after it, so the links are judged again on the revised pasts.
    if not np.array_equal(revised, sightings.previous):
        sweep = _Sweep(sightings, _LONGEST_GAP * max_coast).run(revised, relink)
    later = (sweep.previous >= 0).nonzero()[0]
    log_odds[later] = sweep.log_odds(sweep.previous[later], later)
    return Links(sweep.previous, log_odds)


class _Sweep:
    """The links as they stand, and the filters along them."""

    def __init__(self, sightings: Sightings, longest: float) -> None:
        self._sightings, self._longest, is_tracked = sightings, longest, sightings.is_tracked
        self._forward, self._backward = LinkFilter(sightings), LinkFilter(sightings)
        self.previous = np.where(is_tracked, sightings.previous, -1)
        self._following = reversed_links(self.previous)
        self._ends, self._untracked = (is_tracked & (self._following < 0)).nonzero()[0], (~is_tracked).nonzero()[0]
        self._pasts = self._futures = np.zeros(0, int)
        later = (self.previous >= 0).nonzero()[0]
        gaps = np.count_nonzero(self._looks(self.previous[later], later) > _MISSED)
        # How often live tracks began, and how often one that went unseen came back for each that did not.
        self._birth_rate = len(self._ends) / (np.ptp(sightings.times) + longest)
        self._return_odds = _RETURNS * (gaps + 1) / len(self._ends)

    def run(self, sources: Array, relink: bool) -> "_Sweep":
        """The forward filter reaches each sighting from its entry in `sources`. The backward one follows the links."""
        own = self._sightings
        cycles = [slice(*ends) for ends in pairwise(np.flatnonzero(np.diff(own.cycles, prepend=-1, append=-1)))]
        for cycle in cycles:
            self._forward.take(cycle, sources[cycle])
        for cycle in reversed(cycles):
            used = cycle.start + (own.is_tracked[cycle] | (self._following[cycle] >= 0)).nonzero()[0]
            self._backward.take(used, self._following[used])
            if relink:
                self._assign(*self._spanning(cycle.start, used), own.times[cycle.start])
        return self

    def _spanning(self, first: int, used: Array) -> tuple[Array, Array]:
        """Steps back over a cycle, which begins at the sighting `first`, and of which the `used` are on trajectories.

        Gives the sightings before and after its start whose links span that, or that have none and are near. Sorted.
        """
        times, previous = self._sightings.times, self.previous[self._futures]
        is_open = np.where(previous < 0, times[self._futures] - times[first] <= self._longest, previous < first)
        self._futures = np.concatenate([used, self._futures[is_open]])
        ends = self._before(first, self._ends, self._longest)
        untracked = self._before(first, self._untracked, _UNTRACKED_GAP * self._sightings.revisits[first])
        pasts = np.unique(np.concatenate([self._pasts, self.previous[used], ends, untracked]))
        self._pasts = pasts[(pasts >= 0) & (pasts < first)]
        return self._pasts, self._futures

    def _assign(self, pasts: Array, futures: Array, now: float) -> None:
        """Link them one to one, so that the sum of the log odds is greatest."""
        own, kept = self._sightings, futures[self.previous[futures] >= 0]
        if not (len(pasts) and len(futures)) or (len(pasts) == len(futures) == len(kept) == 1 and own.was_likely[kept]):
            return
        a, b = nearest(self._backward.places(futures, now), self._forward.places(pasts, now), _NEIGHBOURS)
        later, earlier = futures[a], pasts[b]
        others = (self.previous[later] != earlier) & (own.times[later] - own.times[earlier] <= self._longest)
        later, earlier = np.concatenate([kept, later[others]]), np.concatenate([self.previous[kept], earlier[others]])
        gains, is_live = self.log_odds(earlier, later), own.previous[later] == earlier
        # The live filter knows of jumps and bounces. So its link yields only to a rival, unless it had lost the object.
        stands = is_live & (own.was_likely[later] | (gains > _REFUTED))
        gains = np.where(stands, np.fmax(gains, 0) + _LIVE_ODDS, gains)
        later, earlier, gains = (each[gains > 0] for each in (later, earlier, gains))
        self.previous[futures] = self._following[pasts] = -1
        if len(gains):
            odds = np.expm1(np.minimum(gains, 700))
            chosen = nearest_neighbour(futures.searchsorted(later), pasts.searchsorted(earlier), odds) > 0
            self.previous[later[chosen]], self._following[earlier[chosen]] = earlier[chosen], later[chosen]

    def log_odds(self, pasts: Array, futures: Array) -> Array:
        """The chance that an object goes unseen for n looks is taken to fall as 1 / n^2."""
        own, looks = self._sightings, self._looks(pasts, futures)
        priors = np.where(looks > _MISSED, np.minimum(self._return_odds / looks.clip(1) ** 2, 1), 1)
        priors *= own.existence[pasts] * np.where(own.is_tracked[pasts], 1, _UNTRACKED)
        priors /= self._birth_rate * own.revisits[futures]
        return self._forward.log_ratios(pasts, self._backward, futures) + np.log(priors + 1e-300)

    def _looks(self, pasts: Array, futures: Array) -> Array:
        own = self._sightings
        return (own.times[futures] - own.times[pasts]) / own.revisits[futures]

    def _before(self, first: int, which: Array, seconds: float) -> Array:
        """Those of `which` that are at most so long before the sighting `first`."""
        times = self._sightings.times
        return which[slice(*which.searchsorted([times.searchsorted(times[first] - seconds), first]))]
