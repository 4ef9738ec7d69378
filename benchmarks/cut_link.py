"""All six simulators on one host feed the estimators on another, and the link between them is cut and restored.

The hosts are two network namespaces joined by a veth pair, so this needs Linux, root and iproute2.
"""

import argparse
import itertools
import os
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.cli.node_process import node_process
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.messages.types import ros_class

SENSORS, ESTIMATORS = "cut_link_sensors", "cut_link_estimators"
ADDRESSES = {SENSORS: "192.0.2.1", ESTIMATORS: "192.0.2.2"}
SCENES = {"disturbance": ["model:=wind"]}
CONFIG = Path(__file__).resolve().parents[1] / "config"
START_LIMIT = 90.0  # s


def ip(words: str) -> None:
    subprocess.run(["ip", *words.split()], check=True)


def on(host: str, *command: Any) -> list[str]:
    """With a /dev/shm of its own, or DDS could pass by the link."""
    (peer,) = (address for name, address in ADDRESSES.items() if name != host)
    environment = ["ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", f"ROS_STATIC_PEERS={peer}"]
    script = 'mount -t tmpfs tmpfs /dev/shm && exec env "$@"'
    return ["ip", "netns", "exec", host, "sh", "-c", script, "sh", *environment, *map(str, command)]


def run_sensors() -> None:
    with ExitStack() as stack:
        for name, definition in DEFINITIONS.items():
            stack.enter_context(node_process(definition.simulator.executable, f"/{name}", *SCENES.get(name, [])))
        sys.stdin.read()  # until the parent closes it


def run_estimators(cuts: list[float], settling: float) -> None:
    with ExitStack() as stack:
        for name, definition in DEFINITIONS.items():
            stack.enter_context(node_process(definition.executable, f"/{name}", file=CONFIG / f"{name}.yaml"))
        rclpy.init()
        watch(cuts, settling)


def watch(cuts: list[float], settling: float) -> None:
    node, outputs, reports = rclpy.create_node("probe"), defaultdict(list), defaultdict(list)

    def on_report(message: DiagnosticArray) -> None:
        (status,) = message.status
        reports[status.name.split("/")[1]].append((time.monotonic(), status))

    def wait(seconds: float) -> float:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            rclpy.spin_once(node, timeout_sec=0.05)
        return end

    node.create_subscription(DiagnosticArray, "/diagnostics", on_report, 100)
    for name, definition in DEFINITIONS.items():
        main, kept = definition.outputs[0], outputs[name]
        node.create_subscription(
            ros_class(main.type), f"/{name}/{main.topic}", lambda m, kept=kept: kept.append((time.monotonic(), m)), 200
        )
    deadline = time.monotonic() + START_LIMIT
    while not all(outputs.values()):
        if wait(0.1) > deadline:
            sys.exit(f"no output from {', '.join(name for name in outputs if not outputs[name])}")
    wait(settling)
    for seconds in cuts:
        ip(f"-n {SENSORS} link set link0 down")
        cut, restored = time.monotonic(), wait(seconds)
        ip(f"-n {SENSORS} link set link0 up")
        wait(settling)
        for name in DEFINITIONS:
            summarize(name, cut, restored, outputs[name], reports[name])


def summarize(name: str, cut: float, restored: float, outputs: list[Any], reports: list[Any]) -> None:
    errors = [when for when, status in reports if when > cut and status.level == DiagnosticStatus.ERROR]
    estimates = np.array([when for when, message in outputs if getattr(message, "tracks", True)])
    heard = next((when for when, _ in reports if errors and when > errors[-1]), np.nan)
    values = {each.key: each.value for each in reports[-1][1].values}
    stamps = [stamp_of(message) for _, message in outputs]
    last, first = estimates[estimates < restored].max(initial=cut), min(estimates[estimates > restored], default=np.nan)
    dropped = sum(int(value) for key, value in values.items() if key.endswith("dropped"))
    print(
        f"{name:12} cut {restored - cut:2.0f} s: ERROR after {min(errors, default=np.nan) - cut:.1f} s, estimates for "
        f"{last - cut:4.1f} s; restored: ERROR ends after {heard - restored:.1f} s, estimates after "
        f"{first - restored:.1f} s; dropped {dropped}, restarts {values['restarts']}, "
        f"stamps rise: {all(a < b for a, b in itertools.pairwise(stamps))}",
        flush=True,
    )


def run_hosts(cuts: list[float], settling: float) -> None:
    again = [sys.executable, __file__, "--cuts", *cuts, "--settling", settling, "--host"]
    with ExitStack() as stack:
        for host in ADDRESSES:
            ip(f"netns add {host}")
            stack.callback(ip, f"netns delete {host}")
        ip(f"link add link0 netns {SENSORS} type veth peer link0 netns {ESTIMATORS}")
        for host, address in ADDRESSES.items():
            for words in (f"address add {address}/24 dev link0", "link set link0 up", "link set lo up"):
                ip(f"-n {host} {words}")
        with subprocess.Popen(on(SENSORS, *again, SENSORS), stdin=subprocess.PIPE):
            subprocess.run(on(ESTIMATORS, *again, ESTIMATORS), check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cuts", type=float, nargs="+", default=[5, 30], help="seconds")
    parser.add_argument("--settling", type=float, default=25, help="seconds before the first cut, and after each")
    parser.add_argument("--host", choices=ADDRESSES, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.host == SENSORS:
        run_sensors()
    elif options.host == ESTIMATORS:
        run_estimators(options.cuts, options.settling)
    elif os.geteuid():
        parser.error("making network namespaces needs root")
    else:
        run_hosts(options.cuts, options.settling)


if __name__ == "__main__":
    main()
