"""Results side by side: the rows that the terminal and the page share, and the page."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from estimation_nodes.findings import LEVELS, counted, describe
from estimation_nodes.recordings.results import Result
from estimation_nodes.report.markup import bullets, level, plotly_script, write_page
from estimation_nodes.report.overlay import colour, overlay, share_a_clock
from estimation_nodes.report.scores import is_wind, scores_of

ABSENT = "-"
_OPTIONS = {"topics": "--topic", "columns": "--column"}  # keys of a summary that are settings too
_STYLE = (
    "<style>.wide {overflow-x: auto} .wide td, .wide th {vertical-align: top} .wide td {min-width: 6em} "
    ".wide th {white-space: nowrap} .wide td:first-child {overflow-wrap: normal} .meaning {color: #666} "
    ".key {display: inline-block; width: .8em; height: .8em; margin-right: .4em; border-radius: 2px}</style>"
)


class Row(NamedTuple):
    name: str
    cells: list[str]
    """One for each run."""
    best: frozenset[int] = frozenset()
    meaning: str = ""


def overview(results: Sequence[Result]) -> list[Row]:
    summaries = [each.summary for each in results]
    return [
        Row("Estimator", [each["estimator"] + ", smoothed" * bool(each.get("smoothed")) for each in summaries]),
        Row("Input", [each["input"] for each in summaries]),
        Row("Length", [f"{each['last_time'] - each['first_time']:,.1f} s" for each in summaries]),
        Row("Estimates", [f"{each['estimates']:,}" for each in summaries]),
        Row("Verdict", [each.get("verdict", ABSENT) for each in summaries]),
    ]


def scores(results: Sequence[Result]) -> list[Row]:
    """The best of a row is marked, unless the cutoffs differ."""
    runs = [{each.name: each for each in scores_of(_truth(run), is_wind(run.summary))} for run in results]
    rows, said, is_fair = [], set(), not _unlike(results, "cutoff")
    for name, score in {name: score for run in runs for name, score in run.items()}.items():
        cells = [run[name].text if name in run else ABSENT for run in runs]
        merits = {place: score.better * run[name].value for place, run in enumerate(runs) if name in run}
        top = cells[max(merits, key=merits.__getitem__)]
        best = frozenset(place for place in merits if cells[place] == top)
        is_marked = is_fair and score.better and len(best) < len(merits)
        rows.append(Row(name, cells, best if is_marked else frozenset(), score.meaning * (score.meaning not in said)))
        said.add(score.meaning)
    return rows


def settings(results: Sequence[Result]) -> tuple[list[Row], list[Row]]:
    """Those that differ between runs that have them, and those that only some runs' estimator or release has."""
    runs = [
        run.summary["settings"] | {flag: run.summary.get(key, {}) for key, flag in _OPTIONS.items()} for run in results
    ]
    differing, partial = [], []
    for key in dict.fromkeys(key for run in runs for key in run):
        flat = [dict(_flattened(key, run[key])) if key in run else None for run in runs]
        for name in dict.fromkeys(name for each in flat for name in each or ()):
            cells = [ABSENT if each is None else _setting(each[name]) if name in each else "not set" for each in flat]
            if len({cell for cell, each in zip(cells, flat, strict=True) if each is not None}) > 1:
                differing.append(Row(name, cells))
            elif None in flat:
                partial.append(Row(name, cells))
    return differing, partial


def cautions(results: Sequence[Result]) -> Iterator[str]:
    """What to know before reading one column against another."""

    def names(runs: Iterable[Result]) -> str:
        return ", ".join(each.name for each in runs)

    if cutoffs := _unlike(results, "cutoff"):
        yield (
            f"The runs were scored with different cutoffs ({', '.join(f'{each:g} m' for each in cutoffs)}), so their "
            "scores cannot be compared; replay them with one --cutoff"
        )
    if ages := _unlike(results, "max_age"):
        yield (
            f"The runs were scored with different maximum ages ({', '.join(f'{each:g} s' for each in ages)}), so an "
            "ended track counts longer in some; for a close comparison, replay them with one --max-age"
        )
    if len({each.summary["input"] for each in results}) > 1:
        yield "The runs name different inputs, so a difference may come from the data"
    if not share_a_clock(results):
        yield "The runs cover different times, so each one's time counts from its own start"
    if unscored := [each for each in results if not _truth(each)]:
        yield f"No scores for {names(unscored)}: replay with --truth gives them"
    if old := [each for each in results if "verdict" not in each.summary]:
        yield f"No verdict or findings for {names(old)}: release 0.1.0 gave none"
    if bare := [each for each in results if not each.columns]:
        yield f"No estimates to draw for {names(bare)}: the CSV file is gone"


