"""The altitude filter's compiled steps, and the state that they share with its snapshots."""

import itertools
import pickle

import numpy as np
import pytest

from estimation_nodes.estimators.altitude import AltitudeEstimator, AltitudeSettings, model
from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.inertial import Increment, InertialSum
from estimation_nodes.estimators.altitude.model_types import Conditions
from estimation_nodes.estimators.altitude.sensor_state import GUSTS
from estimation_nodes.simulation.altitude import FlightSettings, flight
from estimation_nodes.simulation.scene import TRUTH

MODEL = model.AltitudeModel(AltitudeSettings())
CONDITIONS = Conditions(True, 4.0, 0.1, 2.0)
SAMPLES = [each.item for each in itertools.islice(flight(FlightSettings()), 900) if each.topic != TRUTH]


def flown(samples, estimator=None):
    estimator = estimator or AltitudeEstimator()
    for sample in samples:
        estimator.update(sample)
    return estimator


@pytest.fixture(scope="module")
def belief():
    return flown(SAMPLES).snapshot().state.belief


def test_the_summary_has_the_mixtures_moments(belief):
    _, weights, x, P = belief
    whole = np.average(P, 0, weights) + np.cov(x.T, aweights=weights, ddof=0)
    mean, variances = model.summary(belief)
    z, speed, offset, errors = h.ALTITUDE, h.CLIMB_RATE, h.RANGE_OFFSET, MODEL.row(*h.BAROMETER_ERRORS)
    assert mean == pytest.approx(weights @ x)
    assert variances._asdict() == pytest.approx(
        {
            "altitude": whole[z, z],
            "climb_rate": whole[speed, speed],
            "acceleration": whole[h.ACCELERATION, h.ACCELERATION],
            "range_offset": whole[offset, offset],
            "altitude_with_climb_rate": whole[z, speed],
            "altitude_with_range_offset": whole[z, offset],
            "climb_rate_with_range_offset": whole[speed, offset],
            "barometer_error": errors @ whole @ errors,
        }
    )


def test_later_samples_leave_a_snapshot_as_it_was_and_its_pickle_goes_on_alike():
    estimator, twin = flown(SAMPLES[:200]), AltitudeEstimator()
    snapshot = estimator.snapshot()
    stored = pickle.dumps(snapshot)
    twin.restore(pickle.loads(stored))
    assert flown(SAMPLES[200:], estimator).estimate() == flown(SAMPLES[200:], twin).estimate()
    assert pickle.dumps(snapshot) == stored


STEPS = {
    "summary": model.summary,
    "fuse": lambda belief: model.fuse(belief, MODEL.row(h.ALTITUDE), 1.0, 0.1, GUSTS),
    "coast": lambda belief: MODEL.coast(belief, 0.1, 0.0, CONDITIONS),
    "drive": lambda belief: MODEL.drive(belief, Increment(0.1, variance=0.01), 0.0, CONDITIONS, InertialSum()),
}


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("name", "axis"), [("means", 0), ("means", 1), ("covariances", 0), ("covariances", 1), ("covariances", 2)]
)
def test_a_belief_whose_arrays_do_not_fit_is_refused(belief, step, name, axis):
    STEPS[step](belief)
    with pytest.raises((IndexError, ValueError)):
        STEPS[step](belief._replace(**{name: np.delete(getattr(belief, name), -1, axis)}))
