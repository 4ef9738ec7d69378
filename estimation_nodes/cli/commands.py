"""What each command of `estimation-nodes` does. What only one command needs is imported when that runs."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.cli import progress
from estimation_nodes.cli.fitting import run_calibrate, run_tune
from estimation_nodes.cli.options import DESIGNS, FORMS, make_parser
from estimation_nodes.cli.ros_check import needing_ros
from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.replay import replay
from estimation_nodes.files.parameter_files import is_ros_own, parse_assignment, read_parameter_file
from estimation_nodes.findings import OK, describe
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.settings import Settings, reference_table

S = TypeVar("S", bound=Settings)
_NOT_OK = 3  # the exit status of --strict


def run_command(arguments: Sequence[str]) -> int:
    """Returns the exit status."""
    options = make_parser().parse_args(arguments)
    commands = (_demo, _replay, _tune, _calibrate, _inspect, _simulate, _design, _parameters)
    return {command.__name__[1:]: command for command in commands}[options.command](options) or 0


def _settings(defaults: S, node: str, options: argparse.Namespace, **flags: Any) -> S:
    given = read_parameter_file(options.config, node, defaults.parameters()) if options.config else {}
    given |= dict(map(parse_assignment, options.param))
    given |= {name: value for name, value in flags.items() if value is not None}
    return defaults.updated({name: value for name, value in given.items() if not is_ros_own(name)})


def _replay(options: argparse.Namespace) -> int:
    definition = DEFINITIONS[options.estimator]
    settings = _settings(definition.settings(), definition.executable, options)
    judge = None
    cutoff, max_age = (
        default if given is None else given
        for given, default in zip((options.cutoff, options.max_age), definition.matching, strict=True)
    )
    if not (0 < cutoff < 1e9 and 0 < max_age < 1e9):
        raise InputError("--cutoff and --max-age must be positive numbers")
    if options.truth:
        from estimation_nodes.evaluation.truth import Judge, read_truth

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
            report=not options.no_report,
            markers=options.markers,
            bag=not options.no_bag,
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
    for finding in summary["findings"]:
        print(describe(finding, summary["first_time"]))
    print(f"verdict: {summary['verdict']}")
    beside = "" if options.no_report else "; see report.html beside it"
    print(f"{summary['estimates']} estimates in {options.out / definition.csv_output.name}{beside}")
    return _NOT_OK if options.strict and summary["verdict"] != OK else 0


def _choices(options: argparse.Namespace, option: str) -> dict[str, str]:
    given = getattr(options, option.replace("-", "_"))
    for choice in given:
        if ":=" not in choice:
            raise InputError(f"cannot read --{option} {choice}; write {FORMS[option.rpartition('-')[2]]}")
    return dict(choice.split(":=", 1) for choice in given)


def _tune(options: argparse.Namespace) -> None:
    definition = DEFINITIONS[options.estimator]
    run_tune(options, _settings(definition.settings(), definition.executable, options), partial(_choices, options))


def _calibrate(options: argparse.Namespace) -> None:
    definition = DEFINITIONS[options.estimator]
    run_calibrate(options, _settings(definition.settings(), definition.executable, options), partial(_choices, options))


def _inspect(options: argparse.Namespace) -> None:
    from estimation_nodes.evaluation.inspection import inspect

    print("\n".join(inspect(options.input, _choices(options, "column"))))


def _simulate(options: argparse.Namespace) -> None:
    from estimation_nodes.evaluation.simulate import simulate

    simulator = DEFINITIONS[options.estimator].simulator
    settings = _settings(
        simulator.settings(), simulator.executable, options, seed=options.seed, duration=options.duration
    )
    with progress.shown("simulate") as show:
        simulate(simulator, settings, options.out, show)
    print(f"input and truth are in {options.out}")


def _design(options: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    kind, design = DESIGNS[options.sensor]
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
