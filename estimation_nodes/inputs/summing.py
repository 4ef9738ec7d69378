"""How long a node may leave a summed input unread, as its next samples can bring no estimate."""

import math

from estimation_nodes.stamps import SECOND

_SHARE = 0.9  # of the time to the next estimate; the samples before it are then worked off when it is due
_LEAST_SAMPLES = 2  # to wake for no more than these is as cheap as to wake for the deadline


class SummingDeadline:
    """`period` is `Pace.summing_period`. Stamps are in nanoseconds, and arrivals on any clock in seconds."""

    def __init__(self, period: float) -> None:
        self._period = period * SECOND
        self._due = self._stamp = self._arrival = -math.inf
        self._interval = math.inf

    def note_estimate(self, stamp: int) -> None:
        self._due = stamp + self._period

    def note_sample(self, stamp: int | None, arrival: float) -> None:
        """None for one that was not used under its own stamp. Its arrival may stand in, and must then be exact."""
        last, self._stamp, self._arrival = self._stamp, -math.inf if stamp is None else stamp, arrival
        self._interval = self._stamp - last if self._stamp > last else math.inf

    def time(self, longest: float) -> float:
        """When to read the input again, at most `longest` seconds after its last sample; -inf for at every sample."""
        ahead = self._due - self._stamp
        if not ahead > _LEAST_SAMPLES * self._interval:
            return -math.inf
        return self._arrival + min(_SHARE * ahead / SECOND, longest)
