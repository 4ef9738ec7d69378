"""Clocks and ordering, with the altitude estimator behind them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation_nodes.estimators.altitude import Barometric, Range
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.stamps import SECOND
from support import dropped, runner

WALL = 1_700_000_000


def reading(stamp, arrival, value=5.0, name="pressure"):
    kind = Barometric if name == "pressure" else Range
    return Reading(name, name, round(stamp * SECOND), round(arrival * SECOND), kind(stamp, value))


def run(readings, **parameters):
    pipeline = runner("altitude", **parameters).pipeline
    steps = [step for each in readings for step in pipeline.push(each)] + pipeline.flush()
    return pipeline, [step for step in steps if step.estimate]


def steady(start, count, arrival=None, **options):
    arrival = start if arrival is None else arrival
    return [reading(start + 0.05 * index, arrival + 0.05 * index, **options) for index in range(count)]


def interleaved(*streams):
    return sorted((each for stream in streams for each in stream), key=lambda each: each.arrival)


def stamps(steps):
    return np.array([step.stamp for step in steps]) / SECOND


@given(st.integers(0, 2**32))
def test_within_the_window_any_order_gives_the_in_order_result(seed):
    random = np.random.default_rng(seed)
    ordered = [
        reading(100 + 0.05 * index, 100, 5 + 0.1 * random.normal(), name)
        for index in range(30)
        for name in ("pressure", "range")
    ]
    shuffled = sorted(ordered + ordered[10:14], key=lambda each: each.stamp + random.uniform(0, 0.45) * SECOND)
    pipeline, steps = run(shuffled)
    assert pipeline.estimator.estimate() == run(ordered)[0].estimator.estimate()
    assert (np.diff(stamps(steps)) > 0).all()
    assert dropped(pipeline.ledger) == {("pressure", "duplicate"): 2, ("range", "duplicate"): 2}


def test_a_repeat_is_no_fault_however_old_and_though_the_link_moves_its_stamp():
    readings = []
    for index, fast in enumerate(steady(100, 60)):
        second = index // 20
        readings += [fast, reading(100 + second + 1e-5 * (index % 3), 100 + 0.05 * index, 2 + second / 100, "range")]
    pipeline, _ = run(readings)
    assert dropped(pipeline.ledger) == {("range", "duplicate"): 57}
    assert {each.level for each in pipeline.findings()} == {"ok"}


@pytest.mark.parametrize(("step", "parameters"), [(0.001, {}), (0.0, {"time_source": "arrival"})])
def test_an_equal_value_at_a_new_time_is_no_repeat(step, parameters):
    pipeline, _ = run([reading(100 + step * index, 100 + 0.001 * index) for index in range(20)], **parameters)
    assert not dropped(pipeline.ledger)


@pytest.mark.parametrize(
    ("stray", "reason"), [(99.0, "late"), (3.0, "late"), (104.0, "future"), (2e9, "future"), (1e12, "bad_stamp")]
)
def test_one_stray_stamp_is_only_dropped(stray, reason):
    clean = steady(100, 60)
    pipeline, steps = run([*clean[:30], reading(stray, 101.47, 900.0), *clean[30:]])
    assert stamps(steps).tolist() == stamps(run(clean)[1]).tolist()
    assert dropped(pipeline.ledger) == {("pressure", reason): 1}
    assert pipeline.restarts == 0


@pytest.mark.parametrize("stray", [3.0, 2e9])
def test_a_stray_first_stamp_does_not_set_the_clock(stray):
    others = interleaved(steady(100, 60), steady(100.01, 60, name="range"))
    pipeline, steps = run([reading(stray, 99.99), *others])
    np.testing.assert_allclose(stamps(steps)[-100:], stamps(others)[-100:])
    assert not dropped(pipeline.ledger)


def test_a_looping_bag_restarts_and_loses_nothing():
    pipeline, steps = run(steady(100, 60, WALL) + steady(100, 60, WALL + 3, value=80.0))
    assert pipeline.restarts == 1
    assert [step.estimate.altitude for step in steps] == pytest.approx([5.0] * 60 + [80.0] * 60)


def test_sensors_that_jump_back_one_after_the_other_end_on_their_new_clock():
    barometer = steady(1000, 40, WALL) + steady(102, 80, WALL + 2)
    rangefinder = steady(1000.01, 60, WALL + 0.01, name="range") + steady(103.01, 60, WALL + 3.01, name="range")
    pipeline, steps = run(interleaved(barometer, rangefinder))
    assert pipeline.restarts == 1
    assert stamps(steps)[-1] == pytest.approx(105.96)


def test_a_backlog_from_one_sensor_is_no_restart():
    backlog = [each._replace(arrival=105 * SECOND) for each in steady(101, 40, name="range")]
    pipeline, _ = run(interleaved(steady(100, 120), steady(100, 20, name="range"), backlog))
    assert pipeline.restarts == 0
    assert dropped(pipeline.ledger) == {("range", "late"): 40}


@pytest.mark.parametrize("arrival", [130, 102], ids=["live", "played fast"])
def test_a_true_gap_loses_nothing(arrival):
    pipeline, steps = run(steady(100, 40) + steady(130, 40, arrival))
    assert len(steps) == 80
    assert pipeline.restarts == 0


def test_a_slow_sensor_loses_nothing():
    assert len(run([reading(100 + 5 * index, WALL) for index in range(10)])[1]) == 10


def test_zero_stamps_fall_back_to_arrival_on_the_other_sensors_clock():
    unstamped = [each._replace(stamp=0) for each in steady(0, 40, WALL + 0.02, name="range")]
    pipeline, steps = run(interleaved(steady(100, 40, WALL), unstamped))
    np.testing.assert_allclose(stamps(steps)[:4], [100, 100.02, 100.05, 100.07], atol=1e-5)
    assert f"{100 - WALL:+.3f} s" in pipeline.ledger.notices["range zero"]
    np.testing.assert_allclose(stamps(run(unstamped, datum="ground")[1])[[0, -1]] - WALL, [0.02, 1.97], atol=1e-5)


def test_simulated_time_may_start_at_zero():
    pipeline, steps = run(steady(0, 10, WALL))
    np.testing.assert_allclose(stamps(steps), 0.05 * np.arange(10))
    assert not pipeline.ledger.notices


@pytest.mark.parametrize("offset", [-86400, 86400])
def test_a_sensor_on_another_clock_is_moved_with_a_warning(offset):
    streams = steady(WALL, 100), steady(WALL + offset + 0.02, 100, WALL + 0.02, name="range")
    pipeline, steps = run(interleaved(*streams))
    assert f"{offset:+.3f} s" in pipeline.ledger.notices["range clock"]
    assert sum(dropped(pipeline.ledger).values()) <= 3
    assert stamps(steps)[-1] == pytest.approx(WALL + 4.97, abs=0.01)
    assert steps[-1].estimate.height == pytest.approx(5)

    assert sum(dropped(run(interleaved(*streams), time_source="header")[0].ledger).values()) == 100
    assert len(run(interleaved(*streams), time_source="arrival")[1]) == 200


def test_silence_gives_predictions_only_on_the_receivers_clock():
    pipeline, steps = run(steady(WALL, 40))
    coasted = [step for tick in range(200) for step in pipeline.coast(round((WALL + 2 + tick / 10) * SECOND))]
    assert 90 < len(coasted) <= 102
    assert (np.diff([step.estimate.altitude_variance for step in [steps[-1], *coasted]]) > 0).all()
    assert pipeline.estimator.estimate()[:6] == steps[-1].estimate[:6]
    assert run(steady(100, 40, WALL))[0].coast((WALL + 4) * SECOND) == []


def test_a_frozen_stamp_does_not_fill_the_memory():
    pipeline, _ = run([reading(100, 100, 5 + index * 1e-4) for index in range(1100)])
    assert len(pipeline._history) == 1000


def test_an_estimator_that_fails_is_reported_and_starts_again(monkeypatch):
    pipeline, readings = runner("altitude").pipeline, steady(100, 2)
    with monkeypatch.context() as patch:
        patch.setattr(pipeline.estimator, "estimate", lambda time: 1 / 0)
        assert pipeline.push(readings[0])[0].estimate is None
    assert dropped(pipeline.ledger) == {("estimate", "internal_error"): 1}
    assert pipeline.push(readings[1])[0].estimate.altitude == pytest.approx(5)
