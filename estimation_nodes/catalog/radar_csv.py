"""Radar plots in CSV files: one row a plot, gathered into scans."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from estimation_nodes.catalog.definition import Row
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.radar import Scan
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.messages.context import Context
from estimation_nodes.simulation.radar import NumberedScan
from estimation_nodes.stamps import LAST_STAMP, SECOND

COLUMNS = ("range", "azimuth", "elevation", "range_rate")
_LOOK_AHEAD = 300  # rows


def read_rows(rows: Iterable[Row], context: Context) -> Iterator[list[Reading]]:
    """A scan ends at its last plot. A file cannot show a scan with no plots, so gaps are filled with them."""
    settings = context.settings
    period, last = round(settings.scan_period * SECOND), None
    intervals: list[int] = []
    for plots in _scans(_timed(rows, context), period):
        end = max(row.stamp for row in plots)
        if last and end > last[0]:
            step = period or (sorted(intervals)[len(intervals) // 2] if len(intervals) > 2 else end - last[0])
            missing = (plots[0].stamp - last[0] + step // 10) // step - 1
            if last[1] is not None and "scan" in plots[0].cells:
                missing = min(missing + 1, int(np.nan_to_num(plots[0].cells["scan"] - last[1]).clip(0, 1e6)) - 1)
            step = min(step, (end - last[0]) // (max(missing, 0) + 1))
            for count in range(min(missing, settings.max_coast_scans + 1)):
                yield [_reading(last[0] + (count + 1) * step, [])]
            intervals = [*intervals[-8:], end - last[0]]
        last = (end, plots[0].cells.get("scan"))
        context.ledger.receive("plots")
        yield [_reading(end, plots)]


def plot_rows(scan: NumberedScan) -> list[list[Any]]:
    """Each plot's time offset, then its cells. An empty scan is a row with no range."""
    cells = np.stack([scan.time_offset, *(getattr(scan, name) for name in COLUMNS)], 1).tolist() or [
        [0.0] + [math.nan] * 4
    ]
    return [[offset, scan.number, *(None if math.isnan(cell) else cell for cell in rest)] for offset, *rest in cells]


def _timed(rows: Iterable[Row], context: Context) -> Iterator[Row]:
    for row in rows:
        if abs(row.stamp) < LAST_STAMP:
            yield row
        else:
            context.ledger.drop("plots", "bad_stamp", f"row {row.line}: its time is not finite, or not under 2^31 s")


def _reading(end: int, rows: list[Row]) -> Reading:
    rows = [row for row in rows if "range" in row.cells or "azimuth" in row.cells]
    columns = [[row.cells.get(name, math.nan) for row in rows] for name in COLUMNS]
    scan = Scan(
        end / SECOND, columns[0], columns[1], columns[2], columns[3], [(row.stamp - end) / SECOND for row in rows]
    )
    return Reading("plots", "plots", end, None, scan)


def _scans(rows: Iterator[Row], period: int) -> Iterator[list[Row]]:
    first = list(itertools.islice(rows, _LOOK_AHEAD))
    rows = itertools.chain(first, rows)
    if first and "scan" in first[0].cells:
        return _by_number(rows)
    if period:
        return _by_period(rows, period)
    steps = np.diff(np.unique([row.stamp for row in first]))
    if len(steps) > 10 and np.percentile(steps, 75) > 3 * np.percentile(steps, 25):
        raise InputError(
            "the plots have times of their own, so scans cannot be told apart; give scan_period, or a scan column"
        )
    return (list(together) for _, together in itertools.groupby(rows, lambda row: row.stamp))


def _by_number(rows: Iterator[Row]) -> Iterator[list[Row]]:
    scan: list[Row] = []
    previous = None
    for row in rows:
        number = row.cells.get("scan")
        # Where two scans overlap in time, the stragglers of the first go with the second.
        if scan and number not in (scan[0].cells.get("scan"), previous, None):
            yield scan
            scan, previous = [], scan[0].cells.get("scan")
        scan.append(row)
    if scan:
        yield scan


def _by_period(rows: Iterator[Row], period: int) -> Iterator[list[Row]]:
    scan: list[Row] = []
    start = 0
    for row in rows:
        # A staring radar's next scan may come a little early; it shows by the silence before it.
        after_silence = bool(scan) and row.stamp - start > 0.8 * period and row.stamp - scan[-1].stamp > period / 2
        if scan and (after_silence or not 0 <= row.stamp - start < period):
            yield scan
            start, scan = start + period, []
        if not scan and (after_silence or not 0 <= row.stamp - start < period):
            start = row.stamp
        scan.append(row)
    if scan:
        yield scan
