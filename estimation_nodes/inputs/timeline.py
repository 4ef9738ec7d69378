"""Puts the stamps of all sensors on one clock, and tells a stray stamp from a gap or a restart."""

from collections import Counter
from typing import NamedTuple

from estimation_nodes.estimators.base import Measurement
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.stamps import SECOND

_WITNESSES = 3  # readings that it takes to believe a jump, or another clock
_OTHER_CLOCK = 10 * SECOND  # a smaller offset is taken for delay
_LEAST_GAP = SECOND // 2
_MOST_SUSPECTS = 5000


class Reading(NamedTuple):
    input: str
    source: str
    """The sensor: the input's name, unless several sensors share the input."""
    stamp: int
    arrival: int | None
    """On the receiver's clock; None where the recording has no such thing."""
    measurement: Measurement


class Restart(NamedTuple):
    """Time went back: what follows belongs to a new run."""

    jump: int


class Timeline:
    def __init__(self, time_source: str, window: int, interval: int, ledger: Ledger) -> None:
        """`interval` is the time expected between readings, until that is learnt."""
        self._mode, self._window, self._first_interval, self._ledger = time_source, window, interval, ledger
        self._offsets: dict[str, int] = {}
        self._unstamped: list[Reading] = []
        self._suspects: list[Reading] = []
        self.clear()

    def clear(self) -> None:
        self.latest: int | None = None
        self.lead = 0
        """Stamp minus arrival time of the newest reading."""
        self._accepted = 0
        self._interval = float(max(SECOND, self._first_interval))
        self._own_latest: dict[str, int] = {}
        self._refused: Counter[str] = Counter()

    def admit(self, reading: Reading) -> list[Reading | Restart]:
        """What is now ready for use. A doubtful reading is held until later ones settle it."""
        if self._is_ordinary(reading):
            return [self._accept(reading)]
        if reading.arrival is None:
            return self._place(reading)
        if self._mode == "arrival":
            return self._place(reading._replace(stamp=reading.arrival))
        if self._mode == "auto":
            return [item for stamped in self._stamp(reading, reading.arrival) for item in self._place(stamped)]
        if reading.stamp == 0:
            self._ledger.notice(f"{reading.input} zero", f"{reading.input}: a stamp is zero; try time_source auto")
        return self._place(reading)

    def flush(self) -> list[Reading | Restart]:
        """Settle what is held, at the end of a recording."""
        ready = [item for reading in self._release_unstamped(0) for item in self._place(reading)]
        if self.latest is not None and self._suspects and 0 < self._suspects[-1].stamp - self.latest < _OTHER_CLOCK:
            return ready + self._believe_suspects(self.latest)
        self._refuse_suspects()
        return ready

    @property
    def _gap(self) -> float:
        """The longest step forward that needs no witness."""
        return max(_LEAST_GAP, 3 * self._interval)

    def _is_ordinary(self, reading: Reading) -> bool:
        """Its stamp is to be used and is near the newest, and no doubt is open: a short cut for nearly all readings."""
        return (
            self.latest is not None
            and -self._window <= reading.stamp - self.latest <= _LEAST_GAP
            and reading.stamp != 0
            and self._mode != "arrival"
            and not (self._suspects or self._offsets or self._refused)
        )

    def _stamp(self, reading: Reading, arrival: int) -> list[Reading]:
        if self.latest is None:
            if reading.stamp == 0:
                # A sensor's first zero may be true: simulated time starts there.
                second = any(held.source == reading.source for held in self._unstamped)
                self._unstamped.append(reading)
                return self._release_unstamped(0) if second else []
            return [*self._release_unstamped(None if reading.stamp < self._gap else reading.stamp - arrival), reading]
        if reading.stamp == 0:
            return [self._by_arrival(reading, self.lead)]
        offset = arrival + self.lead - reading.stamp
        if abs(offset) < _OTHER_CLOCK:
            self._offsets.pop(reading.source, None)
        elif self._refused[reading.source] >= _WITNESSES and self._accepted >= _WITNESSES:
            self._on_other_clock(reading, offset)
        if reading.source in self._offsets:
            return [reading._replace(stamp=reading.stamp + self._offsets[reading.source])]
        return [reading]

    def _on_other_clock(self, reading: Reading, offset: int) -> None:
        if self._offsets and self._own_latest.keys() - self._offsets.keys() == {reading.source}:
            # The last sensor has left this clock too, so it was time itself that jumped.
            self._offsets.clear()
            self._refused.clear()
            return
        self._offsets[reading.source] = offset
        self._ledger.notice(
            f"{reading.input} clock",
            f"{reading.source} is on another clock, {-offset / SECOND:+.3f} s from the other inputs, and is moved "
            "onto theirs; synchronise the clocks, or set time_source to arrival",
        )

    def _release_unstamped(self, lead: int | None) -> list[Reading]:
        held, self._unstamped = self._unstamped, []
        return held if lead is None else [self._by_arrival(reading, lead) for reading in held]

    def _by_arrival(self, reading: Reading, lead: int) -> Reading:
        self._ledger.notice(
            f"{reading.input} zero",
            f"{reading.input}: stamps are zero, so arrival time is used, {lead / SECOND:+.3f} s to meet the others",
        )
        return reading._replace(stamp=(reading.arrival or 0) + lead)

    def _place(self, reading: Reading) -> list[Reading | Restart]:
        if self.latest is None:
            return [self._accept(reading)]
        ahead = reading.stamp - self.latest
        # When the receiver's clock has moved as far, a gap is real.
        on_time = reading.arrival is not None and abs(reading.stamp - reading.arrival - self.lead) <= self._gap
        if -self._window <= ahead and (ahead <= self._gap or on_time):
            self._refuse_suspects()
            return [self._accept(reading)]
        if not self._may_move_time(reading, ahead):
            self._refuse(reading)
            return []
        if self._suspects:
            last = self._suspects[-1].stamp
            other_side = (last > self.latest) != (ahead > 0)
            if other_side or reading.stamp < last - self._gap or len(self._suspects) >= _MOST_SUSPECTS:
                self._refuse_suspects()
        self._suspects.append(reading)
        if len(self._suspects) >= _WITNESSES and reading.stamp - self._suspects[0].stamp >= _LEAST_GAP / 2:
            return self._believe_suspects(self.latest)
        return []

    def _may_move_time(self, reading: Reading, ahead: int) -> bool:
        """Only a sensor whose own stamps jumped can move time; another is late, or on another clock."""
        if self._accepted < _WITNESSES:
            return True
        if reading.source not in self._own_latest:
            return ahead > 0 and (reading.arrival is None or ahead < _OTHER_CLOCK)
        return ahead > 0 or reading.stamp < self._own_latest[reading.source] - self._window

    def _believe_suspects(self, latest: int) -> list[Reading | Restart]:
        suspects, self._suspects = self._suspects, []
        ready: list[Reading | Restart] = []
        if suspects[0].stamp < latest:
            ready.append(Restart(latest - suspects[0].stamp))
            self.clear()
        return ready + [self._accept(reading) for reading in suspects]

    def _accept(self, reading: Reading) -> Reading:
        _, source, stamp, arrival, _ = reading
        if self.latest is None or stamp > self.latest:
            if self.latest is not None:
                step = stamp - self.latest
                self._interval = max(0.8 * self._interval, step if step <= _LEAST_GAP else min(step, self._gap))
            self.latest = stamp
            self.lead = 0 if arrival is None else stamp - arrival
        if stamp >= self._own_latest.get(source, stamp):
            self._own_latest[source] = stamp
        self._accepted += 1
        if self._refused:
            self._refused.pop(source, None)
        return reading

    def _refuse_suspects(self) -> None:
        while self._suspects:
            self._refuse(self._suspects.pop())

    def _refuse(self, reading: Reading) -> None:
        self._refused[reading.source] += 1
        ahead = (reading.stamp - (self.latest or 0)) / SECOND
        if ahead > 0:
            self._ledger.drop(reading.input, "future", f"its stamp is {ahead:.3f} s ahead of the newest")
        else:
            detail = f"its stamp is {-ahead:.3f} s behind the newest; if that is usual, raise late_window"
            self._ledger.drop(reading.input, "late", detail)
