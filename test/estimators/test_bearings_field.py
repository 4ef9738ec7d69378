"""Crowds, bursts, poor rigs and poor calibration before the bearing tracker."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation_nodes.api import BearingTracker
from support.looks import CAMERAS, Run, circling, frames, rays


@pytest.fixture
def random():
    return np.random.default_rng(7)


def test_a_crowd_is_tracked_with_no_ghosts(random):
    starts = np.array([[12 * (n % 4) - 18, 12 * (n // 4) - 12, 1] for n in range(10)])
    speeds = np.c_[random.normal(size=(10, 2)) * 0.7, np.zeros(10)]
    high = {name: (*place[:2], 30) for name, place in CAMERAS.items()}
    run = Run("bearings", [rays(t, name, starts + t * speeds, random, high[name]) for t, name in frames(5)])
    assert len(run.last.ids) == 10
    assert run.misses(starts + run.last.time * speeds).max() < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_two_cameras_that_mixed_up_two_objects_regroup_as_those_leave_their_plane(seed):
    def objects(time):
        return np.array([[-3, 2, 0.03 * time], [4, -1, -0.03 * time]])

    random, places = np.random.default_rng(seed), {"left": (-10, -20, 0), "right": (10, -20, 0)}
    run = Run("bearings", [rays(t, name, objects(t), random, places[name]) for t, name in frames(8, places)])
    assert len(run.last.ids) == 2
    assert run.misses(objects(8)).max() < 0.3


@pytest.mark.parametrize("seed", [2, 19, 34])  # in these, each track leaves the meeting with two azimuths of each
def test_tracks_of_azimuths_that_were_mixed_up_in_a_meeting_regroup(seed):
    random = np.random.default_rng(seed)
    speeds, meeting = (np.c_[random.normal(0, size, (2, 2)), [0, 0]] for size in (2, 3))
    looks = [
        rays(t, name, meeting + (t - 8) * speeds, random, noise=0.0175, flat=True)
        for t in range(30)
        for name in CAMERAS
    ]
    assert Run("bearings", looks, bearing_stddev=0.0175).misses(meeting + 21 * speeds, 2).max() < 5


@pytest.mark.parametrize("seed", range(3))
def test_two_objects_in_line_with_a_poorly_aimed_camera_keep_their_tracks(seed):
    def objects(time):
        return np.array([[0, 0, 30], [1.5 * np.sin(time), -10, 27.2]])

    random = np.random.default_rng(seed)
    turns = {name: Rotation.from_rotvec(random.normal(0, 0.004, 3)).as_matrix() for name in CAMERAS}
    run = Run("bearings", [rays(t, name, objects(t), random, noise=0.002, turn=turns[name]) for t, name in frames(15)])
    assert run.ids == {1, 2}


def test_a_burst_of_false_detections_costs_its_own_look(random):
    looks = [rays(t, name, circling(t), random) for t, name in frames(6)]
    run = Run("bearings", [*looks, rays(3.01, "east", random.uniform(-50, 50, (600, 3)), random)])
    assert run.ids == {1}
    assert run.last.time > 5.9
    assert run.findings["dropped_too_large"].sensor == "east"


def test_receivers_of_azimuth_alone_give_a_track_with_no_height(random):
    run = Run("bearings", [rays(t, name, circling(t), random, flat=True) for t, name in frames(6)])
    assert run.ids == {1}
    assert run.error(circling, 3, 2) < 0.3
    assert run.last.covariances[0, 2, 2] > 100


def test_one_flying_camera_places_an_object_on_the_ground(random):
    def car(time):
        return np.array([5.0 * time, 20, 0])

    looks = [rays(t, "gimbal", car(t), random, circling(t, height=60)) for t in np.arange(1, 60) / 10]
    run = Run("bearings", looks, height_range=[0, 0])
    assert run.ids == {1}
    assert run.error(car, 3) < 0.3
    assert not run.alarms


@pytest.mark.parametrize("scale", [0.002, 50])
def test_no_scale_is_assumed(random, scale):
    def path(time):
        return scale * circling(time, speed=8 if scale < 1 else 2)

    looks = [rays(t, name, path(t), random, scale * np.array(CAMERAS[name])) for t, name in frames(5)]
    run = Run("bearings", looks)
    assert run.ids == {1}
    assert run.error(path, 3) < 0.4 * scale


def test_a_knocked_camera_is_named_with_the_angle_and_makes_no_ghost(random):
    knock = Rotation.from_euler("z", 3, degrees=True).as_matrix()
    looks = [
        rays(t, name, circling(t), random, turn=knock if name == "east" and t > 4 else None) for t, name in frames(12)
    ]
    run = Run("bearings", looks)
    assert run.ids == {1}
    assert run.findings["misaligned"].sensor == "east"
    assert np.degrees(run.findings["misaligned"].size) == pytest.approx(3, abs=0.4)
    assert run.error(circling, 8) < 0.3


def test_a_slipped_clock_is_named_with_its_size(random):
    run = Run("bearings", [rays(t, name, circling(t - 0.6 * (name == "west")), random) for t, name in frames(14)])
    assert run.findings["misaligned"].sensor == "west"
    assert "a clock 0.6" in run.findings["misaligned"].text or "a clock 0.5" in run.findings["misaligned"].text


def test_rays_that_never_meet_are_an_error(random):
    heights = dict(zip(CAMERAS, (0, 40, 90, 150), strict=True))
    run = Run(
        "bearings",
        [rays(t, name, circling(t) + [0, 0, heights[name]], random) for t, name in frames(7, ["south", "west"])],
    )
    assert not run.ids
    assert run.findings["no_tracks"].level == "error"


def test_one_wild_ray_does_not_teach_a_receiver_s_noise(random):
    tracker = BearingTracker()
    for time, name in frames(2):
        wild = name == "east" and 1 < time < 1.1
        tracker.update(rays(time, name, circling(time) + [0, 0, 2.5 * wild], random, noise=0.002))
    assert 0.001 < tracker.health().values["east noise stddev"] < 0.004
