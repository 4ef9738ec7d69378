import numpy as np
import pytest
from altitude_accuracy import paper_run
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.pseudo_bayesian import PseudoBayesianFilter, Sensor

PRIOR = np.array([[1.0, 0.4], [0.4, 0.8]])


@pytest.mark.parametrize("size", [1, 2])
def test_one_hypothesis_is_the_kalman_filter(size):
    random = np.random.default_rng(size)
    oracle = KalmanFilter(3, size)
    oracle.x, oracle.F, oracle.H = np.zeros(3), 0.5 * random.normal(size=(3, 3)), random.normal(size=(size, 3))
    ours, sensor = PseudoBayesianFilter(oracle.x, oracle.P), Sensor(oracle.H, oracle.R, ImpulseNoise([1], [1]))
    for sample in random.normal(size=(30, size)):
        oracle.predict()
        oracle.update(sample)
        ours.predict(oracle.F, oracle.Q)
        ours.update(sample, sensor)
    np.testing.assert_allclose(ours.mean, oracle.x, rtol=1e-7)
    np.testing.assert_allclose(ours.covariance, oracle.P, rtol=1e-7)


@pytest.mark.parametrize("observation", [[[1, 0.5]], [[1, 0.5], [0, 1]]])
@pytest.mark.parametrize("value", [0.3, 3.0, 12.0])
def test_an_update_has_the_moments_of_bayes_rule_on_a_grid(observation, value):
    observation, scales, shares = np.array(observation), [1, 4, 20], [0.8, 0.15, 0.05]
    sample, noise = np.full(len(observation), value), 0.2 * np.eye(len(observation))
    grid = np.stack(np.meshgrid(*[np.linspace(-9, 9, 241)] * 2), axis=-1).reshape(-1, 2)
    joint = multivariate_normal(cov=PRIOR).pdf(grid) * np.array(
        [
            p * multivariate_normal(sample, g**2 * noise).pdf(grid @ observation.T)
            for g, p in zip(scales, shares, strict=True)
        ]
    )
    ours = PseudoBayesianFilter([0, 0], PRIOR)
    update = ours.update(sample, Sensor(observation, noise, ImpulseNoise(scales, shares)))
    np.testing.assert_allclose(ours.mean, np.average(grid, 0, joint.sum(0)), atol=1e-6)
    np.testing.assert_allclose(ours.covariance, np.cov(grid.T, aweights=joint.sum(0), ddof=0), atol=1e-6)
    assert update.impulse_probability == pytest.approx(1 - joint[0].sum() / joint.sum(), abs=1e-6)


def test_the_papers_example_comes_near_the_filter_that_is_told():
    ours, plain, told = np.sqrt(np.mean([paper_run(seed, 0.05) for seed in range(30)], axis=0))
    assert ours < 1.05 * told
    assert plain > 1.5 * ours
    ours, plain, _ = np.sqrt(np.mean([paper_run(seed, 0.0) for seed in range(6)], axis=0))
    assert ours < 1.02 * plain


def learn(noise, impulses, random):
    ours, sensor = PseudoBayesianFilter([0], [[1e-4]]), Sensor([[1]], [[1]], noise)
    for impulse in impulses:
        ours.update(random.normal() * (30 if impulse else 1), sensor)
    return sensor.impulses


@pytest.mark.parametrize("rate", [0.01, 0.3])
def test_the_impulse_rate_is_learnt(rate):
    random = np.random.default_rng(1)
    learnt = learn(ImpulseNoise([1, 30], [0.9, 0.1], memory=3000), random.random(6000) < rate, random)
    assert learnt.impulse_rate == pytest.approx(rate, rel=0.1, abs=0.004)


def test_the_length_of_bursts_is_learnt():
    random, impulses = np.random.default_rng(2), [False]
    for draw in random.random(8000):
        impulses.append(draw < (0.8 if impulses[-1] else 0.05))
    learnt = learn(ImpulseNoise([1, 30], [0.9, 0.1], [[0.9, 0.1], [0.9, 0.1]], memory=4000), impulses, random)
    assert learnt.after([0, 1]).priors[1] == pytest.approx(0.8, abs=0.06)
    assert learnt.impulse_rate == pytest.approx(0.2, abs=0.05)


def test_markov_priors_are_the_last_weights_times_the_matrix():
    noise = ImpulseNoise([1, 8], [0.9, 0.1], [[0.95, 0.05], [0.3, 0.7]])
    np.testing.assert_allclose(noise.after([0.2, 0.8]).priors, [0.43, 0.57])


@given(st.lists(st.floats(-1e90, 1e90), min_size=1, max_size=20), st.sampled_from([1e-6, 1.0, 1e12]))
def test_the_covariance_stays_valid_whatever_the_samples(samples, spread):
    ours, sensor = PseudoBayesianFilter([0, 0], spread * PRIOR), Sensor([[1, 0]], [[1e-6]])
    for sample in samples:
        ours.update(sample, sensor)
    assert np.isfinite(ours.mean).all()
    assert ours.covariance[0, 0] > 0
    assert np.linalg.eigvalsh(ours.covariance)[0] > -1e-14 * spread


@pytest.mark.parametrize("sample", [np.nan, np.inf, [1, 2]])
def test_a_bad_sample_is_refused_and_changes_nothing(sample):
    ours = PseudoBayesianFilter([1, 2], PRIOR)
    with pytest.raises(ValueError, match="measurement"):
        ours.update(sample, Sensor([[1, 0]], [[1]]))
    np.testing.assert_array_equal(ours.mean, [1, 2])


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: ImpulseNoise([2, 8], [0.9, 0.1]), "scales"),
        (lambda: ImpulseNoise([1, 8], [0.9, 0.2]), "probabilities"),
        (lambda: ImpulseNoise([1, 8], [0.9, 0.1], [[1, 1], [0, 1]]), "transition"),
        (lambda: Sensor([[1, 0]], [[0]]), "noise"),
        (lambda: PseudoBayesianFilter([0, 0], [[1, 2], [2, 1]]), "covariance"),
        (lambda: PseudoBayesianFilter([0, 0], [[1]]), "covariance"),
    ],
)
def test_a_bad_model_is_refused_by_name(make, name):
    with pytest.raises(ValueError, match=name):
        make()
