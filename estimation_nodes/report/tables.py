"""The report's tables."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.filters.arrays import Array
from estimation_nodes.findings import rounded
from estimation_nodes.inputs.ledger import dropped_in_words
from estimation_nodes.report import labels
from estimation_nodes.report.markup import bullets, table, text_of
from estimation_nodes.report.scores import is_wind, score_rows
from estimation_nodes.report.track_charts import distances, has_heights
from estimation_nodes.report.track_log import TrackLog
from estimation_nodes.settings import Declaration, declarations


def track_table(log: TrackLog, start: float, errors: Mapping[str, Array]) -> Iterator[str]:
    if not (tracks := log.kept()):
        yield "<p>There are no tracks.</p>"
        return
    columns = {
        "First, s": [track.first - start for track in tracks],
        "Last, s": [track.first + track.duration - start for track in tracks],
        "Length, m": [track.length for track in tracks],
        "Mean speed, m/s": [track.length / track.duration if track.duration else track.top_speed for track in tracks],
        "Top speed, m/s": [track.top_speed for track in tracks],
    }
    if has_heights(tracks):
        columns["Lowest z, m"] = [track.lowest for track in tracks]
        columns["Highest z, m"] = [track.highest for track in tracks]
    cells = {"Track": [str(track.number) for track in tracks]}
    cells |= {heading: [_fixed(value, 1) for value in values] for heading, values in columns.items()}
    cells["Detections"] = [f"{track.detections:,}" for track in tracks]
    if "tracks" in errors:
        cells["RMS error, m"] = [
            rounded(np.sqrt(np.mean(rows[:, 1] ** 2)), 3) if len(rows) else "no match"
            for rows in distances(tracks, errors)
        ]
    yield f"<div id=tracks>{table(cells, zip(*cells.values(), strict=True))}</div>"
    if log.count > len(tracks):
        yield f"<p>Of {log.count:,} tracks, these {len(tracks):,} lasted longest. The CSV file has all.</p>"


def score_table(summary: Mapping[str, Any]) -> Iterator[str]:
    if truth := summary.get("truth"):
        yield "<h2>Against the truth</h2>" + table(["Score", "Value", "Meaning"], score_rows(truth, is_wind(summary)))


def input_tables(summary: Mapping[str, Any]) -> Iterator[str]:
    topics = summary["topics"]
    rows = [
        [name, *[topics.get(name)] * bool(topics), f"{account['received']:,}", dropped_in_words(account["dropped"])]
        for name, account in summary["inputs"].items()
    ]
    headings = ["Input", *["Topic"] * bool(topics), "Messages received", "Measurements dropped (why)"]
    yield "<h2>Inputs</h2>" + table(headings, rows) + bullets(summary["warnings"])
    if summary["consistency"]:
        yield (
            "<h2>Residuals</h2><p>A residual is a measurement minus its prediction. Its typical size is near 1 if the "
            "noise is what the estimator takes it to be, and above 1 if there is more.</p>"
        )
        headings = ["Sensor", "Measurements used", "Suspected outliers", "Typical residual, in standard deviations"]
        yield table(headings, [_residuals(source, summary) for source in sorted(summary["consistency"])])


def detail_tables(summary: Mapping[str, Any]) -> Iterator[str]:
    learnt = [
        (
            name.replace(" stddev", ", standard deviation"),
            f"{text_of(value)} {labels.learnt_unit(name, summary)}".strip(),
        )
        for name, value in summary["final_state"].items()
    ]
    if learnt:
        yield f"<details><summary>What was learnt</summary>{table(['Quantity', 'At the end'], learnt)}</details>"
    yield f"<details><summary>Settings</summary>{_settings(summary)}</details>"


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if math.isfinite(value) else "-"


def _residuals(source: str, summary: Mapping[str, Any]) -> list[str]:
    found = summary["consistency"][source]
    ratios = found["residual_over_stated"]
    names = labels.components(source, len(ratios), summary) if len(ratios) > 1 else [""] * len(ratios)
    sizes = [f"{name} {ratio:.2f}".strip() for name, ratio in zip(names, ratios, strict=True) if ratio is not None]
    counts = (f"{found[key]:,}" for key in ("measurements", "suspected_outliers"))
    return [labels.sensor_name(source), *counts, ", ".join(sizes) or "-"]


def _settings(summary: Mapping[str, Any]) -> str:
    """Those that differ from their defaults come first."""
    declared = declarations(DEFINITIONS[summary["estimator"]].settings) if summary["estimator"] in DEFINITIONS else {}
    rows = []
    for name, value in _flat(summary["settings"]):
        # A sensor's own setting is described by the shared one of that name, if there is one.
        known = declared.get(name.rpartition(".")[2], Declaration(None, "-"))
        given, default = (_exact(each, known.unit) for each in (value, known.default if name in declared else None))
        rows.append([name, given, "same" if given == default else default, known.meaning.replace("`", "")])
    return table(["Parameter", "Value", "Default", "Meaning"], sorted(rows, key=lambda row: row[2] == "same"))


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        yield from _flat(value, f"{prefix}{name}.") if isinstance(value, Mapping) else [(prefix + name, value)]


def _exact(value: Any, unit: str) -> str:
    """A setting may be a latitude, so it keeps its digits."""
    values = value if isinstance(value, list | tuple) else [value]
    text = ", ".join(f"{each:.12g}" if isinstance(each, float) else text_of(each) for each in values)
    return f"{text} {unit * (value is not None)}".strip() if text else "not set"
