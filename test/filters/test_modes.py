import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

from estimation_nodes.filters.modes import merge, mix


def test_mixing_and_merging_equal_filterpys():
    random = np.random.default_rng(0)
    filters = [KalmanFilter(2, 1) for _ in range(3)]
    for kalman in filters:
        root = random.normal(size=(2, 2))
        kalman.x, kalman.P, kalman.Q = random.normal(size=2), root @ root.T, np.zeros((2, 2))
    weights, switching = random.dirichlet([1] * 3), random.dirichlet([1] * 3, size=3)
    means, covariances = np.array([each.x for each in filters]), np.array([each.P for each in filters])
    oracle = IMMEstimator(filters, weights, switching)

    mean, covariance = merge(weights, means, covariances)
    np.testing.assert_allclose(mean, oracle.x)
    np.testing.assert_allclose(covariance, oracle.P)

    oracle.predict()
    mixed = mix(weights[None], means[None], covariances[None], switching.T)
    for ours, theirs in zip(mixed, (oracle.cbar, [f.x for f in filters], [f.P for f in filters]), strict=True):
        np.testing.assert_allclose(ours[0], theirs)


def test_one_set_of_weights_serves_a_stack_of_whole_numbers():
    means, covariances = np.arange(8).reshape(2, 2, 2), np.tile(np.eye(2, dtype=int), (2, 2, 1, 1))
    mean, covariance = merge(np.array([0.5, 0.5]), means, covariances)
    np.testing.assert_allclose(mean, [[1, 2], [5, 6]])
    np.testing.assert_allclose(covariance, [[[2, 1], [1, 2]]] * 2)
