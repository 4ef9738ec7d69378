import json
import sqlite3

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimation_nodes.estimators.altitude import Range
from estimation_nodes.messages.altitude import RANGE, write_range
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.px4 import DISTANCE_SENSOR
from support import read_csv

FORMATS = {
    "ros1": (Stores.ROS1_NOETIC, None),
    "humble_sqlite": (Stores.ROS2_HUMBLE, rosbag2.StoragePlugin.SQLITE3),
    "jazzy_sqlite": (Stores.ROS2_JAZZY, rosbag2.StoragePlugin.SQLITE3),
    "jazzy_mcap": (Stores.ROS2_JAZZY, rosbag2.StoragePlugin.MCAP),
}


def write_bag(folder, form, topics, damaged=(), count=40):
    """Topic number i reads i + 2 metres."""
    version, plugin = FORMATS[form]
    store, path = get_typestore(version), folder / ("in" if plugin else "in.bag")
    with rosbag2.Writer(path, version=8, storage_plugin=plugin) if plugin else rosbag1.Writer(path) as writer:
        connections = [writer.add_connection(topic, RANGE, typestore=store) for topic in topics]
        for index in range(count):
            for number, connection in enumerate(connections):
                stamp = store.types["builtin_interfaces/msg/Time"](100 + index // 10, index % 10 * 10**8)
                header = store.types["std_msgs/msg/Header"](*[0] * (not plugin), stamp, "laser")
                message = store.types[RANGE](header, 1, 0.1, 0.1, 20.0, number + 2.0, *[0.0] * ("jazzy" in form))
                data = (store.serialize_cdr if plugin else store.serialize_ros1)(message, RANGE)
                writer.write(connection, 10**11 + index * 10**8, data[:9] if index in damaged else data)
    return path


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_replays_and_a_damaged_message_costs_only_itself(cli, tmp_path, form):
    assert cli("replay", "altitude", write_bag(tmp_path, form, ["/lidar"], [20]), "--out", tmp_path / "out")[0] == 0
    np.testing.assert_allclose(read_csv(tmp_path / "out/estimates.csv")["height"], np.full(34, 2.0))
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["topics"] == {"range": "/lidar"}
    assert summary["inputs"] == {"range": {"received": 40, "dropped": {"unreadable": 1}}}


@pytest.mark.parametrize("form", ["humble_sqlite", "jazzy_sqlite"])
def test_a_bare_file_with_no_definitions_inside_replays(cli, tmp_path, form):
    file = next(write_bag(tmp_path, form, ["/lidar"]).glob("*.db3"))
    database = sqlite3.connect(file)
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;")
    database.close()
    assert cli("replay", "altitude", file, "--out", tmp_path / "out")[0] == 0
    assert read_csv(tmp_path / "out/estimates.csv")["height"][-1] == pytest.approx(2)


def test_two_topics_of_one_type_need_a_choice(cli, tmp_path):
    command = ["replay", "altitude", write_bag(tmp_path, "jazzy_mcap", ["/front", "/down"]), "--out", tmp_path / "out"]
    for options, words in (
        ([], "could be /down or /front; choose with --topic range:=/down"),
        (["--topic", "range:=/up"], "/front (sensor_msgs/msg/Range)"),
        (["--topic", "rnage:=/down"], "the nearest is range"),
        (["--topic", "range:="], "nothing to use"),
    ):
        status, text = cli(*command, *options)
        assert status == 2
        assert words in text
    assert cli(*command, "--topic", "range:=/down")[0] == 0
    assert read_csv(tmp_path / "out/estimates.csv")["height"][-1] == pytest.approx(3)


@pytest.mark.parametrize("name", ["x.bag", "x.mcap", "x.db3"])
def test_a_file_that_is_no_bag_is_refused(cli, tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(256)) * 9)
    status, text = cli("replay", "altitude", tmp_path / name, "--out", tmp_path / "out")
    assert status == 2
    assert f"{name} cannot be read as a bag" in text


def test_real_bags_with_odd_clocks_and_units(cli, data, tmp_path):
    assert (
        "8270 dropped as bad_quaternion"
        in cli("replay", "altitude", data / "bags/ros1_ti_radar_baro.bag", "--out", tmp_path)[1]
    )
    assert len(read_csv(tmp_path / "estimates.csv")) == 2057
    assert "read as kPa" in cli("replay", "altitude", data / "bags/v7_mcap_fluid_pressure", "--out", tmp_path)[1]
    assert read_csv(tmp_path / "estimates.csv")["z"][-1] == pytest.approx(2.08, abs=0.05)


@pytest.mark.parametrize("form", ["ros1", "jazzy_mcap", "jazzy_sqlite"])
def test_a_bag_that_was_cut_short_gives_what_is_there_and_says_so(cli, tmp_path, form):
    bag = write_bag(tmp_path, form, ["/lidar"], count=1500)
    file = bag if bag.is_file() else next(each for each in bag.iterdir() if each.name != "metadata.yaml")
    (bag.parent / "in/metadata.yaml").unlink(missing_ok=True)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
    before = file.read_bytes()
    status, text = cli("replay", "altitude", bag, "--out", tmp_path / "out")
    assert status == 0, text
    assert 300 < len(read_csv(tmp_path / "out/estimates.csv")) < 1400
    assert "as if cut short" in json.loads((tmp_path / "out/summary.json").read_text())["warnings"][0]
    assert file.read_bytes() == before


def test_every_real_bag_is_listed_and_replays_or_is_refused_with_its_topics(cli, data, tmp_path):
    for bag in (data / "bags").iterdir():
        assert cli("inspect", bag)[0] == 0
        if bag.suffix != ".bag":
            status, text = cli("replay", "altitude", bag, "--out", tmp_path)
            assert status == 0 or "it needs one of sensor_msgs" in text or "bad_quaternion" in text, text


@pytest.mark.parametrize("standard", [[], ["/lidar"]])
def test_px4s_rangefinder_is_read_from_a_bag_that_has_no_other(cli, tmp_path, standard):
    store = get_typestore(Stores.ROS2_JAZZY)
    fields = (
        "uint64 timestamp, float32 min_distance, float32 max_distance, float32 current_distance, float32 variance, "
    )
    fields += "int8 signal_quality, uint8 orientation"
    store.register(get_types_from_msg(fields.replace(", ", "\n"), DISTANCE_SENSOR))
    with rosbag2.Writer(tmp_path / "in", version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
        own = writer.add_connection("/fmu/out/distance_sensor", DISTANCE_SENSOR, typestore=store)
        others = [writer.add_connection(topic, RANGE, typestore=store) for topic in standard]
        for tick in range(1, 30):
            # A reading of quality 0 is none.
            message = store.types[DISTANCE_SENSOR](
                tick * 10**5, 0.1, 40.0, 3.0 if tick < 15 else 0.5, 0.0, 90 * (tick < 15), 25
            )
            writer.write(own, tick * 10**8, store.serialize_cdr(message, DISTANCE_SENSOR))
            for other in others:
                message = write_range(bag_types(), tick * 10**8, Range(0, 7.0))
                writer.write(other, tick * 10**8, bag_types().store.serialize_cdr(message, RANGE))
    assert cli("replay", "altitude", tmp_path / "in", "--out", tmp_path / "out", "-p", "publish_tf:=true")[0] == 0
    last = read_csv(tmp_path / "out/estimates.csv")[-1]
    assert (last["t"], last["z"]) == pytest.approx((2.9, 7 if standard else 3))
    with rosbag2.Reader(tmp_path / "out/output_bag") as output:
        assert output.topics["/tf"].msgcount == output.topics["/odometry"].msgcount
