"""A `receivers_file`: a CSV row for each receiver, with its pose and clock."""

import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.placement import pose_of, require_location
from estimation_nodes.files.csv_table import CsvTable
from estimation_nodes.poses import Pose, rotation_matrix

_POSITION, _QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
_LOCATION, _AIM = ("latitude", "longitude", "altitude"), ("heading", "tilt")
_ORIENTATION = re.compile(
    r"(?i)yaw|pitch|roll|head|az|el[^a-z]|^el$|elev|tilt|pan|rot|orient|quat|angle|dir|bear|deg|rad|^[qr].?.?$|^w$"
)
_MOST_ROWS = 10_000  # room for a network's whole list of stations, of which a run uses a few


class ReceiversFile(NamedTuple):
    poses: dict[str, Pose]
    offsets: dict[str, float]
    """Of those that have a `clock_offset`."""
    is_aimed: bool
    """By heading and tilt."""
    has_quaternions: bool
    notes: list[str]


def read_receivers(path: Path, origin: tuple[float, ...]) -> ReceiversFile:
    known = (*_POSITION, *_LOCATION, *_QUATERNION, *_AIM, "clock_offset")
    table = CsvTable(path, "receiver", known, text=("receiver",))
    aimed = "heading" in table.columns and "qw" not in table.columns
    turned = not aimed and not {*_QUATERNION, *_AIM}.isdisjoint(table.columns)
    place = _POSITION if "x" in table.columns or "latitude" not in table.columns else _LOCATION
    # An orientation in any other form must not pass for none.
    if "qw" not in table.columns and (strays := list(filter(_ORIENTATION.search, table.ignored))):
        remedy = f"it needs {','.join(place + _QUATERNION)}, or heading and tilt; convert"
        raise InputError(
            f"{path}: {', '.join(strays)[:200]} may be an orientation, which is not read; "
            f"{'beside heading, only tilt may turn a receiver; remove' if aimed else remedy} or rename it"
        )
    table.require([place + _QUATERNION * turned])
    rows = list(itertools.islice(table, _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        raise InputError(f"{path} has over {_MOST_ROWS:,} rows; give one for each receiver, or check the path")
    if not rows:
        raise InputError(f"{path} has a header but no rows; add a row for each receiver")
    used = (*place, *_QUATERNION * turned, *(name for name in _AIM if aimed and name in table.columns))
    poses: dict[str, Pose] = {}
    for line, cells in rows:
        name, where = cells["receiver"], f"{path}, row {line}"
        for column in (*used, "clock_offset"):
            if not abs(cells.get(column, 0.0 if column == "clock_offset" else math.nan)) < 2e9:
                raise InputError(f"{where}: {column} is empty, not finite or too large; give a number")
        if name in poses:
            raise InputError(f"{where}: receiver {name} is given twice; remove one")
        quaternion = [cells[column] for column in _QUATERNION] if turned else [0, 0, 0, 1]
        if abs(math.hypot(*quaternion) - 1) > 0.05:
            raise InputError(f"{where}: the quaternion has length {math.hypot(*quaternion):.3g}; give a unit one")
        values = tuple(cells[column] for column in place)
        if place == _LOCATION:
            require_location(f"{where}: the location", values, origin)
        aim = (
            [math.degrees(cells[each]) if each in table.units else cells.get(each, 0.0) for each in _AIM]
            if aimed
            else (90.0, 0.0)
        )
        position, location = ((0.0,) * 3, values) if place == _LOCATION else (values, ())
        pose = pose_of(position, (0.0,) * 3, location, *aim, origin)
        poses[name] = Pose(pose.position, pose.rotation @ rotation_matrix(*quaternion))
    offsets = {cells["receiver"]: cells["clock_offset"] for _, cells in rows if "clock_offset" in cells}
    return ReceiversFile(poses, offsets, aimed, turned, [f"{path}: {note}" for note in table.notes])
