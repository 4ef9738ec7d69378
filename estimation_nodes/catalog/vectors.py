"""The topics and files that the estimators with general states share."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from estimation_nodes.catalog.definition import CsvInput, CsvOutput, Input, Output, Row, Simulated
from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.estimators.vectors import MOST_COMPONENTS, Sample, StateEstimate
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.messages import vectors as messages
from estimation_nodes.messages.common import ODOMETRY
from estimation_nodes.messages.context import Context
from estimation_nodes.stamps import SECOND

_COLUMNS = {letter: [f"{letter}{index}" for index in range(MOST_COMPONENTS)] for letter in "yu"}
_DEFAULTS = EstimatorSettings()


def _read_rows(rows: Iterable[Row], context: Context) -> Iterator[list[Reading]]:
    """An empty value was not measured, and an empty input keeps its last value."""
    held: dict[str, float] = {}
    for row in rows:
        values, inputs = ([name for name in _COLUMNS[letter] if name in row.columns] for letter in "yu")
        given = {name: row.cells[name] for name in inputs if name in row.cells}
        if not row.cells:
            continue
        context.ledger.receive("measurement")
        try:
            u = [(held | given).get(name, 0.0) for name in inputs] if given else ()
            sample = Sample(row.stamp / SECOND, [row.cells.get(name, math.nan) for name in values], input=u)
        except Rejected as error:
            context.ledger.drop("measurement", error.reason, f"row {row.line}: {error}")
        else:
            held |= given
            yield [Reading("measurement", "measurement", row.stamp, None, sample)]


def numbered(**counts: int) -> list[str]:
    return [f"{letter}{index}" for letter, count in counts.items() for index in range(count)]


def state_csv(name: str) -> CsvOutput:
    def columns(state: StateEstimate) -> list[str]:
        return numbered(x=len(state.mean), f=len(state.disturbance))

    return CsvOutput(name, columns, lambda state: [[*state.estimate, *state.disturbance]])


def _write_truth(types: Any, stamp: int, state: StateEstimate) -> Any:
    return messages.write_state(types, stamp, state, _DEFAULTS)


MEASUREMENT_INPUT = Input("measurement", messages.MEASUREMENT, messages.read_sample)
OUTPUTS = (Output("state", messages.STATE, messages.write_state), Output("odometry", ODOMETRY, messages.write_odometry))
CSV_INPUT = CsvInput([("y0",)], _read_rows, optional=[*_COLUMNS["y"], *_COLUMNS["u"]])
MEASUREMENT_TOPIC = Simulated(messages.MEASUREMENT, messages.write_sample)
TRUTH_TOPIC = Simulated(messages.STATE, _write_truth)
