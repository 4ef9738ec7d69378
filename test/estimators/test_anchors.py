"""Ranges from anchors to one tag."""

import itertools
import json

import numpy as np
import pytest

from estimation_nodes.api import AnchorRange, FusionTracker, Rejected
from support.looks import Run, circling, frames, ranges, rays

HALL = {f"a{n}": np.array(place, float) for n, place in enumerate(itertools.product((-8, 8), (-6, 6), (0, 5)))}
CEILING = {name: place for name, place in HALL.items() if place[2]}
FOUR = {name: HALL[name] for name in ("a0", "a3", "a5", "a6")}
SIX = FOUR | {name: HALL[name] for name in ("a1", "a4")}


@pytest.fixture
def random():
    return np.random.default_rng(2)


def drone(time):
    return np.array([4 * np.cos(time / 2), 3 * np.sin(time / 3), 2 + np.sin(time / 4)])


@pytest.mark.parametrize("told", [{"range_stddev": 0.05}, {}], ids=["told the noise", "told nothing"])
def test_a_tag_is_found_with_no_given_position(random, told):
    run = Run("fusion", ranges(12, drone, HALL, random), **told)
    assert run.ids == {1}
    assert run.error(drone, 6) < 0.1
    assert not run.alarms


def test_blocked_paths_and_a_blocked_anchor_cost_little(random):
    def blocked(name, time):
        return random.exponential(1.5) * (random.random() < 0.08) + 2.0 * (name == "a3" and 4 < time < 9)

    run = Run("fusion", ranges(12, drone, HALL, random, blocked), range_stddev=0.05)
    assert run.ids == {1}
    assert max(np.linalg.norm(each.states[0, :3] - drone(each.time)) for each in run.lists if each.time > 2) < 0.3


def test_a_tag_is_found_again_after_one_of_four_anchors_was_blocked(random):
    def turning_back(time):
        """It touches the floor, where three of the anchors are."""
        return np.array([0.2 * time, 1, 0.8 * abs(time - 5)])

    def blocked(name, time):
        return (0.5 + random.exponential(0.7)) * (name == "a1" and 3 < time < 9)

    anchors = {name: HALL[name] for name in ("a0", "a1", "a2", "a4")}
    run = Run("fusion", ranges(12, turning_back, anchors, random, blocked), range_stddev=0.05)
    assert run.misses(turning_back(12)) < 0.5


def test_an_anchor_that_is_blocked_while_the_track_is_young_costs_little(random):
    run = Run(
        "fusion", ranges(6, drone, HALL, random, lambda name, t: 2.0 * (name == "a3" and t > 1)), range_stddev=0.05
    )
    assert max(np.linalg.norm(each.states[0, :3] - drone(each.time)) for each in run.lists if each.time > 1) < 0.3


def test_noise_beyond_the_setting_is_learnt_and_not_taken_for_blocked_paths(random):
    looks = ranges(12, drone, FOUR, random, lambda name, time: random.normal(0, 0.3))
    run = Run("fusion", looks, range_stddev=0.1)
    assert run.error(drone, 3) < 0.5


@pytest.mark.parametrize("seed", [2, 3, 9, 11, 25])  # in these, the first ranges mislead most
def test_a_tag_at_rest_stays_in_place_while_such_noise_is_learnt(seed):
    def resting(time):
        return np.array([-4.0, -3, 0.1])

    random = np.random.default_rng(seed)
    looks = ranges(8, resting, FOUR, random, lambda name, time: random.normal(0, 0.3))
    assert Run("fusion", looks, range_stddev=0.1).error(resting, 3) < 0.5


@pytest.mark.parametrize("seed", range(5))
def test_noise_that_grows_on_all_anchors_is_not_taken_for_blocked_paths(seed):
    random = np.random.default_rng(seed)
    looks = ranges(12, drone, FOUR, random, lambda name, time: random.normal(0, 0.4) * (time > 4))
    assert Run("fusion", looks, range_stddev=0.1).error(drone, 7) < 0.6


@pytest.mark.parametrize(("blocked", "noisy"), [("a0", "a6"), ("a6", "a5")])
def test_a_detour_that_fades_is_not_kept_up_by_a_noisy_anchor(random, blocked, noisy):
    def error(name, time):
        detour = np.interp(time, [4, 4.01, 6, 12], [0, 1, 1, 0])
        return detour * (name == blocked) + random.normal(0, 0.8) * (name == noisy and time < 12)

    assert Run("fusion", ranges(18, drone, FOUR, random, error), range_stddev=0.1).error(drone, 15) < 0.2


