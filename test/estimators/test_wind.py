"""Wind and dead reckoning from what aircraft measure."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from wind_accuracy import REGION_95, flight, gap_run, scored, wind_figures, wind_run

from estimation_nodes.api import (
    Airspeed,
    AirVelocity,
    Attitude,
    DisturbanceEstimator,
    DisturbanceSettings,
    PositionFix,
    Rejected,
)
from estimation_nodes.simulation import aircraft
from estimation_nodes.simulation.disturbance import DisturbanceSceneSettings, sensed
from estimation_nodes.simulation.scene import TRUTH
from support.flights import STEP, WIND, Run, distance, measured, normalised, turning, winged


def learnt(measurements, **parameters):
    estimator = DisturbanceEstimator(DisturbanceSettings(**parameters))
    for each in measurements:
        estimator.update(each)
    return estimator.health().values


def ramp(times, values):
    return lambda time: float(np.interp(time, times, values))


def between(start, end, changed):
    return lambda time, value: changed(value) if start <= time < end else value


def test_the_angles_are_those_of_a_rotation_with_the_nose_up_for_pitch():
    turn = Rotation.from_euler("ZYX", [2.0, -0.3, 0.4])
    attitude, nose, thrust = Attitude.from_quaternion(0, *turn.as_quat()), turn.apply([1, 0, 0]), turn.apply([0, 0, 1])
    assert (attitude.yaw, math.sin(attitude.pitch), attitude.roll) == pytest.approx((2, nose[2], 0.4))
    assert nose[2] > 0
    assert attitude.tilt * attitude.heading == pytest.approx(complex(*thrust[:2]) / thrust[2])


@pytest.mark.parametrize("vehicle", ["fixed wing", "multirotor, drag learnt"])
def test_in_gusts_it_is_as_good_as_the_best_fixed_walk_and_honest(vehicle):
    ours, best, normalized = wind_figures([wind_run(vehicle, "gusting", seed, 100) for seed in range(2)])
    assert ours < 1.05 * best
    assert 0.7 < normalized < 1.4


def test_scale_heading_error_and_delay_are_learnt():
    events = flight(80, model="fixed_wing", weather="steady", airspeed_scale=0.85, heading_error=0.12, delay=0.5)
    values = learnt(event.item for event in events if event.topic != TRUTH)
    assert values["true over measured airspeed"] == pytest.approx(1 / 0.85, abs=0.03)
    assert values["heading error, degrees clockwise"] == pytest.approx(-math.degrees(0.12), abs=2)
    assert values["position delay, s"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_slow_fixes_with_far_more_noise_than_stated_are_not_taken_for_gusts(seed):
    events = flight(120, model="fixed_wing", weather="constant", rate=1, position_stddev=2, seed=seed)
    values = learnt(event.item for event in events if event.topic != TRUTH)
    assert values["position scatter stddev"] == pytest.approx(2, abs=0.6)
    assert values["gust stddev, m/s"] < 0.5


def test_directions_for_people_are_where_the_wind_comes_from():
    values = learnt(measured(winged(30, wind=lambda time: -5 + 0j)))
    assert (values["wind speed, m/s"], values["wind from, degrees"]) == pytest.approx((5, 90), abs=2, rel=0.02)


def test_a_long_straight_leg_in_gusts_shows_no_scale_and_the_covariance_says_so():
    random, scene = np.random.default_rng(0), {"model": "fixed_wing", "airspeed_scale": 0.85, "rate": 2}
    path = aircraft.fixed_wing(aircraft.gusts(5, 1.5, 4, random), iter([(240, 0.0)]))
    events = list(sensed(path, DisturbanceSceneSettings(**scene), random))
    run = Run(event.item for event in events if event.topic != TRUTH)
    true = next(event.item for event in reversed(events) if event.topic == TRUTH).disturbance
    last = run.states[-1]
    assert normalised(last.disturbance, last.disturbance_covariance, complex(*true[:2])) < 6
    assert last.disturbance_covariance[0, 0] > 1.8**2  # a scale known to 0.15, at 14 m/s
    assert run.findings["not calibrated"].times[-1][1] > 235
    assert not run.warned


def test_a_turn_shrinks_the_covariance():
    run = Run(measured(winged(45, yaw=lambda time: turning(max(time - 20, 0))), lambda time, value: 0.9 * value))
    assert run.at(19).disturbance_covariance[0, 0] > 2**2
    assert run.at(44).disturbance_covariance[0, 0] < 0.3**2
    assert run.wind_error(40) < 0.3


def test_the_runway_and_the_landing_teach_nothing():
    # It stands for 10 s, rolls west across the wind, circles, and lands to the west.
    speed, yaw = ramp([10, 18, 62, 72], [0, 13, 13, 0]), ramp([22, 57], [math.pi, 3 * math.pi])
    rows = winged(100, yaw, ground=lambda time: None if 18 < time < 62 else complex(-speed(time)))
    run = Run(measured(rows))
    assert np.isnan(run.winds[run.times < 18]).all()
    assert run.wind_error(35, 60) < 0.5
    assert run.wind_error(75) < 0.5
    assert not run.warned


def test_a_vtols_hover_teaches_nothing_though_its_pitot_feels_the_wind():
    # It drifts sideways with the wind 40 degrees off its nose, flies a circle, and hovers again.
    gale, away = -7.5 + 6.3j, 3j
    share, yaw = ramp([20, 25, 60, 65], [0, 1, 1, 0]), ramp([30, 55], [0, 2 * math.pi])

    def ground(time):
        return None if share(time) == 1 else (1 - share(time)) * away + share(time) * (20 + gale)

    run = Run(measured(winged(95, yaw, lambda time: 20, lambda time: gale, ground)))
    assert np.isnan(run.winds[run.times < 24]).all()
    assert run.wind_error(70, wind=gale) < 0.5
    assert not run.warned


@pytest.mark.parametrize("vehicle", ["fixed wing", "multirotor, drag learnt"])
def test_through_a_gap_the_covariance_holds(vehicle):
    rows = np.concatenate([gap_run(vehicle, "gusting", seed) for seed in range(3)])
    assert np.mean(rows[:, 1] < REGION_95) > 0.85
    assert rows[:, 1].mean() > 0.4


def test_a_gap_is_bridged_and_the_odometry_takes_the_fixes_back_without_a_step():
    rows = winged(75, wind=lambda time: WIND + (0.3 if time > 40 else 0))
    run = Run(measured(rows, place=between(40, 60, lambda place: None)))
    places = {time: place for time, place, _, _ in rows}
    end = run.at(59.8)
    assert 4 < distance(end.mean, places[59.8]) < 8  # 0.3 m/s for 20 s, where a straight line is 300 m off
    assert distance(run.at(60.2).mean, places[60.2]) < 0.7
    states = [run.at(time) for time in np.arange(59.8, 70, STEP)]
    errors = [complex(*each.motion.position[:2]) - places[round(each.time, 1)] for each in states]
    assert np.abs(np.diff(errors)).max() < 1.5
    assert abs(errors[-1]) < 0.5
    assert all(
        normalised(each.motion.position, each.motion.position_covariance, places[round(each.time, 1)]) < 9
        for each in states[1:]
    )
    assert run.findings["position no fix"].times == (pytest.approx((42, 60), abs=0.8),)
    assert not run.warned


@pytest.mark.parametrize("blocked", [lambda value: 0.0, lambda value: 0.6 * value, lambda value: 1.5 * value])
def test_a_blocked_pitot_is_named_and_the_flight_goes_on_without_it(blocked):
    rows = winged(110)
    run = Run(measured(rows, between(40, 80, blocked), between(65, 75, lambda place: None)))
    assert run.warned == {"airspeed failed"}
    assert run.findings["airspeed failed"].times == (pytest.approx((45, 82), abs=1.5),)
    assert run.wind_error(20) < 0.7
    assert distance(run.at(74.8).mean, rows[374][1]) < 5


def test_a_pitot_that_ices_up_over_some_seconds_is_taken_back_out_of_the_wind():
    share = ramp([40, 48], [1, 0.2])
    run = Run(measured(winged(80), lambda time, value: share(time) * value))
    assert run.warned == {"airspeed failed"}
    assert run.wind_error(50) < 0.7


def test_an_aircraft_that_speeds_up_on_its_blocked_pitot_keeps_its_wind_and_takes_the_pitot_back():
    share, rows = (
        ramp([40, 41, 70, 71], [1, 0.15, 0.15, 1]),
        winged(105, airspeed=ramp([41, 49, 71, 80], [16, 23, 23, 16])),
    )
    run = Run(measured(rows, lambda time, value: share(time) * value))
    assert run.warned == {"airspeed failed"}
    assert run.findings["airspeed failed"].times == (pytest.approx((45.5, 73), abs=1.5),)
    assert run.wind_error(43) < 1
    assert max(distance(run.at(time).mean, place) for time, place, _, _ in rows[150:]) < 4


def test_a_frozen_pitot_is_named():
    run = Run(measured(winged(70, airspeed=ramp([40, 50], [16, 19])), between(35, 99, lambda value: 16.1)))
    assert run.warned == {"airspeed failed", "dropped stuck"}
    assert run.wind_error(66) < 1


def test_a_pitot_that_is_covered_from_the_start_is_named():
    run = Run(measured(winged(15), lambda time, value: 0.0))
    assert run.warned == {"airspeed too low"}
    assert np.isnan(run.winds).all()


@pytest.mark.parametrize(
    "change",
    [
        {"airspeed": ramp([40, 45, 55, 60], [16, 24, 24, 12])},
        {"wind": lambda time: WIND + ramp([40, 42], [0, 7])(time), "yaw": ramp([0, 25], [0, 2 * math.pi])},
    ],
    ids=["speed", "shear"],
)
def test_a_change_of_speed_or_of_wind_blames_nobody(change):
    run = Run(measured(winged(70, **change)))
    assert not run.warned
    assert run.wind_error(50, wind=change.get("wind", lambda time: WIND)(50)) < 2


def test_dropouts_of_the_airspeed_are_passed_over():
    run = Run(measured(winged(40), lambda time, value: value * (round(time / STEP) % 30 > 0)))
    assert not run.warned
    assert run.wind_error(25) < 0.4


def test_with_the_checks_off_a_wrong_pitot_and_a_jump_are_believed():
    faults = between(30, 99, lambda value: 1.5 * value), between(35, 99, lambda place: place + 30)
    run = Run(measured(winged(40), *faults), check_airspeed=False, check_position=False)
    assert not run.warned & {"airspeed failed", "position jump"}
    assert run.wind_error(30) > 5


@pytest.mark.parametrize(("size", "end"), [(8j, 99), (300, 99), (40, 36)])
def test_a_jump_of_the_fixes_is_named_and_is_no_wind(size, end):
    rows = winged(45)
    run = Run(measured(rows, place=between(30, end, lambda place: place + size)))
    assert run.warned == {"position jump"}
    assert run.findings["position jump"].size == pytest.approx(abs(size), abs=1.5)
    assert run.wind_error(25) < 0.4
    assert distance(run.states[-1].mean, rows[-1][1] + size * (end > 45)) < 0.7


def test_a_glitch_leaves_no_trace():
    rows = winged(35)
    run = Run(measured(rows, place=between(30, 30.5, lambda place: place + 50)))
    assert not run.warned
    assert max(distance(run.at(time).mean, place) for time, place, _, _ in rows[125:]) < 0.7


def test_a_wrong_dead_reckoning_is_no_jump_of_the_fixes():
    rows = winged(72, wind=lambda time: WIND + (3 if time > 30 else 0))
    run = Run(measured(rows, place=between(30, 45, lambda place: None)))
    assert not run.warned
    assert distance(run.at(47).mean, rows[235][1]) < 1
    assert run.wind_error(67, wind=WIND + 3) < 0.5


@pytest.mark.parametrize(("fixes_return", "warned"), [(80, set()), (90, {"position no fix"})])
def test_after_a_pause_of_all_inputs_the_fixes_are_missed_only_if_they_stay_away(fixes_return, warned):
    samples = measured(winged(95), place=between(20, fixes_return, lambda place: None))
    assert Run(each for each in samples if not 20 <= each.time < 80).warned == warned


def test_a_pause_in_the_attitude_during_a_turn_is_no_wind():
    kept = (each for each in measured(winged(45)) if not (isinstance(each, Attitude) and 30 < each.time < 31.9))
    assert Run(kept).wind_error(25) < 0.4


@pytest.mark.parametrize(
    ("mistake", "label"),
    [
        ({"reading": lambda time, value: 1.944 * value}, "airspeed scale"),
        ({"yaw": lambda yaw: yaw + 0.6}, "attitude heading error"),
        ({"yaw": lambda yaw: math.pi / 2 - yaw}, "poor fit"),
    ],
    ids=["knots", "compass", "clockwise"],
)
def test_a_wrong_unit_or_convention_is_told(mistake, label):
    # It turns both ways, as in a steady circle a heading error looks like a delay.
    run = Run(measured(winged(70, yaw=lambda time: 2 * math.sin(0.15 * time)), **mistake))
    assert label in run.warned
    assert label == "poor fit" or run.wind_error(65) < 1


@pytest.mark.parametrize(
    ("left_out", "parameters", "word"),
    [
        ((Airspeed, Attitude), {}, "velocity against the air, or attitude"),
        ((Attitude,), {}, "without attitude;"),
        ((Airspeed,), {"vehicle": "fixed_wing"}, "without airspeed;"),
        ((Airspeed,), {}, "or roll"),
    ],
)
def test_what_the_wind_lacks_is_named(left_out, parameters, word):
    rows = winged(10)
    run = Run((each for each in measured(rows) if not isinstance(each, left_out)), **parameters)
    assert run.findings["no wind input"].level == "warn"
    assert word in run.findings["no wind input"].text
    assert np.isnan(run.winds).all()
    assert distance(run.states[-1].mean, rows[-1][1]) < 1


def test_a_velocity_takes_the_place_of_airspeed_and_attitude():
    estimator = DisturbanceEstimator()
    for each in measured(winged(2)):
        estimator.update(each)
    for tick in range(40):
        estimator.update(AirVelocity(2 + tick / 5, input=[1, 0, 0]))
        estimator.update(PositionFix(2.1 + tick / 5, [0.6 * tick, 0, 0.2 * tick]))
    with pytest.raises(Rejected, match="takes the place"):
        estimator.update(Attitude(11, 0))
    np.testing.assert_allclose(estimator.estimate().disturbance, [2, 0, 1], atol=0.2)


@pytest.mark.parametrize("drag", [0.15, 0.5])
def test_a_multirotors_drag_is_learnt(drag):
    events = flight(70, model="multirotor", weather="steady", drag=drag, body_drag=0, rate=5)
    assert learnt(event.item for event in events if event.topic != TRUTH)["drag, 1/s"] == pytest.approx(drag, rel=0.1)


@pytest.mark.parametrize(("given_drag", "least", "most"), [(0.2, 0, 0.9), (0, 1.2, 9)])
def test_a_hover_gives_the_wind_only_as_well_as_the_drag_is_known(given_drag, least, most):
    random, scene = np.random.default_rng(0), DisturbanceSceneSettings(model="multirotor", rate=5)
    path = aircraft.multirotor(aircraft.gusts(5, 0.3, 20, random), iter([(60, 0j)]), drag=0.2)
    errors = scored(list(sensed(path, scene, random)), drag=given_drag)[-200:, 3:].mean(axis=0)
    assert least < math.sqrt(errors[0]) < most
    assert errors[1] < 6


def test_a_multirotor_on_a_slope_learns_no_wind():
    random = np.random.default_rng(0)
    samples = [
        each
        for time in np.arange(0, 20, STEP)
        for each in (
            Attitude(time, 1, *0.1 + 3e-4 * random.normal(size=2)),
            PositionFix(time, random.normal(0, 0.1, 3)),
        )
    ]
    run = Run(samples)
    assert np.isnan(run.winds).all()
    assert "not flying" in run.findings


def test_a_multirotor_that_has_landed_keeps_its_wind():
    random, scene = np.random.default_rng(0), DisturbanceSceneSettings(model="multirotor", rate=5)
    path = aircraft.multirotor(aircraft.gusts(5, 0.1, 20, random), iter([(30, 0j)]), drag=0.3)
    samples = [event.item for event in sensed(path, scene, random) if event.topic != TRUTH]
    for time in np.arange(30, 45, STEP):
        samples += [Attitude(time, 0, 0, 0), PositionFix(time + 0.01, [0, 0, 60] + 0.3 * random.normal(size=3))]
    run = Run(samples, drag=0.3)
    assert run.wind_error(33, 34) > 3  # level, it seems to be in still air
    assert run.wind_error(40) < 1


def test_a_wing_that_is_taken_for_a_multirotor_is_told():
    # Its bank turns it, and nothing leans against the drag.
    events = flight(70, model="fixed_wing", weather="steady", rate=5)
    assert "poor fit" in Run(event.item for event in events if event.topic in ("attitude", "position")).warned


NUMBERS = st.sampled_from([0, 1e-9, 1.5707963, -3, 16, 399])


@given(
    st.sampled_from(["auto", "multirotor"]),
    st.lists(
        st.tuples(st.sampled_from([0, 1e-7, 0.1, 3, 900, 1e7]), NUMBERS, NUMBERS, st.floats(-1e7, 1e7), st.booleans()),
        min_size=5,
        max_size=15,
    ),
)
def test_the_state_stays_finite_whatever_comes_in_flight(flown, vehicle, samples):
    estimator, time = DisturbanceEstimator(DisturbanceSettings(vehicle=vehicle)), 10.0
    estimator.restore(flown[vehicle])
    for (step, speed, angle, place, is_exact), kind in zip(samples, itertools.cycle([0, 1, 2, 1, 2])):
        time += step
        fix = PositionFix(time, [place, 0, place], (1e-12 if is_exact else 1e5) * np.eye(3))
        estimator.update([Airspeed(time, speed), Attitude(time, angle, angle, speed), fix][kind])
        estimator.health()
        if estimate := estimator.estimate():
            assert np.isfinite(estimate.mean).all()
            for covariance in (estimate.covariance, estimate.disturbance_covariance):
                assert np.linalg.eigvalsh(covariance)[0] > -1e-6 * np.abs(covariance).max()


@pytest.fixture(scope="module")
def flown():
    snapshots = {}
    for vehicle, model in (("auto", "fixed_wing"), ("multirotor", "multirotor")):
        estimator = DisturbanceEstimator(DisturbanceSettings(vehicle=vehicle))
        for event in flight(10, model=model):
            if event.topic != TRUTH:
                estimator.update(event.item)
        assert np.isfinite(estimator.estimate().disturbance).all()
        snapshots[vehicle] = estimator.snapshot()
    return snapshots
