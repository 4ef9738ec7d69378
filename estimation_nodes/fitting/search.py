"""Finds corrections under which the sensors agree: from the given poses if that works, else without them."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.epipolar import pair_starts
from estimation_nodes.fitting.flight import CELLS, CLOCK, TURN, WIDTH, Flight, stepped, unit
from estimation_nodes.fitting.narrowing import ROUGH_WINDOWS, SLACKS, SURE_SHARE, Fit, narrow
from estimation_nodes.fitting.pieces import associate
from estimation_nodes.fitting.priors import Priors
from estimation_nodes.fitting.registration import Paths, clock_offsets, peaks, register
from estimation_nodes.fitting.sensors import GPS

_ANCHORS, _PAIRS = 3, 4  # radars, and pairs of receivers, that are tried as a start
_ROLLS = np.arange(24) * 2 * np.pi / 24
_WITNESSES = 2  # sensors that decide how a start is turned
_TRIES = 2  # clock offsets for a sensor that will not join
_SOUND = 1.5  # times the noise, for the residual of a sensor that is placed rightly
_PATIENCE = 2  # starts that place most sensors, after which the rest are given up


class Search:
    def __init__(self, flight: Flight, priors: Priors, reach: float) -> None:
        """`reach` is the largest clock offset that is looked for."""
        self._flight, self._priors, self._reach = flight, priors, reach
        self._offsets, self._random = clock_offsets(reach, flight.knot / 2), np.random.default_rng(0)

    def best(self) -> tuple[Fit | None, list[int]]:
        """The fit, and the sensors that must stay as given: they agree, and the others could only pull them away."""
        heard = self._flight.heard
        core = self._consensus(heard)
        if core is None:
            return self._best_start, []
        found = [(self._around(core), core.placed)]
        if len(core.placed) == 2 and len(found[0][0].placed) < len(heard):
            # Two also agree if an error lies in their epipolar plane, so each is suspected in turn.
            others = (self._consensus([each for each in heard if each != suspect]) for suspect in core.placed)
            found += [(self._around(each), each.placed) for each in others if each]
        return max(found, key=lambda each: len(each[0].placed))

    def _around(self, core: Fit) -> Fit:
        """With the others that can be brought to it. One that still fits ill has a fault that no pose mends."""
        flight, priors = self._flight, self._priors.fixing(core.placed)
        fit = Search(flight, priors, self._reach)._grown(core)
        if len(fit.placed) < len(flight.heard) and (free := self._best_start):
            # The others may be too far from their given positions to join directly, as when two changed names.
            start, numbers = free.corrections * (priors.stddevs > 0), sorted({*free.placed, *core.placed})
            again = narrow(flight, start, priors, numbers, core.placed)
            fit = again if again and {*again.placed} > {*fit.placed} else fit
        poor = {*np.compress(self._excess(fit) > _SOUND, fit.placed)} - {*core.placed}
        return fit._replace(placed=[number for number in fit.placed if number not in poor])

    def _consensus(self, numbers: list[int]) -> Fit | None:
        """Of those that agree just as they are given, if at least half of all do. A GPS track may move them all."""
        flight = self._flight
        if not flight.may_be_right or flight.sensors[-1].group == GPS:
            return None
        limits = np.maximum(flight.noise, _SOUND * flight.scatter)
        while len(numbers) >= max(2, len(flight.heard) / 2):
            if flight.measured[numbers].sum() <= 2 + flight.measured[numbers, 1].any():
                return None  # they measure no more than a point has, so they would always agree
            fit = narrow(flight, flight.unchanged(), self._priors.fixing(numbers), numbers, slacks=SLACKS[-1:])
            if fit is None:
                return None
            excess = (fit.noise / limits).max(axis=1, where=flight.measured, initial=0)[fit.placed]
            if fit.placed == numbers and excess.max() < 1:
                return fit
            numbers = fit.placed if fit.placed != numbers else np.delete(numbers, excess.argmax()).tolist()
        return None

    @functools.cached_property
    def _best_start(self) -> Fit | None:
        """With no sensor held."""
        best, heard, patience = None, self._flight.heard, _PATIENCE
        for start in self._starts():
            if start and (fit := self._grown(start)) and (best is None or self._merit(fit) > self._merit(best)):
                best = fit
            if start and best and self._is_sure(best):
                patience -= len(best.placed) > max(2, len(heard) / 2)
                if len(best.placed) == len(heard) or not patience:
                    break
        return best

    def _excess(self, fit: Fit) -> Array:
        return (fit.noise / self._flight.noise).max(axis=1, where=self._flight.measured, initial=0)[fit.placed]

    def _is_sure(self, fit: Fit) -> bool:
        return bool(fit.shares[fit.placed].min() > SURE_SHARE and self._excess(fit).max() < _SOUND)

    def _merit(self, fit: Fit) -> float:
        return float(np.sum(fit.shares[fit.placed] / np.maximum(self._excess(fit), 1) ** 0.5))

    def _starts(self) -> Iterator[Fit | None]:
        flight, none = self._flight, self._flight.unchanged()
        as_given = narrow(flight, none, self._priors, flight.heard) if flight.may_be_right else None
        yield as_given
        ranging = [number for number in flight.heard if flight.sensors[number].has_range]
        for number in sorted(ranging, key=lambda number: flight.sensors[number].group != GPS)[:_ANCHORS]:
            paths = self._own_paths(number)
            yield self._joined(none, [number], paths, 0)
            if not flight.sensors[number].is_carried:
                yield self._rolled(none, [number], paths, np.array([0.0, 0, 1]))
        for one, other in self._pairs():
            axis = unit(flight.places[other] - flight.places[one])
            for start in pair_starts(flight, one, other, self._reach, self._random):
                start = self._nearest_given(start, [one, other], axis)
                pair = narrow(flight, start, self._priors, [one, other], slacks=SLACKS[1:])
                yield pair and (self._rolled(pair.corrections, pair.placed, self._paths(pair), axis) or pair)

    def _pairs(self) -> list[tuple[int, int]]:
        """Of receivers that see things at the same times and stand well apart, the best first."""
        flight, none = self._flight, np.zeros(WIDTH)
        cells = {
            number: np.unique(flight.cells(number, none))
            for number in flight.heard
            if not ((sensor := flight.sensors[number]).has_range or sensor.flat or sensor.is_carried)
        }
        merits = {
            (one, other): len(np.intersect1d(cells[one], cells[other]))
            * np.linalg.norm(flight.places[one] - flight.places[other]) ** 0.5
            for one, other in itertools.combinations(cells, 2)
        }
        chosen: list[tuple[int, int]] = []
        while len(chosen) < _PAIRS and any(merits.values()):
            chosen.append(max(merits, key=lambda pair: merits[pair]))
            # One receiver that sees something else must not spoil every try.
            merits = {pair: merit / 2 ** len({*pair} & {*chosen[-1]}) for pair, merit in merits.items()}
            del merits[chosen[-1]]
        return chosen

    def _grown(self, fit: Fit) -> Fit:
        tries = 0
        while tries < _TRIES and len(fit.placed) < len(self._flight.heard):
            more = self._joined(fit.corrections, fit.placed, self._paths(fit, wide=True), tries)
            fit, tries = (more, 0) if more and len(more.placed) > len(fit.placed) else (fit, tries + 1)
        return fit

    def _joined(self, corrections: Array, placed: Sequence[int], paths: Paths, rank: int) -> Fit | None:
        """With all other sensors, each at its likeliest clock offset, or for a `rank` of 1 at the next."""
        corrections, numbers = corrections.copy(), list(placed)
        for number in sorted({*self._flight.heard} - {*placed}):
            scores, turns = register(self._flight, number, paths, np.zeros((1, 3)), self._offsets, self._random)
            corrections[number] = 0
            if self._flight.sensors[number].group == GPS:
                numbers.append(number)
            elif (found := peaks(scores[0])).size:
                peak = found[min(rank, len(found) - 1)]
                corrections[number, TURN] = Rotation.from_matrix(turns[0, peak]).as_rotvec()
                corrections[number, CLOCK] = self._offsets[peak]
                numbers.append(number)
        if len(numbers) == len(placed):
            return None
        return narrow(self._flight, corrections, self._priors, sorted(numbers), placed)

    def _rolled(self, corrections: Array, placed: list[int], paths: Paths, axis: Array) -> Fit | None:
        """The placed sensors lie on the axis, and may be turned about it. The positions of others decide how far."""
        flight, centre = self._flight, self._flight.places[placed[0]]
        rolls, votes = Rotation.from_rotvec(_ROLLS[:, None] * axis), np.zeros(len(_ROLLS))
        merits = {
            number: len(np.unique(flight.samples(number, np.zeros(WIDTH), paths.times).query))
            * np.linalg.norm(np.cross(flight.places[number] - centre, axis)) ** 0.5
            for number in flight.heard
            if number not in placed and not flight.sensors[number].is_carried
        }
        for number in sorted(merits, key=lambda number: -merits[number])[:_WITNESSES]:
            arm = flight.places[number] - centre
            shifts = rolls.inv().apply(arm) - arm
            votes += register(flight, number, paths, shifts, self._offsets, self._random)[0].max(axis=1)
        if not votes.any():
            return None
        best = int(votes.argmax())
        paths = paths._replace(points=centre + rolls[best].apply(paths.points - centre))
        return self._joined(_turned(corrections, placed, _ROLLS[best] * axis), placed, paths, 0)

    def _nearest_given(self, corrections: Array, placed: list[int], axis: Array) -> Array:
        turned = [number for number in placed if self._flight.sensors[number].is_turned] or placed
        tries = [_turned(corrections, placed, roll * axis) for roll in _ROLLS]
        return min(tries, key=lambda each: np.linalg.norm(each[turned, TURN], axis=1).sum())

    def _paths(self, fit: Fit, wide: bool = False) -> Paths:
        """With `wide`, also from the windows that the sensors not yet placed need."""
        flight, pieces = self._flight, fit.pieces
        if wide:
            corrections = fit.corrections * np.isin(np.arange(len(fit.corrections)), fit.placed)[:, None]
            windows = flight.windows(flight.heard, corrections, 2 * ROUGH_WINDOWS)
            slack = np.full(len(corrections), SLACKS[-2])
            pieces = associate(flight, corrections, fit.placed, windows, flight.noise, slack)
        piece, cell = np.nonzero(np.isfinite(pieces.points[..., 0]))
        has_height = bool(flight.measured[fit.placed, 1].any())
        return Paths(flight.cell_times(pieces.windows)[piece, cell], pieces.points[piece, cell], piece, has_height)

    def _own_paths(self, number: int) -> Paths:
        flight, none = self._flight, self._flight.unchanged()
        times = flight.cell_times(flight.windows(flight.heard, none, 2 * ROUGH_WINDOWS)).ravel()
        seen = flight.samples(number, none[number], times)
        points, ids = seen.origins + seen.directions * seen.ranges[:, None], seen.ids << 20 | seen.query // CELLS
        return Paths(times[seen.query], points, ids, not flight.sensors[number].flat)


def _turned(corrections: Array, numbers: list[int], turn: Array) -> Array:
    step = np.zeros(corrections.shape)
    step[numbers, TURN] = turn
    return stepped(corrections, step)
