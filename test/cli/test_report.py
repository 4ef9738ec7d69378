"""The report in a real browser."""

import html
import json
import re
import shutil
import subprocess

import pytest

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")


def seen(folder, script):
    """What `script` returns once the page is drawn. The browser can reach no host."""
    page = folder / "driven.html"
    driver = f"""<script>const pause = () => new Promise(done => setTimeout(done, 300));
    (async () => {{ while (!document.body.dataset.drawn) await pause(); await pause();
    document.title = "SEEN" + JSON.stringify(await (async () => {{ {script} }})()); }})()</script>"""
    page.write_text((folder / "report.html").read_text("utf-8") + driver, "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=20000", f"--user-data-dir={folder}/user"]
    shown = subprocess.run([BROWSER, *flags, page.as_uri()], capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search("<title>SEEN(.*?)</title>", shown)[1]))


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
    return [before, shown(), document.querySelectorAll("img, svg a").length, timeline.textContent];"""
    before, after, injected, text = seen(tmp_path, script)
    assert (before, after, injected) == (3, 0, 0)
    assert name in text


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
