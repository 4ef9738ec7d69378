"""A node that hands the messages of a simulator and an estimator to a demo."""

from collections import Counter
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from estimation_nodes.catalog.definition import Definition, Demo
from estimation_nodes.findings import LEVELS
from estimation_nodes.messages.types import ros_class
from estimation_nodes.nodes.base import OUTPUT_QOS


class Observer(Node):
    def __init__(self, definition: Definition, demo: Demo, namespace: str) -> None:
        super().__init__("demo", namespace=namespace)
        self.counts: Counter[str] = Counter()
        self.findings: dict[str, str] = {}
        """The last words of each that the estimator's diagnostics have given."""
        self.verdict = ""
        """The worst that they have given; empty before the first."""
        self._demo = demo
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, OUTPUT_QOS)
        types = {topic: simulated.type for topic, simulated in definition.simulator.topics.items()}
        types |= {output.topic: output.type for output in definition.outputs if not output.optional}
        for topic, kind in types.items():
            self.create_subscription(ros_class(kind), topic, partial(self._on_message, topic), OUTPUT_QOS)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self)

    def spin_once(self) -> None:
        self._executor.spin_once(0.05)

    def close(self) -> None:
        self._executor.shutdown()
        self.destroy_node()

    def _on_message(self, topic: str, message: Any) -> None:
        self.counts[topic] += 1
        self._demo.observe(topic, message)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name.startswith(f"{self.get_namespace()}/"):
                self.findings |= {each.key: each.value for each in status.values if each.key.startswith("finding ")}
                given = [each.value for each in status.values if each.key == "verdict"]
                self.verdict = max(filter(None, [self.verdict, *given]), key=LEVELS.index, default="")
