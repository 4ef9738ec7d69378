import math

import numpy as np
import pytest
from bearings_accuracy import SCENES, SQUARE, real_scores, simulated, simulated_scores
from hypothesis import given
from hypothesis import strategies as st

from estimation_nodes.errors import InputError, Rejected
from estimation_nodes.estimators.bearings import Bearings, BearingSettings, BearingTracker, PaperTracker
from estimation_nodes.estimators.bearings.cameras import Camera
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.rig_files.cameras import read_cameras
from estimation_nodes.rig_files.rig import Rig
from support import dropped, runner


def path(time):
    return np.array([30 + 2 * time, 50 + 10 * math.sin(0.3 * time), 30])


def watch(
    seconds, sees=lambda receiver, time: True, noise=(1e-3,) * 3, aim=lambda receiver, time: path(time), phase=0.03
):
    """Receivers on the square at 10 Hz; the track lists. One that `sees` None sends nothing."""
    tracker, random, lists = BearingTracker(), np.random.default_rng(0), []
    for tick in range(10 * seconds):
        for receiver, stddev in enumerate(noise):
            time = tick / 10 + phase * receiver
            ray = aim(receiver, time) - SQUARE[receiver]
            ray = ray / np.linalg.norm(ray) + stddev * random.normal(size=3)
            if sees(receiver, time) is not None:
                tracker.update(Bearings(time, f"r{receiver}", SQUARE[receiver], [ray] * sees(receiver, time)))
        lists.append(tracker.estimate(time))
    return tracker, lists


def error(tracks):
    return tracks.states[0, :3] - path(tracks.time)


@pytest.mark.parametrize("phase", [0, 0.03], ids=["equal times", "own times"])
@pytest.mark.parametrize("blind", [0, 1, 2])
def test_any_two_receivers_are_enough(blind, phase):
    _, lists = watch(6, lambda receiver, time: receiver != blind, phase=phase)
    assert all(each.ids.tolist() == [1] and np.linalg.norm(error(each)) < 0.6 for each in lists[15:])


@pytest.mark.parametrize("watchers", [0, 1])
def test_a_track_coasts_with_honest_covariance_and_is_picked_up(watchers):
    blind = False if watchers else None  # with no watcher, empty looks would say that the object has gone
    _, lists = watch(12, lambda receiver, time: receiver < watchers or not 5 < time < 7 or blind)
    assert all(each.ids.tolist() == [1] for each in lists[10:])
    assert lists[68].coasting[0]
    assert lists[68].covariances[0, :3, :3].trace() > 30 * lists[49].covariances[0, :3, :3].trace()
    assert error(lists[68]) @ np.linalg.solve(lists[68].covariances[0, :3, :3], error(lists[68])) < 12
    assert np.linalg.norm(error(lists[80])) < 0.4


@pytest.mark.parametrize("watchers", [0, 1])
def test_a_track_that_is_not_picked_up_ends(watchers):
    _, lists = watch(16, lambda receiver, time: receiver < watchers or not 4 < time < 13)
    assert not any(each.ids.size for each in lists[90:130])
    assert lists[-1].ids.tolist() == [2]


@pytest.mark.parametrize(
    "aim",
    [
        lambda receiver, time: SQUARE[receiver] + [0.3, 0.2, 1],
        lambda receiver, time: 2 * SQUARE[receiver] - path(time),
        lambda receiver, time: path(time) + [0, 0, 15 * receiver + (2 * receiver - 1) * time],
    ],
    ids=["parallel", "behind", "skew"],
)
def test_rays_that_fix_no_object_give_no_track(aim):
    assert not any(each.ids.size for each in watch(6, noise=(1e-3,) * 2, aim=aim)[1])


