"""What a tracker's demo shows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.findings import counted
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.simulation.scene import TRUTH
from estimation_nodes.stamps import SECOND
from estimation_nodes.tracking.metrics import Epoch, track_scores

Frame = tuple[Array, Array]  # ids, positions


class TrackerDemo:
    """A subclass keeps its measurements, and gives the plain method's positions."""

    plain_name = ""
    cutoff = 0.0
    settling = 3.0  # s left out of the errors

    def __init__(self) -> None:
        self.frames: dict[str, dict[int, Frame]] = {TRUTH: {}, "tracks": {}}
        self._velocities: dict[int, Array] = {}

    def observe(self, topic: str, message: Any) -> None:
        if topic in self.frames:
            points = [(each.position.x, each.position.y, each.position.z) for each in message.tracks]
            self.frames[topic][stamp_of(message)] = (
                np.array([each.id for each in message.tracks]),
                np.reshape(points, (-1, 3)),
            )
        if topic == "tracks":
            velocities = [(each.velocity.x, each.velocity.y, each.velocity.z) for each in message.tracks]
            self._velocities[stamp_of(message)] = np.reshape(velocities, (-1, 3))

    def tracks_at(self, stamp: int) -> Frame:
        """The last track list up to `stamp`, carried forward."""
        last = next(each for each in reversed(self._velocities) if each <= stamp)
        ids, positions = self.frames["tracks"][last]
        return ids, positions + self._velocities[last] * (stamp - last) / SECOND

    def _stamps(self) -> list[int]:
        """Those of the truth that the tracks span."""
        first, last = min(self._velocities, default=1), max(self._velocities, default=0)
        return [stamp for stamp in self.frames[TRUTH] if first <= stamp <= last]

    def status(self) -> dict[str, str]:
        if not (stamps := self._stamps()):
            return {"truth": "-"}
        epoch = Epoch(*self.frames[TRUTH][stamps[-1]], *self.tracks_at(stamps[-1]))
        errors = epoch.matches(self.cutoff)[2]
        return {
            "truth": counted(len(epoch.objects), "object"),
            "measured": self.measured(),
            "estimate": counted(len(epoch.tracks), "track"),
            "error": f"{np.sqrt(np.mean(errors**2)):.2f} m" if errors.size else "-",
        }

    def conclude(self, figure: Any) -> str:
        truth, stamps = self.frames[TRUTH], self.judged()
        lines = [f"{'':22}{'RMSE, m':>9}{'coverage':>10}{'false tracks':>14}"]
        for name, frame_at in (("tracker", self.tracks_at), (self.plain_name, self.plain())):
            scores = track_scores([Epoch(*truth[stamp], *frame_at(stamp)) for stamp in stamps], self.cutoff)
            lines.append(f"{name:22}{scores['rmse']:9.2f}{scores['coverage']:10.2f}{scores['false_per_epoch']:14.2f}")
        axes = figure.subplots()
        self.draw_map(axes)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return "\n".join(lines)

    def judged(self) -> list[int]:
        stamps = self._stamps()
        return [stamp for stamp in stamps if stamp > stamps[0] + self.settling * SECOND] or stamps

    def draw_map(self, axes: Any, colour: str | None = None) -> None:
        """With no `colour`, each track has its own."""
        truth, tracks = self.frames[TRUTH], self.frames["tracks"]
        self.draw_measurements(axes)
        for label, frames, style in (
            ("tracks", tracks, {"lw": 3, "color": colour}),
            (TRUTH, truth, {"color": "k", "lw": 0.8, "ls": "--"}),
        ):
            ids, points = (np.concatenate(column) for column in zip(*frames.values(), strict=True))
            for index, name in enumerate(np.unique(ids)):
                axes.plot(*points[ids == name, :2].T, label=None if index else label, **style)
        axes.set(xlabel="x, m", ylabel="y, m", aspect="equal")

    def measured(self) -> str:
        raise NotImplementedError

    def plain(self) -> Callable[[int], Frame]:
        """The plain method's ids and positions at a stamp."""
        raise NotImplementedError

    def draw_measurements(self, axes: Any) -> None:
        raise NotImplementedError
