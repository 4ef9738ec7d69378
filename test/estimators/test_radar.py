import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from radar_accuracy import SCENES, real_scores, simulated_scores

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.radar import RadarSettings, RadarTracker, Scan
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.poses import Pose
from estimation_nodes.simulation.radar import RadarSceneSettings, labelled_scans
from estimation_nodes.stamps import SECOND
from support import runner


def scan_of(time, points, pose=None, flat=True, **options):
    """Exact plots of world points, by a radar at `pose`."""
    pose = pose or Pose()
    x, y, z = ((np.reshape(points, (-1, 3)) - pose.position) @ pose.rotation).T
    return Scan(
        time,
        np.sqrt(x * x + y * y + z * z),
        np.arctan2(y, x),
        None if flat else np.arctan2(z, np.hypot(x, y)),
        **options,
    )


def line(time):
    return np.array([-900.0, -200 + 20 * time, 0])  # through the wrap of azimuth at 10 s


def follow(scans, **settings):
    tracker, lists = RadarTracker(RadarSettings().updated(settings)), []
    for scan in scans:
        tracker.update(scan)
        lists.append(tracker.estimate())
    return lists


def all_ids(lists):
    return {track for each in lists for track in each.ids.tolist()}


@pytest.mark.parametrize("association", ["jpda", "gnn"])
def test_a_track_passes_the_azimuth_wrap_and_a_crossing(association):
    def other(time):
        return line(time) + [30 * (time - 10), 0, 0]

    lists = follow([scan_of(t, [line(t), other(t)]) for t in range(25)], association=association)
    assert all_ids(lists) == {1, 2}
    np.testing.assert_allclose(lists[-1].states[:, :6], [[*line(24), 0, 20, 0], [*other(24), 30, 20, 0]], atol=1)
    assert lists[-1].covariances[0, 2, 2] == 1e6


def test_a_far_track_s_covariance_allows_for_the_arc_of_the_angular_error():
    random, errors, ranges = np.random.default_rng(0), [], []
    truth = 4e5 * np.array([math.cos(3.14), math.sin(3.14)])
    for _ in range(40):
        scans = [Scan(t, [4e5 + 2 * random.normal()], [3.14 + 0.02 * random.normal()]) for t in range(8)]
        last = follow(scans, range_stddev=2, azimuth_stddev=0.02)[-1]
        error = last.states[0, :2] - truth
        errors.append(error @ np.linalg.solve(last.covariances[0, :2, :2], error) / 2)
        ranges.append(np.linalg.norm(last.states[0, :2]))
    assert 0.5 < np.mean(errors) < 1.5
    assert abs(np.mean(ranges) - 4e5) < 5  # the mean of the plots themselves is 70 m short


def test_a_far_plot_starts_a_track_with_an_honest_covariance():
    random, truth = np.random.default_rng(0), 4e5 * np.array([math.cos(3.14), math.sin(3.14)])
    tracker = RadarTracker(RadarSettings(range_stddev=2, azimuth_stddev=0.02, max_plots=20000, merge_detections=False))
    tracker.update(Scan(0.0, 4e5 + 2 * random.normal(size=20000), 3.14 + 0.02 * random.normal(size=20000)))
    places, covariances = tracker.snapshot().store.tracks.merged(2)
    variances, axes = np.linalg.eigh(covariances)
    squares = ((places - truth)[:, None] @ axes)[:, 0] ** 2 / variances
    assert squares.mean(axis=0) == pytest.approx([1, 1], abs=0.1)


def test_a_slow_object_near_the_radar_is_placed_by_its_plots_though_it_might_have_been_fast():
    lists = follow([scan_of(2 * n, [[80, 3 * n, 0]] * (n != 1)) for n in range(5)], range_stddev=2, azimuth_stddev=0.02)
    assert lists[-1].covariances[0, :2, :2].trace() < 1.5 * (2**2 + (80 * 0.02) ** 2)


