"""The disturbance estimator's CSV rows, where they hold an aircraft's measurements."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence

from estimation_nodes.catalog import vectors
from estimation_nodes.catalog.definition import CsvInput, Row
from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import Measurement
from estimation_nodes.estimators.disturbance import Airspeed, Attitude, DisturbanceSettings, GeodeticFix, PositionFix
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.messages.context import Context
from estimation_nodes.stamps import SECOND

AIR_COLUMNS = ("airspeed", "yaw", "pitch", "roll")
_LOCAL, _GEODETIC = ("y0", "y1", "y2"), ("latitude", "longitude", "altitude")
_INPUTS = {"airspeed": ("airspeed",), "attitude": ("yaw",), "position": (*_LOCAL, *_GEODETIC[:2])}


def _unused(settings: DisturbanceSettings | None, columns: Collection[str]) -> Collection[str]:
    """A file for a linear system may have columns of these names too."""
    if "y0" not in columns:
        return ()
    is_linear = settings and (settings.transition or settings.model == "second_order" or settings.method != "adaptive")
    is_position = "y1" in columns and "y3" not in columns and "u0" not in columns
    has_air_data = "yaw" in columns or "airspeed" in columns
    return _GEODETIC if is_position and has_air_data and not is_linear else (*_GEODETIC, *AIR_COLUMNS)


def _read_rows(rows: Iterable[Row], context: Context) -> Iterator[Sequence[Reading]]:
    first = next(rows := iter(rows))
    is_aircraft = any(name in first.columns for name in AIR_COLUMNS)
    return (_air_readings if is_aircraft else vectors.CSV_INPUT.read)(itertools.chain([first], rows), context)


def _air_readings(rows: Iterable[Row], context: Context) -> Iterator[list[Reading]]:
    for stamp, together in itertools.groupby(rows, lambda row: row.stamp):
        readings = []
        for row, (name, columns) in itertools.product(together, _INPUTS.items()):
            # A table that is joined from several sensors has NaN where one gave nothing.
            if all(math.isnan(row.cells.get(column, math.nan)) for column in columns):
                continue
            context.ledger.receive(name)
            try:
                readings.append(Reading(name, name, stamp, None, _measurement(row, name)))
            except Rejected as error:
                context.ledger.drop(name, error.reason, f"row {row.line}: {error}")
        yield sorted(readings, key=lambda reading: reading.source)


def _measurement(row: Row, name: str) -> Measurement:
    time, cells = row.stamp / SECOND, row.cells
    if name == "airspeed":
        return Airspeed(time, cells["airspeed"])
    if name == "attitude":
        return Attitude(time, cells["yaw"], cells.get("pitch", 0.0), cells.get("roll"))
    if "y0" in row.columns:
        return PositionFix(time, [cells.get(column, math.nan) for column in _LOCAL])
    if cells.get("latitude") == cells.get("longitude") == 0:
        raise Rejected("no_fix", "latitude and longitude are both zero")
    return GeodeticFix(time, [cells.get(column, math.nan) for column in _GEODETIC])


CSV_INPUT = CsvInput(
    [("y0",), ("latitude", "longitude", "yaw")],
    _read_rows,
    optional=[*vectors.CSV_INPUT.optional, *AIR_COLUMNS, "altitude"],
    unused=_unused,
)
