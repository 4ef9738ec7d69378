import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from estimation_nodes.tracking.association import belief_propagation, nearest_neighbour


def problem(seed, tracks=4, detections=4, density=0.6):
    random = np.random.default_rng(seed)
    odds = np.exp(2 * random.normal(size=(tracks, detections))) * (random.random((tracks, detections)) < density)
    odds[0, 0] = 3.0
    return odds, np.nonzero(odds)


def assignments(odds):
    """Every one-to-one assignment, as a matrix of flags."""
    for choice in itertools.product(range(-1, odds.shape[1]), repeat=len(odds)):
        flags = np.equal.outer(choice, range(odds.shape[1]))
        if flags.sum(axis=0).max() <= 1 and odds[flags].all():
            yield flags


def marginals(odds):
    events = np.array(list(assignments(odds)))
    return np.average(events, axis=0, weights=[odds[flags].prod() for flags in events])


def probabilities(pairs, odds):
    weights = odds[pairs] * belief_propagation(*pairs, odds[pairs])
    return weights / (1 + np.bincount(pairs[0], weights)[pairs[0]])


@given(st.integers(0, 10**6))
def test_belief_propagation_equals_brute_force_where_there_is_no_loop(seed):
    odds = np.triu(np.tril(problem(seed, density=1.0)[0], 1))  # a chain
    pairs = np.nonzero(odds)
    np.testing.assert_allclose(probabilities(pairs, odds), marginals(odds)[pairs], atol=2e-3)


@pytest.mark.xfail(strict=True, reason="belief propagation is an approximation where pairs form a loop")
def test_belief_propagation_equals_brute_force_where_there_is_a_loop():
    odds, pairs = problem(0, density=1.0)
    np.testing.assert_allclose(probabilities(pairs, odds), marginals(odds)[pairs], atol=2e-3)


@given(st.integers(0, 10**6))
def test_nearest_neighbour_finds_the_best_assignment(seed):
    odds, pairs = problem(seed)
    chosen = nearest_neighbour(*pairs, odds[pairs]) > 0
    assert np.log1p(odds[pairs][chosen]).sum() == pytest.approx(max(np.log1p(odds[f]).sum() for f in assignments(odds)))


def test_belief_propagation_is_close_on_a_full_cluster():
    odds, pairs = problem(1, 5, 5, 1.0)
    np.testing.assert_allclose(probabilities(pairs, odds), marginals(odds)[pairs], atol=0.15)


def test_a_large_cluster_gives_probabilities():
    odds, pairs = problem(2, 200, 200, 0.1)
    chances = probabilities(pairs, odds)
    assert np.bincount(pairs[0], chances).max() <= 1
    assert 0.9 < np.bincount(pairs[1], chances).max() < 1.01


@given(st.integers(0, 10**6))
def test_nearest_neighbour_equals_scipys_assignment_in_a_large_cluster(seed):
    odds, pairs = problem(seed, 40, 30 + seed % 20, 0.2)
    gains, chosen = np.log1p(odds), nearest_neighbour(*pairs, odds[pairs]) > 0
    assert gains[pairs][chosen].sum() == pytest.approx(gains[linear_sum_assignment(gains, maximize=True)].sum())
    assert max(np.bincount(each[chosen]).max() for each in pairs) == 1
