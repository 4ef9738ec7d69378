"""A CSV file of measurements, as rows in time order."""

import array
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.catalog.definition import CsvInput, Row
from estimation_nodes.errors import InputError
from estimation_nodes.files.csv_table import CsvTable
from estimation_nodes.stamps import LAST_STAMP, SECOND
from estimation_nodes.units import Unit

_MOST_UNSORTED = 5_000_000  # rows; only these have to be held in memory
_JUMP = SECOND
_STRAY = 10 * SECOND
_SHORTEST_RUN = 10  # rows
_SLOWEST = 10  # s; whole numbers further apart are more likely another unit
# Too large for radians.
_DEGREES = {"azimuth": (7, 360), "elevation": (1.6, 90), "tilt": (3.2, 180)}
_DEGREES |= {"sensor_yaw": (7, 360), "sensor_pitch": (1.6, 90), "sensor_roll": (3.2, 180)}
_DEGREES |= {"yaw": (7, 360), "pitch": (1.6, 90), "roll": (3.2, 180)}
_STRAY_SHARE = 0.01  # of the rows; fewer such angles are faults, not another unit


class CsvRecording:
    """The whole file is checked when it is opened, so that a bad row is found before any work is done."""

    def __init__(
        self, path: Path, form: CsvInput, columns: Mapping[str, str] | None = None, settings: Any = None
    ) -> None:
        known = {name for layout in form.layouts for name in layout} | set(form.optional)
        self.table = CsvTable(path, "t", known, form.text, columns, "--column")
        if unused := self.table.columns.keys() & set(form.unused(settings, self.table.columns)) - set(columns or ()):
            self.table = CsvTable(path, "t", known - unused, form.text, columns, "--column")
        self.table.require(form.layouts)
        stamps, kinds = array.array("q"), array.array("q")
        self.filled: set[str] = set()
        angles = {
            name: limits for name, limits in _DEGREES.items() if name in self.table.columns.keys() - self.table.units
        }
        suspects: Counter[str] = Counter()
        examples: dict[str, str] = {}
        for line, cells in self.table:
            self.filled.update(cells.keys() - {"t"})
            stamps.append(max(min(cells["t"], LAST_STAMP), -LAST_STAMP))
            kinds.append(hash((*cells, *(cells.get(name) for name in form.text))))
            for name, (low, high) in angles.items():
                # A quaternion wins over the sensor's angles.
                if low < abs(cells.get(name, 0)) <= high and not (name.startswith("sensor_") and "sensor_qw" in cells):
                    suspects[name] += 1
                    examples.setdefault(name, f"row {line}: {name} is {cells[name]:g}")
        if not stamps:
            raise InputError(f"{path} has a header but no rows; check the file")
        for name, count in suspects.items():
            if count > _STRAY_SHARE * len(stamps):
                raise InputError(
                    f"{path}, {examples[name]}; give radians, or for degrees {self.table.unit_remedy(name, 'deg')}"
                    + " (anticlockwise from x; `compass` in place of `deg` is clockwise from north)"
                    * (name in ("azimuth", "sensor_yaw", "yaw"))
                )
        self._check_time_unit(np.array(stamps))
        self.length = len(stamps)
        self._order = _time_order(np.array(stamps), np.array(kinds))
        if self.reordered and self.length > _MOST_UNSORTED:
            raise InputError(f"{path}: t is not in order, and there are over {_MOST_UNSORTED:,} rows; sort the file")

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
        converted = {name for name, unit in self.table.units.items() if unit.scale != 1}
        columns, unknown = self.table.columns, self.table.unknown
        rows = (Row(line, cells.pop("t"), cells, columns, converted, unknown) for line, cells in self.table)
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
