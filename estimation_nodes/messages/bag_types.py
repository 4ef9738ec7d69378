"""The message classes of rosbags, which need no ROS: the standard ones of Jazzy, and ours."""

import array
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimation_nodes.messages.layouts import COMMON, OPTIONAL

_HERE = Path(__file__).resolve().parent
_DTYPES = {"byte": "uint8", "char": "uint8"}
_DEFAULTS = {"string": "''", "bool": "False", "float32": "0.0", "float64": "0.0"}


class BagTypes:
    def __init__(self) -> None:
        self.store = get_typestore(Stores.EMPTY)
        """Has the types that `new` or `require` were asked for."""
        self._makers: dict[str, Callable[[], Any]] = {}
        self.require("sensor_msgs/msg/Imu")  # flight logs take its class from the store

    def require(self, name: str) -> None:
        """Put a type into the store, with those of its fields. Raises `KeyError` for one that is not known."""
        if name not in self.store.fielddefs:
            definition = _definition(name)
            for _, (kind, detail) in definition[1]:
                kind, detail = detail[0] if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE) else (kind, detail)
                if kind == Nodetype.NAME:
                    self.require(detail)
            self.store.register({name: definition})

    def new(self, name: str) -> Any:
        return (self._makers.get(name) or self._maker(name))()

    def floats(self, values: Sequence[float] | np.ndarray) -> Any:
        return np.array(values, float)

    def _maker(self, name: str) -> Callable[[], Any]:
        """One compiled expression, as `Header(Time(0, 0), '')`. A call for each field is much slower."""
        self.require(name)
        objects: dict[str, Any] = {}

        def named(value: Any) -> str:
            objects[key := f"_{len(objects)}"] = value
            return key

        def default(kind: Nodetype, detail: Any) -> str:
            if kind == Nodetype.NAME:
                fields = ", ".join(default(*field) for _, field in self.store.fielddefs[detail][1])
                return f"{named(self.store.types[detail])}({fields})"
            if kind == Nodetype.BASE:
                return _DEFAULTS.get(detail[0], "0")
            (item_kind, item), length = detail
            length = length if kind == Nodetype.ARRAY else 0
            if item_kind == Nodetype.BASE and item[0] != "string":
                # An empty array cannot be changed in place, so it is shared.
                return named(np.zeros(length, _DTYPES.get(item[0], item[0]))) + ".copy()" * bool(length)
            return f"[{', '.join(default(item_kind, item) for _ in range(length))}]"

        self._makers[name] = eval(f"lambda: {default(Nodetype.NAME, name)}", objects)
        return self._makers[name]


class OutgoingTypes:
    """For messages that only `cdr.Serializer` will see. It takes `array`s too, which are made faster than NumPy's."""

    takes_values = True

    def __init__(self) -> None:
        self.new, self.floats = bag_types().new, partial(array.array, "d")


def _definition(name: str) -> Any:
    if fields := COMMON.get(name) or OPTIONAL.get(name):
        return get_types_from_msg(fields.replace(", ", "\n"), name)[name]
    installed = _HERE / "definitions"
    for path in (installed if installed.is_dir() else _HERE.parents[1] / "msg").glob("*.msg"):
        if name == f"estimation_nodes/msg/{path.stem}":
            return get_types_from_msg(path.read_text("utf-8"), name)[name]
    return get_typestore(Stores.ROS2_JAZZY).fielddefs[name]


@cache
def bag_types() -> BagTypes:
    return BagTypes()
