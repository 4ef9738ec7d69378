import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from estimation_nodes import api
from support import read_csv


def test_it_needs_no_ros_and_the_manual_names_all_of_it():
    code = "import sys; from estimation_nodes.api import *; sys.exit(any('rclpy' in name for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    page = (Path(__file__).parents[1] / "docs/python.md").read_text("utf-8")
    assert [name for name in api.__all__ if f"`{name}" not in page] == []


def test_estimates_are_replays(cli, tmp_path):
    cli("simulate", "altitude", "--out", tmp_path, "--duration", 2)
    cli("replay", "altitude", tmp_path / "input.csv", "--out", tmp_path, "-p", "datum:=gps", "--column", "range:=")
    with pytest.warns(UserWarning, match="not used: range"):
        found = list(api.estimates("altitude", tmp_path / "input.csv", columns={"range": ""}, datum="gps"))
    np.testing.assert_allclose([each.altitude for each in found], read_csv(tmp_path / "estimates.csv")["z"], rtol=1e-9)


def test_a_stream_takes_any_order_and_any_time():
    scans = [api.Scan(tick / 10, [900.0 + 3 * tick], [0.1]) for tick in range(20)]
    plain, stream = api.RadarTracker(), api.Stream("radar")
    for scan in scans:
        plain.update(scan)
    found = [
        each
        for scan in [*scans[:8], *scans[10:7:-1], api.Scan(1e305, [], []), *scans[10:]]
        for each in stream.push(scan)
    ]
    np.testing.assert_array_equal((found + stream.flush())[-1].states, plain.estimate().states)
    assert [text.split(":")[1].strip() for text in stream.warnings] == ["dropped (bad_stamp)", "dropped (duplicate)"]


@pytest.mark.parametrize(("name", "parameters"), [("radr", {}), ("radar", {"range_stdev": 1})])
def test_a_wrong_name_gets_the_nearest(name, parameters):
    with pytest.raises(api.InputError, match="nearest"):
        api.Stream(name, **parameters)
