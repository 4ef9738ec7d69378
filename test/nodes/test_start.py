"""What a node and a launch file do before the first output."""

import subprocess
import sys
import time

import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.executables import EXECUTABLES
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.messages.radar import PLOTS
from estimation_nodes.messages.types import ros_class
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
    scans = []
    ros.node.create_subscription(ros_class(PLOTS), "plots", scans.append, 10)
    ros.start("radar_simulator", "-p", "scan_period:=60")
    ros.until(lambda: scans)
    assert 0 <= time.time_ns() - stamp_of(scans[0]) < 30 * SECOND
