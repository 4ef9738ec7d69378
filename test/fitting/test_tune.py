"""`tune`, as a user runs it."""

import pytest
import yaml

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.fitting import tune
from estimation_nodes.fitting.job import Job
from estimation_nodes.fitting.sensors import gather
from estimation_nodes.fitting.tracker_score import Clutter, scored


def given(*assignments):
    return [word for each in assignments for word in ("-p", each)]


def tuned(cli, name, folder, *options):
    status, text = cli("tune", name, folder / "input.csv", "--out", folder / "tuned.yaml", "--jobs", 1, *options)
    assert status == 0, text
    before, after = (float(line.split()[1]) for line in text.splitlines() if line.startswith(("before", "after")))
    assert after >= before
    found = yaml.safe_load((folder / "tuned.yaml").read_text())["/**"]["ros__parameters"]
    DEFINITIONS[name].settings().updated(found)
    return found


@pytest.mark.parametrize(
    ("name", "scene", "true", "factor"),
    [
        ("altitude", ["duration:=6", "imu_rate:=0", "gps_rate:=0", "range_rate:=0"], {"barometer_stddev": 0.2}, 10),
        ("radar", ["duration:=50"], {"range_stddev": 5, "azimuth_stddev": 0.01}, 0.1),
        ("disturbance", ["duration:=10", "model:=wind"], {"position_stddev": 0.3}, 0.1),
    ],
)
def test_tune_recovers_the_noise_from_ten_times_off(cli, tmp_path, name, scene, true, factor):
    cli("simulate", name, "--out", tmp_path, *given(*scene))
    found = tuned(cli, name, tmp_path, *given(*(f"{key}:={factor * value}" for key, value in true.items())))
    assert {key: found[key] for key in true} == pytest.approx(true, rel=0.15)


def test_tune_raises_an_acceleration_that_loses_the_objects(cli, tmp_path):
    cli("simulate", "radar", "--out", tmp_path, *given("duration:=30", "turn_share:=0.8", "objects:=4"))
    assert tuned(cli, "radar", tmp_path, *given("acceleration_stddev:=0.2"))["acceleration_stddev"] > 1


def test_a_tracker_that_loses_objects_scores_less_however_well_the_rest_fits(cli, tmp_path):
    cli("simulate", "radar", "--out", tmp_path, "--duration", 15)
    job, right = Job("radar", [tmp_path / "input.csv"], {}), DEFINITIONS["radar"].settings()
    clutter = {each.name: Clutter.of(each) for each in gather(job, right)[0]}
    narrow = right.updated({"range_stddev": 1, "azimuth_stddev": 0.002, "learn_noise": False, "max_speed": 30})
    good, bad = (scored(job, each, [(0, 30)], clutter) for each in (right, narrow))
    assert bad.explained < 0.7 * good.explained
    assert bad.total < good.total / 2


def test_a_fit_that_is_worse_on_the_held_out_part_is_not_written(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(tune, "tune_noises", lambda *arguments: {"position_stddev": 30.0})
    cli("simulate", "disturbance", "--out", tmp_path, *given("duration:=10", "model:=wind"))
    assert tuned(cli, "disturbance", tmp_path, *given("position_stddev:=0.31")) == {"position_stddev": 0.31}
    text = (tmp_path / "tuned.yaml").read_text()
    assert "Your values are kept" in text
    assert "Fitted" not in text


def test_tune_finds_a_clock_offset_and_a_camera_that_is_ten_degrees_off(cli, tmp_path):
    cli("simulate", "bearings", "--out", tmp_path, *given("duration:=24", "rate:=2", "objects:=2"))
    spoilt = given("receivers.antenna1.clock_offset:=0.1", "receivers.antenna2.orientation:=[0, 0, 0.17]")
    found = tuned(cli, "bearings", tmp_path, *given(f"receivers_file:={tmp_path / 'receivers.csv'}"), *spoilt)
    assert found["receivers.antenna1.clock_offset"] == pytest.approx(0, abs=0.015)
    assert found["receivers.antenna2.orientation"] == pytest.approx([0, 0, 0], abs=0.002)
    assert not [line for line in (tmp_path / "tuned.yaml").read_text().splitlines() if "(m). Fitted" in line]


def test_tune_runs_on_a_dask_cluster(cli, tmp_path):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    cli("simulate", "radar", "--out", tmp_path, "--duration", 25)
    with distributed.LocalCluster(
        host="127.0.0.1", n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as cluster:
        options = ["--dask", cluster.scheduler_address, "--jobs", -1]
        found = tuned(cli, "radar", tmp_path, *given("range_stddev:=50"), *options)
        assert cluster.scheduler.n_tasks > 2
    assert found["range_stddev"] == pytest.approx(5, rel=0.15)
