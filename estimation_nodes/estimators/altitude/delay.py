"""A receiver's fix tells of an earlier time. The delay is a state, learnt wherever the vehicle changes its motion."""

import bisect

from estimation_nodes.estimators.altitude.hypotheses import ACCELERATION, CLIMB_RATE, GPS_DELAY
from estimation_nodes.estimators.altitude.state import State
from estimation_nodes.filters.arrays import Array

Path = tuple[tuple[float, float, float], ...]

_LONGEST_DELAY = 1.0  # s
_LEAST_SLOPE = 0.7  # m/s or m/s²; a reading that changes more slowly would teach the delay only noise
_SLOPE_SPAN = 0.2  # s either side, over which the acceleration at the fix's time is taken


def extended(path: Path, start: float, span: float, acceleration: float) -> Path:
    path = path or ((start, 0.0, 0.0),)
    _, speed, height = path[-1]
    first = max(bisect.bisect(path, (start - _LONGEST_DELAY - _SLOPE_SPAN,)) - 1, 0)
    gained = acceleration * span
    return (*path[first:], (start + span, speed + gained, height + (speed + gained / 2) * span))


def delayed(state: State, row: Array, of_speed: bool) -> tuple[Array, float]:
    """The row for a late reading, linear about the present estimate, and what to add to the value."""
    delay, path = min(max(state.expected(GPS_DELAY), 0.0), _LONGEST_DELAY), state.path
    if path:
        (speed, height), (now, speed_now, height_now) = _at(path, state.time - delay), path[-1]
        gained, shift = speed_now - speed, height_now - height - speed_now * delay
        later = min(now - delay + _SLOPE_SPAN, now)
        slope = (_at(path, later)[0] - _at(path, later - 2 * _SLOPE_SPAN)[0]) / (2 * _SLOPE_SPAN)
    else:
        gained = shift = slope = 0.0
        row[ACCELERATION] = -delay if of_speed else delay**2 / 2
    if of_speed:
        shift = gained
    else:
        row[CLIMB_RATE], slope = -delay, state.expected(CLIMB_RATE) - gained
    slope *= abs(slope) > _LEAST_SLOPE
    row[GPS_DELAY] = -slope
    return row, shift - slope * delay


def _at(path: Path, time: float) -> tuple[float, float]:
    """Before the path begins, the speed is taken as constant."""
    index = min(bisect.bisect(path, (time,)), len(path) - 1)
    start, speed, height = path[max(index - 1, 0)]
    span = time - start
    gained = (path[index][1] - speed) * span / (path[index][0] - start) if index else 0.0
    return speed + gained, height + (speed + gained / 2) * span
