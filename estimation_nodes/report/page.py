"""The report's text, and the order of its parts."""

from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

from estimation_nodes.filters.arrays import Array
from estimation_nodes.findings import counted, first_spans, how_often, span
from estimation_nodes.report import charts, tables
from estimation_nodes.report.digest import Digest
from estimation_nodes.report.markup import bullets, level, plotly_script, write_page
from estimation_nodes.report.traces import Rows
from estimation_nodes.report.track_charts import has_heights, track_map
from estimation_nodes.report.wind_charts import wind_map

_VERDICTS = {
    "ok": "Nothing was found that the estimator did not handle.",
    "warn": "A sensor or setting is wrong. The output is still usable.",
    "error": "Do not use the output.",
}
_MOST_LINKS = 8
_MAP = """<h2>Map</h2><div id=map></div><div id=controls><button id=play>Play</button>
<select id=pace aria-label="speed of play"></select><input id=slider type=range min=0 aria-label="time">
<b id=clock></b><button id=view>3-D view</button></div>
<p class=hint>Click a track, in the table or in a chart, to follow it, and again to let it go. A heading sorts the
table. Zoom in to see more labels.</p>"""


def write_report(
    path: Path, summary: Mapping[str, Any], digest: Digest, truth: Rows, errors: Mapping[str, Array] | None = None
) -> None:
    """`errors` are those of `Judge.history`."""
    errors = errors or {}
    data = {"timeline": charts.timeline(summary, digest, truth, errors)}
    if digest.tracks.items:
        data["map"] = track_map(digest, summary["first_time"], truth, errors)
    if digest.has_wind:
        data["wind"] = wind_map(digest, summary)
    parts = [*_verdict(summary, digest), *tables.score_table(summary), *_charts(summary, digest, errors)]
    parts += [*tables.input_tables(summary), *tables.detail_tables(summary)]
    title = f"{summary['estimator']}: {Path(summary['input']).name}"
    write_page(path, title, parts, data, [Path(__file__).with_name(name) for name in ("tracks.js", "page.js")])


def _verdict(summary: Mapping[str, Any], digest: Digest) -> Iterator[str]:
    start, kind = summary["first_time"], "smoothed estimate" if summary["smoothed"] else "estimate"
    yield f"<h2>Verdict: {level(summary['verdict'])}</h2><p>{_VERDICTS[summary['verdict']]}</p><ul id=findings>"
    for finding in summary["findings"]:
        spans = [(first - start, last - start) for first, last in finding["times"]]
        links = [
            f'<a href="#timeline" data-first="{first:.3f}" data-last="{last:.3f}">{span(first, last)}</a>'
            for first, last in spans
        ]
        yield f"<li>{level(finding['level'])} {escape(finding['text'])}. {first_spans(links, _MOST_LINKS)}</li>"
    yield "</ul>" + ("<h2>Advice</h2>" + bullets(summary["advice"])) * bool(summary["advice"])
    yield f"<p>{counted(summary['estimates'], kind)} over {digest.latest - digest.earliest:,.1f} s."
    yield f"Times on this page count from the first, which is at {start:.3f} s on the recording's clock."
    if summary["restarts"]:
        yield f"That clock went back {how_often(summary['restarts'])}; the estimator restarted, and the runs overlap."
    yield "</p>"


def _charts(summary: Mapping[str, Any], digest: Digest, errors: Mapping[str, Array]) -> Iterator[str]:
    is_drawn = bool(plotly_script())
    if digest.tracks.items:
        yield _MAP if is_drawn else "<h2>Tracks</h2>"
        yield from tables.track_table(digest.track_log, summary["first_time"], errors)
    if not is_drawn:
        yield "<p>There are no charts, as the Python package plotly is not installed.</p>"
        return
    if digest.has_wind:
        yield "<h2>Wind along the path</h2><div id=wind></div>"
    yield "<h2>Over time</h2><p class=hint>Drag to zoom, and double-click to go back. A click in a legend hides a line."
    yield "Long recordings are thinned."
    if digest.readings:
        yield "Each sensor of altitude is moved to start at the estimate, by the metres in its legend, and is drawn"
        yield "there without its outliers. The last panels have the sensors as they were measured."
    if len(digest.autopilot):
        yield "The autopilot's altitude is moved to our zero."
    if (tracks := digest.track_log.kept()) and not has_heights(tracks):
        yield "No sensor gives a height, so none is drawn, and the 3-D view has time as its third axis."
    yield "</p><div id=panels><div id=timeline></div><div id=cursor hidden></div></div>"
