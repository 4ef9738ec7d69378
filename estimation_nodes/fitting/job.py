"""The recordings that are fitted to."""

import itertools
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.base import Health, Innovation, Use
from estimation_nodes.evaluation.playback import Playback, Progress, played
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.stamps import SECOND

FITTED_SHARE = 0.7


def time_of(reading: Reading, settings: Any) -> float:
    by_arrival = reading.arrival is not None and (not reading.stamp or settings.time_source == "arrival")
    return (reading.arrival or 0 if by_arrival else reading.stamp) / SECOND


def _skip(playback: Playback, most: int) -> int:
    """Passes over steps with the estimator idle, and counts them."""
    estimator: Any = playback.runner.pipeline.estimator
    estimator.update = lambda measurement: ()
    count = sum(1 for _ in itertools.islice(playback.steps, most))
    del estimator.update
    return count


def afresh(playback: Playback, first: int, last: int) -> Iterator[Step]:
    """These steps, from an estimator that has not seen those before, so that it owes nothing to what was fitted."""
    if _skip(playback, first):
        playback.runner.pipeline.reset()
    return itertools.islice(playback.steps, last - first)


class Job(NamedTuple):
    """What a worker needs; it may be on another computer that sees the same files."""

    estimator: str
    paths: Sequence[Path]
    topics: Mapping[str, str]
    limit: int = sys.maxsize
    """Steps of each recording."""
    columns: Mapping[str, str] | None = None
    period: tuple[float, float] | None = None
    """The estimator gets only the readings between these times."""

    @contextmanager
    def played(self, path: Path, settings: Any, progress: Progress = lambda share: None) -> Iterator[Playback]:
        with played(DEFINITIONS[self.estimator], path, settings, self.topics, progress, self.columns) as playback:
            pipeline: Any = playback.runner.pipeline
            pipeline.health = Health  # nobody reads the findings, and they take time
            if self.period:
                push, (start, end) = pipeline.push, self.period
                pipeline.push = lambda *given: push(*(each for each in given if start <= time_of(each, settings) < end))
            yield playback

    def innovations(self, settings: Any, spans: Sequence[tuple[int, int]]) -> list[Innovation]:
        """Of all measurements that had a prediction, believed or not, in the steps within each recording's span."""
        found: list[Innovation] = []
        for path, (first, last) in zip(self.paths, spans, strict=True):
            with self.played(path, settings) as playback:
                steps = afresh(playback, first, last)
                found += [each for step in steps for each in step.innovations if each.status != Use.STARTED]
        return found

    def spans(self, settings: Any) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """The steps to fit, and the later ones to test on."""
        fitted, tested = [], []
        for path in self.paths:
            with self.played(path, settings) as playback:
                length = _skip(playback, self.limit)
            fitted.append((0, round(FITTED_SHARE * length)))
            tested.append((round(FITTED_SHARE * length), length))
        return fitted, tested
