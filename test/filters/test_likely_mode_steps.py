"""The compiled steps against dense NumPy, and given arrays that do not fit."""

import itertools

import numpy as np
import pytest

from estimation_nodes.filters import likely_mode_steps as steps
from estimation_nodes.filters.impulse_noise import ImpulseNoise


def gaussians(count=3, size=6):
    random = np.random.default_rng(0)
    roots = random.normal(size=(count, size, size))
    return random.dirichlet(np.ones(count)), random.normal(size=(count, size)), roots @ roots.swapaxes(1, 2)


def propagation():
    """Two causes whose states interleave. Some rows of F are the identity's, and one state is cleared."""
    F, roots = np.random.default_rng(1).normal(size=(2, 4, 4, 4))
    F[0], F[1, 2], F[3, 0], F[3, :, 1] = np.eye(4), np.eye(4)[2], np.eye(4)[0], 0
    blocks, states = np.array([[0, 2], [1, 3], [1, 2]]), np.array([[5, 0, 3, 2], [4, 1, 0, 0]])
    _, x, P = gaussians()
    return {
        "blocks": blocks,
        "states": states,
        "sizes": np.array([4, 2]),
        "F": F,
        "Q": roots @ roots.swapaxes(1, 2),
        "x": x,
        "P": P,
    }


def sample():
    weights, x, P = gaussians()
    row = np.array([1.0, 0, 0, -0.4, 0, 1])
    return {"weights": weights, "x": x, "P": P, "row": row, "value": 9.0, "variance": 0.04, "noise": ImpulseNoise()}


def choice():
    firsts, seconds = np.array(list(itertools.product([0, 1], [2, 3, 4]))), np.array([[5], [6], [7]])
    priors = np.random.default_rng(2).dirichlet(np.ones(18)).reshape(6, 3)
    return {"priors": priors, "allowed": priors < priors.max(), "firsts": firsts, "seconds": seconds, "count": 9}


def test_propagation_equals_the_dense_products():
    given, ours = propagation(), propagation()
    steps.propagate(*ours.values())
    for each, blocks in enumerate(given["blocks"]):
        F, Q = np.zeros((2, 6, 6))
        for block, states, size in zip(blocks, given["states"], given["sizes"], strict=True):
            own = np.ix_(states[:size], states[:size])
            F[own], Q[own] = given["F"][block, :size, :size], given["Q"][block, :size, :size]
        np.testing.assert_allclose(ours["x"][each], F @ given["x"][each], atol=1e-12)
        np.testing.assert_allclose(ours["P"][each], F @ given["P"][each] @ F.T + Q, atol=1e-12)


def test_an_update_has_the_moments_of_one_kalman_filter_for_each_size_of_noise():
    ours, (priors, x, P, row, value, variance, noise) = sample(), sample().values()
    residual, spread, impulses = steps.update(*ours.values())
    r, c = value - x @ row, P @ row
    S = (c @ row)[:, None] + variance * np.array(noise.squared_scales)
    joint = priors[:, None] * noise.priors * np.exp(-(r[:, None] ** 2) / S / 2) / np.sqrt(S)
    joint /= joint.sum()
    np.testing.assert_allclose(ours["weights"], joint.sum(axis=1))
    np.testing.assert_allclose(impulses, joint.sum(axis=0))
    assert (residual, spread) == pytest.approx((priors @ r, priors @ (c @ row) + np.cov(r, aweights=priors, ddof=0)))
    for each, weights in enumerate(joint):
        means = x[each] + np.outer(r[each] / S[each], c[each])
        within = P[each] - np.outer(c[each], c[each]) * np.average(1 / S[each], weights=weights)
        np.testing.assert_allclose(ours["x"][each], np.average(means, 0, weights))
        np.testing.assert_allclose(ours["P"][each], within + np.cov(means.T, aweights=weights, ddof=0), atol=1e-8)


def test_the_leaders_neighbours_are_kept_and_then_the_likeliest():
    priors, allowed, firsts, seconds, count = choice().values()
    modes = {(i, j): np.r_[firsts[i], seconds[j]] for i, j in np.argwhere(allowed).tolist()}
    leader = modes[max(modes, key=priors.__getitem__)]
    ranked = sorted(modes, key=lambda each: ((modes[each] != leader).sum() > 1, -priors[each]))
    assert set(zip(*steps.likeliest(*choice().values()).tolist(), strict=True)) == set(ranked[:count])
    assert set(ranked[:count]) != set(sorted(modes, key=priors.__getitem__)[-count:])


CALLS = {
    steps.propagate: propagation,
    steps.update: sample,
    steps.likeliest: choice,
    steps.transitions: lambda: {"chain": np.ones((3, 3)), "new": np.array([[0, 2]]), "old": np.array([[2, 1]])},
    steps.add_outers: lambda: {"P": gaussians()[2], "scale": 1.0, "vectors": gaussians()[1]},
    steps.expected: lambda: {"weights": gaussians()[0], "means": gaussians()[1], "state": 5},
}
SHORT = {
    steps.propagate: {
        "blocks": [0],
        "states": [0, 1],
        "sizes": [0],
        "F": [0, 1, 2],
        "Q": [0, 1, 2],
        "x": [0, 1],
        "P": [0, 1, 2],
    },
    steps.update: {"x": [0, 1], "P": [0, 1, 2], "row": [0]},
    steps.likeliest: {"allowed": [0, 1], "firsts": [0], "seconds": [0]},
    steps.transitions: {"chain": [0, 1], "new": [1], "old": [1]},
    steps.add_outers: {"P": [1, 2], "vectors": [0, 1]},
    steps.expected: {"means": [0, 1]},
}


@pytest.mark.parametrize(
    ("step", "name", "axis"),
    [(step, name, axis) for step, names in SHORT.items() for name, axes in names.items() for axis in axes],
)
def test_an_array_that_is_too_short_is_refused(step, name, axis):
    given = CALLS[step]()
    given[name] = np.delete(given[name], -1, axis).copy()
    with pytest.raises((IndexError, ValueError)):
        step(*given.values())


@pytest.mark.parametrize("shift", [-100, 100])
@pytest.mark.parametrize(
    ("step", "name"),
    [
        (steps.propagate, "blocks"),
        (steps.propagate, "states"),
        (steps.transitions, "new"),
        (steps.transitions, "old"),
        (steps.expected, "state"),
    ],
)
def test_an_index_out_of_range_is_refused(step, name, shift):
    given = CALLS[step]()
    given[name] += shift
    with pytest.raises((IndexError, ValueError)):
        step(*given.values())


def test_a_cause_with_more_states_than_its_block_is_refused():
    with pytest.raises(IndexError):
        steps.propagate(*(propagation() | {"sizes": np.array([5, 2])}).values())
