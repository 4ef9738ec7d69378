"""`replay`: runs an estimator on a recording, and writes the results."""

import dataclasses
import json
import shutil
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation_nodes.catalog.definition import Definition
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.evaluation.playback import Progress, played
from estimation_nodes.evaluation.smoothing import smoothed
from estimation_nodes.findings import ERROR, WARN, Finding, verdict, worst_first
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.messages.bag_types import OutgoingTypes, bag_types
from estimation_nodes.recordings.bag_writer import BagWriter, is_own_bag
from estimation_nodes.recordings.bursts import in_bursts
from estimation_nodes.recordings.csv_writer import CsvWriter
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.recordings.results import SUMMARY
from estimation_nodes.recordings.source import FlightLog, Source
from estimation_nodes.recordings.tum import TumWriter, is_tum
from estimation_nodes.report import write_report
from estimation_nodes.report.advice import advice
from estimation_nodes.report.digest import Digest
from estimation_nodes.stamps import SECOND

if TYPE_CHECKING:
    from estimation_nodes.evaluation.truth import Judge

BAG, REPORT, TRAJECTORY = "output_bag", "report.html", "trajectory.tum"
_ODOMETRY = "odometry"


def replay(
    definition: Definition,
    recording: Path,
    out: Path,
    settings: EstimatorSettings,
    topics: Mapping[str, str] | None = None,
    progress: Progress = lambda share: None,
    *,
    smooth: bool = False,
    judge: "Judge | None" = None,
    columns: Mapping[str, str] | None = None,
    report: bool = True,
    markers: bool = False,
    bag: bool = True,
    tum: bool = False,
) -> dict[str, Any]:
    """Write the CSV file, `output_bag`, `summary.json` and `report.html` into `out`, and return the summary.

    A `report` or a `bag` that is left out takes an earlier run's with it, which would tell of other results.
    `tum` adds `trajectory.tum`, with the poses of the topic `odometry`.
    """
    began, digest = time.perf_counter(), Digest()

    def opened(source: Source) -> None:
        if report and isinstance(source, FlightLog):
            digest.add_log(source, definition.name)

    with (
        played(definition, recording, settings, topics or {}, progress, columns, opened) as (runner, steps, used),
        staged(out, keep=recording) as folder,
    ):
        written = smoothed(steps, runner.pipeline) if smooth else steps
        topics_in_bag = _recorded_topics(runner, markers) if bag else set()
        totals = _write(written, runner, folder, [digest, *filter(None, [judge])], topics_in_bag, tum)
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
        # Only what an earlier run wrote may go, and never the input.
        is_stale = not bag and is_own_bag(out / BAG) and not recording.resolve().is_relative_to((out / BAG).resolve())
        if not (bag or is_stale) and (out / BAG).exists():
            summary["warnings"].append(f"{out / BAG} is not from this run, and was left as it is")
        summary["warnings"] += (judge.warnings if judge else []) + _trajectory_warnings(tum, folder, out)
        summary["advice"] = advice(runner, summary)
        summary["seconds_taken"] = round(time.perf_counter() - began, 3)
        (folder / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", "utf-8")
        if report:
            truth, errors = (judge.truth, judge.history()) if judge else ([], None)
            write_report(folder / REPORT, summary, digest, truth, errors)
    if not report and (out / REPORT).is_file():
        (out / REPORT).unlink()
    if is_stale:
        _remove(out / BAG)
    return summary


def _remove(bag: Path) -> None:
    try:
        shutil.rmtree(bag)
    except OSError as error:
        raise InputError(f"{bag} is from an earlier run, and cannot be removed: {error.strerror}; remove it") from None


def _trajectory_warnings(is_wanted: bool, folder: Path, out: Path) -> list[str]:
    """An earlier one is not removed, as it may be the truth of this run."""
    if not is_wanted:
        return [f"{out / TRAJECTORY} is not from this run, and was left as it is"] * (out / TRAJECTORY).exists()
    if is_tum(folder / TRAJECTORY):
        return []
    return [f"{TRAJECTORY} is empty: no estimate had a position, or no track the id in track_id"]


def _recorded_topics(runner: Runner, markers: bool) -> set[str]:
    unrecorded = {output.topic for output in runner.definition.outputs if not output.recorded}
    return runner.output_types.keys() - (unrecorded - {"markers"} if markers else unrecorded)


def _write(
    steps: Iterable[Step], runner: Runner, folder: Path, watchers: Sequence[Any], topics: set[str], tum: bool
) -> dict[str, Any]:
    """With no `topics` there is no bag."""
    count, first, last, definition = 0, None, None, runner.definition
    form = definition.table(runner.settings) if definition.table else definition.csv_output
    wanted = topics | {_ODOMETRY} if tum else topics
    types: Any = bag_types() if tum else OutgoingTypes() if topics else None  # the faster ones cannot be read
    with ExitStack() as stack:
        table = stack.enter_context(closing(CsvWriter(folder, form)))
        bag = stack.enter_context(closing(BagWriter(folder / BAG, runner.output_types))) if topics else None
        poses = stack.enter_context(closing(TumWriter(folder / TRAJECTORY))) if tum else None
        for step in in_bursts(step for step in steps if step.estimate is not None or step.innovations):
            for watcher in watchers:
                watcher.add(step)
            if step.estimate is not None:
                table.write(step.stamp, step.estimate)
                count, last = count + 1, step.stamp / SECOND
                first = last if first is None else first
            for topic, message in runner.messages(step, types, wanted.__contains__) if wanted else ():
                if bag:
                    bag.write(topic, step.stamp, message)
                if poses and topic == _ODOMETRY:
                    poses.write(step.stamp, message.pose.pose)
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
