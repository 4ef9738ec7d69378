"""The receivers' poses and clocks, and the rays that they give."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.csv_table import CsvTable
from estimation_nodes.errors import InputError, Rejected, nearest
from estimation_nodes.estimators.base import require_within
from estimation_nodes.estimators.bearings.settings import BearingSettings
from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose
from estimation_nodes.text_files import respelt

_POSITION, _QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
_ORIENTATION = re.compile(
    r"(?i)yaw|pitch|roll|head|az|el[^a-z]|^el$|elev|tilt|pan|rot|orient|quat|angle|dir|bear|deg|rad|^[qr].?.?$|^w$"
)


@dataclass(frozen=True, eq=False)
class Bearings:
    """What one receiver saw at one time, in the world frame.

    `directions` has a row for each ray, of any length. Zero and non-finite ones are left out and counted.
    """

    time: float
    sensor: str
    origin: Any
    directions: Any
    unusable: int = 0

    def __post_init__(self) -> None:
        require_within("time", self.time)
        origin, directions = np.asarray(self.origin, dtype=float), np.asarray(self.directions, dtype=float)
        if origin.shape != (3,) or (directions.size and directions.shape[1:] != (3,)):
            raise Rejected("bad_shape", f"origin has shape {origin.shape} and directions {directions.shape}")
        require_within("the receiver's distance from the origin", math.hypot(*origin.tolist()), 0, 1e8)
        lengths = [(ray, math.hypot(*ray)) for ray in directions.tolist()]
        units = [[x / length, y / length, z / length] for (x, y, z), length in lengths if 1e-9 < length < 1e30]
        object.__setattr__(self, "origin", origin)
        object.__setattr__(self, "directions", np.array(units).reshape(-1, 3))
        object.__setattr__(self, "unusable", self.unusable + len(lengths) - len(units))

    @property
    def fingerprint(self) -> float | None:
        return float(self.directions.sum()) if len(self.directions) else None

    def blank(self) -> "Bearings":
        return Bearings(self.time, self.sensor, self.origin, ())


class Rig:
    """The receivers of `receivers_file` and of the `receivers` parameters, which win."""

    def __init__(self, settings: BearingSettings) -> None:
        self.poses: dict[str, Pose] = {}
        self.notes: list[str] = []
        self._offsets: dict[str, float] = {}
        if settings.receivers_file:
            self._read(Path(settings.receivers_file))
        for name, own in settings.receivers.items():
            receiver = settings.member("receivers", name)
            name = respelt(name, self.poses)
            given = Pose.from_angles(receiver.position, receiver.orientation)
            if "position" in own or "orientation" in own:
                known = self.poses.get(name, given)
                self.poses[name] = Pose(
                    (given if "position" in own else known).position,
                    (given if "orientation" in own else known).rotation,
                )
            if "clock_offset" in own:
                self._offsets[name] = receiver.clock_offset

    def clock_offset(self, name: str) -> float:
        return self._offsets.get(name, 0.0)

    def bearings(self, time: float, name: str, directions: Any, pose: Pose | None = None) -> Bearings:
        """From a stamp on the receiver's clock and vectors in its frame. `pose` serves one that has none here."""
        pose = self.poses.get(name, pose)
        if pose is None:
            hint = f"the nearest known one is {nearest(name, self.poses)}" if self.poses else "give receivers_file"
            raise Rejected("unknown_receiver", f"receiver {name[:80]!r} has no pose; {hint}")
        with np.errstate(all="ignore"):
            turned: Array = np.array(directions, dtype=float).reshape(-1, 3).dot(pose.rotation.T)
        return Bearings(time + self.clock_offset(name), name, pose.position, turned)

    def _read(self, path: Path) -> None:
        table = CsvTable(path, "receiver", (*_POSITION, *_QUATERNION, "clock_offset"), text=("receiver",))
        # An orientation in any other form must not pass for none.
        turned = bool(set(_QUATERNION) & set(table.columns) or any(map(_ORIENTATION.search, table.ignored)))
        table.require([_POSITION + _QUATERNION * turned])
        for line, cells in table:
            name, place = cells["receiver"], f"{path}, row {line}"
            for column in table.columns.keys() - {"receiver"}:
                if not abs(cells.get(column, 0.0 if column == "clock_offset" else math.nan)) < 2e9:
                    raise InputError(f"{place}: {column} is empty, not finite or too large; give a number")
            if name in self.poses:
                raise InputError(f"{place}: receiver {name} is given twice; remove one")
            quaternion = [cells[column] for column in _QUATERNION] if turned else [0, 0, 0, 1]
            if abs(math.hypot(*quaternion) - 1) > 0.05:
                raise InputError(f"{place}: the quaternion has length {math.hypot(*quaternion):.3g}; give a unit one")
            self.poses[name] = Pose.from_quaternion([cells[column] for column in _POSITION], quaternion)
            self._offsets[name] = cells.get("clock_offset", 0.0)
        if not self.poses:
            raise InputError(f"{path} has a header but no rows; add a row for each receiver")
        self.notes = [f"{path}: {note}" for note in table.notes]
