"""A CSV file of measurements, as rows in time order."""

import array
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from estimation_nodes.catalog.definition import CsvInput, Row
from estimation_nodes.csv_table import CsvTable
from estimation_nodes.errors import InputError
from estimation_nodes.stamps import LAST_STAMP, SECOND

_MOST_UNSORTED = 5_000_000  # rows; only these have to be held in memory
_JUMP = SECOND
_STRAY = 10 * SECOND
_SHORTEST_RUN = 10  # rows


class CsvRecording:
    """The whole file is checked when it is opened, so that a bad row is found before any work is done."""

    def __init__(self, path: Path, form: CsvInput) -> None:
        known = {name for layout in form.layouts for name in layout} | set(form.optional)
        self.table = CsvTable(path, "t", known, form.text)
        self.table.require(form.layouts)
        stamps, kinds = array.array("q"), array.array("q")
        self.filled: set[str] = set()
        for _, cells in self.table:
            self.filled.update(cells.keys() - {"t"})
            stamps.append(max(min(cells["t"], LAST_STAMP), -LAST_STAMP))
            kinds.append(hash((*cells, *(cells.get(name) for name in form.text))))
        if not stamps:
            raise InputError(f"{path} has a header but no rows; check the file")
        if np.mean(np.abs(stamps) >= LAST_STAMP) > 0.5:
            raise InputError(f"{path}: t is too large to be seconds; convert it from milli-, micro- or nanoseconds")
        self.length = len(stamps)
        self._order = _time_order(np.array(stamps), np.array(kinds))
        if self.reordered and self.length > _MOST_UNSORTED:
            raise InputError(f"{path}: t is not in order, and there are over {_MOST_UNSORTED:,} rows; sort the file")

    @property
    def reordered(self) -> bool:
        return self._order is not None

    def __iter__(self) -> Iterator[Row]:
        rows = (Row(line, cells.pop("t"), cells, self.table.columns) for line, cells in self.table)
        if self._order is None:
            return rows
        return map(list(rows).__getitem__, self._order)


def _time_order(stamps: np.ndarray, kinds: np.ndarray) -> np.ndarray | None:
    """The order in which to read the rows, or None for the file's own.

    Rows are sorted, but for two things that input handling must see as a node would: a stray stamp outside
    the recording's time, and a restart, after which the same sensors cover the same time again.
    """
    if (stamps[1:] >= stamps[:-1]).all():
        return None
    keys = stamps.copy()
    ranked = np.argsort(stamps, kind="stable")
    for extreme, second in (ranked[:2], ranked[:-3:-1]):
        if abs(int(stamps[extreme]) - int(stamps[second])) > _STRAY and 0 < extreme < len(stamps) - 1:
            keys[extreme] = stamps[extreme - 1]
    starts = np.flatnonzero(np.diff(keys) < -_JUMP) + 1
    runs = np.split(np.arange(len(keys)), starts)
    if len(runs) == 1 or not all(_repeats(keys, kinds, *pair) for pair in itertools.pairwise(runs)):
        return np.argsort(keys, kind="stable")
    return np.concatenate([run[np.argsort(keys[run], kind="stable")] for run in runs])


def _repeats(stamps: np.ndarray, kinds: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> bool:
    if min(len(earlier), len(later)) < _SHORTEST_RUN:
        return False
    shared = min(stamps[earlier].max(), stamps[later].max()) - max(stamps[earlier].min(), stamps[later].min())
    shorter = min(np.ptp(stamps[earlier]), np.ptp(stamps[later]))
    return bool(shared > 0.5 * shorter) and set(kinds[earlier]) == set(kinds[later])
