"""Made-up rigs of cameras and radars with known errors, for the benchmarks and the tests of `calibrate`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

FOCAL, SIZE = 1000.0, np.array([1920, 1080])
Course = Callable[[np.ndarray], np.ndarray]


class Camera(NamedTuple):
    name: str
    position: np.ndarray
    rotation: Rotation
    clock_offset: float = 0.0
    """What must be added to its stamps."""
    clock_rate: float = 0.0
    focal_scale: float = 1.0


def wandering(random: np.random.Generator, centre: Sequence[float], size: Sequence[float] = (25, 25, 8)) -> Course:
    rates, phases = random.uniform([0.08, 0.2, 0.5], [0.2, 0.4, 0.9], (3, 3)), random.uniform(0, 7, (3, 3))
    return lambda times: centre + size * (np.sin(times[:, None, None] * rates + phases) @ [0.8, 0.3, 0.06])


def random_rig(random: np.random.Generator, count: int, centre: Sequence[float], clocks: float = 2.0) -> list[Camera]:
    """Round a field, with any roll, each aimed up to 15 m beside `centre`, the middle of the flight."""
    cameras = []
    for number, angle in enumerate((np.arange(count) + random.uniform(-0.3, 0.3, count)) * 2 * np.pi / count):
        position = np.append(random.uniform(45, 70) * np.array([np.cos(angle), np.sin(angle)]), random.uniform(0, 6))
        x, y, z = centre + random.uniform(-1, 1, 3) * [15, 15, 5] - position
        aim = Rotation.from_euler("ZYZ", [np.arctan2(y, x), np.arctan2(np.hypot(x, y), z), random.uniform(0, 7)])
        cameras.append(Camera(f"cam{number}", position, aim, random.normal(0, clocks)))
    return cameras


def pixel_rows(
    random: np.random.Generator,
    camera: Camera,
    courses: Sequence[Course],
    seconds: float,
    rate: float = 10.0,
    false: float = 0.0,
) -> list[tuple[Any, ...]]:
    """With a pixel of noise and 10 % missed. `false` is the false pixels a frame; then there is a fixed one too."""
    times, found = np.arange(random.uniform(0, 1 / rate), seconds, 1 / rate), []
    for course in courses:
        seen = camera.rotation.inv().apply(course(times) - camera.position)
        pixels = SIZE / 2 + FOCAL * camera.focal_scale * seen[:, :2] / seen[:, 2:]
        visible = (seen[:, 2] > 0) & ((pixels > 0) & (pixels < SIZE)).all(axis=1) & (random.random(len(times)) < 0.9)
        found.append(np.column_stack([times, pixels])[visible])
    if false:
        when = np.repeat(times, random.poisson(false, len(times)))
        found.append(np.column_stack([when, random.uniform(0, SIZE, (len(when), 2))]))
        found.append(np.column_stack([times, np.tile(random.uniform(0, SIZE), (len(times), 1))]))
    rows = np.concatenate(found)
    stamps = 100 + (rows[:, 0] - camera.clock_offset) / (1 + camera.clock_rate)
    pixels = rows[:, 1:] + random.normal(size=(len(rows), 2))
    return [(stamp, camera.name, u, v) for stamp, (u, v) in zip(stamps.tolist(), pixels.tolist(), strict=True)]


def faulty_rig(random: np.random.Generator, fault: str, seconds: float) -> tuple[list[Camera], Camera, list[Any]]:
    """3 to 7 cameras and 1 to 3 objects, with false and fixed detections. The fault is cam1's.

    It gives the cameras as they are stated, cam1 as it is, and the pixels.
    """
    centre = random.uniform([-15, -15, 20], [15, 15, 40])
    given = random_rig(random, random.integers(3, 8), centre, clocks=0.0)
    courses = [wandering(random, centre) for _ in range(random.integers(1, 4))]
    true, axis = given[1], Rotation.random(random_state=random.integers(1e9)).apply([1, 0, 0])
    knock = Rotation.from_rotvec(random.uniform(0.03, 0.2) * np.array([*axis[:2] / np.hypot(*axis[:2]), 0]))
    away = Rotation.from_euler("z", random.uniform(1.5, 4.8))
    true = {
        "knocked": true._replace(rotation=true.rotation * knock),
        "knocked midway": true._replace(rotation=true.rotation * knock),
        "moved": true._replace(position=true.position + axis * random.uniform(4, 20)),
        "late clock": true._replace(clock_offset=-random.uniform(0.4, 1.5)),
        "looks elsewhere": true._replace(rotation=away * true.rotation),
    }.get(fault, true)
    seen = {"covered": [], "looks elsewhere": [wandering(random, true.position + away.apply(centre - true.position))]}
    own = pixel_rows(random, true, seen.get(fault, courses), seconds, false=0.3)
    if fault == "knocked midway":
        before, middle = pixel_rows(random, given[1], courses, seconds / 2, false=0.3), 100 + seconds / 2
        own = before + [row for row in own if row[0] > middle]
    change = {
        "mirrored": lambda u, v: (SIZE[0] - u, v),
        "portrait": lambda u, v: (SIZE[1] - v, u),
        "half size": lambda u, v: (u / 2, v / 2),
        "noisy": lambda u, v: (u + random.normal(0, 25), v + random.normal(0, 25)),
    }.get(fault, lambda u, v: (u, v))
    rows = [(time, name, *change(u, v)) for time, name, u, v in own]
    rows += [
        row for each in given if each.name != "cam1" for row in pixel_rows(random, each, courses, seconds, false=0.3)
    ]
    if fault == "swapped":
        rows = [(time, {"cam1": "cam2", "cam2": "cam1"}.get(name, name), u, v) for time, name, u, v in rows]
    stated = {"looks elsewhere": true, "far away": true._replace(position=5e6 * axis)}.get(fault, given[1])
    return [given[0], stated, *given[2:]], true, sorted(rows)


def write_csv(path: Path, header: str, rows: Sequence[Sequence[Any]]) -> Path:
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n", "utf-8")
    return path


def write_rig(folder: Path, cameras: Sequence[Camera], turned: bool) -> list[str]:
    """The files that tell of these cameras, as options of the command."""
    rows = [[each.name, *each.position, *(each.rotation.as_quat() if turned else ())] for each in cameras]
    write_csv(folder / "receivers.csv", "receiver,x,y,z" + ",qx,qy,qz,qw" * turned, rows)
    matrix = f"[{FOCAL}, 0, {SIZE[0] / 2}, 0, {FOCAL}, {SIZE[1] / 2}, 0, 0, 1]"
    (folder / "cameras.yaml").write_text("".join(f"{each.name}:\n  K: {matrix}\n" for each in cameras), "utf-8")
    return ["-p", f"receivers_file:={folder / 'receivers.csv'}", "-p", f"cameras_file:={folder / 'cameras.yaml'}"]


def roughly(random: np.random.Generator, cameras: Sequence[Camera]) -> list[Camera]:
    """As a phone places them."""
    return [each._replace(position=each.position + random.normal(0, 2, 3)) for each in cameras]


def errors(cameras: Sequence[Camera], found: dict[str, Any]) -> tuple[float, float, float]:
    """The largest in m, degrees and s, less the shift, turn, scale and time that no camera can see."""
    places, angles, offsets = (
        np.array([found.get(f"receivers.{each.name}.{name}", 0.0) for each in cameras])
        for name in ("position", "orientation", "clock_offset")
    )
    turns = Rotation.concatenate([each.rotation for each in cameras]) * Rotation.from_euler("xyz", angles).inv()
    true, places = np.array([each.position for each in cameras]), turns.mean().apply(places - places.mean(axis=0))
    true -= true.mean(axis=0)
    misses = np.linalg.norm(places * np.sum(places * true) / np.sum(places**2) - true, axis=1)
    late = offsets - [each.clock_offset for each in cameras]
    return misses.max(), np.degrees((turns * turns.mean().inv()).magnitude().max()), np.abs(late - late.mean()).max()
