"""Our own YAML: each camera's name, with its `K` and `distortion` below it."""

from pathlib import Path
from typing import Any

from estimation_nodes.rig_files.entries import CameraFile, Entry, Lens, blamed, numbers
from estimation_nodes.rig_files.pose_keys import unread_pose_keys

_MODELS = ("plumb_bob", "rational_polynomial", "equidistant", "fisheye")


def read(path: Path, tree: dict[str, Any]) -> CameraFile:
    entries = {}
    for name, section in tree.items():
        with blamed(path, name):
            entries[name] = Entry(path, lens(section))
    return CameraFile(entries, user_named=True, unread=[key for section in tree.values() for key in unread(section)])


def unread(section: dict[str, Any]) -> list[str]:
    """These files hold no pose. Beside a P, R is the rectification."""
    has_projection = any(str(key).lower() in ("p", "projection_matrix") for key in section)
    return unread_pose_keys(section, ["R"] * has_projection)


def lens(section: Any) -> Lens:
    """The names in `CameraInfo` and in the files of camera_calibration are taken too."""
    keys = {str(key).lower(): value for key, value in section.items()} if isinstance(section, dict) else {}
    matrix = numbers(keys.pop("k", None) or keys.pop("camera_matrix", None), "K")
    distortion = keys.pop("distortion", None) or keys.pop("d", None) or keys.pop("distortion_coefficients", ())
    # `model` may as well be the camera's make.
    model = keys.pop("distortion_model", None) or (keys.get("model") if keys.get("model") in _MODELS else "")
    if strays := [key for key, value in keys.items() if key.startswith("dist") and value]:
        raise ValueError(f"{strays[0]} is not known; the keys are distortion and distortion_model")
    projection = keys.get("p") or keys.get("projection_matrix", ())
    # A plain R beside no P is usually the camera's pose.
    rectification = keys.get("rectification_matrix") or (projection and keys.get("r")) or ()
    return Lens(
        matrix, numbers(distortion, "distortion"), str(model), numbers(projection, "P"), numbers(rectification, "R")
    )
