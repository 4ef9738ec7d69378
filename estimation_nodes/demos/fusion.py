"""The fusion demo: the node's tracks, beside those that the radar or the cameras would give alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimation_nodes.demos.tracker import Frame, TrackerDemo
from estimation_nodes.estimators.fusion import FusionSettings, FusionTracker
from estimation_nodes.findings import counted, span
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages import bearings, radar
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.poses import unit_vectors
from estimation_nodes.simulation.bearings import CAMERA, STEP, layout
from estimation_nodes.simulation.fusion import RADAR, SiteSettings, radar_place
from estimation_nodes.simulation.scene import TRUTH
from estimation_nodes.stamps import SECOND
from estimation_nodes.tracking.metrics import Epoch, track_scores

SCENE = {"receivers": 2, "cut": "camera0", "cut_start": 9.0, "cut_duration": 6.0}
"""One of two cameras fails for a while."""
_COLOURS = {"radar alone": "tab:orange", "cameras alone": "tab:green", "fused": "tab:blue"}


class FusionDemo(TrackerDemo):
    cutoff = 20.0

    def __init__(self) -> None:
        super().__init__()
        self._scene = scene = SiteSettings().updated(SCENE)
        self._radar, self._cameras = radar_place(scene), layout(scene)
        self._settings = FusionSettings(position=tuple(self._radar))
        self._context = bearings.BearingContext(self._settings, Ledger())
        self._context.rig.poses, self._context.announced = self._cameras, dict.fromkeys(self._cameras, CAMERA)
        self._looks: dict[str, list[Any]] = {"plots": [], "pixels": []}

    def observe(self, topic: str, message: Any) -> None:
        super().observe(topic, message)
        if topic in self._looks:
            read = radar.read_plots if topic == "plots" else bearings.read_pixel
            self._looks[topic].append(read(message, stamp_of(message) / SECOND, self._context))

    def measured(self) -> str:
        scans, pixels = counted(len(self._looks["plots"]), "scan"), counted(len(self._looks["pixels"]), "pixel")
        is_failing = 0 <= self._seconds(max(self.frames[TRUTH])) - self._scene.cut_start < self._scene.cut_duration
        return f"{scans} and {pixels} so far" + f"; {self._scene.cut} has failed" * is_failing

    def draw_measurements(self, axes: Any) -> None:
        plots = [scan.range[:, None] * unit_vectors(scan.azimuth, scan.elevation) for scan in self._looks["plots"]]
        axes.plot(*(np.concatenate(plots) + self._radar)[:, :2].T, ".", color="0.7", markersize=3, label="plots")
        axes.plot(*self._radar[:2], "s", color=_COLOURS["radar alone"], markersize=11, label=RADAR)
        places = np.array([pose.position[:2] for pose in self._cameras.values()])
        axes.plot(*places.T, "^", color=_COLOURS["cameras alone"], label="cameras")
        for name, place in zip(self._cameras, places, strict=True):
            fails = name == self._scene.cut and self._failure()
            words, colour = (f"{name}, which fails", "tab:red") if fails else (name, "black")
            axes.annotate(words, place, (10, 0), textcoords="offset points", va="center", color=colour)

    def conclude(self, figure: Any) -> str:
        stamps, lines = self.judged(), [f"{'':16}{'RMSE, m':>9}{'coverage':>10}"]
        site, *panels = figure.subplot_mosaic(
            [["site", name] for name in _COLOURS], gridspec_kw={"width_ratios": [3, 2]}
        ).values()
        self.draw_map(site, _COLOURS["fused"])
        site.set(xlim=(-165, 165), ylim=(-165, 165))
        site.legend(loc="upper left")
        sources = self._alone("plots"), self._alone("pixels"), self.tracks_at
        for axes, (name, colour), frame_at in zip(panels, _COLOURS.items(), sources, strict=True):
            epochs = [Epoch(*self.frames[TRUTH][stamp], *frame_at(stamp)) for stamp in stamps]
            scores = {"rmse": np.nan} | track_scores(epochs, self.cutoff)
            errors = [
                (self._seconds(stamp), error)
                for stamp, epoch in zip(stamps, epochs, strict=True)
                for error in epoch.matches(self.cutoff)[2]
            ]
            axes.plot(*np.reshape(errors, (-1, 2)).T, ".", color=colour, markersize=3)
            axes.set(yscale="log", ylim=(0.01, self.cutoff), ylabel="error, m", xlim=(0, self._seconds(stamps[-1])))
            axes.yaxis.set_major_formatter("{x:g}")
            if failure := self._failure():
                axes.axvspan(*failure, color="mistyrose", zorder=0)
                axes.text(np.mean(failure), 0.013, f"{self._scene.cut} fails", ha="center", color="tab:red")
            axes.set_title(f"{name}: RMSE {scores['rmse']:.2f} m, coverage {scores['coverage']:.0%}", fontsize=10)
            lines.append(f"{name:16}{scores['rmse']:9.2f}{scores['coverage']:10.2f}")
        axes.set_xlabel("time, s")
        if failure:
            lines.append(f"{self._scene.cut} failed ({span(*failure)}, shaded in the plot).")
            lines.append("A camera that sees nothing is silent too, so the verdict does not blame it.")
        return "\n".join(lines)

    def _seconds(self, stamp: int) -> float:
        """Since the scene began, which is one step before its first truth."""
        return (stamp - next(iter(self.frames[TRUTH]))) / SECOND + STEP

    def _failure(self) -> tuple[float, float] | None:
        """When the camera was cut off, if the run got so far."""
        start, end = self._scene.cut_start, self._seconds(max(self.frames[TRUTH]))
        return (start, min(start + self._scene.cut_duration, end)) if end > start else None

    def _alone(self, topic: str) -> Callable[[int], Frame]:
        """It is to be asked for rising stamps. As with the node's, the last list is carried forward."""
        tracker, looks = FusionTracker(self._settings), sorted(self._looks[topic], key=lambda look: -look.time)

        last = None

        def at(stamp: int) -> Frame:
            nonlocal last
            while looks and looks[-1].time <= stamp / SECOND:
                tracker.update(looks.pop())
                last = tracker.estimate() or last
            if last is None:
                return np.zeros(0), np.zeros((0, 3))
            return last.ids, last.states[:, :3] + last.states[:, 3:6] * (stamp / SECOND - last.time)

        return at