def write_comparison(path: Path, results: Sequence[Result]) -> None:
    def table(rows: Iterable[Row], explained: bool = False) -> str:
        return _table(results, [_cells(row, explained) for row in rows])

    *facts, verdicts = overview(results)
    verdict = [verdicts.name, *(level(each) if each in LEVELS else each for each in verdicts.cells)]
    parts = [_STYLE, _table(results, [*map(_cells, facts), verdict]), bullets(f"{each}." for each in cautions(results))]
    if scored := scores(results):
        marked = "<p>The best of a row is bold.</p>" * any(row.best for row in scored)
        parts.append(f"<h2>Scores</h2>{marked}{table(scored, explained=True)}")
    findings = list(_findings(results))
    parts.append("<h2>Findings</h2>" + (_table(results, findings) if findings else "<p>None.</p>"))
    differing, partial = settings(results)
    parts.append("<h2>Settings that differ</h2>" + (table(differing) if differing else "<p>None.</p>"))
    if partial:
        parts.append(f"<details><summary>Settings that only some runs have</summary>{table(partial)}</details>")
    charts = overlay(results)
    parts += ["<h2>Estimates</h2>", *_places(charts, results[0].name)]
    title = f"Comparison of {counted(len(results), 'run')}"
    write_page(path, title, parts, charts, Path(__file__).with_name("comparison.js"))


def _places(charts: Mapping[str, Any], first: str) -> Iterator[str]:
    if not plotly_script():
        yield "<p>There are no charts, as the Python package plotly is not installed.</p>"
    elif not charts["panels"]:
        yield "<p>None.</p>"
    else:
        yield "<p>Click a name to hide its run. Drag to zoom, and double-click to go back. Long runs are thinned.</p>"
        yield "<div id=map></div>" * bool(charts["map"])
        if any("difference" in line for panel in charts["panels"] for line in panel["lines"]):
            yield f"<p><label><input id=difference type=checkbox> Show the difference from {escape(first)}</label></p>"
        yield "<div id=timeline></div>"


def _truth(result: Result) -> Mapping[str, Any]:
    return result.summary.get("truth", {})


def _unlike(results: Sequence[Result], key: str) -> list[float]:
    """The values of that key of the scores, if there are several."""
    values = list(dict.fromkeys(_truth(each)[key] for each in results if key in _truth(each)))
    return values if len(values) > 1 else []


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _flattened(f"{name}{' ' if name in _OPTIONS.values() else '.'}{key}", each)
    else:
        yield name, value


def _setting(value: Any) -> str:
    """With all its digits, so that values which differ look so, and 2 looks like 2.0."""
    if isinstance(value, list):
        return f"[{', '.join(map(_setting, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if value and isinstance(value, str) else json.dumps(value)


def _findings(results: Sequence[Result]) -> Iterator[list[str]]:
    """One row for each kind of finding and its sensor, worst first."""
    found = [(place, each) for place, run in enumerate(results) for each in run.summary.get("findings", ())]
    rows: dict[str, list[str]] = {}
    for place, finding in sorted(found, key=lambda pair: -LEVELS.index(pair[1]["level"])):
        label = f"{finding['sensor']} {finding['code'].replace('_', ' ')}".strip()
        text = describe(finding, results[place].summary["first_time"]).removeprefix(f"{finding['level']}:")
        rows.setdefault(label, [""] * len(results))[place] += f"<div>{level(finding['level'])}{escape(text)}</div>"
    for label, cells in rows.items():
        yield [escape(label), *(cell or ABSENT for cell in cells)]


def _cells(row: Row, explained: bool = False) -> list[str]:
    cells = [f"<b>{escape(cell)}</b>" if place in row.best else escape(cell) for place, cell in enumerate(row.cells)]
    return [escape(row.name), *cells, *[f"<span class=meaning>{escape(row.meaning)}</span>"] * explained]


def _table(results: Sequence[Result], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML."""
    head = "".join(
        f'<th><span class=key style="background: {colour(place)}"></span>{escape(each.name)}</th>'
        for place, each in enumerate(results)
    )
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
    return f"<div class=wide><table><tr><th></th>{head}</tr>{body}</table></div>"
