"""The trackers' CSV input: one row a plot, ray or range, from any number of sensors, which may move."""

import heapq
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from estimation_nodes.catalog.definition import Row
from estimation_nodes.catalog.row_poses import RowPoses
from estimation_nodes.catalog.scan_rows import Gathered, ScanRows, require_common_times
from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.anchors import AnchorRange
from estimation_nodes.estimators.bearings import Bearings
from estimation_nodes.estimators.placement import PLACES, TURNS
from estimation_nodes.estimators.radar import Scan
from estimation_nodes.filters.arrays import Array
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.poses import Pose
from estimation_nodes.stamps import LAST_STAMP, SECOND

PLOT = ("range", "azimuth", "elevation", "range_rate")
RAYS = (("x", "y", "z"), ("azimuth", "elevation"), ("u", "v"))
NAMES = ("sensor", "receiver")
_LOOK_AHEAD = 300  # rows
_BLOCK = 500  # rows that are read before any goes on
_MOST_RADARS = 256
_NO_RAY = (math.nan,) * 3


def read_rows(rows: Iterable[Row], context: Any) -> Iterator[list[Reading]]:
    """Rows are read a block at a time: taking turns with the tracker at each, both would find the CPU's caches cold."""
    rows = iter(rows)
    first = list(itertools.islice(rows, _LOOK_AHEAD))
    reader = _Reader(context, first)
    times = itertools.groupby(itertools.chain(first, rows), operator.attrgetter("stamp"))
    count = 0
    for stamp, group in times:
        reader.take(stamp, together := list(group))
        if (count := count + len(together)) >= _BLOCK:
            count = 0
            yield from reader.batches()
    reader.flush()
    yield from reader.batches()


