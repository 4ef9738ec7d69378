"""One sensor goes wrong, or the flight is abrupt: z stays right, its variance honest, and only a culprit is named."""

import itertools
from functools import cache

import numpy as np
import pytest
from altitude_faults import STORIES, outcome

from estimation_nodes.api import AltitudeEstimator, Barometric, GpsAltitude, GpsClimbRate, Inertial, Rejected, Stream
from estimation_nodes.simulation.altitude import FlightSettings, flight
from estimation_nodes.simulation.altitude_faults import FAULTS
from estimation_nodes.simulation.scene import TRUTH

FLIGHTS = [(story, sets[seed % len(sets)], seed) for story, (_, sets) in STORIES.items() for seed in range(3)]


@pytest.mark.parametrize(("story", "sensors", "seed"), FLIGHTS)
def test_each_flight_of_each_story_holds(story, sensors, seed):
    assert outcome(story, sensors, seed).faults == []


def simulated(seconds, **scene):
    """The stream, and rows of time, the error of z, and the error of the height."""
    rates = {"imu_rate": 50, "barometer_rate": 15, "range_rate": 12}
    stream, truth, estimates = Stream("altitude"), [], []
    for event in itertools.takewhile(lambda each: each.time < seconds, flight(FlightSettings().updated(rates | scene))):
        if event.topic == TRUTH:
            truth.append(event.item)
        else:
            estimates += stream.push(event.item)
    truth, (time, z, height) = np.array(truth), np.array([(e.time, e.altitude, e.height) for e in estimates]).T
    errors = [values - np.interp(time, truth[:, 0], truth[:, column]) for values, column in ((z, 1), (height, 3))]
    return stream, np.column_stack([time, *errors])[time > 1]


@cache
def healthy_start():
    return simulated(9.5, sweep_height=15, table_height=0)[1]


@pytest.mark.parametrize("fault", FAULTS)
def test_each_of_the_simulators_faults_is_outvoted_and_the_sensor_taken_back(fault):
    stream, rows = simulated(30, fault=fault, fault_start=8, fault_duration=12, sweep_height=15, table_height=0)
    name = FAULTS[fault][0]
    assert np.abs(rows[:, 1]).max() < 2
    assert {each.sensor for each in stream.findings if each.level != "ok"} <= {name}
    assert np.abs(rows[rows[:, 0] > 25, 2]).max() < 0.3
    healthy = healthy_start()
    np.testing.assert_array_equal(healthy[healthy[:, 0] < 8], rows[rows[:, 0] < 8])
    assert not np.array_equal(healthy[-1], rows[len(healthy) - 1])


def test_gps_velocity_sharpens_the_climb_rate_and_its_delay_is_learnt():
    def flown(with_speed):
        estimator, random, errors = AltitudeEstimator(), np.random.default_rng(0), []
        for tick, time in enumerate(np.arange(0, 40, 0.02).tolist()):
            estimator.update(Inertial(time, -3 * np.sin(time) + 0.5 * random.normal()))
            if tick % 5 == 0:
                estimator.update(Barometric(time, 3 * np.sin(time) + 0.5 * random.normal()))
            if with_speed and tick % 10 == 0:
                estimator.update(GpsClimbRate(time, 3 * np.cos(time - 0.3) + 0.04 * random.normal()))
            errors.append(estimator.estimate().climb_rate - 3 * np.cos(time))
        return np.std(errors[500:]), estimator.health().values.get("gps delay")

    (error, delay), (without, _) = flown(True), flown(False)
    assert error < 0.8 * without
    assert delay == pytest.approx(0.3, abs=0.03)


def test_a_receiver_that_knows_no_vertical_speed_does_not_hold_back_a_climb():
    estimator = AltitudeEstimator()
    for time in np.arange(0, 10, 0.1).tolist():
        estimator.update(Barometric(time, 2 * time))
        assert estimator.update(GpsClimbRate(time, 0.0)) == []
    assert estimator.estimate().climb_rate == pytest.approx(2, abs=0.1)


def test_a_third_barometer_is_refused_until_one_falls_silent():
    estimator = AltitudeEstimator()
    for name in "ab":
        estimator.update(Barometric(0.0, 5.0, sensor=name))
    with pytest.raises(Rejected, match="two barometers"):
        estimator.update(Barometric(0.1, 5.0, sensor="c"))
    estimator.update(Barometric(5.0, 5.0, sensor="a"))
    assert estimator.update(Barometric(5.0, 5.0, sensor="c"))


def test_a_jump_of_z_is_counted_with_its_size_and_a_climb_is_not():
    estimator, random, rows = AltitudeEstimator(), np.random.default_rng(0), []
    for time in np.arange(0, 12, 0.05).tolist():
        estimator.update(Barometric(time, 3 * time + 40 * (time > 8) + 0.1 * random.normal()))
        rows.append(estimator.estimate())
    assert rows[150].resets == 0
    assert rows[-1].resets >= 1
    assert rows[-1].reset_total == pytest.approx(40, abs=1.5)
    assert np.abs(np.diff([each.altitude - each.reset_total for each in rows])).max() < 1.2


def test_without_a_sensor_of_position_the_verdict_is_error():
    stream, random = Stream("altitude"), np.random.default_rng(0)
    for time in np.arange(0, 14, 0.05).tolist():
        stream.push(Inertial(time, 0.2 * random.normal()))
        if time < 3:
            stream.push(GpsAltitude(time, 50 + 0.2 * random.normal()))
    assert [(each.level, each.code) for each in stream.findings] == [("error", "blind"), ("warn", "silent")]


@pytest.mark.parametrize(("period", "count"), [(0.0, 800), (0.02, 100), (0.1, 20)])
def test_imu_period_sets_the_rate_of_estimates_and_hardly_their_values(period, count):
    stream, estimates = Stream("altitude", imu_period=period), []
    for tick in range(1600):
        time = tick / 400
        estimates += stream.push(Inertial(time, -4 * np.sin(2 * time)))
        if tick % 40 == 0:
            estimates += stream.push(Barometric(time, np.sin(2 * time)))
    late = [each for each in estimates if each.time >= 2]
    assert len(late) == pytest.approx(count, rel=0.15)
    assert max(abs(each.altitude - np.sin(2 * each.time)) for each in late) < 0.05
