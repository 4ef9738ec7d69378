"""--truth and --tum: the scores, their defaults and their words."""

import json

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from estimation_nodes.evaluation.matching import cutoff_for, max_age_for
from estimation_nodes.report.scores import score_rows
from estimation_nodes.tracking.metrics import Epoch
from support import read_csv
from support.track_eval import track_eval_scores


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Replays input.csv, and returns the summary and what was printed."""
    monkeypatch.chdir(tmp_path)

    def replay(name, *options):
        status, text = cli("replay", name, "input.csv", "--out", "out", "--no-report", *options)
        assert status == 0, text
        return json.loads((tmp_path / "out/summary.json").read_text()), text

    return replay


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


def one_target():
    """A radar's plots of an object 1 km away; returns its times and places."""
    times = np.arange(30.0)
    x, y = 1000 + 0 * times, 10 * times
    save("input.csv", "t,range,azimuth", times, np.hypot(x, y), np.arctan2(y, x))
    return times, x, y


def level_flight():
    times = np.arange(0, 5, 0.1)
    save("input.csv", "t,altitude", times, 0.01 * np.sin(37 * times))


def test_the_scores_of_a_run_are_trackevals_of_its_files(cli, run):
    cli("simulate", "radar", "--out", ".", "--duration", 20, "--seed", 1)
    summary, text = run("radar", "--truth", "truth.csv")
    found, truth, tracks, epochs = summary["truth"], read_csv("truth.csv"), read_csv("out/tracks.csv"), []
    for time in np.unique(truth["t"]):
        objects = truth[truth["t"] == time]
        recent = tracks[(tracks["t"] >= time - found["max_age"]) & (tracks["t"] < time + 1e-6)][::-1]
        rows = recent[np.unique(recent["id"], return_index=True)[1]]
        places = np.column_stack([rows[axis] + rows[f"v{axis}"] * (time - rows["t"]) for axis in "xyz"])
        epochs.append(Epoch(objects["id"], np.column_stack([objects[axis] for axis in "xyz"]), rows["id"], places))
    expected = track_eval_scores(epochs, found["cutoff"])
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert 0.5 < found["hota"] < 1
    assert f"HOTA {100 * found['hota']:.1f} %" in " ".join(text.split())
    assert len(score_rows(found)) == len(found)


def line(length, offset=(0, 0), count=1, spacing=0):
    """Objects that travel abreast."""
    return [np.add(offset, [[along, spacing * each] for each in range(count)]) for along in np.linspace(0, length, 101)]


@pytest.mark.parametrize(
    ("epochs", "cutoff"),
    [
        (line(0.2), 0.02),  # an insect
        (line(5), 0.5),  # a walker
        (line(100), 10),  # a drone
        (line(300_000), 2000),  # an aircraft
        (line(0.1, (500, 0)), 50),  # a drone that hovers far from the sensor
        (line(100, (500_000, 5_000_000)), 10),  # in UTM
        (line(30, count=9, spacing=1), 1),  # a crowd
        (line(1000, count=2, spacing=1), 20),  # a formation that no such radar resolves
        ([*line(100), np.array([[1e7, 0]])], 10),  # one wild row
        (line(0), None),
    ],
)
def test_the_cutoff_follows_the_truths_scale(epochs, cutoff):
    assert cutoff_for(epochs) == cutoff


@pytest.mark.parametrize(
    ("times", "truth_times", "max_age"),
    [
        (np.arange(0, 400, 4.0), np.arange(0, 400, 0.01), 5.8),
        (np.arange(0, 50, 0.5), np.arange(0, 50, 0.5) - 1e-9, 0.25),  # frame by frame, an ended track counts no more
        (np.r_[0:10:0.1, 50:60:0.1], np.arange(0, 60, 0.1), 0.15),  # a silence is no interval
        (np.ones(2), np.ones(1), None),
    ],
)
def test_the_maximum_age_follows_the_rates(times, truth_times, max_age):
    assert max_age_for(times, truth_times) == max_age


