"""--truth, --smooth, the report and tune, as a user runs them."""

import json

import numpy as np
import pytest
from filterpy.kalman import rts_smoother
from track_files import file_scores

from estimation_nodes.filters.smoothing import Link, backward
from estimation_nodes.report.digest import Thinned
from support import read_csv


def summary(cli, name, folder, *options, source="input.csv"):
    status, text = cli("replay", name, folder / source, "--out", folder, *options)
    assert status == 0, text
    return json.loads((folder / "summary.json").read_text())


def test_the_backward_pass_is_filterpys():
    random, F, Q = np.random.default_rng(0), np.array([[1, 0.5], [0, 1]]), np.diag([0.1, 0.3])
    means, covariances = 0.3 * random.normal(size=(2, 2)), np.array([[[1, 0.2], [0.2, 0.5]], [[0.6, 0.1], [0.1, 0.4]]])
    expected = rts_smoother(means, covariances, [F, F], [Q, Q])
    mean, covariance = backward(Link.through(means[:1], covariances[:1], F, Q), means[1:], means[1:], covariances[1:])
    np.testing.assert_allclose([mean[0], *covariance[0]], [expected[0][0], *expected[1][0]], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "scene", "options", "score"),
    [
        ("altitude", ["imu_rate:=0"], [], "vz"),
        ("radar", [], ["--cutoff", 100, "--max-age", 0.6], None),
        ("bearings", ["lifetime:=0"], ["-p", "receivers_file:=receivers.csv"], None),
        ("disturbance", ["model:=wind"], [], "f0"),
        ("disturbance", ["model:=fixed_wing", "weather:=steady", "gap:=[12,17]"], [], "x0"),
        ("disturbance", ["model:=multirotor", "weather:=steady"], ["-p", "drag:=0.25"], "f0"),
        (
            "disturbance",
            ["model:=wind", "weather:=calm"],
            ["-p", "method:=differencing", "-p", "position_stddev:=0.3"],
            "x0",
        ),
    ],
)
def test_smoothing_beats_filtering(cli, tmp_path, monkeypatch, name, scene, options, score):
    monkeypatch.chdir(tmp_path)
    cli("simulate", name, "--out", tmp_path, "--duration", 20, *(word for each in scene for word in ("-p", each)))
    scores = [
        summary(cli, name, tmp_path, "--truth", "truth.csv", *options, *more)["truth"] for more in ([], ["--smooth"])
    ]
    filtered, smoothed = (each[score]["rmse"] if score else each["median"] for each in scores)
    assert smoothed < 0.8 * filtered


def test_smoothing_keeps_a_step_sharp_and_spikes_out(cli, tmp_path):
    random, times = np.random.default_rng(0), np.arange(0, 12, 0.05)
    ranges = np.where(np.arange(240) % 31 == 20, 300, 2 + 20 * (times > 6) + 0.02 * random.normal(size=240))
    np.savetxt(tmp_path / "input.csv", np.c_[times, ranges], delimiter=",", header="t,range", comments="")
    summary(cli, "altitude", tmp_path, "--smooth")
    heights = read_csv(tmp_path / "estimates.csv")["height"]
    assert np.abs(heights - 2)[times < 5.9].max() < 0.1
    assert np.abs(heights - 22)[times > 7.5].max() < 0.1


def test_truth_from_a_file_or_a_topic_agrees_with_scoring_the_files(cli, tmp_path):
    cli("simulate", "radar", "--out", tmp_path, "--duration", 20)
    for truth in (tmp_path / "truth.csv", "/truth"):
        found = summary(cli, "radar", tmp_path, "--truth", truth, "--cutoff", 100, "--max-age", 6, source="input_bag")[
            "truth"
        ]
        expected = file_scores(tmp_path / "truth.csv", tmp_path / "tracks.csv", 100, 6)
        assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_the_report_gives_advice_and_keeps_text_as_text(cli, tmp_path):
    cli("simulate", "altitude", "--out", tmp_path, "--duration", 20, "-p", "range_stddev:=0.15", "-p", "imu_rate:=0")
    name = "<img src=x onerror=alert(1)>.csv"
    (tmp_path / name).write_text((tmp_path / "input.csv").read_text().replace("tilt", "<script>", 1))
    (advice,) = [line for line in summary(cli, "altitude", tmp_path, source=name)["advice"] if line.startswith("range")]
    assert float(advice.split()[4]) == pytest.approx(3, rel=0.25)
    page = (tmp_path / "report.html").read_text().partition('<script type="text/javascript">')[0]
    assert "times too low" in page
    assert "<script>" not in page
    assert "<img src=x" not in page


def test_a_digest_stays_small_and_even():
    kept = Thinned(100)
    kept_items = [kept.items.append(index) for index in range(100_000) if kept.wants()]
    assert 50 <= len(kept.items) <= 102 < len(kept_items)
    assert len(set(np.diff(kept.items))) == 1
