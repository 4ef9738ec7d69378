"""What each command of `estimation-nodes` does. What only one command needs is imported when that runs."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.cli import progress
from estimation_nodes.cli.fitting import run_calibrate, run_tune
from estimation_nodes.cli.options import DESIGNS, FORMS, make_parser
from estimation_nodes.cli.replay import run_replay
from estimation_nodes.cli.ros_check import needing_ros
from estimation_nodes.errors import InputError
from estimation_nodes.files.parameter_files import is_ros_own, parse_assignment, read_parameter_file
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.settings import Settings, reference_table

S = TypeVar("S", bound=Settings)


def run_command(arguments: Sequence[str]) -> int:
    """Returns the exit status."""
    options = make_parser().parse_args(arguments)
    commands = (_demo, _replay, _compare, _tune, _calibrate, _inspect, _simulate, _design, _parameters)
    return {command.__name__[1:]: command for command in commands}[options.command](options) or 0


def _settings(defaults: S, node: str, options: argparse.Namespace, **flags: Any) -> S:
    given = read_parameter_file(options.config, node, defaults.parameters()) if options.config else {}
    given |= dict(map(parse_assignment, options.param))
    given |= {name: value for name, value in flags.items() if value is not None}
    return defaults.updated({name: value for name, value in given.items() if not is_ros_own(name)})


def _replay(options: argparse.Namespace) -> int:
    definition = DEFINITIONS[options.estimator]
    settings = _settings(definition.settings(), definition.executable, options)
    return run_replay(options, settings, partial(_choices, options))


def _compare(options: argparse.Namespace) -> None:
    from estimation_nodes.cli.compare import run_compare

    run_compare(options.results, options.out)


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
