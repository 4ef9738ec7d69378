"""The update against Bayes' rule, worked out hypothesis by hypothesis with FilterPy."""

import itertools

import numpy as np
import pytest
from filterpy.kalman import update
from scipy.stats import multivariate_normal

from estimation_nodes.tracking.problem import Problem
from estimation_nodes.tracking.update import updated

WEIGHTS, EXISTENCE, DETECTION = np.array([0.7, 0.3]), 0.6, 0.8
MEANS = np.array([[0.0, 0, 3, 1], [1, -1, 4, 0]])
COVARIANCES = np.array([np.diag([4.0, 4, 1, 1]) + 0.5, np.diag([16.0, 25, 9, 9]) + 2])
SCALES, PRIORS = np.array([1.0, 36.0]), np.array([0.9, 0.1])


def ours(H, looks, values, clutter, priors=PRIORS, offsets=None):
    """One track. Detection i is in look `looks[i]`."""
    looks, count = np.array(looks), len(looks)
    residuals = values - H[looks] @ (WEIGHTS @ MEANS)
    track = WEIGHTS[None], MEANS[None], COVARIANCES[None], np.array([EXISTENCE]), np.array([False]), H[None]
    chances = np.full((1, len(H)), DETECTION), np.full((1, len(H)), 1 - DETECTION)
    pairs = np.zeros(count, int), looks, np.arange(count), residuals, np.ones((count, 1, 2)) * SCALES[:, None]
    rest = np.tile(priors, (count, 1)), np.full(count, clutter), offsets and np.tile(offsets, (count, 1, 1))
    found = updated(Problem(*track, *chances, *pairs, *rest), "jpda")
    return np.exp(found.log_evidence[0]), *moments(found.weights[0], found.means[0], found.covariances[0])


def exact(H, looks, values, clutter, priors=PRIORS, offsets=None):
    choices = [[None, *itertools.product(np.flatnonzero(np.equal(looks, look)), (0, 1))] for look in range(len(H))]
    parts = []
    for mode, chosen in itertools.product((0, 1), itertools.product(*choices)):
        weight, x, P = WEIGHTS[mode], MEANS[mode], COVARIANCES[mode]
        for rows, choice in zip(H, chosen, strict=True):
            if choice is None:
                weight *= 1 - DETECTION
                continue
            value, R = values[choice[0]] - (offsets or [0, 0])[choice[1]], SCALES[choice[1]] * np.eye(2)
            density = multivariate_normal(rows @ x, rows @ P @ rows.T + R).pdf(value)
            weight *= DETECTION * priors[choice[1]] * density / clutter
            x, P = update(x, P, value, R, rows)
        parts.append((weight, x, P))
    weights, means, covariances = map(np.array, zip(*parts, strict=True))
    return weights.sum(), *moments(weights, means, covariances)


def moments(weights, means, covariances):
    spread = np.cov(means.T, aweights=weights, ddof=0)
    return np.average(means, 0, weights), np.average(covariances, 0, weights) + spread


def views(count):
    """Of the position, turned, and a moment earlier each."""
    turns = [np.array([[np.cos(n), np.sin(n)], [-np.sin(n), np.cos(n)]]) for n in range(count)]
    return np.array([np.c_[turn, -0.1 * n * turn] for n, turn in enumerate(turns)])


@pytest.mark.parametrize("offsets", [None, [[0, 0], [9, -2]]], ids=["centred outliers", "outliers with a mean"])
def test_one_look_equals_bayes_rule_over_detections_outliers_modes_and_existence(offsets):
    given = views(1), [0, 0, 0], np.array([[1.0, 0.5], [-3, 4], [12, 0]]), 3e-3, PRIORS, offsets
    for found, wanted in zip(ours(*given), exact(*given), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-8)


def test_looks_that_are_sure_equal_kalman_updates_one_after_another():
    H = views(4)
    given = H, range(4), H @ [2, 1, 3, 0] + np.random.default_rng(0).normal(size=(4, 2)), 1e-12, np.array([1.0, 0.0])
    for found, wanted in zip(ours(*given), exact(*given), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_doubtful_looks_come_near_bayes_rule_in_any_order(seed):
    random, H, looks = np.random.default_rng(seed), views(4), np.repeat(range(4), 2)
    values = H[looks] @ [2, 1, 3, 0] + random.normal(size=(8, 2)) * np.tile([1, 6], 4)[:, None]
    (evidence, x, P), (true_evidence, true_x, true_P) = ours(H, looks, values, 1e-3), exact(H, looks, values, 1e-3)
    assert abs(np.log(evidence / true_evidence)) < 0.5
    assert (x - true_x) @ np.linalg.solve(true_P, x - true_x) < 0.25
    assert 0.6 < np.trace(P[:2, :2]) / np.trace(true_P[:2, :2]) < 1.4
    np.testing.assert_allclose(ours(H[::-1], looks, values[::-1], 1e-3)[1], x, atol=1e-9)
