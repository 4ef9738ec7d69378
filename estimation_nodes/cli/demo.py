"""`demo`: a simulator and an estimator as processes of their own, talking over DDS on this computer alone."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from matplotlib.figure import Figure
from rich.live import Live
from rich.table import Table

from estimation_nodes.catalog.definition import Definition
from estimation_nodes.cli.node_process import node_process
from estimation_nodes.errors import InputError
from estimation_nodes.files.parameter_files import parse_assignment
from estimation_nodes.nodes.discovery import quick_discovery
from estimation_nodes.nodes.observer import Observer
from estimation_nodes.nodes.process import ros_context
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.simulation.scene import TRUTH

_START_LIMIT = 60.0  # s


def run_demo(definition: Definition, duration: float, out: Path) -> None:
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(70 + os.getpid() % 30)}
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    namespace, demo, main = f"/demo_{os.getpid()}", definition.demo(), definition.outputs[0].topic
    print(f"Running {definition.simulator.executable} and {definition.executable} for {duration:g} s", flush=True)
    with staged(out) as folder:
        with ExitStack() as stack:
            stack.enter_context(quick_discovery())
            stack.enter_context(ros_context([]))
            observer = stack.enter_context(closing(Observer(definition, demo, namespace)))
            scratch, parameters = stack.enter_context(tempfile.TemporaryDirectory()), []
            scene = dict(map(parse_assignment, definition.simulator.demo_parameters))
            for parameter, (name, text) in definition.simulator.files(
                definition.simulator.settings().updated(scene)
            ).items():
                Path(scratch, name).write_text(text, "utf-8")
                parameters.append(f"{parameter}:={Path(scratch, name)}")
            estimating = stack.enter_context(node_process(definition.executable, namespace, *parameters))
            deadline = time.monotonic() + _START_LIMIT
            while estimating.is_running() and not observer.count_publishers(main) and time.monotonic() < deadline:
                observer.spin_once()
            simulating = stack.enter_context(
                node_process(
                    definition.simulator.executable,
                    namespace,
                    f"duration:={duration}",
                    "subscribers:=2",  # the estimator and the observer; discovery can take seconds
                    *definition.simulator.demo_parameters,
                )
            )
            show = stack.enter_context(_display(demo.status))
            while estimating.is_running() and simulating.is_running() and time.monotonic() < deadline + duration:
                observer.spin_once()
                if observer.counts[TRUTH]:
                    show()
        if not (observer.counts[main] and observer.counts[TRUTH]):
            raise InputError("no estimate arrived over DDS; check that the loopback interface is up and allows UDP")
        figure = Figure(figsize=(10, 6.5), layout="constrained")
        print(demo.conclude(figure), *observer.findings.values(), sep="\n")
        print(f"verdict: {observer.verdict or 'none, as no diagnostics arrived'}")
        figure.savefig(folder / f"{definition.name}.png", dpi=100)
    print(f"The plot is {out / definition.name}.png")


@contextmanager
def _display(status: Callable[[], dict[str, str]]) -> Iterator[Callable[[], None]]:
    """A table that is redrawn on a terminal, and a line a second elsewhere."""
    terminal, last = sys.stdout.isatty(), 0.0
    with Live(auto_refresh=False) if terminal else ExitStack() as live:

        def show() -> None:
            nonlocal last
            if time.monotonic() - last < (0.1 if terminal else 1.0):
                return
            last, cells = time.monotonic(), status()
            if isinstance(live, Live):
                table = Table(*cells)
                table.add_row(*cells.values())
                live.update(table, refresh=True)
            else:
                print("   ".join(f"{label.strip()} {value}" for label, value in cells.items()), flush=True)

        yield show
