"""Whether a range that has suddenly become shorter may go to an autopilot, which would climb away from it.

In a hover, fog and a table look alike. `height` takes the likelier of the two; the feed waits until it is nearly sure.
"""

import math
from typing import NamedTuple

from estimation_nodes.estimators.altitude.echo import bounded, carried_odds

_SUDDEN = 0.25  # m from one accepted sample to the next, beyond the noise; a smaller step does little harm
_PROVEN = 0.01  # odds against the ground at which it is believed


class Shortening(NamedTuple):
    level: float = math.nan
    """Of the last echo that was surely the ground."""
    size: float = 0.0
    """By how much the present echo came nearer; 0 if it is not in doubt."""
    odds: float = 0.0
    """That it is not the ground."""

    def after(self, distance: float, altitude: float, stddev: float) -> "Shortening":
        """Take an accepted sample. The doubt ends when most of the step is undone, or the echo proves to be ground."""
        rise = altitude - distance - self.level
        if rise > (self.size / 2 or _SUDDEN + 4 * stddev):
            doubted = self if self.size else Shortening(self.level, rise, carried_odds(distance, -rise))
            if doubted.odds > _PROVEN:
                return doubted
        return Shortening(altitude - distance)

    def weighed(self, evidence: float) -> "Shortening":
        return self._replace(odds=bounded(self.odds * evidence)) if self.size else self
