"""What a node and a launch file do before the first output."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.executables import EXECUTABLES
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.messages.radar import PLOTS
from estimation_nodes.nodes.discovery import quick_discovery
from estimation_nodes.stamps import SECOND


def test_the_table_of_executables_is_the_definitions():
    named = [(name, (each.executable, each.simulator.executable)) for name, each in DEFINITIONS.items()]
    assert list(EXECUTABLES.items()) == named


def test_a_launch_file_is_read_without_numpy_or_an_estimator():
    pytest.importorskip("launch_ros", reason="`ros2 launch` is not on PyPI")
    code = (
        "import sys, launch_ros.actions; before = set(sys.modules); from estimation_nodes.nodes import launching;"
        "launching.estimator('radar', dict(namespace='', use_sim_time='', params_file=launching.config('radar.yaml')));"
        "print(*set(sys.modules) - before)"
    )
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "estimation_nodes.nodes.launching" in imported
    assert not {"numpy", "estimation_nodes.catalog"} & set(imported)


def test_a_simulator_that_is_listened_to_sends_its_first_scan_at_once_and_not_from_the_future(ros):
    from estimation_nodes.nodes.arguments import Arguments
    from estimation_nodes.nodes.executor import Executor
    from estimation_nodes.nodes.process import ros_context
    from estimation_nodes.nodes.simulator import SimulatorNode

    with ros_context(["--ros-args", "-r", f"__ns:={ros.namespace}"]):
        node = SimulatorNode(DEFINITIONS["radar"].simulator, Arguments(["--ros-args", "-p", "scan_period:=60"]))
        scans, executor = ros.collect(PLOTS, "plots"), Executor(node)
        ros.until(
            lambda: any(each.get_subscription_count() for each in node.publishers if each.topic.endswith("plots"))
        )
        ros.until(lambda: executor.spin_once(0.01) or scans)
        executor.shutdown()
        node.destroy_node()
    assert 0 <= time.time_ns() - stamp_of(scans[0]) < 30 * SECOND


def test_quick_discovery_ends_with_its_block_and_leaves_a_users_profile(monkeypatch):
    name = "FASTRTPS_DEFAULT_PROFILES_FILE"
    monkeypatch.delenv(name, raising=False)
    with quick_discovery():
        assert "leaseAnnouncement" in Path(os.environ[name]).read_text()
    assert name not in os.environ
    monkeypatch.setenv(name, "own.xml")
    with quick_discovery():
        assert os.environ[name] == "own.xml"
