"""The receivers' poses and clocks, and the rays that they give."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.errors import InputError, Rejected, nearest
from estimation_nodes.estimators.bearings.look import Bearings
from estimation_nodes.estimators.bearings.settings import RaySettings, Receiver
from estimation_nodes.estimators.placement import PLACES, TURNS, pose_of, require_location
from estimation_nodes.files.csv_table import CsvTable
from estimation_nodes.files.text_files import respelt
from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose, rotation_matrix
from estimation_nodes.rig_files.entries import CameraFile
from estimation_nodes.rig_files.formats import read_camera_file

_POSITION, _QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
_LOCATION, _AIM = ("latitude", "longitude", "altitude"), ("heading", "tilt")
_ORIENTATION = re.compile(
    r"(?i)yaw|pitch|roll|head|az|el[^a-z]|^el$|elev|tilt|pan|rot|orient|quat|angle|dir|bear|deg|rad|^[qr].?.?$|^w$"
)


class Rig:
    """The receivers of `cameras_file`, of `receivers_file` and of the `receivers` parameters; the later wins."""

    def __init__(self, settings: RaySettings) -> None:
        self.poses: dict[str, Pose] = {}
        self.notes: list[str] = []
        self.offsets: dict[str, float] = {}
        self._drifting: dict[str, Receiver] = {}
        self._timed: set[str] = set()
        """Those whose `clock_offset` is in `receivers_file`."""
        self.unturned: set[str] = set()
        """Those whose orientation is not given."""
        self.aimed: set[str] = set()
        """Those turned by heading and tilt, whose x axis points ahead even if they are cameras."""
        if settings.receivers_file:
            self._read(Path(settings.receivers_file), settings.origin)
        self.camera_file = read_camera_file(Path(settings.cameras_file)) if settings.cameras_file else CameraFile({})
        self._take_cameras(settings)
        for name, own in settings.receivers.items():
            receiver, name = Receiver(**own), respelt(name, self.poses)  # type: ignore[arg-type]
            placed, turned = not PLACES.isdisjoint(own), not TURNS.isdisjoint(own)
            if placed and name not in self.poses:
                self.unturned.add(name)
            if placed or turned:
                given = receiver.pose(settings.origin)
                known = self.poses.get(name, given)
                self.poses[name] = Pose((given if placed else known).position, (given if turned else known).rotation)
            if turned:
                self.unturned.discard(name)
                (self.aimed.discard if "orientation" in own else self.aimed.add)(name)
            if receiver.clock_rate:
                self._drifting[name] = receiver
            if "clock_offset" in own:
                self.offsets[name] = receiver.clock_offset

    def clock_offset(self, name: str) -> float:
        return self.offsets.get(name, 0.0)

    def corrected(self, name: str, time: float) -> float:
        """A stamp on the receiver's clock, on the common one."""
        drift = self._drifting[name].drift(time) if name in self._drifting else 0.0
        return time + self.clock_offset(name) + drift

    def pose(self, name: str) -> Pose:
        if name not in self.poses:
            hint = f"the nearest known one is {nearest(name, self.poses)}" if self.poses else "give receivers_file"
            raise Rejected("unknown_receiver", f"receiver {name[:80]!r} has no pose; {hint}", name)
        return self.poses[name]

    def bearings(self, time: float, name: str, directions: Any, pose: Pose | None = None, **kind: bool) -> Bearings:
        """From a stamp on the receiver's clock and vectors in its frame. A `pose` wins over the rig's."""
        pose = pose or self.pose(name)
        with np.errstate(all="ignore"):
            turned: Array = np.array(directions, dtype=float).reshape(-1, 3).dot(pose.rotation.T)
        return Bearings(self.corrected(name, time), name, pose.position, turned, **kind)

    def _take_cameras(self, settings: RaySettings) -> None:
        """Fills in what `receivers_file` left open."""
        self.notes += dict.fromkeys(self.camera_file.notes)
        moved = {name for name, own in settings.receivers.items() if not PLACES.isdisjoint(own)}
        others, taken = {*self.poses, *moved}, []
        for name, entry in self.camera_file.entries.items():
            name = respelt(name, others)
            if entry.clock_offset is not None and name not in self._timed:
                self.offsets[name] = entry.clock_offset
            if entry.pose is not None and name not in self.poses:
                self.poses[name] = Pose(entry.pose.position * settings.cameras_file_unit, entry.pose.rotation)
                self.offsets.setdefault(name, 0.0)
                if name not in moved or TURNS.isdisjoint(settings.receivers[name]):
                    taken.append(name)
        if taken:
            self.notes.append(
                f"{settings.cameras_file} places {_listed(taken)}, so the world is {self.camera_file.world}"
                + "; its lengths are read as metres, unless cameras_file_unit says otherwise"
                * (settings.cameras_file_unit == 1)
                + f"; what is given elsewhere for {_listed(sorted(others))} must be in that frame too" * bool(others)
            )

    def _read(self, path: Path, origin: tuple[float, ...]) -> None:
        known = (*_POSITION, *_LOCATION, *_QUATERNION, *_AIM, "clock_offset")
        table = CsvTable(path, "receiver", known, text=("receiver",))
        # An orientation in any other form must not pass for none.
        aimed = "heading" in table.columns and "qw" not in table.columns
        turned = not aimed and bool(
            {*_QUATERNION, *_AIM} & set(table.columns) or any(map(_ORIENTATION.search, table.ignored))
        )
        if aimed and any(map(_ORIENTATION.search, table.ignored)):
            raise InputError(
                f"{path}: beside heading, only tilt may turn a receiver; remove or rename the other angles"
            )
        place = _POSITION if "x" in table.columns or "latitude" not in table.columns else _LOCATION
        table.require([place + _QUATERNION * turned])
        used = (*place, *_QUATERNION * turned, *(name for name in _AIM if aimed and name in table.columns))
        for line, cells in table:
            name, where = cells["receiver"], f"{path}, row {line}"
            for column in (*used, "clock_offset"):
                if not abs(cells.get(column, 0.0 if column == "clock_offset" else math.nan)) < 2e9:
                    raise InputError(f"{where}: {column} is empty, not finite or too large; give a number")
            if name in self.poses:
                raise InputError(f"{where}: receiver {name} is given twice; remove one")
            quaternion, values = (
                [cells[column] for column in _QUATERNION] if turned else [0, 0, 0, 1],
                tuple(cells[column] for column in place),
            )
            if abs(math.hypot(*quaternion) - 1) > 0.05:
                raise InputError(f"{where}: the quaternion has length {math.hypot(*quaternion):.3g}; give a unit one")
            if place == _LOCATION:
                require_location(f"{where}: the location", values, origin)
            aim = (
                [math.degrees(cells[each]) if each in table.units else cells.get(each, 0.0) for each in _AIM]
                if aimed
                else (90.0, 0.0)
            )
            position, location = ((0.0,) * 3, values) if place == _LOCATION else (values, ())
            pose = pose_of(position, (0.0,) * 3, location, *aim, origin)
            self.poses[name] = Pose(pose.position, pose.rotation @ rotation_matrix(*quaternion))
            self.offsets[name] = cells.get("clock_offset", 0.0)
            if "clock_offset" in cells:
                self._timed.add(name)
        self.aimed, self.unturned = (set(self.poses) if wanted else set() for wanted in (aimed, not (aimed or turned)))
        if not self.poses:
            raise InputError(f"{path} has a header but no rows; add a row for each receiver")
        self.notes = [f"{path}: {note}" for note in table.notes]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
