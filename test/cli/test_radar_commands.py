import numpy as np
import pytest
from track_files import file_scores

from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import stamped
from estimation_nodes.messages.radar import RADAR_SCAN
from estimation_nodes.recordings.bag_writer import BagWriter
from support import read_csv, transforms


@pytest.mark.parametrize("options", [[], ["-p", "elevation:=true", "-p", "range_rate:=true", "-p", "rotating:=false"]])
@pytest.mark.parametrize("source", ["input.csv", "input_bag", "no_scan_column.csv"])
def test_a_simulated_sky_replays_to_its_truth(cli, tmp_path, source, options):
    cli("simulate", "radar", "--out", tmp_path, "--duration", 40, *options)
    rows = [line.split(",") for line in (tmp_path / "input.csv").read_text().splitlines()]
    (tmp_path / "no_scan_column.csv").write_text("\n".join(",".join(row[:1] + row[2:]) for row in rows))
    assert cli("replay", "radar", tmp_path / source, "--out", tmp_path, "-p", "scan_period:=0.5")[0] == 0
    assert read_csv(tmp_path / "tracks.csv").dtype.names == ("t", "id", "x", "y", "z", "vx", "vy", "vz")
    scores = file_scores(tmp_path / "truth.csv", tmp_path / "tracks.csv", 100, 0.7)
    assert scores["coverage"] > 0.9
    assert scores["rmse"] < 12


@pytest.mark.parametrize("numbered", [False, True])
def test_scans_that_a_file_leaves_out_are_misses(cli, tmp_path, numbered):
    rows = [f"{t}{f',{t}' * numbered},{900 + 10 * t},0.5" for t in (*range(8), *range(10, 14))]
    (tmp_path / "in.csv").write_text(f"t{',scan' * numbered},range,azimuth\n" + "\n".join(rows))
    cli("replay", "radar", tmp_path / "in.csv", "--out", tmp_path)
    assert read_csv(tmp_path / "tracks.csv")[["t", "id"]].tolist() == [(t, 1) for t in range(2, 14)]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["0,100,270"], "row 2: azimuth is 270; give radians"),
        ([f"{n**3 / 999},100,1" for n in range(40)], "give scan_period"),
    ],
)
def test_an_ambiguous_file_is_refused(cli, tmp_path, rows, words):
    (tmp_path / "in.csv").write_text("t,range,azimuth\n" + "\n".join(rows))
    status, text = cli("replay", "radar", tmp_path / "in.csv", "--out", tmp_path)
    assert status == 2
    assert words in text


def test_two_radar_scan_topics_and_a_late_static_transform(cli, tmp_path):
    types = bag_types()
    bag = BagWriter(tmp_path / "bag", {"a": RADAR_SCAN, "b": RADAR_SCAN, "tf_static": "tf2_msgs/msg/TFMessage"})
    for tick in range(20):
        name, stamp = "ab"[tick % 2], 10**11 + tick * 10**8
        message, plot = stamped(types, RADAR_SCAN, stamp, name), types.new("radar_msgs/msg/RadarReturn")
        plot.range = 400.0
        message.returns.append(plot)
        bag.write(name, stamp, message)
    bag.write(
        "tf_static", stamp, transforms(types, (0, "map", "a", [0, 400, 0], 0), (0, "map", "b", [400, 0, 0], np.pi / 2))
    )
    bag.close()
    assert cli("replay", "radar", tmp_path / "bag", "--out", tmp_path, "--topic", "radar_scan:=/a,/b")[0] == 0
    tracks = read_csv(tmp_path / "tracks.csv")
    np.testing.assert_allclose(tracks[["id", "x", "y"]].tolist(), [(1, 400, 400)] * 18, atol=0.1)


def test_design_gives_the_table_and_the_plot(cli, tmp_path):
    status, text = cli("design", "radar", "--out", tmp_path)
    assert status == 0
    assert "1.00       100     0.794         1.308     0.414         0.515" in text
    assert (np.diff(read_csv(tmp_path / "radar_design.csv")["filtered"][:6]) > 0).all()
    assert (tmp_path / "radar_design.png").stat().st_size > 10_000
