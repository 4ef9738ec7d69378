"""Altitude, climb rate and height above ground from a barometer, a rangefinder, an IMU, GPS and vision."""

from estimation_nodes.estimators.altitude.estimate import AltitudeEstimate
from estimation_nodes.estimators.altitude.estimator import AltitudeEstimator
from estimation_nodes.estimators.altitude.measurements import (
    Barometric,
    GpsAltitude,
    GpsClimbRate,
    Inertial,
    Range,
    VisionAltitude,
)
from estimation_nodes.estimators.altitude.settings import AltitudeSettings

__all__ = [
    "AltitudeEstimate",
    "AltitudeEstimator",
    "AltitudeSettings",
    "Barometric",
    "GpsAltitude",
    "GpsClimbRate",
    "Inertial",
    "Range",
    "VisionAltitude",
]
