"""Runs an estimator on a recording."""

import dataclasses
import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TypeVar

from estimation_nodes.catalog.definition import Definition
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.recordings.bag_reader import BagRecording, is_bag
from estimation_nodes.recordings.bag_writer import BagWriter
from estimation_nodes.recordings.csv_reader import CsvRecording
from estimation_nodes.recordings.csv_writer import CsvWriter
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.stamps import SECOND

T = TypeVar("T")
Progress = Callable[[float], None]


def replay(
    definition: Definition,
    recording: Path,
    out: Path,
    settings: EstimatorSettings,
    topics: Mapping[str, str] | None = None,
    progress: Progress = lambda share: None,
) -> dict[str, Any]:
    """Write the CSV file, `output_bag` and `summary.json` into `out`, and return the summary."""
    began = time.perf_counter()
    if not recording.exists():
        raise InputError(f"{recording} does not exist; check the path")
    with ExitStack() as stack:
        if is_bag(recording):
            runner = Runner(definition, settings, Ledger())
            bag = stack.enter_context(closing(BagRecording(recording, runner.inputs, topics or {})))
            steps, topics = _bag_steps(bag, runner, progress), bag.topics
        elif topics:
            raise InputError(f"--topic is for bags, and {recording} is read as CSV; leave it out")
        else:
            rows = CsvRecording(recording, definition.csv_input)
            runner = Runner(definition, definition.csv_input.adapt(settings, rows.filled), Ledger())
            steps = _csv_steps(rows, runner, progress)
        folder = stack.enter_context(staged(out, keep=recording))
        totals = _write(steps, runner, folder)
        if not totals["estimates"]:
            causes = [*runner.ledger.first_drops.values(), *runner.pipeline.estimator.health().problems]
            raise InputError(
                f"{recording} gave no estimate: {'; '.join(causes) or 'it has too few usable measurements'}"
            )
        summary = {"estimator": definition.name, "input": str(recording), "topics": topics or {}, **totals}
        summary |= _account(runner) | {"seconds_taken": round(time.perf_counter() - began, 3)}
        (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", "utf-8")
    return summary


def _counted(items: Iterable[T], length: int, progress: Progress) -> Iterator[T]:
    for count, item in enumerate(items):
        if count % 64 == 0:
            progress(count / max(length, 1))
        yield item


def _bag_steps(bag: BagRecording, runner: Runner, progress: Progress) -> Iterator[Step]:
    for source, message, arrival in _counted(bag.messages(runner.ledger), bag.length, progress):
        yield from runner.receive(source, message, arrival)
    yield from runner.pipeline.flush()


def _csv_steps(rows: CsvRecording, runner: Runner, progress: Progress) -> Iterator[Step]:
    if rows.table.ignored:
        runner.ledger.notice("columns", f"these columns are not used: {', '.join(rows.table.ignored)}")
    if rows.reordered:
        runner.ledger.notice("order", "the rows are not in time order, and were sorted")
    try:
        for batch in runner.definition.csv_input.read(_counted(rows, rows.length, progress), runner.context):
            yield from runner.pipeline.push(*batch)
    except InputError as error:
        raise InputError(f"{rows.table.path}: {error}") from None
    yield from runner.pipeline.flush()


def _write(steps: Iterable[Step], runner: Runner, folder: Path) -> dict[str, Any]:
    count, first, last = 0, None, None
    unrecorded = {output.topic for output in runner.definition.outputs if not output.recorded}
    with (
        closing(CsvWriter(folder, runner.definition.csv_output)) as table,
        closing(BagWriter(folder / "output_bag", runner.output_types)) as bag,
    ):
        for step in steps:
            if step.estimate is not None:
                table.write(step.stamp, step.estimate)
                count, last = count + 1, step.stamp / SECOND
                first = last if first is None else first
            for topic, message in runner.messages(step, bag_types(), lambda topic: topic not in unrecorded):
                bag.write(topic, step.stamp, message)
    return {"estimates": count, "first_time": first, "last_time": last}


def _account(runner: Runner) -> dict[str, Any]:
    ledger, health = runner.ledger, runner.pipeline.estimator.health()
    return {
        "inputs": {name: vars(account) for name, account in ledger.accounts.items()},
        "restarts": runner.pipeline.restarts,
        "warnings": [*ledger.notices.values(), *ledger.first_drops.values(), *health.problems, *health.notes],
        "final_state": health.values,
        "settings": dataclasses.asdict(runner.settings),
    }
