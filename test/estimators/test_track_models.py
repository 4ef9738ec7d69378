"""Sensor and motion models: the built-in ones, and a user's."""

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise

from estimation_nodes.api import (
    AnchorRange,
    Barometric,
    Bearings,
    BearingSettings,
    FusionSettings,
    FusionTracker,
    InputError,
    RadarSettings,
    RadarTracker,
    Rejected,
    Scan,
    SensorModel,
    Stream,
)
from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.track_setup import BUILT_IN
from estimation_nodes.tracking.motion_models import ConstantVelocity, CoordinatedTurn, Manoeuvre
from support import read_csv, user_models
from support.looks import Run, circling, frames, plots, rays

ANCHORS = {"a": [60, 0, 0], "b": [0, 60, 50], "c": [-60, 0, 0], "d": [0, -60, 50]}


@pytest.fixture
def random():
    return np.random.default_rng(3)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_jacobian_equals_finite_differences(name, random):
    states = random.normal(size=(50, 6)) * 30
    np.testing.assert_allclose(BUILT_IN[name].jacobian(states), SensorModel.jacobian(BUILT_IN[name], states), atol=1e-6)


def test_constant_velocity_is_filterpy_s():
    _, F, Q = ConstantVelocity().predict(np.zeros((1, 1, 9)), np.array([2.5]), Manoeuvre(3.0, 1.0))
    np.testing.assert_allclose(F[0, 0, :6:3, :6:3], [[1, 2.5], [0, 1]])
    np.testing.assert_allclose(Q[0, 0, :6:3, :6:3], Q_continuous_white_noise(2, 2.5, 9.0))


def test_a_coordinated_turn_stays_on_its_circle():
    states = np.tile([500.0, 0, 0, 0, 50, 0, -5, 0, 0], (1, 3, 1))
    moved = CoordinatedTurn().predict(states, np.array([10.0]), Manoeuvre(8.0, 5.0))[0][0, 1]
    np.testing.assert_allclose(moved[:2], 500 * np.array([np.cos(1), np.sin(1)]), rtol=0.01)


def test_the_turn_model_follows_a_long_turn_more_closely_than_constant_velocity(random):
    def path(time):
        return circling(time, 900, 60) * [1, 1, 0] + [2000, 0, 0]

    scans = [plots(t, path(t), random, (20, 0.01)) for t in range(1, 200, 2)]
    turn, straight = (
        Run("radar", scans, motion_model=name, range_stddev=20) for name in ("coordinated_turn", "constant_velocity")
    )
    assert turn.ids == straight.ids == {1}
    assert turn.error(path, 30, 2) < straight.error(path, 30, 2)


def test_a_user_s_motion_model_predicts_a_throw(random):
    def ball(time):
        return np.array([10 * time - 20, 5, 2 + 25 * time - 4.905 * time**2])

    looks = [rays(t, name, ball(t), random) for t, name in frames(2)]
    own, usual = (Stream("bearings", motion_model=name) for name in ("support.user_models:Ballistic", "singer"))
    misses = []
    for stream in (own, usual):
        last = [each for look in looks for each in stream.push(look)][-1]
        misses.append(np.linalg.norm(last.states[0, 6:] - user_models.GRAVITY))
    assert misses[0] < 0.1 < misses[1]


def round_trips(seconds):
    return [(t, name, 2 * np.linalg.norm(circling(t) - ANCHORS[name])) for t, name in frames(seconds, ANCHORS)]


def test_a_user_s_sensor_model_works_from_python():
    sensors = {name: {"position": place, "model": "support.user_models:RoundTrip"} for name, place in ANCHORS.items()}
    run = Run("fusion", [AnchorRange(*each) for each in round_trips(4)], sensors=sensors, range_stddev=0.1)
    assert run.ids == {1}
    assert run.error(circling, 2) < 0.2


