"""The report in a real browser."""

import html
import json
import math
import os
import re
import shutil
import subprocess

import pytest

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")


def seen(folder, script):
    """What `script` returns once the page is drawn, with no error on the way. The browser can reach no host."""
    page = folder / "driven.html"
    driver = f"""<script>const pause = () => new Promise(done => setTimeout(done, 300));
    (async () => {{ while (!document.body.dataset.drawn && !faults.length) await pause(); await pause();
    const found = await (async () => {{ {script} }})().catch(fault => faults.push(String(fault)));
    document.title = "SEEN" + JSON.stringify([faults, found]); }})()</script>"""
    watcher = """<script>const faults = []; onerror = text => faults.push(text);
    onunhandledrejection = event => faults.push(String(event.reason))</script><h1>"""
    page.write_text((folder / "report.html").read_text("utf-8").replace("<h1>", watcher, 1) + driver, "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--dump-dom", "--window-size=1200,900"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=20000", f"--user-data-dir={folder}/user"]
    shown = subprocess.run([BROWSER, *flags, page.as_uri()], capture_output=True, text=True, timeout=120).stdout
    faults, found = json.loads(html.unescape(re.search("<title>SEEN(.*?)</title>", shown)[1]))
    assert not faults
    return found


def test_a_finding_leads_to_its_stretch_of_time(cli, tmp_path):
    scene = ["-p", "fault:=gps_bias", "-p", "fault_start:=12.0", "-p", "imu_rate:=0", "-p", "range_rate:=0"]
    cli("simulate", "altitude", "--out", tmp_path, "--duration", 20, *scene)
    cli("replay", "altitude", tmp_path / "input.csv", "--out", tmp_path)
    script = """const before = [...timeline.layout.xaxis.range];
    document.querySelector(".warn ~ a").click(); await pause();
    return [before, timeline.layout.xaxis.range, document.querySelectorAll(".scatterlayer .trace").length];"""
    before, after, traces = seen(tmp_path, script)
    assert before == pytest.approx([0, 20], abs=0.2)
    assert 8 < after[0] < 13 < after[1] < 19
    assert traces > 8


def test_the_slider_moves_the_map_and_names_stay_text(cli, tmp_path):
    cli("simulate", "bearings", "--out", tmp_path, "--duration", 8)
    name, old = "</script><a href=x>x</a><img src=x>", (tmp_path / "receivers.csv").read_text().split()[1].split(",")[0]
    for file in ("input.csv", "receivers.csv"):
        (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, name))
    receivers = f"receivers_file:={tmp_path / 'receivers.csv'}"
    cli("replay", "bearings", tmp_path / "input.csv", "--out", tmp_path, "-p", receivers)
    script = """const shown = () => map.data.find(trace => trace.name == "tracks").text.length, before = shown();
    slider.value = 0; slider.dispatchEvent(new Event("input")); await pause();
    hasWebGl = () => true; view.click(); await pause();
    const solid = [map.data[1].type, map.data.some(trace => trace.z.some(z => z > 10))];
    return [before, shown(), document.querySelectorAll("img, svg a").length, timeline.textContent, solid];"""
    before, after, injected, text, solid = seen(tmp_path, script)
    assert solid == ["scatter3d", True]
    assert (before, after, injected) == (3, 0, 0)
    assert name in text


def test_a_crowd_is_sorted_selected_played_and_labelled_where_there_is_room(cli, tmp_path):
    # Twelve objects fly abreast, 60 m apart, and a faster one is far from them.
    places = [(t, 3000 + 20 * t, 60 * index) for t in range(16) for index in range(12)]
    places += [(t, -3000 - 50 * t, 0) for t in range(16)]
    rows = "".join(f"{t},{math.hypot(x, y)},{math.atan2(y, x)}\n" for t, x, y in sorted(places))
    (tmp_path / "plots.csv").write_text("t,range,azimuth\n" + rows)
    noise = ["-p", "range_stddev:=2", "-p", "azimuth_stddev:=0.0005"]
    cli("replay", "radar", tmp_path / "plots.csv", "--out", tmp_path, *noise)
    script = """const found = {}, now = () => map.data.find(trace => trace.name == "tracks");
    const labels = () => now().text.filter(Boolean), own = chart => chart.data.find(trace => trace.name == "selected");
    found.far = labels();
    await Plotly.relayout(map, {"xaxis.range": [2500, 4000], "yaxis.range": [-60, 740]}); await pause();
    found.near = labels();
    [...document.querySelectorAll("#tracks th")].find(each => each.textContent.startsWith("Mean speed")).click();
    const row = document.querySelectorAll("#tracks tr")[1];
    row.click(); await pause();
    Object.assign(found, {name: row.cells[0].textContent, x: own(map).x.at(-2), speed: own(timeline).y.at(-2)});
    found.tag = map.querySelector(".annotation").textContent;
    row.click(); await pause();
    found.released = own(map).x.length + own(timeline).x.length;
    slider.value = 2; pace.value = 5; play.click();
    for (let count = 0; count < 4; count++) await pause();
    play.click(); await pause();
    found.played = [Number(slider.value)]; await pause(); found.played.push(Number(slider.value));
    HTMLCanvasElement.prototype.getContext = () => null;
    view.click(); await pause();
    return {...found, view: view.textContent, drawn: now().x.length};"""
    found = seen(tmp_path, script)
    assert found["far"] == [found["name"]]
    assert len(found["near"]) == 12
    assert (found["x"], found["speed"]) == pytest.approx((-3750, 50), abs=2)
    assert (found["tag"], found["released"]) == (f"track {found['name']}", 0)
    assert 4 < found["played"][0] == found["played"][1]
    assert "needs WebGL" in found["view"]
    assert found["drawn"] == 13


def test_the_wind_is_drawn_along_the_path_and_as_a_bearing(cli, tmp_path):
    scene = ["-p", "model:=fixed_wing", "-p", "weather:=constant", "-p", "gap:=[25,32]"]
    cli("simulate", "disturbance", "--out", tmp_path, "--duration", 40, *scene)
    cli("replay", "disturbance", tmp_path / "input.csv", "--out", tmp_path)
    script = """const arrows = wind.data.find(trace => trace.name?.startsWith("wind"));
    const last = name => timeline.data.filter(trace => trace.name == name).map(trace => trace.y.at(-1));
    return [wind.textContent, arrows.x.slice(-6, -4), arrows.y.slice(-6, -4), last("wind")];"""
    text, east, north, (speed, direction) = seen(tmp_path, script)
    assert "with no fix" in text
    assert (north[1] - north[0]) / (east[1] - east[0]) == pytest.approx(-0.75, abs=0.1)
    assert east[1] > east[0]
    assert (speed, direction) == pytest.approx((5, 307), abs=0.3, rel=0.01)
