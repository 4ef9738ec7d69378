"""From launch to a tracker's first output, on its simulator. Give a checkout of another release to compare with it.

It uses `ros2 launch` if that is installed, and else starts the launch file's two nodes itself.
"""

import argparse
import compileall
import os
import shutil
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import psutil
import rclpy

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.messages.types import ros_class
from estimation_nodes.nodes.discovery import quick_discovery

ROOT = Path(__file__).resolve().parents[1]
TRACKERS = ("radar", "bearings", "fusion")
PATIENCE = 60  # s


def install(checkout: Path, prefix: Path) -> dict[str, str]:
    """Gives the environment in which `ros2 launch` and Python find this checkout before any other."""
    compileall.compile_dir(checkout / "estimation_nodes", quiet=1)  # as an install does
    for folder in ("launch", "config"):
        shutil.copytree(checkout / folder, prefix / "share/estimation_nodes" / folder)
    script = (checkout / "cmake/executable.py.in").read_text().replace("@EXECUTABLE_PYTHON@", sys.executable)
    files = {
        f"lib/estimation_nodes/{name}": script for name in (checkout / "cmake/executables.txt").read_text().split()
    }
    for name, text in (files | {"share/ament_index/resource_index/packages/estimation_nodes": ""}).items():
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).write_text(text)
        (prefix / name).chmod(0o755)
    firsts = {"PYTHONPATH": checkout, "AMENT_PREFIX_PATH": prefix}
    return os.environ | {
        name: os.pathsep.join(filter(None, [str(first), os.environ.get(name)])) for name, first in firsts.items()
    }


def commands(name: str, prefix: Path, namespace: str, direct: bool) -> list[list[object]]:
    if not direct:
        return [["ros2", "launch", "estimation_nodes", f"{name}.launch.py", f"namespace:={namespace}"]]
    definition, folder, place = DEFINITIONS[name], prefix / "lib/estimation_nodes", f"__ns:={namespace}"
    file = prefix / f"share/estimation_nodes/config/{name}.yaml"
    return [
        [folder / definition.executable, "--ros-args", "-r", place, "--params-file", file],
        [folder / definition.simulator.executable, "--ros-args", "-r", place],
    ]


def measure(name: str, prefix: Path, environment: dict[str, str], direct: bool) -> tuple[float, float]:
    """Wall seconds, and the CPU seconds of all processes."""
    namespace, main, outputs = f"/launch_{time.monotonic_ns()}", DEFINITIONS[name].outputs[0], []
    node = rclpy.create_node("probe", namespace=namespace)
    node.create_subscription(ros_class(main.type), main.topic, outputs.append, 10, raw=True)
    began = time.monotonic()
    started = [
        psutil.Popen(each, env=environment, cwd=prefix, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True)
        for each in commands(name, prefix, namespace, direct)
    ]
    try:
        while not outputs:
            if time.monotonic() > began + PATIENCE or any(each.poll() is not None for each in started):
                sys.exit(f"{name} gave no output")
            rclpy.spin_once(node, timeout_sec=0.1)
        wall = time.monotonic() - began
        return wall, sum(sum(each.cpu_times()[:4]) for top in started for each in (top, *top.children(recursive=True)))
    finally:
        for each in started:
            with suppress(ProcessLookupError):
                os.killpg(each.pid, signal.SIGINT)
        psutil.wait_procs(started)
        node.destroy_node()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="a checkout with its messages built in place")
    parser.add_argument("--tracker", action="append", choices=TRACKERS, help="default: all")
    parser.add_argument("--runs", type=int, default=5, help="of each; the median is given")
    parser.add_argument("--direct", action="store_true", default=not shutil.which("ros2"), help="without ros2 launch")
    options = parser.parse_args()
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "66"}
    rclpy.init()
    with quick_discovery():  # for the probe alone, or up to 3 s of its own would be in the figures
        rclpy.create_node("first").destroy_node()
    print("the nodes are started", "directly" if options.direct else "by ros2 launch")
    with tempfile.TemporaryDirectory() as folder:
        checkouts = {Path(folder, "ours"): ROOT, Path(folder, "other"): options.other}
        installs = [(prefix, install(each.resolve(), prefix)) for prefix, each in checkouts.items() if each]
        for name in options.tracker or TRACKERS:
            runs = [[measure(name, *each, options.direct) for each in installs] for _ in range(options.runs)]
            (wall, cpu), *others = np.median(runs, axis=0)
            compared = (
                f"the other {a:.2f} s and {b:.2f} s, ratios {wall / a:.2f} and {cpu / b:.2f}" for a, b in others
            )
            print(f"{name}: {wall:.2f} s, and {cpu:.2f} s of CPU", *compared, sep="; ", flush=True)


if __name__ == "__main__":
    main()
