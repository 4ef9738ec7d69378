"""A folder of MOT detections, one file a camera, as the rows of a CSV file of pixels."""

import array
import configparser
import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from estimation_nodes.catalog.definition import Row
from estimation_nodes.errors import InputError
from estimation_nodes.files.text_files import open_text, read_small_text
from estimation_nodes.stamps import LAST_STAMP, SECOND

_COLUMNS = ("receiver", "u", "v")
_FORM = "frame, id, left, top, width, height"
_BAGS = (".mcap", ".db3", ".bag", ".zstd")
_COLMAP = ("cameras", "images", "points3D", "rigs", "frames")
# Lines in which to look for a box. A .csv file with a header is another table; in a .txt file it is a fault to name.
_DEPTHS = {".txt": 5, ".csv": 1}
_EMPTY = ("", "na", "n/a", "null")  # such a box is counted as unusable, as in CSV
_LONGEST_LINE = 100_000
_MOST_ROWS = 5_000_000
_LEAST_CORNERS = 10  # boxes, of which to tell their form


def mot_files(path: Path) -> dict[str, Path]:
    """Each camera's file. None are found in a bag, or in anything but a folder."""
    try:
        inside = sorted(each for each in path.iterdir() if each.name[0] != ".") if path.is_dir() else []
        if any(each.name == "metadata.yaml" or each.suffix.lower() in _BAGS for each in inside):
            return {}
        found = [(each.resolve().name, each / "det/det.txt") for each in (path, *inside)]
        found = [(name, file) for name, file in found if file.is_file()]
        found += [
            (each.stem, each)
            for each in inside
            if each.stem not in _COLMAP and _is_mot(each, _DEPTHS.get(each.suffix.lower(), 0))
        ]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    files: dict[str, Path] = {}
    for name, file in found:
        if files.setdefault(name, file) != file:
            raise InputError(f"{files[name]} and {file} are both for camera {name}; remove one")
    return files


def refuse_lone_file(path: Path) -> None:
    """One camera gives no track, and the CSV reader would ask for a header."""
    if path.suffix.lower() == ".txt" and _is_mot(path, 1):
        raise InputError(f"{path} has no header; add one, or for MOT detections give the folder of all cameras' files")


def _is_mot(path: Path, depth: int) -> bool:
    if not (depth and path.is_file()):
        return False
    try:
        return any(_box(cells) for _, cells in itertools.islice(_lines(path), depth))
    except InputError:
        return False


