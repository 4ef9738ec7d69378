"""Each of the trackers' findings beside its innocent look-alike."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation_nodes.api import RadarSettings, RadarTracker, Scan
from support.looks import CAMERAS, Run, circling, frames, plots, rays

NEAR = {"range_stddev": 0.1, "azimuth_stddev": 0.02, "range_rate_stddev": 0.1, "acceleration_stddev": 2}


@pytest.fixture
def random():
    return np.random.default_rng(3)


def with_odd_east(random, look, seconds=12, path=circling):
    """Four cameras at 4 Hz, of which `look` gives one's rays."""
    return Run(
        "bearings",
        [look(t) if name == "east" else rays(t, name, path(t), random) for t, name in frames(seconds, rate=4)],
    )


def blamed(run):
    return {(code, each.sensor) for code, each in run.findings.items() if each.level != "ok"}


def test_a_receiver_whose_rays_join_no_track_is_named(random):
    run = with_odd_east(random, lambda t: rays(t, "east", circling(t) * [1, -0.5, 1.6], random))
    assert ("unmatched", "east") in blamed(run)
    assert {sensor for _, sensor in blamed(run)} == {"east"}


@pytest.mark.parametrize(
    "seen", [lambda t: [10, 0, 50], lambda t: circling(t + 5) + [200, 50, 0]], ids=["a lamp", "an object behind it"]
)
def test_a_receiver_that_sees_something_else_is_not_blamed(random, seen):
    assert not with_odd_east(random, lambda t: rays(t, "east", seen(t), random)).alarms


def test_a_receiver_that_is_placed_far_from_the_others_is_named(random):
    def misplaced(time):
        far = np.array([0, -5e6, -1e6])
        return rays(time, "east", far + circling(time) - CAMERAS["east"], random, far)

    run = with_odd_east(random, misplaced)
    assert blamed(run) == {("unmatched", "east")}
    assert "check its position" in run.findings["unmatched"].text


def test_a_camera_that_is_far_off_is_named_though_the_object_hardly_moves(random):
    def slow(time):
        return circling(time, speed=1)

    run = with_odd_east(random, lambda t: rays(t, "east", 2 * slow(0) - slow(t) + [0, 20, 0], random), 4, slow)
    assert blamed(run) == {("misaligned", "east")}


def test_a_camera_that_sees_a_lamp_beside_a_hovering_object_is_not_blamed(random):
    assert not with_odd_east(random, lambda t: rays(t, "east", [0, 10, 30], random), 6, lambda t: [0, 0, 30]).alarms


def test_of_two_cameras_that_disagree_neither_is_blamed(random):
    turn = Rotation.from_euler("y", 1.7, degrees=True).as_matrix()
    looks = [
        rays(t, name, circling(t), random, turn=turn if name == "east" else None)
        for t, name in frames(8, ["south", "east"], 4)
    ]
    assert {sensor for _, sensor in blamed(Run("bearings", looks))} == {""}


def test_a_noisy_camera_is_named_with_the_value_to_set(random):
    run = with_odd_east(random, lambda t: rays(t, "east", circling(t), random, noise=0.014), 25)
    assert blamed(run) == {("noisy", "east")}
    assert "receivers.east.bearing_stddev" in run.findings["noisy"].text
    assert run.findings["noisy"].size == pytest.approx(0.014, rel=0.4)


def test_bearings_that_sometimes_point_backward_are_not_called_noise(random):
    def seen(time):
        return circling(time) if random.random() < 0.7 else 2 * np.array(CAMERAS["east"]) - circling(time)

    assert not with_odd_east(random, lambda t: rays(t, "east", seen(t), random)).alarms


@pytest.mark.parametrize(
    ("spoil", "is_flipped"),
    [
        (np.negative, True),
        (np.positive, False),
        (lambda rate: (rate + 0.75) % 1.5 - 0.75, False),
        (np.zeros_like, False),
    ],
    ids=["flipped", "right", "folded", "always zero"],
)
def test_the_other_sign_is_advised_only_where_it_fits(random, spoil, is_flipped):
    scans = [
        plots(t, [6 + 2 * np.sin(t / 2), 1, 0], random, (0.05, 0.01), [np.cos(t / 2), 0, 0])
        for t in np.arange(1, 60) / 4
    ]
    run = Run("radar", [Scan(s.time, s.range, s.azimuth, range_rate=spoil(s.range_rate)) for s in scans], **NEAR)
    assert ("flipped_doppler" in run.findings) == is_flipped


@pytest.mark.parametrize(("setting", "gap", "is_named"), [(10, 15, True), (0.5, 15, False), (10, 200, False)])
def test_a_range_setting_that_merges_objects_is_named_with_the_value(random, setting, gap, is_named):
    line = np.outer(800 + gap * np.arange(4), [1, 0, 0])
    scans = [plots(t, line + [2 * t, 0, 0], random, (0.5, 0.002)) for t in range(1, 30)]
    run = Run("radar", scans, range_stddev=setting, azimuth_stddev=0.002)
    assert ("coarse_range" in run.alarms) == is_named
    assert not is_named or run.findings["coarse_range"].size == pytest.approx(0.5, rel=0.3)


def test_a_radar_of_a_few_metres_is_given_its_file_until_it_sees_further(random):
    tracker = RadarTracker()
    for time in np.arange(1, 10) / 2:
        tracker.update(plots(time, [6, 1, 0], random, (0.1, 0.01)))
    assert "config/radar_mmwave.yaml" in "".join(tracker.health().problems)
    tracker.update(plots(5, [600, 1, 0], random))
    assert not tracker.health().problems


@pytest.mark.parametrize("has_paused", [False, True])
def test_a_radar_is_silent_unless_such_pauses_are_its_habit(random, has_paused):
    tracker = RadarTracker(RadarSettings())
    for time in np.arange(1, 80) / 2:
        tracker.update(plots(time, [500, 0, 0], random, sensor="steady"))
        if time < 33 and (time % 14 < 6 or not has_paused):
            tracker.update(plots(time + 0.1, [500, 0, 0], random, sensor="other"))
    assert tracker.health().problems == ([] if has_paused else ["other is silent"])
