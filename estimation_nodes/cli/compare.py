"""The command `compare`."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from estimation_nodes.cli.terminal import print_table, printable
from estimation_nodes.errors import InputError
from estimation_nodes.findings import counted, describe
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.recordings.results import Result, read_result
from estimation_nodes.report import comparison

_PAGE = "comparison.html"
_MOST_RUNS = 50
_WIDEST = 40  # characters of a cell; the page has it whole


def run_compare(folders: Sequence[Path], out: Path) -> None:
    """`out` is the page, or its folder."""
    if len(folders) > _MOST_RUNS:
        raise InputError(f"{len(folders):,} results are too many to compare; give up to {_MOST_RUNS}")
    results = [read_result(folder, name) for folder, name in zip(folders, _names(folders), strict=True)]
    page = out if out.suffix.lower() in (".html", ".htm") else out / _PAGE
    with staged(page.parent) as scratch:
        comparison.write_comparison(scratch / page.name, results)
    print_table(_rows(results))
    for result in results:
        if findings := result.summary.get("findings"):
            print(f"\nFindings of {printable(result.name)}")
            print_table(["", describe(each, result.summary["first_time"])] for each in findings)
    print()
    for caution in comparison.cautions(results):
        print(printable(f"note: {caution}"))
    print(printable(f"The same with the estimates overlaid is in {page}"))


def _names(folders: Sequence[Path]) -> list[str]:
    """Their paths from the folder that holds them all."""
    paths = [Path(os.path.abspath(each)) for each in folders]
    top = os.path.commonpath([each.parent for each in paths])
    return [str(each.relative_to(top)) for each in paths]


def _rows(results: Sequence[Result]) -> Iterator[list[str]]:
    def lines(rows: Sequence[comparison.Row]) -> Iterator[list[str]]:
        for row in rows:
            yield [row.name, *(_clipped(cell) + " *" * (place in row.best) for place, cell in enumerate(row.cells))]

    yield ["", *(each.name for each in results)]
    yield from lines(comparison.overview(results))
    if scores := comparison.scores(results):
        yield from ([], ["Scores" + "; * marks the best" * any(row.best for row in scores)], *lines(scores))
    differing, partial = comparison.settings(results)
    yield from ([], ["Settings that differ" + ": none" * (not differing)], *lines(differing))
    if partial:
        yield [f"The page also lists {counted(len(partial), 'setting')} that only some runs have"]


def _clipped(cell: str) -> str:
    return cell if len(cell) <= _WIDEST else f"{cell[: _WIDEST // 4]}...{cell[3 - _WIDEST * 3 // 4 :]}"
