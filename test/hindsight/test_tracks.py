"""The trackers with --smooth."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from estimation_nodes.evaluation.smoothing import smoothed
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.poses import Pose
from estimation_nodes.stamps import SECOND
from support import runner
from support.looks import CAMERAS, circling, frames, plots, rays
from support.replayed import NOISE, TOLD, Replayed, line, scans


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_a_linear_case_is_filterpys_smoother(random):
    """So far off, range and azimuth are nearly x and y."""
    places = np.cumsum(np.cumsum(random.normal(size=(60, 3)), axis=0), axis=0) * [1, 1, 0] + [1e5, 0, 0]
    looks = [plots(t + 1, place, random, (5, 5e-5)) for t, place in enumerate(places)]
    settings = {"motion_model": "constant_velocity", "acceleration_stddev": 1.0, "learn_noise": False}
    run = Replayed("radar", looks, range_stddev=5, azimuth_stddev=5e-5, **settings)

    oracle = KalmanFilter(2, 1)
    oracle.F, oracle.Q, oracle.H = np.array([[1.0, 1], [0, 1]]), np.array([[1 / 3, 1 / 2], [1 / 2, 1]]), np.eye(1, 2)
    oracle.R, oracle.P = 25 * 1.15 * np.eye(1), 1e6 * np.eye(2)  # with the usual size of an object
    filtered = oracle.batch_filter([each.range * np.sin(each.azimuth) for each in looks])[:2]
    means, covariances = oracle.rts_smoother(*filtered)[:2]
    found, stated = (np.concatenate([getattr(each, name) for each in run.lists]) for name in ("states", "covariances"))
    stddevs = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    assert np.abs((found[:, [1, 4]] - means[..., 0]) / stddevs).max() < 0.35
    np.testing.assert_allclose(np.sqrt(stated[:, [1, 4], [1, 4]]), stddevs, rtol=0.12)


def test_a_track_runs_from_its_first_plot_to_its_last(random):
    looks = scans(random, [line((1000, -200), (0, 8), {*range(10, 25), *range(27, 41)})])
    assert Replayed("radar", looks, smooth=False, **TOLD).spans()[0][0] > 10
    run = Replayed("radar", looks, **TOLD)
    assert list(run.tracks[1]) == list(range(10, 41))
    assert not run.findings
    missed, last = run.lists[25], run.lists[39]
    assert (missed.coasting[0], missed.last_hit[0], missed.misses[0]) == (True, 24, 2)
    assert (last.coasting[0], last.born[0], last.last_hit[0], last.hits[0]) == (False, 10, 40, 29)
    assert last.holders == [["radar"]]
    assert (last.states[0, 2], last.covariances[0, 2, 2]) == (0, 1e6)


def test_a_track_that_is_missed_in_the_last_scan_has_not_ended(random):
    assert Replayed("radar", scans(random, [line((1000, -200), (0, 8), range(20))], 20), **TOLD).spans() == [(1, 20)]


def test_a_lone_plot_near_where_an_object_has_gone_does_not_prolong_its_track(random):
    looks = scans(random, [line((1000, -200), (0, 8), range(31)), line((1015, -200), (0, 8), [34])])
    settings = TOLD | {"clutter_density": 1e-5}
    assert Replayed("radar", looks, smooth=False, **settings).lists[33].last_hit.tolist() == [34]
    assert Replayed("radar", looks, **settings).spans() == [(1, 30)]


def test_an_object_that_was_missed_before_its_last_plots_keeps_them(random):
    looks = scans(random, [line((1000, -200), (0, 8), {*range(31), 34, 35})])
    assert Replayed("radar", looks, clutter_density=1e-5, **TOLD).spans() == [(1, 35)]


@pytest.mark.parametrize("stays", [True, False])
def test_cameras_track_from_the_first_frame_but_not_what_is_in_that_frame_alone(random, stays):
    looks = [
        rays(t, name, [circling(t), *[(-20, 10, 15)] * bool(stays or t == 1)], random)
        for t in np.arange(10, 40) / 10
        for name in CAMERAS
    ]
    assert Replayed("bearings", looks).spans() == [(1, 3.9)] * (1 + stays)


def test_a_sway_that_could_be_the_cameras_shared_offset_counts_partly_as_motion(random):
    def path(time):
        return np.array([time, 0.1 * np.sin(3 * time), 20])

    looks = [rays(t, name, path(t), random, noise=3e-4) for t, name in frames(8)]
    assert Replayed("bearings", looks).rmse(path) < 0.92 * Replayed("bearings", looks, smooth=False).rmse(path)


def test_cameras_give_a_better_track_with_an_honest_covariance(random):
    looks = [rays(t, name, [circling(t)] * (1 <= t < 7), random) for t, name in frames(9)]
    live, run = Replayed("bearings", looks, smooth=False), Replayed("bearings", looks)
    ((first, last),) = run.spans()
    assert (first, last) == pytest.approx((1.1, 7), abs=0.11)
    assert run.rmse(circling) < 0.6 * live.rmse(circling)
    errors = [(each.states[0, :3] - circling(each.time), each.covariances[0]) for each in run.lists if len(each.ids)]
    assert max(error @ np.linalg.solve(P[:3, :3], error) for error, P in errors) < 7.8
    assert run.lists[60].covariances[0, 0, 0] < live.lists[60].covariances[0, 0, 0]


def test_a_short_track_goes_unless_that_is_off(random):
    brief = line((500, 500), (3, 0), range(20, 24)), line((-500, 900), (3, 0), range(40, 44))
    looks = scans(random, [line((1000, -200), (0, 8)), *brief])
    run = Replayed("radar", looks, **TOLD)
    assert (run.spans(), run.findings["short_tracks"].times) == ([(1, 60)], ((20, 20), (40, 40)))
    assert Replayed("radar", looks, drop_short_tracks=False, **TOLD).spans() == [(1, 60), (20, 23), (40, 43)]


def test_a_track_that_was_never_sure_goes_only_by_that_rule(random):
    looks = scans(random, [line((500, 500), (3, 0), range(20, 24))])
    settings = TOLD | {"clutter_density": 1e-4, "confirm_probability": 0.6}
    live = Replayed("radar", looks, smooth=False, **settings)
    assert 0.6 < max(each.existence.max(initial=0) for each in live.lists) < 0.97
    assert list(Replayed("radar", looks, **settings).findings) == ["short_tracks"]
    assert Replayed("radar", looks, drop_short_tracks=False, **settings).spans() == [(20, 23)]


@pytest.mark.parametrize("seen", [range(20, 26), range(57, 61)])
def test_a_brief_pass_in_a_clear_sky_stays_and_so_does_one_that_the_recording_cuts_short(random, seen):
    run = Replayed("radar", scans(random, [line((500, 500), (3, 0), seen)]), **TOLD)
    assert (run.spans(), run.findings) == ([(seen[0], seen[-1])], {})


def test_a_bounce_stays_sharp_and_keeps_its_id(random):
    def ball(time):
        return np.array([3 * time, 0, 5 + 8 * abs(time - 2)])

    looks = [rays(t, name, ball(t), random, noise=2e-4) for t, name in frames(4, rate=30)]
    live, run = (Replayed("bearings", looks, smooth, bearing_stddev=2e-4) for smooth in (False, True))
    assert list(run.tracks) == [1]
    assert run.rmse(ball) < live.rmse(ball) / 2


def test_what_the_live_tracker_holds_back_stays_out(random):
    """An echo at twice the range, and a post that is slower than min_speed."""
    speeds = np.array([[0.8, 0, 0], [1.6, 0, 0], [0, 0, 0]])
    places = np.array([[3, 0.5, 0], [6, 1, 0], [4, -5, 0]])
    looks = [plots(t, places + t * speeds, random, (0.1, 0.02), speeds) for t in np.arange(1, 60) / 10]
    settings = {"range_stddev": 0.1, "azimuth_stddev": 0.02, "range_rate_stddev": 0.05, "acceleration_stddev": 2}
    assert len(Replayed("radar", looks, hide_multipath=False, **settings).tracks) == 3
    assert Replayed("radar", looks, min_speed=0.4, **settings).spans() == [(0.1, 5.9)]


def test_a_users_motion_need_not_look_the_same_backwards(random):
    def path(time):
        return np.array([1000, 1200 * (1 - np.exp(-time / 20)) - 600, 0])

    looks = scans(random, [lambda t: [path(t)]], 40)
    live, run = (Replayed("radar", looks, each, motion_model="support.user_models:Drag", **TOLD) for each in (0, 1))
    assert run.rmse(path) < live.rmse(path) / 1.5


def test_late_scans_give_the_same_tracks(random):
    looks = [plots(t / 10, [1000, t, 0], random, NOISE) for t in range(1, 60)]
    late = [*looks[:20], looks[22], looks[21], looks[20], *looks[23:]]
    ordered, run = (Replayed("radar", each, **TOLD).tracks[1] for each in (looks, late))
    assert len(run) == len(ordered) - 2
    np.testing.assert_allclose(list(run.values()), [ordered[t] for t in run], atol=1e-9)


def test_nothing_is_joined_across_a_restart(random):
    looks = scans(random, [line((1000, -200), (0, 8))], 30)
    run = Replayed("radar", looks * 2, **TOLD)
    assert [each.ids.tolist() for each in run.lists] == [[1]] * 30 + [[2]] * 30


@pytest.mark.parametrize("height", [False, True])
def test_cameras_may_join_a_radar_midway(random, height):
    where = {"height": height, "place": (-900, 0, 0), "pose": Pose(np.array([-900.0, 0, 0]))}
    radar = [plots(t, circling(t), random, (0.5, 0.001), **where) for t in np.arange(1, 20) / 2]
    cameras = [rays(t + 5.01, name, circling(t + 5.01), random) for t, name in frames(4)]
    run = Replayed("fusion", sorted(radar + cameras, key=lambda look: look.time), range_stddev=0.5)
    assert run.spans() == [(0.5, 9.5)]
    assert np.linalg.norm(run.tracks[1][8][:3] - circling(8)) < 0.3


def test_an_empty_sky_gives_empty_lists(random):
    run = Replayed("radar", scans(random, [], 5))
    assert [len(each.ids) for each in run.lists] == [0] * 5


def test_steps_that_were_taken_before_are_smoothed_with_the_live_decisions(random):
    path, pipeline = line((1000, -200), (0, 8)), runner("radar", **TOLD).pipeline
    looks = scans(random, [path])
    live = [step for each in looks for step in pipeline.push(Reading("plots", "", each.time * SECOND, None, each))]
    errors = [
        [np.linalg.norm(step.estimate.states[0, :3] - path(step.estimate.time)[0]) for step in steps[5:]]
        for steps in (live, smoothed(live, pipeline))
    ]
    assert np.mean(errors[1]) < 0.7 * np.mean(errors[0])
