"""What a simulator gives."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from estimation_nodes.settings import Settings, setting

TRUTH = "truth"


@dataclass(frozen=True, kw_only=True)
class SceneSettings(Settings):
    seed: int = setting(0, "The same seed gives the same run.", limits=(0, 2**32))
    duration: float = setting(
        0.0, "Length of the run. 0 is for ever in a node, and 60 in `simulate`.", "s", limits=(0, 1e7)
    )
    publish_clock: bool = setting(False, "The node publishes `/clock` at 100 Hz, from 0, and stamps by it.")
    subscribers: int = setting(0, "The node starts once one of its topics has this many.", limits=(0, 100))


class Event(NamedTuple):
    time: float
    """When it is sent, in seconds from the start. The item's own `time` is its stamp."""
    topic: str
    """An input of the estimator, or `TRUTH`."""
    item: Any


def in_order(streams: Iterable[Iterable[Event]]) -> Iterator[Event]:
    return heapq.merge(*streams, key=lambda event: event.time)
