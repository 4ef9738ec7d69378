"""From a tracker's settings and measurements to what its core takes: sensors, looks and options."""

from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.anchors import AnchorModel, AnchorRange
from estimation_nodes.estimators.bearings.look import Bearings
from estimation_nodes.estimators.bearings.model import AzimuthModel, RayModel
from estimation_nodes.estimators.radar.model import RadarModel, plot_values
from estimation_nodes.estimators.radar.scan import Scan
from estimation_nodes.estimators.user_models import user_model
from estimation_nodes.filters.arrays import checked
from estimation_nodes.poses import Pose
from estimation_nodes.tracking import motion_models
from estimation_nodes.tracking.detections import Look
from estimation_nodes.tracking.motion_models import STATES, Manoeuvre, MotionModel
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import LINE, MOST_COMPONENTS, POINT, SURFACE, SensorModel
from estimation_nodes.tracking.sensors import Sensors, SensorSpec

Measured = Scan | Bearings | AnchorRange
BUILT_IN = {"radar": RadarModel(), "ray": RayModel(), "azimuth": AzimuthModel(), "anchor": AnchorModel()}
_WIDTHS = {Scan: 4, Bearings: 3, AnchorRange: 1}  # of the values
_RADAR_ACCELERATION, _RAY_ACCELERATION = 8.0, 5.0  # m/s², where the setting leaves it open
_LEAST_MANOEUVRE, _MANOEUVRE_SCANS = 2.0, 5  # s, and scans, the same
_COAST_REVISITS = 4
_TRIAL_STATES = np.random.default_rng(0).uniform(1, 9, (5, STATES))
_SHARED = ("learn_noise", "merge_detections")
_OF_RADARS = ("detection_probability", "scan_period", "clutter_density", "cluster_distance", "check_doppler")


