"""Reads rosbag2 (MCAP, SQLite) and ROS 1 bags, without ROS."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimation_nodes.errors import InputError
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.recordings.salvage import SALVAGERS
from estimation_nodes.recordings.source import Channel, Damaged


class BagSource:
    # A damaged file raises whatever its storage or compression library does, so all errors are caught here.

    def __init__(self, path: Path) -> None:
        self._path = path = path.parent if path.name == "metadata.yaml" else path
        self._stack = ExitStack()
        self.notes: list[str] = []
        try:
            self._readers = [self._opened(path)]
        except Exception as error:
            self._readers = self._salvaged(error)
        counts: Counter[tuple[str, str]] = Counter()
        for reader in self._readers:
            for connection in reader.connections:
                counts[_key(connection)] += connection.msgcount
        self.channels = [Channel(*key, count) for key, count in counts.items() if count]

    def close(self) -> None:
        self._stack.close()

    def messages(self, channels: Sequence[Channel]) -> Iterator[tuple[Channel, int, Any]]:
        wanted = {channel[:2]: channel for channel in channels}
        for reader in self._readers:
            connections = [each for each in reader.connections if _key(each) in wanted]
            try:
                decoders = {each.id: _decoder(each, isinstance(reader, rosbag1.Reader)) for each in connections}
                for connection, time, data in reader.messages(connections) if connections else ():
                    try:
                        message = decoders[connection.id](data)
                    except Exception as error:
                        message = Damaged(str(error))
                    yield wanted[_key(connection)], time, message
            except Exception as error:
                self.notes.append(f"{self._path} is damaged part-way ({error}); what came before that was used")

    def _opened(self, path: Path) -> Any:
        reader = rosbag1.Reader(path) if path.suffix.lower() == ".bag" and path.is_file() else rosbag2.Reader(path)
        reader.open()
        self._stack.callback(reader.close)
        return reader

    def _salvaged(self, error: Exception) -> list[Any]:
        """After a power loss a bag has no metadata and no index, and its last file ends anywhere."""
        scratch, readers = Path(self._stack.enter_context(tempfile.TemporaryDirectory())), []
        files = self._path.iterdir() if self._path.is_dir() else [self._path]
        for file in sorted(files, key=lambda file: [int(number) for number in re.findall(r"\d+", file.stem)]):
            for attempt in ("as it is", "salvaged") * (file.suffix.lower() in SALVAGERS):
                try:
                    if attempt == "salvaged":
                        SALVAGERS[file.suffix.lower()](file, file := scratch / file.name)
                    readers.append(self._opened(file))
                    break
                except Exception:
                    continue
        count = sum(each.msgcount for reader in readers for each in reader.connections)
        if not count:
            self.close()
            raise InputError(
                f"{self._path} cannot be read as a bag ({error}), and no message in it could be saved; give a "
                "rosbag2 folder, or a .mcap, .db3 or .bag file"
            )
        self.notes.append(f"{self._path} is incomplete, as if cut short; the {count} whole messages in it were read")
        return readers


def _key(connection: Connection) -> tuple[str, str]:
    # Old ROS 1 bags have the same message under tf's name.
    return connection.topic, connection.msgtype.replace("tf/msg/tfMessage", "tf2_msgs/msg/TFMessage")


def _decoder(connection: Connection, ros1: bool) -> Callable[[bytes], Any]:
    name = connection.msgtype
    if connection.msgdef.format == MessageDefinitionFormat.MSG and connection.msgdef.data:
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(connection.msgdef.data, name))
        return partial(store.deserialize_ros1 if ros1 else store.deserialize_cdr, typename=name)
    # With no definition inside, only the length tells Humble's Range from Jazzy's.
    with suppress(KeyError):  # each of its messages then counts as damaged
        bag_types().require(name)
    stores = [bag_types().store, get_typestore(Stores.ROS2_HUMBLE)]

    def decode(data: bytes) -> Any:
        try:
            return stores[0].deserialize_cdr(data, name)
        except Exception:
            message = stores[1].deserialize_cdr(data, name)
            stores.reverse()
            return message

    return decode
