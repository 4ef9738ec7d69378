"""OpenCV's `FileStorage`, of one camera or a stereo pair. It fixes no keys, so the usual ones are taken."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.poses import Pose
from estimation_nodes.rig_files.entries import CameraFile, Entry, Lens, blamed, camera_pose, numbers, unsupported
from estimation_nodes.rig_files.pairs import read_poses
from estimation_nodes.rig_files.pose_keys import unread_pose_keys

_MATRIX = ("cameramatrix", "k", "m", "mtx", "intrinsicmatrix", "intrinsics", "intrinsic")
_DISTORTION = ("distortioncoefficients", "distcoeffs", "distcoeff", "distortioncoeffs", "distortion", "dist", "d")
_ROTATION, _TRANSLATION = ("rvec", "r"), ("tvec", "t")
_SIDES = {"left": ("1", "l", "left"), "right": ("2", "r", "right")}
_INSTEAD = "at most 8 coefficients, or cv::fisheye"


def fits(tree: dict[str, Any]) -> bool:
    keys = _keys(tree)
    return any(_find(keys, _MATRIX, marks) is not None for marks in (("",), *_SIDES.values()))


def read(path: Path, tree: dict[str, Any]) -> CameraFile:
    keys, notes = _keys(tree), list[str]()
    # OpenCV's stereo_calib sample and WILDTRACK keep the poses in another file.
    other, poses = read_poses(path) if _find(keys, _TRANSLATION) is None else (path, {})
    keys, known = _keys(poses) | keys, [*_ROTATION, *_TRANSLATION]
    if any(_find(keys, _MATRIX, marks) is not None for marks in _SIDES.values()):
        entries, world = _stereo(path, other, keys, notes), "the optical frame of left"
        # stereoRectify gives Q, and an R with each P.
        rectified = [marks for marks in _SIDES.values() if _find(keys, ("p",), marks)]
        known += ["q", *(each for marks in rectified for each in _spellings(("r",), marks))]
    else:
        name = str(keys.get("cameraname") or path.stem.removeprefix("intr_" * bool(poses)))
        with blamed(path, name):
            lens = _lens(path, keys, ("",), notes)
        with blamed(other, name):
            entries, world = (
                {name: Entry(path, lens, _pose(keys))},
                "the frame that the rotation and translation start from",
            )
    return CameraFile(entries, world, notes, unread=unread_pose_keys(poses | tree, known))


def _stereo(path: Path, pose_path: Path, keys: dict[str, Any], notes: list[str]) -> dict[str, Entry]:
    if _find(keys, _MATRIX, ("0", "3")) is not None:
        raise InputError(f"{path} has cameras besides 1 and 2; number a pair so, or give a folder with a file for each")
    entries = {}
    with blamed(pose_path, "right"):
        right = _pose(keys)
    for name, pose in (("left", right and Pose()), ("right", right)):
        with blamed(path, name):
            entries[name] = Entry(path, _lens(path, keys, _SIDES[name], notes), pose)
    return entries


def _keys(tree: dict[str, Any]) -> dict[str, Any]:
    return {
        re.sub(r"[\W_]", "", key.lower()): value
        for key, value in tree.items()
        if not isinstance(value, dict) or "data" in value
    }


def _find(keys: dict[str, Any], names: Sequence[str], marks: Sequence[str] = ("",)) -> Any:
    return next((keys[each] for each in _spellings(names, marks) if each in keys), None)


def _spellings(names: Sequence[str], marks: Sequence[str]) -> list[str]:
    """Each name with a side's mark before or after it."""
    return [each for name in names for mark in marks for each in (name + mark, mark + name)]


def _lens(path: Path, keys: dict[str, Any], marks: Sequence[str], notes: list[str]) -> Lens:
    if _find(keys, ("xi",), marks) is not None:
        raise unsupported("omnidir", _INSTEAD)
    matrix, given = numbers(_find(keys, _MATRIX, marks), "camera_matrix", 9), _find(keys, _DISTORTION, marks)
    if given is None:
        if strays := [key for key in keys if "dist" in key and key != "distortionmodel"]:
            raise ValueError(f"its distortion is not found; {strays[0]} should be distortion_coefficients, D1 or D2")
        notes.append(f"{path}: a camera has no distortion coefficients, so none is assumed")
    distortion = numbers(given or (), "distortion_coefficients", 0, 4, 5, 8, 12, 14)
    if any(distortion[8:]):
        raise unsupported("tilted sensor" if any(distortion[12:]) else "thin prism", _INSTEAD)
    flag, model = _find(keys, ("fisheyemodel", "fisheye")), str(keys.get("distortionmodel", ""))
    if str(flag).lower() not in ("none", "0", "false", "1", "true"):
        raise ValueError(f"fisheye_model is {flag!s:.40}, not 0 or 1")
    if str(flag).lower() in ("1", "true"):
        model = "equidistant"
    elif len(distortion) == 4 and flag is None and not model:
        notes.append(f"{path}: four coefficients are read as k1, k2, p1, p2; for a fisheye, add fisheye_model: 1")
    # stereoRectify's R1 goes with its P1. A plain R is a pose.
    projection = _find(keys, ("p",), marks) or ()
    rectification = (projection and any(marks) and _find(keys, ("r",), marks)) or ()
    return Lens(matrix, distortion, model, numbers(projection, "P"), numbers(rectification, "R1 or R2"))


def _pose(keys: dict[str, Any]) -> Pose | None:
    """Both solvePnP and stereoCalibrate give camera = R @ world + T; the latter's world is the first camera."""
    rotation, translation = _find(keys, _ROTATION), _find(keys, _TRANSLATION)
    if rotation is None and translation is None:
        return None
    return camera_pose(numbers(rotation, "R or rvec", 3, 9), numbers(translation, "T or tvec", 3))
