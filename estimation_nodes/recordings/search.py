"""Finds the recordings in a folder, and tells them from the other files there."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from estimation_nodes.errors import InputError
from estimation_nodes.recordings.messages import SUFFIXES
from estimation_nodes.recordings.mot import mot_files
from estimation_nodes.recordings.results import SUMMARY

_BAG_FILES = (".mcap", ".db3", ".zstd")
_RESULTS = ("output_bag", "estimates.csv", "tracks.csv")  # of `replay`; a log may lie beside them
_PART = re.compile(r"(.*)_(\d+)")  # as rosbag2 and rosbag number the files of one bag


def is_one_recording(path: Path, takes_boxes: bool) -> bool:
    """A file, a bag's folder, or for an estimator that `takes_boxes` a folder of MOT detections."""
    if not path.is_dir():
        return True
    try:
        return _is_bag(_entries(path)) or (takes_boxes and bool(mot_files(path)))
    except InputError:  # reading it will give the same message
        return True


def search(folder: Path, takes_boxes: bool) -> Iterator[Path]:
    """The bags, logs and CSV files at any depth, but for hidden ones and results. Links are followed, once."""
    waiting, seen = [folder], {folder.resolve()}
    while waiting:
        for path in _entries(waiting.pop()):
            if path.name in _RESULTS and _holds_results(path.parent):
                continue
            if not path.is_dir():
                # A link that leads nowhere is reported, and a pipe or device is not opened.
                if path.suffix.lower() in (*SUFFIXES, ".csv") and (path.is_file() or not path.exists()):
                    yield path
            elif path.resolve() not in seen:
                seen.add(path.resolve())
                if is_one_recording(path, takes_boxes):
                    yield path
                else:
                    waiting.append(path)


def _holds_results(folder: Path) -> bool:
    return os.path.isfile(folder / SUMMARY)


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; check the path") from None


def _is_bag(entries: list[Path]) -> bool:
    """A bag that was cut short has no metadata, and is known by its files: one series that is numbered from 0."""
    logs = [each for each in entries if each.suffix.lower() in (*SUFFIXES, *_BAG_FILES) and not each.is_dir()]
    stored = [each for each in logs if each.suffix.lower() in _BAG_FILES]
    if stored and any(each.name == "metadata.yaml" for each in entries):
        return True
    parts = [_PART.fullmatch(each.stem) for each in logs if each.suffix.lower() in (*_BAG_FILES, ".bag")]
    if not parts or len(parts) < len(logs) or any(each.is_dir() and not _holds_results(each) for each in entries):
        return False
    numbered = [each for each in parts if each]
    return len(parts) == 1 or (
        len(numbered) == len(parts)
        and len({each[1] for each in numbered}) == 1
        and min(int(each[2]) for each in numbered) == 0
    )
