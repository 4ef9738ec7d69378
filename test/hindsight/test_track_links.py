"""Which detections --smooth takes for one object's."""

from itertools import pairwise

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from estimation_nodes.hindsight.link_filter import LinkFilter
from estimation_nodes.hindsight.sightings import Sightings
from support.looks import CAMERAS, rays
from support.replayed import TOLD, Replayed, line, scans

STEADY = TOLD | {"acceleration_stddev": 1.0}
NEVER_MISSED = pytest.mark.xfail(strict=True, reason="no live track came back from a miss, so returns are thought rare")


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_fragments_are_joined_unless_that_is_off(random):
    path = line((1000, -200), (2, 8))
    looks = scans(random, [line((1000, -200), (2, 8), {*range(25), *range(37, 99)})])
    assert len(Replayed("radar", looks, smooth=False, **STEADY).tracks) == 2
    run = Replayed("radar", looks, **STEADY)
    assert list(run.tracks) == [1]
    assert np.linalg.norm(run.tracks[1][29][:3] - path(29)[0]) < 10
    assert (run.findings["relinked"].level, run.findings["relinked"].times) == ("ok", ((39, 39),))
    assert {each.track_id for step in run.steps for each in step.innovations} == {1}
    assert Replayed("radar", looks, relink_tracks=False, **STEADY).spans() == [(1, 24), (37, 60)]


@pytest.mark.parametrize(("start", "velocity"), [((1700, -200), (2, 8)), ((1074, 1206), (0, -30))])
def test_another_object_that_appears_after_one_has_gone_is_not_joined(random, start, velocity):
    """It is elsewhere, or it is in the same place and moves otherwise."""
    looks = scans(random, [line((1000, -200), (2, 8), range(25)), line(start, velocity, range(37, 50))])
    run = Replayed("radar", looks, **TOLD)
    assert (run.spans(), run.findings) == ([(1, 24), (37, 49)], {})


@pytest.mark.parametrize("apart", [100, 150, 200])
def test_an_object_that_appears_beside_one_as_that_goes_is_not_joined(random, apart):
    """They move alike, 20 to 40 standard deviations apart. The live tracker tells them apart."""
    looks = scans(random, [line((1000, -200), (0, 8), range(25)), line((1000 + apart, -200), (0, 8), range(25, 61))])
    assert Replayed("radar", looks, **TOLD).spans() == [(1, 24), (25, 60)]


@pytest.mark.parametrize("apart", [8, 16])
def test_an_object_that_cameras_see_appear_as_another_goes_is_not_joined(random, apart):
    places = {k / 10: [apart * (k >= 30), k / 5 - 6, 20] for k in range(1, 61)}
    looks = [rays(time, name, place, random) for time, place in places.items() for name in CAMERAS]
    first, second = Replayed("bearings", looks, bearing_stddev=0.001).tracks.values()
    assert max(abs(state[0]) for state in first.values()) < 0.5
    assert max(abs(state[0] - apart) for state in second.values()) < 0.5


@pytest.mark.parametrize("displaced", [[24], [37], range(37, 61)], ids=["last plot", "first plot", "later part"])
def test_one_object_is_joined_though_its_plots_beside_the_gap_are_off(random, displaced):
    """By 8 standard deviations."""

    def path(time):
        return line((1000 + 40 * (time in displaced), -200), (0, 8), {*range(25), *range(37, 61)})(time)

    looks = scans(random, [path])
    assert len(Replayed("radar", looks, smooth=False, **STEADY).tracks) == 2
    assert Replayed("radar", looks, **STEADY).spans() == [(1, 60)]


@pytest.mark.parametrize("seed", range(6))
def test_a_short_fragment_is_joined_onwards_by_the_velocity_of_the_one_before_it(seed):
    """Its own five plots may not tell the velocity well enough to bridge the second gap."""
    path = line((1000, -200), (0, 8), {*range(25), *range(37, 42), *range(60, 81)})
    looks = scans(np.random.default_rng(seed), [path], count=80)
    assert len(Replayed("radar", looks, smooth=False, **STEADY).tracks) == 3
    assert Replayed("radar", looks, **STEADY).spans() == [(1, 80)]


@pytest.mark.parametrize("chance", [0.85, pytest.param(1.0, marks=NEVER_MISSED)])
def test_a_group_that_is_hidden_for_a_while_keeps_its_identities(random, chance):
    paths = [line((x, -200), (0, 8), {*range(25), *range(42, 61)}) for x in (1000, 1150, 1300)]
    run = Replayed("radar", scans(random, [lambda t, p=p: p(t) * (random.random() < chance) for p in paths]), **TOLD)
    assert [run.id_near(55, path(55)[0]) for path in paths] == [run.id_near(15, path(15)[0]) for path in paths]


def test_crossings_are_settled_by_what_came_after():
    paths = line((700, 75), (10, -2.5)), line((700, -75), (10, 2.5))

    def is_exchanged(seed, smooth):
        run = Replayed("radar", scans(np.random.default_rng(seed), paths), smooth, **TOLD)
        return any(run.id_near(10, path(10)[0]) != run.id_near(55, path(55)[0]) for path in paths)

    assert is_exchanged(2, smooth=False)
    assert not any(is_exchanged(seed, smooth=True) for seed in range(6))


