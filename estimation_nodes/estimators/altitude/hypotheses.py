"""The filter's states, and the modes in which the vehicle moves and each sensor errs.

Rates are switches a second. A walk is the standard deviation that a state gains in a second.
"""

import math

import numpy as np

from estimation_nodes.estimators.altitude.settings import AltitudeSettings
from estimation_nodes.filters.likely_modes import Cause, Mode
from estimation_nodes.filters.motion import fourth_order, singer

(
    IMU_BIAS,
    WEATHER,  # the slow drift that all barometers share
    AIR,  # their shared passing error: gusts, ground effect, suction
    AIR_RATE,
    BAROMETER_DATUM,  # what the first barometer read at its start, minus z
    BAROMETER_SCALE,  # warm or cold air stretches every climb by some per cent
    BAROMETER_OFFSET,
    BAROMETER_RATE,
    SECOND_OFFSET,
    SECOND_RATE,
    VISION_OFFSET,
    VISION_RATE,
    GPS_OFFSET,
    GPS_RATE,
    GPS_WANDER,  # the error that a sound receiver states
    SPEED_ERROR,  # of GPS's vertical speed: the part that passes in seconds
    SPEED_BIAS,  # and the part that stays
    GPS_DELAY,
    RANGE_OFFSET,  # minus the ground level
    RANGE_RATE,
    ALTITUDE,
    CLIMB_RATE,
    ACCELERATION,  # the fourth-order model has jerk after it
) = range(23)

BAROMETER_ERRORS = (WEATHER, AIR, BAROMETER_OFFSET)

# The causes, each of which switches between modes of its own.
MOTION, IMU, AIRFLOW, BAROMETER, SECOND_BAROMETER, VISION, GPS, SPEED, GROUND, CONSTANTS = range(10)

MANOEUVRE_TIME = 1.0  # s
AGILITIES = (0.1, 1.0, 6.0)
"""Of calm, manoeuvring and violent flight, in units of `acceleration_stddev`."""
_WANDER_TIME = 60.0  # s in which the satellites' geometry and multipath change


def causes(settings: AltitudeSettings) -> list[Cause]:
    """In the order of their numbers above."""
    return [
        _motion(settings),
        _imu(),
        _airflow(),
        _drift(BAROMETER_OFFSET, BAROMETER_RATE, 0.0),
        _drift(SECOND_OFFSET, SECOND_RATE, 0.02),
        _drift(VISION_OFFSET, VISION_RATE, 0.01),
        _gps(),
        _speed(),
        _ground(),
        Cause(
            (WEATHER, BAROMETER_DATUM, BAROMETER_SCALE, GPS_DELAY),
            (Mode("constant", walk={WEATHER: settings.barometer_drift}),),
        ),
    ]


def _motion(settings: AltitudeSettings) -> Cause:
    """What the vehicle does while no IMU says."""
    spread = settings.acceleration_stddev
    motion = singer(spread, MANOEUVRE_TIME) if settings.motion_model == "singer" else fourth_order(spread)
    states = tuple(range(ALTITUDE, ALTITUDE + len(motion.dynamics)))
    dynamics = {(states[row], states[column]): value for (row, column), value in np.ndenumerate(motion.dynamics)}
    calm, manoeuvring, violent = ({states[-1]: each * math.sqrt(motion.intensity[-1, -1])} for each in AGILITIES)
    return Cause(
        states,
        (
            Mode("calm", {"manoeuvring": 0.04, "violent": 3e-4}, dynamics, calm),
            Mode("manoeuvring", {"calm": 0.045, "violent": 3e-3}, dynamics, manoeuvring),
            Mode("violent", {"manoeuvring": 0.5, "calm": 0.5}, dynamics, violent, {CLIMB_RATE: 3.0}),
        ),
    )


def _imu() -> Cause:
    """A shaken IMU has clipped or missed a peak, so its sum is wrong and its bias is not."""
    steady = {IMU_BIAS: 0.005}
    return Cause(
        (IMU_BIAS,),
        (
            Mode("sound", {"biased": 4e-3, "shaken": 2e-3}, walk=steady),
            Mode("biased", {"sound": 0.02}, walk={IMU_BIAS: 1.0}, jump={IMU_BIAS: 0.5}, cost=0.3),
            Mode("shaken", {"sound": 0.5}, walk=steady),
        ),
    )


