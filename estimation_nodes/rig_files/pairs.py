"""Lenses and poses in two files, whose names differ only in starting with `intr` and `extr`."""

import os
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.rig_files.trees import SUFFIXES, read_tree


def pose_file(path: Path) -> Path | None:
    """Beside the file of the lenses or, as in WILDTRACK, in the folder `extrinsic` beside its folder."""
    if not path.name.startswith("intr"):
        return None
    folders = [path.parent, *_siblings(path.parent, "intrinsic", "extrinsic")]
    return _partner(path, "extr", folders)


def lens_file(path: Path) -> Path | None:
    if not path.name.startswith("extr"):
        return None
    return _partner(path, "intr", [path.parent, *_siblings(path.parent, "extrinsic", "intrinsic")])


def read_poses(path: Path) -> tuple[Path, dict[str, Any]]:
    """The file with the poses for these lenses, and its keys; without one, `path` and none."""
    if (other := pose_file(path)) is None:
        return path, {}
    if not isinstance(tree := read_tree(other), dict):
        raise InputError(f"{other} holds no R and T; correct or remove it")
    return other, {str(key): value for key, value in tree.items()}


def subfolders(folder: Path, start: str) -> list[Path]:
    return sorted(each for each in folder.glob(f"{start}*") if each.is_dir())


def only(paths: list[Path]) -> Path | None:
    """WILDTRACK has lenses for raw images and for undistorted ones, and only the user knows which were used."""
    if len(paths) > 1:
        raise InputError(
            f"{' and '.join(map(str, paths[:4]))} belong to the same cameras; give the folder of lenses that fits "
            "your images (WILDTRACK's published frames need intrinsic_zero), and keep one folder of poses"
        )
    return paths[0] if paths else None


def _siblings(folder: Path, own: str, other: str) -> list[Path]:
    # `.` has no name.
    folder = folder if folder.name not in ("", "..") else Path(os.path.abspath(folder))
    return subfolders(folder.parent, other) if folder.name.startswith(own) else []


def _partner(path: Path, start: str, folders: list[Path]) -> Path | None:
    """The same suffix comes first."""
    stem, suffixes = start + path.stem[4:], (path.suffix, *SUFFIXES, *map(str.upper, SUFFIXES))
    found = (next(filter(Path.is_file, (folder / (stem + each) for each in suffixes)), None) for folder in folders)
    return only([each for each in found if each])
