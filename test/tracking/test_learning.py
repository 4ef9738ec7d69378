import numpy as np
import pytest

from estimation_nodes.estimators.bearings.model import RayModel
from estimation_nodes.estimators.radar.model import RadarModel
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.learning import Residuals, learnt, with_shared_noise
from estimation_nodes.tracking.sensors import Sensors, SensorSpec
from estimation_nodes.tracking.tracks import Tracks


def shared_stddev(corrections):
    """What one track at 100 m teaches, as each correction, in metres, is taken back by the next."""
    sensors, one = Sensors.none().including(SensorSpec("camera", RayModel(), (2e-4, 2e-4))), np.ones(1)
    track = Tracks.started(one, np.zeros((1, 1, 9)), np.eye(9)[None, None], one, 100 * one, np.zeros((1, 1)))
    for size in corrections:
        before, after = (track._replace(correction=np.array([[sign * size, 0, 0]])) for sign in (1, -1))
        sensors = with_shared_noise(sensors, before, after, np.array([0]))
    return np.sqrt(sensors.shared)


def test_one_outlier_teaches_no_shared_error_and_a_steady_jitter_does():
    assert shared_stddev([3.0]) < 0.02
    assert shared_stddev([0.2] * 50) > 0.1


def test_the_shared_error_stays_the_size_of_the_corrections_and_shrinks_with_them():
    assert shared_stddev([0.2] * 500) == pytest.approx(0.2, rel=0.2)
    assert shared_stddev([0.2] * 50 + [0.03] * 200) < 0.04


@pytest.mark.parametrize(("model", "doubted"), [(RayModel(), True), (RadarModel(), False)])
def test_a_camera_that_is_far_off_on_one_axis_is_doubted_on_both_and_a_radar_is_not(model, doubted):
    sensors = Sensors.none().including(SensorSpec("sensor", model, (1.0, 1.0))).put(0, measured=[1, 1, 0, 0])
    for time in range(30):
        precisions, rows = 1 / sensors.white[:, :2], np.zeros(1, int)
        squares = (precisions * [20.0, 1.0]) ** 2
        residuals = Residuals(rows, rows, np.ones(1), squares, precisions, 0 * squares, np.arange(2))
        sensors = learnt(sensors, Biases(), None, residuals, time)
    assert (sensors.white[0, 1] > 10) == doubted
