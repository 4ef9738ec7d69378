"""The command `replay`, for one recording and for many."""

import argparse
import sys
from collections.abc import Mapping
from typing import Any

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.cli import progress
from estimation_nodes.cli.fitting import Choices
from estimation_nodes.cli.terminal import print_table, printable
from estimation_nodes.cli.workers import run_isolated, workers
from estimation_nodes.errors import InputError
from estimation_nodes.evaluation import fleet
from estimation_nodes.evaluation.replay import REPORT, TRAJECTORY
from estimation_nodes.evaluation.request import Request
from estimation_nodes.findings import OK, counted, describe
from estimation_nodes.recordings.output_folder import reserved, staged
from estimation_nodes.recordings.results import SUMMARY
from estimation_nodes.report.index import FAILED, INDEX_FILE, INDEX_PAGE, Entry, tally, worst_first, write_index
from estimation_nodes.report.scores import is_wind, score_rows

_NOT_OK = 3  # the exit status of --strict


def run_replay(options: argparse.Namespace, settings: Any, choices: Choices) -> int:
    """Returns the exit status."""
    if not all(0 < each < 1e9 for each in (options.cutoff, options.max_age) if each is not None):
        raise InputError("--cutoff and --max-age must be positive numbers")
    switches = {"smooth": options.smooth, "markers": options.markers, "tum": options.tum}
    request = Request(
        estimator=options.estimator,
        recording=options.inputs[0],
        out=options.out,
        settings=settings,
        topics=choices("topic"),
        columns=choices("column"),
        truth=options.truth,
        truth_columns=choices("truth-column"),
        cutoff=options.cutoff,
        max_age=options.max_age,
        switches=switches | {"report": not options.no_report, "bag": not options.no_bag},
    )
    if fleet.is_fleet(options.inputs, request):
        verdicts = _replay_many(options, fleet.plan(options.inputs, request))
    else:
        with progress.shown("replay") as show:
            summary = request.run(show)
        _print_summary(options, summary)
        verdicts = {summary["verdict"]}
    return _NOT_OK if options.strict and verdicts != {OK} else 0


def _print_summary(options: argparse.Namespace, summary: Mapping[str, Any]) -> None:
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    for name, account in summary["inputs"].items():
        topic = f" ({summary['topics'][name]})" if name in summary["topics"] else ""
        dropped = "".join(f", {count} dropped as {reason}" for reason, count in account["dropped"].items())
        print(f"{name}{topic}: {account['received']} received{dropped}")
    for line in summary["advice"]:
        print(f"advice: {line}")
    print_table(score_rows(summary.get("truth", {}), is_wind(summary)))
    for finding in summary["findings"]:
        print(describe(finding, summary["first_time"]))
    print(f"verdict: {summary['verdict']}")
    others = " and ".join([REPORT] * (not options.no_report) + [TRAJECTORY] * options.tum)
    table = printable(str(options.out / DEFINITIONS[options.estimator].csv_output.name))
    print(f"{counted(summary['estimates'], 'estimate')} in {table}" + f"; see {others} beside it" * bool(others))


def _replay_many(options: argparse.Namespace, planned: fleet.Fleet) -> set[str]:
    """Returns the verdicts. If a recording failed, it raises once all else is written."""
    requests, total = list(planned.requests.values()), sum(planned.costs)
    with staged(options.out) as folder:
        with reserved([each.out for each in requests]), workers(options) as jobs, progress.shown("replay") as show:

            def show_share(finished: list[bool]) -> None:
                show(sum(cost for cost, done in zip(planned.costs, finished, strict=True) if done) / total)

            outcomes = run_isolated(fleet.replayed, requests, jobs, folder, show_share)
        entries = worst_first(
            fleet.entry(*each, outcome, options.out)
            for each, outcome in zip(planned.requests.items(), outcomes, strict=True)
        )
        failed = [each["name"] for each in entries if each["verdict"] == FAILED]
        if is_any_done := len(failed) < len(entries):
            write_index(folder, options.estimator, entries, planned.left_out, SUMMARY if options.no_report else REPORT)
    print_table([each["verdict"], each["name"], _main_point(each)] for each in entries)
    if not is_any_done:
        raise InputError("no recording could be replayed, for the reasons above; nothing was written")
    if left_out := sorted(planned.left_out):
        more = f" and {len(left_out) - 1:,} more" * (len(left_out) > 1)
        print(printable(f"left out, as no input of {options.estimator}: {left_out[0]}{more}; the index says why"))
    print(printable(f"{tally(entries)}; see {options.out / INDEX_PAGE}, and {INDEX_FILE} beside it"))
    if failed:
        more = f" and {len(failed) - 1:,} more" * (len(failed) > 1)
        raise InputError(printable(f"{failed[0]}{more} could not be replayed; the others' results are complete"))
    return {each["verdict"] for each in entries}


def _main_point(entry: Entry) -> str:
    if not (findings := entry["findings"]):
        return entry.get("error", "")
    return findings[0]["text"] + f" (and {counted(len(findings) - 1, 'more finding')})" * (len(findings) > 1)
