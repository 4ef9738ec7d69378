"""The node of any simulator: it publishes a scene's events as their time comes."""

import itertools
import math
import time
from functools import cache

from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock

from estimation_nodes.catalog.definition import Simulator
from estimation_nodes.messages.types import RosTypes
from estimation_nodes.nodes.arguments import Arguments
from estimation_nodes.nodes.base import OUTPUT_QOS, SettingsNode
from estimation_nodes.simulation.scene import TRUTH, SceneSettings
from estimation_nodes.stamps import SECOND

_TICK = 0.01  # s
_DISCOVERY_TIME = 1.0  # s before the first event at most, in which subscribers can find the publishers
_ANSWER_TIME = 0.05  # s in which a subscriber that we have found finds us too
_LOOK_AHEAD = 50  # events whose topics are advertised before the start
_MOST_PER_TICK = 200  # a node that has fallen behind must still answer signals


class SimulatorNode(SettingsNode[SceneSettings]):
    def __init__(self, simulator: Simulator, arguments: Arguments) -> None:
        super().__init__(simulator.executable, simulator.settings(), arguments)
        self._simulator, self._types = simulator, RosTypes()
        self._clock_output = (
            self.advertise("rosgraph_msgs/msg/Clock", "/clock") if self.settings.publish_clock else None
        )
        events = simulator.events(self.settings)
        first = list(itertools.islice(events, _LOOK_AHEAD))
        self._events = itertools.chain(first, events)
        # Only what the scene uses, as an estimator warns of a publisher that sends nothing.
        self._output = cache(lambda topic: self.advertise(simulator.topics[topic].type, topic))
        for topic in simulator.topics:
            self.overridable(topic, "publisher", OUTPUT_QOS)
        self._unheard = {self._output(event.topic) for event in first}
        inputs = [event for event in first if event.topic != TRUTH]
        self._inputs = {self._output(event.topic) for event in inputs}
        self._lead_in = inputs[0].time if inputs else 0.0
        self._next = next(self._events, None)
        self._began = time.monotonic() + _DISCOVERY_TIME
        self._origin: int | None = None
        self.every(_TICK, self._on_tick)
        self.start()

    def _on_tick(self) -> None:
        if self._unheard:
            if max(each.get_subscription_count() for each in self._unheard) < self.settings.subscribers:
                self._began = time.monotonic() + _DISCOVERY_TIME
                return
            self._unheard.clear()
        if self._inputs and not self.settings.subscribers and all(map(Publisher.get_subscription_count, self._inputs)):
            # The estimator is there, so it gets its first message now, as from a sensor that was running already.
            if self._origin is None:
                self._began = min(self._began, time.monotonic() + _ANSWER_TIME - self._lead_in)
            self._inputs.clear()
        elapsed = time.monotonic() - self._began
        if self._clock_output:
            clock = Clock()
            clock.clock.sec, clock.clock.nanosec = divmod(round((elapsed + _DISCOVERY_TIME) * SECOND), SECOND)
            self._clock_output.publish(clock)
        if elapsed < 0:
            return
        if self._origin is None:
            now = 0 if self._clock_output else self.get_clock().now().nanoseconds
            self._origin = now - round(elapsed * SECOND) if now else round(_DISCOVERY_TIME * SECOND)
        for _ in range(_MOST_PER_TICK):
            event = self._next
            if event is None or event.time >= (self.settings.duration or math.inf):
                raise SystemExit(0)
            if event.time > elapsed:
                return
            stamp = self._origin + round(event.item.time * SECOND)
            self._output(event.topic).publish(self._simulator.topics[event.topic].write(self._types, stamp, event.item))
            self._next = next(self._events, None)
