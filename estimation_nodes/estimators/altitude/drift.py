"""Follows each sensor's slow error against the others', and acts where the modes alone would be too sure."""

import math

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude import sensors
from estimation_nodes.estimators.altitude.model import AltitudeModel
from estimation_nodes.estimators.altitude.sensors import BAROMETERS, IMU, POSITION, PRESSURE, RANGE, SENSORS
from estimation_nodes.estimators.altitude.state import Drift, State
from estimation_nodes.filters.impulse_noise import ImpulseNoise

_MEMORY = 120.0  # s of flight after which a sensor's error has become its usual one
_BAND, PULL = 1.0, 0.3  # m by which z may lie outside all sensors, and the share of the rest that one review removes
# A faster drift is felt as it begins: by an IMU, or without one as a manoeuvre that a vehicle seldom makes.
_SLOW, _SLOW_WITHOUT_IMU = 0.6, 2.4  # m/s
_AIRFLOW, _GAUSSIAN = 12.0, ImpulseNoise([1], [1])  # m²s, as 2 m in 3 s
_COVER = 0.5  # times a squared distance: a variance whose 95 % interval reaches well past that distance
_USUAL_DRIFT, _MOST_WIDENING = 0.2, 8.0  # m, and times the filter's own variance


def follow(state: State, span: float) -> None:
    """Bring the drifts, and the variance that z takes on for them, up to date after `span` seconds."""
    before, gain, x = state.drifts, 1 - math.exp(-span / _MEMORY), state.mean
    state.drifts = dict(before)
    for name in state.voters.intersection(POSITION):
        error = sum([x[each] for each in SENSORS[name].states if each not in (h.ALTITUDE, h.AIR)])
        offset = x[SENSORS[name].offset]
        last = before.get(name, Drift(error, offset))
        moved, faulted = error - last.error, offset - last.offset
        recent = last.recent * (1 - gain) + moved, last.faulted * (1 - gain) + faulted
        state.drifts[name] = Drift(error, offset, last.total + moved, *recent)
    _part(state, before)
    # A barometer that has left z may be right after all: the others, or the ground, may have moved instead.
    off = abs(each.recent + x[h.AIR]) if (each := state.drifts.get(PRESSURE)) else 0.0
    most = _MOST_WIDENING * state.variances.altitude
    state.undecided = _COVER * state.parted**2 + min(_COVER * off**2 * (off > _USUAL_DRIFT), most)


def _part(state: State, before: dict[str, Drift]) -> None:
    """With no third sensor, the filter settles a slow parting of two by its priors. That is a guess, not evidence."""
    pair = sorted(state.voters.intersection(before) - {RANGE})
    if len(pair) != 2:
        return
    first, second = (state.drifts[name] for name in pair)
    decided = sensors.GPS_VELOCITY in state.voters or (RANGE in state.voters and state.is_sound(h.GROUND))
    if not (decided or any(state.sensors[name].step[0] >= state.reviewed for name in pair)):
        rate = sum([abs(state.mean[SENSORS[name].offset + 1]) for name in pair])
        slow = 1 / (1 + (rate / (_SLOW if IMU in state.voters else _SLOW_WITHOUT_IMU)) ** 4)
        drifting = min(2 * sum([state.chances[SENSORS[name].cause, "drifting"] for name in pair]), 1.0)
        change = first.offset - before[pair[0]].offset - (second.offset - before[pair[1]].offset)
        state.parted += slow * drifting * change
    apart = abs(first.total - second.total)
    state.parted = min(max(state.parted, -apart), apart)


def excess_of(errors: list[float]) -> float:
    """By how much the least of the sensors' errors passes the band, if all are to one side."""
    return max(min(errors) - _BAND, 0.0) + min(max(errors) + _BAND, 0.0)


def keep_between(state: State, altitude_model: AltitudeModel) -> None:
    """Draw z back while all sensors of position are off to one side, as faults in turn can leave it.

    z and the errors move together, so what each sensor is expected to read stays as it is.
    """
    names, air = state.voters.intersection(state.drifts), state.mean[h.AIR]
    errors = [state.drifts[name].total + air * (name in BAROMETERS) for name in names]
    if len(names - {RANGE}) > 1 and (excess := excess_of(errors)):
        started = [name for name in POSITION if name in state.sensors]
        offsets = {h.AIR if name in BAROMETERS and air / excess > 1 else SENSORS[name].offset for name in started}
        direction = altitude_model.row(h.ALTITUDE) - altitude_model.row(*offsets)
        state.belief = state.belief._replace(means=state.belief.means + PULL * excess * direction)


def restrain_airflow(state: State, altitude_model: AltitudeModel, span: float) -> None:
    """Airflow seldom costs a barometer more than a few metres for long. A pseudo-measurement of zero says so."""
    if abs(state.mean[h.AIR]) > _BAND:
        state.fuse(altitude_model.row(h.AIR), 0.0, _AIRFLOW / span, _GAUSSIAN)


def widen_over_ground(state: State, altitude_model: AltitudeModel, variance: float) -> None:
    """As the only sensor of position, a rangefinder must take the ground as level. z's variance allows for more."""
    if state.voters.intersection(POSITION) == {RANGE}:
        both = altitude_model.row(h.ALTITUDE) - altitude_model.row(h.RANGE_OFFSET)
        state.widen(both, variance)
