import numpy as np
import pytest
from filterpy.kalman import predict, update
from scipy.stats import multivariate_normal

from estimation_nodes.tracking.life import associate
from estimation_nodes.tracking.manoeuvres import Manoeuvres
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tracking.update import observe_within

MOTION = Manoeuvres(2, 5.0, 10.0)


def test_a_scan_equals_bayes_rule_over_plots_modes_and_existence():
    """The oracle predicts to each plot's own time, updates there, and predicts on to the scan's end."""
    modes = MOTION.starting(np.array([[0.0, 0, 30, 10]]), np.diag([100.0, 100, 25, 25])[None])
    before = Tracks.started(*modes, np.array([0.7]), np.array([0]), np.array([0.0]), 0)
    times, plots, clutter = np.array([1.0, 3.0]), np.array([[45.0, 0], [70, 50]]), np.array([1e-4, 3e-4])
    rows, noise = np.tile(np.eye(2, 6), (2, 1, 1)), np.full((2, 2), 64.0)
    pairs = observe_within(before, MOTION, 4.0, times, np.array([0, 0]), np.array([0, 1]), rows, plots, noise)
    ours = associate(MOTION.moved(before, 4.0), pairs, np.array([0.8]), clutter, times, 0, "jpda").tracks

    def step(mode, mean, covariance, seconds):
        transition, process_noise = MOTION.motion.discretise(seconds)
        return predict(mean, covariance, transition[mode], process_noise[mode])

    parts = []
    for mode, (weight, mean, covariance) in enumerate(zip(*(each[0] for each in modes), strict=True)):
        parts.append((0.7 * 0.2 * weight, *step(mode, mean, covariance, 4.0)))
        for time, plot, density in zip(times, plots, clutter, strict=True):
            x, P = step(mode, mean, covariance, time)
            likelihood = multivariate_normal(x[:2], P[:2, :2] + 64 * np.eye(2)).pdf(plot)
            updated = update(x, P, plot, 64 * np.eye(2), np.eye(2, 6))
            parts.append((0.7 * 0.8 * weight * likelihood / density, *step(mode, *updated, 4.0 - time)))
    weights, means, covariances = map(np.array, zip(*parts, strict=True))
    assert ours.existence[0] == pytest.approx(weights.sum() / (weights.sum() + 0.3))
    np.testing.assert_allclose(ours.merged()[0][0], np.average(means, 0, weights), rtol=1e-6)
    expected = np.average(covariances, 0, weights) + np.cov(means.T, aweights=weights, ddof=0)
    np.testing.assert_allclose(ours.merged()[1][0], expected, rtol=1e-6, atol=1e-8)
