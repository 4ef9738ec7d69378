"""The state of a nonlinear system whose posterior is far from Gaussian."""

from estimation_nodes.estimators.moments.estimator import MomentEstimator
from estimation_nodes.estimators.moments.settings import MomentSettings

__all__ = ["MomentEstimator", "MomentSettings"]
