"""Writes CSV files whose first column is the time."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from estimation_nodes.catalog.definition import CsvOutput
from estimation_nodes.stamps import SECOND

_CELLS = {type(None): ",%.0s", str: ",%s"}
_NUMBER = ",%.12g"


class CsvWriter:
    """Cells are numbers, our own names, or None for an empty one. Those that a row lacks are empty too."""

    def __init__(self, folder: Path, form: CsvOutput) -> None:
        self._form = form
        self._file = (folder / form.name).open("w", encoding="utf-8", newline="")
        self._width = 0
        if not callable(form.columns):
            self._write_header(form.columns)

    def write(self, stamp: int, item: Any) -> None:
        if not self._width and callable(self._form.columns):
            self._write_header(self._form.columns(item))
        time = seconds(stamp)
        for row in self._form.rows(item):
            if self._form.own_times:
                time, row = seconds(stamp + round(row[0] * SECOND)), row[1:]
            self._file.write(time + _format(self._width, *map(type, row)) % tuple(row))

    def close(self) -> None:
        self._file.close()

    def _write_header(self, columns: Sequence[str]) -> None:
        self._file.write(",".join(("t", *columns)) + "\n")
        self._width = len(columns)


def seconds(stamp: int) -> str:
    seconds, fraction = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{seconds}.{str(fraction).zfill(9).rstrip('0') or '0'}"


@lru_cache(256)
def _format(width: int, *kinds: type) -> str:
    """Of a row with cells of these types, after its time. One format for a row is much faster than one a cell."""
    return "".join(_CELLS.get(kind, _NUMBER) for kind in kinds) + "," * (width - len(kinds)) + "\n"
