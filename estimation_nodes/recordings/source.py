"""What bags and flight logs have in common: topics of ROS messages."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable


class Channel(NamedTuple):
    topic: str
    type: str
    length: int
    joins: str = ""
    """The topic with which it is taken, unless the user chooses: it is a second sensor of that kind."""
    sensor: str = ""
    """What a log calls it. A channel that has this is named in a warning if it is left out."""
    note: str = ""
    """What the user should be told if it is used."""


class Damaged(NamedTuple):
    """Stands for a message that cannot be decoded."""

    cause: str


class Source(Protocol):
    channels: list[Channel]
    notes: list[str]
    """What the user should be told about the file. Reading may add to them."""

    def messages(self, channels: Sequence[Channel]) -> Iterator[tuple[Channel, int, Any]]:
        """Each message with the time at which it was recorded, in that time's order."""

    def close(self) -> None: ...


@runtime_checkable
class FlightLog(Protocol):
    vehicle: str
    """`fixed_wing`, `multirotor`, or empty if the log does not tell."""

    def own_estimate(self) -> Any:
        """The autopilot's, in rows of time, z and vz."""

    def own_wind(self) -> Any:
        """The autopilot's, in rows of time, east and north."""

    def flight_modes(self) -> list[tuple[float, str]]:
        """The time at which each began, and its name."""
