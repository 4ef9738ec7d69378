"""`calibrate` keeps what is right, and its file stays good. The recordings are short, as only few values are fitted."""

import dataclasses
import itertools

import numpy as np
import pytest
import yaml
from calibrate_scenes import Camera, pixel_rows, random_rig, wandering, write_csv, write_rig
from scipy.spatial.transform import Rotation

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import Innovation
from estimation_nodes.fitting import held_out, search
from estimation_nodes.fitting.account import describe
from estimation_nodes.fitting.corrected import corrected
from estimation_nodes.fitting.drawing import drawn
from estimation_nodes.fitting.flight import CLOCK, RATE, TURN, Flight
from estimation_nodes.fitting.job import Job
from estimation_nodes.fitting.narrowing import Fit, narrow
from estimation_nodes.fitting.priors import priors_of
from estimation_nodes.fitting.sensors import gather, read_gps
from estimation_nodes.fitting.survey import survey
from estimation_nodes.fitting.tracker_score import Score
from estimation_nodes.rig_files.rig import Rig

CENTRE = np.array([8.0, -10, 28])
DAY = 86400.0


class Scene:
    """Cameras that are as given until a test changes `true`, and one drone."""

    def __init__(self, folder, count=3):
        self.folder, self.random = folder, np.random.default_rng(3)
        self.given = random_rig(self.random, count, CENTRE, clocks=0)
        self.true, self.course = list(self.given), wandering(self.random, CENTRE)
        self.job = Job("bearings", [folder / "input.csv"], {})

    def turn(self, number, turn):
        self.true[number] = self.true[number]._replace(rotation=Rotation.from_rotvec(turn) * self.true[number].rotation)

    def film(self, seconds=24, lens=lambda u, v: (u, v), later=0.0, **values):
        """The sensors. `lens` spoils the pixels of cam1, and `values` are parameters."""
        rows = [row for each in self.true for row in pixel_rows(self.random, each, [self.course], seconds, 4.0)]
        rows = [(time + later, name, *(lens(u, v) if name == "cam1" else (u, v))) for time, name, u, v in rows]
        write_csv(self.folder / "input.csv", "t,receiver,u,v", sorted(rows))
        self.options = write_rig(self.folder, self.given, turned=True)
        files = dict(each.split(":=") for each in self.options[1::2])
        self.settings = DEFINITIONS["bearings"].settings().updated(files | values)
        return gather(self.job, self.settings)[0]

    def gps(self, shift=0.0, seconds=24):
        times = np.arange(0, seconds, 0.2)
        places = self.course(times) + shift + self.random.normal(0, 0.01, (len(times), 3))
        return read_gps(write_csv(self.folder / "gps.csv", "t,x,y,z", np.column_stack([100 + times, places])), ())

    def doubt(self, sensors, *gps):
        return held_out.held_out_trial(self.job, self.settings, sensors, survey([*sensors, *gps], reach=1)).doubt


@pytest.fixture
def scene(tmp_path):
    return Scene(tmp_path)


def changed(result):
    return [sensor.name for sensor, own in zip(result.flight.sensors, result.changed, strict=True) if own.any()]


@pytest.mark.parametrize("lens", [lambda u, v: (1080 - v, u), lambda u, v: (u + 107, v), lambda u, v: (u, 1.125 * v)])
def test_a_camera_with_a_fault_that_no_pose_mends_does_not_move_the_others(scene, lens):
    result = survey(scene.film(lens=lens), reach=1)
    assert {0, 2} <= {*result.fit.placed}
    assert not result.fit.corrections[[0, 2]].any()


@pytest.mark.parametrize("wrong", [0, 1])
def test_two_cameras_that_agree_only_in_their_epipolar_plane_are_not_both_believed(scene, wrong):
    one, other = (each.position for each in scene.given[:2])
    normal, free = np.cross(one - CENTRE, other - CENTRE), scene.course
    normal /= np.linalg.norm(normal)
    scene.course = lambda times: free(times) - np.outer((free(times) - CENTRE) @ normal, normal)
    scene.turn(wrong, 0.3 * normal)
    result = survey(scene.film(), reach=1)
    assert changed(result) == [f"cam{wrong}"]
    assert result.fit.corrections[wrong, TURN] == pytest.approx(0.3 * normal, abs=0.005)


