"""What is given and what is learnt about each sensor, as arrays with one row a sensor."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.tracking.detections import SAME_LOOK, Batch, Detections
from estimation_nodes.tracking.revisits import revisit
from estimation_nodes.tracking.sensor_model import LINE, MOST_COMPONENTS, POINT, SensorModel
from estimation_nodes.tracking.tables import replaced
from estimation_nodes.tuples import wide

_FIRST_REVISIT = 1.0  # s, until two looks have come
_INTERVALS = 15  # from which the revisit is taken
_RECENT = 40  # lone detections, among which a sweeping sensor's last sight of an object is sought
_THINNING = 13  # once there have been as many looks as that, one in this many is timed
_PATIENCE, _LEAST_PATIENCE = 2.5, 0.4  # revisits, and seconds
_FIRST_SIZE = 0.15  # of the variance of a ranging sensor's first component
_VANISHES = 0.03  # that an object passes out of a sensor's sight in a look
_DETECTION_PRIOR = 30.0  # looks' worth of belief in the setting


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


@wide
class Sensors(NamedTuple):
    """Immutable. Variances have a column for each component of the residual."""

    specs: tuple[SensorSpec, ...]
    impulses: tuple[ImpulseNoise, ...]
    intervals: tuple[tuple[float, ...], ...]
    recent: tuple[tuple[tuple[float, ...], ...], ...]
    """The time and the point of its last lone detections."""
    jitter: float
    shared: float
    """For all cameras together: the variance in square metres of the error that they share, and of its fast part."""
    given: Array
    white: Array
    slow: Array
    """The variances that were set, and those of the two parts of its error."""
    least: Array
    """The least that is learnt of either."""
    size: Array
    """The variance, in square metres, of the point of an object that it detects."""
    information: Array
    """How many residuals' worth is known of `white`, and in the last column of `size`."""
    slow_information: Array
    """The seconds for which tracks have taught `slow`."""
    taught: Array
    """When they last taught it anything."""
    measured: Array
    """The components that it has given."""
    ranging: Array
    bearing: Array
    """Whether its detections are points, and lines of sight."""
    positions: Array
    velocities: Array
    heard: Array
    looks: Array
    revisits: Array
    """Seconds between two sights of one object."""
    detected: Array
    """Recent hits, looks, and long gaps, of tracks that went on. The setting is their start."""
    neighbours: Array
    """Recent counts for `clustering`: looks, near pairs of detections, and pairs a little further apart."""
    unexplained: Array
    """Recent means over a revisit: its detections that no confirmed track took, and how many of those recur."""
    scatter: Array
    """The variance of the detections of one object about their mean."""

    @classmethod
    def none(cls) -> "Sensors":
        columns: dict[str, Any] = {name: np.array([value])[:0] for name, value in _first_row(None).items()}
        return cls(specs=(), impulses=(), intervals=(), recent=(), jitter=0.0, shared=0.0, **columns)

    def including(self, spec: SensorSpec) -> "Sensors":
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), [value]]) for name, value in _first_row(spec).items()
        }
        return self._replace(
            specs=(*self.specs, spec),
            impulses=(*self.impulses, spec.model.impulses),
            intervals=(*self.intervals, ()),
            recent=(*self.recent, ()),
            **columns,
        )

    def respecified(self, number: int, spec: SensorSpec) -> "Sensors":
        """What was learnt from a setting that has changed is forgotten."""
        old, fresh, changes = self.specs[number], _first_row(spec), dict[str, Any]()
        if (spec.stddevs, spec.learn_noise) != (old.stddevs, old.learn_noise):
            names = ("given", "white", "slow", "least", "size", "information", "slow_information", "scatter")
            changes = {name: fresh[name] for name in names}
        if spec.detection_probability != old.detection_probability:
            changes["detected"] = fresh["detected"]
        sensors = self.put(number, specs=spec, **changes)
        return sensors._replace(jitter=0.0, shared=0.0) if "white" in changes else sensors

    def put(self, rows: Any, **columns: Any) -> "Sensors":
        changed = dict[str, Any]()
        for name, values in columns.items():
            old = getattr(self, name)
            if isinstance(old, tuple):
                changed[name] = (*old[:rows], values, *old[rows + 1 :])
            else:
                changed[name] = old.copy()
                changed[name][rows] = values
        return self._replace(**changed)

    @property
    def total(self) -> int:
        return len(self.specs)

    @property
    def surface(self) -> Array:
        """Whether its detections are surfaces, as an anchor's ranges are."""
        return ~(self.ranging | self.bearing)

    @property
    def clear(self) -> Array:
        """Whether its next detection is likely to have no more than the usual noise."""
        return np.array([each.priors[0] > 0.5 for each in self.impulses], bool)

    @property
    def patience(self) -> Array:
        """How long after its last detection a sensor still counts as seeing an object."""
        return np.maximum(_PATIENCE * self.revisits, _LEAST_PATIENCE)

    def with_looks(self, batch: Batch) -> "Sensors":
        """With their times, poses and intervals."""
        looks, detections = batch.looks, batch.detections
        heard, revisits, counts = self.heard.tolist(), self.revisits.tolist(), self.looks.tolist()
        intervals, recent = list(self.intervals), list(self.recent)
        lone: dict[int, list[float] | None] = {}
        if batch.model.locus == LINE:
            for look, point in zip(detections.looks.tolist(), detections.points.tolist(), strict=True):
                lone[look] = None if look in lone else point
        for look, (number, time) in enumerate(zip(looks.sensors.tolist(), looks.times.tolist(), strict=True)):
            interval, heard[number] = time - heard[number], time
            counts[number] += 1
            if point := lone.get(look):
                recent[number] = recent[number][-_RECENT:] + ((time, *point),)
            if counts[number] > _RECENT and counts[number] % _THINNING:
                continue
            if point and len(recent[number]) > 1:
                interval = revisit(recent[number], float(self.given[number, 0]))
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
            heard=np.array(heard),
            looks=np.array(counts),
            revisits=np.array(revisits, float),
            measured=self._measuring(batch.model, detections),
        )

    def _measuring(self, model: SensorModel, detections: Detections) -> Array:
        if not len(detections.times) or (model.locus == LINE and all(self.measured[detections.sensors, 0].tolist())):
            return self.measured
        rows, columns = np.isfinite(model.residual(detections.values, detections.values)).nonzero()
        cells = detections.sensors.take(rows), columns
        return self.measured if self.measured[cells].all() else replaced(self.measured, cells, True)


