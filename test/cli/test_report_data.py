"""What the report holds, read without a browser."""

import html
import json
import math
import re

import numpy as np
import pytest

from estimation_nodes.estimators.altitude.measurements import pressure_at
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.estimators.tracker import Sketch, TrackList
from estimation_nodes.report import track_log
from estimation_nodes.report.traces import extremes, over_time
from estimation_nodes.report.track_log import TrackLog
from support.logs import write_ulog


class Page:
    def __init__(self, folder):
        self.text, _, rest = (folder / "report.html").read_text("utf-8").partition('<script id="charts"')
        self.charts = json.loads(rest.partition(">")[2].partition("</script>")[0])
        self.tables = [
            [
                [html.unescape(cell) for cell in re.findall("<t[hd]>(.*?)</t[hd]>", row)]
                for row in table.split("<tr>")[1:]
            ]
            for table in re.findall("<table>(.*?)</table>", self.text, re.DOTALL)
        ]

    def table(self, heading):
        """Its rows by their first cell."""
        headings, *rows = next(table for table in self.tables if table[0][0] == heading)
        return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}

    def panel(self, title):
        """Its traces by name."""
        titles = [each["text"] for each in self.charts["timeline"]["layout"]["annotations"]]
        number = 1 + titles.index(f"<b>{title}</b>")
        axis = f"y{number}" if number > 1 else "y"
        return {each.get("name"): each for each in self.charts["timeline"]["data"] if each["yaxis"] == axis}


def radar_page(cli, folder, places, *options):
    """Each place is a time, x, y and z."""
    rows = [(t, math.hypot(x, y, z), math.atan2(y, x), math.atan2(z, math.hypot(x, y))) for t, x, y, z in places]
    np.savetxt(folder / "plots.csv", rows, delimiter=",", header="t,range,azimuth,elevation", comments="")
    noise = ["-p", "range_stddev:=1", "-p", "azimuth_stddev:=0.001", "-p", "elevation_stddev:=0.001"]
    status, text = cli("replay", "radar", folder / "plots.csv", "--out", folder, "--no-bag", *noise, *options)
    assert status == 0, text
    return Page(folder)


def test_a_tracker_s_table_errors_and_legends(cli, tmp_path):
    places = [(100 + t, 1000 + 12 * t, 16 * t, 300) for t in range(30)]
    truth = "".join(f"{t},a,{x},{y},{z + 7}\n" for t, x, y, z in places)
    (tmp_path / "truth.csv").write_text("t,id,x,y,z\n" + truth)
    ghost = [(100 + t, -2000, 5 * t, 50) for t in range(10, 20)]
    page = radar_page(cli, tmp_path, sorted(places + ghost), "--truth", tmp_path / "truth.csv", "--cutoff", 50)
    real, false = page.table("Track").values()
    first = float(real["First, s"])
    expected = {"Last, s": 29, "Length, m": 20 * (29 - first), "Mean speed, m/s": 20, "Highest z, m": 300}
    expected |= {"Detections": 30, "RMS error, m": 7}
    assert {name: float(real[name]) for name in expected} == pytest.approx(expected, rel=0.02)
    assert false["RMS error, m"] == "no match"
    assert page.charts["map"]["tracks"][0]["error"][-1] == pytest.approx(7, abs=0.1)
    assert page.charts["map"]["frames"][15]["truth"] == [[1180, 240, 307]]
    assert max(page.panel("Number of tracks")["false tracks"]["y"]) == 1
    residuals = page.panel("radar: measured minus predicted, in standard deviations")
    assert list(residuals) == ["range", "azimuth", "elevation"]
    assert all("legend" in trace for trace in residuals.values())
    assert all(cell for table in page.tables for row in table for cell in row)
    assert not any("_" in heading for table in page.tables for heading in table[0])
    assert page.table("Quantity")["radar azimuth, standard deviation"]["At the end"].endswith(" rad")
    settings = {name: (row["Value"], row["Default"]) for name, row in page.table("Parameter").items()}
    assert (settings["range_stddev"], settings["late_window"][1]) == (("1 m", "5 m"), "same")


def test_a_run_with_one_estimate_and_no_track_has_a_page(cli, tmp_path):
    page = radar_page(cli, tmp_path, [(5, 1000, 0, 100)])
    assert "1 estimate over 0.0 s" in page.text
    assert "There are no tracks" in page.text


