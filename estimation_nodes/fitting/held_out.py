"""Tests a survey's changes on a part of the recording, after fitting them again without that part.

The residuals must show that the changes matter, and the tracker that they help. Neither is enough alone: the residuals
rest on the survey's own association, and a tracker learns to put up with much of a sensor's bias.
"""

import functools
import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.estimators.base import Innovation
from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.bundle import cauchy_cost
from estimation_nodes.fitting.corrected import corrected
from estimation_nodes.fitting.flight import CLOCK, RATE, SPANS, Flight
from estimation_nodes.fitting.job import FITTED_SHARE, Job
from estimation_nodes.fitting.narrowing import SURE_SHARE
from estimation_nodes.fitting.sensors import GPS, Sensor
from estimation_nodes.fitting.survey import Survey
from estimation_nodes.fitting.tracker_score import DECISIVE, Clutter, Score, scored

_MOST_WINDOWS = 6  # that are held out, about 36 s of a drone's flight; so tracking does not grow with the recording


class Trial(NamedTuple):
    changed: Sequence[str]
    """The labels of the sensors that the fit would change."""
    seconds: float
    doubt: str
    """Why the fitted rig must not be written, if it must not."""
    scores: Sequence[Score] = ()
    """Of the given rig and of the fitted one, if it came to tracking."""


def held_out_trial(job: Job, settings: Any, sensors: Sequence[Sensor], result: Survey) -> Trial | None:
    """None if nothing changed, or if no usable rig was given."""
    flight, fit = result.flight, result.fit
    if not result.changed.any() or not flight.may_be_right:
        return None
    # The later part of what the changed sensors saw; the recording's own end may hold nothing of theirs.
    windows, window = fit.pieces.windows[fit.bundle.pieces], SPANS * flight.knot
    theirs = np.sort(windows[result.is_changed[fit.bundle.owners]])
    held = np.unique(theirs[int(FITTED_SHARE * len(theirs)) :])[:_MOST_WINDOWS]
    rows, period = np.isin(windows, held), np.array([held[0], held[-1] + 1]) * window
    corrections = fit.bundle.without(rows).adjust(fit.corrections, result.priors.holding(~result.changed))
    labels = [flight.sensors[number].label for number in np.flatnonzero(result.is_changed)]
    # A GPS track moves the rig as a whole. That is wanted, though it gains nothing that the sensors can see.
    is_anchored = flight.sensors[-1].group == GPS
    if not is_anchored and _residual_gain(result, corrections, rows) < DECISIVE:
        return Trial(labels, len(held) * window, "the residuals fell by less than the noise")
    fitted = corrected(settings, result.with_corrections(corrections), leave_out=False)[0]
    clutter, scores = {sensor.name: Clutter.of(sensor) for sensor in sensors}, []
    for rig, own in ((settings, flight.unchanged()), (fitted, corrections)):
        # The same detections count for both, though the given clocks put them at other times.
        rest = (corrections - own)[: len(sensors)]
        periods = flight.epoch + (period - rest[:, [CLOCK]]) / (1 + rest[:, [RATE]])
        # The tracker begins a window early, as how its first tracks form is a matter of luck.
        part = job._replace(period=(periods.min() - window, periods.max()))
        counted = functools.partial(_of_moving_objects, flight, own, periods)
        scores.append(scored(part, rig, [(0, sys.maxsize)] * len(job.paths), clutter, counted))
    # Where sensors often see different things, the association may be wrong, and the tracker must show the gain alone.
    is_sure = fit.shares[result.is_changed].min() > SURE_SHARE
    least = -DECISIVE if is_anchored else 0.0 if is_sure else DECISIVE
    # Two sensors that are kept give the paths alone, so one that surely joins them cannot have drawn them astray.
    is_witnessed = is_sure and np.count_nonzero(~result.is_changed[fit.placed]) >= 2
    doubt = _too_little(scores[0], scores[1], least) or ("" if is_witnessed else side_effect(scores[0], scores[1]))
    return Trial(labels, len(held) * window, doubt, scores)


def _too_little(before: Score, after: Score, least: float) -> str:
    """`least` is the gain that is asked for each detection."""
    if after.total - before.total > least * max(before.explained, 1):
        return ""
    return "the tracker gained too little" if after.total > before.total else "the tracker did no better"


def side_effect(before: Score, after: Score) -> str:
    """What got worse, though the score rose. Ghosts of false detections can cause either by chance."""
    # One sensor's gain must not come at another's cost.
    for name in before.gains:
        best = (sorted(each.gains[name], reverse=True) for each in (before, after))
        losses = [old - new for old, new in zip(*best, strict=False)]
        if losses and np.median(losses) > DECISIVE:
            return f"the tracks fitted {name or 'the radar'} worse"
    # More detections may take more tracks in proportion, and a count varies by about its root.
    expected = max(before.tracks, 1) * max(after.explained / max(before.explained, 1), 1)
    return "the tracks broke up more" if after.tracks > expected + 2 * math.sqrt(expected) else ""


def _residual_gain(result: Survey, corrections: Array, rows: Array) -> float:
    """In log-likelihood, for each of these detections that is a changed sensor's. Each rig gets its own best paths."""
    flight, fit, costs = result.flight, result.fit, []
    owners = fit.bundle.owners[rows]
    weights = (flight.measured / np.maximum(fit.noise, flight.noise))[owners]
    for each in (flight.unchanged(), corrections):
        bundle = fit.bundle.without(~rows)
        bundle.adjust(each, result.priors.fixing(fit.placed))
        costs.append(cauchy_cost(bundle.residuals(each)[rows] * weights))
    return (costs[0] - costs[1]) / np.count_nonzero(result.is_changed[owners])


def _of_moving_objects(
    flight: Flight, corrections: Array, periods: Array, innovations: Sequence[Innovation]
) -> list[Innovation]:
    """Within each sensor's period, the best of each look, as many as it has tracklets then.

    A wrong rig widens the gates, and must not gain by the ghosts that fixed false detections then make.
    """
    kept = []
    for number, (start, end) in enumerate(periods):
        own = [each for each in innovations if each.source == flight.sensors[number].name and start <= each.time < end]
        own.sort(key=lambda each: (each.time, each.normalized_squared))
        times = np.array([each.time for each in own])
        counts = np.bincount(flight.samples(number, corrections[number], times).query, minlength=len(own))
        kept += [own[row] for row in np.flatnonzero(np.arange(len(own)) - np.searchsorted(times, times) < counts)]
    return kept
