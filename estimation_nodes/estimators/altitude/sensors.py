"""What each sensor reads, and which of the modes can be weighed with the sensors that are there."""

import itertools
from functools import cache
from typing import NamedTuple

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.measurements import GpsAltitude, VisionAltitude
from estimation_nodes.filters.likely_modes import Closed

PRESSURE, SECOND_PRESSURE, RANGE, IMU = "pressure", "pressure_2", "range", "imu"
GPS, GPS_VELOCITY, VISION = "gps", "gps_velocity", "vision"
BAROMETERS = (PRESSURE, SECOND_PRESSURE)
RECEIVER = (GPS, GPS_VELOCITY)
LIVE = 2.5  # s for which a sensor counts as present after its last sample; at 1 Hz, one may be lost


class Noise(NamedTuple):
    """Where a sensor's noise comes from. The shares are of the standard deviation that is stated or set."""

    setting: str
    finest: float
    """No such sensor on a vehicle does better, so a lower stated noise is a driver's placeholder."""
    first: float = 1.0
    """Below 1 for a sensor that states its whole error, most of which is slow: the share that learning starts at."""
    least: float = 1 / 3
    """The share to which learning may fall, as real noise is rarely white."""


class Sensor(NamedTuple):
    cause: int
    states: tuple[int, ...]
    """The states whose sum it reads."""
    datum: str = ""
    notable: float = 0.0
    """Metres of error worth a finding, if a fault made them. A step needs half as many, and mere wander twice."""
    rests: bool = False
    """On the ground it may give one value for ever."""
    relocalises: bool = False
    """A step is no fault."""

    @property
    def offset(self) -> int:
        """The state that takes its faults, and a step that the other sensors do not see. The next is its rate."""
        return self.states[-1]


NOISES = {
    PRESSURE: Noise("barometer_stddev", 0.005),  # m; 0.06 Pa, below the best barometers' noise
    SECOND_PRESSURE: Noise("barometer_stddev", 0.005),
    RANGE: Noise("range_stddev", 0.0005),  # m; below a surveyor's laser
    IMU: Noise("imu_stddev", 0.001),  # m/s²; below a good MEMS accelerometer at rest
    GPS: Noise("gps_stddev", 0.002, 1 / 2, 1 / 10),  # m; below a fixed RTK solution
    GPS_VELOCITY: Noise("gps_velocity_stddev", 0.002, 1 / 2, 1 / 6),  # m/s; below a Doppler speed under open sky
    VISION: Noise("vision_stddev", 0.0005, 1 / 2, 1 / 6),  # m; motion capture states about a millimetre
}
_AIR = (h.ALTITUDE, h.WEATHER, h.AIR)
SENSORS = {
    PRESSURE: Sensor(h.BAROMETER, (*_AIR, h.BAROMETER_DATUM, h.BAROMETER_OFFSET), "barometer", 5.0),
    SECOND_PRESSURE: Sensor(h.SECOND_BAROMETER, (*_AIR, h.SECOND_OFFSET), "", 5.0),
    GPS: Sensor(h.GPS, (h.ALTITUDE, h.GPS_WANDER, h.GPS_OFFSET), "gps", 4.5, rests=True),
    VISION: Sensor(h.VISION, (h.ALTITUDE, h.VISION_OFFSET), "vision", 1.5, relocalises=True),
    RANGE: Sensor(h.GROUND, (h.ALTITUDE, h.RANGE_OFFSET), "ground", rests=True),
    GPS_VELOCITY: Sensor(h.SPEED, (h.CLIMB_RATE, h.SPEED_ERROR, h.SPEED_BIAS), rests=True),
}
NAMES: dict[type, str] = {GpsAltitude: GPS, VisionAltitude: VISION}
"""Of the measurements that need no handling of their own."""
POSITION = tuple(name for name, sensor in SENSORS.items() if h.ALTITUDE in sensor.states)
SOUND = ("sound", "steady")
"""The modes in which a sensor has no fault, and the ground is level."""


def is_placeholder(name: str, stated: float) -> bool:
    return 0 < stated < NOISES[name].finest ** 2


def noise_of(name: str, stated: float, setting: float) -> tuple[float, float, float]:
    """The variances of the whole error, at which learning starts, and to which it may fall.

    A stated variance that is all noise is never undercut.
    """
    _, _, first, least = NOISES[name]
    if stated and not is_placeholder(name, stated):
        return stated, stated * first**2, stated * (least**2 if first < 1 else 1.0)
    return setting**2, (setting * first) ** 2, (setting * least) ** 2


@cache
def weighable(
    modes: Closed, voters: frozenset[str], has_good_imu: bool, has_ground: bool, is_low: bool
) -> tuple[Closed, Closed]:
    """Which of `modes` no sensor could speak for or against, and those of which every hypothesis must have one.

    At least one sensor of position is always taken as sound, so no sensor of a rate can outvote them all.
    """
    anchors = voters.intersection(POSITION)
    if IMU not in voters and len(anchors) > 1:
        anchors -= {RANGE}  # without an IMU, a slope looks just like another sensor's fault
    is_open = {sensor.cause: name in voters for name, sensor in SENSORS.items()} | {
        h.MOTION: not has_good_imu,
        h.IMU: IMU in voters,
        h.AIRFLOW: not voters.isdisjoint(BAROMETERS) and bool(voters.difference(BAROMETERS, [] if is_low else [RANGE])),
        h.GROUND: has_ground,
    }
    # An IMU tells of a few seconds only, and the ground may slope, so neither can tell of a slow drift.
    slow = "drifting" if len(anchors - {RANGE}) < 2 else ""
    closed = frozenset((cause, name) for cause, name in modes if not is_open[cause] or name == slow)
    return closed, frozenset(itertools.product([SENSORS[name].cause for name in anchors], SOUND))
