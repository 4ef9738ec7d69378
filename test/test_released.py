"""What the releases stored still opens. ESTIMATION_NODES_RELEASED names the folder with their files."""

import json
import os
from pathlib import Path

import pytest
from rosbags.highlevel import AnyReader

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.files.parameter_files import read_parameter_file

ROOT = Path(__file__).parents[1]
NAMES = ["altitude", "radar", "bearings", "disturbance", "moments"]


@pytest.fixture(params=["0.1.0", "0.2.0"])
def released(request, monkeypatch):
    folder = Path(os.environ.get("ESTIMATION_NODES_RELEASED", ""), request.param).resolve()
    if not folder.is_dir():
        pytest.skip("the stored files are not part of the project; set ESTIMATION_NODES_RELEASED to their folder")
    monkeypatch.chdir(folder)
    return folder


def test_no_released_message_has_changed_its_fields(released):
    def fields(file):
        return [words for line in file.read_text().splitlines() if (words := line.partition("#")[0].split())]

    files = list(released.glob("msg/*.msg"))
    assert files
    for file in files:
        assert fields(file) == fields(ROOT / "msg" / file.name)


def test_every_released_parameter_file_loads(released):
    files = {file: file.stem.split("_")[0] for file in released.glob("config/*.yaml")}
    files |= {file: file.parent.name for file in released.glob("*/tuned.yaml")}
    assert files
    for file, name in files.items():
        defaults = DEFINITIONS[name].settings()
        assert defaults.updated(read_parameter_file(file, f"/{DEFINITIONS[name].executable}", defaults.parameters()))


@pytest.mark.parametrize("name", NAMES)
def test_a_released_bag_replays_to_outputs_that_keep_their_columns_keys_and_topics(cli, released, tmp_path, name):
    old, table = released / name / "result", DEFINITIONS[name].csv_output.name
    options = ["-p", "receivers_file:=bearings/receivers.csv"] * (name == "bearings")
    assert cli("replay", name, released / name / "input_bag", "--out", tmp_path, *options)[0] == 0
    before, after = ((folder / table).read_text().partition("\n")[0] for folder in (old, tmp_path))
    assert f"{after},".startswith(f"{before},")
    before, after = (json.loads((folder / "summary.json").read_text()) for folder in (old, tmp_path))
    assert before.keys() <= after.keys()
    assert before["settings"].keys() <= after["settings"].keys()
    with AnyReader([old / "output_bag"]) as first, AnyReader([tmp_path / "output_bag"]) as second:
        assert {(each.topic, each.msgtype) for each in first.connections} <= {
            (each.topic, each.msgtype) for each in second.connections
        }
