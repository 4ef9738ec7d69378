import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.recordings.csv_reader import CsvRecording

CLEAN = "t,altitude,range\n0.5,10.25,\n1.5,,2.5\n2.5,-1.5,3.5\n"


def rows(tmp_path, text, encoding="utf-8"):
    (tmp_path / "in.csv").write_bytes(text.encode(encoding))
    return [(row.stamp, row.cells) for row in CsvRecording(tmp_path / "in.csv", DEFINITIONS["altitude"].csv_input)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-be"),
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
        ("time,altitude\n1,2\n", "column named t"),
        ("t,height\n1,2\n", "needs altitude or pressure or range"),
        ("t,range,Range\n1,2,3\n", "two columns named range"),
        ("t,altitude (ft)\n1,2\n", "is in ft"),
        ("t,altitude\n1,2\n2,high\n", "row 3: altitude is 'high'"),
        ("t,altitude\n#REF!,2\n", "row 2: t is '#REF!'"),
        ("t,altitude\n,2\n", "row 2: t is empty"),
        ("t,altitude\n1,5,2,5\n", "decimal commas"),
        ("t;pressure\n0,5;101.325\n", "ambiguous"),
        ("t,altitude\n1700000000000000,2\n", "too large to be seconds"),
        ("t,altitude\n" + "1" * 200_000, "row 2: over 100,000 characters"),
        ("\x89MCAP\0\0\0\1\0", "not a text file"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_read_is_refused_with_its_place(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        rows(tmp_path, text)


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
