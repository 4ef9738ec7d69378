"""The estimates of several runs on common axes, as the data that comparison.js draws."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from estimation_nodes.recordings.results import Result
from estimation_nodes.report.scores import is_wind, quantity
from estimation_nodes.report.traces import numbers, plain
from estimation_nodes.report.track_log import rows_by_id

Line = dict[str, Any]
# Okabe and Ito's colours, which the colour-blind can tell apart, without their yellow.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#000000")
_DASHES = ("solid", "dash", "dot")
_MOST_POINTS = 5000  # of one object's line; all tracks of a run share four times as many
_MOST_TRACKS = 5000  # the longest are drawn
_MOST_PANELS = 16


def colour(place: int) -> str:
    return _COLOURS[place % len(_COLOURS)]


def share_a_clock(results: Sequence[Result]) -> bool:
    """Whether there is a time that all runs cover."""
    return max(each.summary["first_time"] for each in results) <= min(each.summary["last_time"] for each in results)


def overlay(results: Sequence[Result]) -> dict[str, Any]:
    """Runs of different estimators share a panel where they estimate the same thing."""
    starts = [each.summary["first_time"] for each in results]
    starts = [min(starts)] * len(starts) if share_a_clock(results) else starts
    panels: dict[str, list[Line]] = {}
    paths, reference = [], {}
    for place, (result, start) in enumerate(zip(results, starts, strict=True)):
        if not len(result.columns.get("t", ())):
            continue
        columns, wind = result.columns | {"t": result.columns["t"] - start}, is_wind(result.summary)
        if "id" in columns:
            panels.setdefault("Tracks", []).append({"run": place} | _track_count(columns))
            columns = _separated(columns)
            series = dict(_of_tracks(columns))
            labels = {"ids": [None if np.isnan(each) else f"{each:.0f}" for each in columns["id"]]}
        else:
            series, labels = {_title(name, wind): each for name, each in columns.items() if name != "t"}, {}
            if not place:
                order = np.argsort(columns["t"], kind="stable")
                reference = {title: (columns["t"][order], values[order]) for title, values in series.items()}
        some = slice(None) if labels else _sample(len(columns["t"]), _MOST_POINTS)
        times = columns["t"][some]
        for title, values in series.items():
            if np.isfinite(values).any():
                line = {"run": place, "x": numbers(times), "y": numbers(values[some])}
                if place and not labels and title in reference:
                    line["difference"] = numbers(values[some] - _held(times, *reference[title]))
                panels.setdefault(title, []).append(line)
        east, north = ("x0", "x1") if wind else ("x", "y")
        if {east, north} <= columns.keys():
            paths.append({"run": place, "x": numbers(columns[east][some]), "y": numbers(columns[north][some])} | labels)
    runs = [
        {"name": escape(each.name, quote=False), "color": colour(place), "dash": _DASHES[place // len(_COLOURS) % 3]}
        for place, each in enumerate(results)
    ]
    shown = list(panels.items())[:_MOST_PANELS]
    return {"runs": runs, "map": paths, "panels": [{"title": plain(title), "lines": lines} for title, lines in shown]}


def _title(column: str, wind: bool = False) -> str:
    return ", ".join(filter(None, quantity(column, wind)))


def _sample(length: int, most: int) -> np.ndarray:
    """Even places, with the first and the last."""
    return np.linspace(0, length - 1, min(length, max(most, 2))).round().astype(int)


def _held(times: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The latest value at each time; NaN outside the known times."""
    rows = np.searchsorted(known, times, side="right") - 1
    return np.where((rows >= 0) & (times <= known[-1]), values[rows], np.nan)


def _track_count(columns: dict[str, np.ndarray]) -> Line:
    """From each track's first and last time, as a moment without tracks has no row."""
    firsts, lasts = np.sort(columns["t"][[rows[[0, -1]] for rows in rows_by_id(columns["id"])],], axis=0).T
    times = np.unique([firsts, lasts])
    times = times[_sample(len(times), _MOST_POINTS)]
    # A track ends after its last row; at the run's end those that are left still count.
    ended = np.where(times < times[-1], np.searchsorted(lasts, times, "right"), np.searchsorted(lasts, times))
    return {"x": numbers(times), "y": (np.searchsorted(firsts, times, "right") - ended).tolist(), "steps": True}


def _separated(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Thinned, with one track after the other and a row of NaN between them, which breaks the line."""
    share = 4 * _MOST_POINTS / len(columns["t"])
    tracks = sorted(rows_by_id(columns["id"]), key=len, reverse=True)[:_MOST_TRACKS]
    rows = np.concatenate([np.r_[each[_sample(len(each), int(share * len(each)))], -1] for each in tracks])
    return {name: np.where(rows < 0, np.nan, values[rows]) for name, values in columns.items()}


def _of_tracks(columns: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    yield from ((f"{axis}, m", columns[axis]) for axis in "xy" if axis in columns)
    if np.nan_to_num(columns.get("z", 0)).any():  # a 2-D sensor's is zero
        yield _title("z"), columns["z"]
    if velocity := [columns[name] for name in ("vx", "vy", "vz") if name in columns]:
        yield "Speed, m/s", np.linalg.norm(velocity, axis=0)
