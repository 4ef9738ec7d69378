"""All that each sensor of a recording detected, gathered once and with no tracker."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.bearings import Bearings
from estimation_nodes.estimators.radar import Scan
from estimation_nodes.evaluation.playback import Progress
from estimation_nodes.files.csv_table import CsvTable
from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.job import Job, time_of
from estimation_nodes.geodesy import local
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.poses import Pose, unit_vectors
from estimation_nodes.rig_files.rig import Rig
from estimation_nodes.stamps import SECOND

RECEIVERS, RADARS, GPS = "receivers", "sensors", "gps"
MOST_DETECTIONS = 2_000_000
_STILL = 1e-3  # m, and rad: a pose that varies by less stands still
_GPS_STDDEV = 1.5  # m
_GPS_DISTANCE = 1e4  # m


@dataclasses.dataclass(frozen=True, eq=False)
class Sensor:
    """One row a detection, in the world frame and on the common clock as the settings give those."""

    name: str
    group: str
    """Of its parameters."""
    times: Array
    origins: Array
    directions: Array
    ranges: Array
    """NaN for rays."""
    stddevs: Array
    """Across, upward and along the beam: rad, rad and m."""
    pose: Pose
    flat: bool = False
    """It measures no elevation, and its directions are level."""
    is_camera: bool = False
    is_carried: bool = False
    """Its pose changes, so no parameter can correct it."""
    is_turned: bool = True
    """An orientation was given."""

    @property
    def has_range(self) -> bool:
        return self.group != RECEIVERS

    @property
    def label(self) -> str:
        return self.name or "radar"

    def take(self, rows: Array) -> "Sensor":
        columns = {name: getattr(self, name)[rows] for name in ("times", "origins", "directions", "ranges")}
        return dataclasses.replace(self, **columns)


class _Look(NamedTuple):
    times: Array
    directions: Array
    ranges: Array
    pose: Pose
    flat: bool


class _Listener:
    """Stands in for the pipeline, which would drop as late what a wrong clock has stamped."""

    def __init__(self, context: Any, looks: dict[tuple[str, str], list[_Look]], room: int) -> None:
        self._settings, self._looks, self.room = context.settings, looks, room
        self._context, self._poses = context, dict[Bearings, Pose]()
        self._radar = functools.cache(functools.partial(context.settings.member, RADARS))
        if hasattr(context, "rig"):
            made = context.rig.bearings

            def noting_pose(time: float, name: str, directions: Any, pose: Pose, **kind: bool) -> Bearings:
                look = made(time, name, directions, pose, **kind)
                self._poses[look] = pose
                return look

            context.rig.bearings = noting_pose

    def push(self, *readings: Reading) -> list[Any]:
        for reading in readings:
            look: Any = reading.measurement
            time = time_of(reading, self._settings)
            if isinstance(look, Scan):
                group, found = RADARS, self._plots(look, time)
            else:
                count, pose = len(look.directions), self._poses.pop(look)
                group = RECEIVERS
                found = _Look(np.full(count, time), look.directions, np.full(count, np.nan), pose, look.flat)
            if found.times.size:
                self._looks[group, look.sensor].append(found)
            self.room -= found.times.size
            if self.room < 0:
                raise InputError(f"there are more than {MOST_DETECTIONS:,} detections; cut a shorter recording")
        return []

    def flush(self) -> list[Any]:
        return []

    def _plots(self, scan: Scan, time: float) -> _Look:
        radar = self._radar(scan.sensor)
        pose, flat = scan.pose or radar.pose(self._settings.origin), not np.isfinite(scan.elevation).any()
        directions = unit_vectors(scan.azimuth, np.zeros(len(scan.range)) if flat else scan.elevation)
        return _Look(time + scan.time_offset, directions @ pose.rotation.T, scan.range + radar.range_offset, pose, flat)


def gather(job: Job, settings: Any, progress: Progress = lambda share: None) -> tuple[list[Sensor], list[str]]:
    """The sensors by name, and what was wrong with the input. Recordings that overlap in time are laid together."""
    looks: dict[tuple[str, str], list[_Look]] = defaultdict(list)
    cameras, notes, room = set[str](), list[str](), MOST_DETECTIONS
    for path in job.paths:
        with job.played(path, settings, progress) as (runner, steps, _):
            listener: Any = _Listener(runner.context, looks, room)
            runner.pipeline = listener
            list(steps)
            room = listener.room
            cameras |= set(getattr(runner.context, "cameras", ()))
            notes += [*runner.ledger.notices.values(), *runner.ledger.first_drops.values()]
    unturned = Rig(settings).unturned if hasattr(settings, RECEIVERS) else set()
    sensors = []
    for (group, name), own in sorted(looks.items()):
        member = settings.member(group, name)
        noise = (
            (member.bearing_stddev, member.bearing_stddev, 1.0)
            if group == RECEIVERS
            else (member.azimuth_stddev, member.elevation_stddev, member.range_stddev)
        )
        is_camera = group == RECEIVERS and name in cameras
        sensors.append(_joined(name, group, own, noise, is_camera=is_camera, is_turned=name not in unturned))
    return sensors, list(dict.fromkeys(notes))


def _joined(name: str, group: str, looks: list[_Look], noise: Sequence[float], **kind: bool) -> Sensor:
    flat = np.mean([look.flat for look in looks]) > 0.5
    looks = [look for look in looks if flat or not look.flat]
    times, directions, ranges = (np.concatenate([look[column] for look in looks]) for column in range(3))
    places, turns = np.array([look.pose.position for look in looks]), np.array([look.pose.rotation for look in looks])
    is_carried = max(np.ptp(places, axis=0).max(), np.ptp(turns, axis=0).max()) > _STILL
    if flat:
        directions = unit_vectors(np.arctan2(directions[:, 1], directions[:, 0]), np.zeros(len(times)))
    origins = np.repeat(places, [len(look.times) for look in looks], axis=0)
    kind |= {"flat": bool(flat), "is_carried": bool(is_carried)}
    sensor = Sensor(name, group, times, origins, directions, ranges, np.array(noise), looks[0].pose, **kind)
    order = np.argsort(times, kind="stable")
    return sensor.take(order[np.isfinite(directions[order]).all(axis=1)])


def read_gps(path: Path, origin: Sequence[float], columns: Mapping[str, str] | None = None) -> Sensor:
    """A fix is held as the plot of a radar that flies far beside it, so that it needs no model of its own."""
    metres, degrees = ("x", "y", "z"), ("latitude", "longitude", "altitude")
    table = CsvTable(path, "t", (*metres, *degrees), (), columns, "--gps-column")
    table.require([metres, degrees])
    names = metres if set(metres) <= set(table.columns) else degrees
    rows = np.reshape(
        [[cells["t"] / SECOND, *(cells.get(name, np.nan) for name in names)] for _, cells in table], (-1, 4)
    )
    rows = rows[(np.abs(rows) < 3e9).all(axis=1)]
    times, first = np.unique(rows[:, 0], return_index=True)
    points, count = rows[first, 1:], len(times)
    if count < 10 or count < len(rows) / 1.5:
        raise InputError(f"--gps {path} must hold one object's track, with at least 10 fixes; check the file")
    if names == degrees:
        if not origin or np.abs(points[:, 0]).max() > 90:
            raise InputError(f"--gps {path}: latitudes must be in degrees, and need the parameter origin; give it")
        points = local(list(points.T), origin).T
    beam, noise = np.tile([1.0, 0, 0], (count, 1)), _GPS_STDDEV / np.array([_GPS_DISTANCE, _GPS_DISTANCE, 1])
    origins = points - _GPS_DISTANCE * beam
    return Sensor("GPS", GPS, times, origins, beam, np.full(count, _GPS_DISTANCE), noise, Pose(), is_carried=True)


def beam_axes(directions: Array) -> Array:
    """For each direction, the rows are unit vectors across it (level), upward across it, and along it."""
    x, y, z = np.moveaxis(directions, -1, 0)
    azimuth, level = np.arctan2(y, x), np.hypot(x, y)
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    return np.stack([-sin, cos, 0 * x, -z * cos, -z * sin, level, x, y, z], -1).reshape(*x.shape, 3, 3)
