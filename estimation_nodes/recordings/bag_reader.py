"""Reads rosbag2 (MCAP, SQLite) and ROS 1 bags, without ROS."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimation_nodes.catalog.definition import Input
from estimation_nodes.errors import InputError, nearest
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages.bag_types import bag_types

_LISTED_TOPICS = 40


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".bag", ".mcap", ".db3") or path.name == "metadata.yaml"


class BagRecording:
    """`topics` maps an input to its bag topic, or to "" to leave it out. Other inputs are found by type."""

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
        self.topics = {source.topic: connection.topic for connection, source in self._chosen}
        self.length = sum(connection.msgcount for connection, _ in self._chosen)

    def close(self) -> None:
        self._reader.close()

    def messages(self, ledger: Ledger) -> Iterator[tuple[Input, Any, int]]:
        """Each message with its input and the time at which it was recorded, in that time's order."""
        with self._reading():
            routes = {connection.id: (source, self._decoder(connection)) for connection, source in self._chosen}
            for connection, arrival, data in self._reader.messages([connection for connection, _ in self._chosen]):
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
        names = list(dict.fromkeys(source.topic for source in inputs))
        for name in topics:
            if name not in names:
                raise InputError(f"--topic {name}: no such input; the nearest is {nearest(name, names)}")
        chosen = []
        for name in names:
            by_type = {source.type: source for source in inputs if source.topic == name}
            fitting = [each for each in self._reader.connections if each.msgtype in by_type and each.msgcount]
            found = sorted({each.topic for each in fitting})
            if name in topics:
                found = [topic for topic in found if topics[name] and topic.lstrip("/") == topics[name].lstrip("/")]
                if topics[name] and not found:
                    wanted = " or ".join(by_type)
                    raise InputError(f"{self._path} has no {wanted} on {topics[name]}; choose from {self._listing()}")
            elif len(found) > 1:
                namesakes = [topic for topic in found if topic.rsplit("/", 1)[-1] == name]
                if len(namesakes) != 1:
                    raise InputError(
                        f"{self._path}: input {name} could be {' or '.join(found)}; choose with "
                        f"--topic {name}:={found[0]}, or leave it out with --topic {name}:="
                    )
                found = namesakes
            chosen += [(each, by_type[each.msgtype]) for each in fitting if each.topic in found]
        if not chosen:
            wanted = ", ".join(dict.fromkeys(source.type for source in inputs))
            raise InputError(f"{self._path} has nothing to use; it needs one of {wanted}, and has {self._listing()}")
        return chosen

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
