"""The commands `tune` and `calibrate`. Their packages are slow to import, so that waits until they run."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from estimation_nodes.cli import progress
from estimation_nodes.cli.workers import workers
from estimation_nodes.errors import InputError

Choices = Callable[[str], dict[str, str]]
"""From an option's name, its `name:=value` pairs."""
_LONGEST_REACH = 120.0  # s


def add_calibrate_options(command: argparse.ArgumentParser) -> None:
    repeated: dict[str, Any] = {"action": "append", "default": []}
    command.add_argument(
        "--fix", metavar="WHAT", help="leave as given: cam0.position, all of cam0, or every position", **repeated
    )
    command.add_argument(
        "--stddev", metavar="WHAT:=size", help="how well it is known, in SI units, as in position:=0.05", **repeated
    )
    command.add_argument("--gps", type=Path, metavar="FILE", help="the flight's own track as CSV, to anchor the rig")
    command.add_argument("--gps-column", metavar="name:=heading[:unit]", help="as --column, for that", **repeated)
    command.add_argument(
        "--max-clock-offset", type=float, default=10.0, metavar="SECONDS", help="that is searched for; default: 10"
    )


def run_calibrate(options: argparse.Namespace, settings: Any, choices: Choices) -> None:
    from estimation_nodes.fitting.calibrate import calibrate, picture_of
    from estimation_nodes.fitting.job import Job
    from estimation_nodes.fitting.result_file import require_apart
    from estimation_nodes.fitting.sensors import read_gps

    if not 0 <= options.max_clock_offset <= _LONGEST_REACH:
        raise InputError(f"--max-clock-offset takes 0 to {_LONGEST_REACH:g} s; for more, give clock_offset roughly")
    stated, gps = dict(map(_stated, options.stddev)) | dict.fromkeys(options.fix, 0.0), None
    if options.gps:
        require_apart([options.out], [options.gps], settings)
        gps = read_gps(options.gps, settings.origin, choices("gps-column"))
    job = Job(options.estimator, options.inputs, choices("topic"), columns=choices("column"))
    with progress.shown("calibrate") as show:
        _, text = calibrate(job, settings, options.out, stated, gps, options.max_clock_offset, show)
    print(f"{text}\nThe parameters are in {options.out}, and the rig is drawn in {picture_of(options.out)}")


def _stated(text: str) -> tuple[str, float]:
    name, _, size = text.partition(":=")
    try:
        if 0 <= float(size) < 1e6:
            return name, float(size)
    except ValueError:
        pass
    raise InputError(f"cannot read --stddev {text}; write a value's name and a size, as in cam0.position:=0.05")


def run_tune(options: argparse.Namespace, settings: Any, choices: Choices) -> None:
    from estimation_nodes.fitting.job import Job
    from estimation_nodes.fitting.tune import tune

    if options.limit < 30:
        raise InputError("--limit must be at least 30")
    paths = [path.resolve() for path in options.inputs]
    job = Job(options.estimator, paths, choices("topic"), options.limit, choices("column"))
    with workers(options), progress.shown("tune") as show:
        _, text = tune(job, settings, options.out, show)
    print(f"{text}\nThe parameters are in {options.out}")