def test_two_cameras_that_changed_names_are_put_in_each_others_places(scene, monkeypatch):
    first, turns = scene.given[0], Rotation.from_rotvec(np.outer(range(4), [0, 0, 0.8]))
    scene.given = [
        Camera(f"cam{number}", CENTRE + turn.apply(first.position - CENTRE), turn * first.rotation)
        for number, turn in enumerate(turns)
    ]
    scene.true = [scene.given[other]._replace(name=f"cam{number}") for number, other in enumerate((0, 2, 1, 3))]
    sensors, places = scene.film(), np.array([each.position for each in scene.true])
    direct = survey(sensors, reach=1)
    # The same, if only the search with no sensor held finds them.
    monkeypatch.setattr(search.Search, "_grown", lambda self, fit: fit)
    monkeypatch.setattr(search.Search, "_best_start", direct.with_corrections(direct.fit.corrections + 0.003).fit)
    for result in (direct, survey(sensors, reach=1)):
        assert changed(result) == ["cam1", "cam2"]
        assert sum("degrees from its given orientation" in line for line in describe(result, None)) == 2
        assert result.flight.places + result.fit.corrections[:, :3] == pytest.approx(places, abs=0.3)


def isosceles(scene, angle):
    """Exchanging cam1 and cam2 mirrors this rig."""
    first, turns = scene.given[0], Rotation.from_rotvec(np.outer([0, angle, -angle], [0, 0, 1]))
    return [
        Camera(f"cam{number}", CENTRE + turn.apply(first.position - CENTRE), turn * first.rotation)
        for number, turn in enumerate(turns)
    ]


@pytest.mark.parametrize(
    ("angle", "pairs"), [(2.5, "cam1 and cam2"), (2 * np.pi / 3, "cam0 and cam1, or cam0 and cam2, or cam1 and cam2")]
)
def test_exchanged_names_do_not_turn_a_rig_upside_down(scene, angle, pairs):
    scene.given = isosceles(scene, angle)
    scene.true = [scene.given[other]._replace(name=f"cam{number}") for number, other in enumerate((0, 2, 1))]
    with pytest.raises(InputError, match=f"exchanged: {pairs}$"):
        survey(scene.film(), reach=1)


@pytest.mark.parametrize(
    "misstated",
    [Rotation.inv, lambda turn: Rotation.from_rotvec([np.pi, 0, 0]) * turn],
    ids=["inverted", "with z down"],
)
def test_orientations_that_are_all_far_off_are_not_taken_for_exchanged_names(scene, misstated):
    scene.true = isosceles(scene, 2.5)
    scene.given = [each._replace(rotation=misstated(each.rotation)) for each in scene.true]
    turns = Rotation.from_rotvec(survey(scene.film(), reach=1).fit.corrections[:, TURN])
    for turn, given, true in zip(turns, scene.given, scene.true, strict=True):
        assert (turn * given.rotation * true.rotation.inv()).magnitude() < 0.01


@pytest.mark.parametrize(("noise", "doubt"), [(0.02, "the residuals fell by less than the noise"), (0.001, "")])
def test_a_change_must_be_worth_more_than_the_noise(scene, monkeypatch, noise, doubt):
    monkeypatch.setattr(search.Search, "_consensus", lambda *arguments: None)
    scene.turn(1, [0, 0, 0.02])
    assert scene.doubt(scene.film(bearing_stddev=noise)) == doubt


def misread(sensors):
    """As after a wrong association: the survey sees an error that the recording does not have."""
    turned = Rotation.from_rotvec([0, 0, 0.1]).apply(sensors[1].directions)
    return [sensors[0], dataclasses.replace(sensors[1], directions=turned), *sensors[2:]]