def test_two_objects_that_come_near_and_turn_away_are_not_exchanged(random):
    paths = [lambda t, side=side: [np.array([700 + 10 * t, side * np.hypot(20, 4 * (t - 30)), 0])] for side in (1, -1)]
    run = Replayed("radar", scans(random, paths), **TOLD)
    assert {run.id_near(t, paths[0](t)[0]) for t in range(1, 61)} == {1}
    assert (run.spans(), run.findings) == ([(1, 60)] * 2, {})


@pytest.mark.parametrize(
    ("seed", "start", "velocity", "first"), [(2, (1324, 24), (-8, 0), 28), (0, (1120, 312), (0, -8), 32)]
)
def test_a_live_track_that_went_over_to_another_object_is_split_unless_that_is_off(seed, start, velocity, first):
    """It does so while it coasts, or after it was lost."""
    paths = line((1000, -200), (0, 8), range(25)), line(start, velocity, range(first, 60))
    looks = scans(np.random.default_rng(seed), paths)
    assert len(Replayed("radar", looks, smooth=False, **TOLD).tracks) == 1
    run = Replayed("radar", looks, **TOLD)
    assert run.spans() == [(1, 24), (first, 60)]
    assert len(run.findings["relinked"].times) == 1
    assert Replayed("radar", looks, relink_tracks=False, **TOLD).spans() == [(1, 60)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unseen", [(), range(25, 28), range(25, 32)])
def test_an_object_that_turns_sharply_among_still_ones_is_not_split(seed, unseen):
    """The still ones make the recording's process noise far too small for it."""

    def turning(time):
        return [np.array([1000 + 8 * max(time - 26, 0), 8 * min(time, 26) - 200, 0])] * (time not in unseen)

    posts = [line((x, 600), (0, 0)) for x in range(-900, 901, 300)]
    run = Replayed("radar", scans(np.random.default_rng(seed), [turning, *posts]), **TOLD)
    assert (run.spans(), run.findings) == ([(1, 60)] * 8, {})


def test_a_track_gains_plots_from_before_its_birth_unless_that_is_off(random):
    looks = scans(random, [line((1000, -200), (0, 8), {10, 13, *range(16, 50)})])
    assert Replayed("radar", looks, **TOLD).spans() == [(10, 49)]
    assert Replayed("radar", looks, relink_tracks=False, **TOLD).spans() == [(16, 49)]


def test_it_does_not_gain_false_plots_beside_its_path(random):
    looks = scans(random, [line((1000, -200), (0, 8), range(16, 50)), line((1070, -200), (0, 8), {10, 13})])
    assert Replayed("radar", looks, **TOLD).spans() == [(16, 49)]


def test_two_ranks_that_pass_through_each_other_keep_their_identities():
    places = range(-100, 101, 50)
    paths = [line((1000 + x, -420), (0, 14)) for x in places] + [line((580, y), (14, 0)) for y in places]

    def exchanged(seed, smooth):
        random = np.random.default_rng(seed)
        looks = scans(random, [lambda t, path=path: path(t) * (random.random() < 0.8) for path in paths])
        run = Replayed("radar", looks, smooth, **TOLD)
        return sum(run.id_near(10, path(10)[0]) != run.id_near(52, path(52)[0]) for path in paths)

    assert exchanged(0, smooth=False) >= 2
    assert [exchanged(seed, smooth=True) for seed in range(4)] == [0] * 4


@pytest.mark.parametrize("order", [1, -1])
def test_without_surprises_the_link_filter_is_filterpys(random, order):
    times, variances = np.cumsum(random.uniform(0.5, 2, 12)), np.array([4.0, 4, 1, 1])
    means = np.c_[times, -times, np.ones(12), -np.ones(12)] + 0.3 * random.normal(size=(12, 4))
    # The live velocities wander by 0.1 m/s in a second.
    velocities = 2 + np.outer(np.cumsum(np.sqrt(0.01 * np.diff(times, prepend=0)) * (-1) ** np.arange(12)), [1, 1])
    blank = Sightings(*[np.ones(12, bool)] * len(Sightings._fields))
    sightings = blank._replace(
        times=times,
        previous=np.arange(12) - 1,
        velocities=velocities,
        means=means,
        covariances=np.tile(np.diag(variances), (12, 1, 1)),
        spreads=np.full((12, 2), 100.0),
    )
    found, rows, oracle = LinkFilter(sightings), np.arange(12)[::order], KalmanFilter(4, 4)
    oracle.x, oracle.P = means[rows[0]] * [1, 1, 0, 0], np.diag([100, 100, *[np.mean(velocities**2)] * 2])
    oracle.H, oracle.R = np.eye(4), 3 * np.diag(variances)
    for source, row in pairwise([-1, *rows]):
        found.take(np.array([row]), np.array([source]))
        step = (times[row] - times[source]) * (source >= 0)
        Q = order * Q_continuous_white_noise(2, step, 3 * 0.01, block_size=2, order_by_dim=False)
        oracle.predict(F=np.eye(4) + step * np.eye(4, k=2), Q=Q)
        oracle.update(means[row])
        np.testing.assert_allclose(found.means[row], oracle.x, atol=1e-6)
        np.testing.assert_allclose(found.covariances[row], oracle.P, atol=1e-6)
