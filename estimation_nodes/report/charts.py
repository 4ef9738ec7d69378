"""The report's panels on one time axis, as the data that Plotly draws. Times count from the first estimate."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.findings import ERROR, OK, WARN
from estimation_nodes.report.digest import Digest
from estimation_nodes.report.labels import sensor_name
from estimation_nodes.report.state_charts import sensor_panels, state_panels
from estimation_nodes.report.traces import RED, Panel, Rows, Trace, numbers, plain
from estimation_nodes.report.track_charts import residual_panels, track_panels
from estimation_nodes.report.wind_charts import wind_panels

_ROW, _TITLE, _LEGEND = 22, 52, 26  # pixels
_LEVELS = {OK: ("handled", "#8fbce6"), WARN: ("warning", "#f0a030"), ERROR: ("error", RED)}
_MODE_COLOURS = ("#aec7e8", "#ffbb78", "#98df8a", "#c5b0d5", "#f7b6d2", "#dbdb8d", "#9edae5", "#c49c94")
_SHORTEST = 1.0  # s of the time axis
_LETTER = 0.008  # of the time axis; a bar that is too short for its mode's name has only the legend's colour
_MOST_MODES = 300  # changes
_STRIP = {"type": "category", "autorange": "reversed", "fixedrange": True, "showgrid": False, "dtick": 1}


def timeline(summary: Mapping[str, Any], digest: Digest, truth: Rows, errors: Mapping[str, Array]) -> dict[str, Any]:
    start = summary["first_time"]
    modes = _mode_spans(digest)
    panels = [*_modes(modes, start), *_status(summary, digest)]
    if digest.tracks.items:
        panels += [*track_panels(digest, start, errors), *residual_panels(digest, summary)]
    else:
        panels += [*wind_panels(digest, start, truth), *state_panels(digest, start, truth, errors)]
        panels += sensor_panels(digest, start, summary["estimator"])
    layout = _stacked(panels, [digest.earliest - start, max(digest.latest, digest.earliest + _SHORTEST) - start])
    change = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1, "dash": "dot", "color": "#bbb"}}
    layout["shapes"] = [change | {"x0": time - start, "x1": time - start, "layer": "below"} for time, *_ in modes[1:]]
    return {"data": [trace for panel in panels for trace in panel.traces], "layout": layout}


def _stacked(panels: Sequence[Panel], span: list[float]) -> dict[str, Any]:
    """The layout. Each trace is given its panel's axes and legend."""
    height = top = sum(_TITLE + _LEGEND * panel.has_legend + panel.height for panel in panels)
    layout: dict[str, Any] = {
        "height": height + _TITLE,
        "margin": {"l": 70, "r": 20, "t": 0, "b": _TITLE},
        "annotations": [],
    }
    for number, panel in enumerate(panels, 1):
        # An old Plotly has only the first legend, and puts every entry there; so that one stays at the side.
        axis, legend = f"{number}" * (number > 1), f"legend{number + 1}"
        corner, top = {"x": 0, "xanchor": "left", "yanchor": "bottom"}, top - _TITLE
        title = {"text": f"<b>{plain(panel.title, 200)}</b>", "y": top / height, "showarrow": False}
        layout["annotations"].append(corner | title | {"xref": "paper", "yref": "paper"})
        if panel.has_legend:
            style = {"orientation": "h", "bgcolor": "rgba(0,0,0,0)", "itemsizing": "constant", "tracegroupgap": 0}
            layout[legend] = corner | style | {"y": (top + 3) / height, "yanchor": "top"}
            top -= _LEGEND
        layout[f"yaxis{axis}"] = {"domain": [(top - panel.height) / height, top / height], "automargin": True}
        layout[f"yaxis{axis}"] |= panel.axis
        layout[f"xaxis{axis}"] = {"anchor": f"y{axis}", "ticksuffix": " s", "exponentformat": "none", "zeroline": False}
        layout[f"xaxis{axis}"] |= {"range": span} | ({"matches": "x"} if axis else {})
        for trace in panel.traces:
            trace |= {"xaxis": f"x{axis}", "yaxis": f"y{axis}"}
            trace |= {"legend": legend} if panel.has_legend else {"showlegend": False}
        top -= panel.height
    return layout


def _bars(name: str, colour: str, bars: Sequence[tuple[str, float, float, str]], start: float, least: float) -> Trace:
    """Each bar is its row, its first and last time, and its words on hover."""
    rows, firsts, lasts, texts = zip(*bars, strict=True)
    style = {"type": "bar", "orientation": "h", "marker": {"color": colour}, "width": 0.8, "hoverinfo": "text"}
    places = {"base": numbers(np.subtract(firsts, start)), "x": numbers(np.subtract(lasts, firsts).clip(least))}
    return style | places | {"name": plain(name), "y": list(map(plain, rows)), "hovertext": list(map(plain, texts))}


def _status(summary: Mapping[str, Any], digest: Digest) -> Iterator[Panel]:
    start, least = summary["first_time"], max(digest.latest - digest.earliest, _SHORTEST) / 400
    used = [(sensor_name(source), *span, "in use") for source, spans in sorted(digest.used.items()) for span in spans]
    traces = [_bars("in use", "#bfe0bf", used, start, least)] if used else []  # type: ignore[arg-type]
    for level, (name, colour) in _LEVELS.items():
        bars = [
            (finding["sensor"] or "whole run", first, last, finding["text"].partition(";")[0])
            for finding in summary["findings"]
            if finding["level"] == level
            for first, last in finding["times"] or [(digest.earliest, digest.latest)] * (level != OK)
        ]
        if bars:
            traces.append(_bars(name, colour, bars, start, least) | {"width": 0.4 if level == OK else 0.8})
    if rows := {name for trace in traces for name in trace["y"]}:
        yield Panel("Sensors and findings", traces, _STRIP, _ROW * len(rows), has_legend=True)


def _mode_spans(digest: Digest) -> list[tuple[float, float, str]]:
    """The first and last time of each mode, within those of the estimates."""
    ends = [time for time, _ in digest.modes[1:]] + [digest.latest]
    spans = (
        (max(time, digest.earliest), min(end, digest.latest), name)
        for (time, name), end in zip(digest.modes, ends, strict=False)
    )
    return [span for span in spans if span[0] < span[1]][:_MOST_MODES]


def _modes(spans: Sequence[tuple[float, float, str]], start: float) -> Iterator[Panel]:
    traces = []
    for index, name in enumerate(dict.fromkeys(name for *_, name in spans)):
        bars = [("mode", *span) for span in spans if span[2] == name]
        trace = _bars(name, _MODE_COLOURS[index % len(_MODE_COLOURS)], bars, start, 0.0)
        least = _LETTER * len(name) * (spans[-1][1] - spans[0][0])
        texts = [plain(name) * (last - first > least) for _, first, last, _ in bars]
        words = {"text": texts, "textposition": "inside", "insidetextanchor": "middle", "textangle": 0}
        traces.append(trace | words | {"showlegend": index < len(_MODE_COLOURS)})
    if traces:
        yield Panel("Flight mode", traces, _STRIP | {"showticklabels": False}, _ROW + 6, has_legend=True)
