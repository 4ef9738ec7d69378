"""`inspect`: what a recording holds, and the commands that replay it."""

import shlex
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, suppress
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.catalog.definition import Definition
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.radar import Scan
from estimation_nodes.estimators.radar.presets import preset_for
from estimation_nodes.evaluation.playback import played
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.recordings.csv_reader import CsvRecording
from estimation_nodes.recordings.messages import Ambiguous, Selection, open_source
from estimation_nodes.recordings.mot import MotRecording, mot_files, refuse_lone_file
from estimation_nodes.recordings.source import Source

_FIRST_SCANS = 200


def inspect(path: Path, columns: Mapping[str, str] | None = None) -> Iterator[str]:
    source, commands = open_source(path), {}
    if files := mot_files(path):
        boxes = MotRecording(path, files)
        rates = {name: boxes.stated_rate(name) for name in files}
        for name, rate in rates.items():
            stated = f"{rate:g} Hz" if rate else "frame rate not stated"
            yield f"{name:40} {len(boxes.boxes[name]):>8} MOT detections, {stated}"
        yield from boxes.notes
        commands["bearings"] = ["-p", "cameras_file:=cameras.yaml", *_needed(DEFINITIONS["bearings"], boxes.filled)]
        commands["bearings"] += [] if all(rates.values()) else ["-p", "frame_rate:=RATE"]
    elif source is None:
        refuse_lone_file(path)
        readings: list[CsvRecording] = []
        errors, chosen = [], [word for pair in (columns or {}).items() for word in ("--column", ":=".join(pair))]
        for name, definition in DEFINITIONS.items():
            try:
                rows = CsvRecording(path, definition.csv_input, columns)
            except InputError as error:
                errors.append(error)
            else:
                # A radar's file has a range too.
                is_radar = name == "altitude" and any(each.lower().startswith("azimuth") for each in rows.table.ignored)
                if definition.suits(rows.filled) and not is_radar:
                    commands[name] = chosen + _needed(definition, rows.filled)
                    readings.append(rows)
        if not commands:
            # That an estimator lacks a chosen column says least.
            raise min(errors, key=lambda error: ("no such column" in str(error), "it needs" in str(error)))
        found = max(reversed(readings), key=lambda each: len(each.filled))
        yield f"{found.length} rows of t, {', '.join(sorted(found.filled))}"
        yield from found.table.notes
    else:
        with closing(source):
            for each in sorted(source.channels):
                yield f"{each.topic:40} {each.type:45} {each.length:>8}  {each.sensor}".rstrip()
            yield from source.notes
            notes: dict[str, str] = {}
            for name, definition in DEFINITIONS.items():
                with suppress(InputError):
                    commands[name], left_out = _topic_options(path, source, definition)
                    for note in left_out:
                        notes.setdefault(note.split()[0], note)  # once for each topic
            yield from notes.values()
    if "radar" in commands and (preset := _preset(path, columns, commands["radar"])):
        commands["radar"] += ["--config", str(preset)]
    yield "" if commands else "No estimator takes any of this."
    for name, options in commands.items():
        yield shlex.join(["estimation-nodes", "replay", name, str(path), "--out", f"{name}_result", *options])


def _topic_options(path: Path, source: Source, definition: Definition) -> tuple[list[str], list[str]]:
    """The options, and what they leave out. Where an input could take several topics, the first is chosen."""
    inputs, topics = definition.inputs(definition.context(definition.settings(), Ledger())), {}  # type: ignore[var-annotated]
    while True:
        try:
            selection = Selection(path, source, inputs, topics)
        except Ambiguous as error:
            topics[error.name] = error.topics[0]
        else:
            if not definition.suits(selection.topics):
                raise InputError(f"{definition.name} would add nothing")
            options = [word for name, topic in topics.items() for word in ("--topic", f"{name}:={topic}")]
            return options + _needed(definition, selection.topics), selection.left_out


def _preset(path: Path, columns: Mapping[str, str] | None, options: list[str]) -> Path | None:
    """The file in `config/` that suits the first plots."""
    topics = dict(value.split(":=", 1) for flag, value in pairwise(options) if flag == "--topic")
    definition, scans = DEFINITIONS["radar"], list[Scan]()

    def kept_aside(scan: Scan) -> bool:
        scans.append(scan)
        return True

    with suppress(InputError), played(definition, path, definition.settings(), topics, columns=columns) as playback:
        playback.runner.pipeline.is_left_out = kept_aside  # tracking them would only take time
        list(islice(playback.steps, _FIRST_SCANS))
    ranges = np.concatenate([np.zeros(0), *(scan.range for scan in scans)])
    if not ranges.size:
        return None
    name = preset_for(float(ranges.max()), any(np.isfinite(scan.elevation).any() for scan in scans))
    # In a checkout it is beside the package, and once installed under the same prefix.
    folders = [top / each for top in Path(__file__).parents[2:] for each in ("config", "share/estimation_nodes/config")]
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def _needed(definition: Definition, inputs: Collection[str]) -> list[str]:
    return [word for parameter in definition.needs(inputs) for word in ("-p", parameter)]
