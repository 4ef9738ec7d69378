"""Empty rclpy messages, made by copying one. Their constructors run an import and a setter for every field."""

import array
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from estimation_nodes.messages.types import RosTypes, ros_class


class CopyingTypes(RosTypes):
    def new(self, name: str) -> Any:
        return _maker(name)()


@cache
def _maker(name: str) -> Callable[[], Any]:
    return _copier(ros_class(name)())


def _copier(blank: Any) -> Callable[[], Any]:
    kind, shared, own = type(blank), [], []
    for slot in kind.__slots__:
        value = getattr(blank, slot)
        if hasattr(value, "SLOT_TYPES"):
            own.append((slot, _copier(value)))
        elif isinstance(value, np.ndarray):
            own.append((slot, value.copy))
        elif isinstance(value, bool | int | float | str | bytes):
            shared.append((slot, value))
        elif isinstance(value, list | array.array) and not value:
            own.append((slot, partial(value.__getitem__, slice(None))))
        else:
            return kind

    def copy() -> Any:
        message = object.__new__(kind)
        for slot, value in shared:
            setattr(message, slot, value)
        for slot, make in own:
            setattr(message, slot, make())
        return message

    return copy
