"""`replay` of many recordings."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import unquote_to_bytes

import pytest

from estimation_nodes.evaluation import fleet
from estimation_nodes.recordings.search import is_one_recording, search

QUICK = ("--no-bag", "--no-report")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text=""):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def flight(name, rows=50, falls_silent=False):
    """A barometer that falls silent earns a warning."""
    altitudes = [0.01 * (row % 5) if row < 50 or not falls_silent else "" for row in range(rows)]
    lines = [f"{row / 10},{altitude},{2 + 0.001 * (row % 7)}\n" for row, altitude in enumerate(altitudes)]
    write(name, "t,altitude,range\n" + "".join(lines))


def index(folder="out"):
    return json.loads(Path(folder, "index.json").read_text())


def verdicts(folder="out"):
    return [(each["name"], each["verdict"]) for each in index(folder)["recordings"]]


def files(folder):
    return {str(path): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def test_a_folder_gives_an_index_worst_first_and_a_bad_file_costs_only_itself(cli):
    odd = os.fsdecode(b"logs/<b>#?% \n\xff.csv")
    for name in ("logs/a/flight.csv", odd, "logs/.hidden/flight.csv"):
        flight(name)
    flight("logs/b/flight.csv", 200, falls_silent=True)
    write("logs/b/reference.csv", "t,z_low\n1,2\n")
    write("logs/case.yaml")
    write("logs/z.ulg", "no log")
    write("logs/zero.csv")
    status, text = cli("replay", "altitude", "logs", "logs/a/flight.csv", "--out", "out", "--jobs", 2)
    expected = [("z.ulg", "failed"), ("zero.csv", "failed")]
    expected += [("b/flight.csv", "warn"), (odd[5:], "ok"), ("a/flight.csv", "ok")]
    assert (status, verdicts()) == (2, expected)
    assert re.findall(r"^(failed|warn|ok) ", text, re.MULTILINE) == [verdict for _, verdict in expected]
    assert "cannot be read as a .ulg log" in index()["recordings"][0]["error"]
    assert [each["name"] for each in index()["left_out"]] == ["b/reference.csv"]
    page = Path("out/index.html").read_text()
    links = [Path("out", os.fsdecode(unquote_to_bytes(each))) for each in re.findall(r'href="(.*?)"', page)]
    assert [each.is_file() for each in links] == [True] * 3
    assert "<b>" not in page
    assert set(os.listdir("out")) == {"a", "b", f"{odd[5:]}_result", "index.html", "index.json"}
    cli("replay", "altitude", "logs/b/flight.csv", "--out", "alone", *QUICK)
    assert Path("alone/estimates.csv").read_bytes() == Path("out/b/flight.csv_result/estimates.csv").read_bytes()


@pytest.mark.parametrize("out", ["logs", "logs/results"])
def test_a_rerun_takes_no_result_for_a_recording_and_keeps_that_of_a_file_gone_bad(cli, out):
    flight("logs/a.csv")
    flight("logs/b.csv", 200, falls_silent=True)
    command = ["replay", "altitude", "logs", "--out", out, "--no-report", "--jobs", 2]
    assert [cli(*command)[0], cli(*command, "--strict")[0]] == [0, 3]
    assert (verdicts(out), index(out)["left_out"]) == ([("b.csv", "warn"), ("a.csv", "ok")], [])
    before = files(f"{out}/b.csv_result")
    write("logs/b.csv", "t,altitude\n0,x\n")
    assert cli(*command, "--strict")[0] == 2
    assert (index(out)["recordings"][0]["result"], files(f"{out}/b.csv_result")) == (None, before)
    write("logs/a.csv", "t,altitude\n0,x\n")
    before = files(out)
    status, text = cli(*command)
    assert (status, "nothing was written" in text, files(out)) == (2, True, before)


def test_each_recording_finds_its_own_truth_and_a_truth_is_no_recording(cli):
    for name, z in (("a", 1), ("b", 2)):
        flight(f"logs/{name}.csv")
        write(f"logs/{name}_truth.csv", f"t,altitude\n1,{z}\n")
    options = ["--truth", "{stem}_truth.csv", "--truth-column", "z:=altitude", "--jobs", 2, *QUICK]
    assert cli("replay", "altitude", "logs", "--out", "out", *options)[0] == 0
    assert [each["truth"]["z"]["rmse"] for each in index()["recordings"]] == pytest.approx([1, 2], abs=0.1)


@pytest.mark.parametrize(
    ("names", "is_one"),
    [
        (["metadata.yaml", "x_0.mcap", "x_1.mcap", "truth.csv"], True),
        (["x_0.db3", "x_1.db3"], True),  # cut short, before the metadata was written
        (["x.mcap", "result/summary.json"], True),
        (["x_1.mcap", "x_2.mcap"], False),
        (["monday.bag", "tuesday.bag"], False),
        (["x.mcap", "y.ulg"], False),
        (["x.mcap", "more/y.ulg"], False),
        (["metadata.yaml", "x.ulg"], False),
    ],
)
def test_a_bags_folder_is_told_from_a_folder_of_recordings(names, is_one):
    for name in names:
        write(f"folder/{name}")
    assert is_one_recording(Path("folder"), takes_boxes=False) == is_one


def test_the_search_takes_bags_and_detections_whole_and_follows_a_link_once():
    for name in ("bag/metadata.yaml", "bag/bag_0.mcap", "x.BIN", "summary.json", "estimates.csv", "other/tracks.csv"):
        write(f"logs/{name}")
    write("logs/boxes/cam0.txt", "1,-1,10,20,5,5\n")
    Path("logs/other/loop").symlink_to("..")
    os.mkfifo("logs/pipe.csv")
    found = {takes: {str(each) for each in search(Path("logs"), takes)} for takes in (False, True)}
    assert found[False] == {"logs/bag", "logs/x.BIN", "logs/other/tracks.csv"}
    assert found[True] - found[False] == {"logs/boxes"}


@pytest.mark.parametrize(
    ("paths", "words"),
    [(["logs"], "holds no recording for altitude; a.csv: the header has"), (["logs", "empty"], "holds no bag, log")],
)
def test_a_folder_without_recordings_is_one_message(cli, paths, words):
    write("logs/a.csv", "t,volts\n1,2\n")
    write("empty/notes.txt")
    status, text = cli("replay", "altitude", *paths, "--out", "out")
    assert (status, text.count("\n"), words in text, Path("out").exists()) == (2, 1, True, False)


@pytest.fixture
def deadly(monkeypatch):
    """Three recordings, of which the longest kills its process once that has begun to write."""

    def replayed(request):
        from estimation_nodes.evaluation.fleet import replayed

        if request.recording.name == "deadly.csv":
            request.run(lambda share: os.kill(os.getpid(), signal.SIGKILL))
        return replayed(request)

    monkeypatch.setattr(fleet, "replayed", replayed)
    for name, rows in (("deadly", 90), ("a", 80), ("b", 50)):
        flight(f"logs/{name}.csv", rows)


def assert_it_costs_only_itself(cli, *options):
    assert cli("replay", "altitude", "logs", "--out", "out", *options, *QUICK)[0] == 2
    assert verdicts() == [("deadly.csv", "failed"), ("a.csv", "ok"), ("b.csv", "ok")]
    assert "died" in index()["recordings"][0]["error"]
    assert set(os.listdir("out")) == {"a.csv_result", "b.csv_result", "index.html", "index.json"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_file_that_kills_its_worker_costs_only_itself(cli, deadly, jobs):
    assert_it_costs_only_itself(cli, "--jobs", jobs)


def test_the_same_holds_on_a_dask_cluster_even_of_one_thread(cli, deadly):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    with distributed.LocalCluster(
        host="127.0.0.1", n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        assert_it_costs_only_itself(cli, "--dask", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 3


def test_ctrl_c_ends_the_workers_and_leaves_only_whole_results(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))  # the package may not be installed
    for name in "abc":
        flight(f"logs/{name}.csv", 30_000)
    write("out/index.json", "earlier")
    command = [sys.executable, "-m", "estimation_nodes", "replay", "altitude", "logs", "--out", "out", "--jobs", "2"]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    while not list(Path("out").glob("*_result/.unfinished-*/new/*")) and process.poll() is None:
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    # The workers share the pipe, so this waits for them too.
    assert "Traceback" not in process.communicate(timeout=30)[1]
    assert (process.returncode, files("out")) == (130, {"out/index.json": b"earlier"})
