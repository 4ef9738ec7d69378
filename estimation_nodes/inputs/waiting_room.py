"""Holds readings for as long as they usually come late, so that most reach the estimator in order."""

import heapq
import itertools
import math

from estimation_nodes.inputs.timeline import Reading, Restart
from estimation_nodes.stamps import SECOND

_MEMORY = 10 * SECOND  # over which a delay that does not recur is forgotten
_PATIENCE = SECOND // 5  # of silence beyond the usual delay, before what waits is let go
_MOST_WAITING = 5000


class WaitingRoom:
    def __init__(self) -> None:
        self._waiting: list[tuple[int, str, int, Reading]] = []
        self._numbers = itertools.count()
        self._newest: int | None = None
        self._delay = 0.0

    def admit(self, items: list[Reading | Restart]) -> list[Reading | Restart]:
        ready: list[Reading | Restart] = []
        for item in items:
            if isinstance(item, Restart):
                ready += [*self.empty(), item]
                self._newest = None
                continue
            ahead = 0 if self._newest is None else item.stamp - self._newest
            if ahead >= 0:
                self._newest = item.stamp
                self._delay *= math.exp(-ahead / _MEMORY)
            else:
                self._delay = max(self._delay, -1.1 * ahead)
            heapq.heappush(self._waiting, (item.stamp, item.source, next(self._numbers), item))
        return ready + self._until((self._newest or 0) - round(self._delay))

    def overdue(self, now: int, latest: int) -> list[Reading | Restart]:
        """Everything, once the inputs have fallen silent; `now` is on the stamps' clock."""
        return self.empty() if now - latest > self._delay + _PATIENCE else []

    def empty(self) -> list[Reading | Restart]:
        return self._until(math.inf)

    def _until(self, stamp: float) -> list[Reading | Restart]:
        ready: list[Reading | Restart] = []
        while self._waiting and (self._waiting[0][0] <= stamp or len(self._waiting) > _MOST_WAITING):
            ready.append(heapq.heappop(self._waiting)[3])
        return ready
