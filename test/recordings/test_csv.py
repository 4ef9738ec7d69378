import math

import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.files.csv_table import _BLOCK, CsvTable
from estimation_nodes.recordings import csv_reader
from estimation_nodes.recordings.csv_reader import CsvRecording

CLEAN = "t,altitude,range\n0.5,10.25,\n1.5,,2.5\n2.5,-1.5,3.5\n"


def opened(tmp_path, text, encoding="utf-8", name="altitude", **columns):
    (tmp_path / "in.csv").write_bytes(text.encode(encoding))
    return CsvRecording(tmp_path / "in.csv", DEFINITIONS[name].csv_input, columns)


def rows(*arguments, **options):
    return [(row.stamp, row.cells) for row in opened(*arguments, **options)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        ("t,since take-off\n" + CLEAN, "utf-8"),
        ("t (ms),altitude [cm],range (km)\n500,1025,\n1500,,0.0025\n2500,-150,0.0035\n", "utf-8"),
        (CLEAN.replace("0.5,", "1969-12-31T23:00:00.5-0100,").replace("t,", "t (UTC),"), "utf-8"),
        (CLEAN, "utf-16-be"),
        ("t,altitude,range\nms,cm,km\n500,1025,\n1500,,0.0025\n2500,-150,0.0035\n", "utf-8"),
        ("t;altitude;range\n\n[µs];(cm);\n5e5;1025;\n15e5;;2,5\n25e5;-150;3,5\n", "cp1252"),
        ("t,altitude,range\n# s,cm,m\n0.5,1025,\nt,altitude,range\n# s,cm,m\n1.5,,2.5\n2.5,-150,3.5\n", "utf-8"),
        (CLEAN.replace("range\n", 'range,n,n\n"TS","meters","-","RN","°C"\n"","Avg","Smp","",""\n'), "utf-8"),
        (CLEAN.replace("range\n", "range\n# in, or near, the hangar\n"), "utf-8"),
        ("Flughöhe, März\n\n" + CLEAN, "cp1252"),
        (CLEAN.replace("\n", "\r\n\r\n") + ",,\r\n", "utf-8"),
        (CLEAN.replace("\n", "\r"), "utf-8"),
        (CLEAN.replace(",", "\t"), "utf-8"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace("t,altitude,range", ' T (s), "Altitude" ,RANGE [m]'), "utf-8"),
        ("range,note,t,altitude\n3.5,b,2.5,-1.5\n,a,0.5,10.25\n2.5,,1.5,NA\n", "utf-8"),
        (
            CLEAN.replace("0.5,", "1970-01-01T00:00:00.5Z,").replace("\n1.5,", "\n1970-01-01 01:00:01.500+01:00,"),
            "utf-8",
        ),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_rows(tmp_path, text, encoding):
    assert rows(tmp_path, text, encoding) == [
        (500_000_000, {"altitude": 10.25}),
        (1_500_000_000, {"range": 2.5}),
        (2_500_000_000, {"altitude": -1.5, "range": 3.5}),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "it is empty"),
        ("t,altitude\n", "no rows"),
        ("time,altitude\n1,2\n", "column named t .* --column 't:=time"),
        ("t,height\n1,2\n", "needs altitude or pressure or range"),
        ("t,range,Range\n1,2,3\n", "two columns named range"),
        ("t,range,range\n1,2,3\n", "columns 2, 3.* --column 'range:=range#2' for the second"),
        ("t,altitude\ns,furlong\n1,2\n", "row 2: .* is in furlong, which altitude cannot be; write m"),
        ("t,altitude (m)\ns,ft\n1,2\n", "row 2: .* has ft under it; .* --column altitude:=altitude:ft"),
        ("t,altitude\ns,0.1 m\n1,2\n", "row 2: .* is in 0.1 m, .* --column altitude:=altitude:UNIT"),
        ("t,altitude\n1,m\n2,3\n", "row 2: altitude is 'm'"),
        ("t,altitude\n1,2\ns,ft\n2,3\n", "row 3: t is 's'"),
        ("t,altitude\ns,m\n", "no rows"),
        ("t,altitude (rad)\n1,2\n", "is in rad, which altitude cannot be; write m, mm"),
        ("t,altitude\n01/02/2026 10:00:00,2\n", "row 2: .* ISO 8601 date such as"),
        ("t,altitude\n1,2\n2,high\n", "row 3: altitude is 'high'"),
        ("t,altitude\n#REF!,2\n", "row 2: t is '#REF!'"),
        ("t,altitude\n,2\n", "row 2: t is empty"),
        ("t,altitude\n1,5,2,5\n", "decimal commas"),
        ("t;pressure\n0,5;101.325\n", "ambiguous"),
        ("t,altitude\n1700000000000000,2\n", "too large to be seconds; .* --column t:=t:us"),
        ("t,altitude\n" + "1" * 200_000, "row 2: over 100,000 characters"),
        ("\x89MCAP\0\0\0\1\0", "not a text file"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_read_is_refused_with_its_place(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        rows(tmp_path, text)


@pytest.mark.parametrize(
    ("heading", "cell", "choice", "expected"),
    [
        ("Alt", "100", "alt:ft", 30.48),
        ("Alt (ft)", "100", "alt", 30.48),
        ("Alt (ft)", "100", "Alt (ft):m", 100),
        ("altitude", "100", ":feet", 30.48),
        ("down", "-3", "down:-m", 3),
        ("GPS:Alt", "7", "GPS:Alt", 7),
        ("xyz[2]", "7", "xyz[2]", 7),
        ("Höhe über NN", "7", "höhe über NN", 7),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_column_of_another_name_or_unit_is_chosen(tmp_path, heading, cell, choice, expected, encoding):
    text = f"xyz[1],timestamp,{heading},range\n0,1700000000123456,{cell},5\n"
    found = rows(tmp_path, text, encoding, t="timestamp:us", altitude=choice, range="")
    assert found == [(1700000000_123456000, {"altitude": pytest.approx(expected)})]


@pytest.mark.parametrize(
    ("unit", "north_east_south_west"),
    [("compass", (0, 90, 180, 270)), ("deg", (90, 0, -90, 180)), ("-deg", (-90, 0, 90, 180))],
)
def test_the_signs_of_azimuth(tmp_path, unit, north_east_south_west):
    text = "t,range,az\n" + "".join(f"0,1,{angle}\n" for angle in north_east_south_west)
    found = [cells["azimuth"] for _, cells in rows(tmp_path, text, name="radar", azimuth=f"az:{unit}")]
    assert [(round(math.cos(each)), round(math.sin(each))) for each in found] == [(0, 1), (1, 0), (0, -1), (-1, 0)]


@pytest.mark.parametrize(
    ("name", "text", "columns", "words"),
    [
        ("altitude", "t,alt\n1,2", {"altitud": "alt"}, "no such column; the nearest is altitude"),
        ("altitude", "t,alt\n1,2", {"altitude": "atl"}, "no heading 'atl'; the nearest is 'alt'"),
        ("altitude", "t,alt\n1,2", {"altitude": "alt:yd"}, "its units are m, mm"),
        ("altitude", "t,alt\n1,2", {"altitude": "alt:deg"}, "is in deg, which altitude cannot be"),
        ("radar", "t,range,Az\n1,2,270", {"azimuth": "az"}, "row 2: azimuth is 270; .* --column azimuth:=az:deg"),
        ("bearings", "t,receiver,azimuth,elevation\n1,a,1,30", {}, "elevation is 30; give radians"),
        ("moments", "t,y0 (ft)\n1,2", {}, "the model's own unit; .* --column y0:=y0:ft"),
    ],
)
def test_a_doubtful_column_is_refused_with_the_remedy(tmp_path, name, text, columns, words):
    with pytest.raises(InputError, match=words):
        opened(tmp_path, text, name=name, **columns)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("radar", "t,range,azimuth (°)\n1,2,3", "if it is a compass bearing"),
        ("altitude", "t,range\n20,1\n40,1\n60,1", "the rows are 20 s apart; if it counts milliseconds"),
        ("altitude", 't,altitude\n1,"1,250"', "if they group thousands"),
        ("altitude", "t,range,altitude_ft\n1,2,3", "not used: altitude_ft"),
    ],
)
def test_what_was_assumed_is_said(tmp_path, name, text, words):
    (note,) = opened(tmp_path, text, "cp1252", name).table.notes
    assert words in note


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"range": "range#1"}, {"range": 1}),
        ({"range": "range#2"}, {"range": 0.02}),
        ({"range": "Range #2:km"}, {"range": 2000}),
        ({"range": "range#2", "altitude": "range#1"}, {"range": 0.02, "altitude": 1}),
        ({"range": "", "altitude": "baro#2"}, {"altitude": 3}),
        ({"range": "baro#2"}, {"range": 3}),
    ],
)
def test_a_heading_that_stands_twice_is_chosen_by_number_or_left_out(tmp_path, columns, expected):
    text = "t,range,Range,baro#2,baro,baro\ns,m,cm,,,\n0,1,2,3,4,5\n"
    assert rows(tmp_path, text, **columns) == [(0, expected)]


