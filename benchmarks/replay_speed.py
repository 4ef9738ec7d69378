"""Whole replays of the trackers, as processes with default settings, in CPU time."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
SCENE = ["sensor:=cameras", "receivers:=16", "objects:=10", "rate:=30"]
SECONDS = 10
CASES = {
    "crowd": f"{SECONDS} s of 16 cameras at 30 Hz, 10 objects",
    "rays": "six real cameras",
    "pixels": "six real cameras, as pixels",
    "radar": "a real en-route radar",
}
REAL = {
    "rays": "bearings/labelled/bearings.csv",
    "pixels": "bearings/labelled/pixels.csv",
    "radar": "radar/en_route/recorded.csv",
}


def cost(checkout: Path, *arguments: object) -> float:
    """CPU seconds of Python with these arguments."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def recordings(cases: list[str], folder: Path) -> Iterator[tuple[str, Path]]:
    for case in cases:
        if case == "crowd":
            scene = ["--out", folder, "--duration", SECONDS, *(f"-p{each}" for each in SCENE)]
            cost(ROOT, "-m", "estimation_nodes", "simulate", "bearings", *scene)
            yield case, folder / "input.csv"
        elif data := os.environ.get("ESTIMATION_NODES_DATA"):
            yield case, Path(data, REAL[case]).resolve()
        else:
            print(f"{CASES[case]}: not measured, as ESTIMATION_NODES_DATA is not set")


def compare(case: str, recording: Path, out: Path, others: list[Path], runs: int) -> None:
    files = {"receivers_file": "receivers.csv", "cameras_file": "cameras.yaml"}
    given = [f"-p{name}:={path}" for name, file in files.items() if (path := recording.with_name(file)).exists()]
    replay = ["-m", "estimation_nodes", "replay", "radar" if case == "radar" else "bearings", recording, "--out", out]
    # In turns, so that a busy machine slows all alike.
    turns = [[cost(checkout, *replay, *given) for checkout in (ROOT, *others)] for _ in range(runs)]
    ours, *theirs = map(median, zip(*turns, strict=True))
    ratios = [f"{other} {each:.1f} s, ratio {each / ours:.2f}" for other, each in zip(others, theirs, strict=True)]
    print(f"{CASES[case]}: {ours:.1f} s", *ratios, sep="; ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="*", type=Path, metavar="CHECKOUT", help="of another release, to compare with")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--runs", type=int, default=1, help="of each; the median counts")
    options = parser.parse_args()
    for checkout in (ROOT, *options.others):
        cost(checkout, "-m", "compileall", "-q", "estimation_nodes")  # as an installation has it
    with tempfile.TemporaryDirectory() as folder:
        for case, recording in recordings(options.cases, Path(folder)):
            compare(case, recording, Path(folder, "out"), options.others, options.runs)


if __name__ == "__main__":
    main()
