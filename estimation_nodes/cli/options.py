"""The options of the `estimation-nodes` command."""

import argparse
from pathlib import Path
from typing import Any

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.cli import COMMAND
from estimation_nodes.cli.fitting import add_calibrate_options
from estimation_nodes.cli.workers import add_worker_options
from estimation_nodes.lazy import LazyTable
from estimation_nodes.settings import Settings, reference_table

FORMS = {"topic": "input:=/bag/topic", "column": "name:=heading[:unit]"}
DESIGNS = LazyTable[tuple[type[Settings], Any]](
    {name: f"estimation_nodes.design.{name}:DESIGN" for name in ("radar", "bearings")}
)


class _DesignParser(argparse.ArgumentParser):
    """Imports its sensor's settings only when the help lists them."""

    def format_help(self) -> str:
        self.epilog = reference_table(DESIGNS[self.get_default("sensor")][0])
        return super().format_help()


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(COMMAND, description="Robust state estimators for drones and sky sensors.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, meaning: str, **estimator: Any) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=meaning, description=meaning)
        command.add_argument("estimator", **{"choices": list(DEFINITIONS), **estimator})
        return command

    def add_settings(command: argparse.ArgumentParser) -> None:
        command.add_argument("--config", type=Path, metavar="FILE", help="a ROS 2 parameter file, as the node takes")
        command.add_argument("-p", "--param", action="append", default=[], metavar="name:=value", help="a parameter")

    repeated: dict[str, Any] = {"action": "append", "default": []}
    topic: dict[str, Any] = repeated | {"metavar": FORMS["topic"], "help": "an empty topic leaves the input out"}
    column: dict[str, Any] = repeated | {
        "metavar": FORMS["column"],
        "help": "a CSV column under another heading or in another unit, as in t:=timestamp:us or azimuth:=az:compass; "
        "range:=dist#2 is the second column headed dist",
    }
    command = add("demo", "Run a simulator and an estimator as ROS 2 nodes.", nargs="?", default="altitude")
    command.add_argument("--duration", type=float, default=20.0, metavar="SECONDS", help="default: 20")
    command.add_argument("--out", type=Path, default=Path("demo_output"), metavar="DIR", help="default: demo_output")

    command = add("replay", "Run an estimator on recordings, without ROS.")
    command.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="a CSV file, a bag, a .ulg, .bin or .tlog log, or ASTERIX; several, or a folder of them, give an index",
    )
    command.add_argument("--out", type=Path, required=True, metavar="DIR")
    add_settings(command)
    command.add_argument("--topic", **topic)
    command.add_argument("--column", **column)
    command.add_argument("--smooth", action="store_true", help="let every estimate use the whole recording")
    command.add_argument("--strict", action="store_true", help="exit with status 3 unless the verdict is ok")
    command.add_argument("--no-report", action="store_true", help="leave report.html out")
    bag = command.add_mutually_exclusive_group()
    bag.add_argument("--no-bag", action="store_true", help="leave output_bag out, and remove an earlier run's")
    bag.add_argument("--markers", action="store_true", help="put a tracker's markers in the bag, for RViz")
    command.add_argument("--tum", action="store_true", help="also write the odometry as trajectory.tum, for evo")
    command.add_argument(
        "--truth",
        metavar="FILE|TOPIC",
        help="a CSV or TUM file, or a topic of the bag, to score against; with many recordings a file is looked for "
        "beside each, and {stem} stands for its name",
    )
    command.add_argument(
        "--truth-column", metavar=FORMS["column"], help="the same as --column, for the truth", **repeated
    )
    command.add_argument("--cutoff", type=float, metavar="METRES", help="of a match; default: by the truth's scale")
    command.add_argument("--max-age", type=float, metavar="SECONDS", help="of a track's last row; default: by the rate")
    add_worker_options(command, "recordings")

    meaning = "Put results of replay side by side, in the terminal and on one page."
    command = commands.add_parser("compare", help=meaning, description=meaning)
    command.add_argument("results", type=Path, nargs="+", metavar="DIR", help="the --out of a replay")
    command.add_argument(
        "--out", type=Path, default=Path(), metavar="FILE|DIR", help="the page or its folder; default: comparison.html"
    )

    def add_fit(name: str, meaning: str, **estimator: Any) -> argparse.ArgumentParser:
        command = add(name, meaning, **estimator)
        command.add_argument("inputs", type=Path, nargs="+", metavar="INPUT")
        command.add_argument("--out", type=Path, required=True, metavar="FILE")
        add_settings(command)
        command.add_argument("--topic", **topic)
        command.add_argument("--column", **column)
        return command

    meaning = "Find the sensors' poses and clocks from recordings, and write a parameter file."
    add_calibrate_options(add_fit("calibrate", meaning, choices=("bearings", "radar", "fusion")))

    command = add_fit("tune", "Fit the noise and motion settings to recordings, and write a parameter file.")
    command.add_argument(
        "--limit", type=int, default=20_000, metavar="N", help="measurements of each input; default: 20000"
    )
    add_worker_options(command, "trials")

    command = commands.add_parser("inspect", help="List what a recording holds, and print its replay command.")
    command.add_argument("input", type=Path)
    command.add_argument("--column", **column)

    command = add("simulate", "Write a simulated run's input and truth.")
    command.add_argument("--out", type=Path, required=True, metavar="DIR")
    command.add_argument("--seed", type=int, metavar="N")
    command.add_argument("--duration", type=float, metavar="SECONDS")
    add_settings(command)

    designs = commands.add_parser("design", help="Work out what accuracy a sensor allows.").add_subparsers(
        required=True, metavar="SENSOR", parser_class=_DesignParser
    )
    for name in DESIGNS:
        command = designs.add_parser(name, formatter_class=argparse.RawDescriptionHelpFormatter)
        command.add_argument("--out", type=Path, default=Path("."), metavar="DIR", help="default: here")
        command.set_defaults(sensor=name)
        add_settings(command)

    command = add("parameters", "List an estimator's parameters.")
    command.add_argument("--simulator", action="store_true", help="list its simulator's instead")
    return parser