def test_a_blocked_anchor_costs_little_beside_a_noisy_one_among_eight(random):
    def error(name, time):
        return 0.6 * (name == "a3" and time > 4) + random.normal(0, 0.5) * (name == "a5")

    assert Run("fusion", ranges(9, drone, HALL, random, error), range_stddev=0.05).error(drone, 6) < 0.15


def test_two_blocked_anchors_of_six_cost_little(random):
    looks = ranges(10, drone, SIX, random, lambda name, time: {"a0": 0.6, "a3": 1.5}.get(name, 0) * (time > 4))
    assert Run("fusion", looks, range_stddev=0.05).error(drone, 6) < 0.2


WRONG_ANCHOR = pytest.mark.xfail(strict=True, reason="with no jump to go by, the detour is laid on another anchor")


@pytest.mark.parametrize(
    "anchors",
    [pytest.param(FOUR, marks=WRONG_ANCHOR), pytest.param(SIX, marks=WRONG_ANCHOR), HALL],
    ids=["four", "six", "eight"],
)
def test_a_detour_that_grows_slowly_does_not_move_the_feed(random, anchors):
    looks = ranges(12, drone, anchors, random, lambda name, time: np.interp(time, [4, 10], [0, 1.5]) * (name == "a0"))
    run = Run("fusion", looks, range_stddev=0.05, autopilot_output="mavros")
    fixes = [each.fix for each in run.lists if each.fix and each.time > 3]
    assert max(np.linalg.norm(each.position - drone(each.time)) for each in fixes) < 0.5


def test_height_range_tells_a_tag_under_level_anchors_from_its_mirror_image(random):
    run = Run("fusion", ranges(6, drone, CEILING, random), range_stddev=0.05, height_range=[0, 4])
    assert run.error(drone, 2) < 0.2


def test_a_tag_that_is_carried_off_keeps_its_id(random):
    def path(time):
        return drone(time) * ([1, 1, 1] if time < 3 else [-3, 3, 4])

    run = Run("fusion", ranges(7, path, HALL, random), range_stddev=0.05)
    assert run.ids == {1}
    assert run.error(path, 5) < 0.3


def test_ranges_join_the_camera_track_of_the_tagged_object(random):
    anchors = {name: 8 * place for name, place in HALL.items()}
    cameras = [rays(t + 1e-3, name, [circling(t), circling(t + 6)], random) for t, name in frames(5, ["south", "east"])]
    run = Run("fusion", cameras + ranges(5, circling, anchors, random), range_stddev=0.05)
    assert run.ids == {1, 2}
    assert sorted(map(len, run.last.holders)) == [2, 10]
    assert run.misses(circling(run.last.time)) < 0.2


def test_ranges_that_fit_no_point_are_an_error(random):
    looks = [
        AnchorRange(each.time, each.sensor, each.range / 10, each.position) for each in ranges(8, drone, HALL, random)
    ]
    run = Run("fusion", looks, range_stddev=0.05)
    assert not run.ids
    assert run.findings["no_tracks"].level == "error"


def test_an_anchor_with_no_position_is_rejected_by_name():
    with pytest.raises(Rejected, match="anchor 'roof' has no position"):
        FusionTracker().update(AnchorRange(1.0, "roof", 5.0))


def test_the_simulator_s_anchors_replay_from_file_and_bag(cli, tmp_path):
    scene = ["-panchors:=6", "-panchors_alone:=true", "-pobjects:=1", "-pradius:=10", "-pspeed:=2", "-plifetime:=0"]
    cli("simulate", "fusion", "--out", tmp_path, "--duration", 6, *scene)
    options = [f"-preceivers_file:={tmp_path}/receivers.csv", "-prange_stddev:=0.1", "--truth", tmp_path / "truth.csv"]
    errors = []
    for source in ("input.csv", "input_bag"):
        assert cli("replay", "fusion", tmp_path / source, "--out", tmp_path / "out", *options, "--strict")[0] == 0
        errors.append(json.loads((tmp_path / "out/summary.json").read_text())["truth"]["median"])
        assert "replay fusion" in cli("inspect", tmp_path / source)[1]
    assert max(errors) < 0.15