@pytest.mark.parametrize("choice", ["range#0", "range#3"])
def test_a_number_beyond_the_columns_is_refused(tmp_path, choice):
    with pytest.raises(InputError, match=f"no heading '{choice}'"):
        rows(tmp_path, "t,range,range\n0,1,2\n", range=choice)


# In the middle of a block, on both sides of its edge, and last of all.
PLACES = (_BLOCK + 7, 2 * _BLOCK - 1, 2 * _BLOCK, 2 * _BLOCK + 9)


def long_file(changed, mark="."):
    """Row `n` from 0, which is on line n + 2, is at n + 0.5 s. `changed` gives other text for some."""
    lines = [changed.get(n, f"{n}{mark}5;a;{n}{mark}25;1") for n in range(PLACES[-1] + 1)]
    return "\n".join(["t;sensor;range;azimuth", *lines])


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1;a;far;1", "range is 'far'"),
        (";a;1;1", "t is empty"),
        ("1;a;1;1;1", "5 cells under 4 headings"),
        ("1;a;1,5;1", r"'1,5' is ambiguous, as numbers have points \(row 2\)"),
        ("1" * 200_000, "over 100,000 characters"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_row_is_named_wherever_it_is_and_after_all_rows_before_it(tmp_path, place, line, words):
    (tmp_path / "in.csv").write_text(long_file({place: line, place + 1: "x" * 200_000}))
    read = []
    with pytest.raises(InputError, match=f"row {place + 2}: {words}"):
        read.extend(CsvTable(tmp_path / "in.csv", "t", ("sensor", "range", "azimuth"), ("sensor",)))
    assert [line for line, _ in read] == list(range(2, place + 2))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ("# {0}.5;a;1;1", None),
        ("t;sensor;range;azimuth", None),
        (";;;", None),
        ("{0}{1}5; n/a ;;1", {"azimuth": 1}),
        ("{0}{1}5; b ;NA;\N{MINUS SIGN}1", {"sensor": "b", "azimuth": -1}),
        ("{0}{1}5;a;inf", {"sensor": "a", "range": math.inf}),
    ],
)
def test_an_unusual_row_changes_no_other(tmp_path, place, mark, line, cells):
    expected = {n: {"sensor": "a", "range": n + 0.25, "azimuth": 1} for n in range(PLACES[-1] + 1)} | {place: cells}
    found = opened(tmp_path, long_file({place: line.format(place, mark)}, mark), name="radar")
    assert [row[:3] for row in found] == [(n + 2, n * 10**9 + 5 * 10**8, own) for n, own in expected.items() if own]


