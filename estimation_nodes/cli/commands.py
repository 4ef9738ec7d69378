"""The `estimation-nodes` command."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.cli import progress
from estimation_nodes.cli.entry import COMMAND, needing_ros
from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.design_bearings import BearingDesign, design_bearings
from estimation_nodes.evaluation.design_radar import RadarDesign, design_radar
from estimation_nodes.evaluation.inspection import inspect
from estimation_nodes.evaluation.replay import replay
from estimation_nodes.evaluation.simulate import simulate
from estimation_nodes.evaluation.truth import Judge, read_truth
from estimation_nodes.parameter_files import is_ros_own, parse_assignment, read_parameter_file
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.settings import Settings, reference_table

S = TypeVar("S", bound=Settings)
_FORMS = {"topic": "input:=/bag/topic", "column": "name:=heading[:unit]"}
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

    repeated: dict[str, Any] = {"action": "append", "default": []}
    topic = repeated | {"metavar": _FORMS["topic"], "help": "an empty topic leaves the input out"}
    column = repeated | {
        "metavar": _FORMS["column"],
        "help": "a CSV column under another heading or in another unit, as in t:=timestamp:us or azimuth:=az:compass",
    }
    command = add("demo", _demo, "Run a simulator and an estimator as ROS 2 nodes.", nargs="?", default="altitude")
    command.add_argument("--duration", type=float, default=20.0, metavar="SECONDS", help="default: 20")
    command.add_argument("--out", type=Path, default=Path("demo_output"), metavar="DIR", help="default: demo_output")

    command = add("replay", _replay, "Run an estimator on a recording, without ROS.")
    command.add_argument("input", type=Path, help="a CSV file, a bag, a PX4 or ArduPilot log, or ASTERIX")
    command.add_argument("--out", type=Path, required=True, metavar="DIR")
    add_settings(command)
    command.add_argument("--topic", **topic)
    command.add_argument("--column", **column)
    command.add_argument("--smooth", action="store_true", help="let every estimate use the whole recording")
    command.add_argument("--truth", metavar="FILE|TOPIC", help="a CSV file or a topic of the bag to compare with")
    command.add_argument("--truth-column", **column | {"help": "the same as --column, for the truth"})
    command.add_argument("--cutoff", type=float, metavar="METRES", help="of a match; radar 2000, bearings 10")
    command.add_argument("--max-age", type=float, metavar="SECONDS", help="of a track's last row; radar 6, bearings 1")

    command = add("tune", _tune, "Fit the noise settings to recordings, and write a parameter file.")
    command.add_argument("inputs", type=Path, nargs="+", metavar="INPUT")
    command.add_argument("--out", type=Path, required=True, metavar="FILE")
    add_settings(command)
    command.add_argument("--topic", **topic)
    command.add_argument("--column", **column)
    command.add_argument(
        "--limit", type=int, default=20_000, metavar="N", help="measurements of each input; default: 20000"
    )
    command.add_argument("--jobs", type=int, default=-1, metavar="N", help="processes; default: one a core")
    command.add_argument("--dask", metavar="ADDRESS", help="of a Dask scheduler whose workers see the same files")

    command = commands.add_parser("inspect", help="List what a recording holds, and print its replay command.")
    command.add_argument("input", type=Path)
    command.add_argument("--column", **column)
    command.set_defaults(run=lambda options: print("\n".join(inspect(options.input, _choices(options, "column")))))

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
    judge, matching = None, (10.0, 1.0) if definition.name == "bearings" else (2000.0, 6.0)
    cutoff, max_age = (
        default if given is None else given
        for given, default in zip((options.cutoff, options.max_age), matching, strict=True)
    )
    if not (0 < cutoff < 1e9 and 0 < max_age < 1e9):
        raise InputError("--cutoff and --max-age must be positive numbers")
    if options.truth:
        judge = Judge(read_truth(options.truth, options.input, _choices(options, "truth-column")), cutoff, max_age)
    with progress.shown("replay") as show:
        summary = replay(
            definition,
            options.input,
            options.out,
            settings,
            _choices(options, "topic"),
            show,
            smooth=options.smooth,
            judge=judge,
            columns=_choices(options, "column"),
        )
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    for name, account in summary["inputs"].items():
        topic = f" ({summary['topics'][name]})" if name in summary["topics"] else ""
        dropped = "".join(f", {count} dropped as {reason}" for reason, count in account["dropped"].items())
        print(f"{name}{topic}: {account['received']} received{dropped}")
    for line in summary["advice"]:
        print(f"advice: {line}")
    for name, score in summary.get("truth", {}).items():
        print(
            f"{name}:",
            ", ".join(f"{key} {value:.4g}" for key, value in score.items())
            if isinstance(score, dict)
            else f"{score:.6g}",
        )
    print(f"{summary['estimates']} estimates in {options.out / definition.csv_output.name}; see report.html beside it")


def _choices(options: argparse.Namespace, option: str) -> dict[str, str]:
    given = getattr(options, option.replace("-", "_"))
    for choice in given:
        if ":=" not in choice:
            raise InputError(f"cannot read --{option} {choice}; write {_FORMS[option.removeprefix('truth-')]}")
    return dict(choice.split(":=", 1) for choice in given)


def _tune(options: argparse.Namespace) -> None:
    from joblib import parallel_backend

    from estimation_nodes.evaluation.tune import tune
    from estimation_nodes.evaluation.tuning import Job

    definition = DEFINITIONS[options.estimator]
    settings = _settings(definition.settings(), definition.executable, options)
    if options.limit < 30 or not options.jobs:
        raise InputError("--limit must be at least 30, and --jobs must not be 0")
    job = Job(
        definition.name,
        [path.resolve() for path in options.inputs],
        _choices(options, "topic"),
        options.limit,
        _choices(options, "column"),
    )
    with ExitStack() as stack:
        if options.dask:
            try:
                stack.enter_context(importlib.import_module("distributed").Client(options.dask, timeout=10))
            except (ImportError, OSError, ValueError) as error:
                raise InputError(
                    f"--dask {options.dask}: {error}; it takes the `dask` extra and a running scheduler"
                ) from None
        stack.enter_context(parallel_backend("dask" if options.dask else "loky", n_jobs=options.jobs))
        _, text = tune(job, settings, options.out, stack.enter_context(progress.shown("tune")))
    print(f"{text}\nThe parameters are in {options.out}")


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
