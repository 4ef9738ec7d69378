"""Messages in, messages out: the one path that a node and `replay` both drive."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from estimation_nodes.catalog.definition import Definition, Input, Output, Role
from estimation_nodes.catalog.feeds import FeedGate
from estimation_nodes.errors import Pending
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.findings import ERROR, verdict
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pending import PendingMessages
from estimation_nodes.inputs.pipeline import Pipeline, Step, record_failure
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.messages.common import INNOVATION, ODOMETRY, TF, innovation_message, transform_of
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.stamps import SECOND
from estimation_nodes.tuples import new_tuple

INNOVATIONS = "innovations"
_LONGEST_SHIFT = 10 * SECOND  # a larger one corrects a wrong clock


class Runner:
    def __init__(self, definition: Definition, settings: EstimatorSettings, ledger: Ledger) -> None:
        self.definition, self.ledger, self.context = definition, ledger, definition.context(settings, ledger)
        self.inputs = definition.inputs(self.context)
        self.pipeline = Pipeline(definition.estimator(settings), settings, ledger)
        self.pipeline.explain, self.pipeline.is_left_out = self.context.explain, self.context.is_left_out
        self._outputs = list(definition.outputs)
        self._pending = PendingMessages[tuple[Input, Any, int]](round(settings.late_window * SECOND))
        self._news: dict[str, Any] = {}
        self._bases = None
        if any(each.role == Role.BASE for each in self.inputs):
            from estimation_nodes.catalog.base_history import BaseHistory  # it brings the altitude estimator

            self._bases = BaseHistory(self.context)
        if settings.publish_tf:
            self._outputs += [Output("/tf", TF, each.write) for each in definition.outputs if each.type == ODOMETRY]
        self.output_types = {output.topic: output.type for output in self._outputs} | {INNOVATIONS: INNOVATION}
        self._feeds = [(feed, FeedGate(feed.rate)) for feed in definition.feeds(settings)]
        self.output_types |= {feed.output.topic: feed.output.type for feed, _ in self._feeds}

    @property
    def settings(self) -> Any:
        return self.context.settings

    def retune(self, settings: EstimatorSettings) -> None:
        self.pipeline.estimator.retune(settings)
        self.context.settings = settings

    def receive(self, source: Input, message: Any, arrival: int) -> list[Step]:
        self.ledger.receive(source.topic)
        is_pending, letter = bool(self._pending), (source, message, arrival)
        earlier = self.overdue(arrival) if is_pending and source.role is Role.MEASUREMENT else []
        steps = self._read(letter, may_wait=True)
        if isinstance(steps, Pending):
            self._pending.put(steps.sensor, arrival, letter)
            return earlier
        if is_pending and source.role is not Role.MEASUREMENT:
            return self.overdue(arrival, retry=True)
        return earlier + steps if earlier else steps

    def overdue(self, now: float, retry: bool = False) -> list[Step]:
        """Settle the messages that have waited too long for a pose; with `retry`, also those that now have one."""
        return [step for steps in self._pending.release(now, retry, self._read) for step in steps]

    def flush(self) -> list[Step]:
        return self.overdue(math.inf) + self._with_bases(self.pipeline.flush())

    def coast(self, now: int) -> list[Step]:
        """What there is to publish though no message has come."""
        return self.overdue(now) + self._with_bases(self.pipeline.coast(now))

    def _with_bases(self, steps: list[Step], arrival: int | None = None) -> list[Step]:
        return self._bases.joined(steps, arrival) if self._bases else steps

    def _read(self, letter: tuple[Input, Any, int], may_wait: bool) -> list[Step] | Pending:
        (source, message, arrival), self.context.patient = letter, may_wait
        try:
            is_measurement = source.role is Role.MEASUREMENT
            stamp = source.stamp(message) if is_measurement else 0
            found = source.read(message, time := stamp / SECOND, self.context)
            if not is_measurement and self._bases and source.role is Role.BASE:
                self._bases.add(message, found, arrival)
                return []
        except Exception as error:
            if isinstance(error, Pending) and may_wait:
                return error
            record_failure(self.ledger, source.topic, error)
            return []
        readings, topic = [], source.topic
        for measurement in found if isinstance(found, list) else (found,) if found else ():
            own_stamp, own_arrival = stamp, arrival
            if measurement.time != time:
                # A plot or ray has a time of its own. Its arrival moves with it, for when that stands in for stamps.
                shift = round((measurement.time - time) * SECOND)
                own_stamp, own_arrival = stamp and stamp + shift, arrival + shift * (abs(shift) < _LONGEST_SHIFT)
            name = f"{topic} from {sensor}" if (sensor := getattr(measurement, "sensor", "")) else topic
            readings.append(new_tuple(Reading, (topic, name, own_stamp, own_arrival, measurement)))
        return self._with_bases(self.pipeline.push(*readings), arrival)

    def messages(self, step: Step, types: MessageTypes, wanted: Callable[[str], bool]) -> Iterator[tuple[str, Any]]:
        """Each topic and its message, built only if `wanted`."""
        if step.estimate is not None:
            for output in self._outputs:
                if output.news:
                    last, self._news[output.topic] = self._news.get(output.topic), output.news(step.estimate)
                    if last == self._news[output.topic]:
                        continue
                if wanted(output.topic) and (message := self._written(output, step, types)) is not None:
                    yield output.topic, message
            if self._feeds and step.snapshot is not None:  # a prediction has none
                yield from self._fed(step, types, wanted)
        if step.innovations and wanted(INNOVATIONS):
            for innovation in step.innovations:
                yield INNOVATIONS, innovation_message(types, step.stamp, self.settings.world_frame, innovation)

    def _written(self, output: Output, step: Step, types: MessageTypes) -> Any:
        """The transform is written as an odometry first."""
        message = output.write(types, step.stamp, step.estimate, self.settings)
        if message is not None and self._bases and output.type in (ODOMETRY, TF):
            message = self._bases.completed(message, step, for_tf=output.type == TF)
        return transform_of(types, message) if message is not None and output.type == TF else message

    def _fed(self, step: Step, types: MessageTypes, wanted: Callable[[str], bool]) -> Iterator[tuple[str, Any]]:
        for (output, _, measured), gate in self._feeds:
            if gate.is_open(step.stamp, time := measured(step.estimate)) and wanted(output.topic):
                message = output.write(types, step.stamp, step.estimate, self.settings)
                if message is not None and self._verdict_at(step) != ERROR:
                    gate.note_sent(step.stamp, time)
                    yield output.topic, message

    def _verdict_at(self, step: Step) -> str:
        """A replay writes in bursts, so the estimator may be ahead of the step."""
        estimator = self.pipeline.estimator
        now = estimator.snapshot()
        estimator.restore(step.snapshot)
        try:
            return verdict(self.pipeline.health().findings)
        finally:
            estimator.restore(now)