class Setup:
    def __init__(self, settings: Any, kinds: tuple[type, ...]) -> None:
        """Users' models are loaded and tried at once."""
        self.settings, self.kinds = settings, kinds
        name = settings.motion_model
        self.motion = motion_models.BUILT_IN.get(name) or _motion_model(name)
        self._members = {
            (group, name): settings.member(group, name)
            for group in ("sensors", "receivers")
            for name in getattr(settings, group, ())
        }
        self._models = dict(BUILT_IN)
        self._named = {key: getattr(settings, key) for key in Options._fields[4:] if hasattr(settings, key)}
        self._last_options: tuple[Any, Options] | None = None
        for (group, name), own in self._members.items():
            if own.model and own.model not in self._models:
                check = partial(_try_sensor_model, settings=own)
                self._models[own.model] = user_model(f"{group}.{name}.model", own.model, SensorModel, BUILT_IN, check)

    def own(self, kind: type, name: str) -> Any:
        """The settings of one sensor."""
        return self._members.get(("receivers" if kind is Bearings else "sensors", name), self.settings)

    def spec(self, kind: type, name: str, flat: bool = False) -> SensorSpec:
        own = self.own(kind, name)
        usual = "radar" if kind is Scan else "anchor" if kind is AnchorRange else "azimuth" if flat else "ray"
        model = self._models[getattr(own, "model", "") or usual]
        if (width := model.measure(np.ones((1, 6))).shape[1]) != _WIDTHS[kind]:
            detail = f"the model of {name} gives {width} values, and a {kind.__name__} has {_WIDTHS[kind]}"
            raise Rejected("wrong_model", detail, name)
        values = {key: getattr(own, key, getattr(self.settings, key)) for key in _SHARED + _OF_RADARS * (kind is Scan)}
        return SensorSpec(name, model, tuple(map(float, model.stddevs(own))), **values)

    def pose(self, measured: Scan | AnchorRange) -> Pose:
        given = (
            measured.pose if isinstance(measured, Scan) else measured.position is not None and Pose(measured.position)
        )
        if not (given or isinstance(measured, Scan) or self.settings.positions(measured.sensor)):
            detail = f"anchor {measured.sensor[:80]!r} has no position; give sensors.NAME.position or receivers_file"
            raise Rejected("unknown_receiver", detail, measured.sensor)
        return given or self.own(Scan, measured.sensor).pose(self.settings.origin)

    def look(self, measured: Measured, number: int, planar: bool) -> Look:
        if isinstance(measured, Bearings):
            return Look(number, measured.time, Pose(measured.origin), measured.directions)
        pose, own = self.pose(measured), self.own(type(measured), measured.sensor)
        if isinstance(measured, AnchorRange):
            return Look(number, measured.time, pose, np.array([[measured.range + own.range_offset]]))
        return Look(number, measured.time, pose, plot_values(measured, own, pose, planar), measured.time_offset)

    def options(self, sensors: Sensors, has_height: bool) -> Options:
        """What the settings leave open goes by the sensors that have been heard."""
        key = sensors.revisits.tolist(), sensors.ranging.tolist(), has_height
        if self._last_options is None or self._last_options[0] != key:
            self._last_options = key, self._options(*key)
        return self._last_options[1]

    def _options(self, revisits: list[float], ranging: list[bool], has_height: bool) -> Options:
        settings, periods = self.settings, list(compress(revisits, ranging))
        others = sorted(each for each, is_ranging in zip(revisits, ranging, strict=True) if not is_ranging)
        by_radar = bool(periods) and not (others and has_height)
        acceleration = settings.acceleration_stddev or (_RADAR_ACCELERATION if by_radar else _RAY_ACCELERATION)
        lasting = settings.manoeuvre_time or max(
            round(_MANOEUVRE_SCANS * max(periods)) if by_radar else 0, _LEAST_MANOEUVRE
        )
        coast = 0.0
        if Scan in self.kinds and (periods or Bearings not in self.kinds):
            coast = (settings.max_coast_scans + 1 / 2) * max(periods, default=settings.scan_period or 1.0)
        if others or not coast:
            longest = getattr(settings, "max_coast", 0.0)
            coast = max(coast, longest, _COAST_REVISITS * others[len(others) // 2] if others else 0)
        dimensions = 0 if others else getattr(settings, "dimensions", 0)
        planar = dimensions == 2 or not (dimensions or has_height or settings.height_range)
        return Options(self.motion, Manoeuvre(float(acceleration), float(lasting)), coast, planar, **self._named)


def tells_height(measured: Measured) -> bool:
    if isinstance(measured, Scan):
        return bool(np.count_nonzero(np.isfinite(measured.elevation)))
    return isinstance(measured, AnchorRange) or (not measured.flat and len(measured.directions) > 0)


def _motion_model(name: str) -> MotionModel:
    return user_model("motion_model", name, MotionModel, motion_models.BUILT_IN, _try_motion_model)


def _try_motion_model(model: MotionModel) -> None:
    shares, manoeuvre = checked("shares", model.shares, None), Manoeuvre(1.0, 1.0)
    if not (shares.size and shares.min() > 0 and np.isclose(shares.sum(), 1)):
        raise ValueError("shares must be positive, and sum to 1")
    checked("acceleration_stddevs", model.acceleration_stddevs(manoeuvre), len(shares))
    states = np.repeat(_TRIAL_STATES[:, None], len(shares), axis=1)
    for steps in (np.ones(1), np.ones(len(states))):
        x, F, Q = model.predict(states, steps, manoeuvre)
        checked("the predicted states", x, *states.shape)
        for name, matrix in (("F", F), ("Q", Q)):
            checked(name, np.broadcast_to(matrix, (*states.shape, STATES)), *states.shape, STATES)


def _try_sensor_model(model: SensorModel, settings: Any) -> None:
    states, stddevs = _TRIAL_STATES[:, :6], checked("stddevs", model.stddevs(settings), None)
    if not (0 < len(stddevs) <= MOST_COMPONENTS and stddevs.min() > 0):
        raise ValueError(f"stddevs must be 1 to {MOST_COMPONENTS} positive numbers")
    if model.locus not in (POINT, LINE, SURFACE):
        raise ValueError(f"locus must be {POINT}, {LINE} or {SURFACE}")
    if model.folded is not None and (model.locus != POINT or model.folded not in range(len(stddevs))):
        raise ValueError(f"folded must be a component of a {POINT}, or None")
    count, size = len(states), len(stddevs)
    values = checked("measure's result", model.measure(states), count, None)
    checked("residual's result", model.residual(values, values), count, size)
    checked("jacobian's result", model.jacobian(states), count, size, 6)
    checked("locate's result", model.locate(values), count, 3)
    checked("clutter_spans' result", model.clutter_spans(values), count, size)
    checked("visible's result", model.visible(states), count)
