"""What `model` takes and gives. Cython 0.29 cannot define a named tuple."""

from typing import NamedTuple

from estimation_nodes.filters.likely_modes import Belief


class Conditions(NamedTuple):
    """What scales the walks."""

    has_barometer: bool
    gps_variance: float
    speed_variance: float
    height: float | None
    """The last one measured, or None to hold the ground still."""


class Fused(NamedTuple):
    belief: Belief
    residual: float
    variance: float
    weights: list[float]
    """Of the impulse hypotheses."""


class Variances(NamedTuple):
    """The few entries of the whole mixture's covariance that are ever read."""

    altitude: float
    climb_rate: float
    acceleration: float
    range_offset: float
    altitude_with_climb_rate: float
    altitude_with_range_offset: float
    climb_rate_with_range_offset: float
    barometer_error: float
