"""The HTML of which all pages are made. A page is one file, and needs no network."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_STYLE = """
body {font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em; color: #222}
table {border-collapse: collapse} td, th {border-bottom: 1px solid #ddd; padding: 3px 18px 3px 0; text-align: left}
td, p, li, h1 {overflow-wrap: anywhere} td {min-width: 5.5em} h2 {margin-top: 1.4em}
summary {cursor: pointer; font-weight: 600; margin: .6em 0}
.level {border-radius: 4px; padding: 0 .45em; font-weight: 600} #findings {list-style: none; padding: 0}
.ok {background: #d5ecd5} .warn {background: #fbdfae} .error {background: #f6b9b9} li {margin: .3em 0}
a {white-space: nowrap} .hint {color: #555; font-size: 90%} button, select {font: inherit; padding: .15em .7em}
#controls {display: flex; flex-wrap: wrap; gap: .6em; align-items: center}
#slider {flex: 1} #play, #clock {width: 5.5em} #map, #wind {height: 600px}
#tracks {max-height: 16em; overflow: auto; position: relative; font-size: 88%}
#tracks table {width: 100%; font-variant-numeric: tabular-nums}
#tracks td, #tracks th {text-align: right; cursor: pointer; overflow-wrap: normal; min-width: 0}
#tracks th {position: sticky; top: 0; background: #fff} #tracks tr:hover {background: #f2f2f2}
#tracks tr.selected {background: #d6e7f7; font-weight: 600}
[aria-sort=ascending]::after {content: " ▲"} [aria-sort=descending]::after {content: " ▼"}
#panels {position: relative} #cursor {position: absolute; top: 40px; bottom: 50px; border-left: 1px solid #555;
pointer-events: none}
"""


def write_page(
    path: Path, title: str, parts: Iterable[str], charts: Any = None, script: Path | Sequence[Path] | None = None
) -> None:
    """`title` is text and `parts` are HTML. `script` draws `charts`, which are JSON in the element of that id."""
    head = (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
    )
    with path.open("wb") as file:
        file.write("\n".join([head, f"<h1>{escape(title)}</h1>", *parts]).encode("utf-8", "replace"))
        if script and (library := plotly_script()):
            # With no "<" in it, no name can end the element.
            text = json.dumps(charts, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
            file.write(f'\n<script id="charts" type="application/json">{text}</script>'.encode())
            for each in (library, *([script] if isinstance(script, Path) else script)):
                file.writelines([b'\n<script type="text/javascript">', each.read_bytes(), b"</script>"])
        file.write(b"</html>\n")


def plotly_script() -> Path | None:
    """Plotly's Python side is slow to import, and is not needed."""
    spec = find_spec("plotly")
    script = Path(spec.origin).parent / "package_data/plotly.min.js" if spec and spec.origin else None
    return script if script and script.is_file() else None


def level(name: str) -> str:
    return f'<span class="level {name}">{name}</span>'


def text_of(value: Any) -> str:
    """Not yet escaped."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {text_of(each)}" for name, each in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(text_of, value)) or "none"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return "-" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def bullets(lines: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def table(headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = ["".join(f"<th>{escape(each.replace('_', ' '))}</th>" for each in headings)]
    lines += ["".join(f"<td>{escape(text_of(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
