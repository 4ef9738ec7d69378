"""From the sensors' detections to their corrections, or to the reason why there are none."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.playback import Progress
from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.flight import CLOCK, COLUMNS, RATE, SPANS, TURN, Flight
from estimation_nodes.fitting.narrowing import SLACKS, Fit, narrow
from estimation_nodes.fitting.priors import Priors, priors_of
from estimation_nodes.fitting.search import Search
from estimation_nodes.fitting.selection import Evidence, uncertainties, wrong_values
from estimation_nodes.fitting.sensors import GPS, Sensor
from estimation_nodes.fitting.tracklets import points_of

MOST_SENSORS = 24
CLOCK_REACH = 10.0  # s
HOW_TO_FLY = "fly curves for a minute or more, at several heights and speeds, right across the views that sensors share"
_HOVER, _LINE = 0.01, 0.005  # rad: the spread of a path that a sensor sees as a point, and the width of a line
# The log-odds that a given value is right, in each round. A free fit wanders where the data say little, and seen from
# there a right value looks wrong, so the first rounds free nothing, and then only what is beyond doubt.
_ODDS = (np.inf, 30.0, 3.0, 3.0)
_WORSE = 1.25  # times the residual or the disagreement, past which keeping values was a mistake
_USELESS_TURN, _USELESS_RIG_TURN = 0.03, 0.3  # rad of uncertainty
_SAME_TURN = 0.3  # rad; three times an orientation's prior
_UNSHOWN = 0.4  # of the prior's standard deviation


class Survey(NamedTuple):
    flight: Flight
    fit: Fit
    priors: Priors
    changed: Array
    """A mask over the corrections."""
    stddevs: Array
    rig_stddevs: Array
    """As `uncertainties` gives them."""
    unshown: list[tuple[int, str]]
    """The sensors and values that the recording says little about."""
    shape: str
    """What is wrong with the path, if anything is."""

    @property
    def is_changed(self) -> Array:
        """For each sensor."""
        return np.asarray(self.changed.any(axis=1))

    def with_corrections(self, corrections: Array) -> "Survey":
        return self._replace(fit=self.fit._replace(corrections=corrections))

    def undone(self) -> "Survey":
        """With every value kept."""
        return self.with_corrections(self.flight.unchanged())._replace(changed=np.zeros_like(self.changed))


def survey(
    sensors: Sequence[Sensor],
    stated: Mapping[str, float] | None = None,
    reach: float = CLOCK_REACH,
    progress: Progress = lambda share: None,
    holds_sound: bool = True,
) -> Survey:
    """`stated` is as for `priors_of`, and `reach` is the largest clock offset. It raises if the fit fails.

    With `holds_sound`, sensors that agree within their noise stay as given.
    """
    if not 2 <= len(sensors) <= MOST_SENSORS:
        names = ", ".join(sensor.label for sensor in sensors[:5])
        raise InputError(
            f"it takes 2 to {MOST_SENSORS} sensors, or one and --gps, but there are {len(sensors)} with detections"
            + f" ({names})" * bool(names)
        )
    flight = Flight(sensors)
    priors, shape = priors_of(flight, stated or {}), _shape(flight)
    if len(flight.heard) < 2 or shape == "a hover":
        raise InputError(
            f"fewer than two sensors saw anything move well past their noise, and a hover shows no pose; {HOW_TO_FLY}"
        )
    found, sound = Search(flight, priors_of(flight, {}), reach).best()
    priors = priors.fixing(sound) if holds_sound else priors
    progress(0.6)
    if found is None:
        raise InputError(f"the sensors could not be brought to agree: {_likely_cause(flight, shape, reach)}")
    fit = _polished(flight, found, priors)
    progress(0.8)
    labels = [sensor.label for number, sensor in enumerate(sensors) if number not in fit.placed]
    if sensors[-1].group == GPS and len(sensors) - 1 not in fit.placed:
        raise InputError(f"no path matches the GPS track; check its frame, and that its clock is within {reach:g} s")
    if len(fit.placed) == 2 and len(flight.heard) > 3:
        cause = _likely_cause(flight, shape, reach)
        raise InputError(f"only two sensors agree, and {', '.join(labels)} do not: {cause}")
    priors = priors.fixing([number for number in range(len(sensors)) if number not in fit.placed])
    fit, changed, evidence = _selected(flight, fit, priors)
    # Where no pose was right, a value that the data merely do not contradict is no ground for certainty.
    doubted = priors.stddevs > 0 if changed[fit.placed, TURN].any(axis=1).all() else changed
    stddevs, rig_stddevs = uncertainties(flight, evidence, doubted, fit.placed)
    unshown = list(_unshown(flight, evidence, priors, doubted, fit.placed))
    result = Survey(flight, fit, priors, changed, stddevs, rig_stddevs, unshown, shape)
    _require_determined(result)
    _require_upright(result)
    return result


def _unshown(
    flight: Flight, evidence: Evidence, priors: Priors, doubted: Array, placed: list[int]
) -> Iterator[tuple[int, str]]:
    """A change is as certain as its standard deviation says; a kept value, as it would be if it were fitted too."""
    for name, number in itertools.product(("position", "orientation", "clock_offset", "range_offset"), placed):
        own = np.zeros(doubted.shape, bool)
        own[number, COLUMNS[name]] = ((priors.stddevs > 0) & ~priors.stated)[number, COLUMNS[name]]
        if own.any():
            stddevs = uncertainties(flight, evidence, doubted | own, placed)[0]
            if (stddevs > _UNSHOWN * priors.stddevs)[own].any():
                yield number, name


def _likely_cause(flight: Flight, shape: str, reach: float) -> str:
    if (seconds := flight.period[1] - flight.period[0]) < SPANS * flight.knot:
        return f"the recording lasts only {seconds:.1f} s; {HOW_TO_FLY}"
    if shape:
        return f"the path is {shape}; {HOW_TO_FLY}"
    return (
        f"check that they saw the same objects, that their clocks are within {reach:g} s (--max-clock-offset), their "
        "rough positions, the cameras' intrinsics, and that the noise is not set far too low"
    )


def _shape(flight: Flight) -> str:
    spreads = []
    for sensor in (flight.sensors[number] for number in flight.heard):
        if sensor.has_range or not (sensor.flat or sensor.is_carried):
            points = points_of(sensor)
            # Rays to a line lie in a plane through the receiver.
            sizes = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) / np.sqrt(len(points))
            width = np.linalg.svd(points, compute_uv=False)[-1] / np.sqrt(len(points))
            if sensor.group != GPS:
                spreads.append(sizes[:2] / np.median(sensor.ranges) if sensor.has_range else [sizes[0], width])
    if not spreads:
        return ""
    length, width = np.max(spreads, axis=0)
    noise = flight.scatter[flight.heard, 0].max()
    return "a hover" if length < _HOVER else "a straight line" if width < max(_LINE, 2 * noise) else ""


def _centred(corrections: Array, priors: Priors, placed: list[int]) -> Array:
    """Only differences of clocks can be seen. A fixed clock keeps its time, or else the clocks' average does."""
    result = np.zeros(corrections.shape)
    result[placed] = corrections[placed]
    for column in (CLOCK, RATE):
        weights = np.maximum(priors.stddevs[placed, column], 1e-9) ** -2
        result[placed, column] -= np.average(result[placed, column], weights=weights)
    return result * (priors.stddevs > 0)


