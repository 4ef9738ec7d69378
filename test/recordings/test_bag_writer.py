from contextlib import closing

import pytest
import yaml
from rosbags.rosbag2 import Reader, StoragePlugin, Writer

from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.common import ODOMETRY, VECTOR, stamped
from estimation_nodes.recordings.bag_writer import BagWriter

TYPES = {"odometry": ODOMETRY, "/wind": VECTOR, "other": ODOMETRY, "silent": VECTOR}
# Enough for three chunks. The last topic begins in the second.
MESSAGES = [("other" if tick > 3000 and tick % 5 == 0 else list(TYPES)[tick % 2], tick + 7) for tick in range(6000)]


def written(path, messages):
    with closing(BagWriter(path, TYPES)) as bag:
        for topic, time in messages:
            bag.write(topic, time, stamped(bag_types(), TYPES[topic], time, "map"))
    return path


def read(path, **span):
    with Reader(path) as bag:
        channels = [(each.topic, each.msgtype, each.msgdef, each.msgcount) for each in bag.connections]
        messages = [(each.topic, time, bytes(data)) for each, time, data in bag.messages(**span)]
        return channels, messages, bag.start_time, bag.end_time


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    """Ours, and the same from rosbags' writer."""
    theirs, store, connections = tmp_path_factory.mktemp("theirs") / "bag", bag_types().store, {}
    with Writer(theirs, version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        for topic, time in MESSAGES:
            bag_types().require(TYPES[topic])
            if topic not in connections:
                connections[topic] = bag.add_connection("/" + topic.lstrip("/"), TYPES[topic], typestore=store)
            message = stamped(bag_types(), TYPES[topic], time, "map")
            bag.write(connections[topic], time, store.serialize_cdr(message, TYPES[topic]))
    return written(tmp_path_factory.mktemp("ours") / "bag", MESSAGES), theirs


@pytest.mark.parametrize("span", [{}, {"start": 2500, "stop": 5500}])
@pytest.mark.parametrize("part", ["", "bag.mcap"])
def test_a_bag_reads_as_one_from_rosbags_writer(bags, part, span):
    ours, theirs = (read(bag / part, **span) for bag in bags)
    assert len(ours[1]) == (3000 if span else 6000)
    assert ours == theirs


def test_its_metadata_is_the_same_too(bags):
    ours, theirs = (yaml.safe_load((bag / "metadata.yaml").read_text()) for bag in bags)
    assert ours == theirs


def test_times_never_go_back(tmp_path):
    messages = read(written(tmp_path / "bag", [("odometry", time) for time in (-5, 10, 3, 11)]))[1]
    assert [time for _, time, _ in messages] == [0, 10, 10, 11]


def test_a_bag_may_be_empty(tmp_path):
    assert read(written(tmp_path / "bag", []))[:2] == ([], [])
