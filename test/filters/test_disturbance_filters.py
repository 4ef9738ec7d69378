import numpy as np
import pytest
from disturbance_accuracy import PAPER, constant_disturbance, jumping_errors, paper_run
from filterpy.kalman import KalmanFilter
from scipy.linalg import expm

from estimation_nodes.filters.adaptive_disturbance import AdaptiveFilter
from estimation_nodes.filters.differencing import DifferencingFilter
from estimation_nodes.filters.disturbance_rivals import AugmentedFilter
from estimation_nodes.filters.linear_system import LinearSystem

A, S, Q, V = PAPER.system.A, PAPER.system.S, PAPER.system.Q, PAPER.system.V


def test_the_papers_example_matches_an_independent_calculation():
    differencing, augmented, two_stage, adaptive = np.sqrt(np.mean([paper_run(seed) for seed in range(40)], axis=0))
    np.testing.assert_allclose(
        [differencing, augmented, two_stage], [[1.34, 1.38], [2.13, 2.28], [2.22, 2.11]], rtol=0.05
    )
    assert (adaptive < 0.6 * differencing).all()


def test_the_augmented_filter_is_filterpys():
    ours, oracle = AugmentedFilter(PAPER.system, [1, 1.5], np.eye(2), walk=0.1), KalmanFilter(4, 1)
    oracle.x, oracle.F = np.array([1, 1.5, 0, 0]), np.block([[A, np.eye(2)], [np.zeros((2, 2)), np.eye(2)]])
    oracle.H, oracle.R, oracle.Q = np.c_[S, 0, 0], V, np.diag([0.01, 0.02, 0.1, 0.1])
    for sample in np.random.default_rng(0).normal(size=20):
        for each in (ours, oracle):
            each.predict()
            each.update(sample)
    np.testing.assert_allclose(ours.X, oracle.x)


@pytest.mark.parametrize("loss", [0, 0.3])
def test_the_differencing_covariance_is_its_error_whatever_the_disturbance(loss):
    ratios = constant_disturbance(1e4, 15_000, loss)
    assert ratios == pytest.approx([1, 1], abs=0.06)


def test_the_differencing_covariance_is_exact_for_uneven_steps_inputs_and_gaps():
    """The filter is linear, so its error's covariance is the sum over its responses to each unit noise."""
    dynamics, random = np.array([[0, 1], [-0.5, -0.3]]), np.random.default_rng(1)
    system = LinearSystem(dynamics, np.eye(2), np.diag([0.05, 0.2]), np.diag([0.3, 0.5]), [[0], [1]], continuous=True)
    steps, inputs, lost = random.uniform(0.2, 1.5, 90), random.normal(size=(90, 1)), random.random((90, 2)) < 0.2

    def run(noises):
        ours, x = DifferencingFilter(system, np.zeros(2), np.eye(2)), np.zeros(2)
        for seconds, u, missing, noise in zip(steps, inputs, lost, noises, strict=True):
            whole = expm(seconds * np.block([[dynamics, np.eye(2)], [np.zeros((2, 4))]]))[:2]
            x = whole @ np.r_[x, 3, u[0] - 7] + np.linalg.cholesky(system.step(seconds).Q) @ noise[:2]
            ours.predict(u, seconds)
            ours.update(np.where(missing, np.nan, x + np.sqrt([0.3, 0.5]) * noise[2:]))
        return np.r_[ours.mean - x, ours.disturbance()[0] - [3, -7]], ours

    bias, ours = run(np.zeros((90, 4)))
    responses = np.array([run(unit.reshape(90, 4))[0] - bias for unit in np.eye(360)[160:]])
    assert np.abs(bias).max() < 1e-3
    np.testing.assert_allclose(responses[:, :2].T @ responses[:, :2], ours.covariance, atol=1e-4)
    np.testing.assert_allclose(responses[:, 2:].T @ responses[:, 2:], ours.disturbance()[1], atol=1e-4)


def test_the_unobservable_direction_is_found_and_the_adaptive_filter_does_not_drift_along_it():
    (direction,) = PAPER.system.unobservable(np.eye(2)).T
    assert S @ np.linalg.solve(np.eye(2) - A, direction) == pytest.approx(0, abs=1e-9)
    assert LinearSystem(A, np.eye(2), Q, np.eye(2)).unobservable(np.eye(2)).size == 0
    assert np.sqrt(np.mean(jumping_errors(1).reshape(4, -1) ** 2, axis=1)).max() < 0.7


def follow(disturbance, spoil=lambda step, y: y, steps=400):
    system, random = LinearSystem([[0.5]], [[1]], [[1e-4]], [[0.01]]), np.random.default_rng(0)
    adaptive, x, estimates = AdaptiveFilter(system, [0], [[1]]), 0.0, []
    for step in range(steps):
        x = 0.5 * x + disturbance(step) + 0.01 * random.normal()
        adaptive.predict()
        adaptive.update(spoil(step, x + 0.1 * random.normal()))
        estimates.append(adaptive.disturbance[0] - disturbance(step))
    return np.abs(estimates)


@pytest.mark.parametrize("jump", [0.5, 5, 1e4])
def test_the_adaptive_filter_is_quiet_and_then_quick(jump):
    errors = follow(lambda step: 1 + jump * (step >= 300))
    assert errors[150:300].max() < 0.02
    assert errors[305:].max() < max(0.15, 1e-4 * jump)


def test_a_glitch_does_not_move_the_adaptive_filter():
    assert follow(lambda step: 1, lambda step, y: y + 500 * (step == 200))[150:].max() < 0.02
