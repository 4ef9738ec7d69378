"""Ctrl-C at the worst moments, in real processes."""

import signal
import subprocess
import sys

import pytest

# NumPy's extension modules discard any exception in parts of their import, and Python does so in a finalizer.
INTERRUPTED_IMPORT = """
import signal, sys
from estimation_nodes.cli.entry import main

class Finalized:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Finder:
    def find_spec(self, name, path, target=None):
        if name == "numpy":
            sys.meta_path.remove(self)
            if sys.argv[1] == "finalizer":
                Finalized()
                return None
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException as error:
                if sys.argv[1] == "wrapped":
                    raise ImportError("initialization failed") from error

sys.meta_path.insert(0, Finder())
sys.exit(main(sys.argv[2:]))
"""
STUCK_NODE = """
import time
from estimation_nodes.nodes import process

def make(arguments):
    node = process.Node("stuck")
    node.create_timer(0.01, lambda: print("stuck", flush=True) or time.sleep(60))
    return node

process._GRACE = 1
process.run_node(make, [])
"""


@pytest.mark.parametrize("fate", ["discarded", "finalizer", "wrapped"])
@pytest.mark.parametrize("name", ["altitude_simulator", "radar_tracker", "estimation-nodes"])
def test_a_signal_during_an_import_is_not_lost(tmp_path, name, fate):
    is_command = name == "estimation-nodes"
    if not is_command:
        pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    words = ["simulate", "altitude", "--out", tmp_path, "--duration", "9000"] * is_command
    command = [sys.executable, "-c", INTERRUPTED_IMPORT, fate, name, *words]
    assert subprocess.run(command, capture_output=True, timeout=30).returncode == (130 if is_command else 0)
    assert not list(tmp_path.iterdir())


def test_a_node_whose_callback_never_returns_is_killed(ros):
    process = ros.run(sys.executable, "-c", STUCK_NODE)
    ros.until(lambda: "stuck" in process.log)
    process.send_signal(signal.SIGINT)
    assert process.wait(10) == -signal.SIGALRM
