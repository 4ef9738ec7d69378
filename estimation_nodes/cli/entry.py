"""The one entry point of all executables, which are told apart by name.

Imports are put off until the signal handlers stand, so that an early Ctrl-C leaves no traceback either.
"""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from estimation_nodes.cli import COMMAND
from estimation_nodes.cli.ros_check import needing_ros
from estimation_nodes.cli.signals import Interrupter, exit_at_once, handle_signals
from estimation_nodes.errors import InputError

_COLLECTION_THRESHOLD = 500_000  # new objects; more than the imports make


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv if argv is None else argv
    name = Path(argv[0]).stem
    interrupter = Interrupter()
    handle_signals(interrupter if name == COMMAND else exit_at_once)
    try:
        if name == COMMAND:
            with _collecting_rarely():
                from estimation_nodes.cli.commands import run_command

                status = run_command(argv[1:])
                sys.stdout.flush()  # so that a closed pipe is met here
                return status
        _run_node(name, argv[1:])
    except BaseException as error:
        handle_signals(signal.SIG_IGN)
        # Whatever the exception, as a library may wrap an interrupt in one of its own.
        if interrupter.was_called:
            return 130
        if isinstance(error, BrokenPipeError) and name == COMMAND:  # as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141  # as a shell reports SIGPIPE
        if not isinstance(error, InputError):
            raise
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    finally:
        handle_signals(signal.SIG_IGN)
    return 0


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Nearly all that lasts is modules, and searching those for cycles takes a tenth of a short command's time."""
    usual = gc.get_threshold()
    gc.set_threshold(_COLLECTION_THRESHOLD)
    atexit.register(gc.freeze)  # spares the search at exit too
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _run_node(name: str, arguments: Sequence[str]) -> None:
    from functools import partial

    from estimation_nodes.executables import EXECUTABLES

    if {"-h", "--help"} & set(arguments):
        print(f"usage: {name} [--ros-args [--params-file FILE] [-p name:=value]... [-r topic:=/other]...]")
        return None
    owner = next((each for each, names in EXECUTABLES.items() if name in names), None)
    if owner is None and name != "recording_player":
        raise InputError("no executable has this name; run it by the name under which it was installed")
    gc.disable()  # until the node stands; see `run_node`
    with needing_ros():
        from estimation_nodes.nodes.process import run_node

    if owner is None:
        from estimation_nodes.cli.player import run_player

        return run_player(name, arguments)
    from estimation_nodes.catalog import DEFINITIONS

    definition = DEFINITIONS[owner]
    if name == definition.executable:
        with needing_ros():
            from estimation_nodes.nodes.estimator import EstimatorNode

        return run_node(partial(EstimatorNode, definition), arguments)
    with needing_ros():
        from estimation_nodes.nodes.simulator import SimulatorNode

    return run_node(partial(SimulatorNode, definition.simulator), arguments)