def test_a_comment_is_passed_over_though_it_stands_in_a_column_that_is_not_used(tmp_path):
    lines = [f"{'# old' if n == PLACES[0] else 'new'},{n},1" for n in range(2 * _BLOCK)]
    assert opened(tmp_path, "\n".join(["note,t,range", *lines])).length == 2 * _BLOCK - 1


def test_a_file_that_is_too_long_to_keep_gives_the_same_rows(tmp_path, monkeypatch):
    text = long_file({PLACES[0]: "# a comment", PLACES[1]: "3.25;b;;1"})
    kept = rows(tmp_path, text, name="radar")
    monkeypatch.setattr(csv_reader, "_MOST_KEPT", 30_000)  # more than a block
    assert not opened(tmp_path, text, name="radar")._kept
    assert rows(tmp_path, text, name="radar") == kept


def test_degrees_are_counted_over_all_blocks(tmp_path):
    few = {n: f"{n}.5;a;1;270" for n in range(_BLOCK - 5, _BLOCK + 5)}
    assert opened(tmp_path, long_file(few), name="radar").length == PLACES[-1] + 1
    with pytest.raises(InputError, match=f"row {_BLOCK - 3}: azimuth is 270"):
        opened(tmp_path, long_file(few | {PLACES[-1]: "9999;a;1;90"}), name="radar")


@pytest.mark.parametrize(
    ("cell", "stamp"),
    [
        ("1700000000.123456789", 1700000000_123456789),
        ("9000000.000000001", 9 * 10**15 + 1),
        ("1010.0000000015", 1010 * 10**9 + 2),
    ],
)
def test_a_stamp_is_exact_in_a_later_block_too(tmp_path, cell, stamp):
    assert rows(tmp_path, long_file({PLACES[-1]: f"{cell};a;1;1"}), name="radar")[-1][0] == stamp


def order(tmp_path, lines):
    return [stamp / 1e9 for stamp, _ in rows(tmp_path, "t,altitude,range\n" + "\n".join(lines))]


def test_unix_time_keeps_its_nanoseconds(tmp_path):
    assert rows(tmp_path, "t,range\n1700000000.123456789,1")[0][0] == 1700000000_123456789


def test_one_sensor_after_the_other_is_sorted_but_a_restart_is_kept(tmp_path):
    barometer, rangefinder = [f"{t},1," for t in range(20)], [f"{t},,1" for t in range(20)]
    assert order(tmp_path, barometer + rangefinder) == sorted([*range(20)] * 2)
    assert order(tmp_path, barometer[10:] + barometer[:10]) == [*range(20)]
    assert order(tmp_path, barometer * 2) == [*range(20)] * 2


@pytest.mark.parametrize("stray", [0, 99999])
def test_a_stray_stamp_stays_in_its_place_to_be_dropped(tmp_path, stray):
    times = [700, 701, stray, 702, 703]
    assert order(tmp_path, [f"{t},1," for t in times]) == times