def test_a_ghost_intersection_does_not_become_a_track():
    # Both objects are in one plane with the first two receivers, so those see two perfect ghosts too.
    objects, tracker = np.array([[30.0, 40, 20], [70, 60, 30]]), BearingTracker()
    for tick in range(40):
        places = objects + [[0.2 * tick, 0, 0], [-0.1 * tick, 0, 0]]
        for receiver in range(3):
            tracker.update(Bearings(tick / 10, f"r{receiver}", SQUARE[receiver], places - SQUARE[receiver]))
        tracks = tracker.estimate()
        assert all(np.linalg.norm(places - state[:3], axis=1).min() < 1 for state in tracks.states)
    assert tracks.ids.tolist() == [1, 2]


def test_each_receivers_noise_is_learnt():
    noise = (5e-4, 1e-3, 2e-3, 6e-3)
    values = watch(40, noise=noise)[0].health().values
    assert [values[f"r{index} noise stddev"] for index in range(4)] == pytest.approx(noise, rel=0.3, abs=4e-4)


@pytest.mark.parametrize("name", list(SCENES)[:2] + list(SCENES)[3:])
def test_simulated_scenes_are_tracked_with_honest_covariance(name):
    scores = simulated_scores(SCENES[name] | {"lifetime": 0, "speed": 4}, seeds=1, seconds=12 if "20" in name else 25)
    assert scores["coverage"] > 0.9
    assert scores["median"] < 0.5
    assert scores["false_per_epoch"] < 0.15
    assert 0.4 < scores["position_nees"] < 1.7


def test_false_detections_alone_give_no_track():
    tracker = BearingTracker()
    for each in simulated(15, sensor="cameras", receivers=6, rate=10, objects=0, false_detections=5)[0]:
        tracker.update(each)
    assert tracker.estimate(15).ids.size == 0
    assert tracker._identities.id_of(-1) == 1


def test_the_papers_pipeline_follows_objects_that_four_antennas_see():
    measurements, truths = simulated(
        10, objects=2, lifetime=0, speed=4, bearing_stddev=2e-4, detection_probability=1, false_detections=0
    )
    tracker = PaperTracker(BearingSettings(pipeline="paper"))
    for each in measurements:
        tracker.update(each)
    tracks = tracker.estimate(truths[-5].time)
    assert len(tracks.ids) == 2
    assert np.linalg.norm(tracks.states[:, None, :3] - truths[-5].positions, axis=2).min(axis=0).max() < 4


def test_receivers_with_their_own_delays_give_the_in_order_result():
    measurements = simulated(6, sensor="cameras", false_detections=0, objects=1)[0]

    def run(delay):
        pipeline = runner("bearings").pipeline
        arrivals = [(each.time + delay * int(each.sensor[-1]), each) for each in measurements]
        for arrival, each in sorted(arrivals, key=lambda pair: pair[0]):
            pipeline.push(Reading("bearings", each.sensor, round(each.time * 1e9), round(arrival * 1e9), each))
        pipeline.flush()
        assert not dropped(pipeline.ledger)
        return pipeline.estimator.estimate(7.0)

    in_order, delayed = run(0), run(0.3)
    assert delayed.ids.tolist() == in_order.ids.tolist() == [1]
    np.testing.assert_array_equal(delayed.states, in_order.states)


NUMBER = st.sampled_from([0.0, 1e-7, 1.0, -1.0, 0.3, 1e20, math.nan, math.inf])


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0.06, 0.4, 1e6]), st.integers(0, 3), st.lists(st.tuples(*[NUMBER] * 3), max_size=5)
        ),
        max_size=40,
    )
)
def test_the_tracks_stay_finite_whatever_comes(looks):
    (tracker, _), time = watch(1), 1.0
    for step, receiver, directions in looks:
        time += step
        tracker.update(Bearings(time, f"r{receiver}", SQUARE[receiver % 3], directions))
        tracks = tracker.estimate(time)
        assert np.isfinite(tracks.states).all()
        assert all(np.linalg.eigvalsh(each)[0] > 0 for each in tracks.covariances)


K = [800, 0, 640, 0, 820, 360, 0, 0, 1]


