"""Feeds an estimator in time order, whatever the order of arrival.

A late measurement rolls the estimator back, and those after it are applied again. So nothing need wait, unless
the estimator asks for it.
"""

import dataclasses
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import Estimator, EstimatorSettings, Health, Innovation, Measurement
from estimation_nodes.findings import WARN, Finding, FindingLog, worst_first
from estimation_nodes.inputs.ledger import DUPLICATE, Ledger
from estimation_nodes.inputs.residuals import ResidualWatch
from estimation_nodes.inputs.stuck import StuckWatch
from estimation_nodes.inputs.timeline import Reading, Restart, Timeline
from estimation_nodes.inputs.waiting_room import WaitingRoom
from estimation_nodes.poses import Pose
from estimation_nodes.stamps import LAST_STAMP, SECOND
from estimation_nodes.tuples import new_tuple

_LONGEST_HISTORY = 1000  # measurements; this bounds the memory, and the work of one roll-back
MOST_SENSORS = 256
_COAST_TIME = 10 * SECOND
_SAME_CLOCK = 2 * SECOND
_JUDGING_PERIOD = SECOND // 2
_JUDGING_STEPS = 20  # measurements between two looks at the residuals, which change slowly
_RESTAMPED = SECOND // 2000  # by which a link's estimate of the clocks' offset may move the stamp of a repeat
_TWICE = "the same measurement came twice"
_JITTER = 0.99  # of a summing period that counts as a whole one, so that samples at just that rate all do


class Step(NamedTuple):
    """What there is to publish. `estimate` is None unless `stamp` is later than the last estimate's."""

    stamp: int
    estimate: Any
    innovations: Sequence[Innovation] = ()
    snapshot: Any = None
    """Of the estimator, when it gave the estimate."""


@dataclasses.dataclass(slots=True)
class _Applied:
    key: tuple[int, str]
    measurement: Measurement
    before: Any


