import math
from pathlib import Path

import numpy as np
import pytest
from disturbance_accuracy import events, gps_innovations, wind_figures, wind_run
from hypothesis import given
from hypothesis import strategies as st

from estimation_nodes.errors import InputError, Rejected
from estimation_nodes.estimators.disturbance import (
    AirVelocity,
    DisturbanceEstimator,
    DisturbanceSettings,
    GeodeticFix,
    PositionFix,
)
from estimation_nodes.estimators.vectors import Sample
from estimation_nodes.files.parameter_files import read_parameter_file
from estimation_nodes.filters.differencing import DifferencingFilter
from estimation_nodes.simulation.scene import TRUTH

METHODS = pytest.mark.parametrize("method", ["adaptive", "differencing"])
MASS = read_parameter_file(Path(__file__).parents[2] / "config/disturbance_custom.yaml", "node", [])


def run(samples, **parameters):
    estimator = DisturbanceEstimator(DisturbanceSettings(**parameters))
    for sample in samples:
        estimator.update(sample)
    return estimator


def test_missing_rows_and_jittered_stamps_are_the_missing_steps_of_a_discrete_model():
    samples = [event.item for event in events(80, loss=0.3) if event.topic != TRUTH]
    estimator = run(
        [Sample(each.time + 0.2 * math.sin(each.time), each.values) for each in samples], method="differencing"
    )
    model, by_step = estimator.snapshot().model, {each.time: each.values for each in samples}
    oracle = DifferencingFilter(model.system, [1, 1.5], np.eye(2))
    for step in range(1, int(samples[-1].time) + 1):
        oracle.predict()
        oracle.update(by_step.get(step, np.nan))
    np.testing.assert_allclose(estimator.estimate().mean, oracle.mean)


def test_the_user_is_told_what_cannot_be_observed():
    assert "along [0.997, -0.075]" in run([], model="second_order").health().notes[0]
    assert not run([], model="wind").health().notes


@METHODS
def test_a_continuous_model_finds_its_load_from_uneven_samples(method):
    random, time, state, force, samples = np.random.default_rng(0), 1.7e9, np.zeros(2), 0.0, []
    for _ in range(300):
        step, speed = random.uniform(0.1, 0.5), 2 * (force - 3)  # the load is -3 N
        fading = (state[1] - speed) * math.exp(-step / 4)
        time, state = time + step, np.array([state[0] + speed * step + 4 * (state[1] - speed - fading), speed + fading])
        force = random.normal()
        samples.append(Sample(time, [state[0] + 0.01 * random.normal()], input=[force]))
    estimate = run(samples, method=method, **MASS).estimate()
    assert estimate.mean[0] == pytest.approx(state[0], abs=0.03)
    if method == "adaptive":
        assert [*estimate.mean, *estimate.disturbance] == pytest.approx([*state, -3], abs=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"transition": [1, 2, 3]}, "transition has 3 numbers"),
        ({"observation": [1, 0, 0]}, "observation has 3 numbers; with 2 states, give m by 2"),
        ({"process_noise": [1, 2, 2, 1]}, "process_noise is not a valid covariance"),
        ({"process_noise": [1, 0.5, 0, 1]}, "process_noise is not a covariance: it is not symmetric"),
        ({"measurement_noise": [0]}, "measurement_noise is not a valid covariance"),
        ({"measurement_noise": [1, 1]}, "measurement_noise has 2 numbers"),
        ({"initial_state": [1]}, "initial_state has 1 numbers"),
        ({"step": 1, "method": "differencing", "initial_covariance": [0, 0, 0, 0]}, "initial_covariance is under"),
        ({"drag": 1e-9}, "drag is 1e-09; give at least"),
        ({"model": "wind"}, "transition is for model custom"),
    ],
)
def test_a_bad_matrix_is_refused_by_name(change, words):
    with pytest.raises(InputError, match=words):
        run([], **MASS | change)


@pytest.mark.parametrize("weather", ["calm", "steady", "gusting"])
def test_in_any_wind_it_is_near_the_best_tuned_filter(weather):
    ours, best, normalized = wind_figures([wind_run((weather, seed), 80) for seed in range(2)])
    assert (ours < [1.1, 1.2] * best).all()
    assert 0.7 < normalized[0] < 1.3
    assert normalized[1] < 1.5


