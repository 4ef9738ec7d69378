"""Moves the altitude filter's decisions back from where it took them to where their cause began."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from estimation_nodes.estimators.altitude.hypotheses import RANGE_OFFSET
from estimation_nodes.estimators.altitude.journal import Adopted, Entry, FalseEcho, Measured, Moved, Stepped, Widened
from estimation_nodes.estimators.altitude.sensors import LIVE, RANGE
from estimation_nodes.findings import MOST_SPANS, OK, Finding

_ACCEPTED = 0.5  # the least weight of a sample that was no impulse
_TEXTS = {
    "backdated": "hindsight moved steps of {} back to where they happened",
    "left_out": "hindsight left out the {} from where its echo stopped being the ground's",
}

Changes = dict[tuple[str, str], dict[float, float]]
"""By a finding's code and sensor: when each thing began, and when the filter found it."""


@dataclass(slots=True)
class _Sample:
    """A sensor's entry, which may yet be changed, left out, or given room before it."""

    time: float
    entry: Measured | Adopted
    room: tuple[Widened, ...] = ()
    is_used: bool = True

    @property
    def is_accepted(self) -> bool:
        return isinstance(self.entry, Adopted) or self.entry.weight > _ACCEPTED

    def is_in_run(self, start: float) -> bool:
        return isinstance(self.entry, Measured) and self.entry.run is not None and self.entry.run.start == start


class Revision:
    """A journal with its steps where they happened, and without its false echoes."""

    def __init__(self, entries: Iterable[Entry], start: float) -> None:
        """`start` is the time of the first entry."""
        self.changes: Changes = defaultdict(dict)
        self._time = start
        self._items: list[Entry | _Sample] = []
        self._samples: dict[str, list[_Sample]] = defaultdict(list)
        self._step: Stepped | None = None
        self._room: tuple[Widened, ...] = ()
        """A step that awaits its `Adopted`, and what has come between."""
        self._has_lost_ground = False
        for entry in entries:
            self._add(entry)

    def _add(self, entry: Entry) -> None:
        if isinstance(entry, FalseEcho):
            self._leave_out(entry)
        elif isinstance(entry, Stepped):
            self._step, self._room = entry, ()
        elif isinstance(entry, Widened) and self._step:
            self._room += (entry,)
        elif isinstance(entry, Widened) and entry.since < self._time:
            self._spread(entry)
        elif isinstance(entry, Adopted) and self._step:
            self._backdate(self._step, entry)
        elif isinstance(entry, Measured | Adopted) and entry.sensor:
            self._take(_Sample(self._time, entry))
        else:
            self._items.append(entry)
            self._time = entry.time if isinstance(entry, Moved) else self._time

    def entries(self) -> Iterator[Entry]:
        for item in self._items:
            if not isinstance(item, _Sample):
                yield item
            elif item.is_used:
                yield from (*item.room, item.entry)

    def _take(self, sample: _Sample) -> None:
        """The filter's ground may have followed a false echo, so the next range that it accepts sets ours anew."""
        entry = sample.entry
        if entry.sensor == RANGE and self._has_lost_ground and sample.is_accepted:
            ground = np.eye(len(entry.row))[RANGE_OFFSET]
            sample.entry, self._has_lost_ground = Adopted(entry.row, entry.value, entry.variance, ground, RANGE), False
        self._samples[entry.sensor].append(sample)
        self._items.append(sample)

    def _since(self, sensor: str, time: float) -> list[_Sample]:
        """Never the sensor's first, without which it would have no level."""
        samples = self._samples[sensor]
        newest = itertools.islice(reversed(samples), max(len(samples) - 1, 0))
        return [each for each in itertools.takewhile(lambda each: each.time >= time, newest) if each.is_used][::-1]

    def _backdate(self, step: Stepped, last: Adopted) -> None:
        """The run's first sample sets the new level, and the others measure it as it walks on to the last's."""
        (sensor, run, was_burst), self._step = step, None
        self._has_lost_ground &= sensor != RANGE
        self.changes["backdated", sensor][run.start] = self._time
        first = self._samples[sensor][0]
        if was_burst and run.start - first.time < LIVE:
            first.entry = first.entry._replace(value=first.entry.value + run.first)
            for sample in self._samples[sensor][1:]:
                sample.is_used &= sample.time >= run.start
        self._take(_Sample(self._time, last))
        agreed = [each for each in self._since(sensor, run.start) if each.is_in_run(run.start) or each.entry is last]
        walk = Widened(last.direction, (run.residual - run.first) ** 2 / run.length)
        for sample in agreed:
            row, value, variance = sample.entry[:3]
            if sample is agreed[0]:
                sample.entry, sample.room = Adopted(row, value, variance, last.direction, sensor), self._room
            else:
                sample.entry, sample.room = Measured(row, value, variance, sensor), (walk,)

    def _leave_out(self, echo: FalseEcho) -> None:
        for sample in self._since(RANGE, echo.since):
            if sample.entry.value < echo.reach:
                sample.is_used = False
                if sample.is_accepted:
                    self._has_lost_ground, self.changes["left_out", RANGE][echo.since] = True, self._time
        samples = self._samples[RANGE]
        while samples and not samples[-1].is_used:  # so that a lasting fault is not searched again and again
            samples.pop()

    def _spread(self, widened: Widened) -> None:
        """Each prediction since the error began takes its share of the variance."""
        for index in reversed(range(len(self._items))):
            if isinstance(move := self._items[index], Moved):
                if move.time <= widened.since:
                    break
                share = min(move.step, move.time - widened.since) / (self._time - widened.since)
                self._items.insert(index + 1, Widened(widened.direction, share * widened.variance))


def findings(changes: Iterable[Changes]) -> list[Finding]:
    """What the revisions of all journals of a recording did."""
    spans: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for each in changes:
        for key, times in each.items():
            spans[key] += times.items()
    return [
        Finding(OK, code, sensor, _TEXTS[code].format(sensor), times=tuple(times[:MOST_SPANS]))
        for (code, sensor), times in spans.items()
    ]
