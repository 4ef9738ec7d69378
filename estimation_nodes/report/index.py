"""`index.html` and `index.json`: the verdicts on many recordings, worst first."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from estimation_nodes.findings import ERROR, LEVELS, counted, describe
from estimation_nodes.report.markup import bullets, level, table, write_page
from estimation_nodes.report.scores import scores_of

Entry = dict[str, Any]
"""One recording, as `index.json` has it."""
INDEX_PAGE, INDEX_FILE = "index.html", "index.json"
FAILED = "failed"
"""In place of a verdict, for a recording that could not be replayed."""
_WORST_FIRST = (FAILED, *reversed(LEVELS))
_HEADLINES = ("GOSPA", "HOTA", "Cutoff", "RMSE")  # the scores that the page shows
_STYLE = (
    "<style>#index {width: 100%} #index td {vertical-align: top} #index td:not(:last-child) {white-space: nowrap} "
    "#index td:nth-child(2), #index a {min-width: 19em; white-space: normal} #index p {margin: 0 0 .3em} "
    "#index summary {margin: 0; font-weight: normal}</style>"
)


def worst_first(entries: Iterable[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda each: (_WORST_FIRST.index(each["verdict"]), -len(each["findings"]), each["name"]))


def tally(entries: Sequence[Entry]) -> str:
    counts = Counter(each["verdict"] for each in entries)
    verdicts = ", ".join(f"{counts[name]:,} {name}" for name in _WORST_FIRST if counts[name])
    return f"{counted(len(entries), 'recording')}: {verdicts}"


def write_index(
    folder: Path, estimator: str, entries: Sequence[Entry], left_out: Mapping[str, str], page_name: str
) -> None:
    """Each entry links to the file `page_name` of its result."""
    skipped = [{"name": name, "reason": reason} for name, reason in sorted(left_out.items())]
    content = {"estimator": estimator, "recordings": entries, "left_out": skipped}
    (folder / INDEX_FILE).write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", "utf-8")
    scored = any("truth" in each for each in entries)
    headings = "".join(
        f"<th>{each}</th>" for each in ["Verdict", "Recording", "Length", *["Scores"] * scored, "Findings"]
    )
    parts = [_STYLE, f"<p>{tally(entries)}. The worst come first.</p><table id=index><tr>{headings}</tr>"]
    parts += [f"<tr><td>{'</td><td>'.join(_cells(each, scored, page_name))}</td></tr>" for each in entries]
    parts.append("</table>")
    if skipped:
        listing = table(["File", "Reason"], sorted(left_out.items()))
        parts.append(f"<details><summary>{counted(len(skipped), 'CSV file')} left out</summary>{listing}</details>")
    write_page(folder / INDEX_PAGE, f"{estimator}: {counted(len(entries), 'recording')}", parts)


def _cells(entry: Entry, scored: bool, page_name: str) -> Iterator[str]:
    name = escape(entry["name"])
    if entry["verdict"] == FAILED:
        yield from (f'<span class="level {ERROR}">{FAILED}</span>', name, "", *[""] * scored, escape(entry["error"]))
        return
    yield level(entry["verdict"])
    yield f'<a href="{quote(os.fsencode(Path(entry["result"], page_name).as_posix()))}">{name}</a>'
    yield f"{entry['last_time'] - entry['first_time']:,.0f} s"
    if scored:
        scores = [each for each in scores_of(entry.get("truth", {})) if each.name.split(": ")[-1] in _HEADLINES]
        yield "".join(f"<p>{escape(each.name)} {each.text}</p>" for each in scores)
    findings = "".join(f"<p>{escape(describe(each, entry['first_time']))}</p>" for each in entry["findings"])
    notes = entry["warnings"]
    yield findings + f"<details><summary>{counted(len(notes), 'note')}</summary>{bullets(notes)}</details>" * bool(
        notes
    )
