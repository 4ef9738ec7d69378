"""What must not change a tracker's result, and what must: every parameter."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation_nodes.api import Bearings, FusionSettings, FusionTracker, Scan
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.poses import Pose
from estimation_nodes.settings import declarations
from support.looks import Run, circling, frames, plots, ranges, rays

MAST = Pose(np.array([0.0, -200, 0]))
RING = {f"c{n:02}": (120 * np.cos(n / 1.9), 120 * np.sin(n / 1.9), n % 3) for n in range(12)}
ANCHORS = {f"a{n}": np.array([70 * np.cos(n), 70 * np.sin(n), 40 * (n % 2)]) for n in range(5)}


def objects(time):
    return np.array([circling(time), circling(time + 5, 45, 6, 20)])


def scene(kind, seed, more=()):
    """Twelve cameras that fire together, of which four are a little off; a radar in clutter; or anchors."""
    random, extra = np.random.default_rng(seed), np.random.default_rng(99)
    looks = ranges(2, circling, ANCHORS, random) * (kind == "ranges")
    for time in np.arange(1, 25) / (4 if kind == "radar" else 8):
        if kind in ("radar", "fusion"):
            points = np.vstack([objects(time)[random.random(2) < 0.9], random.uniform(-90, 90, (2, 3))])
            scan = plots(
                time + 0.06, points, random, (1, 0.005), 0 * points, True, MAST.position, pose=MAST, sensor="r"
            )
            far = plots(scan.time, more, extra, (1, 0.005), np.zeros((len(more), 3)), True, MAST.position)
            looks.append(dataclasses.replace(Scan.joined([far, scan]), range_rate=None))
        for number, (name, place) in enumerate(RING.items() if kind in ("bearings", "fusion") else ()):
            turn = Rotation.from_euler("z", 0.004 * (number > 7)).as_matrix()
            look, far = rays(time, name, objects(time), random, place, turn=turn), rays(time, name, more, extra, place)
            looks.append(dataclasses.replace(look, directions=np.vstack([look.directions, far.directions])))
    return looks


def result(looks, **parameters):
    tracker, looks = (
        FusionTracker(FusionSettings(range_stddev=1, azimuth_stddev=0.005, **parameters)),
        sorted(looks, key=lambda look: look.time),
    )
    for look in looks:
        tracker.update(look)
    last = tracker.estimate(looks[-1].time)
    assert len(last.ids)
    return last.states[np.argsort(last.states[:, 2]), :6]


KINDS = pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind in ("radar", "bearings", "fusion", "ranges") for seed in (0, 1)]
)


@KINDS
def test_names_and_order_of_sensors_do_not_matter(kind, seed):
    looks = scene(kind, seed)
    names = sorted({each.sensor for each in looks})
    new = dict(zip(names, (f"s{n}" for n in np.random.default_rng(seed).permutation(len(names))), strict=True))
    renamed = [dataclasses.replace(each, sensor=new[each.sensor]) for each in looks[::-1]]
    np.testing.assert_allclose(result(renamed), result(looks), atol=0.01)


@KINDS
def test_origin_and_heading_of_the_world_do_not_matter(kind, seed):
    looks, world = scene(kind, seed), Pose.from_angles([4e5, -5e6, 300], [0, 0, 1 + seed])

    def moved(look):
        if isinstance(look, Scan):
            return dataclasses.replace(look, pose=world.then(look.pose))
        if isinstance(look, Bearings):
            return dataclasses.replace(
                look, origin=world.then(Pose(look.origin)).position, directions=look.directions @ world.rotation.T
            )
        return dataclasses.replace(look, position=world.then(Pose(look.position)).position)

    back = (result(list(map(moved, looks))).reshape(-1, 2, 3) - [world.position, [0, 0, 0]]) @ world.rotation
    np.testing.assert_allclose(back.reshape(-1, 6), result(looks), atol=0.01)


@KINDS
def test_the_epoch_of_the_clock_does_not_matter(kind, seed):
    looks = scene(kind, seed)
    later = [dataclasses.replace(each, time=each.time + 1.7e9) for each in looks]
    np.testing.assert_allclose(result(later), result(looks), atol=0.01)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["radar", "bearings", "fusion"])
def test_an_unrelated_object_far_away_does_not_matter(kind, seed):
    """It would rightly help to learn the sensors' noise."""
    alone, both = (result(scene(kind, seed, more), learn_noise=False) for more in ((), [[-400, 300, 300]]))
    np.testing.assert_allclose(both[:-1], alone, atol=0.05)