def test_a_poor_run_gets_the_same_cutoff_and_is_told_when_that_cuts_it_off(run):
    times, x, y = one_target()
    save("truth.csv", "t,x,y", times, x, y)
    good, poor = (run("radar", "--truth", "truth.csv", "-p", f"position:=[{off},0,0]")[0] for off in (0, 150))
    assert [each["truth"]["cutoff"] for each in (good, poor)] == [100, 100]
    assert poor["truth"]["coverage"] == 0 < 0.8 < good["truth"]["coverage"]
    assert ["larger --cutoff" in str(each["warnings"]) for each in (good, poor)] == [False, True]


def test_objects_without_ids_get_no_identity_scores(run):
    times, x, y = one_target()
    save("truth.csv", "t,x,y", np.r_[times, times], np.r_[x, -x], np.r_[y, y])
    summary, text = run("radar", "--truth", "truth.csv")
    assert "gospa" in summary["truth"]
    assert "mota" not in summary["truth"]
    assert "give each object its own id" in text


def test_a_truth_on_another_clock_is_refused_and_one_that_lasts_longer_is_not_covered(cli, run):
    level_flight()
    times = np.arange(0, 10, 0.1)
    save("truth.csv", "t,z", times, 50 * (times > 5.01))
    scores = run("altitude", "--truth", "truth.csv")[0]["truth"]["z"]
    assert scores["coverage"] == pytest.approx(0.5, abs=0.011)
    assert scores["max"] < 0.1
    save("truth.csv", "t,z", times + 1.7e9, 0 * times)
    status, text = cli("replay", "altitude", "input.csv", "--out", "out", "--truth", "truth.csv")
    assert status == 2
    assert "give both on one clock" in text


@pytest.mark.parametrize("name", ["altitude", "radar"])
def test_a_trajectory_has_the_bags_odometry_and_is_its_own_truth(cli, run, tmp_path, name):
    (level_flight if name == "altitude" else one_target)()
    run(name)
    bag = (tmp_path / "out/output_bag/output_bag.mcap").read_bytes()
    run(name, "--tum")
    assert (tmp_path / "out/output_bag/output_bag.mcap").read_bytes() == bag
    with AnyReader([tmp_path / "out/output_bag"]) as reader:
        poses = [
            (stamp / 1e9, reader.deserialize(data, each.msgtype).pose.pose.position)
            for each, stamp, data in reader.messages(reader.topics["/odometry"].connections)
        ]
    expected = [[time, place.x, place.y, place.z, 0, 0, 0, 1] for time, place in poses]
    np.testing.assert_allclose(np.loadtxt("out/trajectory.tum", delimiter=" "), expected, atol=1e-7)
    summary, text = run(name, "--truth", "out/trajectory.tum")
    assert summary["truth"].get("z", summary["truth"])["rmse"] < 1e-6
    assert "trajectory.tum is not from this run" in text
    status, text = cli("replay", name, "input.csv", "--out", "out", "--truth", "out/trajectory.tum", "--tum")
    assert (status, "would replace the truth" in text) == (2, True)


def test_an_empty_trajectory_is_explained(run):
    one_target()
    assert "trajectory.tum is empty" in run("radar", "--tum", "--no-bag", "-p", "track_id:=99")[1]


@pytest.mark.parametrize(("model", "words"), [("wind", "Wind towards east: RMSE"), ("second_order", "Disturbance f0")])
def test_states_are_named_as_a_wind_only_where_they_are_one(cli, run, model, words):
    cli("simulate", "disturbance", "--out", ".", "--duration", 8, "-p", f"model:={model}")
    text = run("disturbance", "--truth", "truth.csv", "--no-bag")[1]
    assert words in text
    assert (" m/s " in text.replace("\n", " ")) == (model == "wind")
