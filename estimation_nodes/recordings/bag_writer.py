"""Writes a rosbag2 folder in MCAP, with the message definitions inside."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import StoragePlugin, Writer

from estimation_nodes.messages.bag_types import bag_types


class BagWriter:
    def __init__(self, path: Path, types: Mapping[str, str]) -> None:
        """`types` gives each topic's type. A topic appears in the bag with its first message."""
        self._types, self._store = types, bag_types().store
        self._connections: dict[str, Any] = {}
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        self._last = 0

    def write(self, topic: str, time: int, message: Any) -> None:
        name = self._types[topic]
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection("/" + topic.lstrip("/"), name, typestore=self._store)
        # Players go by this time, so it must keep the order even where the stamps go back.
        self._last = max(self._last, time)
        self._writer.write(self._connections[topic], self._last, self._store.serialize_cdr(message, name))

    def close(self) -> None:
        self._writer.close()
