"""What the altitude estimator takes. SI units, up positive; a variance of 0 means unknown."""

import math
from dataclasses import dataclass

from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, require_variance, require_within

GRAVITY = 9.80665
_HIGHEST = 1e5
_FASTEST = 2000.0
_HARDEST = 2000.0  # m/s²
_LARGEST_COSINE = 1.000001

# The troposphere of the International Standard Atmosphere.
_SCALE_HEIGHT = 44330.77
_EXPONENT = 0.190263


def pressure_at(altitude: float, sea_level: float = 101325.0) -> float:
    return sea_level * (1 - altitude / _SCALE_HEIGHT) ** (1 / _EXPONENT)


def metres_per_pascal(pressure: float, sea_level: float = 101325.0) -> float:
    return _SCALE_HEIGHT * _EXPONENT * (pressure / sea_level) ** _EXPONENT / pressure


@dataclass(frozen=True)
class _Altitude:
    time: float
    altitude: float
    variance: float = 0.0

    def __post_init__(self) -> None:
        require_within("time", self.time)
        require_within("altitude", self.altitude, -_HIGHEST, _HIGHEST)
        require_variance("altitude", self.variance)


@dataclass(frozen=True)
class Barometric(_Altitude):
    """Altitude from a barometer. `sensor` tells two barometers apart."""

    sensor: str = ""

    @classmethod
    def from_pressure(
        cls, time: float, pressure: float, variance: float = 0.0, sea_level: float = 101325.0, sensor: str = ""
    ) -> "Barometric":
        """From pascals, and a variance in Pa²."""
        require_within("pressure in Pa", pressure, 100, 1.5e5)
        altitude = _SCALE_HEIGHT * (1 - (pressure / sea_level) ** _EXPONENT)
        return cls(time, altitude, variance * metres_per_pascal(pressure, sea_level) ** 2, sensor)


@dataclass(frozen=True)
class GpsAltitude(_Altitude):
    """Altitude from a satellite fix. The variance is that of the whole error, most of which changes slowly."""


@dataclass(frozen=True)
class VisionAltitude(_Altitude):
    """z from motion capture, visual odometry or a tracker, in that system's own frame."""


@dataclass(frozen=True)
class GpsClimbRate:
    """Vertical speed from a satellite receiver."""

    time: float
    climb_rate: float
    variance: float = 0.0

    def __post_init__(self) -> None:
        require_within("time", self.time)
        require_within("climb rate", self.climb_rate, -_FASTEST, _FASTEST)
        require_variance("climb rate", self.variance)


@dataclass(frozen=True)
class Range:
    """Distance along a beam that points at the ground. None says that the sensor is alive but sees nothing."""

    time: float
    distance: float | None
    variance: float = 0.0
    too_close: bool = False
    """There is no distance because the reading was at or below the sensor's least."""

    def __post_init__(self) -> None:
        require_within("time", self.time)
        if self.distance is not None:
            require_within("range", self.distance, 0, _HIGHEST)
            require_variance("range", self.variance)

    @classmethod
    def from_reading(
        cls, time: float, reading: float, variance: float = 0.0, low: float = 0.0, high: float = math.inf
    ) -> "Range":
        """As REP 117 has it: NaN, the infinities and readings at or past a limit are no distance."""
        return cls(time, reading, variance) if low < reading < high else cls(time, None, too_close=reading <= low)

    @property
    def reading(self) -> float:
        """The reverse of `from_reading`."""
        return self.distance if self.distance is not None else -math.inf if self.too_close else math.inf

    @property
    def fingerprint(self) -> float | None:
        return self.distance

    def blank(self) -> "Range":
        return Range(self.time, None)


@dataclass(frozen=True, init=False)
class Inertial:
    """Upward acceleration without gravity (None if not measured), and the cosine of the range beam's tilt."""

    time: float
    acceleration: float | None
    tilt_cosine: float = 1.0
    variance: float = 0.0
    horizontal: complex = 0j
    """East plus i times north acceleration, if known. An error of attitude turns some of it upward."""

    def __init__(
        self,
        time: float,
        acceleration: float | None,
        tilt_cosine: float = 1.0,
        variance: float = 0.0,
        horizontal: complex = 0j,
    ) -> None:
        """Most samples are the IMU's, so the frozen fields are written at once, and sound ones pass by one test."""
        own, sideways = self.__dict__, abs(horizontal)
        own["time"], own["acceleration"], own["tilt_cosine"] = time, acceleration, tilt_cosine
        own["variance"], own["horizontal"] = variance, horizontal
        is_mild = acceleration is not None and abs(acceleration) + sideways <= _HARDEST and math.isfinite(time)
        if is_mild and 0 <= variance < UNMEASURED_VARIANCE and abs(tilt_cosine) <= _LARGEST_COSINE:
            return
        require_within("time", time)
        require_within("cosine of the tilt", tilt_cosine, -_LARGEST_COSINE, _LARGEST_COSINE)
        if acceleration is not None:
            require_within("acceleration", acceleration, -_HARDEST, _HARDEST)
            require_within("horizontal acceleration", sideways, 0, 2 * _HARDEST)
            require_variance("acceleration", variance)


Sample = Barometric | GpsAltitude | GpsClimbRate | Range | VisionAltitude
"""All but the IMU's, which drive the prediction."""
