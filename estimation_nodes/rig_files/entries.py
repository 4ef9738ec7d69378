"""What every reader returns, and the checks of numbers and poses that they share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.poses import Pose, rotations


class Lens(NamedTuple):
    """As in `CameraInfo`: the centre of the top left pixel is (0, 0)."""

    matrix: Sequence[float]
    distortion: Sequence[float] = ()
    model: str = ""
    projection: Sequence[float] = ()
    rectification: Sequence[float] = ()


class Entry(NamedTuple):
    path: Path
    lens: Lens
    pose: Pose | None = None
    """Of the optical frame, in the file's world and unit of length."""
    clock_offset: float | None = None


class CameraFile(NamedTuple):
    entries: Mapping[str, Entry]
    world: str = ""
    """The frame of the poses, in words."""
    notes: Sequence[str] = ()
    user_named: bool = False
    """The user chose the names, so a lone camera is meant for its namesake."""
    unread: Sequence[str] = ()
    """Keys that look like a pose, and that the reader does not know."""


@contextmanager
def blamed(path: Path, camera: str) -> Iterator[None]:
    """Gives a `ValueError` its place, and a remedy if it has none."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}, camera {camera[:80]}: {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}, camera {camera[:80]}: {error}; correct it") from None


def unsupported(model: Any, instead: str) -> InputError:
    return InputError(f"the model {model!s:.40} is not supported; calibrate again with {instead}")


def numbers(value: Any, name: str, *counts: int) -> list[float]:
    """From a list, a list of rows, or a matrix with `data`."""
    if value is None:
        raise ValueError(f"it has no {name}")
    rows = value.get("data") if isinstance(value, dict) else value
    if not isinstance(rows, list | tuple):
        raise ValueError(f"{name} is {value!s:.40}, which is no list of numbers")
    found = [number(cell, name) for row in rows for cell in (row if isinstance(row, list) else [row])]
    if counts and len(found) not in counts:
        raise ValueError(f"{name} has {len(found)} numbers, not {' or '.join(map(str, counts))}")
    return found


def number(value: Any, name: str) -> float:
    if isinstance(value, list | dict):
        raise ValueError(f"{name} has a list or a section where a number should be")
    try:
        return float(str(value))
    except ValueError:
        raise ValueError(f"{name} has {value!r:.40}, which is no number") from None


def flag(section: Mapping[str, Any], key: str) -> bool:
    if not isinstance(value := section.get(key, False), bool):
        raise ValueError(f"{key} must be true or false, without quotes")
    return value


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)


def pinhole(fx: float, fy: float, cx: float, cy: float) -> list[float]:
    return [fx, 0, cx, 0, fy, cy, 0, 0, 1]


def camera_pose(rotation: Sequence[float], translation: Sequence[float]) -> Pose:
    """From camera = rotation @ world + translation. The rotation is a Rodrigues vector, or a matrix row after row."""
    if not all(abs(each) < 1e9 for each in (*rotation, *translation)):
        raise ValueError("its pose has a number that is not finite, or too large")
    matrix = rotations().from_rotvec(rotation).as_matrix() if len(rotation) == 3 else np.reshape(rotation, (3, 3))
    left, stretches, right = np.linalg.svd(matrix)
    if np.abs(stretches - 1).max() > 0.02 or np.linalg.det(matrix) < 0:
        raise ValueError("its rotation matrix stretches or mirrors")
    # Rounded digits leave a matrix not quite a rotation.
    return Pose(np.array(translation, dtype=float), left @ right).inverse()


def is_same(pose: Pose, other: Pose) -> bool:
    """But for rounding to three decimals."""
    shift, turn = np.linalg.norm(pose.position - other.position), np.abs(pose.rotation - other.rotation).max()
    return bool(turn < 0.003 and shift < 0.003 * (1 + np.linalg.norm(pose.position)))
