"""The searches and distributions that stand in for SciPy's, against those."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.stats import chi2

from estimation_nodes.tracking import chi_square
from estimation_nodes.tracking.kalman import squared_distances
from estimation_nodes.tracking.search import close_pairs, components, likeliest, nearest

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 3), st.integers(1, 14), st.sampled_from([0, 1, 9]))
def test_the_nearest_points_of_each_group_are_those_of_brute_force(seed, axes, count, digits):
    random = np.random.default_rng(seed)  # rounding makes ties, and many equal points
    queries, points = (random.normal(size=(size, axes)).round(digits) for size in (30, random.integers(1, 400)))
    query_groups, groups = random.integers(0, 4, len(queries)), random.integers(0, 3, len(points))
    query, point = nearest(queries, points, count, query_groups, groups)
    distances = np.where(query_groups[:, None] == groups, cdist(queries, points), np.inf)
    wanted = np.sort(distances)[:, :count]
    np.testing.assert_array_equal(query, np.nonzero(wanted < np.inf)[0])
    np.testing.assert_allclose(distances[query, point], wanted[wanted < np.inf], atol=1e-12)
    assert len({*zip(query, point, strict=True)}) == len(query)


@given(SEEDS)
def test_points_that_are_not_finite_still_give_each_query_its_count(seed):
    points = np.random.default_rng(seed).choice([0.0, 1.0, 2.5, np.nan, np.inf, -np.inf], (200, 3))
    query, point = nearest(points, points, 5)
    np.testing.assert_array_equal(query, np.arange(200).repeat(5))
    assert 0 <= point.min() <= point.max() < 200


@given(SEEDS)
def test_components_are_scipys(seed):
    ends = np.random.default_rng(seed).integers(0, 60, (2, seed % 70))
    wanted = connected_components(coo_matrix((np.ones(ends.shape[1]), ends), (60, 60)), False)[1]
    np.testing.assert_array_equal(np.unique(components(60, *ends), return_inverse=True)[1], wanted)


def test_the_likeliest_of_equals_is_the_first():
    assert likeliest(np.array([4, 1, 4, 1, 4]), np.array([2.0, -1, 3, -1, 3])).tolist() == [1, 2]


@pytest.mark.parametrize("freedom", range(1, 7))
def test_the_chi_square_distribution_is_scipys(freedom):
    squares = np.array([[0.0, 1e-3, 1], [7, 40, 2000]])
    np.testing.assert_allclose(chi_square.tail(freedom, squares), chi2.sf(squares, freedom), rtol=1e-12)
    for probability in (0.5, 0.99, 0.999999):
        assert chi_square.quantile(freedom, probability) == pytest.approx(chi2.ppf(probability, freedom), rel=1e-9)


@given(SEEDS, st.integers(1, 6))
def test_squared_distances_are_those_under_the_pseudo_inverse(seed, rank):
    random = np.random.default_rng(seed)
    roots, gaps = random.normal(size=(4, 6, rank)), random.normal(size=(4, 6))
    S = roots @ roots.swapaxes(1, 2)
    wanted = np.einsum("ti,tij,tj->t", gaps, np.linalg.pinv(S, 1e-12, hermitian=True), gaps)
    np.testing.assert_allclose(squared_distances(gaps, S, 1e-12), wanted, rtol=1e-4)


@pytest.mark.parametrize("spread", [np.zeros(3000), 1.2 ** np.arange(3000.0) / 1e120], ids=["equal", "geometric"])
def test_points_that_are_hard_to_cut_in_halves_are_found_too(spread):
    points = np.random.default_rng(0).permutation(spread)[:, None]
    query, point = nearest(points[:50], points, 3)
    wanted = np.sort(np.abs(points[:50] - points.T))[:, :3]
    np.testing.assert_array_equal(np.abs(points[query] - points[point]).reshape(50, 3), wanted)


def test_close_pairs_go_by_the_coordinates_that_both_points_have():
    points = np.array([[0, 0], [0.5, np.nan], [0.7, 9], [20, 0], [20, 1.0]])
    assert [each.tolist() for each in close_pairs(points, 1.0)] == [[0, 1, 2], [1, 2, 1]]
