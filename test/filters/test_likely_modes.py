import itertools

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from scipy.linalg import expm

from estimation_nodes.estimators.altitude.model import fuse
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.likely_modes import Cause, Mode, SwitchingSystem
from estimation_nodes.filters.modes import merge

WALKS, RATES = [(0.1, 3.0), (0.05, 1.0)], [(0.2, 0.5), (0.1, 0.3)]
CAUSES = [
    Cause(
        (state,), (Mode("quiet", {"wild": up}, walk={state: quiet}), Mode("wild", {"quiet": down}, walk={state: wild}))
    )
    for state, ((quiet, wild), (up, down)) in enumerate(zip(WALKS, RATES, strict=True))
]
GAUSSIAN, STEP = ImpulseNoise([1], [1]), 0.005


def samples():
    """Each state is read in turn. The first starts to walk fast halfway."""
    random = np.random.default_rng(0)
    sizes = np.where(np.arange(800)[:, None] < 400, [0.1, 0.05], [3.0, 0.05])
    truth = np.cumsum(sizes * STEP**0.5 * random.normal(size=(800, 2)), axis=0)
    return [(np.eye(2)[index % 2], row[index % 2] + 0.05 * random.normal()) for index, row in enumerate(truth)]


def run(most, closed=frozenset()):
    system = SwitchingSystem(CAUSES, most)
    belief = system.start(np.zeros(2), np.eye(2))
    for row, value in samples():
        belief = system.predict(system.reselect(belief, closed), STEP, *system.discretise(STEP))
        belief = fuse(belief, row, value, 0.05**2, GAUSSIAN).belief
    return system, belief


@pytest.mark.parametrize(("most", "tolerance"), [(4, 0.005), (3, 0.03)])
def test_it_equals_filterpys_imm_over_all_pairs_of_modes(most, tolerance):
    filters = [KalmanFilter(2, 1) for _ in range(4)]
    for kalman, walks in zip(filters, itertools.product(*WALKS), strict=True):
        kalman.x, kalman.Q, kalman.R = np.zeros(2), np.diag(np.square(walks)) * STEP, np.array([[0.05**2]])
    switching = np.kron(*(expm(STEP * np.array([[-up, up], [down, -down]])) for up, down in RATES))
    oracle = IMMEstimator(filters, [1, 0, 0, 0], switching)
    for row, value in samples():
        for kalman in filters:
            kalman.H = row[None]
        oracle.predict()
        oracle.update(np.array([value]))

    system, belief = run(most)
    mean, covariance = merge(*belief[1:])
    np.testing.assert_allclose(mean, oracle.x, atol=tolerance / 10)
    np.testing.assert_allclose(covariance.diagonal(), oracle.P.diagonal(), rtol=10 * tolerance)
    chances = system.chances(belief)
    assert (chances[0, "wild"], chances[1, "wild"]) == pytest.approx(
        (oracle.mu[2:].sum(), oracle.mu[1::2].sum()), abs=tolerance
    )
    assert len(belief.weights) == most


@pytest.mark.parametrize("step", [0.01, 3.0, 60.0, 1e5])
def test_the_modes_follow_their_markov_chains_over_any_step(step):
    system = SwitchingSystem(CAUSES, 4)
    belief, expected = system.start(np.zeros(2), np.eye(2)), np.array([[1.0, 0.0]] * 2)
    for span in (1.0, step):
        belief = system.predict(belief, span, *system.discretise(span))
        for cause, (up, down) in enumerate(RATES):
            expected[cause] = expected[cause] @ expm(span * np.array([[-up, up], [down, -down]]))
    assert [system.chances(belief)[cause, "wild"] for cause in range(2)] == pytest.approx(expected[:, 1])


def test_no_hypothesis_lacks_all_of_the_required_modes():
    system = SwitchingSystem(CAUSES, 4)
    belief = system.reselect(system.start(np.zeros(2), np.eye(2)), frozenset(), frozenset({(0, "quiet"), (1, "quiet")}))
    belief = system.predict(belief, 1e3, *system.discretise(1.0))
    first, second = (up / down for up, down in RATES)  # the odds of each being wild
    assert sorted(belief.weights) == pytest.approx(sorted(np.array([1, first, second]) / (1 + first + second)))


def test_a_closed_mode_does_not_begin():
    system, belief = run(4, frozenset({(0, "wild")}))
    assert system.chances(belief)[0, "wild"] == 0


def test_weighing_under_many_gaussians_equals_weighing_under_each():
    noise, residuals, spreads = ImpulseNoise(), np.array([0.0, 0.3, -4.0, 900.0]), np.array([0.0, 1.0, 0.02, 5.0])
    each = [noise.weigh(residual, spread, 0.01) for residual, spread in zip(residuals, spreads, strict=True)]
    for ours, theirs in zip(noise.weigh_many(residuals, spreads, 0.01), zip(*each, strict=True), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
