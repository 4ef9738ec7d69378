"""Takes back what the wind filter learnt between the start of a pitot's fault, or a landing, and its noticing."""

import math

from estimation_nodes.estimators.base import Gaussians
from estimation_nodes.estimators.disturbance.aircraft import LONGEST_DOUBT, Aircraft


def backdated(beliefs: list[Gaussians]) -> list[Gaussians]:
    """Those of the disturbance estimator. In each such stretch the wind is the one from before it."""
    beliefs = list(beliefs)
    for noticed in range(1, len(beliefs)):
        before, after = beliefs[noticed - 1].detail.aircraft, beliefs[noticed].detail.aircraft
        if not (before and after and after.changed > before.changed):
            continue
        if before.phase.is_flying and not (after.phase.is_flying and before.wing.has_failed):
            sound = _last_sound(beliefs, noticed - 1)
            beliefs[sound + 1 : noticed] = [_unlearnt(each, beliefs[sound]) for each in beliefs[sound + 1 : noticed]]
    return beliefs


def _last_sound(beliefs: list[Gaussians], last: int) -> int:
    """Before the filter was in doubt, and before the pitot began to read on one side of what the fixes imply."""
    doubted: Aircraft = beliefs[last].detail.aircraft
    side, index = _disagreement(doubted), last
    while index and beliefs[index - 1].time < beliefs[index].time > beliefs[last].time - LONGEST_DOUBT:
        own, earlier = beliefs[index].detail.aircraft, beliefs[index - 1].detail.aircraft
        is_suspect = own.phase.is_in_doubt or _disagreement(own) * side > 0
        if not (is_suspect and earlier and earlier.changed == doubted.changed):
            break
        index -= 1
    return index


def _disagreement(aircraft: Aircraft) -> float:
    reading = aircraft.reading(aircraft.wing.time) if aircraft.is_fixed_wing else None
    return 0.0 if reading is None else reading - aircraft.wing.inferred


def _unlearnt(belief: Gaussians, sound: Gaussians) -> Gaussians:
    """Its time of change equals no other, so that the backward pass carries nothing across it."""
    flown = belief.detail.aircraft
    mean, covariance = flown.filter.unlearnt(sound.detail.aircraft.filter).merged()
    flown = flown._replace(filter=flown.filter.holding(mean, covariance), changed=math.nan)
    return belief._replace(
        means=mean[None], covariances=covariance[None], detail=belief.detail._replace(aircraft=flown)
    )
