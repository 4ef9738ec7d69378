"""How much sooner one command replays a folder of logs than a command for each. Run it on an idle computer.

python benchmarks/fleet_speed.py FOLDER [--estimator altitude] [--jobs 2] [--repeats 3]
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(estimator: str, path: Path | str, out: Path, *options: str) -> float:
    command = [sys.executable, "-m", "estimation_nodes", "replay", estimator, path, "--out", out, *options]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--estimator", default="altitude")
    parser.add_argument("--jobs", default="2")
    parser.add_argument("--repeats", type=int, default=3)
    options, rounds = parser.parse_args(), []
    for _ in range(options.repeats):  # in turns, so that a change of load meets all three alike
        with tempfile.TemporaryDirectory() as scratch:
            parallel, serial = (
                seconds(options.estimator, options.folder, Path(scratch, name), "--jobs", jobs)
                for name, jobs in (("parallel", options.jobs), ("serial", "1"))
            )
            inputs = [
                each["input"] for each in json.loads(Path(scratch, "serial/index.json").read_text())["recordings"]
            ]
            apart = sum(seconds(options.estimator, path, Path(scratch, str(n))) for n, path in enumerate(inputs))
        rounds.append((parallel, serial, apart))
    parallel, serial, apart = map(statistics.median, zip(*rounds, strict=True))
    print(f"{len(inputs)} recordings, median of {options.repeats}")
    for name, taken in ((f"--jobs {options.jobs}", parallel), ("--jobs 1", serial), ("a command for each", apart)):
        print(f"{name:20}{taken:7.1f} s{taken / parallel:7.2f} times as long")


if __name__ == "__main__":
    main()
