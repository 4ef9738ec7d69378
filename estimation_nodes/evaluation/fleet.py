"""`replay` of many recordings: which there are, where their results go, and each one's entry in the index."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.evaluation.request import Request
from estimation_nodes.files.text_files import open_text
from estimation_nodes.findings import OK
from estimation_nodes.recordings.csv_reader import open_table
from estimation_nodes.recordings.messages import SUFFIXES
from estimation_nodes.recordings.search import is_one_recording, search
from estimation_nodes.report.index import FAILED, Entry

_MOST_FILES = 10_000
_TEXT_COST = 10  # a byte of CSV against one of a log, most of which no estimator reads


class Fleet(NamedTuple):
    requests: dict[str, Request]
    """By the recording's path from the folder that holds them all; the longest first."""
    costs: list[int]
    left_out: dict[str, str]
    """The CSV files that were found and are no input, each with the reason."""


def is_fleet(paths: Sequence[Path], common: Request) -> bool:
    """Of a folder in which nothing is found, a single replay says best what is wrong."""
    if len(paths) > 1:
        return True
    return not is_one_recording(paths[0], _takes_boxes(common)) and any(_search(paths[0], common))


def plan(paths: Sequence[Path], common: Request) -> Fleet:
    """`common` has the options. A path that is given is always tried, and one that is found twice counts once."""
    paths = [Path(os.path.abspath(path)) for path in paths]
    folders = [path for path in paths if not is_one_recording(path, _takes_boxes(common))]
    given = [path for path in paths if path not in folders]
    found: dict[str, Path] = {}
    for path in (*given, *(each for folder in folders for each in _found(folder, common))):
        found.setdefault(os.path.realpath(path), path)
    top = Path(os.path.commonpath([*folders, *(path.parent for path in given)]))
    requests = {str(path.relative_to(top)): _request(path, top, common) for path in found.values()}
    truths = {each.truth for each in requests.values()}
    left_out = {}
    for name, request in requests.items():
        if request.recording not in given and _is_table(request.recording):
            if str(request.recording) in truths:
                left_out[name] = "it is a truth"
            elif reason := _unsuited(request):
                left_out[name] = reason
    costs = {name: _cost(each.recording) for name, each in requests.items() if name not in left_out}
    if not costs:
        raise InputError(f"{top} holds no recording for {common.estimator}; {': '.join(min(left_out.items()))}")
    names = sorted(costs, key=lambda name: -costs[name])
    return Fleet({name: requests[name] for name in names}, [costs[name] for name in names], left_out)


def replayed(request: Request) -> dict[str, Any]:
    """What the index takes from one recording's summary, or the reason why it has none."""
    try:
        summary = request.run()
    except InputError as error:
        return {"error": _without_path(error, request.recording)}
    except Exception as error:
        return {"error": f"internal error ({error!r:.300}); replay it alone for the details"}
    findings = [each for each in summary["findings"] if each["level"] != OK]
    kept = ("verdict", "warnings", "estimates", "first_time", "last_time", "truth", "seconds_taken")
    return {key: summary[key] for key in kept if key in summary} | {"findings": findings}


def entry(name: str, request: Request, outcome: dict[str, Any] | None, out: Path) -> Entry:
    """`outcome` is that of `replayed`, or None if its process died."""
    outcome = outcome or {"error": "the process that replayed it died, twice; check the file and the free memory"}
    result = None if "error" in outcome else str(request.out.relative_to(out.absolute()))
    return {
        "name": name,
        "input": str(request.recording),
        "result": result,
        "verdict": FAILED,
        "findings": [],
    } | outcome


def _takes_boxes(common: Request) -> bool:
    return hasattr(common.settings, "frame_rate")


def _search(folder: Path, common: Request) -> Iterator[Path]:
    for count, path in enumerate(search(folder, _takes_boxes(common)), 1):
        if count > _MOST_FILES:
            raise InputError(f"{folder} holds over {_MOST_FILES:,} logs and CSV files; give a folder inside it")
        yield path


def _found(folder: Path, common: Request) -> list[Path]:
    if not (found := list(_search(folder, common))):
        raise InputError(f"{folder} holds no bag, log or CSV file; check the path, or leave it out")
    return found


def _request(path: Path, top: Path, common: Request) -> Request:
    """Paths are absolute, as a Dask worker has a working folder of its own."""
    is_table, truth = _is_table(path), common.truth
    if truth:
        truth = truth.replace("{stem}", path.stem)
        truth = next(
            (os.path.abspath(each) for each in (path / truth, path.parent / truth, truth) if os.path.isfile(each)),
            truth,
        )
    return common._replace(
        recording=path,
        out=common.out.absolute() / f"{path.relative_to(top)}_result",
        topics={} if is_table else common.topics,
        columns=common.columns if is_table else {},
        truth=truth,
    )


def _is_table(path: Path) -> bool:
    """Whether it is read as CSV. A bag may be given by its metadata.yaml."""
    return not os.path.isdir(path) and path.suffix.lower() not in (*SUFFIXES, ".yaml")


def _unsuited(request: Request) -> str:
    """Why its header is another table's. One that is empty or unreadable may be a bad recording, and is tried."""
    try:
        with open_text(request.recording) as file:
            if not file.read(1):
                return ""
    except InputError:
        return ""
    try:
        open_table(request.recording, DEFINITIONS[request.estimator].csv_input, request.columns, request.settings)
    except InputError as error:
        return _without_path(error, request.recording)
    return ""


def _without_path(error: InputError, path: Path) -> str:
    """The index has the file's name beside the message."""
    return str(error).removeprefix(f"{path}: ").replace(str(path), path.name)


def _cost(path: Path) -> int:
    with suppress(OSError):
        files = path.rglob("*") if path.is_dir() else [path]
        return 1 + sum(each.stat().st_size * (_TEXT_COST if _is_table(each) else 1) for each in files)
    return 1
