"""Reads rosbag2 (MCAP, SQLite) and ROS 1 bags, without ROS."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimation_nodes.catalog.definition import Input, Match, Role
from estimation_nodes.errors import InputError, nearest
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages.bag_types import bag_types

_LISTED_TOPICS = 40


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".bag", ".mcap", ".db3") or path.name == "metadata.yaml"


class BagRecording:
    """`topics` maps an input to its bag topics, with commas between; "" leaves it out. Others are found by type."""

    def __init__(self, path: Path, inputs: Sequence[Input], topics: Mapping[str, str]) -> None:
        self._path = path.parent if path.name == "metadata.yaml" else path
        self._ros1 = path.suffix.lower() == ".bag" and not path.is_dir()
        with self._reading():
            self._reader = rosbag1.Reader(self._path) if self._ros1 else rosbag2.Reader(self._path)
            self._reader.open()
        try:
            self._chosen = self._choose(inputs, topics)
        except InputError:
            self.close()
            raise
        self.topics = {
            source.topic: ",".join(sorted({each.topic for each, other in self._chosen if other.topic == source.topic}))
            for _, source in self._chosen
        }
        self.length = sum(connection.msgcount for connection, _ in self._chosen)

    def close(self) -> None:
        self._reader.close()

    def messages(self, ledger: Ledger) -> Iterator[tuple[Input, Any, int]]:
        """Each message with its input and the time at which it was recorded, in that time's order.

        Static messages come first, wherever they are in the bag.
        """
        with self._reading():
            routes = {connection.id: (source, self._decoder(connection)) for connection, source in self._chosen}
            static = [each for each, source in self._chosen if source.role == Role.STATIC]
            others = [each for each, source in self._chosen if source.role != Role.STATIC]
            firsts = [each for each, source in self._chosen if source.role == Role.CALIBRATION]
            streams = [itertools.islice(self._reader.messages([each]), 1) for each in firsts]
            streams += map(self._reader.messages, filter(None, (static, others)))  # type: ignore[arg-type]
            for connection, arrival, data in itertools.chain(*streams):
                source, decode = routes[connection.id]
                try:
                    message = decode(data)
                except Exception as error:
                    ledger.receive(source.topic)
                    ledger.drop(source.topic, "unreadable", f"a message on {connection.topic} is damaged ({error})")
                else:
                    yield source, message, arrival

    @contextmanager
    def _reading(self) -> Iterator[None]:
        # A damaged file raises whatever its storage or compression library does.
        try:
            yield
        except Exception as error:
            raise InputError(
                f"{self._path} cannot be read as a bag ({error}); give a rosbag2 folder or a whole .mcap, .db3 or "
                ".bag file, and reindex one that was cut short"
            ) from None

    def _choose(self, inputs: Sequence[Input], topics: Mapping[str, str]) -> list[tuple[Connection, Input]]:
        names = [source.topic for source in inputs]
        for name in topics:
            if name not in names:
                raise InputError(f"--topic {name}: no such input; the nearest is {nearest(name, names)}")
        chosen: list[tuple[Connection, Input]] = []
        for name in sorted(dict.fromkeys(names), key=lambda name: name not in topics):
            by_type = {source.type: source for source in inputs if source.topic == name}
            fitting = [each for each in self._reader.connections if _type_of(each) in by_type and each.msgcount]
            fitting = [each for each in fitting if all(each is not taken for taken, _ in chosen)]
            found = self._topics_of(list(by_type.values()), sorted({each.topic for each in fitting}), topics.get(name))
            chosen += [(each, by_type[_type_of(each)]) for each in fitting if each.topic in found]
        if not any(source.role == Role.MEASUREMENT for _, source in chosen):
            wanted = ", ".join(dict.fromkeys(source.type for source in inputs if source.role == Role.MEASUREMENT))
            raise InputError(f"{self._path} has nothing to use; it needs one of {wanted}, and has {self._listing()}")
        return chosen

    def _topics_of(self, sources: list[Input], fitting: list[str], asked: str | None) -> list[str]:
        source, kinds = sources[0], " or ".join(each.type for each in sources)
        name, bare = source.topic, {topic.lstrip("/"): topic for topic in fitting}
        if asked is not None:
            wanted = [topic.strip().lstrip("/") for topic in asked.split(",") if topic]
            for topic in wanted:
                if topic not in bare:
                    raise InputError(f"{self._path} has no {kinds} on /{topic}; choose from {self._listing()}")
            return [bare[topic] for topic in wanted]
        if source.match == Match.ALL:
            return fitting
        namesakes = [topic for topic in fitting if f"/{topic}".endswith("/" + name.lstrip("/"))]
        if len(namesakes) == 1 or source.match == Match.NAME:
            return namesakes
        if len(fitting) > 1:
            raise InputError(
                f"{self._path}: input {name} could be {' or '.join(fitting)}; choose with "
                f"--topic {name}:={fitting[0]}, or leave it out with --topic {name}:="
            )
        return fitting

    def _listing(self) -> str:
        entries = sorted({f"{each.topic} ({each.msgtype})" for each in self._reader.connections if each.msgcount})
        more = f" and {len(entries) - _LISTED_TOPICS} more" if len(entries) > _LISTED_TOPICS else ""
        return ", ".join(entries[:_LISTED_TOPICS]) + more or "no messages"

    def _decoder(self, connection: Connection) -> Callable[[bytes], Any]:
        name = connection.msgtype
        if connection.msgdef.format == MessageDefinitionFormat.MSG and connection.msgdef.data:
            store = get_typestore(Stores.EMPTY)
            store.register(get_types_from_msg(connection.msgdef.data, name))
            return partial(store.deserialize_ros1 if self._ros1 else store.deserialize_cdr, typename=name)
        # With no definition inside, only the length tells Humble's Range from Jazzy's.
        stores = [bag_types().store, get_typestore(Stores.ROS2_HUMBLE)]

        def decode(data: bytes) -> Any:
            try:
                return stores[0].deserialize_cdr(data, name)
            except Exception:
                message = stores[1].deserialize_cdr(data, name)
                stores.reverse()
                return message

        return decode


def _type_of(connection: Connection) -> str:
    # Old ROS 1 bags have the same message under tf's name.
    return connection.msgtype.replace("tf/msg/tfMessage", "tf2_msgs/msg/TFMessage")
