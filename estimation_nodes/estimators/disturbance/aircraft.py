"""Wind and dead reckoning: what is remembered of an aircraft, and what each measurement does to that."""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.altitude.measurements import GRAVITY
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, Innovation, Use
from estimation_nodes.estimators.disturbance.air_data import Airspeed, Attitude
from estimation_nodes.estimators.disturbance.fixes import Fixes, fused, usual_interval
from estimation_nodes.estimators.disturbance.flight_phase import RotorPhase, WingPhase
from estimation_nodes.estimators.disturbance.settings import DisturbanceSettings
from estimation_nodes.estimators.vectors import Motion, Sample, StateEstimate
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.smoothing import Link
from estimation_nodes.filters.wind_triangle import (
    BODY_ERROR,
    GAIN,
    POSITION,
    VELOCITY,
    Airframe,
    WindFilter,
    shows_wind,
    speed_along,
)

# Indicated airspeed is 15 % under the true one at 3,000 m, and an uncalibrated pitot errs as much. The delay includes
# that of the path behind the nose. e is the sideslip.
FIXED_WING = Airframe(
    response=10.0,
    scale_stddev=0.15,
    delay_stddev=0.4,
    drag_stddev=0.0,
    body_error_axes=(0, 1),
    body_error_time=5.0,
    noise=0.01,
    manoeuvre=3.0,
    lag=0.15,
)
# Drag coefficients run from 0.1 to 0.6 1/s. The delay is the receiver's alone. e is the trim, as from an attitude
# sensor that is not quite level.
MULTIROTOR = Airframe(
    response=0.3,
    scale_stddev=0.02,
    delay_stddev=0.1,
    drag_stddev=0.4,
    body_error_axes=(1, 1),
    body_error_time=3600.0,
    noise=0.001,
    manoeuvre=0.5,
    lag=0.05,
)
_GIVEN_DRAG_STDDEV = 0.1  # of itself; it changes with the load and the air's density
STEP_TIME = 0.02
"""Seconds from one attitude that is used to the next, at the least."""
HOLDING_TIME = 2.0
"""Seconds for which an attitude or an airspeed stands in for the next, at the most."""
_HELD_INTERVALS, _LEAST_HOLD = 2.5, 0.3  # an attitude is held over one lost message; in a turn it is soon wrong
_LONGEST_SILENCE = 1000.0  # s, after which it starts again
_CHECKPOINT_PERIOD = 8.0  # s; a landing, a transition or a pitot's failure is noticed within so long
LONGEST_DOUBT = 2 * _CHECKPOINT_PERIOD
"""Seconds of learning that such a change takes back."""
_STAND_IN_WALK = 2.0  # m/s in a second; with a blocked pitot the autopilot no longer holds the airspeed
_MISLED = 10.0  # m by which a wrong signal may have carried the position off before it is noticed
_STARTING_TIME = 1.0  # s
_STEEPEST = 1.5  # tangent of the tilt; beyond it a multirotor does not hold its height


class Checkpoint(NamedTuple):
    """The filter before whatever may have begun to go wrong."""

    filter: WindFilter
    mean: Array
    covariance: Array
    """Of its prediction with no fixes, in which the gust is forgotten."""

    @classmethod
    def of(cls, current: WindFilter) -> "Checkpoint":
        return cls(current, *current.coasting().predicted(current.time + _CHECKPOINT_PERIOD).merged())


class Aircraft(NamedTuple):
    is_fixed_wing: bool
    filter: WindFilter | None = None
    fixes: Fixes = Fixes()
    airspeed: Airspeed = Airspeed(-1e18, None)
    attitude: Attitude = Attitude(-1e18, 0.0)
    interval: float = 0.5
    """The usual one between attitudes."""
    resumed: float = -math.inf
    """When the attitudes came back after a pause of all inputs, as between two flights in one log."""
    wing: WingPhase = WingPhase()
    rotor: RotorPhase = RotorPhase()
    changed: float = -math.inf
    """When it last took off or landed, or its pitot failed or recovered."""
    checkpoints: tuple[Checkpoint, ...] = ()
    """The older and the newer."""
    offset: tuple[float, Array] = (-math.inf, np.zeros(3))
    """A time, and the odometry's position less the estimate's then."""

    @property
    def phase(self) -> WingPhase | RotorPhase:
        return self.wing if self.is_fixed_wing else self.rotor

    @property
    def is_starting(self) -> bool:
        """The first fixes of the first flight span too short a time to show a velocity."""
        is_first = bool(self.checkpoints) and not shows_wind(self.checkpoints[0].covariance)
        return is_first and self.fixes.time - self.changed < _STARTING_TIME

    def reading(self, time: float) -> float | None:
        return self.airspeed.speed if time - self.airspeed.time <= HOLDING_TIME else None


