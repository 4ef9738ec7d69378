"""The report's charts, as the data that Plotly draws in the browser. Times count from the first estimate."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.findings import ERROR, OK, WARN
from estimation_nodes.report.digest import Digest
from estimation_nodes.report.traces import (
    BLUE,
    MOST_ROWS,
    ORANGE,
    RED,
    Panel,
    Rows,
    Trace,
    banded,
    bulk,
    line,
    numbers,
    plain,
)
from estimation_nodes.report.wind_charts import wind_panels
from estimation_nodes.stamps import SECOND

_MOST_PANELS = 8  # of each kind
_ROW, _GAP = 22, 34  # pixels
_LEVEL_COLOURS = {OK: "#8fbce6", WARN: "#f0a030", ERROR: RED}
_UNITS = {"z": "m", "vz": "m/s", "height": "m", "barometer_drift": "m"}
_WIND_LABELS = {f"x{index}": f"x{index}: {way}, m" for index, way in enumerate(("east", "north", "up"))}
_WIND_LABELS |= {f"f{index}": f"f{index}: wind towards {way}, m/s" for index, way in enumerate(("east", "north", "up"))}
_RESIDUAL_LIMIT = 5.0
_AUTOPILOT = {"z": 1, "vz": 2}  # its columns


def timeline(summary: Mapping[str, Any], digest: Digest, truth: Rows) -> dict[str, Any]:
    """Panels above each other, on one time axis."""
    start = summary["first_time"]
    panels = [_status(summary, digest, start), *wind_panels(digest, start, truth)]
    panels += [*_estimates(digest, start, truth), *_innovations(digest, start)]
    height = top = sum(panel.height + _GAP for panel in panels)
    layout: dict[str, Any] = {"height": height + 60, "annotations": []}
    for number, panel in enumerate(panels, 1):
        domain = [(top - _GAP - panel.height) / height, (top - _GAP) / height]
        layout[f"yaxis{number}" if number > 1 else "yaxis"] = {"domain": domain, **panel.axis}
        title = {"text": plain(panel.title), "x": 0, "y": domain[1], "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append(title | {"xref": "paper", "yref": "paper", "showarrow": False})
        for trace in panel.traces:
            trace["yaxis"] = f"y{number}" if number > 1 else "y"
        top -= panel.height + _GAP
    span = [0, max(summary["last_time"] - start, 1e-3)]
    layout["xaxis"] = {"anchor": f"y{len(panels)}" if len(panels) > 1 else "y", "range": span}
    return {"data": [trace for panel in panels for trace in panel.traces], "layout": layout}


def track_map(digest: Digest, start: float, truth: Rows) -> dict[str, Any]:
    """Rows of id, x, y, z and the position's covariance in x and y for each moment, and rows of the truth."""
    frames = [
        {"time": round(frame.time - start, 3), "ids": frame.ids.tolist(), "tracks": numbers(frame.rows)}
        | {name: numbers(getattr(frame, name)) for name in ("points", "rays")}
        | {"sensors": [[plain(name), *numbers(place)] for name, place in frame.sensors.items()]}
        for frame in digest.tracks.items
    ]
    known = [(stamp / SECOND - start, cells["x"], cells["y"]) for stamp, cells in truth if {"x", "y"} <= cells.keys()]
    return {"frames": frames, "truth": numbers(known[:: 1 + len(known) // (4 * MOST_ROWS)])}


def _status(summary: Mapping[str, Any], digest: Digest, start: float) -> Panel:
    def bars(sensor: str, spans: Sequence[Sequence[float]], colour: str, text: str, width: float) -> Trace:
        firsts, lasts = np.reshape(spans, (-1, 2)).T - start
        least = (summary["last_time"] - start) / 400
        bar = {"type": "bar", "orientation": "h", "marker": {"color": colour}, "width": width, "hoverinfo": "text"}
        places = {"base": numbers(firsts), "x": numbers(np.maximum(lasts - firsts, least))}
        return bar | places | {"y": [plain(sensor)] * len(firsts), "hovertext": plain(text)}

    traces = [bars(source or "radar", spans, "#bfe0bf", "in use", 0.8) for source, spans in digest.used.items()]
    for finding in reversed(summary["findings"]):
        spans = finding["times"] or [(start, summary["last_time"])] * (finding["level"] != OK)
        text = f"{finding['level']}: {finding['code'].replace('_', ' ')}"
        width = 0.4 if finding["level"] == OK else 0.8
        traces.append(bars(finding["sensor"] or "the run", spans, _LEVEL_COLOURS[finding["level"]], text, width))
    rows = len({name for trace in traces for name in trace["y"]})
    axis = {"type": "category", "autorange": "reversed", "fixedrange": True, "showgrid": False, "dtick": 1}
    return Panel("Sensors: green in use, blue handled, orange warning, red error", traces, axis, _ROW * max(rows, 1))


def _estimates(digest: Digest, start: float, truth: Rows) -> Iterator[Panel]:
    if frames := digest.tracks.items:
        counts = line([each.time - start for each in frames], [each.total for each in frames], "tracks")
        yield Panel("Tracks", [counts | {"line": {"shape": "hv", "color": BLUE}}], {"rangemode": "tozero"}, 80)
        return
    items, truth = digest.estimates.items, truth[:: 1 + len(truth) // MOST_ROWS]
    times = np.array([time for time, _ in items]) - start
    series = {name: np.array([row.get(name, (np.nan, np.nan)) for _, row in items]) for name in items[-1][1]}
    for name in [
        name
        for name, rows in series.items()
        if (rows[:, 1] < UNMEASURED_VARIANCE).any() and np.isfinite(rows[:, 0]).any()
    ][:_MOST_PANELS]:
        values, band = series[name][:, 0], 2 * np.sqrt(series[name][:, 1].clip(0))
        traces, typical = banded(times, values, band, name), np.nanmedian(band[np.isfinite(values)])
        label = f"{name.replace('_', ' ')}, {_UNITS.get(name, 'SI')}"
        title = f"{_WIND_LABELS.get(name, label) if digest.has_motion else label}, within two standard deviations"
        known = [(stamp / SECOND - start, cells[name]) for stamp, cells in truth if name in cells]
        if known:
            when, true = np.transpose(known)
            traces.append(line(when, true, "truth", line={"width": 1, "color": "black"}))
            title += "; truth in black"
        if name in _AUTOPILOT and len(digest.autopilot):
            traces.append(_autopilot(digest.autopilot, name, start, times, values))
            title += "; the autopilot's in orange" + ", moved to our datum" * (name == "z")
        yield Panel(title, traces, bulk(np.r_[values - typical, values + typical]))


def _autopilot(rows: np.ndarray, name: str, start: float, times: np.ndarray, ours: np.ndarray) -> Trace:
    rows = rows[np.isfinite(rows).all(axis=1)][:: 1 + len(rows) // MOST_ROWS]
    when, theirs, known = rows[:, 0] - start, rows[:, _AUTOPILOT[name]], np.isfinite(ours)
    if name == "z" and len(rows):
        theirs = theirs + np.median(np.interp(when, times[known], ours[known]) - theirs)
    return line(when, theirs, "autopilot", line={"width": 1, "color": ORANGE})


def _innovations(digest: Digest, start: float) -> Iterator[Panel]:
    """Of one object, each source's first component with its outliers. Of tracks, the residuals."""
    dots = {"mode": "markers", "marker": {"size": 3, "color": BLUE}}
    for source in [source for source, kept in digest.innovations.items() if kept.items][:_MOST_PANELS]:
        items, label = digest.innovations[source].items, source or "radar"
        if digest.tracks.items:
            items, sizes = items[:: 1 + len(items) // 1000], digest.normalized(source)[:: 1 + len(items) // 1000]
            times = [each.time - start for each in items]
            traces = [
                line(times, column.clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT), f"component {index}", mode="markers")
                | {"marker": {"size": 3, "color": (BLUE, ORANGE, "#2ca02c", "#9467bd")[index % 4]}}
                for index, column in enumerate(sizes.T)
            ]
            yield Panel(f"{label}: residuals over their stated size", traces, {"range": [-5.3, 5.3]}, 100)
            continue
        times, values = np.transpose([(each.time - start, each.measurement[0]) for each in items])
        axis = bulk(values[[each.impulse_probability <= 0.5 for each in items]])
        traces = [line(times, values, label, **dots)]
        if outliers := [(each.time - start, each.measurement[0]) for each in digest.outliers[source].items]:
            times, values = np.transpose(outliers)
            marks = {"marker": {"size": 6, "symbol": "x", "color": RED}, "hoverinfo": "x+text", "cliponaxis": False}
            shown = values.clip(*axis.get("range", (-np.inf, np.inf)))
            traces.append(line(times, shown, "outlier", mode="markers", hovertext=[f"{v:g}" for v in values], **marks))
        yield Panel(f"{label} as measured; outliers in red", traces, axis, 110)
