"""Tests a survey's changes: they are fitted again without a part of the recording, which is then tracked."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.fitting.corrected import corrected
from estimation_nodes.fitting.flight import SPANS, TURN
from estimation_nodes.fitting.job import FITTED_SHARE, Job
from estimation_nodes.fitting.sensors import GPS, Sensor
from estimation_nodes.fitting.survey import Survey
from estimation_nodes.fitting.tracker_score import CONFIRMED, DECISIVE, Clutter, Score, doubt, scored

_MOST_WINDOWS = 6  # that are held out, about 36 s of a drone's flight; so tracking does not grow with the recording
_ROUNDS, _GAIN = 10, 0.05  # as for `Bundle.adjust`


class Trial(NamedTuple):
    seconds: float
    before: Score
    after: Score
    doubt: str
    """Why the fitted rig is not clearly better, if it is not."""


def held_out_trial(job: Job, settings: Any, sensors: Sequence[Sensor], result: Survey) -> Trial | None:
    """None if nothing changed, if no usable rig was given, or if a GPS track moves the rig, which no tracker sees."""
    flight, fit, changed = result.flight, result.fit, result.changed
    if not changed.any() or not flight.may_be_right or flight.sensors[-1].group == GPS:
        return None
    # The later part of what the changed sensors saw; the recording's own end may hold nothing of theirs.
    windows = fit.pieces.windows[fit.bundle.pieces]
    theirs = np.sort(windows[changed.any(axis=1)[fit.bundle.owners]])
    held = np.unique(theirs[int(FITTED_SHARE * len(theirs)) :])[:_MOST_WINDOWS]
    rest = fit.bundle.without((held[0] <= windows) & (windows <= held[-1]))
    refitted = result.with_corrections(rest.adjust(fit.corrections, result.priors.holding(~changed), _ROUNDS, _GAIN))
    start, end = (flight.epoch + float(each) * SPANS * flight.knot for each in (held[0], held[-1] + 1))
    job, spans = job._replace(period=(start, end)), [(0, sys.maxsize)] * len(job.paths)
    clutter = {sensor.name: Clutter.of(sensor) for sensor in sensors}
    trials = settings, corrected(settings, refitted, leave_out=False)[0]
    before, after = (scored(job, each, spans, clutter) for each in trials)
    moves_all = changed[fit.placed, : TURN.stop].any(axis=1).all()
    return Trial(len(held) * SPANS * flight.knot, before, after, doubt(before, after, DECISIVE if moves_all else CONFIRMED))