def with_air_data(aircraft: Aircraft | None, data: Airspeed | Attitude, settings: DisturbanceSettings) -> Aircraft:
    is_fixed_wing = settings.vehicle == "fixed_wing" or (settings.vehicle == "auto" and isinstance(data, Airspeed))
    if aircraft is None or (is_fixed_wing and not aircraft.is_fixed_wing):
        aircraft = Aircraft(is_fixed_wing)
    if isinstance(data, Airspeed):
        return aircraft._replace(airspeed=data)
    if data.time - aircraft.attitude.time < 0.99 * STEP_TIME:
        return aircraft
    if data.time - aircraft.attitude.time > HOLDING_TIME and not aircraft.fixes.is_gap(aircraft.attitude.time):
        aircraft = aircraft._replace(resumed=data.time)
    interval = usual_interval(aircraft.interval, data.time - aircraft.attitude.time)
    aircraft = predicted(aircraft, data.time)._replace(attitude=data, interval=interval)
    if aircraft.filter is None:
        return aircraft
    before = aircraft
    aircraft, signal = (_wing_signal if aircraft.is_fixed_wing else _rotor_signal)(aircraft, aircraft.filter, settings)
    aircraft = _with_checkpoints(aircraft, before)
    assert aircraft.filter
    is_driven = signal is not None and aircraft.phase.is_flying
    return aircraft._replace(
        filter=aircraft.filter.driven(signal or 0j, data.heading) if is_driven else aircraft.filter.coasting()
    )


def with_fix(
    aircraft: Aircraft, fix: Sample, stated: Array, settings: DisturbanceSettings
) -> tuple[Aircraft, Innovation]:
    aircraft = predicted(aircraft, fix.time)
    before = aircraft.filter or WindFilter.start(_airframe(aircraft, settings), fix.time, np.nan_to_num(fix.values))
    after, fixes, innovation = fused(before, aircraft.fixes, fix, stated, settings)
    if aircraft.filter is None:
        innovation = innovation._replace(status=Use.STARTED)
    elif aircraft.fixes.is_gap(fix.time) or innovation.status == Use.REACQUIRED:
        offset = _offset(aircraft, fix.time, settings) + (before.mean - after.mean)[POSITION]
        aircraft = aircraft._replace(offset=(fix.time, offset))
    return aircraft._replace(filter=after, fixes=fixes), innovation


def predicted(aircraft: Aircraft, time: float) -> Aircraft:
    hold = min(max(_HELD_INTERVALS * aircraft.interval, _LEAST_HOLD), HOLDING_TIME)
    current, stale = aircraft.filter, aircraft.attitude.time + hold
    if current is None:
        return aircraft
    if time - current.time > _LONGEST_SILENCE:
        return Aircraft(aircraft.is_fixed_wing, airspeed=aircraft.airspeed)
    if current.signal and time > stale:
        current = current.predicted(stale).coasting()
    return aircraft._replace(filter=current.predicted(time))


def estimate(aircraft: Aircraft, time: float, slow_error: Array, settings: DisturbanceSettings) -> StateEstimate | None:
    if (current := predicted(aircraft, time).filter) is None:
        return None
    mean, covariance = current.merged()
    wind, wind_covariance = np.full(3, np.nan), UNMEASURED_VARIANCE * np.eye(3)
    if shows_wind(covariance) and not aircraft.is_starting:
        # The upward wind would need the angle of attack, or the thrust.
        (wind[:2], wind_covariance[:2, :2]), wind[2] = current.wind(mean, covariance), 0.0
    position, spread, offset = mean[POSITION], covariance[POSITION, POSITION], _offset(aircraft, time, settings)
    widened = spread + slow_error + np.outer(offset, offset)
    return StateEstimate(
        time,
        ("x", "y", "z"),
        position,
        spread,
        position,
        disturbance=wind,
        disturbance_covariance=wind_covariance,
        motion=Motion(position + offset, mean[VELOCITY], widened, covariance[VELOCITY, VELOCITY]),
    )