def test_each_plot_is_used_at_its_own_time():
    scans = [scan_of(4 * n, line(4 * n - 3), time_offset=[-3]) for n in range(1, 12)]
    np.testing.assert_allclose(follow(scans)[-1].states[0, :3], line(44), atol=1)


@pytest.mark.parametrize("direction", [1, -1], ids=["two plots", "no plot"])
def test_an_object_that_crosses_the_scan_boundary_keeps_one_track(tmp_path, direction):
    (tmp_path / "path.csv").write_text(f"t,x,y\n0,900,{-400 * direction}\n40,900,{400 * direction}")
    scene = RadarSceneSettings(
        path_file=str(tmp_path / "path.csv"),
        scan_period=2,
        detection_probability=1,
        false_plots=0,
        azimuth_stddev=0.002,
    )
    scans = [scan for _, scan, _ in itertools.islice(labelled_scans(scene), 19)]
    assert {len(scan.range) for scan in scans} == {1, 1 + direction}
    lists = follow(scans, detection_probability=1, azimuth_stddev=0.002, scan_period=2)
    assert [each.ids.tolist() for each in lists[3:]] == [[1]] * 16
    assert lists[-1].hits[0] == sum(len(scan.range) for scan in scans)


def test_a_track_coasts_is_picked_up_ends_and_its_id_is_not_reused():
    seen = {*range(10), *range(13, 20), *range(35, 40)}
    lists = follow([scan_of(t, [line(t)] * (t in seen)) for t in range(40)])
    assert [each.ids.tolist() for each in lists[2:23]] == [[1]] * 21
    assert [each.misses[0] for each in lists[9:14]] == [0, 1, 2, 3, 0]
    assert (np.diff([each.covariances[0, 0, 0] for each in lists[9:13]]) > 0).all()
    assert (np.diff([each.existence[0] for each in lists[9:13]]) < 0).all()
    assert all_ids(lists[24:35]) == set()
    assert all_ids(lists[35:]) == {2}


def feed(scans, **parameters):
    pipeline = runner("radar", **parameters).pipeline
    for scan in scans:
        stamp = round((100 + scan.time) * SECOND)
        pipeline.push(Reading("plots", scan.sensor, stamp, stamp + 10**18, scan))
    return pipeline


