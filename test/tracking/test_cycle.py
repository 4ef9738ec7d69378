"""A whole cycle against FilterPy, with a sensor that is linear and gives no outliers."""

import copy

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import predict, update

from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.poses import Pose
from estimation_nodes.tracking.core import Cycle, TrackStore
from estimation_nodes.tracking.detections import Batch, Look
from estimation_nodes.tracking.motion_models import ConstantVelocity, Manoeuvre
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import POINT, SensorModel
from estimation_nodes.tracking.sensors import SensorSpec
from estimation_nodes.tracking.tracks import Identities


class Position(SensorModel):
    locus, impulses = POINT, ImpulseNoise((1.0,), (1.0,))

    def measure(self, states):
        return states[:, :3]

    def stddevs(self, settings):
        return [5.0] * 3

    def locate(self, values):
        return values

    def clutter_spans(self, values):
        return np.full(values.shape, 1e9)


def moved(x, P, step):
    return predict(x, P, np.array([[1, step], [0, 1]]), Q_continuous_white_noise(2, step, 2.0**2))


def test_plots_at_their_own_times_equal_kalman_steps_to_those_times():
    random, model, identities = np.random.default_rng(0), Position(), Identities()
    options = Options(ConstantVelocity(), Manoeuvre(2.0, 10.0), max_coast=40.0, max_speed=100.0)
    store = TrackStore.empty(options)
    spec = SensorSpec("radar", model, (5.0,) * 3, learn_noise=False, scan_period=4.0)
    store = store._replace(sensors=store.sensors.including(spec))
    for scan in range(12):
        time, offsets = 4.0 * scan, np.array([-3.0, -0.5]) + random.uniform(-0.2, 0.2, 2)
        values = np.outer(time + offsets, [20, 5, 0]) + [[1e6, 0, 0], [0, 1e6, 0]] + 5 * random.normal(size=(2, 3))
        before = store.tracks.merged()
        batch = Batch.of(model, [Look(0, time, Pose(), values, offsets)])
        store = Cycle(store, batch, time, options, identities).run()
        for track in range(2 * (scan > 3)):
            along_x = np.ix_([0, 3], [0, 3])
            x, P = moved(before[0][track, [0, 3]], before[1][track][along_x], 4 + offsets[track])
            x, P = update(x, P, values[track, 0], 5.0**2 + store.sensors.size[0], np.array([[1.0, 0]]))
            x, P = moved(x, P, -offsets[track])
            np.testing.assert_allclose(store.tracks.means[track, 0, [0, 3]] - x, 0, atol=1e-6)
            np.testing.assert_allclose(store.tracks.covariances[track, 0][along_x], P, rtol=1e-6)


@pytest.mark.parametrize("step", [0.0, 1.0])
@pytest.mark.parametrize("offsets", [None, np.array([-0.3, -0.1])], ids=["staring", "sweeping"])
def test_a_cycle_leaves_the_store_before_it_as_it_was(step, offsets):
    model, identities = Position(), Identities()
    options = Options(ConstantVelocity(), Manoeuvre(2.0, 10.0), max_coast=40.0, max_speed=100.0)
    store = TrackStore.empty(options)
    store = store._replace(sensors=store.sensors.including(SensorSpec("radar", model, (5.0,) * 3, scan_period=1.0)))
    for time in (0.0, 1.0, 2.0, 3.0, 3 + step):
        before, kept = store.tracks, copy.deepcopy(store.tracks)
        batch = Batch.of(model, [Look(0, time, Pose(), np.array([[1e4, 0, 0], [0, 1e4, 0]]) + time, offsets)])
        store = Cycle(store, batch, time, options, identities).run()
        np.testing.assert_equal(before, kept)
    assert store.tracks.hits.tolist() == [5, 5]
