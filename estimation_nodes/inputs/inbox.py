"""A node's backlog: the messages of all topics in the order of their arrival, shed when they come too fast."""

import heapq
import itertools
import math
from collections import Counter
from typing import Any, NamedTuple

from estimation_nodes.inputs.ledger import Ledger

PROMPT = 0.1  # s; a message that has waited longer is behind
_RECOVERY = 2.0  # s without shedding, after which a backlog is borne again
_MOST_MESSAGES = 5000
_MOST_BYTES = 200_000_000
_LARGEST_MESSAGE = 16_000_000


class Letter(NamedTuple):
    received: float
    number: int
    input: str
    data: bytes
    route: Any
    precious: bool


class Inbox:
    """A burst is worked off whole. Only a backlog that lasts over `max_backlog` seconds is an overload.

    Then whatever is behind is shed, but for each input's newest, so that a flood cannot starve a slow sensor.
    """

    def __init__(self, max_backlog: float, ledger: Ledger) -> None:
        self._max_backlog, self._ledger = max_backlog, ledger
        self._letters: list[Letter] = []
        self._counts: Counter[str] = Counter()
        self._numbers = itertools.count()
        self._bytes = 0
        self._behind_since, self._last_shed = math.inf, -math.inf

    def __len__(self) -> int:
        return len(self._letters)

    def is_overloaded(self, now: float) -> bool:
        return now - self._last_shed < _RECOVERY

    def put(self, name: str, data: bytes, received: float, route: Any = None, precious: bool = False) -> None:
        """`route` comes back with the letter. A `precious` one is never sent again, so age does not shed it."""
        if len(data) > _LARGEST_MESSAGE:
            self._ledger.refuse(name, "too_large", f"it has {len(data):,} bytes; the limit is {_LARGEST_MESSAGE:,}")
            return
        heapq.heappush(self._letters, Letter(received, next(self._numbers), name, data, route, precious))
        self._counts[name] += 1
        self._bytes += len(data)
        while len(self._letters) > _MOST_MESSAGES or self._bytes > _MOST_BYTES:
            self._shed(self._pop(), received)

    def take(self, now: float) -> Letter | None:
        while self._letters:
            letter = self._pop()
            if now - letter.received <= PROMPT:
                self._behind_since = math.inf
                return letter
            self._behind_since = min(self._behind_since, letter.received)
            overloaded = self.is_overloaded(now) or now - self._behind_since > self._max_backlog
            if letter.precious or not (overloaded and self._counts[letter.input]):
                return letter
            self._shed(letter, now)
        self._behind_since = math.inf
        return None

    def _pop(self) -> Letter:
        letter = heapq.heappop(self._letters)
        self._counts[letter.input] -= 1
        self._bytes -= len(letter.data)
        return letter

    def _shed(self, letter: Letter, now: float) -> None:
        self._last_shed = now
        self._ledger.refuse(letter.input, "overload", "messages come faster than this computer can use them")
