import numpy as np
import pytest
from filterpy.kalman import update
from scipy.integrate import solve_ivp

from estimation_nodes.estimators.disturbance.aircraft import FIXED_WING, MULTIROTOR
from estimation_nodes.filters.wind_triangle import DRAG, GAIN, MEAN, POSITION, SIZE, VELOCITY, WindFilter


@pytest.mark.parametrize(("airframe", "drag"), [(FIXED_WING, 1.0), (MULTIROTOR, 1.3)])
def test_the_prediction_solves_the_differential_equation(airframe, drag):
    gain, signal, pushed, mean = 1.1 - 0.1j, 9 + 4j, 3 - 2j, np.zeros(SIZE)
    mean[VELOCITY], mean[MEAN], mean[GAIN], mean[DRAG] = (5, 1, 0), (3, -2), (1.1, -0.1), drag
    current = WindFilter.start(airframe, 0, np.zeros(3)).holding(mean, np.eye(SIZE)).driven(signal, 1j)
    for time in np.linspace(0, 3, 61):
        current = current.predicted(time)

    def rates(time, state):
        return [state[1], airframe.response * (gain * signal + pushed - drag * state[1])]

    place, velocity = solve_ivp(rates, (0, 3), [0j, 5 + 1j], rtol=1e-9).y[:, -1]
    assert complex(*current.mean[POSITION][:2]) == pytest.approx(place, abs=0.03)
    assert complex(*current.mean[VELOCITY][:2]) == pytest.approx(velocity, abs=0.02)


@pytest.mark.parametrize("is_turning", [True, False])
def test_the_update_is_kalmans_in_a_turn_and_else_leaves_the_calibration(is_turning):
    before = WindFilter.start(FIXED_WING, 0, np.zeros(3)).corrected(np.eye(3), np.zeros(3), np.eye(3))
    before = (
        before.driven(16, 1).predicted(0.4).driven(16j if is_turning else 16, 1j if is_turning else 1).predicted(0.8)
    )
    fix, noise = np.array([9.0, 4, 1]), np.diag([1, 2, 3.0])
    after = before.corrected(np.eye(3), fix, noise)
    mean, covariance = update(before.means[7], before.covariances[7], fix, noise, np.eye(3, SIZE))
    learnt = slice(None if is_turning else GAIN.start)
    np.testing.assert_allclose(after.means[7, learnt], mean[learnt], atol=1e-9)
    np.testing.assert_allclose(after.covariances[7, learnt], covariance[learnt], atol=1e-9)
    assert (after.means[7, GAIN.start :] == before.means[7, GAIN.start :]).all() != is_turning
