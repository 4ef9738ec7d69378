"""Runs one node as a process."""

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from estimation_nodes.errors import InputError
from estimation_nodes.nodes.arguments import Arguments

_WAKE_PERIOD = 0.1  # s; Python handles a signal only between waits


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
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: signals.append(number))
    with ros_context(arguments.for_rcl):
        node = make(arguments)
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not signals:
                executor.spin_once(_WAKE_PERIOD)
        finally:
            executor.shutdown()
            node.destroy_node()
