"""Gathers one radar's CSV rows into scans: by their number, by the scan period, or by equal times."""

from collections.abc import Sequence

import numpy as np

from estimation_nodes.catalog.definition import Row
from estimation_nodes.errors import InputError
from estimation_nodes.stamps import SECOND

Gathered = tuple[int, list[Row]]
"""A scan ends at its last plot."""

_LONGEST_PAUSE = 30 * SECOND  # within one numbered scan


def require_common_times(rows: Sequence[Row]) -> None:
    steps = np.diff(np.unique([row.stamp for row in rows]))
    sizes = len(rows) / (len(steps) + 1)
    if len(steps) > 10 and sizes < 1.5 and np.percentile(steps, 75) > 3 * np.percentile(steps, 25):
        raise InputError(
            "the plots have times of their own, so scans cannot be told apart; give scan_period, or a scan column"
        )


class ScanRows:
    def __init__(self, period: float, numbered: bool, most_missing: int) -> None:
        self._period, self._numbered, self._most_missing = round(period * SECOND), numbered, most_missing
        self.open: list[Row] = []
        self._start, self._previous = 0, None
        self._last: tuple[int, float | None] | None = None
        self._intervals: list[int] = []

    def add(self, row: Row, fill: bool) -> list[Gathered]:
        """The scans that this row ends. With `fill`, those that the file passes over come as empty ones."""
        ended = self.close(fill) if self.open and self._begins(row) else []
        if self._period and not self.open:
            after_silence = bool(ended) and self._follows_silence(row, ended[-1][1])
            self._start += self._period * bool(ended)
            if after_silence or not 0 <= row.stamp - self._start < self._period:
                self._start = row.stamp
        self.open.append(row)
        return ended

    def is_over(self, stamp: int) -> bool:
        """Whether no row from this time on can belong to the open scan."""
        pause = self._period or _LONGEST_PAUSE * self._numbered
        return bool(self.open) and not 0 <= stamp - self.open[-1].stamp <= pause

    def close(self, fill: bool) -> list[Gathered]:
        rows, self.open, last = self.open, [], self._last
        end, number, empty = max(row.stamp for row in rows), rows[0].cells.get("scan"), []
        if last and end > last[0]:
            intervals = sorted(self._intervals)
            step = self._period or (intervals[len(intervals) // 2] if len(intervals) > 2 else end - last[0])
            missing = (rows[0].stamp - last[0] + step // 10) // step - 1
            if last[1] is not None and number is not None:
                missing = min(missing + 1, (int(min(number - last[1], 1e6)) if number > last[1] else 0) - 1)
            step = min(step, (end - last[0]) // (max(missing, 0) + 1))
            empty = [last[0] + (count + 1) * step for count in range(min(missing, self._most_missing) * fill)]
            self._intervals = [*self._intervals[-8:], end - last[0]]
        self._last, self._previous = (end, number), number
        return [*((stamp, []) for stamp in empty), (end, rows)]

    def _begins(self, row: Row) -> bool:
        if self._numbered:
            # Where two scans overlap in time, the stragglers of the first go with the second.
            return row.cells.get("scan") not in (self.open[0].cells.get("scan"), self._previous, None)
        if self._period:
            return self._follows_silence(row, self.open) or not 0 <= row.stamp - self._start < self._period
        return row.stamp != self.open[-1].stamp

    def _follows_silence(self, row: Row, rows: list[Row]) -> bool:
        """A staring radar's next scan may come a little early; it shows by the silence before it."""
        return row.stamp - self._start > 0.8 * self._period and row.stamp - rows[-1].stamp > self._period / 2
