"""What real radars and real skies do to the radar tracker."""

import numpy as np
import pytest

from estimation_nodes.api import RadarSettings, RadarTracker, Scan
from support.looks import Run, plots

NEAR = {"range_stddev": 0.1, "azimuth_stddev": 0.02, "range_rate_stddev": 0.1, "acceleration_stddev": 2}


@pytest.fixture
def random():
    return np.random.default_rng(5)


def walker(time):
    return np.array([4 + 0.8 * time, 1.0, 0])


def test_a_hovering_swarm_is_not_learnt_as_clutter(random):
    swarm = np.array([[800 + 100 * (index % 4), 100 * (index // 4), 0] for index in range(12)])
    run = Run("radar", [plots(t, swarm[random.random(12) < 0.9], random, (5, 0.01)) for t in range(1, 41)])
    assert len(run.last.ids) == 12
    assert run.misses(swarm, 2).max() < 20
    assert not run.alarms


def test_a_shower_starts_few_tracks_and_hides_no_object(random):
    def drone(time):
        return [600 + 10 * time, 100, 0]

    def shower():
        return np.c_[random.uniform([700, -300], [1300, 300], (40, 2)), np.zeros(40)]

    run = Run("radar", [plots(t, np.vstack([drone(t), shower()]), random, (5, 0.01)) for t in range(1, 51)])
    assert run.misses(drone(50), 2) < 25
    assert np.mean([len(each.ids) for each in run.lists[10:]]) < 2


def test_an_object_of_many_points_is_one_track(random):
    def body(time):
        return walker(time) + random.normal(size=(8, 3)) * [0.15, 0.15, 0]

    run = Run("radar", [plots(t, body(t), random, (0.05, 0.01)) for t in np.arange(1, 100) / 10], **NEAR)
    assert run.ids == {1}
    assert run.error(walker, 3, 2) < 0.15


def test_a_double_bounce_is_not_published(random):
    times, speeds = np.arange(1, 100) / 10, np.array([[0.8, 0, 0], [1.6, 0, 0]])
    run = Run("radar", [plots(t, [walker(t), 2 * walker(t)], random, (0.1, 0.02), speeds) for t in times], **NEAR)
    assert len(run.last.ids) == 1
    assert run.misses(walker(times[-1]), 2) < 0.4


@pytest.mark.parametrize(
    ("code", "spoil"), [("folded_doppler", lambda rate: rate - 16), ("flipped_doppler", np.negative)]
)
def test_a_wrong_range_rate_is_named_and_keeps_the_track(random, code, spoil):
    def car(time):
        return np.array([20 + 12 * time, 3.0, 0])

    scans = [plots(t, car(t), random, (0.1, 0.005), [12, 0, 0]) for t in np.arange(1, 80) / 10]
    run = Run("radar", [Scan(s.time, s.range, s.azimuth, range_rate=spoil(s.range_rate)) for s in scans], **NEAR)
    assert code in run.findings
    assert run.last.states[:, 3] == pytest.approx([12], abs=0.5)


def test_one_point_a_message_gives_the_tracks_of_whole_scans(random):
    def people(time):
        return walker(time) + np.array([[0, 0, 0], [3, 4, 0], [6, -5, 0]])

    times = np.arange(1, 60) / 10
    parts = [plots(t + 2e-4 * n, point, random, (0.1, 0.02)) for t in times for n, point in enumerate(people(t))]
    run = Run("radar", parts, **NEAR)
    assert run.ids == {1, 2, 3}
    assert run.misses(people(times[-1]), 2).max() < 0.5


@pytest.mark.parametrize(("min_speed", "count"), [(0, 2), (3, 1)])
def test_min_speed_leaves_out_what_has_never_moved(random, min_speed, count):
    def objects(time):
        return [[500, 300, 0], [700, -200 + 10 * min(time, 20), 0]]

    run = Run("radar", [plots(t, objects(t), random, (5, 0.01)) for t in range(1, 41)], min_speed=min_speed)
    assert len(run.last.ids) == count
    assert run.misses(objects(40)[1], 2) < 20


def test_a_track_outlives_being_hidden_behind_another(random):
    def seen(time):
        near, far = [5, 0, 0], [9, 0.4 * (time - 6), 0]
        return [near, far][: 1 + (abs(far[1]) > 0.4)]

    run = Run("radar", [plots(t, seen(t), random, (0.05, 0.01)) for t in np.arange(1, 110) / 10], **NEAR)
    assert run.ids == {1, 2}


def test_the_noise_is_learnt_from_a_setting_three_times_too_low(random):
    tracker = RadarTracker(RadarSettings(range_stddev=5, azimuth_stddev=0.003))
    for time in range(1, 80):
        tracker.update(plots(time, [[2000 + 500 * n, 15 * time - 900 * n, 0] for n in range(4)], random, (15, 0.009)))
    learnt = tracker.health().values
    assert (learnt["radar range stddev"], learnt["radar azimuth stddev"]) == pytest.approx((15, 0.009), rel=0.25)
    assert len(tracker.estimate().ids) == 4


def test_a_scan_that_is_too_large_costs_that_scan_alone(random):
    def points(time):
        return random.uniform(100, 900, (60, 3)) if time == 10 else [500, 10 * time, 0]

    run = Run("radar", [plots(t, points(t), random) for t in range(1, 21)], max_plots=50)
    assert run.ids == {1}
    assert "dropped_too_large" in run.findings


def test_objects_that_hover_along_one_line_of_sight_are_not_taken_for_clutter(random):
    line = np.outer(np.linspace(110, 270, 9), [0.96, 0.2, 0.2])
    scans = [plots(1.5 * n, line, random, (0.1, 0.003), height=True) for n in range(1, 25)]
    run = Run("radar", scans, range_stddev=0.1, azimuth_stddev=0.003, elevation_stddev=0.003)
    assert len(run.last.ids) == 9
    assert run.misses(line).max() < 3
