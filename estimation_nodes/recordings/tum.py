"""Trajectories in the text format of the TUM RGB-D benchmark, which evo reads."""

import math
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.files.text_files import open_text
from estimation_nodes.recordings.csv_writer import seconds
from estimation_nodes.stamps import LAST_STAMP, SECOND

_FORM = "timestamp tx ty tz qx qy qz qw"
_WIDTH = len(_FORM.split())
_HEAD = f"# written by estimation-nodes replay\n# {_FORM}\n"
_LONGEST_LINE = 100_000
_UNIT_TOLERANCE = 0.05  # of a quaternion's length, which may be written with two digits


def is_tum(path: Path) -> bool:
    """Whether its first line that is no comment has a pose's numbers, with blanks between."""
    return bool(_numbers(next((cells for _, cells in _lines(path)), [])))


def read_tum(path: Path) -> dict[int, tuple[float, float, float]]:
    """The positions by stamp. The orientation only shows that the columns are a pose's."""
    positions = {}
    for line, cells in _lines(path):
        where = f"{path}, line {line}"
        if not (numbers := _numbers(cells)):
            raise InputError(f"{where}: {' '.join(cells)[:80]!r} is not the numbers {_FORM}; correct or remove it")
        time, x, y, z, *quaternion = numbers
        if not abs(time) * SECOND < LAST_STAMP:
            raise InputError(f"{where}: the timestamp is {cells[0][:40]}; give it in seconds")
        if abs(math.hypot(*quaternion) - 1) > _UNIT_TOLERANCE and any(quaternion):
            raise InputError(
                f"{where}: its last four numbers are no unit quaternion; write {_FORM}, or CSV with a header"
            )
        positions[round(Decimal(cells[0]) * SECOND)] = x, y, z  # a float would lose the nanoseconds of a Unix time
    return positions


def _numbers(cells: list[str]) -> list[float]:
    """Empty unless they are a pose's."""
    try:
        return [float(cell) for cell in cells] if len(cells) == _WIDTH else []
    except ValueError:
        return []


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    with open_text(path) as file:
        for line, text in enumerate(iter(partial(file.readline, _LONGEST_LINE), ""), 1):
            cells = text.partition("#")[0].strip("\x1a\ufeff").split()
            if cells and cells != _FORM.split():
                yield line, cells


class TumWriter:
    """Of several poses with one stamp it keeps the last, as evo wants each time once."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("w", encoding="utf-8", newline="")
        self._file.write(_HEAD)
        self._stamp: int | None = None
        self._line = ""

    def write(self, stamp: int, pose: Any) -> None:
        """`pose` is a geometry_msgs/Pose."""
        place, turn = pose.position, pose.orientation
        values = (place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w)
        if all(map(math.isfinite, values)):
            if stamp != self._stamp:
                self._file.write(self._line)
            self._stamp, self._line = stamp, " ".join([seconds(stamp), *(f"{each:.12g}" for each in values)]) + "\n"

    def close(self) -> None:
        with self._file:
            self._file.write(self._line)
