"""Scanning antennas or cameras round a field, each with its own phase, delay, misses and false detections."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import yaml

from estimation_nodes.estimators.bearings.cameras import Camera
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.timed_rays import perpendiculars
from estimation_nodes.poses import Pose, rotations, unit_vectors
from estimation_nodes.settings import setting
from estimation_nodes.simulation.scene import TRUTH, Event
from estimation_nodes.simulation.sky import RandomSky, RecordedSky, SkySettings, make_sky

STEP = 0.1  # s between two truths
_SIZE = (1920, 1080)
CAMERA = Camera([900, 0, 960, 0, 900, 540, 0, 0, 1], [-0.1, 0.02, 0, 0, 0])


@dataclass(frozen=True, kw_only=True)
class BearingSceneSettings(SkySettings):
    objects: int = setting(3, "In the air at any time; one that ends is replaced.", limits=(0, 200))
    radius: float = setting(
        50.0, "Of the area in which they fly. The receivers stand at 1.5 times this.", "m", limits=(1, 1e6)
    )
    speed: float = setting(7.0, "Their mean speed.", "m/s", limits=(0.01, 2000))
    turn_acceleration: float = setting(4.0, "The hardest turn; the gentlest is 0.3 of it.", "m/s²", limits=(0, 200))
    sensor: str = setting(
        "antennas", "Antennas send a sweep of bearings, and cameras pixels.", choices=("antennas", "cameras")
    )
    receivers: int = setting(4, "Their number.", limits=(2, 32))
    rate: float = setting(
        0.0, "Sweeps or frames a second. 0 is 2 for antennas and 15 for cameras.", "Hz", limits=(0, 120)
    )
    bearing_stddev: float = setting(0.002, "White noise of a bearing on each axis.", "rad", limits=(0, 0.2))
    detection_probability: float = setting(0.9, "That an object in view is detected.", limits=(0, 1))
    false_detections: float = setting(0.5, "Mean number in a sweep or frame.", limits=(0, 200))
    delay: float = setting(0.15, "Of the last receiver's messages; the first has none.", "s", limits=(0, 10))


class Sighting(NamedTuple):
    """Unit vectors in the receiver's frame, each `offsets` after `time`."""

    time: float
    receiver: str
    directions: Array
    offsets: Array


class Pixel(NamedTuple):
    time: float
    receiver: str
    u: float
    v: float


class Calibration(NamedTuple):
    time: float
    receiver: str
    camera: Camera
    size: tuple[int, int]


def layout(settings: BearingSceneSettings) -> dict[str, Pose]:
    """On a circle. Antennas face east; cameras look over its middle."""
    poses = {}
    for number in range(settings.receivers):
        angle = math.tau * (number + 0.5) / settings.receivers
        position = 1.5 * settings.radius * np.array([math.cos(angle), math.sin(angle), 0])
        turn = (0.35 - math.pi / 2, 0, angle + math.pi / 2) if settings.sensor == "cameras" else (0, 0, 0)
        poses[f"{settings.sensor[:-1]}{number}"] = Pose.from_angles(position.tolist(), turn)
    return poses


def rig_files(settings: BearingSceneSettings) -> dict[str, tuple[str, str]]:
    """The name and text of each file that the tracker needs, by its parameter."""
    poses, rows = layout(settings), ["receiver,x,y,z,qx,qy,qz,qw"]
    for name, pose in poses.items():
        values = (*pose.position, *rotations().from_matrix(pose.rotation).as_quat())
        rows.append(",".join([name, *(f"{value:.9f}" for value in values)]))
    files = {"receivers_file": ("receivers.csv", "\n".join(rows) + "\n")}
    if settings.sensor == "cameras":
        entries = {name: {"K": list(CAMERA.matrix), "distortion": list(CAMERA.distortion)} for name in poses}
        files["cameras_file"] = ("cameras.yaml", yaml.safe_dump(entries, default_flow_style=None))
    return files


