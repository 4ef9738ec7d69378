"""A radar's plots, and their conversion to linear measurements of a track's state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import require_within
from estimation_nodes.estimators.radar.settings import RadarSettings
from estimation_nodes.poses import Pose

_LIMITS = {"range": (1e-3, 1e7), "azimuth": (-7, 7), "time_offset": (-600, 0)}
_OPTIONAL_LIMITS = {"elevation": math.pi / 2 + 1e-6, "range_rate": 1e5}


@dataclass(frozen=True, eq=False)
class Scan:
    """One look at the whole field of view, which ended at `time`. Arrays have one entry a plot, and may be empty.

    Azimuth is anticlockwise from the sensor's x axis, elevation upward, and range rate positive when receding.
    An optional array is None, or NaN for one plot, where nothing was measured. Unusable plots are left out
    and counted in `unusable`.
    """

    time: float
    range: Any
    azimuth: Any
    elevation: Any = None
    range_rate: Any = None
    time_offset: Any = None
    """Each plot's time minus `time`; never positive."""
    sensor: str = ""
    pose: Pose | None = None
    """Of the sensor in the world; None takes it from the settings."""
    unusable: int = 0

    def __post_init__(self) -> None:
        require_within("time", self.time)
        ranges = np.asarray(self.range, dtype=float)
        arrays, usable = {}, np.ones(ranges.size, bool)
        for name in (*_LIMITS, *_OPTIONAL_LIMITS):
            given = getattr(self, name)
            absent = np.full(ranges.size, 0.0 if name == "time_offset" else np.nan)
            arrays[name] = values = absent if given is None else np.asarray(given, dtype=float)
            if values.shape != (ranges.size,):
                raise Rejected("bad_shape", f"there are {ranges.size} ranges but {name} has shape {values.shape}")
            if name in _LIMITS:
                usable &= (values >= _LIMITS[name][0]) & (values <= _LIMITS[name][1])
            else:
                usable &= ~(np.abs(values) > _OPTIONAL_LIMITS[name])
        for name, values in arrays.items():
            object.__setattr__(self, name, values[usable])
        object.__setattr__(self, "unusable", self.unusable + int(np.count_nonzero(~usable)))

    @property
    def fingerprint(self) -> float | None:
        return float(self.range.sum() + self.azimuth.sum()) if len(self.range) else None

    def blank(self) -> "Scan":
        return Scan(self.time, (), (), sensor=self.sensor, pose=self.pose)

    @staticmethod
    def joined(parts: Sequence["Scan"]) -> "Scan":
        """Parts that came within moments of each other, as one scan of the last one's time."""
        if len(parts) == 1:
            return parts[0]
        names = ("range", "azimuth", "elevation", "range_rate", "time_offset")
        arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return Scan(parts[-1].time, **arrays, sensor=parts[-1].sensor, pose=parts[-1].pose)


def require_plots(count: int, settings: RadarSettings, sensor: str = "") -> None:
    if count > settings.max_plots:
        detail = f"the scan has {count} plots; the limit, max_plots, is {settings.max_plots}"
        raise Rejected("too_large", detail, sensor)
