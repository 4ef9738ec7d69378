"""`replay`: runs an estimator on a recording, and writes the results."""

import dataclasses
import json
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.catalog.definition import Definition
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.evaluation.playback import Progress, played
from estimation_nodes.evaluation.smoothing import smoothed
from estimation_nodes.evaluation.truth import Judge
from estimation_nodes.findings import ERROR, WARN, Finding, verdict, worst_first
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.recordings.bag_writer import BagWriter
from estimation_nodes.recordings.bursts import in_bursts
from estimation_nodes.recordings.csv_writer import CsvWriter
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.recordings.source import FlightLog, Source
from estimation_nodes.report import write_report
from estimation_nodes.report.advice import advice
from estimation_nodes.report.digest import Digest
from estimation_nodes.stamps import SECOND


def replay(
    definition: Definition,
    recording: Path,
    out: Path,
    settings: EstimatorSettings,
    topics: Mapping[str, str] | None = None,
    progress: Progress = lambda share: None,
    *,
    smooth: bool = False,
    judge: Judge | None = None,
    columns: Mapping[str, str] | None = None,
    report: bool = True,
    markers: bool = False,
) -> dict[str, Any]:
    """Write the CSV file, `output_bag`, `summary.json` and `report.html` into `out`, and return the summary."""
    began, digest = time.perf_counter(), Digest()

    def opened(source: Source) -> None:
        if report and isinstance(source, FlightLog):
            if definition.name == "disturbance":
                digest.autopilot_wind = np.reshape(source.own_wind(), (-1, 3))
            else:
                digest.autopilot = np.reshape(source.own_estimate(), (-1, 3))

    with (
        played(definition, recording, settings, topics or {}, progress, columns, opened) as (runner, steps, used),
        staged(out, keep=recording) as folder,
    ):
        written = smoothed(steps, runner.pipeline) if smooth else steps
        totals = _write(written, runner, folder, [digest, *filter(None, [judge])], markers)
        if not totals["estimates"]:
            causes = [*runner.ledger.first_drops.values(), *runner.pipeline.estimator.health().problems]
            raise InputError(
                f"{recording} gave no estimate: {'; '.join(causes) or 'it has too few usable measurements'}"
            )
        summary = {"estimator": definition.name, "input": str(recording), "topics": used, "smoothed": smooth, **totals}
        summary |= {"columns": dict(columns)} if columns else {}
        summary |= {"truth": judge.scores()} if judge else {}
        summary |= _account(runner, bool(digest.tracks.items) and not digest.has_tracks) | {
            "consistency": digest.consistency()
        }
        summary["advice"] = advice(runner, summary)
        summary["seconds_taken"] = round(time.perf_counter() - began, 3)
        (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", "utf-8")
        if report:
            write_report(folder / "report.html", summary, digest, judge.truth if judge else [])
    if not report and (out / "report.html").is_file():
        (out / "report.html").unlink()  # it tells of the results that were just replaced
    return summary


def _write(
    steps: Iterable[Step], runner: Runner, folder: Path, watchers: Sequence[Any], markers: bool
) -> dict[str, Any]:
    count, first, last, definition = 0, None, None, runner.definition
    unrecorded = {output.topic for output in runner.definition.outputs if not output.recorded} - (
        {"markers"} if markers else set()
    )
    with (
        closing(
            CsvWriter(folder, definition.table(runner.settings) if definition.table else definition.csv_output)
        ) as table,
        closing(BagWriter(folder / "output_bag", runner.output_types)) as bag,
    ):
        for step in in_bursts(steps):
            if step.estimate is None and not step.innovations:
                continue
            for watcher in watchers:
                watcher.add(step)
            if step.estimate is not None:
                table.write(step.stamp, step.estimate)
                count, last = count + 1, step.stamp / SECOND
                first = last if first is None else first
            for topic, message in runner.messages(step, bag_types(), lambda topic: topic not in unrecorded):
                bag.write(topic, step.stamp, message)
    return {"estimates": count, "first_time": first, "last_time": last}


def _account(runner: Runner, lacks_tracks: bool) -> dict[str, Any]:
    ledger, health = runner.ledger, runner.pipeline.estimator.health()
    findings = runner.pipeline.findings(runner.definition.sensors)
    if lacks_tracks and not any(each.level == ERROR for each in findings):
        # A node may watch an empty sky all day, but a recording is replayed for what is in it.
        text = (
            "no track came of the whole recording; if it holds objects, check the units, the poses, the noise "
            "settings, max_speed and min_speed"
        )
        findings = worst_first([*findings, Finding(WARN, "nothing_tracked", "", text)])
    return {
        "verdict": verdict(findings),
        "findings": [each.record() for each in findings],
        "inputs": {name: vars(account) for name, account in ledger.accounts.items()},
        "restarts": runner.pipeline.restarts,
        "warnings": runner.pipeline.warnings(),
        "final_state": health.values,
        "settings": dataclasses.asdict(runner.settings),
    }
