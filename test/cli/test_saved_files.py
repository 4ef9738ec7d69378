"""Files as people save them give the clean file's result, from the command line to the estimates."""

import csv
import json
import math

import numpy as np
import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.bearings import BearingSettings
from estimation_nodes.files.parameter_files import read_parameter_file
from estimation_nodes.rig_files.rig import Rig
from support import read_csv

# For a column: its heading in the saved file, how its values were changed, and the unit that undoes it.
SAVED = {
    "t": ("Time Stamp", lambda t: round(t * 1e9), "ns"),
    "pressure": ("Luftdruck", lambda pascals: pascals / 100, "hPa"),
    "range": ("Entfernung", lambda metres: metres / 0.3048, "ft"),
    "azimuth": ("Peilung °", lambda azimuth: (90 - math.degrees(azimuth)) % 360, "compass"),
    "y0": ("Meßwert", lambda value: -value, "-1"),
}


def resave(source, target, encoding, rename):
    """As a German spreadsheet would: a title, semicolons, decimal commas, and here the last row first."""
    header, *rows = csv.reader(source.read_text().splitlines())
    lines = [
        "Flug über München;;",
        "",
        ";".join([*(rename.get(name, (f" {name.upper()} ",))[0] for name in header), "Notiz"]),
    ]
    for row in rows[-1:] + rows[:-1]:
        cells = [
            repr(rename[name][1](float(cell))) if cell and name in rename else cell.replace("antenna", "Süd")
            for name, cell in zip(header, row, strict=True)
        ]
        lines.append(";".join([*cells, "ü"]).replace(".", ","))
    target.write_bytes("\r\n".join(lines).encode(encoding))
    return [f"--column={name}:={rename[name][0]}:{rename[name][2]}" for name in header if name in rename]


@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_resaved_file_gives_the_clean_files_result(cli, tmp_path, name):
    cli("simulate", name, "--out", tmp_path, "--duration", 8 if name != "altitude" else 2)
    options, saved = [], []
    if name == "bearings":
        resave(tmp_path / "receivers.csv", tmp_path / "masts.csv", "utf-16", {})
        options, saved = (["-p", f"receivers_file:={tmp_path / file}"] for file in ("receivers.csv", "masts.csv"))
    saved += resave(tmp_path / "input.csv", tmp_path / "saved.csv", "cp1252", SAVED)
    assert cli("replay", name, tmp_path / "input.csv", "--out", tmp_path / "clean", *options)[0] == 0
    assert cli("replay", name, tmp_path / "saved.csv", "--out", tmp_path / "saved", *saved)[0] == 0
    clean, found = (read_csv(tmp_path / out / DEFINITIONS[name].csv_output.name) for out in ("clean", "saved"))
    assert len(clean) > 5
    np.testing.assert_allclose(found.tolist(), clean.tolist(), rtol=1e-6, atol=1e-6)


def test_inspect_tune_and_truth_take_columns_too(cli, tmp_path):
    cli("simulate", "disturbance", "--out", tmp_path, "--duration", 100)
    columns = resave(tmp_path / "input.csv", saved := tmp_path / "saved.csv", "utf-8", SAVED)
    truth = resave(tmp_path / "truth.csv", tmp_path / "reference.csv", "utf-8", SAVED)[0].replace("--", "--truth-")
    assert "--column 't:=Time Stamp[:UNIT]'" in cli("inspect", saved)[1]
    assert "--column 't:=Time Stamp:ns'" in cli("inspect", saved, *columns)[1]
    assert cli("tune", "disturbance", saved, "--out", tmp_path / "tuned.yaml", "--jobs", 1, *columns)[0] == 0
    cli("replay", "disturbance", saved, "--out", tmp_path, "--truth", tmp_path / "reference.csv", truth, *columns)
    assert json.loads((tmp_path / "summary.json").read_text())["truth"]["x0"]["rmse"] < 1.5
    assert (
        "--column is for CSV files"
        in cli("replay", "disturbance", tmp_path / "input_bag", "--out", tmp_path, *columns)[1]
    )


def test_a_stated_pressure_unit_wins_over_the_setting(cli, tmp_path):
    (tmp_path / "in.csv").write_text("t,pressure (hPa)\n0,1013.25\n")
    cli("replay", "altitude", tmp_path / "in.csv", "--out", tmp_path, "-p", "pressure_unit:=hPa")
    assert read_csv(tmp_path / "estimates.csv")["z"] == pytest.approx([0], abs=1e-6)


def rig(tmp_path, text, **settings):
    (tmp_path / "receivers.csv").write_text(text)
    return Rig(BearingSettings(receivers_file=str(tmp_path / "receivers.csv"), **settings))


def test_a_receivers_file_may_have_units_and_remarks_but_no_orientation_that_would_be_missed(tmp_path):
    found = rig(tmp_path, "Receiver,x (ft),y (km),z,Clock Offset (ms),remark\na,100,1,0,-40,roof")
    assert (*found.poses["a"].position, found.clock_offset("a")) == pytest.approx((30.48, 1000, 0, -0.04))
    assert "not used: remark" in found.notes[0]
    with pytest.raises(InputError, match="needs x,y,z,qx,qy,qz,qw"):
        rig(tmp_path, "receiver,x,y,z,Yaw\na,0,0,0,90")


@pytest.mark.parametrize("header", ["lat,lon,alt", "Lat (deg),Lng (°),Alt (m)", "latitude,long,altitude,alt"])
def test_a_receivers_file_may_shorten_latitude_longitude_and_altitude(tmp_path, header):
    found = rig(tmp_path, f"receiver,{header}\na,0.001,10.002,30", origin=(0.0, 10.0, 0.0))
    assert found.poses["a"].position == pytest.approx([222.64, 110.57, 30], abs=0.01)


def test_a_receivers_file_in_metres_may_note_the_place_in_any_form(tmp_path):
    assert rig(tmp_path, "receiver,x,y,z,lat,lon\na,1,2,3,47°N,8°E").poses["a"].position.tolist() == [1, 2, 3]


def test_a_receivers_file_is_read_up_to_its_limit_and_no_further(tmp_path):
    text = "receiver,x,y,z\n" + "".join(f"r{number},{number},0,0\n" for number in range(10_000))
    assert len(rig(tmp_path, text).poses) == 10_000
    with pytest.raises(InputError, match="over 10,000 rows"):
        rig(tmp_path, text + "one more,0,0,0\nnever read,no number,0,0")


def parameters(tmp_path, lines):
    (tmp_path / "own.yaml").write_text(f"/**:\n  ros__parameters:\n{lines}", "utf-16")
    return BearingSettings().updated(read_parameter_file(tmp_path / "own.yaml", "node", []))


def test_a_parameter_file_has_no_octal_numbers_and_its_keys_are_text(tmp_path):
    found = parameters(tmp_path, "    max_rays: 010\n    receivers: {01: {clock_offset: 1}, no: {clock_offset: 2}}")
    assert (found.max_rays, list(found.receivers)) == (10, ["01", "no"])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("\tmax_coast: 1", "line 3: it has a tab"),
        ("    max_coast:\xa01\n    max_rays: 2", "line 3: it has a no-break space"),
        ("    max_coast: 1,5", "with a decimal point"),
        ("    max_coast: 1:30", "max_coast is '1:30'"),
    ],
)
def test_a_parameter_file_that_could_be_misread_is_refused_with_the_cause(tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        parameters(tmp_path, lines)
