"""When a sensor's error is remembered as a lasting offset, such as the detour of a blocked anchor.

An offset that is laid on the wrong anchor moves the track, which then confirms it. It also teaches nothing of the
noise, so noise beyond the setting would pass for detours for ever. Hence an offset needs witnesses.
"""

from estimation_nodes.tracking import life
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

_SETTLING = 3.0  # s for a track and the noise, where that is as it was set
_LEAST_CLEAR = 3  # anchors that fix a place
_NOISIER = 2.0  # times the blamed anchor's noise, at which another is no witness


def is_witnessed(number: int, tracks: Tracks, row: int, sensors: Sensors, time: float) -> bool:
    """Whether the track `row` has settled, and most anchors other than `number` hold it with clear paths."""
    anchors = life.holders(tracks, sensors, time)[row] & sensors.surface
    anchors[number] = True
    # The noise of an anchor that disagrees is learnt upwards, until it seems clear.
    clear = anchors & sensors.clear & (sensors.white[:, 0] < _NOISIER**2 * sensors.white[number, 0])
    clear[number] = False
    # The further every anchor's noise is above its setting, the longer it takes to learn.
    excess = max(float((sensors.white[anchors, 0] / sensors.given[anchors, 0]).min()), 1.0)
    least = max(_LEAST_CLEAR, int(anchors.sum()) // 2 + 1)
    return bool(time - tracks.born[row] > _SETTLING * excess**0.5 and clear.sum() >= least)