def test_tracks_coast_and_end_when_the_radar_goes_silent():
    pipeline = feed([scan_of(t, line(t)) for t in range(10)])
    lists = [step.estimate for tick in range(300) for step in pipeline.coast(10**18 + (1090 + tick) * SECOND // 10)]
    assert 8 < len(lists) < 13
    assert lists[3].coasting.tolist() == [True]
    np.testing.assert_allclose(lists[3].states[0, :3], line(lists[3].time - 100), atol=2)
    assert lists[-1].ids.size == 0


def test_ids_survive_a_roll_back_but_are_not_reused_after_a_restart():
    scans = [scan_of(t / 10, line(t / 10)) for t in range(20)]
    swapped = feed([scans[index ^ 1] for index in range(20)]).estimator.estimate()
    assert swapped.ids.tolist() == [1]
    np.testing.assert_allclose(swapped.states, feed(scans).estimator.estimate().states)
    assert feed(scans * 2).estimator.estimate().ids.tolist() == [2]


def test_two_radars_share_one_track_and_do_not_end_what_the_other_sees():
    far = Pose.from_angles([-2000, 500, 0], [0, 0, 2.0])
    scans = []
    for t in range(30):
        scans.append(scan_of(t, [line(t), [800, 10 * t, 0]], sensor="near"))
        # Its scans overlap the other's in time, and it is three times as fast.
        scans += [
            scan_of(t + part, line(t + part - 0.3), far, sensor="far", time_offset=[-0.3]) for part in (0.2, 0.5, 0.8)
        ]
    lists = follow(scans, **{"sensors.far.position": [-2000, 500, 0], "sensors.far.orientation": [0, 0, 2.0]})
    assert all(each.ids.tolist() == [1, 2] and each.existence.min() > 0.9 for each in lists[20:])
    np.testing.assert_allclose(lists[-1].states[:, :3], [line(29.8), [800, 298, 0]], atol=1)


@pytest.mark.parametrize("flip", [False, True])
def test_a_positive_range_rate_is_receding_unless_flipped(flip):
    pose = Pose.from_angles([5, 5, 2], [0.1, -0.2, 1.0])
    beam = np.array([0.6, 0.0, 0.8])
    scans = [
        scan_of(t / 10, pose.position + beam * (500 + t), pose, False, range_rate=[-10 if flip else 10])
        for t in range(40)
    ]
    last = follow(scans, flip_range_rate=flip, position=[5, 5, 2], orientation=[0.1, -0.2, 1.0])[-1]
    np.testing.assert_allclose(last.states[0, :6], [*(pose.position + 539 * beam), *(10 * beam)], atol=1)


def test_the_points_of_one_object_become_one_track():
    body = np.array([[0, 0, 0], [0.3, 0.1, 0], [0.1, -0.3, 0.2]])
    scans = [scan_of(t / 10, body + [8, t / 10, 0], flat=False) for t in range(15)]
    assert all_ids(follow(scans, range_stddev=0.1, cluster_distance=0.6)) == {1}


def test_clutter_is_learnt_and_seldom_becomes_a_track():
    scans = [
        scan for _, scan, _ in itertools.islice(labelled_scans(RadarSceneSettings(objects=0, false_plots=30)), 200)
    ]
    tracker = RadarTracker()
    counts = [(tracker.update(scan), tracker.estimate().ids.size)[1] for scan in scans]
    assert np.mean(counts) < 0.1
    assert tracker.health().values["radar false plots a scan"] == pytest.approx(30, rel=0.1)


def test_a_scan_past_the_limit_is_refused_and_the_tracks_survive():
    tracker = RadarTracker()
    for t in range(5):
        tracker.update(scan_of(t, line(t)))
    with pytest.raises(Rejected, match="10001 plots; the limit, max_plots, is 10000"):
        tracker.update(Scan(5.0, np.ones(10001), np.ones(10001)))
    assert tracker.estimate().ids.tolist() == [1]


VALUES = st.sampled_from([0.0, 1e-3, 1.0, 1.5707963, -3.0, 500.0, 9e6, math.nan, math.inf, -1e308])


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1e-6, 0.1, 4, 1e6]), st.lists(st.tuples(*[VALUES] * 5), max_size=30)),
        min_size=5,
        max_size=15,
    ),
    st.sampled_from([0, 2, 3]),
)
def test_the_tracks_stay_finite_whatever_comes(scans, dimensions):
    tracker, time = RadarTracker(RadarSettings(dimensions=dimensions)), 0.0
    for step, plots in scans:
        for _ in range(3):
            time += step
            tracker.update(Scan(time, *np.reshape(plots, (-1, 5)).T, sensor="ab"[len(plots) % 2]))
        tracks = tracker.estimate()
        assert np.isfinite(tracks.states).all()
        assert np.isfinite(tracks.sketch().gate_shapes).all()
        assert all(np.linalg.eigvalsh(each)[0] > -1e-9 * each.max() for each in tracks.covariances)


@pytest.mark.parametrize("name", SCENES)
def test_simulated_scenes_are_tracked_with_honest_covariance_and_gates(name):
    scores = simulated_scores(*SCENES[name], seeds=2, scans=80)
    assert scores["coverage"] > 0.96
    assert scores["in_gate"] >= 0.98
    assert 0.7 < scores["position_nees"] < 1.35
    assert scores["velocity_nees"] < 1.35


def test_real_surveillance_radar(data):
    scores = real_scores(data / "radar/en_route")
    assert scores["gospa"] <= 2000  # Stone Soup has 2,406
    assert scores["switches"] <= 15
    assert scores["coverage"] >= 0.98
