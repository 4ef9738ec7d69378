"""The tutorials' own commands and files, run as a reader would run them."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support import read_csv
from support.logs import write_ulog

BLOCK = re.compile(r"```(\w+)\n(.*?)```\n(?:\nSave that as `(.*?)`)?(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.fixture(autouse=True)
def activated(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)


def open_tutorial(name):
    """Saves the page's files. Returns its text, and each block of commands with the lines that it should print."""
    page, steps = (Path(__file__).parents[1] / f"docs/tutorials/{name}.md").read_text("utf-8"), []
    for language, content, file, printed in BLOCK.findall(page):
        if file:
            Path(file).write_text(content)
        else:
            assert language == "sh", content
            steps.append((content, printed.splitlines()))
    return " ".join(page.split()), steps


def run(commands, printed):
    """In the page's lines, `...` stands for any text."""
    done = subprocess.run(["bash", "-ec", commands], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    for line in printed:
        assert re.search(f"^{'.*'.join(map(re.escape, line.split('...')))}$", done.stdout, re.MULTILINE), done.stdout


def promised(page, phrase):
    """The number that the page has in place of the phrase's `#`."""
    return float(re.search(re.escape(phrase).replace(r"\#", r"([\d.]+)"), page)[1])


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_a_flight_log():
    micros = np.arange(1, 100) * 50_000
    barometer = {"timestamp": micros, "baro_pressure_pa": 101325 - 12e-6 * micros}
    write_ulog(Path("flight.ulg"), [("vehicle_air_data", barometer)])
    page, steps = open_tutorial("flight_log")
    for step in steps:
        run(*step)
    assert summary("result")["truth"]["z"]["rmse"] < promised(page, "RMS error stays under # m")
    measured, truth = read_csv(Path("flight/input.csv")), read_csv(Path("flight/truth.csv"))
    pressure = measured["pressure"][np.isfinite(measured["pressure"])]
    climb = (np.median(pressure[:9]) - np.median(pressure[-9:])) / 12
    assert abs(climb - truth["z"][-1] + truth["z"][0]) > promised(page, "barometer ends over # m off")
    assert {"z", "vz", "height"} <= set(read_csv(Path("result/estimates.csv")).dtype.names)
    assert Path("result/report.html").is_file()
    assert np.median(read_csv(Path("mine/estimates.csv"))["vz"]) == pytest.approx(1, abs=0.1)


def test_cameras_round_a_field():
    page, steps = open_tutorial("cameras")
    for step in steps:
        run(*step)
    scores = summary("result")["truth"]
    assert 100 * scores["coverage"] > promised(page, "track over # % of the time")
    assert scores["median"] < promised(page, "within # m of the truth")
    assert scores["switches"] == 0
    assert all(map(os.path.isfile, ["rig.png", "result/tracks.csv", "result/report.html"]))


@pytest.mark.parametrize("starter", ["python3", "ros2 launch"])
def test_a_node_in_your_own_stack(ros, starter):
    if starter == "ros2 launch" and not (shutil.which("ros2") and os.environ.get("AMENT_PREFIX_PATH")):
        pytest.skip("`ros2 launch` is not on PyPI; run pytest in a sourced workspace that has this package")
    _, (by_hand, drone, launched) = open_tutorial("stack")
    estimator = ros.run("bash", "-c", "exec " + (by_hand if starter == "python3" else launched)[0])
    run(*drone)
    ros.namespace = "/uav1"
    status = ros.diagnostics()
    ros.until(lambda: status().get("level") == 2)
    os.killpg(estimator.pid, signal.SIGINT)
    assert estimator.wait(20) == 0
