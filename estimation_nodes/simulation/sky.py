"""Objects that fly straight, turn, cross, appear and vanish; or that fly a recorded path."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.files.csv_table import CsvTable
from estimation_nodes.filters.arrays import Array
from estimation_nodes.settings import setting
from estimation_nodes.simulation.scene import SceneSettings
from estimation_nodes.stamps import SECOND


@dataclass(frozen=True, kw_only=True)
class SkySettings(SceneSettings):
    objects: int = setting(6, "In the air at any time; one that ends is replaced.", limits=(0, 10_000))
    radius: float = setting(1000.0, "Of the area round the origin in which they fly.", "m", limits=(1, 1e6))
    speed: float = setting(40.0, "Their mean speed.", "m/s", limits=(0.01, 2000))
    turn_acceleration: float = setting(8.0, "The hardest turn; the gentlest is 0.3 of it.", "m/s²", limits=(0, 200))
    turn_share: float = setting(0.3, "Share of the time spent in turns.", limits=(0, 1))
    lifetime: float = setting(90.0, "Mean time until an object vanishes. 0 is never.", "s", limits=(0, 1e6))
    path_file: str = setting("", "A CSV file of `t,x,y,z`, and optionally `id`, to fly in place of random objects.")


class Objects(NamedTuple):
    time: float
    ids: Array
    positions: Array
    velocities: Array


class RandomSky:
    """Each object starts towards the middle, so that paths cross, and turns back at the edge."""

    def __init__(self, settings: SkySettings, random: np.random.Generator, heights: tuple[float, float]) -> None:
        self._settings, self._random, self._heights = settings, random, heights
        count = settings.objects
        self._time, self._last_id = 0.0, 0
        self._ids, self._turns, self._leg_ends = np.zeros(count, int), np.zeros(count), np.zeros(count)
        self._places, self._headings = np.zeros(count, complex), np.zeros(count, complex)
        self._levels, self._phases = np.zeros(count), np.zeros(count)
        self._replace(np.arange(count))

    def at(self, time: float | Array) -> Objects:
        """At one time, or one for each object, from the last `advance` up to the next."""
        step = time - self._time
        angle = self._turns * step
        places = self._places + self._headings * step * np.exp(0.5j * angle) * np.sinc(angle / (2 * np.pi))
        headings = self._headings * np.exp(1j * angle)
        swing = (self._heights[1] - self._heights[0]) / 4
        rate = 0.1 * self._settings.speed / max(swing, 1e-9) * (swing > 0)
        phases = self._phases + rate * time
        return Objects(
            float(np.max(time, initial=0)),
            self._ids.copy(),
            np.stack([places.real, places.imag, self._levels + swing * np.sin(phases)], 1),
            np.stack([headings.real, headings.imag, swing * rate * np.cos(phases)], 1),
        )

    def advance(self, time: float) -> None:
        settings, random, now = self._settings, self._random, self.at(time)
        self._places, self._headings = (each[:, 0] + 1j * each[:, 1] for each in (now.positions, now.velocities))
        speeds, count = np.abs(self._headings), settings.objects
        rates = settings.turn_acceleration * random.uniform(0.3, 1, count) / speeds
        # A leg lasts about as long as a quarter turn, so `turn_share` is a share of time too.
        legs = random.uniform(0.5, 2.5, count) / np.maximum(rates, 1e-9)
        turns = rates * random.choice([-1, 1], count) * (random.random(count) < settings.turn_share)
        due = self._leg_ends <= time
        self._turns, self._leg_ends = np.where(due, turns, self._turns), np.where(due, time + legs, self._leg_ends)
        outward = self._headings * self._places.conj()
        leaving = (
            (np.abs(self._places) > 0.8 * settings.radius) & (outward.real > 0) & (self._turns * outward.imag <= 0)
        )
        self._turns = np.where(leaving, np.copysign(settings.turn_acceleration / speeds, outward.imag), self._turns)
        self._leg_ends = np.where(leaving, time + 2.5 * speeds / max(settings.turn_acceleration, 1e-9), self._leg_ends)
        ended = random.random(count) * settings.lifetime < (time - self._time) * (settings.lifetime > 0)
        self._time = time
        self._replace(np.flatnonzero(ended | (np.abs(self._places) > 1.2 * settings.radius)))

    def _replace(self, which: Array) -> None:
        settings, random, count = self._settings, self._random, len(which)
        self._ids[which] = self._last_id + 1 + np.arange(count)
        self._last_id += count
        directions = np.exp(2j * np.pi * random.random(count))
        self._places[which] = settings.radius * np.sqrt(random.uniform(0.05, 0.6, count)) * directions
        self._headings[which] = (
            -settings.speed * random.uniform(0.6, 1.4, count) * directions * np.exp(0.4j * random.normal(size=count))
        )
        low, high = self._heights
        self._levels[which] = low + (high - low) * random.uniform(0.25, 0.75, count)
        self._phases[which] = random.uniform(0, 2 * np.pi, count)
        self._turns[which], self._leg_ends[which] = 0, self._time


class RecordedSky:
    """Paths from a file, whose first time becomes 0. An object exists from its first row to its last."""

    def __init__(self, path: Path) -> None:
        from scipy.interpolate import CubicSpline  # it is slow to import, and every tracker imports this module

        table = CsvTable(path, "t", ("id", "x", "y", "z"), text=("id",))
        table.require([("x", "y")])
        rows: dict[str, dict[int, list[float]]] = {}
        for line, cells in table:
            point = [cells.get("x", np.nan), cells.get("y", np.nan), cells.get("z", 0.0)]
            if not np.isfinite(point).all():
                raise InputError(f"{path}, row {line}: x, y or z is not a finite number; correct or remove the row")
            rows.setdefault(cells.get("id", ""), {})[cells["t"]] = point
        if not rows or min(map(len, rows.values())) < 2:
            raise InputError(f"{path}: each object needs rows at two times or more")
        start = min(min(points) for points in rows.values())
        self._paths = [
            CubicSpline(
                [(stamp - start) / SECOND for stamp in sorted(points)], [points[stamp] for stamp in sorted(points)]
            )
            for points in rows.values()
        ]
        self.advance(0.0)

    def at(self, time: float | Array) -> Objects:
        times = np.broadcast_to(time, len(self._ids))
        positions, velocities = (
            np.reshape(
                [self._paths[each - 1](when, order) for each, when in zip(self._ids, times, strict=True)], (-1, 3)
            )
            for order in (0, 1)
        )
        return Objects(float(np.max(time, initial=0)), self._ids, positions, velocities)

    def advance(self, time: float) -> None:
        self._ids = 1 + np.flatnonzero([path.x[0] <= time < path.x[-1] for path in self._paths])


def make_sky(
    settings: SkySettings, random: np.random.Generator, heights: tuple[float, float]
) -> RandomSky | RecordedSky:
    """Random objects stay between `heights`."""
    return RecordedSky(Path(settings.path_file)) if settings.path_file else RandomSky(settings, random, heights)
