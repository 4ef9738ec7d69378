"""The ost.txt of ROS's camera_calibration, and the same text as an .ini file: one camera, or a stereo pair."""

import re
from pathlib import Path

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.poses import Pose
from estimation_nodes.rig_files.entries import CameraFile, Entry, Lens, blamed, camera_pose, numbers
from estimation_nodes.rig_files.pose_keys import unread_pose_keys

_Section = dict[str, list[str]]


def fits(text: str) -> bool:
    return any(_key(line) == "camera matrix" for line in text.splitlines())


def read(path: Path, text: str) -> CameraFile:
    entries, notes, unread = {}, list[str](), []
    for name, section in _sections(path, text).items():
        # ROS reads no pose from [externals], so nothing fixes its meaning. It is usually all zeros.
        filled = {key: cells for key, cells in section.items() if re.search("[1-9]", "".join(cells))}
        unread += unread_pose_keys(filled)
        if name != "externals":
            with blamed(path, name):
                entries[name] = Entry(path, _lens(path, section, notes))
    sides = {name.rpartition("/")[2]: entry for name, entry in entries.items()}
    if len(entries) == 2 and sides.keys() == {"left", "right"}:
        with blamed(path, "right"):
            right = _right_pose(sides["left"].lens, sides["right"].lens)
        entries = {"left": sides["left"]._replace(pose=right and Pose()), "right": sides["right"]._replace(pose=right)}
    return CameraFile(entries, "the optical frame of left", notes, unread=unread)


def _key(line: str) -> str:
    return " ".join(line.lower().split())


def _sections(path: Path, text: str) -> dict[str, _Section]:
    """All but `[image]`. What the calibrator prints above the first is passed over."""
    sections: dict[str, _Section] = {}
    section: _Section | None = None
    cells: list[str] = []
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if heading := re.fullmatch(r"\[(.+)\]", line):
            if heading[1] in sections:
                raise InputError(f"{path}, line {number}: {line[:80]} is given twice; rename or remove one")
            section, cells = {}, []
            if heading[1].lower() != "image":
                sections[heading[1]] = section
        elif section is None or not line or line[0] in "#;":
            continue
        elif not line[0].isalpha() or line.lower().startswith(("nan", "inf")):
            cells += line.split()
        elif _key(line) in section:
            raise InputError(f"{path}, line {number}: {line[:80]} is given twice; remove one")
        else:
            cells = section[_key(line)] = []
    return sections


def _lens(path: Path, section: _Section, notes: list[str]) -> Lens:
    matrix = numbers(section.get("camera matrix"), "camera matrix", 9)
    distortion = numbers(section.get("distortion"), "distortion", 4, 5, 8, 12, 14)
    # The file names no model, but the calibrator writes at least five coefficients for a pinhole.
    if is_fisheye := len(distortion) == 4:
        notes.append(f"{path}: four coefficients are read as a fisheye's; for k1, k2, p1, p2, add a fifth of 0")
    projection = numbers(section.get("projection", ()), "projection", 0, 12)
    rectification = numbers(section.get("rectification", ()), "rectification", 0, 9)
    return Lens(matrix, distortion, "equidistant" * is_fisheye, projection, rectification)


def _right_pose(left: Lens, right: Lens) -> Pose | None:
    """R turns a camera's frame into its rectified one. Those differ by a shift t, and P is K' [I | t]."""
    if not all((left.projection, left.rectification, right.projection, right.rectification)):
        return None
    shifts = [np.linalg.solve(p[:, :3], p[:, 3]) for p in np.reshape([left.projection, right.projection], (2, 3, 4))]
    if np.array_equal(shifts[0], shifts[1]):
        return None
    to_left, to_right = np.reshape([left.rectification, right.rectification], (2, 3, 3))
    return camera_pose((to_right.T @ to_left).ravel().tolist(), (to_right.T @ (shifts[1] - shifts[0])).tolist())
