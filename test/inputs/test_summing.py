"""When a node must next read an input whose samples are summed."""

import math

import pytest

from estimation_nodes.inputs.summing import SummingDeadline

MS = 1_000_000


def deadline(*stamps, period=0.02, longest=1.0):
    """After an estimate at stamp 0 and these samples, the last of which came at 50 s."""
    summing = SummingDeadline(period)
    summing.note_estimate(0)
    for stamp in stamps:
        summing.note_sample(stamp, 50.0)
    return summing.time(longest)


def test_it_is_shortly_before_the_sample_that_brings_an_estimate():
    assert deadline(-2 * MS, 0) == pytest.approx(50.018)
    assert deadline(8 * MS, 10 * MS) == pytest.approx(50.009)


def test_a_long_period_is_cut_to_what_the_queue_holds():
    assert deadline(-2 * MS, 0, period=1, longest=0.005) == pytest.approx(50.005)


@pytest.mark.parametrize(
    "stamps",
    [(), (0,), (16 * MS, 18 * MS), (-20 * MS, 0), (2 * MS, 0), (-2 * MS, 0, None), (None, 0)],
    ids=["silent", "first", "nearly due", "slow", "out of order", "restamped", "after a restamped one"],
)
def test_else_every_sample_wakes_the_node(stamps):
    assert deadline(*stamps) == -math.inf


def test_nothing_waits_where_every_sample_brings_an_estimate():
    assert deadline(-2 * MS, 0, period=0) == -math.inf