@METHODS
@pytest.mark.parametrize("lag", [0, 0.8])
def test_wind_is_known_only_with_a_velocity(method, lag):
    fixes = [PositionFix(tick / 2, [2.5 * tick, 0, 10], 1e-4 * np.eye(3)) for tick in range(80)]
    assert np.isnan(run(fixes[:20], method=method, response_time=lag).estimate().disturbance).all()
    samples = fixes[:20] + [each for fix in fixes[20:] for each in (fix, AirVelocity(fix.time + 0.2, input=[3, 4, 0]))]
    estimate = run(samples, method=method, response_time=lag).estimate()
    np.testing.assert_allclose([estimate.motion.velocity, estimate.disturbance], [[5, 0, 0], [2, -4, 0]], atol=0.1)


def test_gps_is_east_north_up_from_the_first_fix():
    # At 60 degrees a degree is 111,412 m northward and 55,800 m eastward (WGS 84).
    fix = GeodeticFix(1.0, [60.001, 10.002, 35.0]).local(np.array([60.0, 10.0, 30.0]))
    np.testing.assert_allclose(fix.values, [111.6, 111.412, 5], atol=0.01)
    estimate = run([GeodeticFix(tick, [60, 10, 30], 9 * np.eye(3)) for tick in range(50)]).estimate()
    assert estimate.motion.position_covariance[0, 0] > 9  # a receiver's error does not average out


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"values": [math.inf]}, "not_finite"),
        ({"values": [1], "input": [math.nan]}, "not_finite"),
        ({"values": []}, "not_measured"),
        ({"values": [1], "covariance": [1e308]}, "not_measured"),
        ({"values": [1], "covariance": [-1]}, "bad_variance"),
        ({"values": [1], "covariance": [1, 0]}, "bad_shape"),
        ({"values": [1, 2]}, "bad_shape"),
    ],
)
def test_an_unusable_sample_is_refused(fields, reason):
    with pytest.raises(Rejected) as refusal:
        run([Sample(1.0, **fields)], model="second_order")
    assert refusal.value.reason == reason


@METHODS
@given(
    st.sampled_from([{"model": "second_order"}, {"model": "wind"}, MASS]),
    st.lists(
        st.tuples(st.sampled_from([0, 1e-7, 0.01, 1, 60, 1e7]), st.floats(-1e7, 1e7), st.sampled_from([0, 1e-12, 1e5])),
        min_size=10,
        max_size=40,
    ),
)
def test_the_state_stays_finite_whatever_comes(method, parameters, samples):
    estimator, time, size = run([], method=method, **parameters), 0.0, 3 if parameters["model"] == "wind" else 1
    for step, value, variance in samples:
        time += step
        estimator.update(Sample(time, [value] * size, variance * np.eye(size)))
        estimate = estimator.estimate()
        assert np.isfinite(estimate.mean).all()
        assert np.linalg.eigvalsh(estimate.covariance)[0] > -1e-6 * np.abs(estimate.covariance).max()


def test_real_gps_has_honest_innovations(data):
    assert np.abs(np.log2(gps_innovations(data / "bags/ros1_robot_localization_test1.bag"))).max() < 1


@pytest.mark.parametrize("first", [1e-3, 80.0])
def test_an_unusual_first_interval_is_unlearnt(first):
    random, estimator, errors = np.random.default_rng(0), DisturbanceEstimator(), []
    for time in np.r_[0, first + np.arange(400) / 10]:
        place = np.array([10 * np.sin(0.3 * time), 0, 0])
        estimator.update(PositionFix(time, place + 0.3 * random.normal(size=3)))
        errors.append(estimator.estimate().mean - place)
    assert np.sqrt(np.mean(np.square(errors[200:]))) < 0.2


@pytest.mark.parametrize(("method", "size"), [("adaptive", 1e4), ("adaptive", 9e11), ("differencing", 9e11)])
def test_a_lone_absurd_sample_leaves_no_trace_and_three_start_it_again(method, size):
    estimator = DisturbanceEstimator(DisturbanceSettings(method=method))
    for time in range(1, 30):
        estimator.update(Sample(time, [20.0]))
    before = estimator.estimate().mean
    assert estimator.update(Sample(30, [size]))[0].impulse_probability > 0.99
    np.testing.assert_allclose(estimator.estimate().mean, before, atol=0.3)
    for time in range(31, 40):
        estimator.update(Sample(time, [size]))
    assert estimator.estimate().mean.sum() == pytest.approx(size, rel=0.05)
