"""Runs one node as a process."""

import gc
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from estimation_nodes.errors import InputError
from estimation_nodes.nodes.arguments import Arguments
from estimation_nodes.nodes.executor import Executor

_WAKE_PERIOD = 0.1  # s; Python handles a signal only between waits
_GRACE = 8  # s from a signal until the process is killed, should a callback or the middleware's shutdown never return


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
        executor = Executor(node)
        # What exists now is modules and the node. To search those for cycles would only slow the start and stall it.
        gc.freeze()
        gc.enable()
        try:
            while not signals:
                executor.spin_once(_WAKE_PERIOD)
        finally:
            executor.shutdown()
            node.destroy_node()
