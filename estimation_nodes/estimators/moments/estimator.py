"""The moment estimator."""

import copy
import math

import numpy as np

from estimation_nodes.errors import InputError, Rejected
from estimation_nodes.estimators.altitude import Range
from estimation_nodes.estimators.base import Health, Innovation, Pace, Snapshots, require_order, require_type
from estimation_nodes.estimators.moments.models import Descent, load_model
from estimation_nodes.estimators.moments.settings import MomentSettings
from estimation_nodes.estimators.vectors import Motion, Sample, StateEstimate
from estimation_nodes.filters.moments import MomentFilter
from estimation_nodes.filters.moments.filter import LONGEST_GAP
from estimation_nodes.filters.moments.model import stacked


class MomentEstimator(Snapshots[MomentFilter | None]):
    """Takes `Sample`, and for the descent `Range` too, in time order."""

    def __init__(self, settings: MomentSettings | None = None) -> None:
        settings = settings or MomentSettings()
        self._model = load_model(settings)
        if settings.sensor_noise_scale != 1:
            own, factor = self._model.noise, settings.sensor_noise_scale**2
            self._model.noise = lambda x, time: factor * np.asarray(own(x, time))  # type: ignore[method-assign]
        try:
            self._fresh = MomentFilter(self._model, settings.max_order, settings.min_order, settings.closure)
        except ValueError as error:
            raise InputError(f"parameter max_order: {error}; lower it, or use fewer states") from None
        self._names = tuple(self._model.names) or tuple(f"x{index}" for index in range(self._fresh.size))
        self.retune(settings)
        self.reset()

    def retune(self, settings: MomentSettings) -> None:
        if settings.point_estimate == "median" and self._fresh.size > 1:
            raise InputError(
                f"parameter point_estimate: a median takes one state, not {self._fresh.size}; use mean or mode"
            )
        self._settings = settings

    def reset(self) -> None:
        self._state = None

    def pace(self) -> Pace:
        return Pace()

    def update(self, measurement: Sample | Range) -> list[Innovation]:
        require_type(measurement, Sample, Range)
        require_order(measurement.time, self._state.time if self._state else -math.inf)
        sample, source = measurement, "measurement"
        if isinstance(sample, Range):
            if not isinstance(self._model, Descent):
                raise Rejected("wrong_model", f"ranges are for model descent, and the model is {self._settings.model}")
            if sample.distance is None:
                return self._coast(sample.time)
            sample, source = Sample(sample.time, [sample.distance], [sample.variance]), "range"
        sample.require_sizes(self._fresh.measured, 0)
        if not sample.measured:
            return self._coast(sample.time)

        current = copy.copy(self._state or self._fresh)
        if self._state is None and (
            self._model.start is None or not 0 <= sample.time - current.time <= LONGEST_GAP * self._model.step
        ):
            current.time = sample.time
        current.thresholds = (self._settings.skewness_threshold, self._settings.kurtosis_threshold)
        noise = None
        if sample.covariance.any():
            noise = sample.noise(stacked(self._model.noise(current.mean[:, None], sample.time))[0])
        update = current.update(sample.time, sample.values, noise)
        self._state = current
        if update is None or not np.isfinite(update.covariance).all():
            return []
        return [sample.innovation(source, update.residual, update.covariance, float(update.outlier))]

    def _coast(self, time: float) -> list[Innovation]:
        if self._state:
            self._state = copy.copy(self._state)
            self._state.predict(time)
        return []

    def estimate(self, time: float | None = None) -> StateEstimate | None:
        current = self._state
        if current is None:
            return None
        if time is not None and time > current.time:
            current = copy.copy(current)
            current.predict(time)
        kind, covariance, motion = self._settings.point_estimate, current.covariance, None
        point = current.mean if kind == "mean" else current.mode() if kind == "mode" else current.median()
        if isinstance(self._model, Descent):
            up = np.array([0, 0, 1.0])
            motion = Motion(point[0] * up, point[1] * up, covariance[:1, :1], covariance[1:2, 1:2], slice(2, 3))
        return StateEstimate(
            current.time, self._names, current.mean, covariance, point, current.order, *current.shape(), motion=motion
        )

    def health(self) -> Health:
        current = self._state or self._fresh
        repairs = {f"repairs: {name.replace('_', ' ')}": count for name, count in current.repairs._asdict().items()}
        return Health({"order": current.order, **repairs})
