"""The node of any estimator."""

import math
import time
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn
from rclpy.subscription import Subscription
from std_srvs.srv import Trigger

from estimation_nodes.catalog.definition import Definition, Input, Role
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import Step, record_failure
from estimation_nodes.inputs.summing import SummingDeadline
from estimation_nodes.messages.types import is_installed
from estimation_nodes.nodes.arguments import Arguments
from estimation_nodes.nodes.blanks import CopyingTypes
from estimation_nodes.nodes.diagnostics import Diagnostics
from estimation_nodes.nodes.intake import SUMMED, Intake
from estimation_nodes.nodes.managed import ManagedNode
from estimation_nodes.stamps import SECOND

_WARNING_PERIOD = 5.0  # s between two warnings of one kind
_TICK = 0.1  # s between predictions while all inputs are silent
_TICKS_PER_REPORT = 5


class EstimatorNode(ManagedNode):
    def __init__(self, definition: Definition, arguments: Arguments) -> None:
        super().__init__(definition.executable, definition.settings(), arguments)
        self._definition, self._types = definition, CopyingTypes()
        self._warned: dict[str, float] = {}
        self._faults: dict[str, str] = {}
        self._unused: set[str] = set()
        self._outputs: dict[str, Any] = {}
        self._ticks = self._simulated = 0
        # Here and not in on_configure, so that unusable settings end the process with their remedy.
        self._connect(Runner(definition, self.settings, Ledger(self._warn)))
        self._fresh = self.settings.autostart
        self._status = self.advertise("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.every(_TICK, self._on_tick)
        self.start()
        waiting = "" if self.settings.autostart else ", once it is configured and activated"
        self.get_logger().info(f"listening on {', '.join(self._intake.topics.values())}{waiting}")

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        if not self._fresh:
            self._warned.clear()
            try:
                runner = Runner(self._definition, self.settings, Ledger(self._warn))
            except InputError as error:
                self.get_logger().error(str(error))
                return TransitionCallbackReturn.FAILURE
            self._intake.close()
            self._connect(runner)
        self._fresh = False
        return TransitionCallbackReturn.SUCCESS

    def retune(self, settings: EstimatorSettings) -> None:
        if self.state != "unconfigured":
            self._runner.retune(settings)
        super().retune(settings)

    def awaited(self) -> tuple[Sequence[Subscription], float]:
        return self._intake.awaited(self._summing)

    def on_wake(self) -> None:
        # It stands until the next wait, and rclpy's clock is too slow to ask for every message.
        self._simulated = self.get_clock().now().nanoseconds if self.get_parameter("use_sim_time").value else 0
        self._intake.work()

    def _connect(self, runner: Runner) -> None:
        self._runner = runner
        self._summing = SummingDeadline(runner.pipeline.estimator.pace().summing_period)
        for topic, kind in runner.output_types.items():
            if is_installed(kind):
                self._outputs[topic] = self._outputs.get(topic) or self.advertise(kind, topic)
            elif not any(each.optional for each in self._definition.outputs if each.topic == topic):
                runner.ledger.notice(topic, f"{topic} is not published, as {kind.split('/')[0]} is not installed")
        self._intake: Intake = Intake(self, runner.inputs, runner.ledger, self._on_message)
        self._diagnostics = Diagnostics(self.get_fully_qualified_name(), runner, self._intake)

    def _now(self, ago: float = 0.0) -> int:
        """Simulated time stands at zero until a clock comes, and may never come."""
        return self._simulated or time.time_ns() - round(ago * SECOND)

    def _on_message(self, source: Input, message: Any, arrival: float) -> None:
        if source.role == Role.MEASUREMENT and self.state != "active":
            self._runner.ledger.receive(source.topic)
            return
        try:
            steps = self._runner.receive(source, message, self._now(time.monotonic() - arrival))
            self._publish(steps)
            if source.topic == SUMMED:
                is_own = steps and steps[-1].stamp == source.stamp(message)
                self._summing.note_sample(steps[-1].stamp if is_own else None, arrival)
        except Exception as error:
            record_failure(self._runner.ledger, source.topic, error)

    def _publish(self, steps: list[Step]) -> None:
        for step in steps:
            if step.estimate is None and not step.innovations:
                continue
            if step.snapshot is not None:  # a prediction has none
                self._summing.note_estimate(step.stamp)
            for topic, message in self._runner.messages(step, self._types, self._is_wanted):
                self._outputs[topic].publish(message)

    def _is_wanted(self, topic: str) -> bool:
        main = topic == self._definition.outputs[0].topic
        return main or (topic in self._outputs and self._outputs[topic].get_subscription_count() > 0)

    def _on_tick(self) -> None:
        self._intake.follow_publishers()
        # What came during a long step is no silence.
        self._intake.work()
        if self.state == "active" and not self._intake.inbox:
            try:
                self._publish(self._runner.coast(self._now()))
            except Exception as error:
                record_failure(self._runner.ledger, "estimate", error)
        self._ticks += 1
        if self._ticks % _TICKS_PER_REPORT == 0:
            self._report()

    def _report(self) -> None:
        status, faults = self._diagnostics.status(self.state)
        if self.state == "active":
            self._log_changes(faults)
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._status.publish(message)

    def _log_changes(self, faults: dict[str, str]) -> None:
        for key in faults.keys() - self._faults.keys():
            self.get_logger().warning(faults[key])
        unused = self._diagnostics.unused.keys() - faults.keys()
        for key in (self._faults.keys() - faults.keys() - unused) & self._intake.topics.keys():
            self.get_logger().info(f"input {key} is arriving")
        if unused - self._unused:
            self.get_logger().info(f"going on without {', '.join(sorted(unused))}, as nothing comes there")
        self._faults, self._unused = faults, unused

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
