"""Ctrl-C and SIGTERM.

An exception that a handler raises can be lost: Python discards one in a finalizer, and NumPy's extension modules
discard one while they are imported. So no handler here relies on its exception to arrive.
"""

import _thread
import os
import signal
import threading
import weakref
from types import FrameType
from typing import Any

SIGNALS: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM)
_RETRY = 0.01  # s


class _Interrupt(BaseException):
    """Not KeyboardInterrupt: after one that passed through exec(), Python ends by the signal whatever we return."""


def handle_signals(handler: Any) -> None:
    for number in SIGNALS:
        signal.signal(number, handler)


def exit_at_once(number: int, frame: FrameType | None) -> None:
    """A node's handler while it imports, when it has nothing to clean up."""
    os._exit(0)


class Interrupter:
    """A command's handler. It raises an exception, so that partial results are removed, and again if that is lost."""

    def __init__(self) -> None:
        self.was_called = self._unwinding = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self._unwinding:  # a second signal must not break into the clean-up
            self.was_called = self._unwinding = True
            raise self._watched(_Interrupt())

    def _watched(self, error: _Interrupt) -> _Interrupt:
        weakref.finalize(error, self._on_discarded)
        return error

    def _on_discarded(self) -> None:
        self._unwinding = False
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is once the command has ended
            threading.Timer(_RETRY, _thread.interrupt_main).start()