def _polished(flight: Flight, found: Fit, priors: Priors) -> Fit:
    """On the whole recording, and with what the user has stated."""
    corrections, placed = _centred(found.corrections, priors, found.placed), found.placed
    fit: Fit | None = found._replace(corrections=corrections)
    if priors.stated.any() and corrections.any():
        fit = narrow(flight, corrections, priors, placed)
    # A sensor that falls out must not keep its say.
    while fit and (fit := narrow(flight, fit.corrections, priors, fit.placed, (), SLACKS[-2:], fit.noise, None)):
        if len(fit.placed) == len(fit.pieces.members):
            break
    if priors.stated.any() and (fit is None or fit.placed != placed):
        raise InputError("the sensors agree only if the values that were fixed or stated may change; check those")
    if fit is None:
        raise InputError("the sensors agree in parts of the recording only; if one was moved meanwhile, cut it there")
    return fit._replace(corrections=fit.corrections * np.isin(np.arange(len(corrections)), fit.placed)[:, None])


def _selected(flight: Flight, full: Fit, priors: Priors) -> tuple[Fit, Array, Evidence]:
    """The fit in which only the wrong values are changed."""
    fit, changed, evidence = full, priors.stddevs > 0, Evidence.of(flight, full, priors)
    last = None
    for odds in _ODDS:
        wrong = wrong_values(evidence, priors, fit.placed, odds) if odds < np.inf else np.zeros(changed.shape, bool)
        if last is not None and np.array_equal(wrong, last):
            continue
        start, last = evidence.solved(wrong)[1] * wrong, wrong
        slacks = SLACKS[-2:] if wrong.any() else SLACKS[-1:]
        tried = narrow(flight, start, priors.holding(~wrong), fit.placed, (), slacks, fit.noise, None)
        if tried and tried.placed == fit.placed and tried.pieces.together.sum() > full.pieces.together.sum() / _WORSE:
            ratios = (tried.noise / full.noise)[fit.placed][flight.measured[fit.placed]]
            if ratios.mean() < _WORSE:
                fit, changed, evidence = tried, wrong, Evidence.of(flight, tried, priors)
    if fit is full and (steady := changed[:, RATE] & ~wrong[:, RATE]).any():
        # No few changes fit as well as all. Even so a rate needs evidence, as its error grows with time.
        changed[steady, RATE] = False
        fit = fit._replace(corrections=fit.bundle.adjust(fit.corrections * changed, priors.holding(~changed)))
        evidence = Evidence.of(flight, fit, priors)
    return fit, changed, evidence


