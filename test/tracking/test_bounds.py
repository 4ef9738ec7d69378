"""No argument makes a compiled step read or write past an array."""

import numpy as np
import pytest

from estimation_nodes.estimators.radar.model import RadarModel
from estimation_nodes.filters.modes import merge, merged_rows, mix
from estimation_nodes.poses import Pose
from estimation_nodes.tracking import gating, prediction
from estimation_nodes.tracking.association import belief_propagation
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.detections import Batch, Look
from estimation_nodes.tracking.motion_models import Manoeuvre, Singer
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.problem import Problem
from estimation_nodes.tracking.search import components, nearest
from estimation_nodes.tracking.sensors import Sensors, SensorSpec
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tracking.update import updated

WEIGHTS, MEANS, COVARIANCES = np.full((2, 3), 1 / 3), np.ones((2, 3, 9)), np.tile(np.eye(9), (2, 3, 1, 1))
PAIRS = np.array([0, 1]), np.array([1, 1]), np.array([0, 1]), np.ones((2, 2)), np.ones((2, 2, 2)), np.full((2, 2), 0.5)
OF_TRACKS = np.full(2, 0.5), np.zeros(2, bool), np.ones((2, 2, 2, 9)), np.full((2, 2), 0.5), np.full((2, 2), 0.5)
PROBLEM = Problem(WEIGHTS, MEANS, COVARIANCES, *OF_TRACKS, *PAIRS, np.ones(2))


def shortened(arrays):
    """Each way of taking the last entry off one axis of one array."""
    for number, array in enumerate(arrays):
        for axis in range(np.ndim(array)):
            yield [*arrays[:number], np.delete(array, -1, axis), *arrays[number + 1 :]]


def refuses(function, *arguments):
    try:
        function(*arguments)
    except (IndexError, ValueError):
        return True
    return False


def test_mixtures_refuse_arrays_that_do_not_fit():
    assert not refuses(merge, WEIGHTS, MEANS, COVARIANCES)
    for arrays in shortened([WEIGHTS, MEANS, COVARIANCES]):
        assert refuses(merged_rows, *arrays, None, 9)
        assert refuses(mix, *arrays, np.eye(3)) or arrays[0].shape == (1, 3)  # which serves all
    for rows in ([2], [-3], [10**9]):
        assert refuses(merged_rows, WEIGHTS, MEANS, COVARIANCES, np.array(rows), 9)


@pytest.mark.parametrize("name", ["weights", "means", "covariances", "existence", "decisive", "hit", "miss", "clutter"])
def test_the_update_refuses_arrays_that_do_not_fit(name):
    assert not refuses(updated, PROBLEM, "jpda")
    for (array,) in shortened([getattr(PROBLEM, name)]):
        assert refuses(updated, PROBLEM._replace(**{name: array}), "jpda")


@pytest.mark.parametrize("name", ["track", "look", "detection"])
def test_the_update_refuses_indices_out_of_range(name):
    for index in (-5, *(2, 10**9) * (name != "detection")):
        assert refuses(updated, PROBLEM._replace(**{name: np.array([0, index])}), "jpda")


def test_a_motion_model_that_gives_the_wrong_shapes_is_refused():
    means, covariances = (np.concatenate([each, each]) for each in (MEANS, COVARIANCES))
    tracks = Tracks.started(WEIGHTS[0], means, covariances, np.ones(4), np.ones(4), np.ones((4, 1)))
    right = tracks.means, tracks.covariances, tracks.covariances

    def moved(result):
        model = type("Model", (Singer,), {"predict": lambda *_: result})()
        prediction.moved(tracks, np.ones(1), Options(model, Manoeuvre(1.0, 1.0), 5.0), Biases(), Sensors.none())

    assert not refuses(moved, right)
    assert all(refuses(moved, result) for result in shortened(right))


def test_the_prediction_refuses_arrays_that_do_not_fit():
    tracks = Tracks.started(WEIGHTS[0], MEANS, COVARIANCES, np.ones(2), np.ones(2), np.ones((2, 1)))
    context = Options(Singer(), Manoeuvre(1.0, 1.0), 5.0), Biases(), Sensors.none()
    assert not refuses(prediction.moved, tracks, np.ones(2), *context, 1.0)
    assert refuses(prediction.moved, tracks._replace(means=np.ones((2, 3, 12))), np.ones(2), *context)
    for name in ("weights", "means", "covariances", "shares", "agility"):
        for (array,) in shortened([getattr(tracks, name)]):
            assert refuses(prediction.moved, tracks._replace(**{name: array}), np.ones(2), *context, 1.0), name


def test_the_gates_refuse_arrays_that_do_not_fit():
    model, options = RadarModel(), Options(Singer(), Manoeuvre(1.0, 1.0), 5.0)
    batch = Batch.of(model, [Look(0, 0.0, Pose(), model.measure(MEANS[:, 0, :6]))])
    sensors = Sensors.none().including(SensorSpec("radar", model, (1.0,) * 4)).with_looks(batch)
    tracks = Tracks.started(WEIGHTS[0], MEANS, COVARIANCES, np.ones(2), np.ones(2), np.ones((2, 1)))
    when, biases = np.zeros((2, 1)), Biases(states=np.zeros((1, 4), int))
    expected = gating.linearised(model, MEANS[:, :1], when, batch.looks, False)

    def gated(tracks=tracks, expected=expected, biases=biases):
        return gating.gated(tracks, batch, expected, when, biases, sensors, options)

    assert len(gated().track) == 4
    assert refuses(gated, tracks, expected, Biases(states=np.full((1, 4), 9)))
    assert all(refuses(gated, tracks, expected, Biases(states=each)) for (each,) in shortened([biases.states]))
    assert all(refuses(gated, tracks, expected._replace(H=H)) for (H,) in shortened([expected.H]) if H.shape[2] == 4)
    for name in ("weights", "means", "covariances", "hits"):
        assert all(refuses(gated, tracks._replace(**{name: each})) for (each,) in shortened([getattr(tracks, name)]))


def test_searches_refuse_what_does_not_fit():
    points, groups = np.zeros((40, 3)), np.zeros(40, int)
    assert not refuses(nearest, points, points, 2, groups, groups)
    assert refuses(nearest, points, points, 0)
    assert refuses(nearest, np.zeros((40, 4)), points, 1)
    assert refuses(nearest, points, np.zeros((40, 4)), 1)
    assert refuses(nearest, points, points, 2, groups[1:], groups)
    assert refuses(nearest, points, points, 2, groups, groups[1:])
    assert refuses(nearest, points, points, 2, groups, groups - 1)
    assert refuses(components, 3, np.array([0]), np.array([3]))
    assert refuses(belief_propagation, groups[1:], groups, np.ones(40))
