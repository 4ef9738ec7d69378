"""The report's text and tables."""

from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

from estimation_nodes.filters.arrays import Array
from estimation_nodes.report import charts
from estimation_nodes.report.digest import Digest
from estimation_nodes.report.markup import bullets, level, plotly_script, records, table, write_page
from estimation_nodes.report.scores import score_rows
from estimation_nodes.report.traces import Rows
from estimation_nodes.report.wind_charts import wind_map

_VERDICTS = {
    "ok": "Nothing was found that the estimator did not handle.",
    "warn": "A sensor or setting is wrong. The output is still usable.",
    "error": "Do not use the output.",
}
_MOST_LINKS = 8


def write_report(
    path: Path, summary: Mapping[str, Any], digest: Digest, truth: Rows, errors: Mapping[str, Array] | None = None
) -> None:
    """`errors` are those of `Judge.history`."""
    parts = [*_verdict(summary), *_places(digest, bool(plotly_script())), *_tables(summary)]
    data = {"timeline": charts.timeline(summary, digest, truth)}
    if digest.tracks.items:
        data["map"] = charts.track_map(digest, summary["first_time"], truth)
    if digest.has_wind:
        data["wind"] = wind_map(digest, summary)
    title = f"{summary['estimator']}: {Path(summary['input']).name}"
    write_page(path, title, parts, data, Path(__file__).with_name("page.js"))


def _verdict(summary: Mapping[str, Any]) -> Iterator[str]:
    start, kind = summary["first_time"], "smoothed estimates" if summary["smoothed"] else "estimates"
    yield f"<h2>Verdict: {level(summary['verdict'])}</h2><p>{_VERDICTS[summary['verdict']]}</p><ul id=findings>"
    for finding in summary["findings"]:
        spans = [(first - start, last - start) for first, last in finding["times"]]
        links = [
            f'<a href="#timeline" data-first="{first:.3f}" data-last="{last:.3f}">{first:.1f} to {last:.1f} s</a>'
            for first, last in spans[:_MOST_LINKS]
        ]
        more = f" and {len(spans) - _MOST_LINKS} more times" * (len(spans) > _MOST_LINKS)
        yield f"<li>{level(finding['level'])} {escape(finding['text'])}. {', '.join(links)}{more}</li>"
    yield "</ul>" + ("<h2>Advice</h2>" + bullets(summary["advice"])) * bool(summary["advice"])
    yield f"<p>{summary['estimates']:,} {kind} over {summary['last_time'] - start:,.1f} s from t = {start:.3f}."
    yield (
        f" Time went back {summary['restarts']} times, and the estimator restarted." * bool(summary["restarts"])
        + "</p>"
    )


def _places(digest: Digest, drawn: bool) -> Iterator[str]:
    if not drawn:
        yield "<p>There are no charts, as the Python package plotly is not installed.</p>"
        return
    if digest.tracks.items:
        yield '<h2>Map</h2><div id=map></div><input id=slider type=range min=0 aria-label="time"> <b id=clock></b>'
    if digest.has_wind:
        yield "<h2>Wind along the path</h2><div id=wind></div>"
    yield "<h2>Over time</h2><p>Drag to zoom, and double-click to go back. Long recordings are thinned.</p>"
    yield "<div id=timeline></div>"


def _tables(summary: Mapping[str, Any]) -> Iterator[str]:
    if truth := summary.get("truth"):
        yield "<h2>Against the truth</h2>"
        yield table(["Score", "Value", "Meaning"], score_rows(truth))
    yield "<h2>Inputs</h2>" + records(summary["inputs"]) + bullets(summary["warnings"])
    if summary["consistency"]:
        yield "<h2>Residuals</h2>" + records(summary["consistency"])
        yield "<p>Each component's residuals over their stated size should be near 1.</p>"
    for heading, key in (("Topics", "topics"), ("What was learnt", "final_state"), ("Settings", "settings")):
        if summary[key]:
            yield f"<details><summary>{heading}</summary>{table(['name', 'value'], summary[key].items())}</details>"