class Pipeline:
    def __init__(self, estimator: Estimator, settings: EstimatorSettings, ledger: Ledger) -> None:
        self.estimator, self.ledger = estimator, ledger
        self.restarts = 0
        self._sources: dict[str, Reading | None] = {}
        """Each one's last reading."""
        self._trusts_stamps = settings.time_source != "arrival"
        self._window = round(settings.late_window * SECOND)
        self._timeline = Timeline(settings.time_source, self._window, round(estimator.pace().period * SECOND), ledger)
        self._room = WaitingRoom() if estimator.pace().patient else None
        self._history: deque[_Applied] = deque()
        self._watching = settings.detect_stuck and not estimator.pace().finds_stuck
        self._watches: dict[str, StuckWatch] = defaultdict(StuckWatch)
        self._summed, self._summing = estimator.pace().summed, _JITTER * estimator.pace().summing_period * SECOND
        self._findings, self._judged, self._unjudged = FindingLog(), -LAST_STAMP, 0
        self._residuals = None if estimator.pace().judges_itself else ResidualWatch()
        self.explain: Callable[[list[Finding]], list[Finding]] = lambda findings: findings
        self.is_left_out: Callable[[Any], bool] = lambda measurement: False
        """Both add what only the reader of the messages can know."""
        self.conclusions: list[Finding] = []
        """Findings that are made after the run, from the whole of it."""
        self._maybe_paused = False
        self._forgotten = self._published = self._coasted = -LAST_STAMP

    def push(self, *readings: Reading) -> list[Step]:
        """Take readings that came together. Those with one stamp give one estimate."""
        ready = []
        for reading in readings:
            if unusable := getattr(reading.measurement, "unusable", 0):
                self.ledger.drop(reading.input, "bad_entry", f"{unusable} entries are not finite, or absurd", unusable)
            if abs(reading.stamp) >= LAST_STAMP:
                self.ledger.drop(reading.input, "bad_stamp", "its time is not finite, or not under 2^31 s")
            elif reading.source not in self._sources and len(self._sources) >= MOST_SENSORS:
                self.ledger.drop(reading.input, "too_many_sensors", f"there are more than {MOST_SENSORS} sensor names")
            elif self._is_repeat(reading):
                self.ledger.drop(reading.input, DUPLICATE, _TWICE)
            else:
                self._sources[reading.source] = reading
                ready += self._timeline.admit(reading)
        return self._run(self._room.admit(ready) if self._room else ready)

    def flush(self) -> list[Step]:
        ready = self._timeline.flush()
        steps = self._run(self._room.admit(ready) + self._room.empty() if self._room else ready)
        if self._history:
            last = self._history[-1].key[0]
            self._findings.add(last / SECOND, self.health().findings)
            if self._summed and last > self._published:
                steps.append(self._step(last, ()))  # of the samples that were still being summed
        return steps

    def coast(self, now: int) -> list[Step]:
        """A prediction while all inputs are silent, which leaves the estimator as it is.

        It stays a window behind `now`, so that returning measurements are newer. If the stamps are not on the
        receiver's clock, silence may be a paused bag; then only tracks are predicted, as they must end.
        """
        latest, lead, pace = self._timeline.latest, self._timeline.lead, self.estimator.pace()
        if self._room and latest is not None and (overdue := self._room.overdue(now + lead, latest)):
            return self._run(overdue)
        if latest is None or (abs(lead) > _SAME_CLOCK and not pace.lifetime):
            return []
        stamp, period = now + lead - max(self._window, SECOND // 2), round(pace.period * SECOND)
        # The last prediction must come after the lifetime, to show that the tracks have ended.
        over = self._coasted > latest + (round(pace.lifetime * SECOND) or _COAST_TIME)
        if over or stamp <= max(latest + 1.5 * period, self._coasted + period):
            return []
        self._coasted, self._maybe_paused = stamp, abs(lead) > _SAME_CLOCK
        return [Step(stamp, self._estimate(stamp / SECOND))]

    def health(self) -> Health:
        health = self.estimator.health()
        health.findings = [*self.explain(health.findings), *(self._residuals.findings() if self._residuals else ())]
        return health

    def warnings(self) -> list[str]:
        """All that the user should be told of the run so far."""
        health = self.estimator.health()
        return [*self.ledger.notices.values(), *self.ledger.first_drops.values(), *health.problems, *health.notes]

    def findings(self, sensors: Mapping[str, str] | None = None) -> list[Finding]:
        """Those of the run so far, the worst first. `sensors` is as for `Ledger.findings`."""
        found = self._findings.all()
        for problem in self.estimator.health().problems:
            if not any(each.text.startswith(problem) for each in found):
                found.append(Finding(WARN, "problem", "", problem))
        return worst_first([*found, *self.conclusions, *self.ledger.findings(sensors or {})])

    def reset(self) -> None:
        """Forget all measurements. Output stamps keep rising, unless time itself went back."""
        self.estimator.reset()
        self._history.clear()
        self._watches.clear()
        self._sources = dict.fromkeys(self._sources)
        self._residuals = None if self.estimator.pace().judges_itself else ResidualWatch()

    def _is_repeat(self, reading: Reading) -> bool:
        """An autopilot sends its last fix again whenever the stream is faster than the receiver, however old it is."""
        last = self._sources.get(reading.source)
        if last is None or abs(reading.stamp - last.stamp) > _RESTAMPED or not (reading.stamp and self._trusts_stamps):
            return False
        return _same(last.measurement, reading.measurement)

    def _run(self, ready: list[Reading | Restart]) -> list[Step]:
        steps = []
        for index, item in enumerate(ready):
            if isinstance(item, Restart):
                self.reset()
                self.restarts += 1
                self._forgotten = self._published = self._coasted = -LAST_STAMP
                self.ledger.notice("restart", f"time went back by {item.jump / SECOND:.3f} s; the estimator restarted")
                continue
            innovations = self._insert(item)
            stamp = item.stamp
            if self._residuals and innovations:
                # An estimator may learn only from its inputs which model it runs.
                if self.estimator.pace().judges_itself:
                    self._residuals = None
                else:
                    self._residuals.add(innovations)
            self._unjudged += 1
            newest = bool(self._history) and self._history[-1].key[0] == stamp
            is_due = self._residuals is None or self._unjudged >= _JUDGING_STEPS
            if newest and is_due and abs(stamp - self._judged) >= _JUDGING_PERIOD:
                self._judged, self._unjudged = stamp, 0
                self._findings.add(stamp / SECOND, self.health().findings)
            early = stamp - self._published < self._summing and isinstance(item.measurement, self._summed)
            more = index + 1 < len(ready) and getattr(ready[index + 1], "stamp", None) == stamp
            if newest and not (more or early or getattr(self.estimator, "is_amid_look", False)):
                steps.append(self._step(stamp, innovations))
            else:
                steps.append(new_tuple(Step, (stamp, None, innovations, None)))
        return steps

    def _step(self, stamp: int, innovations: Sequence[Innovation]) -> Step:
        if self._maybe_paused and self._coasted - stamp > self._window:
            self._coasted = -LAST_STAMP  # the silence was a pause, and the predictions ran ahead of the recording
        is_due = stamp > max(self._published, self._coasted) and not getattr(self.estimator, "is_lost", False)
        estimate = self._estimate() if is_due else None
        if estimate is not None:
            self._published = stamp
        return Step(stamp, estimate, innovations, None if estimate is None else self.estimator.snapshot())

    def _estimate(self, time: float | None = None) -> Any:
        """An estimator that cannot give its estimate would fail in the same way for ever, so it starts again."""
        try:
            return self.estimator.estimate(time)
        except Exception as error:
            record_failure(self.ledger, "estimate", error)
            self.reset()
            return None

    def _insert(self, reading: Reading) -> Sequence[Innovation]:
        history, key, measurement = self._history, (reading.stamp, reading.source), reading.measurement
        if measurement.time != reading.stamp / SECOND:
            measurement = dataclasses.replace(measurement, time=reading.stamp / SECOND)  # type: ignore[type-var]
        if reading.stamp < self._forgotten:
            self.ledger.drop(reading.input, "late", f"it is more than {_LONGEST_HISTORY} measurements behind")
            return ()
        later = 0
        for applied in reversed(history):
            if applied.key < key:
                break
            if applied.key > key:
                later += 1
            elif _same(applied.measurement, measurement):
                self.ledger.drop(reading.input, DUPLICATE, _TWICE)
                return ()
        if self.is_left_out(measurement):
            measurement = measurement.blank()  # type: ignore[attr-defined]
        elif self._watching:
            measurement = self._unless_stuck(reading, measurement)
        undone = self._undo(later) if later else ()
        innovations = self._apply(key, measurement, reading.input)
        for applied in undone:
            self._apply(applied.key, applied.measurement, None)
        while history and (len(history) > _LONGEST_HISTORY or history[0].key[0] < history[-1].key[0] - self._window):
            self._forgotten = history.popleft().key[0]
        return innovations

    def _undo(self, count: int) -> list[_Applied]:
        """Roll back over the newest measurements, and give them in their order."""
        undone = [self._history.pop() for _ in range(count)]
        self.estimator.restore(undone[-1].before)
        return undone[::-1]

    def _unless_stuck(self, reading: Reading, measurement: Any) -> Measurement:
        fingerprint = getattr(measurement, "fingerprint", None)
        if fingerprint is None or not self._watches[reading.source].is_stuck(fingerprint):
            return measurement
        detail = (
            f"{reading.source} is stuck: it was noisy, and now repeats itself; "
            "if that is right, set detect_stuck to false"
        )
        self.ledger.drop(reading.input, "stuck", detail)
        return measurement.blank()

    def _apply(self, key: tuple[int, str], measurement: Measurement, name: str | None) -> Sequence[Innovation]:
        """`name` is the input to blame for a failure; None for a measurement that was accounted for before."""
        before = self.estimator.snapshot()
        try:
            innovations = self.estimator.update(measurement)
        except Exception as error:
            self.estimator.restore(before)
            if name is not None:
                record_failure(self.ledger, name, error)
            return ()
        self._history.append(_Applied(key, measurement, before))
        return innovations


def record_failure(ledger: Ledger, name: str, error: Exception) -> None:
    """Any error costs one measurement, never the run."""
    if isinstance(error, Rejected):
        ledger.drop(name, error.reason, str(error), sensor=error.sensor)
    else:
        ledger.drop(name, "internal_error", f"{error!r}; please report this as a bug")


def _same(one: Measurement, other: Measurement) -> bool:
    """In all but their times."""
    if type(one) is not type(other):
        return False
    theirs = vars(other)
    for name, own in vars(one).items():
        if isinstance(own, np.ndarray):
            if not np.array_equal(own, theirs[name], equal_nan=own.dtype.kind == "f"):
                return False
        elif name != "time" and not isinstance(own, Pose) and own != theirs[name]:
            return False
    return True
