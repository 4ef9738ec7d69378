import numpy as np
import pytest
from bearings_accuracy import SQUARE, paper_errors
from hypothesis import given
from hypothesis import strategies as st

from estimation_nodes.filters.timed_rays import perpendiculars, refine, solve
from estimation_nodes.tracking.ray_sequences import Estimate, Linker, Sweep, disjoint, find_objects, smoothed

MOTION = np.array([[40.0, 55, 30], [6, -3, 1], [1, 2, -0.5]])


def rays(times, motion=MOTION, origins=SQUARE):
    places = np.array([[1, t, t * t / 2][: len(motion)] for t in times]) @ motion
    offsets = places - origins[: len(times)]
    return origins[: len(times)], offsets / np.linalg.norm(offsets, axis=1, keepdims=True), times


@given(st.integers(0, 10**6), st.sampled_from([(0, 2), (1, 3), (1, 6), (2, 5), (2, 6)]))
def test_exact_rays_give_the_exact_motion(seed, case):
    order, count = case
    times = np.r_[0, np.random.default_rng(seed).permutation([0.2, 0.45, 0.6, 0.85, 1.0])[: count - 1]]
    for solution in (
        solve(*rays(times, MOTION[: order + 1]), order),
        refine(*rays(times, MOTION[: order + 1]), 1e-3, order),
    ):
        assert solution.determined
        np.testing.assert_allclose(solution.motion, MOTION[: order + 1], atol=1e-5)


def test_the_ranges_have_the_closed_form_covariances():
    origins, directions, times = rays(np.zeros(3), MOTION[:1])
    a, b = directions[1:] @ directions[0]
    sine_a, sine_b = 1 - a * a, 1 - b * b
    two = np.array([[1, a], [a, 1]]) / sine_a
    three = np.array([[1, a, b], [a, 1 + sine_b, a * b], [b, a * b, 1 + sine_a]]) / (sine_a + sine_b)
    np.testing.assert_allclose(solve(origins[:2], directions[:2], times[:2], 0, 0.5).covariance, 0.25 * two)
    np.testing.assert_allclose(solve(origins, directions, times, 0, 0.5).covariance, 0.25 * three)


@pytest.mark.parametrize(("receivers", "ignored", "timed"), [(3, 2.57, 0.28), (4, 2.48, 0.19), (6, 2.57, 0.16)])
def test_the_medians_match_an_independent_calculation(receivers, ignored, timed):
    assert [np.median(paper_errors(receivers, order)) for order in (0, 1)] == pytest.approx([ignored, timed], rel=0.15)


def test_the_refined_covariance_matches_monte_carlo():
    random, stddevs = np.random.default_rng(0), np.array([1, 4, 1, 0.5, 2, 1]) * 1e-3
    origins, directions, times = rays(np.array([0, 0.9, 0.3, 0.6, 0.1, 0.7]), MOTION[:2])
    squares = []
    for noise in random.normal(size=(300, 6, 1, 2)):
        solution = refine(
            origins, directions + stddevs[:, None] * (noise @ perpendiculars(directions))[:, 0], times, stddevs
        )
        error = (solution.motion - MOTION[:2]).ravel()
        squares.append(error @ np.linalg.solve(solution.covariance, error))
    assert np.mean(squares) == pytest.approx(6, rel=0.1)


def test_degenerate_rays_are_not_determined():
    origins, directions, times = rays(np.zeros(4), MOTION[:1])
    at_once = solve(origins, directions, times, 1)
    np.testing.assert_allclose(at_once.motion[0], MOTION[0])  # the position is still there
    cases = [at_once, solve(origins, -directions, times, 0), solve(origins, [[0, 0, 1]] * 4, times, 0)]
    cases += [solve(*rays(np.array([0, 0.3, 0.5, 0.9])), 2), refine(origins, -directions, times, 1e-3, 0)]
    assert not any(each.determined for each in cases)


def test_algorithm_1_finds_the_objects_among_unlabelled_rays():
    random = np.random.default_rng(3)
    objects = np.stack([random.uniform([0, 0, 20], [100, 100, 80], (4, 3)), 8 * random.normal(size=(4, 3))], 1)
    sweeps = []
    for origin in SQUARE[:4]:
        times = random.random(5)
        offsets = np.r_[objects[:, 0] + objects[:, 1] * times[:4, None] - origin, [[1, 2, 3]]]
        order = random.permutation(5)
        sweeps.append(Sweep(origin, (offsets / np.linalg.norm(offsets, axis=1, keepdims=True))[order], times[order]))
    found = find_objects(sweeps, 1.0, 0.5)
    np.testing.assert_allclose(
        sorted(each.position.tolist() for each in found), sorted(objects.sum(axis=1).tolist()), atol=1e-6
    )


def test_algorithm_2_links_through_a_crossing_a_miss_and_a_stray():
    def estimate(time, sign):
        return Estimate(time, np.array([sign * 5 * (time - 4), time, 10.0]), np.array([sign * 5.0, 1, 0]))

    linker, chains = Linker(threshold=3), []
    for time in range(9):
        stray = [Estimate(time, np.full(3, 70.0), np.zeros(3))] * (time == 6)
        chains = linker.step(chains, [estimate(time, 1), *[estimate(time, -1)] * (time != 2), *stray])
    chosen = sorted(disjoint(chains), key=lambda chain: chain.links)
    assert [chain.links for chain in chosen] == [7, 8]
    np.testing.assert_allclose(smoothed(chosen[0], 1, 1)[0], [[-20, 8, 10], [-5, 1, 0]])
