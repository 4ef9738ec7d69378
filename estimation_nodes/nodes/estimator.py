"""The node of any estimator."""

import math
import time
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger

from estimation_nodes.catalog.definition import Definition, Input, Role
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import Step, record_failure
from estimation_nodes.messages.types import RosTypes, is_installed
from estimation_nodes.nodes.arguments import Arguments
from estimation_nodes.nodes.base import LATCHED_QOS, SENSOR_QOS, SettingsNode
from estimation_nodes.nodes.diagnostics import Diagnostics

_WARNING_PERIOD = 5.0  # s between two warnings of one kind
_TICK = 0.1  # s between predictions while all inputs are silent
_TICKS_PER_REPORT = 5


class EstimatorNode(SettingsNode[EstimatorSettings]):
    def __init__(self, definition: Definition, arguments: Arguments) -> None:
        super().__init__(definition.executable, definition.settings(), arguments)
        self._runner = Runner(definition, self.settings, Ledger(self._warn))
        self._types = RosTypes()
        self._warned: dict[str, float] = {}
        self._faults: dict[str, str] = {}
        self._ticks = 0
        self._main = definition.outputs[0].topic
        self._outputs = {topic: self.advertise(kind, topic) for topic, kind in self._runner.output_types.items()}
        self._status = self.advertise("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
        sources = [source for source in self._runner.inputs if is_installed(source.type)]
        self._inputs = {
            each.topic: self.resolve_topic_name(each.topic) for each in sources if each.role == Role.MEASUREMENT
        }
        # A topic takes one type. Where an input has several, the first publisher decides.
        self._undecided: dict[str, list[Input]] = {}
        for source in sources:
            if sum(other.topic == source.topic for other in sources) == 1:
                self._subscribe(source)
            else:
                self._undecided.setdefault(source.topic, []).append(source)
                self.overridable(source.topic, "subscription", SENSOR_QOS)
        self._diagnostics = Diagnostics(self.get_fully_qualified_name(), self._runner, self._inputs)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.every(_TICK, self._on_tick)
        self.start()
        self.get_logger().info(f"listening on {', '.join(self._inputs.values())}")

    def retune(self, settings: EstimatorSettings) -> None:
        self._runner.retune(settings)
        super().retune(settings)

    def _subscribe(self, source: Input) -> None:
        profile = LATCHED_QOS if source.role == Role.STATIC else SENSOR_QOS
        self.listen(source.type, source.topic, partial(self._on_message, source), profile)

    def _decide_types(self) -> None:
        for topic, sources in list(self._undecided.items()):
            offered = {each.topic_type for each in self.get_publishers_info_by_topic(self._inputs[topic])}
            if source := next((each for each in sources if each.type in offered), None):
                self._subscribe(source)
                del self._undecided[topic]
            elif offered:
                taken = ", ".join(each.type for each in sources)
                self._runner.ledger.notice(
                    f"{topic} type", f"{topic} is published as {min(offered)}, and takes {taken}"
                )

    def _now(self) -> int:
        # Simulated time stands at zero until a clock comes, and may never come.
        return self.get_clock().now().nanoseconds or time.time_ns()

    def _on_message(self, source: Input, message: Any) -> None:
        try:
            self._publish(self._runner.receive(source, message, self._now()))
        except Exception as error:
            record_failure(self._runner.ledger, source.topic, error)

    def _publish(self, steps: list[Step]) -> None:
        for step in steps:
            for topic, message in self._runner.messages(step, self._types, self._is_wanted):
                self._outputs[topic].publish(message)

    def _is_wanted(self, topic: str) -> bool:
        return topic == self._main or self._outputs[topic].get_subscription_count() > 0

    def _on_tick(self) -> None:
        self._decide_types()
        self._publish(self._runner.pipeline.coast(self._now()))
        self._ticks += 1
        if self._ticks % _TICKS_PER_REPORT == 0:
            self._report()

    def _report(self) -> None:
        publishers = {name: self.count_publishers(topic) for name, topic in self._inputs.items()}
        status, faults = self._diagnostics.status(publishers)
        for key in faults.keys() - self._faults.keys():
            self.get_logger().warning(faults[key])
        for key in (self._faults.keys() - faults.keys()) & self._inputs.keys():
            self.get_logger().info(f"input {key} is arriving")
        self._faults = faults
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._status.publish(message)

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._runner.pipeline.reset()
        self.get_logger().info("reset")
        response.success, response.message = True, "the estimator starts again from the next measurement"
        return response

    def _warn(self, key: str, text: str) -> None:
        now = time.monotonic()
        if now - self._warned.get(key, -math.inf) > _WARNING_PERIOD:
            self._warned[key] = now
            self.get_logger().warning(text)