def test_a_user_s_sensor_model_works_in_replay_from_a_file(cli, tmp_path):
    (tmp_path / "in.csv").write_text("t,sensor,range\n" + "".join(f"{t},{n},{r}\n" for t, n, r in round_trips(4)))
    options = [f"-psensors.{name}.model:={user_models.__file__}:RoundTrip" for name in ANCHORS]
    options += [f"-psensors.{name}.position:={place}" for name, place in ANCHORS.items()]
    assert cli("replay", "fusion", tmp_path / "in.csv", "--out", tmp_path, "-prange_stddev:=0.1", *options)[0] == 0
    last = read_csv(tmp_path / "tracks.csv")[-1]
    np.testing.assert_allclose([last[axis] for axis in "xyz"], circling(last["t"]), atol=0.3)


@pytest.mark.parametrize(
    ("parameter", "value", "words"),
    [
        ("motion_model", "constant_velocty", "nearest built-in one is constant_velocity"),
        ("motion_model", "support.user_models:RoundTrip", "no subclass of MotionModel"),
        ("sensors.a.model", "nowhere.py:Model", "sensors.a.model: nowhere.py:Model cannot be used"),
        ("sensors.a.model", "support.user_models:Shapeless", "measure's result has shape"),
        ("receivers.a.model", "support.user_models:Unfinished", "abstract"),
        ("sensors", {"a": 5}, "give sensors.NAME.SETTING"),
    ],
)
def test_a_model_that_cannot_work_is_refused_at_the_start(parameter, value, words):
    with pytest.raises(InputError, match=words):
        Stream("fusion", **{parameter: value})


def test_a_model_for_another_kind_of_measurement_costs_that_sensor_alone():
    tracker = FusionTracker(FusionSettings(sensors={"a": {"model": "anchor"}}))
    with pytest.raises(Rejected, match="gives 1 values, and a Scan has 4"):
        tracker.update(Scan(1.0, [500], [0], sensor="a"))
    for time in range(1, 5):
        tracker.update(Scan(time, [500], [0], sensor="b"))
    assert tracker.estimate().ids.tolist() == [1]


def test_where_a_model_gives_no_number_its_sensor_is_blind():
    sensors = {name: {"position": place, "model": "support.user_models:RoundTrip"} for name, place in ANCHORS.items()}
    sensors["e"] = {"position": [100, 0, 0], "model": "support.user_models:Shortsighted"}
    looks = [AnchorRange(*each) for each in round_trips(4)] + [AnchorRange(t / 10, "e", 150.0) for t in range(15, 40)]
    run = Run("fusion", looks, sensors=sensors, range_stddev=0.1)
    assert run.error(circling, 2) < 0.2
    assert not any("internal" in code for code in run.findings)


@pytest.mark.parametrize("name", [*DEFINITIONS, "paper"])
def test_a_measurement_of_the_wrong_type_is_rejected(name):
    settings = BearingSettings(pipeline="paper") if name == "paper" else DEFINITIONS[name].settings()
    estimator = DEFINITIONS.get(name, DEFINITIONS["bearings"]).estimator(settings)
    strangers = [Bearings(1.0, "a", [0, 0, 0], []) if name in ("altitude", "radar") else Barometric(1.0, 5.0), "text"]
    for stranger in strangers:
        with pytest.raises(Rejected, match=f"and not {type(stranger).__name__}"):
            estimator.update(stranger)
    assert estimator.estimate() is None


def test_whole_numbers_give_the_same_tracks_as_floats():
    def states(number, model):
        tracker = RadarTracker(RadarSettings(scan_period=number(1), motion_model=f"support.user_models:{model}"))
        for time in range(8):
            tracker.update(Scan(number(time), range=[number(900 + 10 * time)], azimuth=[number(1)]))
        return tracker.estimate(number(9)).states

    assert len(states(int, "Whole")) == 1
    np.testing.assert_array_equal(states(int, "Whole"), states(float, "Ballistic"))
