"""Makes a message from the values of all its fields. For the most frequent messages, that spares a bag the objects."""

from collections.abc import Callable
from typing import Any

from estimation_nodes.messages.types import MessageTypes

HEADER = "header.stamp.sec header.stamp.nanosec header.frame_id"


class Form:
    def __init__(self, name: str, paths: str) -> None:
        """`paths` names every number, string and array of numbers, in the message's order, as `position.x`."""
        self.name, self.paths = name, paths.split()
        names: dict[str, Any] = {}
        targets = ", ".join(f"message.{path}" for path in self.paths)
        exec(f"def fill(message, values):\n    {targets} = values\n    return message", names)
        self._fill: Callable[[Any, tuple], Any] = names["fill"]

    def filled(self, types: MessageTypes, *values: Any) -> Any:
        """`cdr.Serializer` takes the values as they are."""
        return values if getattr(types, "takes_values", False) else self._fill(types.new(self.name), values)
