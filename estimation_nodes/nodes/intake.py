"""An estimator's subscriptions, and the way of their messages through the inbox."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rclpy.subscription import Subscription

from estimation_nodes.catalog.definition import Input, Role
from estimation_nodes.inputs.inbox import Inbox, Letter
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.summing import SummingDeadline
from estimation_nodes.messages.types import is_installed
from estimation_nodes.nodes.base import LATCHED_QOS, SENSOR_QOS, SettingsNode
from estimation_nodes.nodes.decoding import decoder
from estimation_nodes.stamps import SECOND

SUMMED = "imu"
"""The input whose samples an estimator with a `summing_period` sums."""
_SLICE = 0.02  # s of work, after which timers, services and signals have their turn
_CLOCK_STEP = 0.05  # s
_FASTEST = 10_000  # messages a second at which a queue that is left unread must still not overflow


class Intake:
    """`deliver(input, message, arrival)` gets the messages of all topics in the order of their monotonic arrival time.

    Each wake empties all queues, as a fast topic would else fall behind the others and overflow its own unseen.
    Messages stay bytes until they are used, which makes shedding cheap.
    """

    def __init__(
        self,
        node: SettingsNode[Any],
        inputs: Sequence[Input],
        ledger: Ledger,
        deliver: Callable[[Input, Any, float], None],
    ) -> None:
        self._node, self._ledger, self._deliver = node, ledger, deliver
        self.inbox = Inbox(node.settings.max_backlog, ledger)
        self.longest_wait = 0.0
        self._choices: dict[str, list[Input]] = {}
        for source in inputs:
            if is_installed(source.type):
                self._choices.setdefault(source.topic, []).append(source)
        self.topics = {
            topic: node.resolve_topic_name(topic)
            for topic, sources in self._choices.items()
            if sources[0].role in (Role.MEASUREMENT, Role.BASE)
        }
        """The full name of each input whose silence matters."""
        self.measured = {topic for topic in self.topics if self._choices[topic][0].role == Role.MEASUREMENT}
        self._subscriptions: dict[str, tuple[Input, Subscription]] = {}
        self._last: dict[str, float] = {}
        self._followed = time.monotonic()
        self._wall_lead = time.time() - time.monotonic()
        self._longest_rest = 0.0
        self._subscribe_needed()

    def close(self) -> None:
        for _, subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)

    def follow_publishers(self) -> None:
        """A topic takes one type at a time, so an input that has several changes to what is published."""
        since, self._followed = self._followed, time.monotonic()
        self._subscribe_needed()
        for topic, name in self.topics.items():
            if self._last.get(topic, since) > since or len(self._choices[topic]) == 1:
                continue
            offered = self.offered(topic)
            current, subscription = self._subscriptions[topic]
            other = next((each for each in self._choices[topic] if each.type in offered), None)
            if other and current.type not in offered:
                self._node.destroy_subscription(subscription)
                self._subscribe(other)
                self._node.get_logger().info(f"{name} is read as {other.type}")

    def offered(self, topic: str) -> set[str]:
        """The types in which an input is published."""
        return {each.topic_type for each in self._node.get_publishers_info_by_topic(self.topics[topic])}

    def is_required(self, topic: str) -> bool:
        """Whether an output waits for this input."""
        return self._choices[topic][0].role == Role.BASE and self._node.settings.wait_for_base

    def is_expected(self, topic: str) -> bool:
        """Whether the user has remapped an input, and so means to use it. The name may be mistyped."""
        is_remapped = self.topics[topic] != self._node.resolve_topic_name(topic, only_expand=True)
        return is_remapped and topic not in getattr(self._node.settings, "optional_inputs", ())

    def cause_of_silence(self, topic: str) -> str | None:
        """None if nobody publishes it."""
        offered, taken = self.offered(topic), [each.type for each in self._choices[topic]]
        if offered and offered.isdisjoint(taken):
            return f"it is published as {min(offered)}, and takes {' or '.join(taken)}"
        return "its publisher sends nothing, or its QoS differs" if offered else None

    def awaited(self, summing: SummingDeadline) -> tuple[Sequence[Subscription], float]:
        """As `Reader.awaited`. Until its deadline the summed input is read only when another wakes the node."""
        if self.inbox:
            return (), 0.0
        left = summing.time(self._longest_rest) - time.monotonic()
        return (self._others, left) if left > 0 else (self._all, math.inf)

    def work(self) -> None:
        # One difference for all messages, as one that was read for each would jitter and change their order.
        if abs((lead := time.time() - time.monotonic()) - self._wall_lead) > _CLOCK_STEP:
            self._wall_lead = lead
        for source, take, kind, depth in self._queues:
            while depth and (taken := take(kind, True)):
                self._put(source, *taken)
                depth -= 1
        now = began = time.monotonic()
        while now - began <= _SLICE and (letter := self.inbox.take(now)):
            self._open(letter, now)
            now = time.monotonic()

    def _subscribe_needed(self) -> None:
        for topic, sources in self._choices.items():
            if topic not in self._subscriptions and sources[0].needed():
                self._subscribe(sources[0])

    def _subscribe(self, source: Input) -> None:
        profile = LATCHED_QOS if source.role == Role.STATIC else SENSOR_QOS
        subscription = self._node.listen(source.type, source.topic, profile)
        self._subscriptions[source.topic] = (source, subscription)
        if source.topic == SUMMED:
            self._longest_rest = min(_SLICE, subscription.qos_profile.depth / _FASTEST)
        # The summed input first: where the middleware gives no time of reception, this is the order of use.
        ordered = sorted(self._subscriptions.values(), key=lambda each: each[0].topic != SUMMED)
        self._queues = [(own, each.handle.take_message, each.msg_type, each.qos_profile.depth) for own, each in ordered]
        self._all = [each for _, each in ordered]
        self._others = [each for own, each in ordered if own.topic != SUMMED]

    def _put(self, source: Input, data: bytes, info: Mapping[str, Any]) -> None:
        now = time.monotonic()
        # Not every middleware gives the time of reception.
        told = info.get("received_timestamp")
        received = min(told / SECOND - self._wall_lead, now) if told else now
        received = self._last[source.topic] = max(received, self._last.get(source.topic, received))
        self.inbox.put(source.topic, data, received, source, source.role == Role.STATIC)

    def _open(self, letter: Letter, now: float) -> None:
        self.longest_wait = max(self.longest_wait, now - letter.received)
        try:
            message = decoder(letter.route.type)(letter.data)
        except Exception:
            detail = f"it is no {letter.route.type} as installed here; the sender may have another version of it"
            self._ledger.refuse(letter.input, "unreadable", detail)
        else:
            self._deliver(letter.route, message, letter.received)
