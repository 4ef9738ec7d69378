"""`--smooth` for altitude: it decides from the whole recording, and spares what only looks like a fault."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from altitude_faults import STORIES, TIME, Flight, between, ramp
from altitude_hindsight import both
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter

from estimation_nodes.api import AltitudeEstimator, AltitudeSettings, Barometric, GpsAltitude, Inertial, Range
from estimation_nodes.estimators.altitude import hypotheses
from estimation_nodes.evaluation.smoothing import smoothed
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import Pipeline
from estimation_nodes.inputs.timeline import Reading


def column(estimates, name):
    return np.array([getattr(each, name) for each in estimates])


def flown(flight, end=24.0):
    return both([each for each in flight.measurements() if each.time < end])


def z_errors(estimates, flight):
    errors = column(estimates, "altitude") - np.interp(times := column(estimates, "time"), TIME, flight.z)
    return np.abs(errors - np.median(errors[(times > 1) & (times < 3)]))[times > 1]


def height_errors(estimates, flight):
    return np.abs(column(estimates, "height") - np.interp(column(estimates, "time"), TIME, flight.z - flight.ground))


def concluded(run):
    return {each.label: each.times for each in run.findings if "hindsight" in each.text}


def test_with_one_mode_and_no_spikes_it_is_filterpys_smoother(monkeypatch):
    def unswitching(settings, causes=hypotheses.causes):
        return [each._replace(modes=tuple(mode._replace(leads={}) for mode in each.modes)) for each in causes(settings)]

    monkeypatch.setattr(hypotheses, "causes", unswitching)
    times = np.arange(300) / 10
    values = 50 + np.sin(0.3 * times) + 0.02 * np.random.default_rng(0).normal(size=300)
    run = both(map(Barometric, times, values), learn_noise=False)

    # z, its rate, a calm flight's acceleration, and the barometer's drift.
    oracle, dynamics = KalmanFilter(4, 1), np.diag([1.0, 1, 0], 1) - np.diag([0, 0, 1, 0])
    oracle.F, oracle.Q = van_loan_discretization(dynamics, np.diag([0, 0, 0.3 * math.sqrt(2), 0.05]), 0.1)
    oracle.x, oracle.P = np.array([values[0], 0, 0, 0]), np.diag([0.3**2, 3.0**2, 0.3 * 3.0**2, 0])
    oracle.H, oracle.R = np.array([[1.0, 0, 0, 1]]), np.array([[0.3**2]])
    means, covariances = oracle.rts_smoother(*oracle.batch_filter(values[1:])[:2])[:2]
    # Every sample has a chance of 1 % of being a spike, and so a little less weight.
    np.testing.assert_allclose(column(run.smooth, "altitude")[1:], means[:, 0], atol=1e-3)
    np.testing.assert_allclose(column(run.smooth, "climb_rate")[1:], means[:, 1], atol=2e-3)
    np.testing.assert_allclose(column(run.smooth, "altitude_variance")[1:], covariances[:, 0, 0], rtol=0.03)
    np.testing.assert_allclose(column(run.smooth, "climb_rate_variance")[1:], covariances[:, 1, 1], rtol=0.03)


def test_a_drift_that_the_filter_finds_late_is_left_out_from_its_start():
    flight = Flight(1, "pressure gps gps_velocity")
    flight.z = np.full_like(TIME, 5.0)
    flight.spoil("pressure", 0.3 * flight.since)
    run = flown(flight, 30)
    assert z_errors(run.smooth, flight).max() < 0.4 * z_errors(run.live, flight).max()


def test_a_real_climb_of_the_same_shape_is_followed():
    flight = Flight(1, "pressure gps gps_velocity")
    flight.z = 5 + 0.3 * flight.since
    run = flown(flight)
    assert z_errors(run.smooth, flight).max() < 0.2
    assert not concluded(run)


@functools.cache
def largest_error_after_a_gust(seed):
    """The receiver wanders off by 2.4 m."""
    flight = Flight(seed, "pressure imu gps gps_velocity")
    flight.errors["pressure"] = ramp(6, 1) - ramp(8, 1)
    flight.errors |= {"gps": 0.15 * np.clip(TIME - 4, 0, 16), "gps_velocity": 0.15 * between(4, 20)}
    run = both((each for each in flight.measurements() if each.time < 24), learn_noise=False)
    return z_errors(run.smooth, flight).max()


FOLLOWS_GPS = pytest.mark.xfail(strict=True, reason="the gust is taken for a drift, so z follows much of the wander")


@pytest.mark.parametrize("seed", [1, 2, 4, *(pytest.param(seed, marks=FOLLOWS_GPS) for seed in (0, 3, 5))])
def test_a_gust_that_might_have_been_a_drift_does_not_hand_z_to_a_wandering_receiver(seed):
    assert largest_error_after_a_gust(seed) < 1.1


def test_where_z_follows_that_receiver_it_does_so_only_in_part():
    errors = [largest_error_after_a_gust(seed) for seed in range(3)]
    assert np.mean(errors) < 1.1


def test_a_drift_that_is_certain_is_not_held_back():
    flight = Flight(503, "pressure imu gps gps_velocity")
    STORIES["barometer warms up"][0](flight)
    assert z_errors(flown(flight, 40).smooth, flight).max() < 0.2


def test_a_step_of_the_ground_stands_where_it_happened_and_a_burst_of_spikes_stays_out():
    flight = Flight(2, "pressure imu range")
    flight.z, flight.ground = flight.z + 10, 5.0 * (TIME > 6.01)
    flight.errors["range"] = 5.0 * between(10, 10.4)
    run = flown(flight, 14)
    assert np.nanmax(height_errors(run.live, flight)) > 4
    unsampled = (column(run.smooth, "time") > 6) & (column(run.smooth, "time") < 6.11)
    assert np.nanmax(height_errors(run.smooth, flight)[~unsampled]) < 0.1
    assert z_errors(run.smooth, flight).max() < 0.1
    assert concluded(run) == {"range backdated": (pytest.approx((6.1, 6.8), abs=0.11),)}


def test_a_frozen_range_is_left_out_from_when_it_froze():
    flight = Flight(3, "pressure imu range")
    flight.z = 3 + 12 * ramp(4, 12)
    flight.spoil("range", reading=np.minimum(flight.z, 6.0))
    run = flown(flight, 14)
    assert np.nanmax(height_errors(run.live, flight)) > 1
    assert np.nanmax(height_errors(run.smooth, flight)) < 0.4
    assert np.array_equal(*(np.isnan(column(each, "height")) for each in run[:2]))
    assert [*concluded(run)] == ["range left out"]


def test_a_hillside_keeps_its_ranges():
    flight = Flight(3, "pressure imu range")
    STORIES["hillside"][0](flight)
    run = flown(flight)
    assert np.nanmax(height_errors(run.smooth, flight)) < 0.1
    assert not concluded(run)


def test_the_ground_is_found_again_after_fog():
    flight = Flight(4, "pressure imu range")
    flight.z, flight.ground = flight.z + 20 + 4 * ramp(5, 5), 3 * ramp(6, 2)
    flight.spoil("range", reading=np.where(between(5, 10), 0.6, flight.z - flight.ground))
    run = flown(flight, 16)
    errors = height_errors(run.smooth, flight)[column(run.smooth, "time") > 12]
    assert errors.max() < 0.1
    assert z_errors(run.smooth, flight).max() < 0.3


def test_a_roof_that_passed_for_fog_is_the_ground_once_it_has_proved_so():
    flight = Flight(4, "pressure imu range")
    flight.z, flight.ground = 20 + 4 * ramp(8, 4), 19.0 * (TIME > 5)
    run = flown(flight, 16)
    assert "range left out" in concluded(run)
    assert height_errors(run.smooth, flight)[column(run.smooth, "time") > 13].max() < 0.1
    assert z_errors(run.smooth, flight).max() < 0.3


def test_first_samples_that_are_spikes_set_no_datum():
    run = both(Barometric(step / 20, 400.0 if step < 3 else 100 + 0.01 * (-1) ** step) for step in range(80))
    assert run.live[0].altitude == pytest.approx(400)
    assert np.abs(column(run.smooth, "altitude") - 100).max() < 0.1


def test_a_fall_that_a_wrong_orientation_shows_is_left_out_from_its_start():
    random, samples = np.random.default_rng(0), []
    for step in range(600):
        time, is_askew = step / 50, step > 300
        samples.append(Inertial(time, -4.9 * is_askew + 0.1 * random.normal(), horizontal=8.5j * is_askew))
        samples += [Barometric(time, 20 + 0.3 * random.normal())] * (step % 10 == 0)
    live, smooth = (np.abs(column(each, "climb_rate")[50:]).max() for each in both(samples)[:2])
    assert live > 2
    assert smooth < 0.5


def test_the_imu_shows_a_touchdown_between_two_slow_samples():
    flight = Flight(5, "pressure imu")
    STORIES["touchdown"][0](flight)
    run = both(each for each in flight.measurements() if abs(each.time - flight.start) < 4)
    true = np.interp(column(run.smooth, "time"), TIME, np.gradient(flight.z, TIME))
    assert np.abs(column(run.smooth, "climb_rate") - true).max() < 0.15


def test_a_sensor_of_a_rate_cannot_hold_z_away_from_all_sensors_of_position():
    flight = Flight(6, "pressure gps gps_velocity")
    flight.errors |= {"pressure": np.clip(TIME - 4, 0, 5), "gps": np.clip(TIME - 14, 0, 5)}
    assert z_errors(flown(flight).smooth, flight)[-1] == pytest.approx(5 - 1, abs=0.4)


def test_the_variance_covers_a_parting_that_no_third_sensor_decides():
    flight = Flight(7, "pressure gps")
    flight.errors["pressure"] = 0.3 * flight.since
    run = flown(flight, 40)
    stddevs = np.sqrt(column(run.smooth, "altitude_variance"))[column(run.smooth, "time") > 1]
    assert z_errors(run.smooth, flight).max() > 2
    assert np.mean(z_errors(run.smooth, flight) < 1.96 * stddevs) > 0.95


def short_flight(seed):
    flight = Flight(seed, "pressure second imu gps range")
    return [each for each in flight.measurements() if each.time < 5]


def test_late_measurements_give_what_timely_ones_do():
    timely = short_flight(8)
    late = sorted(timely, key=lambda each: each.time + 0.2 * (isinstance(each, Range | GpsAltitude) and each.time < 4))
    expected, found = both(timely).smooth, both(late).smooth
    times = column(found, "time")
    assert np.abs(column(both(late).live, "altitude")[-50:] - column(found, "altitude")[-50:]).max() > 0.005
    for name, tolerance in (("altitude", 1e-3), ("climb_rate", 0.02)):
        on_time = np.interp(times, column(expected, "time"), column(expected, name))
        np.testing.assert_allclose(column(found, name), on_time, atol=tolerance)


def test_each_start_is_smoothed_alone_when_time_goes_back():
    first, second = (
        [dataclasses.replace(e, time=e.time + start) for e in short_flight(9 + start)] for start in (90, 3)
    )
    together, apart = both(first + second).smooth, both(first).smooth + both(second).smooth
    assert [each[:6] for each in together] == [each[:6] for each in apart]


@pytest.mark.parametrize(
    "samples",
    [
        [Barometric(0, 5)],
        [Inertial(step / 50, 0.0) for step in range(50)],
        [Range(step / 10, 2.0 if step == 3 else None) for step in range(20)],
        [Barometric(start + step / 10, 5 + 0.01 * step) for start in (0, 1e5) for step in range(10)],
    ],
)
@pytest.mark.parametrize("motion_model", ["singer", "fourth_order"])
def test_scant_input_gives_an_estimate_for_each_live_one(samples, motion_model):
    live, smooth, _ = both(samples, motion_model=motion_model)
    assert [each[:2] for each in smooth] == [each[:2] for each in live] != []
    np.testing.assert_allclose(column(smooth, "altitude"), column(live, "altitude"), atol=0.1)
    assert (column(smooth, "altitude_variance") <= 1.2 * column(live, "altitude_variance") + 1e-9).all()


def test_a_journal_changes_no_live_estimate_and_steps_taken_without_one_are_still_smoothed():
    samples = [Barometric(step / 10, value) for step, value in enumerate(np.random.default_rng(0).normal(9, 0.3, 100))]
    pipeline = Pipeline(AltitudeEstimator(), AltitudeSettings(), Ledger())
    steps = [step for each in samples for step in pipeline.push(Reading("a", "a", round(each.time * 1e9), None, each))]
    steps += pipeline.flush()
    live, smooth = ([step.estimate for step in each if step.estimate] for each in (steps, smoothed(steps, pipeline)))
    assert repr(live) == repr(both(samples).live)
    assert np.abs(column(smooth, "climb_rate")).max() < 0.5 * np.abs(column(live, "climb_rate")).max()
