"""A tag beside the plane of its anchors, where its mirror image fits their ranges too."""

import numpy as np
import pytest

from support.looks import Run, frames, ranges, rays

LOW = {"a": np.array([-8.0, -6, 0]), "b": np.array([-8.0, 6, 0]), "c": np.array([8.0, -6, 0])}
FOUR = LOW | {"high": np.array([-8.0, -6, 5])}
FEED = {"range_stddev": 0.05, "autopilot_output": "mavros"}


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


def turning_back(time):
    """It touches the plane of the low anchors after 6 s."""
    return np.array([0.2 * time, 1, 0.8 * abs(time - 6)])


def passing_through(time):
    """The low anchors give the same ranges as when it turns back."""
    return np.array([0.2 * time, 1, 0.8 * (6 - time)])


def above(time):
    return np.array([2 * np.cos(time / 2), 2 * np.sin(time / 2), 3.0])


def fed(run, path):
    """The times and the errors of the feed's positions."""
    fixes = {each.fix.time: each.fix.position for each in run.lists if each.fix}
    return np.array(list(fixes)), np.array([np.linalg.norm(place - path(time)) for time, place in fixes.items()])


def with_high_silent(looks, start, end):
    return [each for each in looks if each.sensor != "high" or not start < each.time < end]


@pytest.mark.parametrize("path", [turning_back, passing_through])
def test_the_feed_pauses_from_the_plane_until_a_silent_anchor_tells_the_side(random, path):
    run = Run("fusion", with_high_silent(ranges(12, path, FOUR, random), 3.5, 10), **FEED)
    times, errors = fed(run, path)
    assert not ((times > 7.5) & (times < 10)).any()
    assert np.count_nonzero(times > 11) > 8
    assert errors.max() < 1
    assert run.ids == {1}
    assert run.misses(path(run.last.time)) < 0.4


@pytest.mark.parametrize("path", [turning_back, passing_through])
@pytest.mark.parametrize("scatter", [0, 0.7])
def test_a_tag_is_followed_past_the_plane_while_the_fourth_anchor_is_blocked(random, path, scatter):
    def blocked(name, time):
        return (0.8 + random.exponential(scatter)) * (name == "high" and 4 < time < 10)

    run = Run("fusion", ranges(13, path, FOUR, random, blocked), **FEED)
    times, errors = fed(run, path)
    assert errors.max() < 1.5
    assert times.max() > 12.8
    assert run.misses(path(run.last.time)) < 0.4


@pytest.mark.parametrize("scatter", [0, 0.1, 0.7])
def test_a_detour_that_fits_the_wrong_side_misleads_only_while_it_lasts(random, scatter):
    def up_again(time):
        return turning_back(min(time, 9))

    def blocked(name, time):
        """From the plane on, the range is the mirror image's."""
        longer, true = np.linalg.norm(up_again(time) * [[1, 1, -1], [1, 1, 1]] - FOUR["high"], axis=1)
        return ((longer - true) * (6 < time < 10) + random.normal(0, scatter)) * (name == "high")

    run = Run("fusion", ranges(13, up_again, FOUR, random, blocked), **FEED)
    times, errors = fed(run, up_again)
    assert errors[times < 10].max() > 3
    assert run.misses(up_again(13)) < 0.4
    assert errors[times > 11].max() < 0.7


@pytest.mark.parametrize("fault", ["noisy", "short"])
def test_short_ranges_that_do_not_fit_the_other_side_do_not_pause_the_feed(random, fault):
    def error(name, time):
        return (random.normal(0, 0.6) if fault == "noisy" else -2.0 * (random.random() < 0.2)) * (name == "high")

    run = Run("fusion", ranges(9, above, FOUR, random, lambda name, time: error(name, time) * (time > 2)), **FEED)
    times, errors = fed(run, above)
    assert np.diff([1, *times[times > 1], 9]).max() < 0.3
    assert errors[times > 1].max() < 1


def test_losing_an_anchor_far_from_the_others_plane_does_not_pause_the_feed(random):
    run = Run("fusion", with_high_silent(ranges(9, above, FOUR, random), 2, 9), **FEED)
    times, errors = fed(run, above)
    assert np.diff([1, *times[times > 1], 9]).max() < 0.3
    assert errors[times > 1].max() < 0.7
    assert set(run.findings) == {"feed_waiting"}


def test_crossing_that_plane_with_all_anchors_clear_does_not_pause_the_feed(random):
    run = Run("fusion", ranges(9, passing_through, FOUR, random), **FEED)
    times, _ = fed(run, passing_through)
    assert np.diff([1, *times[times > 1], 9]).max() < 0.3
    assert set(run.findings) == {"feed_waiting"}


def test_level_anchors_feed_only_with_height_range(random):
    looks = ranges(6, above, LOW, random)
    unsure, sure = Run("fusion", looks, **FEED), Run("fusion", looks, height_range=[0, 5], **FEED)
    assert not fed(unsure, above)[0].size
    assert "give height_range" in unsure.findings["mirror_image"].text
    assert unsure.misses(above(unsure.last.time)) < 0.4
    assert unsure.last.covariances[0, 2, 2] == pytest.approx(6**2 / 2, rel=0.25)
    assert fed(sure, above)[0].min() < 1.5
    assert set(sure.findings) == {"feed_waiting"}


def test_anchors_that_are_nearly_level_tell_the_side_in_time(random):
    ceiling = {name: np.r_[place[:2], 6.0] for name, place in LOW.items()} | {"d": np.array([8, 6, 6.8])}
    run = Run("fusion", ranges(6, above, ceiling, random), **FEED)
    times, errors = fed(run, above)
    assert times.min() < 4
    assert errors.max() < 0.7


def test_a_camera_that_holds_the_tag_ends_the_doubt(random):
    looks = [rays(t + 1e-3, name, [above(t)], random, origin=(0, -15, 2)) for t, name in frames(6, ["south"]) if t > 3]
    run = Run("fusion", looks + ranges(6, above, LOW, random), **FEED)
    times, errors = fed(run, above)
    assert 3 < times.min() < 4
    assert errors.max() < 0.5


def test_an_anchor_that_is_first_heard_late_tells_the_side(random):
    def below(time):
        return above(time) * [1, 1, -1]

    run = Run("fusion", with_high_silent(ranges(7, below, FOUR, random), -1, 4), **FEED)
    times, errors = fed(run, below)
    assert 4 < times.min() < 5.5
    assert errors.max() < 0.7
