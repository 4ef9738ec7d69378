"""Keeps the receivers' last looks, tries the usual mistakes on them, and names one only if undoing it makes rays meet.

It needs no track, as wrong receivers may have spoilt the tracks or have made their own.
"""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.messages import mistakes
from estimation_nodes.messages.crossings import crossings, nearest_ray
from estimation_nodes.messages.mistakes import Mistake, Moment, RawLook
from estimation_nodes.tracking.detections import SAME_LOOK

_KEPT, _LEAST = 12, 8  # looks of each receiver, at most and at least
_PERIOD = 5.0  # s between two checks; the first few come sooner
_NEAR = 0.2  # s; the least between two kept looks, and half the most between the looks of one moment
_MOST_RAYS, _MOST_VIEWS, _MOST_RECEIVERS = 10, 6, 32  # of a look; receivers whose rays are crossed; that are checked
_MEETS = 0.03  # rad by which rays may miss, as the looks are not quite of one time
_BETTER = 4.0  # times as near as without the remedy
_PAIRS = 6  # of receivers; fewer must meet more closely, in proportion
_USUAL = 70  # the percentile of the misses that counts, as a look may lack the object


class Crossings(NamedTuple):
    """Of one moment. One row for each ray of one receiver with each ray of another."""

    points: Array
    misses: Array
    """The angle by which the two pass each other; 1 if that is behind either."""
    views: Array
    """The two receivers' places in `names`."""
    names: list[str]


class RayCheck:
    def __init__(self) -> None:
        self._looks: dict[str, deque[RawLook]] = {}
        self._checked, self._period = -math.inf, 2 * _NEAR
        self._spacing = _NEAR
        self._shared: str | None = None
        self.wrong: dict[str, Mistake] = {}
        """The receivers that have a mistake, each until its rays fit better as they are."""

    def add(self, name: str, time: float, look: RawLook) -> None:
        """Looks are kept on one grid of times, so that the receivers' are near each other."""
        if not len(look.values) or (name not in self._looks and len(self._looks) >= _MOST_RECEIVERS):
            return
        kept = self._looks.get(name) or self._looks.setdefault(name, deque(maxlen=_KEPT))
        if not kept or time // self._spacing != kept[-1].time // self._spacing:
            if len(kept) >= _LEAST and abs(time - self._checked) > self._period:
                self._checked, self._period, self._shared = time, min(2 * self._period, _PERIOD), None
                self._spacing = max(self._period / 5, _NEAR)  # a longer path leaves less to chance
                with np.errstate(all="ignore"):
                    self._check(self._moments(name))
            kept.append(RawLook(time, look.pose, np.array(look.values[:_MOST_RAYS], float), look.lens))
        elif abs(time - kept[-1].time) < SAME_LOOK and look.lens and kept[-1].lens:  # one pixel a message
            kept[-1] = kept[-1]._replace(values=np.vstack([kept[-1].values, look.values])[:_MOST_RAYS])

    def shared_mistake(self) -> str:
        """What is wrong with all receivers; empty if no mistake fits."""
        if self._shared is None and self._looks:
            with np.errstate(all="ignore"):
                self._shared = _shared(self._moments(max(self._looks, key=lambda name: self._looks[name][-1].time)))
        return self._shared or ""

    def _moments(self, name: str) -> list[Moment]:
        """At the times of one receiver's looks."""
        times = [look.time for look in self._looks[name]]
        moments: list[dict[str, RawLook]] = [{} for _ in times]
        for other, kept in self._looks.items():
            gaps = np.abs(np.subtract.outer(times, [look.time for look in kept]))
            for moment, nearest, gap in zip(moments, gaps.argmin(axis=1).tolist(), gaps.min(axis=1), strict=True):
                if gap < 2 * _NEAR:
                    moment[other] = kept[nearest]
        return list(moments)

    def _check(self, moments: Sequence[Moment]) -> None:
        """Each receiver against the points at which two others' rays meet."""
        if len(self._looks) < 3:
            return
        points = [_crossings(_first_views(moment, self.wrong), _MEETS) for moment in moments]
        names = [name for name in self._looks if sum(name in moment for moment in moments) >= _LEAST / 2]
        plain = {name: _fit(moments, points, name, (name,))[0] for name in names}
        for name, mistake in list(self.wrong.items()):
            if plain.get(name, math.nan) < _fit([*map(mistake.undo, moments)], points, name, mistake.names)[0]:
                del self.wrong[name]
        suspects = [name for name in names if plain[name] > _MEETS and name not in self.wrong][:_MOST_VIEWS]
        tried = [each for name in suspects for each in mistakes.of_one(name, bool(self._looks[name][-1].lens))]
        proven = []
        for mistake in (*tried, *mistakes.of_pairs(suspects)):
            undone = [mistake.undo(moment) for moment in moments]
            misses, travels = np.transpose([_fit(undone, points, name, mistake.names) for name in mistake.names])
            # Any change brings a fixed false detection near something, by chance; it cannot make it follow.
            limits = np.minimum([plain[name] for name in mistake.names], travels) / _BETTER
            if (misses < np.minimum(limits, _MEETS)).all():
                proven.append((misses.max(), mistake))
        if proven:
            best = min(proven, key=lambda each: each[0])[1]
            self.wrong |= dict.fromkeys(best.names, best)


