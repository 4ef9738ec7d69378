"""The pieces of which the charts are made, as the data that Plotly draws."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

Trace = dict[str, Any]
Rows = Sequence[tuple[int, Mapping[str, Any]]]
"""The truth: each row's stamp and cells."""

MOST_ROWS = 5000  # of a truth or an autopilot's estimate that are drawn
BLUE, RED, ORANGE = "#1f77b4", "#d62728", "#ff7f0e"


class Panel(NamedTuple):
    title: str
    traces: list[Trace]
    axis: dict[str, Any] = {}  # noqa: RUF012 (never changed in place)
    height: int = 150
    """In pixels."""


def plain(text: str) -> str:
    """Plotly reads some HTML in its labels."""
    return escape(text[:90], quote=False)


def numbers(values: Any) -> list[Any]:
    """To a tenth of a millimetre or so; None where there is none."""
    array = np.asarray(values, dtype=float)
    finite = np.isfinite(array)
    largest = np.abs(array).max(initial=1e-12, where=finite)
    rounded = array.round(max(4, 4 - int(math.log10(largest))))
    return (rounded if finite.all() else np.where(finite, rounded, None)).tolist()  # type: ignore[call-overload]


def line(times: Any, values: Any, name: str, **style: Any) -> Trace:
    return {"x": numbers(times), "y": numbers(values), "name": plain(name), "mode": "lines"} | style


def bulk(values: np.ndarray) -> dict[str, Any]:
    """An axis for the bulk of the values, so that one spike does not flatten the rest."""
    finite = np.sort(values[np.isfinite(values)])
    if not finite.size:
        return {}
    low, high = finite[len(finite) // 500], finite[-1 - len(finite) // 500]
    margin = 0.15 * (high - low) + 1e-3
    return {"range": [low - margin, high + margin]}


def banded(times: Any, values: np.ndarray, band: np.ndarray, name: str) -> list[Trace]:
    """A line, with a paler one at that distance to each side."""
    edge = {"line": {"width": 1, "color": "#b8d4ea"}, "hoverinfo": "skip"}
    edges = [line(times, values + sign * band, "", **edge) for sign in (-1, 1)]
    return [*edges, line(times, values, name, line={"width": 1.5, "color": BLUE})]
