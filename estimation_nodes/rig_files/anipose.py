"""Anipose's calibration.toml."""

from pathlib import Path
from typing import Any

from estimation_nodes.rig_files.entries import CameraFile, Entry, Lens, blamed, camera_pose, flag, numbers
from estimation_nodes.rig_files.pose_keys import unread_pose_keys


def fits(tree: dict[str, Any]) -> bool:
    return any(isinstance(each, dict) and "matrix" in each for each in tree.values())


def read(path: Path, tree: dict[str, Any]) -> CameraFile:
    entries: dict[str, Entry] = {}
    notes, unread = [], []
    for key, section in tree.items():
        if key == "metadata" or not isinstance(section, dict):
            continue
        name = str(section.get("name", key))
        with blamed(path, name):
            if name in entries:
                raise ValueError("the name is given twice")
            matrix = numbers(section.get("matrix"), "matrix", 9)
            lens = Lens(
                matrix, numbers(section.get("distortions"), "distortions"), "equidistant" * flag(section, "fisheye")
            )
            if len(lens.distortion) == 4 and "fisheye" not in section:
                notes.append(f"{path}: {name}'s four coefficients are read as k1, k2, p1, p2; or add fisheye = true")
            pose = camera_pose(*(numbers(section.get(each), each, 3) for each in ("rotation", "translation")))
            entries[name] = Entry(path, lens, pose)
        unread += unread_pose_keys(section, ("rotation", "translation"))
    # Cameras that were never placed all have zeros.
    if not any(entry.pose and entry.pose.position.any() for entry in entries.values()):
        entries = {name: entry._replace(pose=None) for name, entry in entries.items()}
    return CameraFile(entries, "Anipose's, which is usually the first camera's optical frame", notes, unread=unread)
