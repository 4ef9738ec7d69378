"""The YAML of ROS's camera_calibration. It holds one camera, and no pose."""

from pathlib import Path
from typing import Any

from estimation_nodes.rig_files import named
from estimation_nodes.rig_files.entries import CameraFile, Entry, blamed


def fits(tree: dict[str, Any]) -> bool:
    keys = {key.lower() for key, value in tree.items() if not isinstance(value, dict) or "data" in value}
    return bool(keys & {"camera_matrix", "k"}) and (
        bool(keys & {"projection_matrix", "rectification_matrix"}) or {"p", "distortion_model"} <= keys
    )


def read(path: Path, tree: dict[str, Any]) -> CameraFile:
    name = str(tree.get("camera_name") or path.stem)
    with blamed(path, name):
        return CameraFile({name: Entry(path, named.lens(tree))}, unread=named.unread(tree))
