import pytest

from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.truth import read_truth

POSES = "1305031102.175304001 1.5 -2 3e-1 0 0 0 1\n1305031102.2 2 3 4 0.7071 0 0 -0.7071\n"


def read(tmp_path, text, encoding="utf-8", columns=None):
    (tmp_path / "truth.txt").write_bytes(text.encode(encoding))
    rows = read_truth(str(tmp_path / "truth.txt"), tmp_path, columns)
    return [(stamp, *(cells.get(axis) for axis in "xyz")) for stamp, cells in rows]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (POSES, "utf-8"),
        ("# ground truth trajectory\n# timestamp tx ty tz qx qy qz qw\n\n" + POSES, "utf-8-sig"),
        ("timestamp tx ty tz qx qy qz qw\n" + POSES.replace(" ", "\t").replace("\n", " \r\n"), "utf-16"),
        ("".join(reversed(POSES.splitlines(keepends=True))) * 2, "utf-8"),
        (POSES.replace("0 0 0 1", "0 0 0 0").replace("1305031102.2", "1.3050311022e+09"), "utf-8"),
    ],
)
def test_it_is_read_to_the_nanosecond_however_it_was_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [(1305031102175304001, 1.5, -2, 0.3), (1305031102200000000, 2, 3, 4)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (POSES + "1305031103 1 2\n", "line 3: '1305031103 1 2' is not the numbers timestamp tx"),
        (POSES + "1305031103 1,5 2 3 0 0 0 1\n", "line 3"),
        ("1403636579763555584 1 2 3 0 0 0 1\n", "line 1: the timestamp is 1403636579763555584; give it in seconds"),
        ("nan 1 2 3 0 0 0 1\n", "line 1: the timestamp"),
        ("0.5 7 10 20 30 1 2 3\n", "no unit quaternion"),  # t, id, position and velocity
        ("1 0 0 5 0 1 0 6 0 0 1 7\n", "or give a TUM trajectory"),  # KITTI's poses
    ],
)
def test_what_is_no_pose_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=r"truth\.txt") as error:
        read(tmp_path, text)
    assert words in str(error.value)


def test_a_table_of_eight_columns_with_a_header_is_csv(tmp_path):
    assert read(tmp_path, "t\tid\tx\ty\tz\tvx\tvy\tvz\n1\t7\t2\t3\t0\t0\t0\t1\n") == [(10**9, 2, 3, 0)]


def test_it_has_no_columns_to_choose(tmp_path):
    with pytest.raises(InputError, match="leave out --truth-column"):
        read(tmp_path, POSES, columns={"z": "tz"})
