"""The bearings demo, and the plain triangulation that it is compared with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimation_nodes.demos.tracker import Frame, TrackerDemo
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.timed_rays import solve
from estimation_nodes.findings import counted
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.simulation.bearings import BearingSceneSettings, layout
from estimation_nodes.simulation.scene import TRUTH
from estimation_nodes.stamps import SECOND

_FRESH = 0.6 * SECOND


class BearingsDemo(TrackerDemo):
    plain_name = "plain triangulation"
    cutoff = 10.0

    def __init__(self) -> None:
        super().__init__()
        self._poses = layout(BearingSceneSettings())
        self._rays: dict[str, list[tuple[float, Array]]] = {name: [] for name in self._poses}

    def observe(self, topic: str, message: Any) -> None:
        super().observe(topic, message)
        if topic == "bearings":
            for each, offset in zip(message.directions, message.time_offset, strict=True):
                self._rays[message.header.frame_id].append(
                    (stamp_of(message) + offset * SECOND, np.array([each.x, each.y, each.z]))
                )

    def measured(self) -> str:
        return f"{counted(sum(map(len, self._rays.values())), 'ray')} so far"

    def draw_measurements(self, axes: Any) -> None:
        for name, pose in self._poses.items():
            for _, ray in self._rays[name][-4:]:
                axes.plot(*np.array([pose.position, pose.position + 110 * ray])[:, :2].T, color="0.8", lw=0.8)
        axes.plot(
            *np.array([pose.position[:2] for pose in self._poses.values()]).T,
            "k^",
            label="receivers, with\ntheir last rays",
        )
        axes.set(xlim=(-80, 80), ylim=(-80, 80))

    def plain(self) -> Callable[[int], Frame]:
        """Each receiver's latest ray of each object, as if taken at one time. It is told whose rays they are."""

        def at(stamp: int) -> Frame:
            ids, positions = self.frames[TRUTH][stamp]
            found = []
            for position in positions:
                rays = [(pose.position, self._nearest(name, position, stamp)) for name, pose in self._poses.items()]
                if len(rays := [(origin, ray) for origin, ray in rays if ray is not None]) >= 2:
                    origins, directions = zip(*rays, strict=True)
                    found.append(solve(origins, directions, [0] * len(rays), order=0).motion[0])
            return ids[: len(found)], np.reshape(found, (-1, 3))

        return at

    def _nearest(self, name: str, position: Array, stamp: int) -> Array | None:
        towards = position - self._poses[name].position
        fresh = [ray for time, ray in self._rays[name] if 0 <= stamp - time < _FRESH]
        best = max(fresh, key=towards.dot, default=None)
        return best if best is not None and best.dot(towards) > 0.995 * np.linalg.norm(towards) else None
