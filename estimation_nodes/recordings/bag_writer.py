"""Writes a rosbag2 folder in MCAP, with the message definitions inside."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import yaml

from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.cdr import Serializer
from estimation_nodes.recordings.mcap_writer import SIGNATURE, McapWriter

_METADATA = "metadata.yaml"


class BagWriter:
    def __init__(self, path: Path, types: Mapping[str, str]) -> None:
        """`types` gives each topic's type. A topic appears in the bag with its first message."""
        self._path, self._types, self._store = path, types, bag_types().store
        self._channels: dict[str, tuple[int, Serializer]] = {}
        path.mkdir(parents=True)
        self._file = McapWriter(_storage(path))
        self._last = 0

    def write(self, topic: str, time: int, message: Any) -> None:
        channel, serialize = self._channels.get(topic) or self._add_channel(topic)
        # Players go by this time, so it must keep the order even where the stamps go back.
        if time > self._last:
            self._last = time
        self._file.write(channel, self._last, serialize(message))

    def close(self) -> None:
        with closing(self._file):
            self._file.flush()
            metadata = self._metadata()
            self._file.add_metadata("rosbag2", "serialized_metadata", yaml.safe_dump(metadata).strip())
        (self._path / _METADATA).write_text(yaml.safe_dump({"rosbag2_bagfile_information": metadata}), "utf-8")

    def _add_channel(self, topic: str) -> tuple[int, Serializer]:
        bag_types().require(name := self._types[topic])
        channel = self._file.add_channel(_absolute(topic), name, self._store.generate_msgdef(name, ros_version=2)[0])
        self._channels[topic] = channel, Serializer(name, self._store.fielddefs)
        return self._channels[topic]

    def _metadata(self) -> dict[str, Any]:
        """Version 8, as Jazzy's rosbag2 reads it."""
        file, name = self._file, _storage(self._path).name

        def extent() -> dict[str, Any]:
            return {
                "starting_time": {"nanoseconds_since_epoch": file.first},
                "duration": {"nanoseconds": file.last - file.first},
                "message_count": file.counts.total(),
            }

        topics = [
            {
                "message_count": file.counts[channel],
                "topic_metadata": {
                    "name": _absolute(topic),
                    "type": self._types[topic],
                    "serialization_format": "cdr",
                    "offered_qos_profiles": "",
                    "type_description_hash": self._store.hash_rihs01(self._types[topic]),
                },
            }
            for topic, (channel, _) in self._channels.items()
        ]
        return extent() | {
            "version": 8,
            "storage_identifier": "mcap",
            "relative_file_paths": [name],
            "files": [extent() | {"path": name}],
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "custom_data": None,
            "ros_distro": "rosbags",  # whose definitions of the standard messages these are
        }


def is_own_bag(path: Path) -> bool:
    """Whether it is a folder that `BagWriter` made, with nothing added."""
    try:
        if path.is_symlink() or set(path.iterdir()) != {_storage(path), path / _METADATA}:
            return False
        with _storage(path).open("rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE
    except OSError:
        return False


def _storage(folder: Path) -> Path:
    return folder / f"{folder.name}.mcap"


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")