def test_sensors_start_on_the_estimate_and_a_drift_shows_under_the_flight_modes(cli, tmp_path):
    time = np.arange(1, 40, 0.2)
    z, micros, noise = 100 + time, time * 1e6, np.random.default_rng(0).normal(0, 0.05, (3, len(time)))
    drift = (time - 25).clip(0)
    tables = [
        ("sensor_baro", {"timestamp": micros, "pressure": pressure_at(z + noise[0])}),
        ("sensor_baro", {"timestamp": micros, "pressure": pressure_at(z + noise[1] + 30 + drift)}),
        ("vehicle_visual_odometry", {"timestamp": micros, "z": -(z - 100 + noise[2])}),
        ("vehicle_status", {"timestamp": [0, 11e6, 90e6], "nav_state": [2, 3, 5]}),
    ]
    (tmp_path / "truth.csv").write_text("t,z\n" + "".join(f"{t},{102 + t}\n" for t in range(5, 39)))
    log = write_ulog(tmp_path / "a.ulg", tables)
    cli("replay", "altitude", log, "--out", tmp_path, "--no-bag", "--truth", tmp_path / "truth.csv")
    page, start = Page(tmp_path), json.loads((tmp_path / "summary.json").read_text())["first_time"]
    ends = {name.split()[0]: trace["y"][-1] for name, trace in page.panel("Altitude, m").items()}
    assert [ends[name] for name in ("estimate", "pressure", "vision")] == pytest.approx([z[-1]] * 3, abs=0.5)
    assert ends["pressure_2"] == pytest.approx(z[-1] + drift[-1], abs=0.5)
    assert page.panel("Each sensor minus the estimated altitude, m")["pressure_2"]["y"][-1] == pytest.approx(
        14.8, abs=0.5
    )
    assert page.panel("Altitude: estimate minus truth, m")["error"]["y"][0] == pytest.approx(-2, abs=0.3)
    assert page.panel("pressure as measured: turned into altitude, m")["sample"]["y"][-1] == pytest.approx(
        z[-1], abs=0.2
    )
    modes = {name: (bar["base"][0] + start, bar["x"][0]) for name, bar in page.panel("Flight mode").items()}
    assert modes == {"Position": pytest.approx((start, 11 - start)), "Mission": pytest.approx((11, 28.8))}


def track_list(time, ids, speeds):
    ids = np.asarray(ids)
    states, covariances = np.zeros((len(ids), 9)), np.tile(UNMEASURED_VARIANCE * np.eye(9), (len(ids), 1, 1))
    states[:, 0], states[:, 3] = time * speeds, speeds
    return TrackList(time, ids, states, covariances, *[np.ones(len(ids))] * 6, Sketch)


def test_the_figures_of_a_track_stay_exact_while_the_memory_stays_bounded(monkeypatch):
    for name, value in (("MOST_TRACKS", 20), ("MOST_POINTS", 200), ("_BLOCK_ROWS", 50)):
        monkeypatch.setattr(track_log, name, value)
    log = TrackLog()
    for time in range(3000):
        log.add(track_list(time, [1, 2 + time // 5], np.array([3.0, 1.0])))
    long, *brief = log.kept()
    assert (log.count, len(brief)) == (601, 19)
    assert (long.first, long.duration, long.length, long.top_speed) == (0, 2999, 3 * 2999, 3)
    assert np.isnan(long.highest)
    assert sum(len(track.sample) for track in log._tracks.values()) <= 200
    times = long.path()[:, 0]
    assert (times[0], times[-1], len(set(np.diff(times[:-1])))) == (0, 2999, 1)


def test_a_line_is_broken_at_a_restart_and_a_gap_but_not_for_a_slow_or_late_sensor():
    def breaks(times):
        return [index for index, time in enumerate(over_time(times, times, "", "red")["x"]) if time is None]

    assert breaks([50, 50.1, 50.2, 3, 3.1, 3.2, 40, 40.1]) == [3, 7]
    assert breaks([0, 5, 10, 20, 19.6, 25]) == []


@pytest.mark.parametrize("count", [0, 1, 100, 101, 1234, 50_000])
def test_thinning_keeps_the_peaks(count):
    values = np.random.default_rng(count).normal(size=count)
    kept = values[extremes(values, 100)]
    assert min(count, 50) <= len(kept) <= 100
    assert (kept.min(initial=0), kept.max(initial=0)) == (values.min(initial=0), values.max(initial=0))
