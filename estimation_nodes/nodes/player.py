"""A node that publishes recorded messages as their time comes, and the clock."""

import array
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from rosgraph_msgs.msg import Clock

from estimation_nodes.catalog.definition import Input, Role
from estimation_nodes.messages.types import is_installed, ros_class
from estimation_nodes.nodes.base import LATCHED_QOS, OUTPUT_QOS, SettingsNode
from estimation_nodes.stamps import SECOND

_TICK = 0.01  # s
_PATIENCE = 10.0  # s for which it waits for subscribers
_MOST_PER_TICK = 100


class PlayerNode(SettingsNode[Any]):
    def play(self, inputs: list[Input], messages: Iterator[tuple[Input, Any, int]]) -> None:
        """Each message goes out on its input's own topic. Types that are not installed are left out."""
        self._outputs = {
            each: self.create_publisher(
                ros_class(each.type), each.topic, LATCHED_QOS if each.role == Role.STATIC else OUTPUT_QOS
            )
            for each in dict.fromkeys(inputs)
            if is_installed(each.type)
        }
        self._clock_output = self.advertise("rosgraph_msgs/msg/Clock", "/clock")
        self._messages, self._next = messages, next(messages, None)
        self._began = time.monotonic() + _PATIENCE
        self._origin: int | None = None
        self.every(_TICK, self._on_tick)
        self.start()

    def _on_tick(self) -> None:
        if all(each.get_subscription_count() for each in self._outputs.values()):
            self._began = min(self._began, time.monotonic() + 0.5)
        elapsed = round((time.monotonic() - self._began) * self.settings.rate * SECOND)
        for _ in range(_MOST_PER_TICK * (elapsed >= 0)):
            if self._next is None:
                raise SystemExit(0)
            source, message, arrival = self._next
            if source.role in (Role.MEASUREMENT, Role.BASE):
                self._origin = arrival if self._origin is None else self._origin
                if arrival > self._origin + elapsed:
                    break
            if source in self._outputs:
                self._outputs[source].publish(_copied(message, ros_class(source.type)()))
            self._next = next(self._messages, None)
        if self._origin is not None:
            clock = Clock()
            clock.clock.sec, clock.clock.nanosec = divmod(self._origin + elapsed, SECOND)
            self._clock_output.publish(clock)


def _copied(recorded: Any, message: Any) -> Any:
    """The fields that both have: ROS 1 and older releases differ in a few."""
    for name in message.get_fields_and_field_types():
        value, own = getattr(recorded, name, getattr(recorded, name.upper(), None)), getattr(message, name)
        if hasattr(value, "__msgtype__"):
            _copied(value, own)
        elif isinstance(value, np.ndarray):
            setattr(
                message,
                name,
                array.array(own.typecode, value) if isinstance(own, array.array) else value.astype(own.dtype),
            )
        elif isinstance(value, list) and value and hasattr(value[0], "__msgtype__"):
            setattr(message, name, [_copied(each, ros_class(each.__msgtype__)()) for each in value])
        elif value is not None:
            setattr(message, name, value)
    return message
