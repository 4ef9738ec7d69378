import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from estimation_nodes.filters.missed_detections import MissedDetectionFilter, ScanModel, mean_errors


@pytest.mark.parametrize("velocity", [None, 5.0])
def test_it_is_kalmans_filter_without_the_missed_updates(velocity):
    model, random, size = ScanModel(4, 20, 2, 100, velocity), np.random.default_rng(0), 1 + bool(velocity)
    ours, oracle = MissedDetectionFilter(model, [7, 3][:size]), KalmanFilter(3, size)
    oracle.x, oracle.P = np.array([7.0, 3 * (size - 1), 0]), np.diag([1e4, 25 if velocity else 1e4, 4])
    oracle.F = np.array([[1, 4, 8], [0, 1, 4], [0, 0, np.exp(-0.2)]])
    oracle.Q, oracle.H, oracle.R = np.diag([0, 0, 4 * (1 - np.exp(-0.4))]), np.eye(size, 3), np.diag([1e4, 25][:size])
    for plot in 100 * random.normal(size=(40, size)):
        plot = plot if random.random() < 0.7 else None
        oracle.predict()
        np.testing.assert_allclose(ours.extrapolate()[1], oracle.P)
        oracle.update(plot)
        ours.scan(plot)
    np.testing.assert_allclose(ours.mean, oracle.x)


def test_the_gate_holds_its_share_of_the_plots():
    model, random, inside = ScanModel(4, 20, 2, 100), np.random.default_rng(1), []
    state, ours = np.zeros(3), MissedDetectionFilter(model, 0)
    for _ in range(4000):
        state = model.transition @ state + np.sqrt(model.process_noise.diagonal()) * random.normal(size=3)
        plot, (low, high) = state[0] + 100 * random.normal(), ours.gate(0.9)
        inside.append(low < plot < high)
        ours.scan(plot if random.random() < 0.7 else None)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize(
    ("probability", "expected"),
    [(1.0, [0.794, 1.308, 0.414, 0.515]), (0.7, [1.245, 1.876, 0.621, 0.843]), (0.5, [2.182, 2.959, 1.202, 1.597])],
)
def test_the_curves_match_an_independent_calculation(probability, expected):
    errors = [mean_errors(ScanModel(4, 20, 2, 100, velocity), probability) for velocity in (None, 5)]
    np.testing.assert_allclose(np.ravel(errors) / 100, expected, rtol=0.03)


def test_a_bad_model_or_plot_is_refused():
    with pytest.raises(ValueError, match="manoeuvre_time"):
        ScanModel(4, 0, 2, 100)
    with pytest.raises(ValueError, match="plot"):
        MissedDetectionFilter(ScanModel(4, 20, 2, 100), 0).scan(np.nan)
