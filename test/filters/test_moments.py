import math

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from moment_oracles import PERIOD, Grid, likelihood, samples
from moments_accuracy import MODELS, Duffing, benes_errors, distance, duffing_run, estimates, worst_error
from scipy.stats import gamma

from estimation_nodes.filters.moments import DiffusionModel, MomentFilter, bayes, tensors
from estimation_nodes.filters.moments.propagation import advanced, moment_rates
from estimation_nodes.filters.moments.quadrature import hermite, recurrence, rule
from estimation_nodes.filters.moments.tensors import Cloud


def bent_cloud():
    (a, b), weights = hermite(2, 9)
    return Cloud(np.array([a + 0.05 * a * a, 0.5 * a + b + 0.05 * a * a]), weights)


def test_golub_welsch_gives_laguerres_rule_from_the_exponentials_moments():
    (nodes,), weights = rule(np.array([float(math.factorial(k)) for k in range(10)]), 5).cloud
    np.testing.assert_allclose([nodes, weights], np.polynomial.laguerre.laggauss(5), rtol=1e-7)


def test_moments_that_no_distribution_has_give_fewer_nodes():
    assert len(recurrence([1, 0, 1, 0, 0.5, 0], 3)[0]) == 2


def test_the_product_rule_keeps_mixed_moments_unless_reduced():
    cloud = bent_cloud()
    moments = tensors.moments_of(cloud.standardised()[2], cloud.weights, 5)
    full, reduced = (tensors.moments_of(*rule(moments, 3, mixed).cloud, 5) for mixed in (True, False))
    np.testing.assert_allclose([full[:, 0], full[0], reduced[0]], [moments[:, 0], moments[0], moments[0]], atol=1e-9)
    assert full[2, 1] == pytest.approx(moments[2, 1])
    assert abs(reduced[2, 1]) < 1e-9 < 0.01 < moments[2, 1]


def test_cumulants_and_both_closures():
    moments = np.array([gamma(3).moment(k) for k in range(6)])
    np.testing.assert_allclose(tensors.cumulants_from(moments), [0, 3, 3, 6, 18, 72])
    assert tensors.closed(np.array([1, 0, 1, 0.5, 3.2]), 4, 6)[5:] == pytest.approx([5, 15 + 15 * 0.2 + 10 * 0.25])
    pair = np.array([[1, 0, 1, 0], [0, 0.6, 0, 0], [1, 0.3, 0, 0], [0, 0, 0, 0]])
    assert tensors.closed(pair, 2, 4)[2, 2] == pytest.approx(1 + 2 * 0.36)  # Isserlis
    assert (tensors.closed(pair, 3, 4)[2, 1], tensors.closed(pair, 3, 4, reduced=True)[2, 1]) == (0.3, 0)


@pytest.mark.parametrize("powers", [(2, 0), (1, 1), (1, 2), (4, 2)])
def test_a_short_step_and_bayes_rule_solve_the_papers_equations(powers):
    model, cloud, step, z = Duffing(), bent_cloud(), 1e-6, np.array([0.7])

    def central(cloud):
        mean = cloud.points @ cloud.weights
        return np.r_[mean, np.prod((cloud.points.T - mean) ** powers, axis=1) @ cloud.weights]

    later = advanced(model, cloud, np.ones((2, 1)), 0.0, step, 5)
    logs = bayes.weighed(lambda x: (z[:, None] - x[:1], np.full((1, 1, 1), 4 / step)), later.points).logs
    rates = (central(Cloud(later.points, bayes.normalised(later.weights, logs))) - central(cloud)) / step
    np.testing.assert_allclose(rates, np.hstack(moment_rates(model, cloud, 0.0, powers, z)), rtol=2e-3, atol=1e-4)


class Linear(DiffusionModel):
    mean, covariance, start = (1.0, -1.0), ((2, 0.5), (0.5, 1)), 0.0
    dynamics, root, rows = np.array([[0, 1], [-3, -0.4]]), np.array([[0.0], [0.7]]), np.array([[1, 0], [0.5, 1]])

    def drift(self, x, time):
        return self.dynamics @ x

    def diffusion(self, x, time):
        return self.root @ self.root.T

    def observe(self, x, time):
        return self.rows @ x

    def noise(self, x, time):
        return np.diag([1e-3, 0.5])


def test_a_linear_gaussian_model_gives_the_kalman_filter_at_order_2():
    model, random, time = Linear(), np.random.default_rng(0), 0.0
    ours, oracle = MomentFilter(model), KalmanFilter(2, 2)
    oracle.x, oracle.P, oracle.H, oracle.R = (
        np.array(model.mean),
        np.array(model.covariance),
        model.rows,
        model.noise(0, 0),
    )
    for step in random.uniform(0.01, 0.4, 40):
        time += step
        oracle.F, oracle.Q = van_loan_discretization(model.dynamics, model.root, step)
        oracle.predict()
        sample = model.rows @ oracle.x + 0.1 * random.normal(size=2)
        oracle.update(sample)
        ours.update(time, sample)
        np.testing.assert_allclose([ours.mean, *ours.covariance], [oracle.x, *oracle.P], atol=1e-8)
        assert ours.order == 2


