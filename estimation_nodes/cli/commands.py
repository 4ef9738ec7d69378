"""The `estimation-nodes` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.cli import progress
from estimation_nodes.cli.entry import COMMAND, needing_ros
from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.design_bearings import BearingDesign, design_bearings
from estimation_nodes.evaluation.design_radar import RadarDesign, design_radar
from estimation_nodes.evaluation.replay import replay
from estimation_nodes.evaluation.simulate import simulate
from estimation_nodes.parameter_files import is_ros_own, parse_assignment, read_parameter_file
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.settings import Settings, reference_table

S = TypeVar("S", bound=Settings)
_DESIGNS: dict[str, tuple[type[Settings], Any]] = {
    "radar": (RadarDesign, design_radar),
    "bearings": (BearingDesign, design_bearings),
}


def run_command(arguments: Sequence[str]) -> None:
    options = _parser().parse_args(arguments)
    options.run(options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(COMMAND, description="Robust state estimators for drones and sky sensors.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, run: Any, meaning: str, **estimator: Any) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=meaning, description=meaning)
        command.add_argument("estimator", choices=list(DEFINITIONS), **estimator)
        command.set_defaults(run=run)
        return command

    def add_settings(command: argparse.ArgumentParser) -> None:
        command.add_argument("--config", type=Path, metavar="FILE", help="a ROS 2 parameter file, as the node takes")
        command.add_argument("-p", "--param", action="append", default=[], metavar="name:=value", help="a parameter")

    command = add("demo", _demo, "Run a simulator and an estimator as ROS 2 nodes.", nargs="?", default="altitude")
    command.add_argument("--duration", type=float, default=20.0, metavar="SECONDS", help="default: 20")
    command.add_argument("--out", type=Path, default=Path("demo_output"), metavar="DIR", help="default: demo_output")

    command = add("replay", _replay, "Run an estimator on a recording, without ROS.")
    command.add_argument("input", type=Path, help="a CSV file, a rosbag2 folder, or a .mcap, .db3 or .bag file")
    command.add_argument("--out", type=Path, required=True, metavar="DIR")
    add_settings(command)
    command.add_argument(
        "--topic", action="append", default=[], metavar="input:=/bag/topic", help="an empty topic leaves the input out"
    )

    command = add("simulate", _simulate, "Write a simulated run's input and truth.")
    command.add_argument("--out", type=Path, required=True, metavar="DIR")
    command.add_argument("--seed", type=int, metavar="N")
    command.add_argument("--duration", type=float, metavar="SECONDS")
    add_settings(command)

    designs = commands.add_parser("design", help="Work out what accuracy a sensor allows.").add_subparsers(
        required=True, metavar="SENSOR"
    )
    for name, (kind, _) in _DESIGNS.items():
        table = reference_table(kind)
        command = designs.add_parser(name, epilog=table, formatter_class=argparse.RawDescriptionHelpFormatter)
        command.add_argument("--out", type=Path, default=Path("."), metavar="DIR", help="default: here")
        command.set_defaults(run=_design, sensor=name)
        add_settings(command)

    command = add("parameters", _parameters, "List an estimator's parameters.")
    command.add_argument("--simulator", action="store_true", help="list its simulator's instead")
    return parser


def _settings(defaults: S, node: str, options: argparse.Namespace, **flags: Any) -> S:
    given = read_parameter_file(options.config, node, defaults.parameters()) if options.config else {}
    given |= dict(map(parse_assignment, options.param))
    given |= {name: value for name, value in flags.items() if value is not None}
    return defaults.updated({name: value for name, value in given.items() if not is_ros_own(name)})


def _replay(options: argparse.Namespace) -> None:
    definition = DEFINITIONS[options.estimator]
    settings = _settings(definition.settings(), definition.executable, options)
    for choice in options.topic:
        if ":=" not in choice:
            raise InputError(f"cannot read --topic {choice}; write input:=/bag/topic")
    topics = dict(choice.split(":=", 1) for choice in options.topic)
    with progress.shown("replay") as show:
        summary = replay(definition, options.input, options.out, settings, topics, show)
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    for name, account in summary["inputs"].items():
        topic = f" ({summary['topics'][name]})" if name in summary["topics"] else ""
        dropped = "".join(f", {count} dropped as {reason}" for reason, count in account["dropped"].items())
        print(f"{name}{topic}: {account['received']} received{dropped}")
    print(f"{summary['estimates']} estimates in {options.out / definition.csv_output.name}")


def _simulate(options: argparse.Namespace) -> None:
    simulator = DEFINITIONS[options.estimator].simulator
    settings = _settings(
        simulator.settings(), simulator.executable, options, seed=options.seed, duration=options.duration
    )
    with progress.shown("simulate") as show:
        simulate(simulator, settings, options.out, show)
    print(f"input and truth are in {options.out}")


def _design(options: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    kind, design = _DESIGNS[options.sensor]
    settings, picture = _settings(kind(), "design", options), f"{options.sensor}_design.png"
    with staged(options.out) as folder:
        figure = Figure(figsize=(10, 5), layout="constrained")
        print(design(settings, folder, figure))
        figure.savefig(folder / picture, dpi=100)
    print(f"The plot is {options.out / picture}, and the numbers are beside it")


def _parameters(options: argparse.Namespace) -> None:
    definition = DEFINITIONS[options.estimator]
    print(reference_table(definition.simulator.settings if options.simulator else definition.settings))


def _demo(options: argparse.Namespace) -> None:
    if not 2 <= options.duration <= 600:
        raise InputError(f"--duration is {options.duration:g}; give 2 to 600 seconds")
    with needing_ros():
        from estimation_nodes.cli.demo import run_demo

    run_demo(DEFINITIONS[options.estimator], options.duration, options.out)
