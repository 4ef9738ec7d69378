"""Opens a bag or a log, and finds the topics that an estimator's inputs take."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from estimation_nodes.catalog.definition import Input, Match, Role
from estimation_nodes.errors import InputError, nearest
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.lazy import LazyTable
from estimation_nodes.recordings.bursts import in_bursts
from estimation_nodes.recordings.mot import mot_files
from estimation_nodes.recordings.source import Channel, Damaged, Source

_LISTED_TOPICS = 40
_SOURCES = LazyTable[Any](
    {
        **dict.fromkeys((".bag", ".mcap", ".db3"), f"{__package__}.bag_source:BagSource"),
        **dict.fromkeys((".ast", ".asterix", ".raw", ".pcap", ".pcapng"), f"{__package__}.asterix:AsterixSource"),
        ".ulg": f"{__package__}.flight_logs:UlogSource",
        ".tlog": f"{__package__}.flight_logs:TelemetrySource",
        ".bin": f"{__package__}.flight_logs:ArduPilotSource",
    }
)
SUFFIXES = tuple(_SOURCES)
"""Of the files that are read as bags or logs."""


def open_source(path: Path) -> Source | None:
    """None for a file that is to be read as CSV, and for a folder of MOT files."""
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    if mot_files(path):
        return None
    try:
        kind = _SOURCES.get(".bag" if path.is_dir() or path.name == "metadata.yaml" else path.suffix.lower())
        return kind(path) if kind else None
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"{path} needs the Python package {error.name}; install it with pip") from None
    except Exception as error:  # the log readers raise anything for a file that is no log
        raise InputError(f"{path} cannot be read as a {path.suffix} log ({error}); check the file") from None


def listing(source: Source) -> str:
    entries = sorted(f"{each.topic} ({each.type})" for each in source.channels)
    more = f" and {len(entries) - _LISTED_TOPICS} more" if len(entries) > _LISTED_TOPICS else ""
    return ", ".join(entries[:_LISTED_TOPICS]) + more or "no messages"


class Ambiguous(InputError):
    def __init__(self, path: Path, name: str, topics: list[str]) -> None:
        super().__init__(
            f"{path}: input {name} could be {' or '.join(topics)}; choose with --topic {name}:={topics[0]}, "
            f"or leave it out with --topic {name}:="
        )
        self.name, self.topics = name, topics


class Selection:
    """`topics` maps an input to its topics, with commas between; "" leaves it out. Others are found by type."""

    def __init__(self, path: Path, source: Source, inputs: Sequence[Input], topics: Mapping[str, str]) -> None:
        self._path, self._source = path, source
        names = list(dict.fromkeys(each.topic for each in inputs))
        for name in topics:
            if name not in names:
                raise InputError(f"--topic {name}: no such input; the nearest is {nearest(name, names)}")
        self._routes: dict[Channel, list[Input]] = {}
        self.topics: dict[str, str] = {}
        self.left_out: list[str] = []
        """A note on each sensor of a log that an input could have taken, where the user did not choose."""
        for name in sorted(names, key=lambda name: name not in topics):
            by_type = {each.type: each for each in inputs if each.topic == name}
            fitting = [each for each in source.channels if each.type in by_type]
            # The user may give one topic to two inputs, as visual odometry to `vision` and `base_odometry`.
            if name not in topics:
                fitting = [each for each in fitting if each not in self._routes]
                fitting = [each for each in fitting if not by_type[each.type].fallback] or fitting
            sources = list(by_type.values())
            asked = topics.get(name, "" if topics.get(sources[0].goes_with) == "" else None)
            found = self._topics_of(sources, sorted({each.topic for each in fitting}), asked)
            found += [each.topic for each in fitting if each.joins in found and asked is None]
            for each in fitting:
                if each.topic in found:
                    self._routes.setdefault(each, []).append(by_type[each.type])
            self.topics |= {name: ",".join(found)} if found else {}
            self.left_out += [
                f"{each.topic} ({each.sensor}) is left out; to use it, give --topic {name}:={each.topic}"
                for each in fitting
                if each.sensor and each.topic not in found and asked is None
                if sources[0].match != Match.NAME or each.topic.startswith(f"/{name}")
            ]
        self.inputs = [each for routes in self._routes.values() for each in routes]
        if not any(each.role == Role.MEASUREMENT for each in self.inputs):
            wanted = ", ".join(dict.fromkeys(each.type for each in inputs if each.role == Role.MEASUREMENT))
            notes = "".join(f"; {note}" for note in source.notes)
            raise InputError(f"{path} has nothing to use; it needs one of {wanted}, and has {listing(source)}{notes}")
        self.length = sum(channel.length * len(routes) for channel, routes in self._routes.items())

    def messages(self, ledger: Ledger) -> Iterator[tuple[Input, Any, int]]:
        """Each message with its input and the time at which it was recorded. Static ones come first."""
        static = [channel for channel, each in self._routes.items() if each[0].role == Role.STATIC]
        firsts = [channel for channel, each in self._routes.items() if each[0].role == Role.CALIBRATION]
        streams: list[Any] = [itertools.islice(self._source.messages([channel]), 1) for channel in firsts]
        streams += [
            self._source.messages(part)
            for part in (static, [each for each in self._routes if each not in static])
            if part
        ]
        for channel, arrival, message in in_bursts(itertools.chain(*streams)):
            for route in self._routes[channel]:
                if isinstance(message, Damaged):
                    detail = f"a message on {channel.topic} is damaged ({message.cause})"
                    ledger.refuse(route.topic, "unreadable", detail)
                else:
                    yield route, message, arrival
        for note in (*self._source.notes, *self.left_out, *(each.note for each in self._routes if each.note)):
            ledger.notice(note, note)

    def _topics_of(self, sources: list[Input], fitting: list[str], asked: str | None) -> list[str]:
        name, match, bare = sources[0].topic, sources[0].match, {topic.lstrip("/"): topic for topic in fitting}
        if asked is not None:
            wanted = [topic.strip().lstrip("/") for topic in asked.split(",") if topic]
            for topic in wanted:
                if topic not in bare:
                    kinds = " or ".join(each.type for each in sources)
                    raise InputError(f"{self._path} has no {kinds} on /{topic}; choose from {listing(self._source)}")
            return [bare[topic] for topic in wanted]
        if match == Match.ALL:
            return fitting
        namesakes = [topic for topic in fitting if f"/{topic}".endswith("/" + name.lstrip("/"))]
        namesakes = namesakes or [topic for topic in fitting if topic == f"/{sources[0].alias}"]
        if len(namesakes) == 1 or match == Match.NAME:
            return namesakes
        if len(fitting) > 1:
            raise Ambiguous(self._path, name, fitting)
        return fitting
