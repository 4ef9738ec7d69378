"""Whether an aircraft is flying, and whether its airspeed can be believed. Only then does it show the wind."""

import math
from typing import NamedTuple

from estimation_nodes.filters.wind_triangle import faded

_SETTLING_TIME = 4.0  # s for which it must seem to fly
_DECIDING_TIME = 2.0  # s for which it must seem not to, or the pitot seem wrong
_MOVING = 2.0  # m/s over the ground; GPS does not drift so fast

_STEADY = 0.25  # share by which the airspeed may change while a flight begins; a launch or a transition is more
_STALL = 0.6  # of the usual airspeed. Cruise is about 1.5 times the stall speed
_USUAL_TIME, _STAND_IN_TIME, _INFERRED_TIME = 60.0, 5.0, 1.5  # s over which these airspeeds are averaged
# A wrong reading is off by so many standard deviations, but within these shares of the usual airspeed.
_WRONG_SIGMAS, _WRONG_SHARES = 3.0, (0.25, 0.6)

_STILL = 0.002  # rad; on the ground the tilt varies less, and in the air the controller never lets it
_TILT_TIME = 1.0  # s over which that is averaged


class WingPhase(NamedTuple):
    """A fixed wing's. All airspeeds are on the pitot's own scale."""

    time: float = -math.inf
    is_flying: bool = False
    usual: float = 0.0
    """The airspeed of this flight; before it, the one that must hold."""
    since: float = math.inf
    """When the evidence for another phase began."""
    airspeed: float = 0.0
    """The one to fly by: the reading, or a stand-in while that is wrong."""
    is_stand_in: bool = False
    inferred: float = 0.0
    """The one that the ground velocity and an earlier wind have given in the last seconds."""
    has_failed: bool = False
    idle_since: float = math.inf
    """Before a flight: since when it moves fast while the pitot shows next to nothing."""

    @property
    def is_in_doubt(self) -> bool:
        return self.since < math.inf

    def before_flight(self, time: float, reading: float | None, ground_speed: float, least: float) -> "WingPhase":
        """On a runway or in a hover the air does not come along the nose, so it waits for a steady airspeed."""
        if reading is not None and reading < least / 2 and ground_speed > reading + 1.5 * least:
            return WingPhase(time, idle_since=min(self.idle_since, time))
        if reading is None or reading < least or (ground_speed < _MOVING and not self.is_in_doubt):
            return WingPhase(time)
        if abs(reading - self.usual) > _STEADY * self.usual:
            return WingPhase(time, usual=reading, since=time)
        if time - self.since < _SETTLING_TIME:
            return self._replace(time=time)
        return WingPhase(time, is_flying=True, usual=reading, airspeed=reading, inferred=reading)

    def in_flight(self, time: float, reading: float | None, inferred: float, stddev: float) -> "WingPhase":
        """`inferred` is this moment's. It follows a false reading until fixes correct it, so it is low-passed."""
        seconds = time - self.time
        inferred = faded(self.inferred, inferred, seconds / _INFERRED_TIME)
        # A failed pitot must come nearer to be taken back, so that one at the limit does not come and go.
        least, most = (share * self.usual for share in _WRONG_SHARES)
        tolerance = min(max(least, _WRONG_SIGMAS * stddev), most) / (2 if self.has_failed else 1)
        # If the wind has changed, the aircraft keeps its airspeed, and it is `inferred` that leaves the usual one.
        is_suspect = self.has_failed or abs((reading or 0.0) - self.usual) > abs(inferred - self.usual)
        is_wrong = reading is None or (is_suspect and abs(reading - inferred) > tolerance)
        believed = inferred if reading is None or is_wrong else reading
        is_slow = believed < _STALL * self.usual
        # Until a failed pitot has agreed for a while, the stand-in stays.
        airspeed = faded(self.airspeed, inferred, seconds / _STAND_IN_TIME) if self.has_failed else believed
        phase = self._replace(time=time, inferred=inferred, airspeed=airspeed, is_stand_in=is_wrong or self.has_failed)
        if not is_slow and is_wrong == self.has_failed:
            return phase._replace(usual=faded(self.usual, phase.airspeed, seconds / _USUAL_TIME), since=math.inf)
        if time - self.since < _DECIDING_TIME:
            return phase._replace(since=min(self.since, time))
        return WingPhase(time) if is_slow else phase._replace(since=math.inf, has_failed=is_wrong)


class RotorPhase(NamedTuple):
    """A multirotor's. On the ground its tilt is the slope's."""

    time: float = -math.inf
    is_flying: bool = False
    since: float = math.inf
    tilt: complex = 0j
    variance: float = 0.0

    @property
    def is_in_doubt(self) -> bool:
        return self.since < math.inf

    def advanced(self, time: float, tilt: complex, speed: float) -> "RotorPhase":
        spans = (time - self.time) / _TILT_TIME
        # A clipped step fades quickly after a landing's bump.
        step = min(abs(tilt - self.tilt), 3 * _STILL)
        variance = faded(self.variance, step**2, spans)
        phase = self._replace(time=time, tilt=faded(self.tilt, tilt, spans), variance=variance)
        if self.is_flying == (variance > _STILL**2 or speed > _MOVING):
            return phase._replace(since=math.inf)
        if time - self.since < (_DECIDING_TIME if self.is_flying else _SETTLING_TIME):
            return phase._replace(since=min(self.since, time))
        return phase._replace(is_flying=not self.is_flying, since=math.inf)
