"""Each rule that merges, keeps or hides: what it is for, its innocent look-alike, and its switch."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation_nodes.api import Scan
from estimation_nodes.poses import Pose
from support.looks import CAMERAS, Run, circling, frames, plots, rays

NEAR = {"range_stddev": 0.1, "azimuth_stddev": 0.02, "range_rate_stddev": 0.1, "acceleration_stddev": 2}
TIMES = np.arange(1, 80) / 10


@pytest.fixture
def random():
    return np.random.default_rng(9)


def walker(time):
    return np.array([4 + 0.8 * time, 1.0, 0])


def test_a_double_bounce_is_hidden_and_named_unless_that_is_off(random):
    speeds = np.array([[0.8, 0, 0], [1.6, 0, 0]])
    scans = [plots(t, [walker(t), 2 * walker(t)], random, (0.1, 0.02), speeds) for t in TIMES]
    run = Run("radar", scans, **NEAR)
    assert (len(run.last.ids), run.findings["multipath"].level) == (1, "ok")
    assert len(Run("radar", scans, hide_multipath=False, **NEAR).last.ids) == 2


@pytest.mark.parametrize("speed", [0, 0.3])
def test_two_objects_in_line_at_twice_the_range_are_no_double_bounce(random, speed):
    places, velocity = np.array([[500.0, 5, 0], [1000, 10, 0]]), np.array([speed, 0, 0])
    run = Run("radar", [plots(t, places + t * velocity, random, (5, 0.01), velocity) for t in range(1, 50)])
    assert all(len(each.ids) == 2 for each in run.lists[4:])


def cloud(time, random, second, count):
    body = walker(time) + random.normal(size=(12, 3)) * [0.12, 0.12, 0]
    points = np.vstack([body, second + random.normal(size=(count, 3)) * [0.05, 0.05, 0]])
    return plots(time, points, random, (0.03, 0.005), 0.8 * points / np.linalg.norm(points, axis=1, keepdims=True))


def test_a_weak_flickering_reflection_is_hidden_and_a_steady_small_object_is_not(random):
    def far(time):
        return np.array([0.6, -0.8, 0]) * (8 + 0.8 * time)

    flickering = [cloud(t, random, far(t), 3 * (round(10 * t) % 4 > 0)) for t in TIMES]
    assert Run("radar", flickering, **NEAR).ids == {1}
    assert len(Run("radar", flickering, hide_multipath=False, **NEAR).last.ids) == 2
    steady = Run("radar", [cloud(t, random, far(t), 3) for t in TIMES], **NEAR)
    assert all(len(each.ids) == 2 for each in steady.lists[15:])


def passing(random, height):
    """The far object gives no plot for 2 s. At height 0 that is while it is behind the near one."""

    def seen(time):
        near, far = [5, 0, 0], [9, 0.4 * (time - 5), height]
        return [near, far][: 1 + (abs(far[1]) > 0.4)]

    return [plots(t, seen(t), random, (0.05, 0.01), height=True) for t in TIMES]


def test_a_track_is_kept_behind_another_but_not_far_above_it(random):
    run = Run("radar", passing(random, 0), **NEAR)
    assert (run.ids, run.findings["occluded"].level) == ({1, 2}, "ok")
    assert Run("radar", passing(random, 0), allow_occlusion=False, **NEAR).ids == {1, 2, 3}
    above = Run("radar", passing(random, 4), **NEAR)
    assert all(len(each.ids) == 1 for each in above.lists if 4.6 < each.time < 6)


def two_radars(random, first, second):
    return [
        plots(t + lag, path(t + lag), random, (3, 0.003), sensor=name)
        for t in range(1, 50)
        for name, path, lag in (("a", first, 0), ("b", second, 0.5))
    ]


def test_the_twin_of_a_misaligned_radar_is_hidden_and_named_unless_that_is_off(random):
    def path(time):
        return np.array([1500, 12 * time - 300, 0])

    scans = two_radars(random, path, lambda time: Rotation.from_euler("z", 0.05).apply(path(time)))
    run = Run("radar", scans, azimuth_stddev=0.003)
    assert (len(run.last.ids), run.findings["pairs"].level) == (1, "warn")
    shown = Run("radar", scans, azimuth_stddev=0.003, hide_misaligned=False)
    assert (len(shown.last.ids), shown.alarms) == (2, {"pairs"})


@pytest.mark.parametrize("gap", [60, 250])
def test_two_objects_abreast_in_two_radars_sectors_stay_two(random, gap):
    run = Run(
        "radar", two_radars(random, *(lambda t, y=y: [1000 + 15 * t, y, 0] for y in (gap, -gap))), azimuth_stddev=0.003
    )
    assert all(len(each.ids) == 2 for each in run.lists[8:])
    assert not run.alarms


def test_second_boxes_give_no_second_track_unless_merging_is_off(random):
    def boxes(time):
        return circling(time) + np.array([[0, 0, 0], [0, 0, 0.8]])[: 1 + (random.random() < 0.7)]

    looks = [rays(t, name, boxes(t), random) for t, name in frames(5)]
    run = Run("bearings", looks)
    assert (run.ids, run.findings["merged_detections"].level) == ({1}, "ok")
    assert len(Run("bearings", looks, merge_detections=False).last.ids) == 2


def test_two_objects_in_line_with_one_camera_are_not_merged(random):
    def pair(time):
        return CAMERAS["south"] + np.outer([1, 1.2], circling(time) - CAMERAS["south"])

    run = Run("bearings", [rays(t, name, pair(t), random) for t, name in frames(4)])
    assert run.ids == {1, 2}
    assert run.misses(pair(run.last.time)).max() < 0.5


def test_two_boats_side_by_side_are_not_merged(random):
    run = Run(
        "radar", [plots(t, [[400 + 3 * t, 100, 0], [422 + 3 * t, 106, 0]], random, (2, 0.004)) for t in range(1, 40)]
    )
    assert run.ids == {1, 2}
    assert "merged_detections" not in run.findings


def fleet(random, spoil):
    """Ten objects; the range rate of the first is spoilt."""
    angles = np.linspace(-1, 1, 10)
    beams = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    scans = [plots(t, beams * (200 + 30 * t), random, (1, 0.005), 30 * beams) for t in TIMES]
    return [
        Scan(s.time, s.range, s.azimuth, range_rate=np.r_[spoil(s.range_rate[0], s.time), s.range_rate[1:]])
        for s in scans
    ], beams


@pytest.mark.parametrize(
    "spoil",
    [lambda rate, t: rate - 24, lambda rate, t: rate - 12 * (t > 4), lambda rate, t: 40 * np.sin(1000 * t * t)],
    ids=["folded twice", "folded later", "random"],
)
def test_one_object_s_wrong_range_rate_costs_nothing_else(random, spoil):
    scans, beams = fleet(random, spoil)
    run = Run("radar", scans, range_stddev=1, range_rate_stddev=0.1, azimuth_stddev=0.005)
    assert len(run.ids) == len(run.last.ids) == 10
    assert run.misses(beams * (200 + 30 * run.last.time), 2).max() < 3
    speeds = np.linalg.norm(run.last.states[:, 3:5], axis=1)
    assert np.sort(np.abs(speeds - 30))[-2] < 0.15
    assert not run.alarms


def test_without_the_check_a_folded_range_rate_loses_its_track(random):
    scans, _ = fleet(random, lambda rate, t: rate - 24)
    assert len(Run("radar", scans, range_stddev=1, range_rate_stddev=0.1, check_doppler=False).ids) != 10


@pytest.mark.parametrize("empty", [True, False], ids=["empty looks", "silence"])
def test_an_empty_look_is_evidence_and_silence_is_not(random, empty):
    looks = [rays(t, name, circling(t), random) for t, name in frames(4)]
    looks = [each if each.time < 3 else each.blank() for each in looks if empty or each.time < 3 or each.time > 3.95]
    run = Run("bearings", looks if empty else [*looks[:120], looks[-1].blank()])
    assert len(run.last.ids) == (0 if empty else 1)
    assert all(not each.ids.size for each in run.lists if 3.4 < each.time < 3.9)


def test_a_second_radar_s_misses_lower_existence(random):
    def looks(last):
        scans = [
            plots(t + lag, [800, 10 * t, 0], random, sensor=name)
            for t in range(1, 12)
            for name, lag in (("a", 0), ("b", 0.5))
        ]
        return [*scans[:-1], last(scans[-1])]

    hit, missed = (Run("radar", looks(last)).last.existence[0] for last in (lambda scan: scan, Scan.blank))
    assert 1 - missed > 10 * (1 - hit)


def test_an_emitter_that_is_heard_in_bursts_keeps_one_track(random):
    def car(time):
        return np.array([3.0 * time, 200, 0])

    stations = {"a": (-900, -500, 0), "b": (1100, -400, 0), "c": (100, 1300, 0)}
    heard = [(t + 0.1 * n, name) for t in range(84) if t % 20 < 4 for n, name in enumerate(stations)]
    looks = [rays(t, name, car(t), random, stations[name], 0.02, flat=True) for t, name in heard]
    run = Run("bearings", looks, bearing_stddev=0.02, acceleration_stddev=1)
    assert run.ids == {1}
    assert all(each.ids.size for each in run.lists if each.time > 20.5)


def test_a_bounce_keeps_the_id(random):
    def ball(time):
        return np.array([3 * time, 0, 5 + 8 * abs(time - 2)])

    run = Run(
        "bearings", [rays(t, name, ball(t), random, noise=2e-4) for t, name in frames(4, rate=30)], bearing_stddev=2e-4
    )
    assert run.ids == {1}
    assert run.error(ball, 2.5) < 0.1


def test_a_dense_crowd_at_two_frames_a_second_keeps_its_ids(random):
    starts = np.array([[1.2 * (n % 5), 1.2 * (n // 5), 0.9] for n in range(20)]) + random.normal(size=(20, 3)) * [
        0.1,
        0.1,
        0.03,
    ]
    speeds = np.array([0.5, 0.3, 0]) + random.normal(size=(20, 3)) * [0.02, 0.02, 0]
    cameras = {f"c{n}": (5 + 14 * np.cos(n), 4 + 14 * np.sin(n), 3) for n in range(6)}
    looks = []
    for time in np.arange(20) / 2:
        people = starts + time * speeds + random.normal(size=(20, 3)) * [0.05, 0.05, 0]
        looks += [rays(time, name, people, random, place, 5e-4) for name, place in cameras.items()]
    run = Run("bearings", looks, height_range=[0.5, 1.2])
    assert len(run.ids) == len(run.last.ids) == 20
    assert run.misses(people).max() < 0.4


def test_a_radar_s_track_gets_its_height_from_a_camera_that_begins_later(random):
    mast = Pose(np.array([0.0, -100, 0]))
    scans = [plots(t, circling(t), random, (0.5, 0.01), place=mast.position, pose=mast) for t in np.arange(1, 28) / 2]
    run = Run(
        "fusion",
        scans + [rays(t + 0.01, name, circling(t), random) for t, name in frames(14, ["east"]) if t > 6],
        range_stddev=0.5,
    )
    assert run.ids == {1}
    assert run.error(circling, 10) < 1.5


@pytest.mark.parametrize("crowded", [True, False])
def test_a_lost_track_gives_its_id_to_a_later_object_only_where_no_others_are_near(random, crowded):
    def seen(time):
        others = np.array([[995, 12, 0], [995, -12, 0]]) + [0, 500 * (not crowded), 0]
        return [*others, *[[990, 0, 0]] * (time < 15 or time > 22)]

    run = Run(
        "radar", [plots(t, seen(t), random, (2, 0.002)) for t in range(1, 30)], range_stddev=2, azimuth_stddev=0.002
    )
    assert (len(run.last.ids), len(run.ids)) == (3, 3 + crowded)


def test_one_camera_s_ray_does_not_revive_a_doubted_track(random):
    def is_seen(time, name):
        return time < 4 or (time > 5.5 and name == "south")

    run = Run("bearings", [rays(t, name, [[0, 0, 30]] * is_seen(t, name), random) for t, name in frames(8)])
    assert run.ids == {1}
    assert not any(each.ids.size for each in run.lists if each.time > 5.4)
