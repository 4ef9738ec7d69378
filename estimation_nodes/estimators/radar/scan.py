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
_LIMITS |= {"elevation": (-math.pi / 2 - 1e-6, math.pi / 2 + 1e-6), "range_rate": (-1e5, 1e5)}
_LOWEST, _HIGHEST = np.array(list(_LIMITS.values())).T[..., None]
_REQUIRED = 3  # the first arrays, which may not be NaN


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
        count = np.size(self.range)
        table = np.empty((len(_LIMITS), count))
        for row, name in zip(table, _LIMITS, strict=True):
            if (given := getattr(self, name)) is None:
                row[:] = 0.0 if name == "time_offset" else np.nan
            elif (values := np.asarray(given, float)).shape == (count,):
                row[:] = values
            else:
                raise Rejected("bad_shape", f"there are {count} ranges but {name} has shape {values.shape}")
        is_bad = (table < _LOWEST) | (table > _HIGHEST)
        is_bad[:_REQUIRED] |= np.isnan(table[:_REQUIRED])
        if is_bad.any():
            table = table.compress(~is_bad.any(axis=0), axis=1)
        vars(self).update(zip(_LIMITS, table, strict=True), unusable=self.unusable + count - table.shape[1])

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
