"""The state of a linear system under an unknown wind, load or bias."""

from estimation_nodes.estimators.disturbance.air_data import Airspeed, Attitude
from estimation_nodes.estimators.disturbance.estimator import DisturbanceEstimator
from estimation_nodes.estimators.disturbance.models import AirVelocity, GeodeticFix, PositionFix
from estimation_nodes.estimators.disturbance.settings import DisturbanceSettings

__all__ = [
    "AirVelocity",
    "Airspeed",
    "Attitude",
    "DisturbanceEstimator",
    "DisturbanceSettings",
    "GeodeticFix",
    "PositionFix",
]
