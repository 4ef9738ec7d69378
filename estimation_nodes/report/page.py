"""The report's text and tables."""

import json
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from estimation_nodes.report import charts
from estimation_nodes.report.digest import Digest
from estimation_nodes.report.traces import Rows
from estimation_nodes.report.wind_charts import wind_map

_STYLE = """
body {font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em; color: #222}
table {border-collapse: collapse} td, th {border-bottom: 1px solid #ddd; padding: 3px 18px 3px 0; text-align: left}
td, p, li, h1 {overflow-wrap: anywhere} h2 {margin-top: 1.4em}
summary {cursor: pointer; font-weight: 600; margin: .6em 0}
.level {border-radius: 4px; padding: 0 .45em; font-weight: 600} #findings {list-style: none; padding: 0}
.ok {background: #d5ecd5} .warn {background: #fbdfae} .error {background: #f6b9b9} li {margin: .3em 0}
#slider {width: 85%; vertical-align: middle} a {white-space: nowrap}
"""
_VERDICTS = {
    "ok": "Nothing was found that the estimator did not handle.",
    "warn": "A sensor or setting is wrong. The output is still usable.",
    "error": "Do not use the output.",
}
_SCORE_UNITS = dict.fromkeys(("gospa", "rmse", "median", "p95", "max", "cutoff"), "m") | {"max_age": "s"}
_MOST_LINKS = 8


def write_report(path: Path, summary: Mapping[str, Any], digest: Digest, truth: Rows) -> None:
    title = escape(f"{summary['estimator']}: {Path(summary['input']).name}")
    head = f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    library = _plotly()
    parts = [head, f"<h1>{title}</h1>", *_verdict(summary), *_places(digest, bool(library)), *_tables(summary)]
    with path.open("wb") as file:
        file.write("\n".join(parts).encode("utf-8", "replace"))
        if library:
            data = {"timeline": charts.timeline(summary, digest, truth)}
            if digest.tracks.items:
                data["map"] = charts.track_map(digest, summary["first_time"], truth)
            if digest.has_wind:
                data["wind"] = wind_map(digest, summary)
            # With no "<" in it, no name can end the element.
            text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
            file.write(f'\n<script id="charts" type="application/json">{text}</script>'.encode())
            for script in (library, Path(__file__).with_name("page.js")):
                file.writelines([b'\n<script type="text/javascript">', script.read_bytes(), b"</script>"])
        file.write(b"</html>\n")


def _plotly() -> Path | None:
    """Its Python side is slow to import, and is not needed."""
    spec = find_spec("plotly")
    script = Path(spec.origin).parent / "package_data/plotly.min.js" if spec and spec.origin else None
    return script if script and script.is_file() else None


def _verdict(summary: Mapping[str, Any]) -> Iterator[str]:
    start, kind = summary["first_time"], "smoothed estimates" if summary["smoothed"] else "estimates"
    yield f"<h2>Verdict: {_level(summary['verdict'])}</h2><p>{_VERDICTS[summary['verdict']]}</p><ul id=findings>"
    for finding in summary["findings"]:
        spans = [(first - start, last - start) for first, last in finding["times"]]
        links = [
            f'<a href="#timeline" data-first="{first:.3f}" data-last="{last:.3f}">{first:.1f} to {last:.1f} s</a>'
            for first, last in spans[:_MOST_LINKS]
        ]
        more = f" and {len(spans) - _MOST_LINKS} more times" * (len(spans) > _MOST_LINKS)
        yield f"<li>{_level(finding['level'])} {escape(finding['text'])}. {', '.join(links)}{more}</li>"
    yield "</ul>" + ("<h2>Advice</h2>" + _list(summary["advice"])) * bool(summary["advice"])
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
        if all(isinstance(each, dict) for each in truth.values()):
            yield _records(truth)
        else:
            rows = [
                (name.replace("_", " "), f"{_text(size)} {_SCORE_UNITS.get(name, '')}") for name, size in truth.items()
            ]
            yield _table(["score", "value"], rows)
        yield "<p>An honest covariance gives a normalized squared error near 1.</p>"
    yield "<h2>Inputs</h2>" + _records(summary["inputs"]) + _list(summary["warnings"])
    if summary["consistency"]:
        yield "<h2>Residuals</h2>" + _records(summary["consistency"])
        yield "<p>Each component's residuals over their stated size should be near 1.</p>"
    for heading, key in (("Topics", "topics"), ("What was learnt", "final_state"), ("Settings", "settings")):
        if summary[key]:
            yield f"<details><summary>{heading}</summary>{_table(['name', 'value'], summary[key].items())}</details>"


def _level(level: str) -> str:
    return f'<span class="level {level}">{level}</span>'


def _text(value: Any) -> str:
    """Not yet escaped."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {_text(each)}" for name, each in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return "-" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _list(lines: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _table(headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = ["".join(f"<th>{escape(each.replace('_', ' '))}</th>" for each in headings)]
    lines += ["".join(f"<td>{escape(_text(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _records(records: Mapping[str, Mapping[str, Any]]) -> str:
    return _table(["", *next(iter(records.values()), ())], [[name, *row.values()] for name, row in records.items()])
