"""Whether an IMU's orientation agrees with gravity.

Under a wrong orientation the force is still 1 g, but points away from up, so the vehicle seems to fall. Free fall, a
launch and a banked turn have another force. Aerobatics can have just that one, but then the vehicle really falls.
"""

import math
from typing import NamedTuple

from estimation_nodes.estimators.altitude.measurements import GRAVITY
from estimation_nodes.tuples import new_tuple

_SMOOTHING = 0.1  # s; vibration cancels in a mean this long
_ONE_G = 0.2 * GRAVITY  # m/s² by which a mean force may differ from 1 g, for noise and a poor calibration
_ASKEW = math.radians(35)  # a smaller error costs under 2 m/s², which the filter learns as a bias
_UPRIGHT = GRAVITY * math.cos(_ASKEW)
_BRIEF_FALL = 3.5  # m/s that a flick of the stick may cost; past that, the IMU is left out until it is upright
_TELLING_FALL, _TELLING_TIME = 10.0, 3.0  # m/s and s; any sensor of position shows such a fall
_UNWITNESSED_FALL = 50.0  # m/s; no manoeuvre gains this much sink at a steady 1 g
_RECOVERY = 2.0  # s upright, which an orientation that only swings past the right one does not last


class GravityCheck(NamedTuple):
    time: float = -math.inf
    up: float = GRAVITY
    sideways: complex = 0j
    """The smoothed force."""
    upright: float = -math.inf
    askew: float = -math.inf
    """When the force last was one and the other."""
    angle: float = 0.0
    """From up, when it last was askew."""
    fall: float = 0.0
    climb_rate: float = 0.0
    """The sink that the IMU has added up since the force was upright, and the estimated climb rate then."""
    is_wrong: bool = False
    is_usable: bool = True
    """It is not wrong, and any fall has been brief."""

    def updated(self, time: float, upward: float, sideways: complex, climb_rate: float, seen: bool) -> "GravityCheck":
        """`climb_rate` is the filter's, and `seen` says that a sensor of position stands behind it."""
        last, up, smoothed, upright, askew, angle, fall, climbed, wrong, _ = self
        if last == -math.inf:
            return GravityCheck(time, upward + GRAVITY, sideways, time, climb_rate=climb_rate)
        gain = (time - last) / _SMOOTHING if time - last < _SMOOTHING else 1.0
        up += (upward + GRAVITY - up) * gain
        smoothed += (sideways - smoothed) * gain
        if up > _UPRIGHT or abs(math.hypot(up, abs(smoothed)) - GRAVITY) > _ONE_G:
            upright, fall, climbed, wrong = time, 0.0, climb_rate, wrong and time - askew < _RECOVERY
        else:
            askew, angle, fall = time, math.atan2(abs(smoothed), up), fall - upward * min(time - last, _RECOVERY)
            told = fall > _TELLING_FALL and time - upright > _TELLING_TIME if seen else fall > _UNWITNESSED_FALL
            wrong = wrong or (told and climbed - climb_rate < fall / 3)
        usable = not (wrong or fall > _BRIEF_FALL)
        return new_tuple(GravityCheck, (time, up, smoothed, upright, askew, angle, fall, climbed, wrong, usable))
