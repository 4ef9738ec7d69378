"""The wind as people give it: its speed, and where it comes from in degrees from north."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from estimation_nodes.findings import rounded
from estimation_nodes.poses import direction_from
from estimation_nodes.report.digest import Digest
from estimation_nodes.report.traces import (
    BLUE,
    MOST_ROWS,
    ORANGE,
    RED,
    Panel,
    Rows,
    banded,
    dots,
    line,
    numbers,
    over_time,
)
from estimation_nodes.stamps import SECOND

_ARROWS, _LONGEST_ARROW = 60, 0.12  # and its share of the path's extent
_COMPASS = {0: "N 0", 90: "E 90", 180: "S 180", 270: "W 270", 360: "N 360"}


def wind_panels(digest: Digest, start: float, truth: Rows) -> Iterator[Panel]:
    if not digest.has_wind:
        return
    times, _, winds, variances = _series(digest, start)
    true = [(stamp / SECOND, cells["f0"], cells["f1"]) for stamp, cells in truth if {"f0", "f1"} <= cells.keys()]
    speeds = banded(times, np.hypot(*winds.T), 2 * np.sqrt(variances.mean(axis=1)), "wind")
    # Dots, as a line would cross the panel whenever the wind passes north.
    directions = [_directions(times, winds, "wind", BLUE)]
    for name, rows, colour in (
        ("autopilot", digest.autopilot_wind, ORANGE),
        ("truth", np.reshape(true, (-1, 3)), "black"),
    ):
        # An autopilot that does not estimate the wind logs zeros.
        rows = rows[np.isfinite(rows).all(axis=1) & rows[:, 1:].any(axis=1)][:: 1 + len(rows) // MOST_ROWS]
        if len(rows):
            speeds.append(over_time(rows[:, 0] - start, np.hypot(*rows.T[1:]), name, colour))
            directions.append(_directions(rows[:, 0] - start, rows[:, 1:], name, colour))
    top = 1.5 * np.nanpercentile(np.hypot(*winds.T), 99) + 1
    yield Panel("Wind speed, m/s", speeds, {"range": [0, top]}, has_legend=True)
    compass = {"range": [0, 360], "tickvals": list(_COMPASS), "ticktext": list(_COMPASS.values())}
    yield Panel("Where the wind comes from, degrees from north", directions, compass, has_legend=True)


def wind_map(digest: Digest, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The path, with arrows that go with the wind."""
    times, places, winds, _ = _series(digest, summary["first_time"])
    reckoned = np.zeros(len(times), bool)
    for finding in summary["findings"]:
        for first, last in np.reshape(finding["times"] * (finding["code"] == "no_fix"), (-1, 2)):
            reckoned |= (first <= times + summary["first_time"]) & (times + summary["first_time"] <= last)
    known = np.flatnonzero(np.isfinite(winds[:, 0]))
    shown = known[:: 1 + len(known) // _ARROWS]
    speeds = np.hypot(*winds[shown].T)
    scale = _LONGEST_ARROW * max(np.ptp(places, axis=0).max(), 1.0) / max(speeds.max(), 0.5)
    tails, arrows = places[shown].dot([1, 1j]), scale * winds[shown].dot([1, 1j])
    # The shaft, one barb, the tip again, the other barb, and a break.
    points = (tails[:, None] + arrows[:, None] * [0, 1, 0.8 + 0.1j, 1, 0.8 - 0.1j, np.nan]).ravel()
    texts = [
        f"{time:.0f} s: {rounded(speed)} m/s from {direction_from(*wind):.0f}°"
        for time, speed, wind in zip(times[shown], speeds, winds[shown], strict=True)
    ]
    traces = [line(places[:, 0], places[:, 1], "path", line={"width": 1, "color": "#999"}, hoverinfo="skip")]
    if reckoned.any():
        east, north = np.where(reckoned, places.T, np.nan)
        traces.append(line(east, north, "with no fix", line={"width": 2, "color": RED}, hoverinfo="skip"))
    label = f"wind; the longest arrow is {rounded(speeds.max())} m/s"
    traces.append(line(points.real, points.imag, label, line={"width": 1.5, "color": BLUE}, hoverinfo="skip"))
    marks = {"mode": "markers", "marker": {"size": 5, "color": BLUE}, "hoverinfo": "text", "showlegend": False}
    return {"data": [*traces, {"x": numbers(tails.real), "y": numbers(tails.imag), "hovertext": texts} | marks]}


def _series(digest: Digest, start: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The times, and east and north of the position, the wind and its variance."""
    items = digest.estimates.items
    rows = np.array([[row[name] for name in ("x0", "x1", "f0", "f1")] for _, row in items])
    return np.array([time for time, _ in items]) - start, rows[:, :2, 0], rows[:, 2:, 0], rows[:, 2:, 1]


def _directions(times: np.ndarray, winds: np.ndarray, name: str, colour: str) -> dict[str, Any]:
    return dots(times, [direction_from(*wind) for wind in winds.tolist()], name, colour)