@pytest.mark.parametrize(("name", "limit"), [("double_well", 0.01), ("cubic_sensor", 0.01)])
def test_it_is_near_the_grid_filter(name, limit):
    grid, runs = Grid(MODELS[name], 4, 301), [samples(MODELS[name], seed, 200)[2] for seed in range(4)]
    assert distance([estimates(MODELS[name], ys)[0] for ys in runs], [grid.means(ys) for ys in runs]) < limit


def test_shape_mode_and_median_are_the_grids():
    model, grid = MODELS["double_well"], Grid(MODELS["double_well"], 3, 401)
    times, _, ys = samples(model, 1, 40)
    ours, x, density = MomentFilter(model, max_order=13), grid.x[0], grid.densities(ys)[-1]
    for time, y in zip(times, ys, strict=True):
        ours.update(time, y)
    u = (x - density @ x) / np.sqrt(density @ x**2 - (density @ x) ** 2)
    assert np.ravel(ours.shape()) == pytest.approx([density @ u**3, density @ u**4 - 3], rel=0.1)
    assert [*ours.mode(), *ours.median()] == pytest.approx(
        [x[density.argmax()], np.interp(0.5, density.cumsum(), x)], abs=0.1
    )


def test_the_order_rises_and_falls_again():
    class Calming(type(MODELS["double_well"])):
        def drift(self, x, time):
            return super().drift(x, time) if time < 1 else -3 * x

    ours = MomentFilter(Calming())
    ours.predict(1.0)
    assert ours.order == 9
    ours.predict(4.0)
    assert (ours.order, ours.covariance.item()) == (2, pytest.approx(1 / 6, rel=0.01))


def test_on_benes_the_error_falls_as_the_order_rises():
    assert (np.diff([benes_errors(order, seeds=3) for order in (3, 5, 7, 9)], axis=0) < 0).all()


def test_two_coupled_states_halve_the_unscented_filters_distance():
    exact, full, _, unscented = zip(*[duffing_run(seed, 60) for seed in range(2)], strict=True)
    assert (distance(full, exact) < 0.5 * distance(unscented, exact)).all()


class Variant(DiffusionModel):
    mean, covariance, start = (0.3,), ((0.3,),), 0.0

    def __init__(self, process, sensor, lag):
        self.process, self.sensor, self.lag = process, sensor, [[-2.0]] if lag else None

    def drift(self, x, time):
        return x - x**3

    def diffusion(self, x, time):
        return (0.2 + 0.6 * x * x)[None] if self.process else [[0.5]]

    def observe(self, x, time):
        return x

    def noise(self, x, time):
        return ((0.3 + (x - 0.5) ** 2)[None] if self.sensor else np.eye(1)) * (PERIOD if self.lag else 1)


@pytest.mark.parametrize("lag", [False, True], ids=["prompt", "lagging"])
@pytest.mark.parametrize("sensor", [False, True], ids=["additive sensor noise", "dependent sensor noise"])
@pytest.mark.parametrize("process", [False, True], ids=["additive process noise", "dependent process noise"])
def test_each_variant_is_near_a_grid_filter(process, sensor, lag):
    """For the lag, the grid takes the paper's Z* = dZ/dt - R Z by the midpoint rule."""
    model, plain = Variant(process, sensor, lag), Variant(process, sensor, False)
    grid, ys = Grid(plain, 3.5, 281), samples(model, 5, 120)[2]
    exact = grid.means(ys)
    if lag:
        density, exact = grid.predicted(grid.prior()), []
        for y in [None, *(np.diff(ys, axis=0) / PERIOD + (ys[1:] + ys[:-1]))]:
            if y is not None:
                weights = np.sqrt(likelihood(plain, grid.x, y))  # half at each end of the interval
                density = grid.predicted(density * weights) * weights
            exact.append(grid.x @ (density := density / density.sum()))
    assert distance([estimates(model, ys)[0]], [exact]) < 0.025


def test_a_very_sharp_likelihood_is_recentred():
    ours = MomentFilter(MODELS["cubic_sensor"])
    ours.update(0.05, 0.5)
    ours.update(0.1, 0.729, noise=np.array([[1e-10]]))
    assert (ours.mean.item(), ours.root.item()) == pytest.approx((0.9, 1e-5 / (3 * 0.81)), rel=0.05)
    assert ours.repairs.recentred


def test_a_wild_outlier_is_counted_and_changes_nothing():
    ours, spared = MomentFilter(MODELS["double_well"]), MomentFilter(MODELS["double_well"])
    assert ours.update(0.05, 1e9).outlier
    spared.predict(0.05)
    assert (ours.mean, ours.repairs.outliers) == (spared.mean, 1)


@given(
    st.sampled_from(["double_well", "cubic_sensor", "benes"]),
    st.sampled_from([2, 4, 6, 9, 19]),
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-6, 0.05, 0.3, 1e5]),
            st.floats(-4, 4) | st.floats(-1e12, 1e12),
            st.sampled_from([1e-14, 1, 1e5]),
        ),
        max_size=15,
    ),
)
def test_it_stays_finite_whatever_comes(name, order, steps):
    ours, time = MomentFilter(MODELS[name], max_order=order), 0.0
    for step, value, noise in steps:
        time += step
        ours.update(time, value, np.array([[noise]]))
        assert np.isfinite([ours.mean, ours.mode(), ours.median(), *ours.shape()]).all()
        assert ours.covariance > 0


@pytest.mark.parametrize("name", MODELS)
def test_seeded_runs_do_not_diverge(name):
    assert max(worst_error((name, seed)) for seed in range(3)) < 8