@pytest.mark.parametrize(
    ("model", "distortion", "pixel"),
    [
        # Worked by hand from OpenCV's formulas for the ray (0.6, -0.3, 1), where r^2 = 0.45.
        ("plumb_bob", [-0.2, 0.05, 0.001, -0.002, 0.01], (1079.9374, 134.5420)),
        ("rational_polynomial", [0.4, 0.1, 0, 0, 0, 0.6, 0.2, 0], (1079.6185, 134.6955)),
        ("equidistant", [0.05, -0.01, 0, 0], (1069.6589, 139.7998)),
    ],
)
def test_each_distortion_model_turns_a_pixel_into_its_ray(model, distortion, pixel):
    camera = Camera(K, distortion, model)
    assert camera.pixel((0.6, -0.3, 1)) == pytest.approx(pixel, abs=0.05)
    x, y, z = camera.ray(*camera.pixel((0.6, -0.3, 1)))
    assert (x / z, y / z) == pytest.approx((0.6, -0.3), abs=1e-9)
    assert all(math.isnan(camera.ray(bad, 0)[0]) for bad in (math.nan, 1e300))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: {K: [0, 0, 0, 0, 0, 0, 0, 0, 0]}", "camera a: .* not calibrated"),
        (f"a: {{K: {K}, distortion_model: round}}", "none of plumb_bob"),
        (f"a: {{K: {K}, distorsion: [0.1]}}", "distorsion is not known"),
        ("a: {fx: 800}", "it has no K"),
        ("[]", "names no camera"),
    ],
)
def test_a_bad_cameras_file_is_refused(tmp_path, text, words):
    (tmp_path / "cameras.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_cameras(tmp_path / "cameras.yaml")


def rig(tmp_path, text, **parameters):
    (tmp_path / "receivers.csv").write_text(text)
    return Rig(BearingSettings(receivers_file=str(tmp_path / "receivers.csv")).updated(parameters))


def test_a_rig_turns_rays_into_the_world_and_corrects_the_clock(tmp_path):
    text = "Receiver;X;Y;Z;qx;qy;qz;qw;clock_offset\nnorth;1;2;3;0;0;0,7071;0,7071;0,25\n"
    bearings = rig(tmp_path, text, **{"receivers.north.position": [4, 5, 6]}).bearings(
        10.0, "north", [[2, 0, 0], [0, 0, 0]]
    )
    assert (bearings.time, bearings.origin.tolist(), bearings.unusable) == (10.25, [4, 5, 6], 1)
    np.testing.assert_allclose(bearings.directions, [[0, 1, 0]], atol=1e-9)
    with pytest.raises(Rejected, match="'nort' has no pose; the nearest known one is north"):
        rig(tmp_path, text).bearings(0.0, "nort", [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("receiver,x,y,z,qx,qy,qz,qw\na,0,0,0,0,0,0,0", "row 2: the quaternion has length 0"),
        ("receiver,x,y,z\na,0,0,0\na,1,1,1", "row 3: receiver a is given twice"),
        ("receiver,x,y,z\na,0,,0", "row 2: y is empty"),
        ("receiver,x,y,z,yaw\na,0,0,0,1", "needs x,y,z,qx,qy,qz,qw"),
    ],
)
def test_a_bad_receivers_file_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        rig(tmp_path, text)


@pytest.mark.parametrize(("folder", "limits"), [("labelled", (0.64, 0.16, 1.33)), ("detector", (0.52, 0.18, 1.06))])
def test_real_cameras_at_2_hz_beat_a_tuned_kalman_filter(data, folder, limits):
    scores = real_scores(data / "bearings" / folder, "bearings_2hz.csv", "truth_2hz.csv")
    assert scores["coverage"] >= 0.97
    assert np.less_equal([scores["rmse"], scores["median"], scores["p95"]], limits).all()


def test_three_real_drones(data):
    scores = real_scores(data / "bearings/labelled", "bearings_three.csv", "truth_three.csv")
    assert scores["coverage"] >= 0.95
    assert np.less_equal([scores["median"], scores["false_per_epoch"], scores["switches"]], [0.3, 0.15, 6]).all()
