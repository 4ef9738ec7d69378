"""Runs one node as a process."""

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.waitable import Waitable

from estimation_nodes.errors import InputError
from estimation_nodes.nodes.arguments import Arguments

_WAKE_PERIOD = 0.1  # s; Python handles a signal only between waits
_GRACE = 8  # s from a signal until the process is killed, should a callback or the middleware's shutdown never return


class _Executor(SingleThreadedExecutor):
    """Waits for QoS events, our only waitables, just now and then.

    rclpy builds its wait set anew for every message, and two events a topic are most of that set. An event stays
    until it is taken, so none is lost.
    """

    def __init__(self) -> None:
        super().__init__()
        self._events_due, self._with_events = 0.0, True

    def spin_once(self, timeout_sec: Any = None) -> None:
        now = time.monotonic()
        self._with_events = now >= self._events_due
        if self._with_events:
            self._events_due = now + _WAKE_PERIOD
        super().spin_once(timeout_sec)

    def can_execute(self, entity: Any) -> bool:
        return (self._with_events or not isinstance(entity, Waitable)) and super().can_execute(entity)


@contextmanager
def ros_context(arguments: Sequence[str]) -> Iterator[None]:
    try:
        # rclpy's own handlers shut the context down under a running callback, which ends in a traceback.
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:
        raise InputError(f"ROS cannot start: {error}; check the arguments and ROS_* variables") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def run_node(make: Callable[[Arguments], Node], command_line: Sequence[str]) -> None:
    """Spin on one thread until Ctrl-C or SIGTERM."""
    arguments = Arguments(command_line)
    signals: list[int] = []

    def on_signal(number: int, frame: Any) -> None:
        if not signals:
            signal.alarm(_GRACE)  # its default action needs no help from Python
        signals.append(number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    with ros_context(arguments.for_rcl):
        node = make(arguments)
        executor = _Executor()
        executor.add_node(node)
        try:
            while not signals:
                executor.spin_once(_WAKE_PERIOD)
        finally:
            executor.shutdown()
            node.destroy_node()
