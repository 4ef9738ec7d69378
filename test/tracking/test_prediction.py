"""The prediction against FilterPy's, with the matrices written out."""

import copy

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from scipy.linalg import block_diag

from estimation_nodes.estimators.bearings.model import RayModel
from estimation_nodes.tracking import prediction
from estimation_nodes.tracking.bias import Biases
from estimation_nodes.tracking.motion_models import BUILT_IN, Manoeuvre
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensors import Sensors, SensorSpec
from estimation_nodes.tracking.tracks import Tracks

MANOEUVRE, MIXING = Manoeuvre(3.0, 2.0), 0.7
CAMERA = Sensors.none().including(SensorSpec("camera", RayModel(), (0.1, 0.2))).put(0, measured=[1, 1, 0, 0])
CAMERA = CAMERA._replace(shared=0.3)
BIAS_TIMES, BIAS_VARIANCES = np.array([3.0, 3, 2, 2, 2]), np.array([0.1**2 / 2, 0.2**2 / 2, 0.3, 0.3, 0.3])


def random_tracks(count, modes, size, random):
    roots, (weights, shares) = random.normal(size=(count, modes, size, size)), random.dirichlet([1] * modes, (2, count))
    means, ones = random.normal(size=(count, modes, size)), np.ones(count)
    tracks = Tracks.started(shares[0], means, roots @ roots.swapaxes(2, 3), ones, ones, ones[:, None])
    return tracks._replace(weights=weights, shares=shares, agility=np.exp(random.normal(size=count)))


def by_filterpy(tracks, row, step, motion):
    modes, size = tracks.means.shape[1:]
    filters = [KalmanFilter(size, 1) for _ in range(modes)]
    for mode, each in enumerate(filters):
        each.x, each.P = tracks.means[row, mode], tracks.covariances[row, mode]
        each.Q = np.zeros((size, size))
    weights = tracks.weights[row]
    if modes > 1:  # with F = I and no noise, its prediction only mixes
        chance = 1 - np.exp(-MIXING / (2 * MANOEUVRE.time))
        imm = IMMEstimator(filters, weights, chance * tracks.shares[row] + (1 - chance) * np.eye(modes))
        imm.predict()
        weights = imm.cbar
    mixed = np.array([each.x for each in filters])
    _, F, Q = motion.predict(mixed[None, :, :9], np.array([step]), MANOEUVRE)
    kept, agility = np.exp(-step / BIAS_TIMES)[: size - 9], tracks.agility[row]
    for mode, each in enumerate(filters):
        scale = agility if agility > 1 else agility ** (mode / max(modes - 1, 1))
        noise = block_diag(scale * Q[0, mode], np.diag((1 - kept**2) * BIAS_VARIANCES[: size - 9]))
        each.predict(F=block_diag(F[0, mode], np.diag(kept)), Q=noise)
    return weights, [each.x for each in filters], [each.P for each in filters]


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("size", [9, 14], ids=["alone", "with biases"])
@pytest.mark.parametrize("own_steps", [False, True], ids=["one step", "own steps"])
def test_it_is_that_of_an_interacting_multiple_model_filter(name, size, own_steps):
    random, motion, count = np.random.default_rng(0), BUILT_IN[name], 260  # more than one block
    tracks, steps = random_tracks(count, len(motion.shares), size, random), random.uniform(0, 5, count)
    steps, given = steps if own_steps else steps[:1], copy.deepcopy(tracks)
    moved = prediction.moved(tracks, steps, Options(motion, MANOEUVRE, 5.0), Biases.of(CAMERA), CAMERA, MIXING)
    np.testing.assert_equal(tracks, given)
    np.testing.assert_array_equal(moved.covariances, moved.covariances.swapaxes(2, 3))
    for row in (0, 1, 2, 3, count - 1):
        wanted = by_filterpy(tracks, row, steps[row * own_steps], motion)
        for ours, theirs in zip(moved[:3], wanted, strict=True):
            np.testing.assert_allclose(ours[row], theirs, rtol=1e-9, atol=1e-10)


def test_the_matrices_for_the_smoother_give_the_same_step():
    tracks, steps = random_tracks(4, 3, 14, np.random.default_rng(1)), np.array([0.8])
    context = Options(BUILT_IN["singer"], MANOEUVRE, 5.0), Biases.of(CAMERA), CAMERA
    (x, F, Q), moved = prediction.transition(tracks, steps, *context), prediction.moved(tracks, steps, *context)
    np.testing.assert_allclose(x, moved.means, atol=1e-12)
    np.testing.assert_allclose(F @ tracks.covariances @ F.swapaxes(2, 3) + Q, moved.covariances, atol=1e-10)
