import numpy as np
import pytest

from estimation_nodes.inputs.stuck import StuckWatch
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import stamp_of
from support import dropped, runner
from support.scenes import simulated, steps_of

TIMES = np.arange(100) / 10
NOISE = np.random.default_rng(0).normal(size=(2, 100))


def verdicts(values):
    watch = StuckWatch()
    return [watch.is_stuck(float(value)) for value in values]


@pytest.mark.parametrize("objects", [1, 2])
def test_a_noisy_sensor_is_stuck_from_its_third_repeat_until_it_moves(objects):
    live = 5 * TIMES + 0.1 * NOISE
    found = verdicts([*live[0], *np.resize(live[0, -objects:], 10), *live[1], *[live[1, -1]] * 3])
    assert found == [False] * 102 + [True] * 8 + [False] * 102 + [True]


@pytest.mark.parametrize(
    "values",
    [
        np.ones(100),
        np.sin(TIMES),
        0.3 * TIMES,
        np.float32(100 + 0.3 * TIMES),
        np.round(5 * TIMES + NOISE[0]),
        NOISE[0, :10],
    ],
    ids=["constant", "exact", "exact ramp", "single floats", "coarse", "barely started"],
)
def test_a_sensor_that_can_repeat_is_believed(values):
    assert not any(verdicts([*values, *[values[-1]] * 50]))


@pytest.mark.parametrize("name", ["altitude", "moments"])
def test_a_setting_turns_it_off(name):
    sent = simulated(
        name, bag_types(), 6, **{"imu_rate": 0, "range_rate": 0, "gps_rate": 0} if name == "altitude" else {}
    )
    sent[80:] = [sent[79].stamped(stamp_of(each.message))._replace(arrival=each.arrival) for each in sent[80:]]
    for detect in (True, False):
        driver = runner(name, detect_stuck=detect)
        assert bool(steps_of(driver, sent)[-1].innovations) != detect
        assert bool(dropped(driver.ledger) or driver.pipeline.estimator.health().problems) == detect