def _airflow() -> Cause:
    """These errors seldom pass a few metres, and end where they began."""
    fades, surges, rate = {(AIR, AIR): -1.0}, {AIR: 0.7, AIR_RATE: 5.0}, (AIR_RATE,)
    swings = {(AIR, AIR_RATE): 1.0, (AIR_RATE, AIR): -1.0, (AIR_RATE, AIR_RATE): -2.0}
    return Cause(
        (AIR, AIR_RATE),
        (
            Mode("sound", {"gusty": 0.02, "disturbed": 0.01}, fades, clears=rate),
            Mode("gusty", {"sound": 0.05, "disturbed": 0.02}, fades, {AIR: 1.0}, clears=rate),
            Mode("disturbed", {"sound": 0.1, "gusty": 0.3, "held": 0.3}, swings, surges, {AIR_RATE: 1.5}),
            Mode("held", {"disturbed": 0.2}, {(AIR, AIR): -0.03}, {AIR: 0.1}, clears=rate, cost=0.2),
        ),
    )


def _drift(offset: int, rate: int, walk: float) -> Cause:
    """The error of a sensor of position. In a fault it gains a rate: a steady one, or one that changes at will."""
    moves, slow = {(offset, rate): 1.0}, {offset: walk}
    return Cause(
        (offset, rate),
        (
            Mode("sound", {"drifting": 2e-4, "erratic": 1e-4}, walk=slow, clears=(rate,)),
            Mode("drifting", {"sound": 0.02, "erratic": 0.01}, moves, slow | {rate: 0.04}, {rate: 0.4}, cost=0.03),
            Mode("erratic", {"sound": 0.05, "drifting": 0.1}, moves, {offset: 0.1, rate: 1.0}, {rate: 1.5}, cost=0.2),
        ),
    )


def _gps() -> Cause:
    """Walks outside `erratic` are for stated errors of 1 m and 1 m/s. Under a good sky the wander is a quarter."""
    walk = math.sqrt(2 / _WANDER_TIME)
    decay = {(GPS_WANDER, GPS_WANDER): -1 / _WANDER_TIME, (SPEED_ERROR, SPEED_ERROR): -0.5}
    steady, wandering = ({GPS_WANDER: share * walk, SPEED_ERROR: 0.15} for share in (0.25, 1.0))
    moves, wild = decay | {(GPS_OFFSET, GPS_RATE): 1.0}, {GPS_OFFSET: 1.0, GPS_RATE: 3.0, SPEED_ERROR: 3.0}
    faults = {"drifting": 2e-3, "erratic": 5e-4}
    return Cause(
        (GPS_OFFSET, GPS_RATE, GPS_WANDER, SPEED_ERROR),
        (
            Mode("sound", {"steady": 0.02, **faults}, decay, wandering, clears=(GPS_RATE,)),
            Mode("steady", {"sound": 0.01, **faults}, {(SPEED_ERROR, SPEED_ERROR): -0.5}, steady, clears=(GPS_RATE,)),
            Mode("drifting", {"steady": 0.02, "erratic": 0.01}, moves, steady | {GPS_RATE: 0.05}, {GPS_RATE: 0.5}),
            Mode("erratic", {"sound": 0.05, "drifting": 0.1}, moves, wild, {GPS_RATE: 20.0}),
        ),
    )


def _speed() -> Cause:
    """A bias of GPS's vertical speed may stay for a whole flight, so it never proves the positions wrong."""
    return Cause(
        (SPEED_BIAS,),
        (
            Mode("sound", {"biased": 0.01}, {(SPEED_BIAS, SPEED_BIAS): -0.1}, {SPEED_BIAS: 0.005}),
            Mode("biased", {"sound": 0.01}, walk={SPEED_BIAS: 0.06}, jump={SPEED_BIAS: 0.3}),
        ),
    )


def _ground() -> Cause:
    """The walks are for a roughness of 1 m/√s. A step is no mode, but a run of impulses that agree."""
    level, rate = RANGE_OFFSET, RANGE_RATE
    moves = {(level, rate): 1.0, (rate, rate): -1 / 30.0}
    return Cause(
        (level, rate),
        (
            Mode("sound", {"sloping": 0.01, "hilly": 5e-3, "broken": 5e-3}, walk={level: 0.04}, clears=(rate,)),
            Mode("sloping", {"sound": 0.05, "hilly": 0.03}, moves, {level: 0.04, rate: 0.06}, {rate: 0.2}),
            Mode("hilly", {"sloping": 0.1, "broken": 0.03}, moves, {level: 0.04, rate: 0.3}, {rate: 0.5}),
            Mode("broken", {"sound": 0.1, "hilly": 0.1}, moves | {(rate, rate): -0.3}, {level: 0.6, rate: 2.0}),
        ),
    )