CHANGES = {
    "radar": {
        "confirm_probability": 0.999,
        "min_speed": 7,
        "height_range": [0, 25],
        "motion_model": "constant_velocity",
        "range_stddev": 2,
        "azimuth_stddev": 0.01,
        "elevation_stddev": 0.005,
        "range_rate_stddev": 0.3,
        "flip_range_rate": True,
        "scan_period": 0.5,
        "learn_noise": False,
        "detection_probability": 0.5,
        "clutter_density": 0.01,
        "cluster_distance": 20,
        "range_offset": 3,
        "check_doppler": False,
        "dimensions": 2,
        "association": "gnn",
        "acceleration_stddev": 2,
        "manoeuvre_time": 10,
        "max_speed": 10,
        "gate_probability": 0.5,
        "max_coast_scans": 1,
        "max_plots": 3,
    },
    "bearings": {
        "confirm_probability": 0.999,
        "min_speed": 7,
        "height_range": [0, 25],
        "motion_model": "coordinated_turn",
        "bearing_stddev": 0.02,
        "learn_noise": False,
        "acceleration_stddev": 2,
        "manoeuvre_time": 10,
        "max_speed": 10,
        "max_coast": 0.2,
        "batch_period": 0.2,
        "max_rays": 2,
    },
}
# These have tests of their own: with the stages, the messages, the frames, the files and the position feed.
ELSEWHERE = {"merge_detections", "allow_occlusion", "hide_multipath", "hide_misaligned", "track_id", "origin", "use_tf"}
ELSEWHERE |= {"position", "orientation", "location", "heading", "tilt", "azimuth_only", "rectified", "frame_rate"}
ELSEWHERE |= {"receivers_file", "cameras_file", "cameras_file_unit", "cameras", *declarations(EstimatorSettings)}
ELSEWHERE |= {"autopilot_output", "feed_rate", "feed_start", "feed_radius", "feed_max_stddev"}
ELSEWHERE |= {"relink_tracks", "drop_short_tracks"}


def dirty(kind):
    """Two objects in clutter, which are missed now and then, and leave before the end."""
    random, looks = np.random.default_rng(4), []
    for time, name in frames(4, ["south", "east"]) if kind == "bearings" else [(t / 4, "") for t in range(1, 40)]:
        now = objects(time)
        seen = (random.random(2) < 0.8) & (time < (9 if kind == "radar" else 2.5 if name == "east" else 4))
        points = np.vstack([now[seen], now[:1] + 25 * random.normal(size=(2, 3))])
        speeds = np.vstack([((objects(time + 0.01) - now) / 0.01)[seen], np.zeros((2, 3))])
        radar = plots(time, points, random, (1, 0.005), speeds, True, MAST.position, pose=MAST)
        looks.append(radar if kind == "radar" else rays(time, name, points, random))
    return looks


def output(kind, **parameters):
    given = {"range_stddev": 1, "azimuth_stddev": 0.005} if kind == "radar" else {}
    return np.concatenate([each.states.ravel() for each in Run(kind, dirty(kind), **given | parameters).lists])


@pytest.mark.parametrize("kind", CHANGES)
def test_every_parameter_changes_the_tracks(kind):
    usual = output(kind)
    assert usual.size
    outputs = {name: output(kind, **{name: value}) for name, value in CHANGES[kind].items()}
    assert [name for name, each in outputs.items() if each.shape == usual.shape and np.allclose(each, usual)] == []


def test_no_parameter_is_left_untried():
    assert set(declarations(FusionSettings)) == {*CHANGES["radar"], *CHANGES["bearings"], *ELSEWHERE}
