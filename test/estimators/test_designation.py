"""Which track the position feed takes, on track lists that the tests write."""

import numpy as np
import pytest

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.fusion import FusionSettings
from estimation_nodes.estimators.fusion.designation import Designation
from estimation_nodes.estimators.tracker import Sketch, TrackList


def listed(time, tracks, stddev):
    """`tracks` has x, y and the speed along x by id."""
    count, ids = len(tracks), np.array(sorted(tracks), int)
    states, now = np.zeros((count, 9)), np.full(count, time)
    states[:, [0, 1, 3]] = np.reshape([tracks[name] for name in ids], (-1, 3))
    covariances = np.tile(stddev**2 * np.eye(9), (count, 1, 1))
    return TrackList(time, ids, states, covariances, now * 0 + 1, ids, 0 * ids, 0 * now, now, ids < 0, Sketch)


class Feed:
    def __init__(self, **parameters):
        self.settings, self.designation, self.time = FusionSettings(**parameters), Designation(), 0.0

    def run(self, seconds, tracks, stddev=0.03, tagged=()):
        """The x and y that were sent. `tracks` may be a function of the time in this run."""
        sent = []
        for step in range(1, round(10 * seconds) + 1):
            self.time += 0.1
            own = listed(self.time, tracks(step / 10) if callable(tracks) else tracks, stddev)
            self.designation = self.designation.after(own, np.array(tagged), self.settings)
            if (fix := self.designation.fix) and fix.time == self.time:
                sent.append(tuple(fix.position[:2].round(6)))
        return sent

    @property
    def said(self):
        return "".join(f"{each.code}: {each.text}" for each in self.designation.findings(self.time))


DRONE, OTHER = {2: (0, 0, 0)}, {1: (5, 5, 0)}


@pytest.fixture
def flying():
    feed = Feed(feed_start=(0, 0, 0))
    assert set(feed.run(2, DRONE | OTHER)) == {(0, 0)}
    assert not feed.said
    return feed


def test_it_does_not_guess_between_two_though_one_is_confirmed_first():
    feed = Feed()
    assert not feed.run(0.5, OTHER) + feed.run(3, DRONE | OTHER)
    assert "feed_waiting" in feed.said
    assert "there are 2 tracks; set track_id" in feed.said


def test_it_takes_the_only_track_and_keeps_it_when_another_comes():
    feed = Feed()
    assert set(feed.run(2, DRONE)) == set(feed.run(2, DRONE | OTHER)) == {(0, 0)}


def test_the_only_track_is_not_taken_away_from_the_start_or_against_track_id():
    assert not Feed(feed_start=(0, 0, 0)).run(3, OTHER)
    assert not Feed(track_id=2).run(3, OTHER)
    assert Feed(track_id=2).run(1, DRONE | OTHER) == [(0, 0)] * 10


def test_it_never_takes_another_track_even_in_the_same_place(flying):
    assert not flying.run(2, OTHER)
    assert "feed_paused" in flying.said
    assert not flying.run(20, {3: (0, 0, 0)})
    assert "feed_lost" in flying.said


def test_an_id_that_moves_to_another_object_ends_it_until_track_id_is_set(flying):
    assert not flying.run(1, OTHER) + flying.run(1, {2: (2, 0, 0)}) + flying.run(1, DRONE)
    assert "track 2 is 2 m from where it was heading" in flying.said
    flying.settings = flying.settings.updated({"track_id": 2})
    assert len(flying.run(1, DRONE | OTHER)) == 10


@pytest.mark.parametrize("back_at", [2.0, 3.5, 6.0])
def test_a_drone_that_was_out_of_sight_may_have_gone_on_or_stopped(flying, back_at):
    assert len(flying.run(1, lambda time: {2: (2 * time, 0, 2)})) == 10
    assert not flying.run(1.9, {})
    assert len(flying.run(1, {2: (back_at, 0.5, 0)})) == 10


@pytest.mark.parametrize(("pause", "goes_on"), [(0.5, True), (2.5, False)])
def test_it_goes_on_after_a_pause_only_if_a_neighbour_cannot_have_taken_its_place(flying, pause, goes_on):
    both = DRONE | {3: (2, 0, 0)}
    assert len(flying.run(1, both)) == 10
    assert not flying.run(pause, {})
    assert bool(flying.run(1, both)) == goes_on


@pytest.mark.parametrize("is_swapped", [False, True])
def test_after_a_meeting_it_goes_on_only_if_the_tracks_kept_their_objects(flying, is_swapped):
    def meeting(time):
        hovering, passing = (0, 0, 0), (time - 2, 0.05, 1)
        return {2: passing, 3: hovering} if is_swapped and time > 2 else {2: hovering, 3: passing}

    sent = flying.run(5, meeting)
    assert set(sent) == {(0, 0)}
    assert (len(sent) > 45, "feed_lost" in flying.said) == (not is_swapped, is_swapped)


def test_an_object_that_passes_half_a_metre_away_costs_no_message(flying):
    assert len(flying.run(4, lambda time: DRONE | {3: (time - 2, 0.5, 1)})) == 40


def test_it_pauses_while_the_track_is_uncertain(flying):
    assert not flying.run(1, DRONE, stddev=0.6)
    assert "uncertain by 0.6 m" in flying.said
    assert len(flying.run(1, DRONE, stddev=0.4)) == 10


def test_a_larger_site_can_allow_more_uncertainty_and_a_wider_radius():
    feed = Feed(feed_start=(3, 0, 0), feed_radius=4, feed_max_stddev=1)
    assert feed.run(2, DRONE, stddev=0.6)
    assert feed.run(1, {2: (2, 0, 0)}) == [(2, 0)] * 10


def test_a_tag_names_the_drone_among_others_and_after_any_loss():
    feed = Feed()
    assert feed.run(1, DRONE | OTHER, tagged=[2]) == [(0, 0)] * 10
    assert not feed.run(10, OTHER)
    assert not feed.run(0.1, OTHER, tagged=[7]) + feed.run(2, OTHER)
    assert feed.run(1, OTHER | {7: (9, 0, 0)}, tagged=[7]) == [(9, 0)] * 10


def test_a_start_that_is_no_point_is_refused():
    with pytest.raises(InputError, match="feed_start"):
        FusionSettings(feed_start=(1, 2))