def link(earlier: Aircraft, later: Aircraft) -> Link | None:
    """For the smoother. None where the filter went back to a checkpoint, or began again."""
    first, second = earlier.filter, later.filter
    assert first
    assert second
    seconds = second.time - first.time
    if earlier.changed != later.changed or first.airframe != second.airframe or seconds > _LONGEST_SILENCE:
        return None
    moving, F, noises = first.transition(seconds)
    Q = np.tensordot(second.weights, noises, 1)
    if earlier.wing.is_stand_in and not later.wing.is_stand_in:
        F[BODY_ERROR.start] = moving[BODY_ERROR.start] = 0
    if first.signal and second.signal:
        # The signal may have changed at any time between the two.
        change = abs(second.signal.value - first.signal.value) * min(first.airframe.response * seconds, 1)
        Q += np.diag(np.r_[np.repeat([seconds, 1], 3) * change, np.zeros(len(Q) - 6)] ** 2)
    if later.wing.is_stand_in and later.wing.time > earlier.wing.time:
        Q[BODY_ERROR.start, BODY_ERROR.start] += _stand_in_stddev(later.wing.time - earlier.wing.time) ** 2
    found = Link.through(first.means[:1], first.covariances[:1], F, Q).covering(second.covariances[:1])
    return found._replace(predicted=first.means[:1].dot(moving.T))


def _airframe(aircraft: Aircraft, settings: DisturbanceSettings) -> Airframe:
    if aircraft.is_fixed_wing:
        return FIXED_WING
    return MULTIROTOR._replace(response=settings.drag, drag_stddev=_GIVEN_DRAG_STDDEV) if settings.drag else MULTIROTOR


def _offset(aircraft: Aircraft, time: float, settings: DisturbanceSettings) -> Array:
    then, offset = aircraft.offset
    return offset * (math.exp((then - time) / settings.recovery_time) if settings.recovery_time else 0.0)


def _wing_signal(aircraft: Aircraft, current: WindFilter, settings: DisturbanceSettings) -> tuple[Aircraft, complex]:
    (time, heading), level = (aircraft.attitude.time, aircraft.attitude.heading), math.cos(aircraft.attitude.pitch)
    reading, velocity = aircraft.reading(time), complex(*current.mean[VELOCITY][:2])
    if not aircraft.wing.is_flying:
        wing = aircraft.wing.before_flight(time, reading, abs(velocity), settings.min_airspeed)
    else:
        _, mean, covariance = aircraft.checkpoints[0]
        expected, stddev = speed_along(mean, covariance, aircraft.wing.usual * level, heading)
        scale = max(mean[GAIN.start] * level, 0.1)
        inferred = aircraft.wing.usual + ((velocity / heading).real - expected) / scale
        wing = aircraft.wing
        if reading is not None and not settings.check_airspeed:
            wing, inferred = wing._replace(inferred=reading), reading
        wing = wing.in_flight(time, reading, inferred, stddev / scale)
        # The stand-in's error is e along the nose, so that only the heading teaches the wind.
        if wing.is_stand_in:
            current = current.widened(BODY_ERROR.start, _stand_in_stddev(time - aircraft.wing.time))
        elif aircraft.wing.is_stand_in:
            current = current.cleared(BODY_ERROR.start)
    return aircraft._replace(wing=wing, filter=current), wing.airspeed * level * heading


def _stand_in_stddev(seconds: float) -> float:
    return _STAND_IN_WALK * math.sqrt(min(seconds, HOLDING_TIME))


def _rotor_signal(
    aircraft: Aircraft, current: WindFilter, settings: DisturbanceSettings
) -> tuple[Aircraft, complex | None]:
    attitude = aircraft.attitude
    if attitude.roll is None or abs(tilt := attitude.tilt) > _STEEPEST:
        return aircraft, None
    rotor = aircraft.rotor.advanced(attitude.time, tilt, math.hypot(*current.mean[VELOCITY]))
    return aircraft._replace(rotor=rotor), GRAVITY * tilt * attitude.heading / current.airframe.response


def _with_checkpoints(aircraft: Aircraft, before: Aircraft) -> Aircraft:
    """A landing or a failed pitot is noticed late, so what was learnt since the older checkpoint is taken back."""
    current, checkpoints, phase = aircraft.filter, aircraft.checkpoints, aircraft.phase
    assert current
    if (phase.is_flying, aircraft.wing.has_failed) == (before.phase.is_flying, before.wing.has_failed):
        if phase.is_flying and not phase.is_in_doubt and current.time - checkpoints[1].filter.time > _CHECKPOINT_PERIOD:
            return aircraft._replace(checkpoints=(checkpoints[1], Checkpoint.of(current)))
        return aircraft
    has_recovered = phase.is_flying and before.wing.has_failed
    if before.phase.is_flying and not has_recovered:
        current = current.unlearnt(checkpoints[0].filter).widened(POSITION, _MISLED)
    checkpoint = Checkpoint.of(current)
    return aircraft._replace(filter=current, checkpoints=(checkpoint, checkpoint), changed=current.time)
