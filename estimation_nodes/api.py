"""The public Python interface. None of it needs ROS."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.catalog.definition import Definition
from estimation_nodes.errors import InputError, Rejected, nearest
from estimation_nodes.estimators.altitude import (
    AltitudeEstimate,
    AltitudeEstimator,
    AltitudeSettings,
    Barometric,
    GpsAltitude,
    GpsClimbRate,
    Inertial,
    Range,
    VisionAltitude,
)
from estimation_nodes.estimators.anchors import AnchorRange
from estimation_nodes.estimators.base import Innovation, Measurement
from estimation_nodes.estimators.bearings import Bearings, BearingSettings, BearingTracker
from estimation_nodes.estimators.disturbance import (
    Airspeed,
    AirVelocity,
    Attitude,
    DisturbanceEstimator,
    DisturbanceSettings,
    GeodeticFix,
    PositionFix,
)
from estimation_nodes.estimators.fusion import FusionSettings, FusionTracker
from estimation_nodes.estimators.moments import MomentEstimator, MomentSettings
from estimation_nodes.estimators.radar import RadarSettings, RadarTracker, Scan
from estimation_nodes.estimators.tracker import TrackList
from estimation_nodes.estimators.vectors import Sample, StateEstimate
from estimation_nodes.filters.moments import DiffusionModel
from estimation_nodes.findings import Finding
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import Pipeline
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.stamps import LAST_STAMP, SECOND
from estimation_nodes.tracking.motion_models import MotionModel
from estimation_nodes.tracking.sensor_model import SensorModel

__all__ = [
    "AirVelocity",
    "Airspeed",
    "AltitudeEstimate",
    "AltitudeEstimator",
    "AltitudeSettings",
    "AnchorRange",
    "Attitude",
    "Barometric",
    "BearingSettings",
    "BearingTracker",
    "Bearings",
    "DiffusionModel",
    "DisturbanceEstimator",
    "DisturbanceSettings",
    "Finding",
    "FusionSettings",
    "FusionTracker",
    "GeodeticFix",
    "GpsAltitude",
    "GpsClimbRate",
    "Inertial",
    "Innovation",
    "InputError",
    "MomentEstimator",
    "MomentSettings",
    "MotionModel",
    "PositionFix",
    "RadarSettings",
    "RadarTracker",
    "Range",
    "Rejected",
    "Sample",
    "Scan",
    "SensorModel",
    "StateEstimate",
    "Stream",
    "TrackList",
    "VisionAltitude",
    "estimates",
]  # fmt: skip


class Stream:
    """An estimator behind the nodes' input handling, so measurements may be late, repeated or stuck.

    `name` and `parameters` are those of the command line.
    """

    def __init__(self, name: str, **parameters: Any) -> None:
        definition = _definition(name)
        settings = definition.settings().updated(parameters)
        self._pipeline = Pipeline(definition.estimator(settings), settings, Ledger())

    @property
    def warnings(self) -> list[str]:
        """The first of each kind of drop, and what else a node would have logged."""
        return self._pipeline.warnings()

    @property
    def findings(self) -> list[Finding]:
        """What the run says of itself so far, the worst first."""
        return self._pipeline.findings()

    def push(self, measurement: Measurement) -> list[Any]:
        """The estimates that it brings. A late measurement brings none, and shows in the next."""
        if not hasattr(measurement, "time"):
            raise Rejected("wrong_type", f"a {type(measurement).__name__} is no measurement")
        kind, stamp = type(measurement).__name__, round(max(-LAST_STAMP, min(measurement.time * SECOND, LAST_STAMP)))
        self._pipeline.ledger.receive(kind)
        steps = self._pipeline.push(Reading(kind, getattr(measurement, "sensor", "") or kind, stamp, None, measurement))
        return [step.estimate for step in steps if step.estimate is not None]

    def flush(self) -> list[Any]:
        """At the end: the estimates from what was still held back."""
        return [step.estimate for step in self._pipeline.flush() if step.estimate is not None]


def estimates(
    name: str,
    recording: str | os.PathLike[str],
    *,
    topics: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    **parameters: Any,
) -> Iterator[Any]:
    """What `replay` gives for a CSV file, bag or log, as objects. Its warnings come at the end, through `warnings`."""
    # The readers' libraries are slow to import, and the rest needs none of them.
    from estimation_nodes.evaluation.playback import played

    definition = _definition(name)
    settings = definition.settings().updated(parameters)
    with played(definition, Path(recording), settings, topics or {}, columns=columns) as playback:
        yield from (step.estimate for step in playback.steps if step.estimate is not None)
    for text in playback.runner.pipeline.warnings():
        warnings.warn(text, stacklevel=2)


def _definition(name: str) -> Definition:
    if name not in DEFINITIONS:
        raise InputError(f"there is no estimator {name!r}; the nearest is {nearest(name, DEFINITIONS)}")
    return DEFINITIONS[name]
