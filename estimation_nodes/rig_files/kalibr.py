"""Kalibr's camchain, with or without an IMU, also as OpenVINS keeps it."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.poses import Pose
from estimation_nodes.rig_files.entries import (
    CameraFile,
    Entry,
    Lens,
    blamed,
    camera_pose,
    is_same,
    listed,
    number,
    numbers,
    pinhole,
    unsupported,
)
from estimation_nodes.rig_files.pose_keys import unread_pose_keys

_MODELS = {"radtan": "plumb_bob", "equidistant": "equidistant", "none": "plumb_bob"}
_IMU_KEYS = ("T_cam_imu", "T_imu_cam")
_INSTEAD = "pinhole-radtan or pinhole-equi"


def fits(tree: dict[str, Any]) -> bool:
    return any(isinstance(each, dict) and "intrinsics" in each and "camera_model" in each for each in tree.values())


def read(path: Path, tree: dict[str, Any]) -> CameraFile:
    names = [name for name, section in tree.items() if isinstance(section, dict)]
    if all(re.fullmatch(r"cam\d{1,6}", name) for name in names):
        names.sort(key=lambda name: int(name[3:]))  # the file has cam10 before cam2
    has_imu = any(key in tree[names[0]] for key in _IMU_KEYS)
    is_chain = any("T_cn_cnm1" in tree[name] for name in names[1:])
    entries: dict[str, Entry] = {}
    pose, unread = None, []
    for index, name in enumerate(names):
        section = tree[name]
        # Spelt otherwise, even in another case, a key is not read.
        known = {"T_cn_cnm1", *_IMU_KEYS * has_imu}
        strays = unread_pose_keys({key: value for key, value in section.items() if key not in known})
        with blamed(path, name):
            if has_imu and any(key in section for key in _IMU_KEYS):
                pose = _in_imu(section)
            elif pose is not None:
                if strays and "T_cn_cnm1" not in section:
                    raise ValueError(f"{listed(strays)} is not read, and it needs {' or '.join(sorted(known))}")
                _require_link(names[index - 1], name)
                pose = pose.then(_pose(section, "T_cn_cnm1"))
            elif is_chain:
                pose = Pose()
            entries[name] = Entry(path, _lens(section), pose, _shift(section))
        unread += strays
    notes, unshifted = [], [name for name, entry in entries.items() if entry.clock_offset is None]
    if unshifted and any(entry.clock_offset for entry in entries.values()):
        notes.append(
            f"{path} has no timeshift_cam_imu for {listed(unshifted)}, so none is applied; "
            "OpenVINS would take cam0's, so copy that if the cameras share a clock"
        )
    world = "the IMU's frame" if has_imu else f"the optical frame of {names[0]}"
    return CameraFile(entries, world, notes, unread=unread)


def _in_imu(section: dict[str, Any]) -> Pose:
    """Kalibr writes `T_cam_imu`. OpenVINS takes that, or its inverse."""
    poses = [_pose(section, "T_cam_imu")] if "T_cam_imu" in section else []
    if "T_imu_cam" in section:
        poses.append(_pose(section, "T_imu_cam").inverse())
    if not is_same(poses[0], poses[-1]):
        raise InputError("T_imu_cam is not the inverse of T_cam_imu; remove the wrong one")
    return poses[0]


def _lens(section: dict[str, Any]) -> Lens:
    camera, model = (str(section.get(key) or "").strip().lower() for key in ("camera_model", "distortion_model"))
    if not (camera and model):
        raise ValueError("it needs camera_model and distortion_model")
    if camera != "pinhole" or model not in _MODELS:
        raise unsupported(f"{camera}-{model}", _INSTEAD)
    distortion = [] if model == "none" else numbers(section.get("distortion_coeffs"), "distortion_coeffs", 4)
    return Lens(pinhole(*numbers(section.get("intrinsics"), "intrinsics", 4)), distortion, _MODELS[model])


def _pose(section: dict[str, Any], key: str) -> Pose:
    """`T_a_b` takes b's coordinates to a's, so its inverse is the pose of a in b."""
    matrix = np.reshape(numbers(section.get(key), key, 16), (4, 4))
    if not np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-6):
        raise ValueError(f"the last row of {key} is not 0, 0, 0, 1")
    return camera_pose(matrix[:3, :3].ravel().tolist(), matrix[:3, 3].tolist())


def _require_link(before: str, name: str) -> None:
    found = re.fullmatch(r"cam(\d{1,6}) cam(\d{1,6})", f"{before} {name}")
    if found and int(found[2]) != int(found[1]) + 1:
        raise ValueError(f"its T_cn_cnm1 starts from cam{int(found[2]) - 1}, which is missing")


def _shift(section: dict[str, Any]) -> float | None:
    """t_imu = t_cam + shift, as with our `clock_offset`."""
    if "timeshift_cam_imu" not in section:
        return None
    shift = number(section["timeshift_cam_imu"], "timeshift_cam_imu")
    if not abs(shift) < 2e9:
        raise ValueError("timeshift_cam_imu is not finite, or too large")
    return shift
