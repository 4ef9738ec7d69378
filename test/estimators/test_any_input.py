"""Whatever is done to its messages, an estimator's state stays finite and its covariance valid."""

import copy
import math
import os
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation_nodes.estimators.altitude import AltitudeEstimate
from estimation_nodes.estimators.tracker import TrackList
from estimation_nodes.evaluation.smoothing import smoothed
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.stamps import LAST_STAMP, SECOND
from support import dropped, runner
from support.scenes import scene_files, simulated, steps_of

WIND, FEW = {"model": "wind"}, {"objects": 2, "false_plots": 2}
# The estimator, seconds, its parameters, and its simulator's.
CASES = {
    "altitude": ("altitude", 1.5, {}, {"imu_rate": 20}),
    "altitude, the paper's model": ("altitude", 1.5, {"motion_model": "fourth_order"}, {"imu_rate": 0}),
    "radar": ("radar", 8, {}, FEW),
    "radar, 3-D": (
        "radar",
        8,
        {"association": "gnn", "cluster_distance": 5},
        FEW | {"elevation": True, "range_rate": True},
    ),
    "antennas": ("bearings", 3.5, {}, {"objects": 2}),
    "cameras": ("bearings", 1.5, {}, {"objects": 1, "sensor": "cameras", "rate": 10}),
    "antennas, the paper's pipeline": ("bearings", 3.5, {"pipeline": "paper"}, {"objects": 2}),
    "fusion": ("fusion", 2.5, {}, {"objects": 1, "rate": 5, "receivers": 2, "elevation": False, "scan_period": 0.3}),
    "anchors": ("fusion", 1.5, {}, {"objects": 1, "anchors": 5, "anchors_alone": True}),
    "wind": ("disturbance", 3, {}, WIND),
    "wind, differencing with a lag": ("disturbance", 3, {"method": "differencing", "response_time": 0.3}, WIND),
    "fixed wing": ("disturbance", 6, {}, {"model": "fixed_wing", "rate": 3}),
    "multirotor": ("disturbance", 6, {}, {"model": "multirotor", "rate": 3}),
    "second order": ("disturbance", 40, {}, {}),
    "second order, differencing": ("disturbance", 40, {"method": "differencing"}, {}),
    "double well": ("moments", 1.5, {"point_estimate": "mode"}, {}),
    "cubic sensor": ("moments", 1.5, {"model": "cubic_sensor", "point_estimate": "median"}, {"model": "cubic_sensor"}),
    "descent": ("moments", 0.8, {"model": "descent"}, {"model": "descent"}),
}
NUMBERS = [math.nan, math.inf, 0.0, 1e308, 1e30, 9e11, 9e7, 9e6, 9e5, 9e4, 9e3, 599.0, 1.0, 2e-3, 1e-9, 1e-30, 5e-324]
SHIFTS = [1, 1000, SECOND // 3, 5 * SECOND, 900 * SECOND, 10**6 * SECOND, 2 * 10**9 * SECOND]


@cache
def clean(case):
    name, seconds, _, scene = CASES[case]
    return simulated(name, bag_types(), seconds, **scene)


def fields(message):
    """Each float and array of floats, with its owner."""
    for name, value in vars(message).items():
        if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
            yield message, name
        for part in value if isinstance(value, list) else [value]:
            if hasattr(part, "__msgtype__"):
                yield from fields(part)


def spoil(message, choice, number):
    places = list(fields(message))
    owner, name = places[choice % len(places)]
    value = getattr(owner, name)
    if isinstance(value, float):
        value = number
    elif not value.size or choice % 3 == 0:
        value = np.full(value.size or 1 + choice % 2, number)
    else:
        value = np.where(np.arange(value.size) == choice % value.size, number, value)
    setattr(owner, name, value)


def abused(sent, random):
    """Each fault strikes one message, or a run of them, which the estimator may come to believe."""
    sent = [each._replace(message=copy.deepcopy(each.message)) for each in sent]
    for _ in range(random.integers(1, 8)):
        start, fault, choice = random.integers(len(sent)), random.integers(7), int(random.integers(1000))
        run, sign = slice(start, start + random.choice([1, 1, 4, 15, 100])), int(random.choice([-1, 1]))
        if fault == 0:
            sent[run] = [sent[run][index] for index in random.permutation(len(sent[run]))]
        elif fault == 1:
            sent[run] = sent[run] * 2
        elif fault == 2:
            shift = sign * int(random.choice(SHIFTS))
            sent[run] = [each.stamped(min(stamp_of(each.message) + shift, LAST_STAMP - 1)) for each in sent[run]]
        elif fault == 3:
            sent[run] = [each.stamped(stamp_of(sent[start].message) * (choice % 2)) for each in sent[run]]
        else:
            number = sign * float(random.choice(NUMBERS))
            for each in sent[run]:
                spoil(each.message, choice, number)
    return sent


def means_and_covariances(estimate):
    if isinstance(estimate, TrackList):
        return list(zip(estimate.states, estimate.covariances, strict=True))
    if isinstance(estimate, AltitudeEstimate):
        pairs = np.reshape(estimate[2:-1], (-1, 2))
        known = [*pairs[:2], *pairs[~np.isnan(pairs).all(axis=1)]]
        return [(value, np.array([[variance]])) for value, variance in known]
    found = [(np.r_[estimate.mean, estimate.estimate, estimate.skewness, estimate.kurtosis], estimate.covariance)]
    if not np.isnan(estimate.disturbance).all():
        found.append((estimate.disturbance, estimate.disturbance_covariance))
    return found


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    name, _, parameters, scene = CASES[request.param]
    return request.param, name, parameters | scene_files(name, tmp_path_factory.mktemp("scene"), **scene)


@settings(max_examples=int(os.environ.get("ESTIMATION_NODES_EXAMPLES", 25)))
@given(seed=st.integers(0, 2**32))
def test_the_state_stays_finite_and_the_covariance_valid(case, seed):
    label, name, parameters = case
    driver = runner(name, **parameters)
    steps = steps_of(driver, abused(clean(label), np.random.default_rng(seed)))
    steps += [step for seconds in (3, 9) for step in driver.pipeline.coast(clean(label)[-1].arrival + seconds * SECOND)]
    check(driver, steps)


@pytest.mark.parametrize("label", ["radar", "radar, 3-D", "antennas", "cameras", "fusion", "anchors"])
@settings(max_examples=int(os.environ.get("ESTIMATION_NODES_EXAMPLES", 25)) // 3)
@given(seed=st.integers(0, 2**32))
def test_so_do_tracks_in_hindsight(tmp_path_factory, label, seed):
    name, _, parameters, scene = CASES[label]
    driver = runner(name, **parameters | scene_files(name, tmp_path_factory.mktemp("scene"), **scene))

    def later():
        yield from steps_of(driver, abused(clean(label), np.random.default_rng(seed)))

    check(driver, smoothed(later(), driver.pipeline))


def check(driver, steps):
    assert not [text for key, text in driver.ledger.first_drops.items() if "internal_error" in key]
    for step in steps:
        for mean, covariance in [] if step.estimate is None else means_and_covariances(step.estimate):
            assert np.isfinite(mean).all()
            assert np.isfinite(covariance).all()
            assert (covariance.diagonal() >= 0).all()
            scales = np.sqrt(covariance.diagonal()) + 1e-150
            correlation = covariance / scales / scales[:, None]
            np.testing.assert_allclose(correlation, correlation.T, atol=1e-6)
            assert np.linalg.eigvalsh(correlation)[0] > -1e-6
    for step in steps[-5:]:
        for topic, message in driver.messages(step, bag_types(), lambda topic: True):
            assert bag_types().store.serialize_cdr(message, driver.output_types[topic])


def test_unharmed_the_scene_gives_estimates(case):
    label, name, parameters = case
    driver = runner(name, **parameters)
    assert any(step.estimate and means_and_covariances(step.estimate) for step in steps_of(driver, clean(label)))
    assert not dropped(driver.ledger)
