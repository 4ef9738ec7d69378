"""The trackers' rows are read a block ahead of the pipeline, which must not be able to tell."""

import numpy as np
import pytest

from estimation_nodes.catalog import DEFINITIONS, tracker_csv
from estimation_nodes.evaluation.playback import played
from support import dropped
from support.looks import CAMERAS, circling, frames


@pytest.fixture
def recording(tmp_path):
    """One camera's elevations are upside down. A row has no usable ray, and a later one no usable pose."""
    lines, random = ["t,receiver,sensor_x,sensor_y,sensor_z,x,y,z"], np.random.default_rng(0)
    for number, (time, name) in enumerate(frames(4, tuple(CAMERAS))):
        ray = (circling(time) - CAMERAS[name]) * [1, 1, -1 if name == "east" else 1] + 0.02 * random.normal(size=3)
        place = ("inf", 0, 0) if number == 30 else CAMERAS[name]
        lines.append(",".join(map(str, (time, name, *place, *(0 * ray if number == 20 else ray)))))
    (tmp_path / "in.csv").write_text("\n".join(lines))
    return tmp_path / "in.csv"


def test_the_size_of_a_block_changes_nothing(recording, monkeypatch):
    definition, results = DEFINITIONS["bearings"], []
    for size in (1, 31, 10**6):
        monkeypatch.setattr(tracker_csv, "_BLOCK", size)
        with played(definition, recording, definition.settings(), {}) as (runner, steps, _):
            states = [(step.stamp, step.estimate.states.tolist()) for step in steps if step.estimate]
        results.append((states, runner.pipeline.findings(), runner.pipeline.warnings(), dropped(runner.ledger)))
    _, findings, _, drops = results[0]
    assert any(each.sensor == "east" and "upside down" in each.text for each in findings)
    assert list(drops.items()) == [(("bearings", "bad_entry"), 1), (("bearings", "bad_pose"), 1)]
    assert results[0] == results[1] == results[2]