def _shared(moments: Sequence[Moment]) -> str:
    pixels = [look.values for moment in moments for look in moment.values() if look.lens]
    if pixels and all(0 <= each.min() <= each.max() <= 1 for each in pixels):
        return "every pixel is between 0 and 1, so they are fractions of the image; multiply them by its size"
    moments = [_first_views(moment, ()) for moment in moments[::2]]
    names = sorted({name for moment in moments for name in moment})
    # With two others, a pair's mistake is not a shared one, and the check of single receivers finds it.
    tried = [*mistakes.of_all(bool(pixels)), *(mistakes.of_pairs(names) if len(names) < 4 else ())]
    plain = _pair_misses(moments)
    undone = {each.text: _pair_misses({**moment, **each.undo(moment)} for moment in moments) for each in tried}
    text = min(undone, key=lambda text: _usual(undone[text].values()))
    # Few pairs of receivers meet by chance more easily. And a shared mistake leaves no pair as good as it was.
    limit = min(_MEETS * min(len(plain) / _PAIRS, 1), _usual(plain.values()) / _BETTER)
    spoils = any(miss < min(_MEETS, undone[text][pair]) for pair, miss in plain.items())
    return text if _usual(undone[text].values()) < limit and not spoils else ""


def _first_views(moment: Moment, without: Collection[str]) -> Moment:
    return dict([item for item in moment.items() if item[0] not in without][:_MOST_VIEWS])


def _crossings(moment: Moment, within: float) -> Crossings:
    rays = [look.rays() for look in moment.values()]
    owners = np.array([number for number, own in enumerate(rays) for _ in range(len(own))], np.intp)
    origins = np.array([look.pose.position for look in moment.values()], float).reshape(-1, 3)
    points, misses, views = crossings(origins, np.concatenate([np.zeros((0, 3)), *rays]), owners, within)
    return Crossings(points, misses, views, list(moment))


def _fit(
    moments: Sequence[Moment], points: Sequence[Crossings], name: str, without: Sequence[str]
) -> tuple[float, float]:
    """The usual angle from a receiver's rays to the nearest point of the others, and how far the nearest ray moved.

    Both are NaN if the others seldom meet.
    """
    misses, rays = [], []
    for moment, own in zip(moments, points, strict=True):
        if look := moment.get(name):
            origin, is_left_out = (
                np.asarray(look.pose.position, float),
                np.array([n in without for n in own.names], bool),
            )
            if found := nearest_ray(origin, directions := look.rays(), own.points, own.views, is_left_out):
                rays.append(directions[found[0]])
                misses.append(math.acos(found[1]))
    if len(misses) < max(len(moments), _LEAST) / 2:
        return math.nan, math.nan
    usual = _usual(misses)
    return usual, float(np.linalg.norm(np.ptp(np.array(rays)[np.less_equal(misses, usual)], axis=0)))


def _pair_misses(moments: Iterable[Moment]) -> dict[tuple[str, ...], float]:
    """For each two receivers, the usual angle by which their nearest rays pass each other."""
    misses = defaultdict[tuple[str, ...], dict[int, float]](dict)
    for number, moment in enumerate(moments):
        _, angles, views, names = _crossings(moment, 1.0)
        for angle, pair in zip(angles.tolist(), views.tolist(), strict=True):
            own = misses[tuple(sorted(names[view] for view in pair))]
            own[number] = min(angle, own.get(number, 1.0))
    return {pair: _usual(own.values()) for pair, own in misses.items()}


def _usual(misses: Collection[float]) -> float:
    """As `np.percentile`, which is slow for so few."""
    if not misses:
        return math.inf
    ranked = sorted(misses)
    place, share = divmod((len(ranked) - 1) * _USUAL, 100)
    return ranked[place] + (ranked[place + 1] - ranked[place]) * share / 100 if share else ranked[place]
