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
MOST_PANELS = 8  # of each kind
BLUE, RED, ORANGE = "#1f77b4", "#d62728", "#ff7f0e"
_GAP, _GAP_STEPS = 2.0, 10  # s, and usual steps; a gap is longer than both
_LATE = 1.0  # s by which a late measurement may be out of order; more is a restart


class Panel(NamedTuple):
    title: str
    traces: list[Trace]
    axis: dict[str, Any] = {}  # noqa: RUF012 (never changed in place)
    height: int = 150
    """In pixels."""
    has_legend: bool = False


def plain(text: str, most: int = 90) -> str:
    """Plotly reads some HTML in its labels."""
    return escape(text[:most], quote=False)


def numbers(values: Any) -> list[Any]:
    """To a tenth of a millimetre or so; None where there is none."""
    array = np.asarray(values, dtype=float)
    finite = np.isfinite(array)
    largest = np.abs(array).max(initial=1e-12, where=finite)
    rounded = array.round(max(4, 4 - int(math.log10(largest))))
    return (rounded if finite.all() else np.where(finite, rounded, None)).tolist()  # type: ignore[call-overload]


def line(times: Any, values: Any, name: str, **style: Any) -> Trace:
    return {"x": numbers(times), "y": numbers(values), "name": plain(name), "mode": "lines"} | style


def over_time(times: Any, values: Any, name: str, colour: str, width: float = 1) -> Trace:
    """A line, which is broken where time goes back, and across a gap in the data."""
    steps = np.diff(times)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    breaks = np.flatnonzero((steps < -_LATE) | (steps > max(_GAP, _GAP_STEPS * usual))) + 1
    times, values = (np.insert(np.asarray(each, float), breaks, np.nan) for each in (times, values))
    return line(times, values, name, line={"width": width, "color": colour}, mode="lines" if usual else "markers")


def dots(times: Any, values: Any, name: str, colour: str) -> Trace:
    return line(times, values, name, mode="markers", marker={"size": 3, "color": colour})


def extremes(values: np.ndarray, most: int) -> np.ndarray:
    """The indices of about `most` values: the least and the greatest of each stretch, so that no peak is lost."""
    if len(values) <= most:
        return np.arange(len(values))
    size = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    return np.unique(size * np.arange(len(stretches)) + [stretches.argmin(axis=1), stretches.argmax(axis=1)])


def bulk(values: np.ndarray) -> dict[str, Any]:
    """An axis for the bulk of the values, so that one spike does not flatten the rest."""
    finite = np.sort(values[np.isfinite(values)])
    if not finite.size:
        return {}
    low, high = finite[len(finite) // 500], finite[-1 - len(finite) // 500]
    margin = 0.15 * (high - low) + 1e-3
    return {"range": [low - margin, high + margin]}


def banded(times: Any, values: np.ndarray, band: np.ndarray, name: str) -> list[Trace]:
    """A line, after a paler one at that distance to each side. The band is two standard deviations."""
    return [edges(times, values, band), over_time(times, values, name, BLUE, 1.5)]


def edges(times: Any, values: Any, band: np.ndarray) -> Trace:
    both = np.r_[times, np.nan, times], np.r_[values - band, np.nan, values + band]
    return over_time(*both, "± 2 standard deviations", "#b8d4ea") | {"hoverinfo": "skip"}
