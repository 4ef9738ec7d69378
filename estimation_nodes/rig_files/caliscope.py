"""Caliscope's camera_array.toml, with `[cameras.0]`, and the config.toml of older versions, with `[cam_0]`."""

import re
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.rig_files.entries import CameraFile, Entry, Lens, blamed, camera_pose, flag, listed, numbers
from estimation_nodes.rig_files.pose_keys import unread_pose_keys


def fits(tree: dict[str, Any]) -> bool:
    return bool(_cameras(tree))


def read(path: Path, tree: dict[str, Any]) -> CameraFile:
    entries, unread = {}, []
    lacking: dict[str, list[str]] = {"no lens": [], "ignore = true, and so no pose": [], "no pose": []}
    for name, given in _cameras(tree).items():
        # Some versions write what is not known yet as the text "null".
        section = {key: value for key, value in given.items() if value != "null"}
        unread += unread_pose_keys(section, ("rotation", "translation"))
        with blamed(path, name):
            if "matrix" not in section and "camera_matrix" not in section:
                lacking["no lens"].append(name)
                continue
            entries[name] = Entry(path, _lens(section))
            # Caliscope leaves an ignored camera out of the adjustment, so its pose may be from an earlier one.
            if flag(section, "ignore"):
                lacking["ignore = true, and so no pose"].append(name)
            elif "rotation" not in section and "translation" not in section:
                lacking["no pose"].append(name)
            else:
                rotation = numbers(section.get("rotation"), "rotation", 3, 9)
                pose = camera_pose(rotation, numbers(section.get("translation"), "translation", 3))
                entries[name] = entries[name]._replace(pose=pose)
    if not entries:
        raise InputError(f"{path}: no camera has a matrix; calibrate them in Caliscope first")
    notes = [f"{path}: the cameras {listed(names)} have {lack}" for lack, names in lacking.items() if names]
    return CameraFile(
        entries, "Caliscope's: a camera's frame, or the board's once the origin is set", notes, unread=unread
    )


def _cameras(tree: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By number, as in Caliscope's own tables of points. Anipose has `[cam_0]` too, but no `[charuco]`."""
    if isinstance(tree.get("cameras"), dict):
        sections, form = tree["cameras"], r"(\d+)"
    else:
        sections, form = tree if "charuco" in tree else {}, r"cam_(\d+)"
    return {
        found[1]: section
        for key, section in sections.items()
        if (found := re.fullmatch(form, str(key))) and isinstance(section, dict)
    }


def _lens(section: dict[str, Any]) -> Lens:
    """The first versions have `camera_matrix` and `distortion`."""
    matrix = numbers(section.get("matrix", section.get("camera_matrix")), "matrix", 9)
    distortion = numbers(section.get("distortions", section.get("distortion")), "distortions")
    return Lens(matrix, distortion, "equidistant" * flag(section, "fisheye"))
