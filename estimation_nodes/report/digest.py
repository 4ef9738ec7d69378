"""What the report needs of a run, in a bounded amount of memory however long the run is."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from estimation_nodes.estimators.base import Innovation, Use
from estimation_nodes.estimators.vectors import StateEstimate
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.recordings.source import FlightLog
from estimation_nodes.report.quantities import quantities
from estimation_nodes.report.track_log import TrackLog
from estimation_nodes.stamps import SECOND

if TYPE_CHECKING:  # the trackers are slow to import, and a run of another estimator does without
    from estimation_nodes.estimators.tracker import TrackList

_MOST_SOURCES, _MOST_SPANS = 16, 500
MOST_DRAWN, _MOST_RAYS = 300, 40  # tracks or plots of one moment, and rays
_NOTHING: tuple[Any, Any, dict[str, Any]] = (np.zeros((0, 2)), np.zeros((0, 2, 3)), {})
_PAUSE = 2.0  # s without an innovation that end a stretch, or two frames if that is longer
_MEDIAN_OF_SQUARE = 0.4549  # of a standard Gaussian


class Thinned:
    """An even sample of a stream: when it is full, every second item goes and the stride doubles."""

    def __init__(self, size: int = 3000) -> None:
        self.items: list[Any] = []
        self.count, self._stride, self._size = 0, 1, size

    def wants(self) -> bool:
        """Counts one item, and tells whether to append it."""
        if len(self.items) >= self._size and self.count % (2 * self._stride) == 0:
            self.items, self._stride = self.items[::2], 2 * self._stride
        self.count += 1
        return (self.count - 1) % self._stride == 0

    def offer(self, item: Any) -> None:
        if self.wants():
            self.items.append(item)


class Frame(NamedTuple):
    """One moment of a tracker's map."""

    time: float
    total: int
    ids: np.ndarray
    rows: np.ndarray
    """x, y, z, and the covariance xx, xy, yy."""
    points: np.ndarray
    rays: np.ndarray
    """x and y of each one's two ends."""
    sensors: dict[str, np.ndarray]

    @classmethod
    def of(cls, tracks: "TrackList") -> "Frame":
        some = slice(MOST_DRAWN)
        spreads = tracks.covariances[some]
        rows = np.concatenate([tracks.states[some, :3], spreads[:, 0, :2], spreads[:, 1, 1:2]], axis=1)
        points, rays, sensors = tracks.sketch.looks() if hasattr(tracks.sketch, "looks") else _NOTHING
        shown = (
            points[some, :2].copy(),
            rays[-_MOST_RAYS:, :, :2].reshape(-1, 4),
            {name: place[:3].copy() for name, place in sensors.items()},
        )
        return cls(tracks.time, len(tracks.ids), tracks.ids[some], rows, *shown)


class Digest:
    def __init__(self) -> None:
        self.estimates, self.tracks = Thinned(), Thinned(500)
        """(time, quantities), and frames."""
        self.track_log, self.has_tracks = TrackLog(), False
        self.earliest, self.latest = math.inf, -math.inf
        """Of the estimates' times."""
        self.state_names: tuple[str, ...] = ()
        self.modes: list[tuple[float, str]] = []
        self.used: dict[str, list[list[float]]] = {}
        """The start and end of each stretch in which a source gave innovations."""
        self.pause = _PAUSE
        self.autopilot = np.zeros((0, 3))
        """A log's own estimate: rows of time, z and vz."""
        self.has_motion = False
        """The states are a position and a wind."""
        self.autopilot_wind = np.zeros((0, 3))
        """Rows of time, east and north."""
        self.innovations: dict[str, Thinned] = {}
        self.outliers: dict[str, Thinned] = defaultdict(lambda: Thinned(500))
        self.readings: dict[str, Thinned] = defaultdict(Thinned)
        """Of each altitude sensor, but for its outliers: the time, the value, and the estimate of z just then."""
        self._altitude: Any = None

    def add(self, step: Step) -> None:
        if step.estimate is not None:
            self._add_estimate(step.estimate, step.stamp / SECOND)
        for each in step.innovations:
            if each.source in self.innovations or len(self.innovations) < _MOST_SOURCES:
                self._add_innovation(each)

    def _add_estimate(self, estimate: Any, time: float) -> None:
        if time < self.earliest:
            self.earliest = time
        if time > self.latest:
            self.latest = time
        if hasattr(estimate, "ids"):
            self.has_tracks |= bool(len(estimate.ids))
            self.track_log.add(estimate)
            if self.tracks.wants():
                if self.tracks.items:
                    self.pause = max(_PAUSE, 2 * (estimate.time - self.tracks.items[-1].time))
                self.tracks.items.append(Frame.of(estimate))
            return
        if hasattr(estimate, "climb_rate"):
            self._altitude = estimate
        if self.estimates.wants():
            self.estimates.items.append((estimate.time, quantities(estimate)))
            if isinstance(estimate, StateEstimate):
                self.has_motion, self.state_names = bool(estimate.motion and estimate.disturbance.size), estimate.names

    def add_log(self, log: FlightLog, estimator: str) -> None:
        """What the autopilot itself made of the flight."""
        self.modes = log.flight_modes()
        if estimator == "disturbance":
            self.autopilot_wind = np.reshape(log.own_wind(), (-1, 3))
        else:
            self.autopilot = np.reshape(log.own_estimate(), (-1, 3))

    def _add_innovation(self, innovation: Innovation) -> None:
        time, source = innovation.time, innovation.source
        if source not in self.innovations:
            self.innovations[source], self.used[source] = Thinned(1000 if innovation.track_id else 3000), [[time, time]]
        spans = self.used[source]
        if abs(time - spans[-1][1]) > self.pause and len(spans) < _MOST_SPANS:
            spans.append([time, time])
        elif time > spans[-1][1]:
            spans[-1][1] = time
        if innovation.status == Use.FUSED:
            self.innovations[source].offer(innovation)
            if innovation.impulse_probability > 0.5:
                self.outliers[source].offer(innovation)
                return
        if (last := self._altitude) and self.readings[source].wants():
            z = last.altitude + last.climb_rate * (time - last.time) if abs(time - last.time) < _PAUSE else math.nan
            self.readings[source].items.append((time, innovation.measurement[0], z))

    @property
    def has_wind(self) -> bool:
        return self.has_motion and any(math.isfinite(row["f0"][0]) for _, row in self.estimates.items)

    @property
    def sources(self) -> list[str]:
        """Those with a measurement that was fused, by name."""
        return sorted(source for source, kept in self.innovations.items() if kept.items)

    def normalized(self, source: str) -> np.ndarray:
        """Each kept residual over its standard deviation: one row each, one column a component."""
        items = self.innovations[source].items
        width = max((len(each.residual) for each in items), default=0)
        padding = [math.nan] * width
        residuals = [[*each.residual, *padding][:width] for each in items]
        variances = [[*each.variance, *padding][:width] for each in items]
        return np.divide(residuals, np.sqrt(variances)).reshape(len(items), width)

    def consistency(self) -> dict[str, dict[str, Any]]:
        """For each source, how large its residuals are against their stated size, by the median; 1 is honest."""
        found = {}
        for source, kept in self.innovations.items():
            columns = [column[np.isfinite(column)] for column in self.normalized(source).T]
            ratios = [
                round(math.sqrt(np.median(each**2) / _MEDIAN_OF_SQUARE), 3) if each.size else None for each in columns
            ]
            found[source] = {
                "measurements": kept.count,
                "suspected_outliers": self.outliers[source].count,
                "residual_over_stated": ratios,
            }
        return found
