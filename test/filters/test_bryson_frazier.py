"""The smoother of a linear chain and Kim's smoother of the modes, against batch solutions."""

import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from estimation_nodes.filters.bryson_frazier import Stretch, smooth_learning
from estimation_nodes.filters.likely_modes import Cause, Mode, Switch, SwitchingSystem
from estimation_nodes.filters.mode_smoothing import smoothed_modes


def stretches(F, Q, counts, rows, values, variances, length):
    firsts, found = np.r_[0, np.cumsum(counts)], []
    for start in range(0, len(F), length):
        steps = slice(start, start + length)
        ends = np.cumsum(counts[steps])
        own = slice(firsts[start], firsts[start] + ends[-1])
        found.append(Stretch.of(F[steps], Q[steps], ends, rows[own], values[own], variances[own], ends >= 0))
    return found


@pytest.mark.parametrize("seed", range(5))
def test_it_gives_the_joint_gaussians_conditional_though_some_states_are_exact(seed):
    random, n, count = np.random.default_rng(seed), 4, 11
    F = np.eye(n) + 0.4 * random.normal(size=(count, n, n)) * (random.random((count, n, n)) < 0.4)
    roots = random.normal(size=(count, n, 1)) * (random.random((count, n, 1)) < 0.6)
    Q, counts = roots @ roots.swapaxes(1, 2), random.integers(0, 3, count)
    rows, values = random.normal(size=(counts.sum(), n)), random.normal(size=counts.sum())
    variances, outputs = random.uniform(0.1, 1, counts.sum()), random.normal(size=(2, n))
    mean, covariance = random.normal(size=n), np.diag([1.0, 0, 2, 0])

    # Every state is linear in the first and the noises.
    maps = [np.eye(n, n * (count + 1))]
    for step in range(count):
        maps.append(F[step] @ maps[-1] + np.eye(n, n * (count + 1), n * (step + 1)))
    x, P = np.r_[mean, np.zeros(n * count)], block_diag(covariance, *Q)
    H = np.array([row @ maps[step + 1] for row, step in zip(rows, np.repeat(range(count), counts), strict=True)])
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(variances))
    C = outputs @ np.array(maps[1:])

    found = smooth_learning(mean, covariance, stretches(F, Q, counts, rows, values, variances, 3), outputs, [])
    np.testing.assert_allclose(found[0], C @ (x + K @ (values - H @ x)), atol=1e-8)
    np.testing.assert_allclose(found[1], np.einsum("koi,ij,koj->ko", C, P - K @ H @ P, C), atol=1e-8)


@pytest.mark.parametrize("given", [0.025, 0.4])
def test_a_walk_is_learnt_from_either_side_and_the_variance_never_falls_for_it(given):
    random, ones = np.random.default_rng(0), np.ones((2000, 1, 1))
    values = np.cumsum(0.1 * random.normal(size=2000)) + random.normal(size=2000)

    def run(walk, states):
        chain = stretches(ones, walk**2 * ones, np.ones(2000, np.intp), ones[:, 0], values, ones[:, 0, 0], 256)
        return smooth_learning(np.zeros(1), np.eye(1), chain, np.eye(1), states)

    learnt, unlearnt, best = run(given, [0]), run(given, []), run(0.1, [])
    assert np.std(learnt[0] - best[0]) < 0.2 * np.std(unlearnt[0] - best[0])
    assert (learnt[1] >= unlearnt[1]).all()


def test_kims_smoother_is_exact_where_the_samples_tell_of_the_modes_alone():
    modes = (Mode("sound", {"faulty": 0.3}, clears=(0,)), Mode("faulty", {"sound": 0.1}, jump={0: 2.0}))
    system = SwitchingSystem([Cause((0,), modes), Cause((1,), (Mode("constant"),))], 2)
    likelihoods, belief, switches = np.random.default_rng(0).random((6, 2)), system.start(np.zeros(2), np.eye(2)), []
    for likelihood in likelihoods:
        after = system.predict(belief, 1.0, *system.discretise(1.0))
        switches.append(Switch.between(belief, after, 1.0))
        weights = after.weights * likelihood[after.hypotheses.blocks[:, 0]]
        belief = after._replace(weights=weights / weights.sum())

    chain, paths = (
        expm([[-0.3, 0.3], [0.1, -0.1]]),
        np.array([(0, *each) for each in itertools.product((0, 1), repeat=6)]),
    )
    chances = (chain[paths[:, :-1], paths[:, 1:]] * likelihoods[range(6), paths[:, 1:]]).prod(axis=1)
    chances /= chances.sum()
    found = smoothed_modes(system, switches, belief)
    np.testing.assert_allclose(found.chances[:, 1], chances @ paths, atol=1e-9)
    assert found.jumps[1, 0] == pytest.approx(2.0**2 * chances @ paths[:, 1])
    assert found.squares[1, 0] == pytest.approx((1 + 2.0**2) * chances @ paths[:, 1])
    # It is 1 - k of the faults that end, so the state, whose mean square is 4 in one, is cleared with that chance.
    assert found.kept[2, 0] == pytest.approx(chances @ (paths[:, 1] * paths[:, 2]) / (chances @ paths[:, 1]))