def test_a_fit_that_tracks_worse_is_not_written(scene, cli, monkeypatch):
    sensors, out = misread(scene.film()), scene.folder / "rig.yaml"
    monkeypatch.setattr("estimation_nodes.fitting.calibrate.gather", lambda *arguments: (sensors, []))
    status, text = cli("calibrate", "bearings", scene.folder / "input.csv", "--out", out, *scene.options)
    assert status == 0
    assert "Your values are kept: with the fitted rig, the tracker did no better" in text
    assert "The fit would have changed cam1." in text
    assert "Fitted" not in out.read_text()
    found = yaml.safe_load(out.read_text())["/**"]["ros__parameters"]
    turn = Rotation.from_euler("xyz", found["receivers.cam1.orientation"]) * scene.given[1].rotation.inv()
    assert turn.magnitude() < 1e-8


def test_where_sensors_seldom_agree_the_tracker_must_show_the_gain_alone(scene, monkeypatch):
    scene.turn(1, [0, 0, 0.05])
    sensors = scene.film()
    scores = itertools.cycle([score([10] * 50, [10] * 50, 1), score([10.2] * 50, [10.2] * 50, 1)])
    monkeypatch.setattr(held_out, "scored", lambda *arguments: next(scores))
    assert not scene.doubt(sensors)
    monkeypatch.setattr(Fit, "shares", np.full(3, 0.6))
    assert scene.doubt(sensors) == "the tracker gained too little"


@pytest.mark.parametrize(("wrong", "doubt"), [([1], ""), ([0, 1], "the tracks fitted a worse")])
def test_a_sensors_loss_is_taken_for_chance_only_if_two_kept_sensors_give_the_paths(scene, monkeypatch, wrong, doubt):
    for number in wrong:
        scene.turn(number, [0, 0.05 * number, 0.05])
    scores = iter([score([10] * 50, [5] * 50, 1), score([9] * 50, [10] * 50, 1)])
    monkeypatch.setattr(held_out, "scored", lambda *arguments: next(scores))
    assert scene.doubt(scene.film()) == doubt


def test_a_recording_of_two_seconds_is_called_short_and_no_sensor_is_blamed(scene):
    with pytest.raises(InputError, match=r"lasts only [12]\.\d s"):
        survey(scene.film(seconds=1.9), reach=1)


def test_a_gps_track_may_move_the_rig_for_no_gain_but_not_spoil_it(scene):
    sensors = scene.film()
    assert not scene.doubt(sensors, scene.gps(shift=4.0))
    assert scene.doubt(misread(sensors), scene.gps()) == "the tracker did no better"


def score(a, b, tracks):
    """From the gains of two sensors' detections."""
    return Score(None, sum(a + b), len(a + b), tracks, 0.0, {}, {"a": a, "b": b})


@pytest.mark.parametrize(
    ("after", "doubt"),
    [
        (score([11] * 50, [11] * 50, 9), "the tracks broke up more"),
        (score([11] * 50, [11] * 50, 5), ""),
        (score([10] * 150, [10] * 150, 12), ""),
        (score([10] * 150, [9] * 50, 4), "the tracks fitted b worse"),
        (score([10] * 50, [10] * 50 + [8] * 100, 4), ""),
    ],
)
def test_no_sensor_may_lose_and_tracks_may_multiply_only_with_their_detections_or_by_chance(after, doubt):
    assert held_out.side_effect(score([10] * 50, [10] * 50, 4), after) == doubt


def test_a_ghost_gains_nothing_beside_the_object(scene):
    flight = Flight(scene.film())
    time = flight.sensors[0].times[20] + 0.01
    ghost, real, late = (
        Innovation(when, "cam0", (), (), (), size, 0.0) for when, size in ((time, 2), (time, 1), (time + 2, 1))
    )
    periods = np.tile([time - 1, time + 1], (3, 1))
    assert held_out._of_moving_objects(flight, flight.unchanged(), periods, [ghost, real, late]) == [real]


