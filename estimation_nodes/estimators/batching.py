"""Which measurements a tracker works on together.

A scan is worked at once, unless its radar sends one point a message. Rays and ranges wait for `batch_period`, as one
update with many of them costs little more than one with a single ray.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from estimation_nodes.estimators.bearings.look import Bearings, require_rays
from estimation_nodes.estimators.radar.scan import Scan, require_plots
from estimation_nodes.estimators.track_setup import Measured
from estimation_nodes.tracking.detections import SAME_LOOK
from estimation_nodes.tuples import new_tuple

_LONGEST_FRAME = 0.025  # s from the first message of a scan to its last
_SPLIT_SCANS = 20  # for which a radar is expected to send one point a message again


class Waiting(NamedTuple):
    """Immutable."""

    looks: tuple[Any, ...] = ()
    """Rays and ranges, or the parts of one scan."""
    split: Mapping[str, tuple[float, int]] = {}
    """For each radar: its last message's time, and the scans for which it is still expected to send them in parts."""
    frame: tuple[float, int, int] = (0.0, 0, 0)
    """The last time of a ray or range, how many messages had it, and how many had the time before."""

    @property
    def has_just_begun(self) -> bool:
        """One part of a scan waits, or one camera of several that fire together. The others will follow."""
        return len(self.looks) == 1 and (self.is_scan or self.frame[2] > 2)

    @property
    def is_scan(self) -> bool:
        return bool(self.looks) and isinstance(self.looks[0], Scan)

    def is_due(self, worked: float, settings: Any) -> bool:
        """Whether the rays and ranges reach far enough past the time `worked`."""
        return self.looks[-1].time - worked > settings.batch_period - SAME_LOOK / 2

    def takes(self, look: Measured, worked: float, settings: Any) -> bool:
        """Whether the look goes with those that wait."""
        first, last = self.looks[0], self.looks[-1]
        if not isinstance(look, Scan):
            return not self.is_scan and (look.time == last.time or not self.is_due(worked, settings))
        near = look.time - last.time < SAME_LOOK and look.time - first.time < _LONGEST_FRAME
        return self.is_scan and look.sensor == last.sensor and near and len(look.range) == 1

    def including(self, look: Measured, settings: Any) -> tuple["Waiting", bool]:
        """With the look, and whether it is a whole scan. Raises `Rejected` past the limits."""
        split, is_whole = self.split, False
        if isinstance(look, Scan):
            require_plots(len(look.range) + sum(len(each.range) for each in self.looks), settings, look.sensor)
            last, left = split.get(look.sensor, (-1e300, 0))
            left = _SPLIT_SCANS if len(look.range) == 1 and look.time - last < SAME_LOOK else max(left - 1, 0)
            split, is_whole = {**split, look.sensor: (look.time, left)}, not (left and len(look.range) == 1)
        elif isinstance(look, Bearings):
            count = len(look.directions)
            if len(self.looks) + count > settings.max_rays // 10:
                same = (each for each in self.looks if (each.sensor, each.time) == (look.sensor, look.time))
                count += sum(len(each.directions) for each in same if isinstance(each, Bearings))
            require_rays(count, settings, look.sensor)
        time, count, before = self.frame
        frame = (time, count + 1, before) if look.time == time else (look.time, 1, count)
        frame = self.frame if isinstance(look, Scan) else frame
        return new_tuple(Waiting, ((*self.looks, look), split, frame)), is_whole