class _Reader:
    """Clock offsets and scans that take time change the order, so a look waits until no other can come before it."""

    def __init__(self, context: Any, first: list[Row]) -> None:
        self._context, self._settings, self._first = context, context.settings, first
        self._takes_plots, self._takes_rays = hasattr(self._settings, "sensors"), hasattr(self._settings, "receivers")
        self._radars: dict[str, ScanRows] = {}
        self._poses: dict[str, tuple[int, Pose]] = {}
        members = {**getattr(self._settings, "sensors", {}), **getattr(self._settings, "receivers", {})}
        self._placed = {name for name, own in members.items() if PLACES & own.keys() and TURNS & own.keys()}
        """Their own parameters win over the rows, as they do over tf, so that a calibration applies."""
        self._row_poses = RowPoses(first[0].unknown if first else (), self._settings.origin, context.ledger)
        self._flat: dict[str, bool] = {}
        self._has_ranges = False
        self._is_alone = False
        """One radar is all that there has been."""
        self._offsets = {name: round(offset * SECOND) for name, offset in context.clock_offsets().items()}
        self._earliest, self._last = min([0, *self._offsets.values()]), -LAST_STAMP
        self._waiting: list[tuple[int, str, int, Reading]] = []
        self._numbers = itertools.count()
        self._ready: list[Callable[[], None] | list[Reading]] = []
        """Batches, and between them what reading has postponed."""
        context.postponed = self._ready

    def batches(self) -> Iterator[list[Reading]]:
        for item in self._ready:
            if isinstance(item, list):
                yield item
            else:
                item()
        self._ready.clear()

    def take(self, stamp: int, rows: list[Row]) -> None:
        """The rows of one time."""
        if abs(stamp) >= LAST_STAMP:
            for row in rows:
                name = "plots" if self._is_plot(row, _name(row)) else "bearings"
                self._refuse(name, "bad_stamp", f"row {row.line}: its time is not finite, or not under 2^31 s")
            return
        if stamp < self._last - SECOND and not self._is_alone:
            self.flush()
        self._last = stamp
        looks: dict[str, list[Row]] = {}
        for row in rows:
            name = _name(row)
            if not self._is_plot(row, name):
                looks.setdefault(name, []).append(row)
            elif name not in self._radars and self._is_range(row):
                self._put_range(name, row)
            elif (name in self._radars or self._admit(name, row)) and (
                scans := self._radars[name].add(row, self._is_alone)
            ):
                self._put_scans(name, scans)
        for name, look in looks.items():
            self._put_rays(name, look)
        horizon = math.inf if self._is_alone else self._close_scans(stamp) + self._earliest
        if self._waiting:
            self._release(horizon)

    def flush(self) -> None:
        for name, radar in self._radars.items():
            self._put_scans(name, radar.close(self._is_alone) if radar.open else [])
        self._release(math.inf)

    def _close_scans(self, stamp: int) -> int:
        """Those that are over by now. Gives the earliest time at which another scan can end."""
        earliest = stamp
        for name, radar in self._radars.items():
            if radar.is_over(stamp):
                self._put_scans(name, radar.close(False))
            elif radar.open:
                earliest = min(earliest, radar.open[-1].stamp)
        return earliest

    def _release(self, horizon: float) -> None:
        """Those of one time are a batch."""
        waiting, batch = self._waiting, []
        while waiting and waiting[0][0] <= horizon:
            stamp, _, _, reading = heapq.heappop(waiting)
            batch.append(reading)
            if not waiting or waiting[0][0] != stamp:
                self._ready.append(batch)
                batch = []

    def _refuse(self, topic: str, reason: str, detail: str) -> None:
        self._context.ledger.receive(topic)
        self._context.in_turn(self._context.ledger.drop, topic, reason, detail)

    def _drop(self, topic: str, row: Row, error: Rejected, count: int = 1) -> None:
        detail = f"row {row.line}: {error}"
        self._context.in_turn(self._context.ledger.drop, topic, error.reason, detail, count, error.sensor)

    def _is_plot(self, row: Row, name: str) -> bool:
        """Or an anchor's range."""
        if not (self._takes_plots and self._takes_rays):
            return self._takes_plots
        return "range" in row.cells or (name in self._radars and "azimuth" not in row.cells)

    def _is_range(self, row: Row) -> bool:
        """Not asked of a known radar, whose row without an azimuth is a plot that is unusable."""
        return self._takes_rays and "azimuth" not in row.cells and "scan" not in row.cells

    def _put_range(self, name: str, row: Row) -> None:
        self._context.ledger.receive("ranges")
        self._has_ranges, self._is_alone = True, False
        try:
            position = self._anchor_position(name, row)
            time = (row.stamp + self._offsets.get(name, 0)) / SECOND
            self._put("ranges", row.stamp, AnchorRange(time, name, row.cells["range"], position))
        except Rejected as error:
            self._drop("ranges", row, error)

    def _anchor_position(self, name: str, row: Row) -> Array | None:
        if self._settings.positions(name):
            return None
        position = None if name in self._placed else self._row_poses.position(row, name)
        pose = self._context.rig.poses.get(name)
        return pose.position if pose and position is None else position

    def _admit(self, name: str, row: Row) -> bool:
        if len(self._radars) >= _MOST_RADARS:
            self._refuse("plots", "too_many_sensors", f"there are more than {_MOST_RADARS} sensor names")
            return False
        period, numbered = self._settings.member("sensors", name).scan_period, "scan" in row.cells
        if not (period or numbered):
            require_common_times([each for each in self._first if _name(each) == name])
        self._radars[name] = ScanRows(period, numbered, self._settings.max_coast_scans + 1)
        self._is_alone = len(self._radars) == 1 and not (self._flat or self._has_ranges)
        return True

    def _put(self, topic: str, stamp: int, look: Scan | Bearings | AnchorRange) -> None:
        shift, source = round((look.time - stamp / SECOND) * 1e6) * 1000, look.sensor or topic
        stamp += shift
        if shift < self._earliest:
            self._earliest = shift
        heapq.heappush(self._waiting, (stamp, source, next(self._numbers), Reading(topic, source, stamp, None, look)))

    def _put_scans(self, name: str, scans: list[Gathered]) -> None:
        for end, rows in scans:
            try:
                pose = self._pose(name, rows[-1]) if rows else self._poses.get(name, (0, None))[1]
            except Rejected as error:
                self._refuse("plots", error.reason, f"row {rows[-1].line}: {error}")
                continue
            if rows:
                self._context.ledger.receive("plots")
            rows = [row for row in rows if "range" in row.cells or "azimuth" in row.cells]
            ranges, azimuths, elevations, rates = ([row.cells.get(column, math.nan) for row in rows] for column in PLOT)
            offsets, time = [(row.stamp - end) / SECOND for row in rows], (end + self._offsets.get(name, 0)) / SECOND
            pose = pose or self._context.radar_pose(name)
            self._put("plots", end, Scan(time, ranges, azimuths, elevations, rates, offsets, name, pose))

    def _put_rays(self, name: str, rows: list[Row]) -> None:
        first = rows[0]
        self._context.ledger.receive("bearings", len(rows))
        cells = [row.cells for row in rows if not _MEASURED.isdisjoint(row.cells)]
        if not cells and self._takes_plots and name not in self._flat:
            return  # it may as well be a radar's
        try:
            time, pose = first.stamp / SECOND, self._pose(name, first)
            if cells and ("u" in cells[0] or "v" in cells[0]):
                pixels = [(each.get("u", math.nan), each.get("v", math.nan)) for each in cells]
                look = self._context.pixels(time, name, pixels, pose=pose)
            else:
                # A receiver that has given an elevation has a fault where it gives none.
                flat = self._flat.get(name, True) and all(
                    "azimuth" in each and "elevation" not in each for each in cells
                )
                look = self._context.bearings(
                    time, name, [_direction(each, flat) for each in cells], pose=pose, flat=flat
                )
        except Rejected as error:
            self._drop("bearings", first, error, len(rows))
            return
        if len(self._flat) < _MOST_RADARS or name in self._flat:
            self._flat[name], self._is_alone = look.flat, False
        self._put("bearings", first.stamp, look)

    def _pose(self, name: str, row: Row) -> Pose | None:
        pose = None if name in self._placed else self._row_poses.pose(row, name)
        if pose and name in self._radars:  # the range rate needs its velocity
            then, last = self._poses.get(name, (row.stamp, pose))
            span = (row.stamp - then) / SECOND
            pose = pose._replace(velocity=(pose.position - last.position) / span if span > 0 else last.velocity)
            self._poses[name] = (row.stamp, pose)
        return pose


_MEASURED = frozenset(itertools.chain(*RAYS))


def _name(row: Row) -> str:
    return row.cells.get("receiver") or row.cells.get("sensor", "")


def _direction(cells: dict[str, Any], flat: bool) -> tuple[float, ...]:
    if "x" in cells or "y" in cells or "z" in cells:
        return cells.get("x", math.nan), cells.get("y", math.nan), cells.get("z", math.nan)
    azimuth, elevation = cells.get("azimuth", math.nan), 0.0 if flat else cells.get("elevation", math.nan)
    if not (abs(azimuth) <= 7 and abs(elevation) <= 1.6):
        return _NO_RAY
    return math.cos(elevation) * math.cos(azimuth), math.cos(elevation) * math.sin(azimuth), math.sin(elevation)