def test_no_rate_is_invented_where_a_gps_track_corrects_every_value(scene):
    scene.given = [each._replace(position=each.position + 0.5) for each in scene.given]
    result = survey([*scene.film(), scene.gps()], reach=1)
    assert result.changed[:3, : TURN.stop].all()
    assert not result.fit.corrections[:, RATE].any()


@pytest.mark.parametrize(("rate", "placed"), [(0.002, [0, 1, 2]), (0.02, [0, 2])])
def test_a_rate_that_no_clock_has_is_no_fit(scene, rate, placed):
    scene.true[1] = scene.true[1]._replace(clock_rate=rate)
    flight = Flight(scene.film())
    start = flight.unchanged()
    start[1, [CLOCK, RATE]] = rate * (flight.epoch - 100), rate
    assert narrow(flight, start, priors_of(flight, {}).fixing([0, 2]), [0, 1, 2], slacks=[0.0]).placed == placed


@pytest.mark.parametrize("epoch", [112.0, 112.0 - 900, 112.0 - DAY])
def test_a_fitted_clock_takes_in_the_given_one_and_holds_its_offset_a_day_later(scene, epoch):
    given = {"clock_offset": 0.001, "clock_rate": 2e-6, "clock_epoch": epoch}
    result = survey(scene.film(**{f"receivers.cam1.{name}": value for name, value in given.items()}), reach=1)
    result.fit.corrections[1, [CLOCK, RATE]], result.changed[1, [CLOCK, RATE]] = (0.2, 1e-3), True
    before, after = Rig(scene.settings), Rig(corrected(scene.settings, result)[0])
    for stamp in (101.0, 123.0):
        time = before.corrected("cam1", stamp)
        wanted = time + 0.2 + 1e-3 * (time - result.flight.epoch)
        assert after.corrected("cam1", stamp) == pytest.approx(wanted, abs=1e-5)
    assert after.corrected("cam1", 112 + DAY) - 112 - DAY == pytest.approx(0.2, abs=0.005)


def test_a_file_with_rates_and_no_span_works_a_day_later(scene, cli):
    """Version 0.2.0 wrote such files. Without a limit, these rates would put the clocks 16 s apart."""
    scene.film(seconds=5, later=DAY)
    clocks = {f"receivers.cam{number}.clock_rate": rate for number, rate in enumerate((-1e-4, 0.0, 9e-5))}
    clocks |= {f"receivers.cam{number}.clock_epoch": 130.0 for number in range(3)}
    file, out = scene.folder / "rig.yaml", scene.folder / "out"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": clocks}}))
    cli("replay", "bearings", scene.folder / "input.csv", "--config", file, "--out", out, *scene.options)
    tracks = np.genfromtxt(out / "tracks.csv", delimiter=",", names=True)
    misses = np.column_stack([tracks[name] for name in "xyz"]) - scene.course(tracks["t"] - 100 - DAY)
    assert np.ptp(tracks["t"]) > 3
    assert np.median(np.linalg.norm(misses, axis=1)) < 0.2


def test_a_value_with_a_small_standard_deviation_is_not_called_uncertain(tmp_path):
    scene = Scene(tmp_path, 4)
    scene.true[1] = scene.true[1]._replace(position=scene.true[1].position + 2)
    lines = describe(survey(scene.film(), reach=1), None)
    name, moved, _, stddev, *_ = lines[3].split()
    assert (name, float(moved)) == ("cam1", pytest.approx(12**0.5, abs=0.1))
    assert float(stddev) < 0.1
    assert not [line for line in lines if line.startswith("The recording")]


def test_no_labels_overlap_in_the_picture_of_cameras_side_by_side(scene):
    places = [each.position + 0.1 * number for number in range(3) for each in scene.given]
    scene.given = scene.true = [
        each._replace(name=f"long name {number}", position=place)
        for number, (each, place) in enumerate(zip(3 * scene.given, places, strict=True))
    ]
    figure = drawn(survey(scene.film(seconds=12), reach=1))
    figure.canvas.draw()
    for axes in figure.axes:
        boxes = [text.get_window_extent() for text in axes.texts]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * 9
