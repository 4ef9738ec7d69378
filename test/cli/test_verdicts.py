"""The mistakes that people make, on inputs that are right but for that."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

TURN = ("qx", "qy", "qz", "qw")


def rewrite(path, change):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    with path.open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(row | change(row) for row in rows)


def inverse(row):
    turn = Rotation.from_quat([float(row[name]) for name in TURN]).inv()
    place = -turn.apply([float(row[name]) for name in "xyz"])
    return dict(zip((*"xyz", *TURN), np.r_[place, turn.as_quat()], strict=True))


@pytest.fixture
def field(cli, tmp_path):
    cli(
        "simulate",
        "bearings",
        "--out",
        tmp_path,
        "--duration",
        7,
        "-p",
        "sensor:=cameras",
        "-p",
        "objects:=1",
        "-p",
        "false_detections:=0",
    )
    files = ["-p", f"receivers_file:={tmp_path}/receivers.csv", "-p", f"cameras_file:={tmp_path}/cameras.yaml"]
    return lambda *options: cli("replay", "bearings", tmp_path / "input.csv", "--out", tmp_path, *files, *options)


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("receivers.csv", inverse, "invert them"),
        ("input.csv", lambda row: {"u": float(row["u"]) / 1920, "v": float(row["v"]) / 1080}, "fractions of the image"),
        ("input.csv", lambda row: {name: float(row[name]) * 2 for name in "uv"}, "2 times the size"),
        ("input.csv", lambda row: {"u": row["v"], "v": row["u"]}, "exchanged"),
    ],
)
def test_a_mistake_is_named_and_fails_a_strict_replay(field, tmp_path, file, change, words):
    rewrite(tmp_path / file, change)
    status, text = field("--strict", "--no-report")
    assert status == 3
    assert words in text
    assert "advice" not in text


def test_a_transposed_camera_matrix_is_refused(field, tmp_path):
    cameras = yaml.safe_load((tmp_path / "cameras.yaml").read_text())
    for camera in cameras.values():
        camera["K"] = np.reshape(camera["K"], (3, 3)).T.ravel().tolist()
    (tmp_path / "cameras.yaml").write_text(yaml.safe_dump(cameras))
    status, text = field()
    assert status == 2
    assert "transpose" in text


def test_a_healthy_run_passes_with_markers_on_request_and_no_stale_report(field, tmp_path):
    def topics():
        with AnyReader([tmp_path / "output_bag"]) as reader:
            return {each.topic for each in reader.connections if each.msgcount}

    assert field("--strict")[0] == 0
    assert (tmp_path / "report.html").exists()
    assert "/markers" not in topics()
    assert field("--no-report", "--markers", "--truth", tmp_path / "truth.csv")[0] == 0
    assert not (tmp_path / "report.html").exists()
    assert "/markers" in topics()
    assert 0.85 < json.loads((tmp_path / "summary.json").read_text())["truth"]["within_95"] <= 1


@pytest.mark.parametrize(("setting", "words"), [(5, []), (1.5, ["low"]), (30, ["high"])])
def test_advice_on_a_radar_s_noise_is_given_only_when_it_is_right(cli, tmp_path, setting, words):
    cli("simulate", "radar", "--out", tmp_path, "-p", "range_stddev:=5")
    cli("replay", "radar", tmp_path / "input.csv", "--out", tmp_path, "--no-report", "-p", f"range_stddev:={setting}")
    advice = json.loads((tmp_path / "summary.json").read_text())["advice"]
    assert [line.split()[7] for line in advice if "(range_stddev" in line] == words
    assert len(advice) == len(words)


@pytest.mark.parametrize(("setting", "named"), [(0.1, set()), (0.035, {"range_stddev is 0.035 m"})])
def test_advice_on_an_anchor_names_the_noise_of_its_range(cli, tmp_path, setting, named):
    anchors, random = np.array([[0, 0, 0], [20, 0, 5], [0, 20, 5], [20, 20, 0]]), np.random.default_rng(0)
    rows = [
        f"{tick / 10},a{index},{np.linalg.norm([5 + tick / 20, 8, 2] - place) + random.normal(0, 0.1)},"
        f"{','.join(map(str, place))}\n"
        for tick in range(150)
        for index, place in enumerate(anchors)
    ]
    (tmp_path / "in.csv").write_text("t,sensor,range,sensor_x,sensor_y,sensor_z\n" + "".join(rows))
    cli("replay", "fusion", tmp_path / "in.csv", "--out", tmp_path, "--no-report", "-p", f"range_stddev:={setting}")
    advice = json.loads((tmp_path / "summary.json").read_text())["advice"]
    assert set(re.findall(r"\((.*?)\)", " ".join(advice))) == named


@pytest.mark.parametrize("is_hidden", [True, False])
def test_a_mirrored_camera_is_named_and_left_out_unless_that_is_off(field, tmp_path, is_hidden):
    rewrite(tmp_path / "input.csv", lambda row: {"u": 1920 - float(row["u"])} if row["receiver"] == "camera1" else {})
    _, text = field("--no-report", "-p", f"hide_misaligned:={is_hidden}")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert {each["sensor"] for each in summary["findings"] if each["level"] != "ok"} == {"camera1"}
    assert "the image is mirrored" in text
    assert ("left out" in text) == is_hidden
    assert (summary["final_state"]["camera1 unexplained rays a second"] < 7) == is_hidden  # of its 15


@pytest.mark.parametrize(("step", "verdict"), [(5, "ok"), (4000, "warn")])
def test_a_recording_that_gives_no_track_is_not_ok(cli, tmp_path, step, verdict):
    (tmp_path / "plots.csv").write_text(
        "t,range,azimuth\n" + "".join(f"{n},{900 + step * n},0.1\n" for n in range(1, 9))
    )
    cli("replay", "radar", tmp_path / "plots.csv", "--out", tmp_path / "out", "--no-report")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["verdict"] == verdict
    assert [each["code"] for each in summary["findings"]] == ["nothing_tracked"] * (verdict != "ok")


@pytest.mark.parametrize(("reach", "file"), [(8, "radar_mmwave.yaml"), (900, ""), (90_000, "radar_surveillance.yaml")])
def test_inspect_picks_a_radar_s_parameter_file_from_its_plots(cli, tmp_path, reach, file):
    (tmp_path / "plots.csv").write_text("t,range,azimuth\n" + "".join(f"{n},{reach},0.1\n" for n in range(1, 9)))
    (command,) = (line for line in cli("inspect", tmp_path / "plots.csv")[1].splitlines() if "replay radar" in line)
    assert Path(command.partition("--config ")[2]).name == file
    assert cli(*shlex.split(command)[1:], "--out", tmp_path / "out", "--no-report")[0] == 0