def _first_row(spec: SensorSpec | None) -> dict[str, Any]:
    """Of each array. Without a sensor, only the shapes and types matter."""
    given, locus, share = np.ones(MOST_COMPONENTS), spec and spec.model.locus, spec.model.slow_share if spec else 0.0
    least = given.copy()
    if spec:
        given[: len(spec.stddevs)] = np.square(spec.stddevs)
        least[: len(spec.stddevs)] = np.square(spec.model.least_stddevs(np.array(spec.stddevs)))
    return {
        "given": given,
        "white": (1 - share) * given,
        "slow": share * given,
        "least": least,
        "size": _FIRST_SIZE * given[0] * (locus == POINT),
        "information": np.zeros(MOST_COMPONENTS + 1),
        "slow_information": 0.0,
        "taught": -math.inf,
        "measured": np.zeros(MOST_COMPONENTS, bool),
        "ranging": locus == POINT,
        "bearing": locus == LINE,
        "positions": np.zeros(3),
        "velocities": np.zeros(3),
        "heard": -math.inf,
        "looks": 0,
        "revisits": (spec and spec.scan_period) or _FIRST_REVISIT,
        "detected": _DETECTION_PRIOR * np.array([spec.detection_probability if spec else 1.0, 1.0, _VANISHES]),
        "neighbours": np.zeros(3),
        "unexplained": np.zeros(2),
        "scatter": given,
    }
