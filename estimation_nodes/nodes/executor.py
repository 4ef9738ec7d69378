"""An executor that costs little for each wake.

rclpy's builds a wait set, a timer and a task for every message, and waits again for its own guard condition; that is
several times the work of an estimator's step. This one keeps its wait set, and calls the node directly. What is rare,
services and QoS events, it leaves to rclpy's.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.service import Service
from rclpy.subscription import Subscription
from rclpy.waitable import Waitable

from estimation_nodes.stamps import SECOND

_SERVICE_PERIOD = 0.05  # s from a wait that includes the services until the next one does
_EVENT_PERIOD = 1.0  # s between looks at the QoS events, which are only logged, and stay until they are taken


@runtime_checkable
class Reader(Protocol):
    """A node that takes the messages of its raw subscriptions itself."""

    def awaited(self) -> tuple[Sequence[Subscription], float]:
        """The subscriptions whose messages are to wake it, and the seconds after which it must wake anyway."""

    def on_wake(self) -> None: ...


class Executor(SingleThreadedExecutor):
    """For one node, which has no clients and no guard conditions."""

    def __init__(self, node: Node) -> None:
        super().__init__(context=node.context)
        self._node, self._has_changed = node, True
        self._timers_due = self._services_due = self._events_due = 0.0
        self._reader = node if isinstance(node, Reader) else None
        self.add_node(node)

    def wake(self) -> None:
        """The node calls this whenever it gains or loses an entity."""
        self._has_changed = True

    def can_execute(self, entity: Any) -> bool:
        """What rclpy's part waits for."""
        return isinstance(entity, Service | Waitable) and super().can_execute(entity)

    def spin_once(self, timeout_sec: Any = None) -> None:
        """Waits for at most `timeout_sec`, and then does all that is ready."""
        if self._has_changed:
            self._list_entities()
        is_called = self._wait(timeout_sec)
        # The only one is rclpy's /clock. It need not wake the node, as nothing reads the clock in between.
        for subscription in self._polled:
            while taken := subscription.handle.take_message(subscription.msg_type, False):
                subscription.callback(taken[0])
        if self._reader:
            self._reader.on_wake()
        if time.monotonic() >= self._timers_due:
            self._call_timers()
        if is_called or time.monotonic() >= self._events_due:
            self._serve()

    def _list_entities(self) -> None:
        node, self._has_changed, self._timers_due = self._node, False, 0.0
        subscriptions = list(node.subscriptions)
        self._polled = [each for each in subscriptions if not each.raw]
        self._timers, self._services = list(node.timers), [each.handle for each in node.services]
        self._wait_set = rclpy_implementation.WaitSet(
            len(subscriptions), 0, 0, 0, len(self._services), 0, self.context.handle
        )

    def _wait(self, longest: float) -> bool:
        """Gives whether a service has been called. Those are most of the set, so a busy node often leaves them out."""
        wait_set, now = self._wait_set, time.monotonic()
        subscriptions, patience = self._reader.awaited() if self._reader else ((), math.inf)
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        # Some middlewares refuse an empty set.
        with_services = now >= self._services_due or not subscriptions
        if with_services:
            for service in self._services:
                wait_set.add_service(service)
        wait_set.wait(round(max(min(longest, patience, self._timers_due - now), 0) * SECOND))
        is_called = with_services and bool(wait_set.get_ready_entities("service"))
        if with_services and not is_called:
            self._services_due = now + _SERVICE_PERIOD
        return is_called

    def _call_timers(self) -> None:
        """They run on the steady clock, so their time is a timeout, and they need no place in the set."""
        for timer in self._timers:
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        left = min((timer.time_until_next_call() for timer in self._timers), default=math.inf)
        self._timers_due = time.monotonic() + left / SECOND

    def _serve(self) -> None:
        self._events_due = time.monotonic() + _EVENT_PERIOD
        while True:
            try:
                task, _, _ = self.wait_for_ready_callbacks(timeout_sec=0)
            except TimeoutException:
                return
            task()
            if error := task.exception():
                raise error
