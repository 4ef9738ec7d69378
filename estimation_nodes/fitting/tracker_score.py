"""How well a tracker explains all its data, with no truth.

The score is a log-likelihood ratio against "all is clutter". A detection that no track explains gains nothing, and
each track pays for its start and its misses, so losing an object costs, and so does following clutter.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.estimators.base import Innovation
from estimation_nodes.fitting.job import Job, afresh
from estimation_nodes.fitting.noises import Fit, fit_of
from estimation_nodes.fitting.sensors import Sensor
from estimation_nodes.fitting.tracklets import revisit_of
from estimation_nodes.inputs.pipeline import Step

_START_COST, _MISS_COST = 10.0, 1.0  # of a track; of each revisit for which it coasts
_RATE_SPAN = 20.0  # m/s over which the range rates of clutter are spread
_SAMPLES = 30  # looks at what the tracker has learnt
DECISIVE = 0.5
"""The log-likelihood that a bias of one standard deviation costs each detection. Less may be the detector's own."""


class Clutter(NamedTuple):
    """A sensor's detections as if none were an object's. No setting has a say in it."""

    per_revisit: float
    revisit: float
    spans: tuple[float, ...]
    """Over which each component of an innovation is spread."""

    @classmethod
    def of(cls, sensor: Sensor) -> "Clutter":
        revisit = revisit_of(sensor)
        count = len(sensor.times) / len(np.unique(sensor.times // revisit))
        far = float(np.median(sensor.ranges))
        return cls(count, revisit, (2 * far, math.tau * far, far, _RATE_SPAN) if sensor.has_range else (math.tau, 1.0))


class Score(NamedTuple):
    fit: Fit
    """Its likelihood is the score of an average step."""
    total: float
    explained: int
    tracks: int
    coasting: float
    learnt: Mapping[str, float]
    """The median of each of the tracker's own figures, over the later half."""
    gains: Mapping[str, Sequence[float]]
    """For each sensor, those of its detections that were explained."""


def scored(
    job: Job,
    settings: Any,
    spans: Sequence[tuple[int, int]],
    clutter: Mapping[str, Clutter],
    counted: Callable[[list[Innovation]], list[Innovation]] | None = None,
) -> Score:
    """`counted` picks the innovations that count; then only their tracks do, and coasting costs nothing."""
    innovations, learnt, tracks, coasting = list[Innovation](), defaultdict[str, list[Any]](list), 0, 0.0
    revisit = max(each.revisit for each in clutter.values())
    for path, (first, last) in zip(job.paths, spans, strict=True):
        with job.played(path, settings) as playback:
            lists, own = [], list[Innovation]()
            for number, step in enumerate(afresh(playback, first, last)):
                own += step.innovations
                lists += [_census(step)] if step.estimate is not None else []
                if 2 * number > last - first and number % (1 + (last - first) // (2 * _SAMPLES)) == 0:
                    for name, value in playback.runner.pipeline.estimator.health().values.items():
                        learnt[name].append(value)
        ids = {name for _, names, _ in lists for name in names}
        if counted:
            own, lists = counted(own), []
            ids = {each.track_id for each in own}
        innovations, tracks = innovations + own, tracks + len(ids)
        coasting += sum(min((b[0] - a[0]) / revisit, 1) * b[2] for a, b in itertools.pairwise(lists) if b[0] > a[0])
    by_sensor = {name: _gains([each for each in innovations if each.source == name], clutter[name]) for name in clutter}
    gains = [gain for own in by_sensor.values() for gain in own]
    total, count = sum(gains) - _START_COST * tracks - _MISS_COST * coasting, sum(b - a for a, b in spans)
    fit = fit_of(innovations)._replace(likelihood=total / max(count, 1))
    medians = {name: float(np.median(values)) for name, values in learnt.items() if not isinstance(values[0], str)}
    return Score(fit, total, len(gains), tracks, coasting, medians, by_sensor)


def _census(step: Step) -> tuple[float, list[int], int]:
    return step.estimate.time, step.estimate.ids.tolist(), int(np.sum(step.estimate.coasting))


def _gains(innovations: Sequence[Innovation], clutter: Clutter) -> list[float]:
    best: dict[tuple[float, ...], float] = {}
    for each in innovations:
        parts = zip(each.residual, each.variance, clutter.spans, strict=False)
        gain = -math.log(clutter.per_revisit) + sum(
            math.log(span / math.sqrt(math.tau * variance)) - residual**2 / variance / 2
            for residual, variance, span in parts
            if math.isfinite(residual) and variance > 0
        )
        # Two tracks that take one detection explain it once.
        key = (each.time, *each.measurement[:2])
        best[key] = max(gain, best.get(key, 0.0))
    return [gain for gain in best.values() if gain > 0]
