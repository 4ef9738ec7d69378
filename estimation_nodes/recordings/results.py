"""Reads what `replay` wrote, in this release or an earlier one."""

import array
import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.vectors import MOST_COMPONENTS
from estimation_nodes.files.csv_table import CsvTable
from estimation_nodes.files.text_files import read_small_text
from estimation_nodes.findings import LEVELS
from estimation_nodes.stamps import SECOND

SUMMARY = "summary.json"
_LONGEST_SUMMARY = 20_000_000  # characters
_COLUMNS = ["id", "x", "y", "z", "vx", "vy", "vz", "height"]
_COLUMNS += [f"{letter}{index}" for letter in "xf" for index in range(MOST_COMPONENTS)]


class Result(NamedTuple):
    name: str
    summary: dict[str, Any]
    """Release 0.1.0 wrote no `verdict` and no `findings`."""
    columns: dict[str, np.ndarray]
    """Of the estimates, with `t` in seconds. Empty if their file is gone."""


def read_result(folder: Path, name: str) -> Result:
    summary = _read_summary(folder)
    path = folder / DEFINITIONS[summary["estimator"]].csv_output.name
    if not path.is_file():
        return Result(name, summary, {})
    table = CsvTable(path, "t", _COLUMNS)
    columns = {column: array.array("d") for column in table.columns}
    for block in table.blocks():
        for column, cells in block.columns.items():
            columns[column].frombytes(np.array(cells, float).tobytes())
    found = {column: np.asarray(values) for column, values in columns.items()}
    return Result(name, summary, found | {"t": found["t"] / SECOND})


def _read_summary(folder: Path) -> dict[str, Any]:
    path, remedy = folder / SUMMARY, "give the folder that was the --out of a replay"
    if not os.path.isdir(folder):
        raise InputError(f"{folder} {'is no folder' if os.path.exists(folder) else 'does not exist'}; {remedy}")
    if not os.path.isfile(path):
        inside = next((each for depth in (1, 2, 3) for each in sorted(folder.glob("*/" * depth + SUMMARY))), None)
        raise InputError(f"{folder} has no {SUMMARY}; {remedy}" + (f", such as {inside.parent}" if inside else ""))
    text = read_small_text(path, _LONGEST_SUMMARY)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is no JSON ({error}); replay the recording again") from None
    for key, is_sound in _CHECKS.items():
        if not (isinstance(summary, dict) and is_sound(summary.get(key))):
            raise InputError(f"{path} is not as replay writes it, in its key {key}; {remedy}")
    return {key: value for key, value in summary.items() if value is not None}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < math.inf


def _is_finding(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and value.get("level") in LEVELS
        and all(isinstance(value.get(key), str) for key in ("code", "sensor", "text"))
        and isinstance(value.get("times"), list)
        and all(isinstance(span, list) and len(span) == 2 and all(map(_is_number, span)) for span in value["times"])
    )


def _are_scores(value: Any) -> bool:
    """Numbers by name, or those by quantity."""
    if not isinstance(value, dict):
        return False
    tables = list(value.values()) if all(isinstance(each, dict) for each in value.values()) else [value]
    return all(_is_number(score) for table in tables for score in table.values())


_CHECKS = {
    "estimator": lambda value: isinstance(value, str) and value in DEFINITIONS,
    "input": lambda value: isinstance(value, str),
    **dict.fromkeys(("estimates", "first_time", "last_time"), _is_number),
    **dict.fromkeys(("settings", "consistency"), lambda value: isinstance(value, dict)),
    "verdict": lambda value: value is None or value in LEVELS,
    "findings": lambda value: value is None or (isinstance(value, list) and all(map(_is_finding, value))),
    "truth": lambda value: value is None or _are_scores(value),
}
