from pathlib import Path

import numpy as np
import pytest
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimation_nodes.estimators.base import Innovation, Use
from estimation_nodes.messages.bag_types import OutgoingTypes, bag_types
from estimation_nodes.messages.cdr import Serializer
from estimation_nodes.messages.common import ODOMETRY
from estimation_nodes.messages.layouts import OPTIONAL
from support import runner
from support.scenes import scene_files, simulated, steps_of

ODD = """
uint8 a
float64[] b
string[2] c
bool[] d
string<=9 e
int16[<=4] f
builtin_interfaces/Time[2] g
float32[3] h
int64 i
"""


def filled(store, kind, detail, random):
    """With lengths from 0 to 8, so that each field starts at every alignment."""
    if kind == Nodetype.NAME:
        return store.types[detail](*(filled(store, *field, random) for _, field in store.fielddefs[detail][1]))
    if kind == Nodetype.BASE:
        if detail[0] == "string":
            return "é" * random.integers(2) + "x" * random.integers(7)
        return random.normal() if "float" in detail[0] else int(random.integers(2 if detail[0] == "bool" else 100))
    entry, length = detail
    entries = [filled(store, *entry, random) for _ in range(length if kind == Nodetype.ARRAY else random.integers(4))]
    if entry[0] == Nodetype.NAME or entry[1][0] == "string":
        return entries
    return np.array(entries, {"byte": "uint8", "char": "uint8"}.get(entry[1][0], entry[1][0]))


def assert_same_bytes(store, name, times):
    serialize, random = Serializer(name, store.fielddefs), np.random.default_rng(0)
    for _ in range(times):
        message = filled(store, Nodetype.NAME, name, random)
        assert serialize(message) == bytes(store.serialize_cdr(message, name)), name


def test_every_known_message_has_the_bytes_that_rosbags_gives():
    ours = [f"estimation_nodes/msg/{path.stem}" for path in (Path(__file__).parents[2] / "msg").glob("*.msg")]
    for name in (*get_typestore(Stores.ROS2_JAZZY).fielddefs, *OPTIONAL, *ours):
        bag_types().require(name)
        assert_same_bytes(bag_types().store, name, 20 if name.startswith("estimation_nodes") else 3)


def test_so_has_one_with_every_kind_of_array():
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(ODD, "test/msg/Odd"))
    assert_same_bytes(store, "test/msg/Odd", 200)


@pytest.mark.parametrize("covariance", [np.zeros(35), np.zeros(37), np.zeros(36, np.float32)])
def test_a_fixed_array_of_another_size_is_refused(covariance):
    message = bag_types().new(ODOMETRY)
    message.twist.covariance = covariance
    with pytest.raises(ValueError, match=r"twist\.covariance must have 36"):
        Serializer(ODOMETRY, bag_types().store.fielddefs)(message)


@pytest.mark.parametrize("name", ["altitude", "radar", "bearings"])
def test_outputs_that_are_given_as_values_have_the_bytes_of_whole_messages(name, tmp_path):
    driver, store = runner(name, **scene_files(name, tmp_path)), bag_types().store
    step = [each for each in steps_of(driver, simulated(name, bag_types(), 8)) if each.estimate is not None][-1]
    step = step._replace(innovations=[Innovation(1.5, "é", [1.0, 2.0], [3.0], [], 4.0, 0.5, Use.STARTED, 7)])
    wanted = {"innovations", "altitude_state", "tracks"}.__contains__
    whole, flat = (dict(driver.messages(step, types, wanted)) for types in (bag_types(), OutgoingTypes()))
    assert len(whole) == 2
    assert name == "altitude" or whole["tracks"].tracks
    for topic, message in whole.items():
        kind = driver.output_types[topic]
        assert Serializer(kind, store.fielddefs)(flat[topic]) == bytes(store.serialize_cdr(message, kind))
