"""The inbox, on a simulated clock."""

import numpy as np
import pytest

from estimation_nodes.inputs.inbox import Inbox
from estimation_nodes.inputs.ledger import Ledger
from support import dropped

COST = 0.004  # s to use a message


def served(*streams):
    """A stream is an input and its times of arrival. Gives the drops, and (input, arrival, wait) of the rest."""
    inbox, now, used = Inbox(1.0, ledger := Ledger()), 0.0, []
    coming = sorted(((time, name) for name, times in streams for time in times), reverse=True)
    while coming or inbox:
        now = now if inbox else max(now, coming[-1][0])
        while coming and coming[-1][0] <= now:
            time, name = coming.pop()
            inbox.put(name, b"", time, precious=name == "static")
        letter = inbox.take(now)
        used.append((letter.input, letter.received, now - letter.received))
        now += COST
    return dropped(ledger), used


def test_a_burst_is_worked_off_whole_in_the_order_of_arrival():
    drops, used = served(("imu", np.arange(200) / 1e4), ("gps", [0.01005]))
    assert not drops
    assert used[101][0] == "gps"


def test_a_flood_is_shed_to_a_short_delay_spares_the_slow_and_ends():
    flood = np.r_[np.arange(0, 10, COST / 10), np.arange(10, 20, 2 * COST)]
    drops, used = served(("imu", flood), ("gps", np.arange(20)), ("static", [5.0, 5.001]))
    assert drops == {("imu", "overload"): len(flood) + 22 - len(used)}
    assert max(wait for _, _, wait in used) < 1.01
    assert max(wait for name, time, wait in used if time > 1 and name == "imu") < 0.11
    assert sum(time >= 10.2 for name, time, _ in used if name == "imu") == np.sum(flood >= 10.2)


@pytest.mark.parametrize(("size", "count", "kept"), [(1, 6000, 5000), (10**7, 30, 20), (2 * 10**7, 3, 0)])
def test_its_memory_is_bounded(size, count, kept):
    inbox, data = Inbox(1.0, ledger := Ledger()), bytes(size)
    for _ in range(count):
        inbox.put("points", data, 0.0)
    assert (len(inbox), sum(dropped(ledger).values())) == (kept, count - kept)
