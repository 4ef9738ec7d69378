import os
from pathlib import Path

import pytest
from hypothesis import settings

# Before anything imports rclpy: traffic stays on loopback, in a domain of this run's own.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 40)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")


def pytest_collection_modifyitems(items):
    """`only` narrows a test that would run for each estimator's `name`."""
    items[:] = [
        item
        for item in items
        if not (mark := item.get_closest_marker("only")) or item.callspec.params["name"] in mark.args
    ]


@pytest.fixture
def data():
    folder = os.environ.get("ESTIMATION_NODES_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("the real recordings are not part of the project; set ESTIMATION_NODES_DATA to their folder")
    return Path(folder)


@pytest.fixture
def ros(tmp_path):
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    from support.ros import Bench

    bench = Bench(tmp_path)
    yield bench
    bench.close()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs `estimation-nodes` in this process, and returns its status and what it printed."""
    from estimation_nodes.cli import entry, signals

    monkeypatch.setattr(signals, "SIGNALS", ())  # pytest keeps its own Ctrl-C

    def run(*arguments):
        status = entry.main(["estimation-nodes", *map(str, arguments)])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture(params=["rosbags", "rclpy"])
def types(request):
    """Each of the two families of message classes."""
    from estimation_nodes.messages.bag_types import bag_types
    from estimation_nodes.messages.types import RosTypes

    if request.param == "rclpy":
        pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    return bag_types() if request.param == "rosbags" else RosTypes()
