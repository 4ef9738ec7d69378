"""EasyMocap's intri.yml and extri.yml: a list of `names`, and keys that end in each name."""

from pathlib import Path
from typing import Any

from estimation_nodes.poses import Pose
from estimation_nodes.rig_files.entries import CameraFile, Entry, Lens, blamed, camera_pose, is_same, listed, numbers
from estimation_nodes.rig_files.pairs import read_poses
from estimation_nodes.rig_files.pose_keys import unread_pose_keys


def fits(tree: dict[str, Any]) -> bool:
    return any(f"K_{name}" in tree for name in _names(tree))


def read(path: Path, tree: dict[str, Any]) -> CameraFile:
    other, poses = read_poses(path)
    keys, entries, notes = tree | poses, {}, list[str]()
    for name in _names(tree):
        with blamed(path, name):
            lens = _lens(path, tree, name, notes)
        with blamed(other, name):
            entries[name] = Entry(path, lens, _pose(other, keys, name, notes))
    if unplaced := [name for name, entry in entries.items() if not entry.pose]:
        lack = f"{other} has no pose for {listed(unplaced)}"
        notes.append(lack if poses or len(unplaced) < len(entries) else f"{path} has no extri{path.suffix} beside it")
    if spare := [name for name in _names(poses) if name not in entries]:
        notes.append(f"{path} has no lens for {listed(spare)}, so their poses in {other.name} are not used")
    known = [f"{key}_{name}" for name in (*entries, *spare) for key in ("K", "dist", "D", "R", "Rot", "T")]
    return CameraFile(entries, "EasyMocap's, usually the board's", notes, unread=unread_pose_keys(keys, known))


def _names(tree: dict[str, Any]) -> list[str]:
    """EasyMocap passes over the name `none`."""
    names = tree.get("names")
    return (
        [str(each) for each in names if isinstance(each, str | int) and each != "none"]
        if isinstance(names, list)
        else []
    )


def _lens(path: Path, tree: dict[str, Any], name: str, notes: list[str]) -> Lens:
    matrix = numbers(tree.get(f"K_{name}"), f"K_{name}", 9)
    key = next((each for each in (f"dist_{name}", f"D_{name}") if each in tree), None)
    if key is None:
        notes.append(f"{path} has no dist_{name}, so no distortion is assumed")
        return Lens(matrix)
    return Lens(matrix, numbers(tree[key], key, 4, 5, 8, 12, 14))


def _pose(path: Path, keys: dict[str, Any], name: str, notes: list[str]) -> Pose | None:
    """`R` is a Rodrigues vector, and `Rot` its matrix, which EasyMocap writes but does not read."""
    turns, shift = [key for key in (f"R_{name}", f"Rot_{name}") if key in keys], f"T_{name}"
    if not turns and shift not in keys:
        return None
    translation = numbers(keys.get(shift), shift, 3)
    pose, *copy = (camera_pose(numbers(keys.get(key), key, 3, 9), translation) for key in turns or [f"R_{name}"])
    if copy and not is_same(pose, copy[0]):
        notes.append(f"{path}: R_{name} and Rot_{name} differ; R_{name} is used, as in EasyMocap")
    return pose
