"""`compare`, as a user runs it."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

SUMMARY = {"estimator": "altitude", "input": "in.csv", "smoothed": False, "estimates": 3, "first_time": 10.0}
SUMMARY |= {"last_time": 12.0, "verdict": "ok", "findings": [], "settings": {}, "consistency": {}}
ESTIMATES = "t,z,vz\n10,1,0\n11,2,0\n12,3,0\n"
TRACKS = "t,id,x,y,z,vx,vy,vz\n10,1,0,0,5,3,4,0\n11,1,3,4,5,3,4,0\n11,2,9,9,6,0,0,0\n12,2,9,9,7,0,0,0\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def result(name, table=ESTIMATES, **summary):
    Path(name).mkdir(parents=True)
    Path(name, "summary.json").write_text(json.dumps(SUMMARY | summary))
    Path(name, "tracks.csv" if ",id," in table else "estimates.csv").write_text(table)
    return name


def compared(cli, *folders):
    """The terminal's rows by their first cell, the page's text, and its charts."""
    status, text = cli("compare", *folders)
    assert status == 0, text
    page, _, rest = Path("comparison.html").read_text().partition('<script id="charts" type="application/json">')
    charts = json.loads(rest.partition("</script>")[0])
    rows = {name: cells for name, *cells in (re.split(r"  +", line) for line in text.splitlines() if line)}
    return rows, page, charts | {each["title"]: each["lines"] for each in charts["panels"]}


def test_two_replays_are_shown_with_the_one_setting_that_differs(cli):
    cli("simulate", "altitude", "--out", ".", "--duration", 3)
    for name, options in (("runs/a", []), ("runs/b", ["-p", "barometer_stddev:=0.30001", "--smooth"])):
        cli(
            "replay",
            "altitude",
            "input.csv",
            "--out",
            name,
            "--truth",
            "truth.csv",
            "--no-bag",
            "--no-report",
            *options,
        )
    rows, page, charts = compared(cli, "runs/a", "runs/b")
    scores = [json.loads(Path("runs", name, "summary.json").read_text())["truth"]["vz"]["rmse"] for name in "ab"]
    assert rows["Climb rate: RMSE"] == [f"{scores[0]:.3g} m/s", f"{scores[1]:.3g} m/s *"]
    assert rows["Estimator"] == ["altitude", "altitude, smoothed"]
    assert rows["barometer_stddev"] == ["0.3", "0.30001"]
    assert "range_stddev" not in page
    for line, name in zip(charts["Altitude, m"], "ab", strict=True):
        np.testing.assert_allclose(
            line["y"], np.loadtxt(f"runs/{name}/estimates.csv", delimiter=",", skiprows=1)[:, 1], atol=1e-4
        )


def test_runs_on_one_clock_keep_their_offset_and_others_start_together(cli):
    later = result("b", "t,z,vz\n11.5,2.5,0\n13,9,0\n", first_time=11.5, last_time=13.0)
    line = compared(cli, result("a"), later)[2]["Altitude, m"][1]
    assert (line["x"], line["difference"]) == ([1.5, 3], [0.5, None])
    _, page, charts = compared(cli, "a", result("c", "t,z,vz\n50,1,0\n51,1,0\n", first_time=50.0, last_time=51.0))
    assert charts["Altitude, m"][1]["x"] == [0, 1]
    assert "counts from its own start" in page


def test_tracks_are_drawn_apart_and_share_the_altitude_with_another_estimator(cli):
    _, _, charts = compared(cli, result("a"), result("b", TRACKS, estimator="radar"))
    assert [line["y"] for line in charts["Altitude, m"]] == [[1, 2, 3], [5, 5, None, 6, 7, None]]
    assert charts["Speed, m/s"][0]["y"] == [5, 5, None, 0, 0, None]
    assert charts["Tracks"][0]["y"] == [1, 1, 1]
    assert [(each["run"], each["x"], each["ids"][3]) for each in charts["map"]] == [(1, [0, 3, None, 9, 9, None], "2")]


@pytest.mark.parametrize(("cutoff", "cells"), [(10, ["5 m", "3 m *", "-"]), (4, ["5 m", "3 m", "-"])])
def test_no_run_is_best_by_another_cutoff(cli, cutoff, cells):
    truths = {"a": {"gospa": 5.0, "cutoff": 10}, "b": {"gospa": 3.0, "cutoff": cutoff}, "c": None}
    rows, page, _ = compared(
        cli, *(result(name, TRACKS, estimator="radar", truth=each) for name, each in truths.items())
    )
    assert rows["GOSPA"] == cells
    assert ("different cutoffs (10 m, 4 m)" in page) == (cutoff == 4)
    assert "No scores for c" in page


def test_a_setting_that_a_release_lacks_is_no_difference_but_one_that_is_not_set_is(cli):
    old = result("a", settings={"rate": 2, "receivers": {}})
    rows, page, _ = compared(
        cli, old, result("b", settings={"rate": 2.0, "new": 1, "receivers": {"cam": {"delay": 0.1}}})
    )
    assert rows["receivers.cam.delay"] == ["not set", "0.1"]
    assert not rows.keys() & {"rate", "new"}
    assert "<td>new</td>" in page.partition("only some runs")[2]


def test_text_stays_text_and_a_run_may_lack_tracks_or_its_file(cli):
    finding = {"level": "warn", "code": "<i>", "sensor": "<u>", "text": "<img src=x>\x1b[2J", "times": [[10, 11]]}
    odd = result("<img src=y>", findings=[finding], input="<img src=z>", settings={"<i>": "<u>"})
    Path(odd, "estimates.csv").unlink()
    rows, page, charts = compared(cli, odd, result("b", TRACKS.partition("\n")[0], estimator="radar"))
    assert not re.search("<img|<i>|<u>", page + json.dumps(charts))
    assert "&lt;img src=x&gt;" in page
    assert rows[""] == ["warn: <img src=x>\\x1b[2J (0.0 to 1.0 s)"]
    assert "the CSV file is gone" in page


@pytest.mark.parametrize(
    ("folder", "text", "words"),
    [
        ("absent", None, "absent does not exist"),
        ("a/estimates.csv", None, "is no folder"),
        (".", None, "has no summary.json; give the folder that was the --out of a replay, such as a"),
        ("b", '{"estimator": "alt', "is no JSON"),
        ("b", "[]", "in its key estimator"),
        ("b", json.dumps(SUMMARY | {"first_time": "noon"}), "in its key first_time"),
        ("b", json.dumps(SUMMARY | {"findings": [{"level": "warn"}]}), "in its key findings"),
        ("b", json.dumps(SUMMARY | {"truth": {"z": {"rmse": None}}}), "in its key truth"),
    ],
)
def test_what_is_no_result_is_one_message_and_leaves_the_earlier_page(cli, folder, text, words):
    Path("comparison.html").write_text("earlier")
    if text:
        Path(result("b"), "summary.json").write_text(text)
    status, message = cli("compare", result("a"), folder)
    assert (status, message.count("\n"), Path("comparison.html").read_text()) == (2, 1, "earlier")
    assert words in message


@pytest.mark.parametrize(("out", "page"), [("new/page.html", "new/page.html"), ("new", "new/comparison.html")])
def test_out_is_the_page_or_its_folder(cli, out, page):
    assert cli("compare", result("a"), "--out", out)[0] == 0
    assert "Comparison of 1 run" in Path(page).read_text()


def test_the_results_of_earlier_releases_open(cli):
    if not (released := os.environ.get("ESTIMATION_NODES_RELEASED")):
        pytest.skip("set ESTIMATION_NODES_RELEASED to the folder of what the releases stored")
    folders = sorted(Path(released).glob("*/*/result"))
    rows, page, charts = compared(cli, *folders)
    assert rows["Estimator"] == [each.parent.name for each in folders]
    assert {line["run"] for panel in charts["panels"] for line in panel["lines"]} == set(range(len(folders)))
    assert "release 0.1.0 gave none" in page