def _require_determined(result: Survey) -> None:
    sensors, placed = result.flight.sensors, result.fit.placed
    kept = np.count_nonzero(~result.changed[placed, : TURN.stop].any(axis=1))
    vague = [sensors[number].label for number in placed if result.stddevs[number, TURN].max() > _USELESS_TURN]
    if result.shape and kept < 2 and not any(sensors[number].has_range for number in placed):
        raise InputError(f"the path is {result.shape}, about which each sensor could be turned; {HOW_TO_FLY}")
    if vague:
        raise InputError(
            f"the recording does not show the orientation of {', '.join(vague)}, as when the path is short or a "
            f"steady circle; {HOW_TO_FLY}"
        )
    if result.rig_stddevs[3:6].max() > _USELESS_RIG_TURN:
        raise InputError(
            "the sensors that agree stand in one row, about which the whole rig could be turned; "
            "add one beside the row, give one's orientation, or give --gps"
        )


def _require_upright(result: Survey) -> None:
    """Positions with two names exchanged can be a mirror image of the rig, which fits them when it is turned over."""
    numbers = [number for number in result.fit.placed if result.flight.sensors[number].is_turned]
    sensors = [result.flight.sensors[number] for number in numbers]
    if len(sensors) < 3:
        return
    given = Rotation.from_matrix([sensor.pose.rotation for sensor in sensors])
    fitted = Rotation.from_rotvec(result.fit.corrections[numbers, TURN]) * given

    def rig_turn(order: Array) -> float:
        """The angle of the one turn that takes the given orientations, in this order, to the fitted ones; else NaN."""
        turns = fitted * given[order].inv()
        is_one = (turns * turns.mean().inv()).magnitude().max() < _SAME_TURN
        return float(turns.mean().magnitude()) if is_one else np.nan

    if np.isfinite(rig_turn(np.arange(len(sensors)))):
        return
    pairs = []  # a regular rig has several mirror images
    for one, other in itertools.combinations(range(len(sensors)), 2):
        order = np.arange(len(sensors))
        order[[one, other]] = other, one
        if rig_turn(order) > np.pi / 2:
            pairs.append(f"{sensors[one].label} and {sensors[other].label}")
    if pairs:
        raise InputError(
            f"the rig fits its positions only upside down, as two names are exchanged: {', or '.join(pairs)}"
        )
