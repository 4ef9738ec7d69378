import numpy as np
import pytest

from estimation_nodes.recordings.mot import MotRecording, mot_files
from support import read_csv

PLACES = {"west": (-20.0, 1.0, 0.0), "east": (25.0, -3.0, 2.0), "low": (4.0, 18.0, -5.0)}
RATES = {"west": 20, "east": 20, "low": 12.5}


def position(time):
    return np.array([-4 + 3 * time, 2 - time, 60 + 0 * time])


@pytest.fixture
def folder(tmp_path):
    """Three cameras that look along z, one of them in MOTChallenge's layout."""
    (tmp_path / "boxes/low/det").mkdir(parents=True)
    (tmp_path / "boxes/low/seqinfo.ini").write_text("[Sequence]\nname=low\nframeRate=12.5\n")
    sections, noise = [], np.random.default_rng(0)
    for name, place in PLACES.items():
        frames = np.arange(1, 3 * RATES[name])
        x, y, z = position((frames - 1) / RATES[name]) - np.array(place)[:, None]
        u, v = np.array([900 * x / z + 960, 900 * y / z + 540]) + noise.normal(0, 0.2, (2, len(frames)))
        lines = [
            f"{frame:g},-1,{a - 20},{b - 7},40,14,0.9,-1,-1,-1\n" for frame, a, b in zip(frames, u, v, strict=True)
        ]
        (tmp_path / "boxes" / ("low/det/det.txt" if name == "low" else f"{name}.txt")).write_text("".join(lines))
        sections.append(
            f"[{name}]\nmatrix = [[900, 0, 960], [0, 900, 540], [0, 0, 1]]\ndistortions = []\n"
            f"rotation = [0, 0, 0]\ntranslation = {[-each for each in place]}\n"
        )
    (tmp_path / "rig.toml").write_text("".join(sections))
    return tmp_path / "boxes"


def replay(cli, folder, *options, estimator="bearings"):
    rig = f"cameras_file:={folder.parent / 'rig.toml'}"
    return cli("replay", estimator, folder, "--out", folder.parent / "out", "-p", rig, *options)


@pytest.mark.parametrize(
    ("estimator", "rates"),
    [
        ("bearings", ["frame_rate:=20", "receivers.low.frame_rate:=12.5"]),
        ("fusion", ["receivers.west.frame_rate:=20", "receivers.east.frame_rate:=20"]),
    ],
)
def test_boxes_give_the_path(cli, folder, estimator, rates):
    status, text = replay(cli, folder, "-p", rates[0], "-p", rates[1], estimator=estimator)
    assert status == 0, text
    tracks = read_csv(folder.parent / "out/tracks.csv")
    errors = np.array([tracks[axis] for axis in "xyz"]) - position(np.array(tracks["t"]))
    assert len(tracks["t"]) > 20
    assert np.median(np.linalg.norm(errors, axis=0)) < 0.08


@pytest.mark.parametrize("as_corners", [False, True])
@pytest.mark.parametrize(("reach", "size"), [(1500, 40), (60, 300)], ids=["small", "large, at the image's corner"])
def test_boxes_are_read_as_corners_only_if_they_are(tmp_path, as_corners, reach, size):
    random = np.random.default_rng(0)
    near = random.uniform(0, reach, (50, 2))
    sizes = size + random.normal(0, 5, near.shape)
    np.savetxt(tmp_path / "cam.txt", np.c_[np.arange(1, 51), np.zeros(50), near, sizes + near * as_corners])
    recording = MotRecording(tmp_path, mot_files(tmp_path))
    assert recording.boxes["cam"][:, 2:] == pytest.approx(near + sizes / 2)
    assert any("corners" in note for note in recording.notes) == as_corners


def test_without_a_rate_the_remedy_is_given(cli, folder):
    status, text = replay(cli, folder)
    assert status == 2
    assert "east.txt" in text
    assert "frame_rate:=" in text


def test_inspect_lists_the_cameras(cli, folder):
    (folder / "notes.txt").write_text("a windy day\n")
    status, text = cli("inspect", folder)
    assert status == 0
    assert all(words in text for words in ("12.5 Hz", "notes.txt", "replay bearings", "frame_rate:=RATE"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("frame,id,x1,y1,x2,y2\n1,1,1,1,2,2\n", "line 1"),
        ("1,1,1,1,2,2\n2,1,1,5,1,2,2\n", "line 2"),
        ("0.04,1,1,1,2,2\n", "count frames"),
        ("1,1,1,1,-2,2\n", "negative size"),
        ("1e300,1,1,1,2,2\n", "2^31"),
    ],
)
def test_a_bad_file_is_refused(cli, folder, text, words):
    (folder / "west.txt").write_text(text)
    status, said = replay(cli, folder, "-p", "frame_rate:=20")
    assert status == 2
    assert "west.txt" in said
    assert words in " ".join(said.split())


@pytest.mark.parametrize(
    "line", ["3, -1, 10.5, 20, 4, 6", "3 -1 10.5 20 4 6 1", "3;;10,5;20;4;6", "3.0\t1\t10.5\t20\t4\t6"]
)
def test_dividers_and_encodings(tmp_path, line):
    (tmp_path / "a.txt").write_text(f"# boxes\r\n\r\n{line}\r\n", "utf-16")
    [row] = MotRecording(tmp_path, mot_files(tmp_path)).rows(lambda name: 4.0)
    assert (row.stamp, row.cells) == (500_000_000, {"receiver": "a", "u": 12.5, "v": 23.0})
