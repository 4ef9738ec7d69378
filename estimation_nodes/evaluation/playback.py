"""A recording, fed to an estimator."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from estimation_nodes.catalog.definition import Definition, Row
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.files.text_files import respelt
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.recordings.csv_reader import CsvRecording
from estimation_nodes.recordings.messages import Selection, open_source
from estimation_nodes.recordings.mot import MotRecording, mot_files, refuse_lone_file
from estimation_nodes.recordings.source import FlightLog, Source

T = TypeVar("T")
Progress = Callable[[float], None]


class Playback(NamedTuple):
    runner: Runner
    steps: Iterator[Step]
    topics: Mapping[str, str]


@contextmanager
def played(
    definition: Definition,
    path: Path,
    settings: EstimatorSettings,
    topics: Mapping[str, str],
    progress: Progress = lambda share: None,
    columns: Mapping[str, str] | None = None,
    opened: Callable[[Source], None] = lambda source: None,
) -> Iterator[Playback]:
    if files := mot_files(path):
        if not hasattr(settings, "frame_rate"):
            raise InputError(f"{path} holds MOT detections, which {definition.name} does not take; use bearings")
        if topics or columns:
            raise InputError(f"{path} is read as MOT detections; leave out --topic and --column")
        yield _played_boxes(definition, path, MotRecording(path, files), settings, progress)
        return
    source = open_source(path)
    if source is None:
        if topics:
            raise InputError(f"--topic is for bags, and {path} is read as CSV; leave it out")
        refuse_lone_file(path)
        rows = CsvRecording(path, definition.csv_input, columns, settings)
        runner = Runner(definition, definition.csv_input.adapt(settings, rows.filled), Ledger())
        yield Playback(runner, _csv_steps(rows, runner, progress), {})
        return
    with closing(source):
        if columns:
            raise InputError(f"--column is for CSV files, and {path} is read as a bag or log; leave it out")
        opened(source)
        if isinstance(source, FlightLog) and source.vehicle and getattr(settings, "vehicle", "") == "auto":
            settings = settings.updated({"vehicle": source.vehicle})
        runner = Runner(definition, settings, Ledger())
        selection = Selection(path, source, runner.inputs, topics)
        yield Playback(runner, _message_steps(selection, runner, progress), selection.topics)


def _played_boxes(
    definition: Definition, path: Path, boxes: MotRecording, settings: Any, progress: Progress
) -> Playback:
    rows = boxes.rows(lambda name: settings.member("receivers", respelt(name, settings.receivers)).frame_rate)
    runner = Runner(definition, definition.csv_input.adapt(settings, boxes.filled), Ledger())
    if not settings.cameras_file:
        raise InputError(f"{path} holds pixels, which need the cameras' calibration; give -p cameras_file:=FILE")
    for note in boxes.notes:
        runner.ledger.notice(note, note)
    return Playback(runner, _row_steps(path, _counted(rows, boxes.length, progress), runner), {})


def _counted(items: Iterable[T], length: int, progress: Progress) -> Iterator[T]:
    for count, item in enumerate(items):
        if count % 16 == 0:
            progress(min(count / max(length, 1), 1.0))
        yield item


def _message_steps(selection: Selection, runner: Runner, progress: Progress) -> Iterator[Step]:
    for source, message, arrival in _counted(selection.messages(runner.ledger), selection.length, progress):
        yield from runner.receive(source, message, arrival)
    yield from runner.flush()


def _csv_steps(rows: CsvRecording, runner: Runner, progress: Progress) -> Iterator[Step]:
    for note in rows.table.notes:
        runner.ledger.notice(note, note)
    if rows.reordered:
        runner.ledger.notice("order", "the rows are not in time order, and were sorted")
    yield from _row_steps(rows.table.path, _counted(rows, rows.length, progress), runner)


def _row_steps(path: Path, rows: Iterable[Row], runner: Runner) -> Iterator[Step]:
    try:
        for batch in runner.definition.csv_input.read(rows, runner.context):
            yield from runner.pipeline.push(*batch)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    yield from runner.pipeline.flush()
