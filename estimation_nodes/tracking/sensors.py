"""What is given and what is learnt about each sensor, as arrays with one row a sensor."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.tracking.detections import SAME_LOOK, Batch, Detections
from estimation_nodes.tracking.sensor_model import LINE, MOST_COMPONENTS, POINT, SensorModel

_FIRST_REVISIT = 1.0  # s, until two looks have come
_INTERVALS = 15  # from which the revisit is taken
_RECENT = 40  # lone detections, among which a sweeping sensor's last sight of an object is sought
_PATIENCE, _LEAST_PATIENCE = 2.5, 0.4  # revisits, and seconds


class SensorSpec(NamedTuple):
    """What the settings say of one sensor. Most are the parameters of the same name."""

    name: str
    model: SensorModel
    stddevs: tuple[float, ...]
    learn_noise: bool = True
    detection_probability: float = 0.9
    scan_period: float = 0.0
    clutter_density: float = 0.0
    cluster_distance: float = 0.0
    merge_detections: bool = True
    check_doppler: bool = True


class Sensors(NamedTuple):
    """Immutable. Variances have a column for each component of the residual."""

    specs: tuple[SensorSpec, ...]
    impulses: tuple[ImpulseNoise, ...]
    intervals: tuple[tuple[float, ...], ...]
    recent: tuple[Array, ...]
    """Rows of the time and the point of its last lone detections."""
    given: Array
    white: Array
    slow: Array
    """The variances that were set, and those of the two parts of its error."""
    size: Array
    """The variance, in square metres, of the point of an object that it detects."""
    information: Array
    """How many residuals' worth is known of `white`, and in the last column of `size`."""
    slow_information: Array
    measured: Array
    """The components that it has given."""
    ranging: Array
    bearing: Array
    """Whether its detections are points, and lines of sight."""
    positions: Array
    velocities: Array
    first_heard: Array
    heard: Array
    looks: Array
    revisits: Array
    """Seconds between two sights of one object."""
    detected: Array
    """Recent hits, and looks, of tracks that went on. The setting is their start."""
    neighbours: Array
    """Recent counts for `clustering`: looks, near pairs of detections, and pairs a little further apart."""
    scatter: Array
    """The variance of the detections of one object about their mean."""

    @classmethod
    def none(cls) -> "Sensors":
        return cls._make([(), (), (), (), *(np.array([each])[:0] for each in _first_row(None))])

    def including(self, spec: SensorSpec) -> "Sensors":
        lists = (spec, spec.model.impulses, (), np.zeros((0, 4)))
        return Sensors._make(
            [(*old, new) for old, new in zip(self, lists, strict=False)]
            + [np.concatenate([old, [new]]) for old, new in zip(self[len(lists) :], _first_row(spec), strict=True)]
        )

    def respecified(self, number: int, spec: SensorSpec) -> "Sensors":
        """What was learnt from a setting that has changed is forgotten."""
        old, fresh, changes = self.specs[number], Sensors.none().including(spec), dict[str, Any]()
        if (spec.stddevs, spec.learn_noise) != (old.stddevs, old.learn_noise):
            names = ("given", "white", "slow", "size", "information", "slow_information", "scatter")
            changes = {name: getattr(fresh, name)[0] for name in names}
        if spec.detection_probability != old.detection_probability:
            changes["detected"] = fresh.detected[0]
        return self.put(number, specs=spec, **changes)

    def put(self, rows: Any, **columns: Any) -> "Sensors":
        changed = {}
        for name, values in columns.items():
            old = getattr(self, name)
            if isinstance(old, tuple):
                changed[name] = (*old[:rows], values, *old[rows + 1 :])
            else:
                changed[name] = old.copy()
                changed[name][rows] = values
        return self._replace(**changed)

    @property
    def count(self) -> int:
        return len(self.specs)

    @property
    def patience(self) -> Array:
        """How long after its last detection a sensor still counts as seeing an object."""
        return np.maximum(_PATIENCE * self.revisits, _LEAST_PATIENCE)

    def after(self, batch: Batch) -> "Sensors":
        """With the batch's looks counted."""
        looks, detections = batch.looks, batch.detections
        heard, revisits, counts = self.heard.tolist(), self.revisits.copy(), self.looks.copy()
        intervals, recent = list(self.intervals), list(self.recent)
        sizes = np.bincount(detections.looks, minlength=len(looks.times)).tolist()
        for look, (number, time) in enumerate(zip(looks.sensors.tolist(), looks.times.tolist(), strict=True)):
            interval, heard[number] = time - heard[number], time
            counts[number] += 1
            if sizes[look] == 1 and self.bearing[number]:
                row = np.concatenate([[time], detections.points[detections.looks == look][0]])
                interval = _revisit(recent[number], row, self.given[number, 0]) if len(recent[number]) else interval
                recent[number] = np.concatenate([recent[number][1 - _RECENT :], [row]])
            if SAME_LOOK <= interval < math.inf:
                own = intervals[number] = (*intervals[number][1 - _INTERVALS :], interval)
                revisits[number] = self.specs[number].scan_period or sorted(own)[(len(own) - 1) // 2]
        positions, velocities = self.positions.copy(), self.velocities.copy()
        positions[looks.sensors], velocities[looks.sensors] = looks.positions, looks.velocities
        return self._replace(
            intervals=tuple(intervals),
            recent=tuple(recent),
            positions=positions,
            velocities=velocities,
            first_heard=np.minimum(self.first_heard, np.where(counts, heard, np.inf)),
            heard=np.array(heard),
            looks=counts,
            revisits=revisits,
            measured=self._measuring(batch.model, detections),
        )

    def _measuring(self, model: SensorModel, detections: Detections) -> Array:
        if not len(detections.times) or (model.locus == LINE and self.measured[detections.sensors, 0].all()):
            return self.measured
        rows, columns = np.nonzero(np.isfinite(model.residual(detections.values, detections.values)))
        measured = self.measured.copy()
        measured[detections.sensors[rows], columns] = True
        return self.measured if np.array_equal(measured, self.measured) else measured


_FIRST_SIZE = 0.15  # of the variance of a ranging sensor's first component
_DETECTION_PRIOR = 30.0  # looks' worth of belief in the setting


def _first_row(spec: SensorSpec | None) -> list[Any]:
    given, locus, share = np.ones(MOST_COMPONENTS), spec and spec.model.locus, spec.model.slow_share if spec else 0.0
    if spec:
        given[: len(spec.stddevs)] = np.square(spec.stddevs)
    noise = given, (1 - share) * given, share * given, _FIRST_SIZE * given[0] * (locus == POINT)
    learnt = np.zeros(MOST_COMPONENTS + 1), 0.0, np.zeros(MOST_COMPONENTS, bool)
    timing = math.inf, -math.inf, 0, (spec and spec.scan_period) or _FIRST_REVISIT
    detected = _DETECTION_PRIOR * np.array([spec.detection_probability if spec else 1.0, 1.0])
    return [*noise, *learnt, locus == POINT, locus == LINE, np.zeros(3), np.zeros(3), *timing, detected, np.zeros(3), given]


def _revisit(recent: Array, row: Array, variance: float) -> float:
    """The age of the earlier ray that is likeliest to be of the same object, as a scanning antenna meets others first.

    Angles are scored against a random walk, which favours the newer of two rays that are equally near.
    """
    gaps = recent - row
    return float(-gaps[(((gaps[:, 1:] ** 2).sum(axis=1) + 50 * variance) * gaps[:, 0]).argmax(), 0])