def sightings(settings: BearingSceneSettings) -> Iterator[Event]:
    """The endless run, in the order of arrival."""
    random, poses = np.random.default_rng(settings.seed), layout(settings)
    sky = make_sky(settings, random, (0.2 * settings.radius, 0.8 * settings.radius))
    cameras = settings.sensor == "cameras"
    period = 1 / (settings.rate or (15 if cameras else 2))
    phases = dict(zip(poses, period * random.random(len(poses)), strict=True))
    delays = dict(zip(poses, np.linspace(0, settings.delay, len(poses)), strict=True))
    sweeps: dict[tuple[str, int], list[tuple[float, Array]]] = {}
    queue: list[Event] = []
    for step in itertools.count():
        start, end = step * STEP, (step + 1) * STEP
        for name, pose in poses.items():
            if cameras and step % 10 == 0:
                queue.append(Event(start, "camera_info", Calibration(start, name, CAMERA, _SIZE)))
            for number in range(math.floor((start - phases[name]) / period), math.ceil((end - phases[name]) / period)):
                began = phases[name] + number * period
                if cameras and start <= began < end:
                    pixels = _frame(settings, random, sky.at(began).positions, pose)
                    queue += [Event(began + delays[name], "pixels", Pixel(began, name, u, v)) for u, v in pixels]
                elif not cameras:
                    rays = sweeps.setdefault((name, number), [])
                    rays += _swept(settings, random, sky, pose, (start, end), began, period)
                    if (done := began + period) <= end:
                        times, directions = [time for time, _ in rays], np.reshape([ray for _, ray in rays], (-1, 3))
                        queue.append(
                            Event(
                                done + delays[name],
                                "bearings",
                                Sighting(done, name, directions, np.subtract(times, done)),
                            )
                        )
                        del sweeps[name, number]
        queue.append(Event(end, TRUTH, sky.at(end)))
        queue.sort(key=lambda event: event.time)
        yield from (event for event in queue if event.time <= end)
        queue = [event for event in queue if event.time > end]
        sky.advance(end)


def _detected(
    settings: BearingSceneSettings, random: np.random.Generator, positions: Array, pose: Pose
) -> tuple[Array, Array]:
    """Noisy unit vectors in the receiver's frame, and which of them were detected."""
    rays = (positions - pose.position) @ pose.rotation
    rays /= np.linalg.norm(rays, axis=1, keepdims=True) + 1e-12
    rays += settings.bearing_stddev * (random.normal(size=(len(rays), 1, 2)) @ perpendiculars(rays))[:, 0]
    return rays, random.random(len(rays)) < settings.detection_probability


def _frame(
    settings: BearingSceneSettings, random: np.random.Generator, positions: Array, pose: Pose
) -> list[tuple[float, float]]:
    rays, seen = _detected(settings, random, positions, pose)
    pixels = [CAMERA.pixel(ray) for ray in rays[seen & (rays[:, 2] > 0.5)].tolist()]
    pixels += map(tuple, (random.random((random.poisson(settings.false_detections), 2)) * _SIZE).tolist())
    return sorted((u, v) for u, v in pixels if 0 <= u < _SIZE[0] and 0 <= v < _SIZE[1])


def _swept(
    settings: BearingSceneSettings,
    random: np.random.Generator,
    sky: RandomSky | RecordedSky,
    pose: Pose,
    span: tuple[float, float],
    began: float,
    period: float,
) -> list[tuple[float, Array]]:
    """What the beam passes within `span`, in the sweep that left the antenna's x axis at `began`."""
    start, end = span
    x, y, _ = ((sky.at(start).positions - pose.position) @ pose.rotation).T
    times = began + period * (np.arctan2(y, x) / math.tau % 1)
    rays, seen = _detected(settings, random, sky.at(times.clip(start, end)).positions, pose)
    shares = random.random(random.poisson(settings.false_detections))
    false = unit_vectors(math.tau * shares, np.arcsin(random.uniform(0, 0.9, len(shares))))
    passed = zip([*times[seen], *(began + period * shares)], [*rays[seen], *false], strict=True)
    return sorted(((float(time), ray) for time, ray in passed if start <= time < end), key=lambda each: each[0])
