"""A CSV file of measurements, as rows in time order."""

import array
import itertools
import marshal
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.catalog.definition import CsvInput, Row
from estimation_nodes.errors import InputError
from estimation_nodes.files.csv_table import Block, CsvTable
from estimation_nodes.stamps import LAST_STAMP, SECOND
from estimation_nodes.units import Unit

_MOST_UNSORTED = 5_000_000  # rows; only these have to be held in memory
_MOST_KEPT = 5_000_000  # bytes of converted rows that are kept from the check, so that they are not parsed again
_JUMP = SECOND
_STRAY = 10 * SECOND
_SHORTEST_RUN = 10  # rows
_SLOWEST = 10  # s; whole numbers further apart are more likely another unit
# Too large for radians.
_DEGREES = {"azimuth": (7, 360), "elevation": (1.6, 90), "tilt": (3.2, 180)}
_DEGREES |= {"sensor_yaw": (7, 360), "sensor_pitch": (1.6, 90), "sensor_roll": (3.2, 180)}
_DEGREES |= {"yaw": (7, 360), "pitch": (1.6, 90), "roll": (3.2, 180)}
_STRAY_SHARE = 0.01  # of the rows; fewer such angles are faults, not another unit


def open_table(path: Path, form: CsvInput, columns: Mapping[str, str] | None, settings: Any) -> CsvTable:
    """Reads only the header, which must have the columns that the estimator needs."""
    known = {name for layout in form.layouts for name in layout} | set(form.optional)
    table = CsvTable(path, "t", known, form.text, columns, "--column")
    if unused := table.columns.keys() & set(form.unused(settings, table.columns)) - set(columns or ()):
        table = CsvTable(path, "t", known - unused, form.text, columns, "--column")
    table.require(form.layouts)
    return table


class CsvRecording:
    """The whole file is checked when it is opened, so that a bad row is found before any work is done."""

    def __init__(
        self, path: Path, form: CsvInput, columns: Mapping[str, str] | None = None, settings: Any = None
    ) -> None:
        self.table = open_table(path, form, columns, settings)
        self.filled: set[str] = set()
        stamps, degrees = array.array("q"), _DegreeCheck(self.table)
        kept, size = [], 0
        for block in self.table.blocks():
            if size <= _MOST_KEPT:
                kept.append(marshal.dumps((list(block.lines), block.columns)))
                size += len(kept[-1])
            self.filled.update(name for name, cells in block.columns.items() if cells.count(None) < len(cells))
            stamps.extend(np.array(block.columns["t"], object).clip(-LAST_STAMP, LAST_STAMP).tolist())
            degrees.add(block)
        self.filled.discard("t")
        self._kept = kept if size <= _MOST_KEPT else []
        self.length = len(stamps)
        if not stamps:
            raise InputError(f"{path} has a header but no rows; check the file")
        degrees.require_radians(self.length)
        times = np.asarray(stamps)
        self._check_time_unit(times)
        self._order = None if (times[1:] >= times[:-1]).all() else _time_order(times, self._kinds(form.text))
        if self.reordered and self.length > _MOST_UNSORTED:
            raise InputError(f"{path}: t is not in order, and there are over {_MOST_UNSORTED:,} rows; sort the file")

    def _kinds(self, text: Sequence[str]) -> np.ndarray:
        """For each row, a number that stands for its sensor: the columns that it fills, and its names."""
        return np.fromiter((hash((*cells, *map(cells.get, text))) for _, cells in self.table), np.int64)

    def _check_time_unit(self, stamps: np.ndarray) -> None:
        if np.mean(np.abs(stamps) >= LAST_STAMP) > 0.5:
            unit = self.table.units.get("t", Unit("seconds")).name
            raise InputError(
                f"{self.table.path}: t is too large to be {unit}; for microseconds "
                f"{self.table.unit_remedy('t', 'us')}, and likewise ms or ns"
            )
        if "t" in self.table.units or (stamps % SECOND).any():
            return
        steps = np.diff(np.unique(stamps))
        if steps.size and (step := np.median(steps) / SECOND) >= _SLOWEST:
            self.table.notes.append(
                f"t is read as seconds, so the rows are {step:g} s apart; if it counts milliseconds, "
                f"{self.table.unit_remedy('t', 'ms')}, and likewise us or ns"
            )

    @property
    def reordered(self) -> bool:
        return self._order is not None

    def __iter__(self) -> Iterator[Row]:
        blocks = (Block(*marshal.loads(each)) for each in self._kept) if self._kept else self.table.blocks()
        rows = itertools.chain.from_iterable(map(self._rows, blocks))
        return rows if self._order is None else map(list(rows).__getitem__, self._order)

    def _rows(self, block: Block) -> Iterator[Row]:
        converted = {name for name, unit in self.table.units.items() if unit.scale != 1}
        stamps, shared = block.columns.pop("t"), (self.table.columns, converted, self.table.unknown)
        return map(Row, block.lines, stamps, block.rows(), *map(itertools.repeat, shared))


class _DegreeCheck:
    """Counts the angles that have no unit, and are too large for radians."""

    def __init__(self, table: CsvTable) -> None:
        self._table = table
        self._names = [name for name in _DEGREES if name in table.columns and name not in table.units]
        self._counts = Counter[str]()
        self._firsts: dict[str, tuple[int, float]] = {}
        """The line and the value."""

    def add(self, block: Block) -> None:
        for name in self._names:
            sizes, (low, high) = np.abs(np.array(block.columns[name], float)), _DEGREES[name]
            places = np.flatnonzero((sizes > low) & (sizes <= high)).tolist()
            if name.startswith("sensor_") and "sensor_qw" in block.columns:  # a quaternion wins over these
                places = [place for place in places if block.columns["sensor_qw"][place] is None]
            if places:
                self._counts[name] += len(places)
                self._firsts.setdefault(name, (block.lines[places[0]], block.columns[name][places[0]]))

    def require_radians(self, rows: int) -> None:
        for name, (line, value) in sorted(self._firsts.items(), key=lambda item: item[1][0]):
            if self._counts[name] > _STRAY_SHARE * rows:
                raise InputError(
                    f"{self._table.path}, row {line}: {name} is {value:g}; give radians, or for degrees "
                    + self._table.unit_remedy(name, "deg")
                    + " (anticlockwise from x; `compass` in place of `deg` is clockwise from north)"
                    * (name in ("azimuth", "sensor_yaw", "yaw"))
                )


def _time_order(stamps: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """The order in which to read rows that are not in time order.

    Rows are sorted, but for two things that input handling must see as a node would: a stray stamp outside
    the recording's time, and a restart, after which the same sensors cover the same time again.
    """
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