class MotRecording:
    """All files are checked when it is opened. Frames become times only in `rows`, so `inspect` needs no rate."""

    filled = frozenset(_COLUMNS)

    def __init__(self, path: Path, files: dict[str, Path]) -> None:
        self.files = files
        tables = {name: _read(file) for name, file in files.items()}
        cornered = _with_corners(tables)
        self.boxes = {
            name: np.c_[table[:, :2], (table[:, 2:4] * (1 if name in cornered else 2) + table[:, 4:]) / 2]
            for name, table in tables.items()
        }
        """Line, frame, u and v."""
        self.length = sum(map(len, self.boxes.values()))
        if not self.length:
            raise InputError(f"{path} has no detections; check the files")
        self.notes = [
            f"{each} is left out, as it has no lines of {_FORM}"
            for each in sorted(path.glob("[!.]*.txt"))
            if each not in files.values() and each.stem not in _COLMAP
        ]
        self.notes += [
            f"{files[name]} gives each box by two corners, so it is read as left, top, right, bottom"
            for name in cornered
        ]
        self._first = int(min(boxes[:, 1].min(initial=1) for boxes in self.boxes.values()))
        if not self._first:
            self.notes.append(f"{path} has a frame 0, so every camera's frames are counted from 0")

    def stated_rate(self, name: str) -> float:
        """From the seqinfo.ini of the MOTChallenge layout, else 0."""
        file = self.files[name]
        info = file.parent.parent / "seqinfo.ini"
        if file.parts[-2:] != ("det", "det.txt") or not info.is_file():
            return 0.0
        parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"))
        try:
            parser.read_string("\n".join(line.strip() for line in read_small_text(info).splitlines()))
            rates = [float(each["frameRate"].strip("\"'")) for each in parser.values() if "frameRate" in each]
        except (configparser.Error, ValueError):
            rates = [math.nan]
        if not all(0 < rate <= 1e5 for rate in rates):
            raise InputError(f"{info}: frameRate cannot be read; write it as frameRate=29.97, under [Sequence]")
        return rates[0] if rates else 0.0

    def rows(self, given_rate: Callable[[str], float]) -> Iterator[Row]:
        """In time order. A rate that is given wins over a stated one."""
        names, stamps = list(self.boxes), []
        for name, boxes in self.boxes.items():
            if not (rate := given_rate(name) or self.stated_rate(name)):
                raise InputError(
                    f"{self.files[name]} counts frames, and their rate is not known; give -p frame_rate:=30 with "
                    f"the cameras' own rate, or receivers.{name}.frame_rate for this one"
                )
            if boxes[:, 1].max(initial=0) >= rate * (LAST_STAMP / SECOND):
                raise InputError(f"{self.files[name]}: its frames last over 2^31 s at {rate:g} Hz; check frame_rate")
            stamps.append(np.round((boxes[:, 1] - self._first) / rate * SECOND).astype(np.int64))
        cameras = np.repeat(np.arange(len(names)), [len(each) for each in stamps])
        times, table = np.concatenate(stamps), np.concatenate(list(self.boxes.values()))

        def row(index: int) -> Row:
            line, _, u, v = table[index].tolist()
            return Row(int(line), int(times[index]), {"receiver": names[cameras[index]], "u": u, "v": v}, _COLUMNS)

        return map(row, np.argsort(times, kind="stable"))


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    with open_text(path) as file:
        for line, text in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
            text = text.partition("#")[0].replace('"', "").strip(" \xa0\r\n\x1a")
            if not text.strip(",;\t ") or text.startswith("sep="):
                continue
            # Commas are decimal where something else divides the cells.
            for divider in (";", "\t"):
                if text.count(divider) >= 5 and f",{divider}" not in text:
                    yield line, text.replace(",", ".").split(divider)
                    break
            else:
                yield line, text.split("," if "," in text else None)


def _box(cells: list[str]) -> list[float]:
    """Frame, left, top, width and height; empty if they are not there."""
    try:
        return [
            float(cells[0]),
            *(math.nan if cells[i].strip().lower() in _EMPTY else float(cells[i]) for i in range(2, 6)),
        ]
    except (IndexError, ValueError):
        return []


def _read(path: Path) -> np.ndarray:
    values, count = array.array("d"), 0
    for line, cells in _lines(path):
        where, count = f"{path}, line {line}", count or len(cells)
        if not (box := _box(cells)):
            raise InputError(f"{where}: it does not start with the numbers {_FORM}; correct it, or remove a header")
        if len(cells) != count:
            raise InputError(f"{where}: it has {len(cells)} cells, and the first has {count}; correct or remove it")
        frame, _, _, width, height = box
        if not (frame >= 0 and frame.is_integer()):
            raise InputError(f"{where}: the frame is {frame:g}; count frames from 1, or give a CSV file with times")
        if width < 0 or height < 0:
            raise InputError(f"{where}: the box has a negative size; give {_FORM}")
        values.extend((line, *box))
        if len(values) > 6 * _MOST_ROWS:
            raise InputError(f"{path} has over {_MOST_ROWS:,} detections; split the recording")
    return np.array(values).reshape(-1, 6)


def _with_corners(tables: dict[str, np.ndarray]) -> list[str]:
    """The cameras whose "sizes" are far corners: always beyond the near ones, and moving with them."""
    boxes = {name: table[np.isfinite(table).all(axis=1), 2:] for name, table in tables.items()}
    beyond = {name: each for name, each in boxes.items() if len(each) and (each[:, 2:] >= each[:, :2]).all()}
    pooled = np.concatenate([np.zeros((0, 4)), *beyond.values()])
    if len(pooled) < _LEAST_CORNERS:
        return []
    near, far = pooled[:, :2], pooled[:, 2:]
    return list(beyond) if (far - near).std(axis=0).sum() < far.std(axis=0).sum() / 2 else []
