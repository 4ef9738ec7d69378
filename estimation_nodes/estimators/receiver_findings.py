"""The findings about receivers. One is named only where the others agree against it.

A finding's size grows with its samples, so that a run keeps the text that rests on the most.
"""

import math
import statistics
from collections.abc import Iterator, Mapping

import numpy as np

from estimation_nodes.estimators.bearings import offsets
from estimation_nodes.estimators.bearings.offsets import Offset
from estimation_nodes.estimators.bearings.samples import OFF, Sample
from estimation_nodes.estimators.track_outputs import label
from estimation_nodes.estimators.track_review import ReceiverRecord, keeps_seeing
from estimation_nodes.findings import OK, WARN, Finding, rounded
from estimation_nodes.tracking.sensors import Sensors

MISALIGNED, NOISY, UNMATCHED = "misaligned", "noisy", "unmatched"
CALIBRATE = "run `estimation-nodes calibrate`"
STANDS_OUT = 3.0
"""Times the others' error."""
_REMOTE = 30.0  # times as far as the others; it would add nothing even if it saw the object


def findings(records: Mapping[int, ReceiverRecord], sensors: Sensors) -> Iterator[Finding]:
    ready = {number: record.samples for number, record in records.items() if len(record.samples) >= offsets.LEAST}
    stddevs = np.sqrt(sensors.given[:, 0])
    angles = {number: statistics.median(float(each.angle) for each in samples) for number, samples in ready.items()}
    # Where most rays meet a track, there is nothing more to ask.
    current = {number: offsets.stacked(ready[number]) for number in ready if angles[number] >= OFF * stddevs[number]}
    found, disagreeing = dict[int, Offset](), dict[int, float]()
    for number, samples in current.items():
        is_lone = records[number].is_unmatched and not np.delete(keeps_seeing(sensors), number).any()
        if offset := offsets.offset_of(samples, stddevs[number], is_lone):
            found[number] = offset
        elif angles[number] > OFF * stddevs[number]:
            angle, noise = offsets.errors_of(samples)
            if noise > max(OFF * stddevs[number], angle / 2):
                yield _noisy(label(sensors, number), noise, stddevs[number], len(samples.time))
            elif angle > OFF * stddevs[number]:
                disagreeing[number] = angle
            elif len(samples.time) == offsets.KEPT and records[number].is_unmatched:
                yield from _unmatched(label(sensors, number), samples, records[number])
    for number, offset in found.items():
        agreeing = sensors.ranging.sum() + sum(angle < offset.angle / STANDS_OUT for angle in angles.values())
        if offset.is_outvoted and agreeing > len(found):
            yield _misaligned(label(sensors, number), offset, len(current[number].time))
        else:
            disagreeing[number] = offset.angle
    if disagreeing:
        names, angle = [label(sensors, number) for number in sorted(disagreeing)], max(disagreeing.values())
        text = (
            f"the rays of {', '.join(names[:6])}{' and more' * (len(names) > 6)} lie up to "
            f"{rounded(math.degrees(angle))} degrees from the tracks, and the data do not show whose pose or clock is "
            f"wrong; {CALIBRATE}"
        )
        yield Finding(WARN, MISALIGNED, "", text, angle)


def _noisy(name: str, noise: float, given: float, samples: int) -> Finding:
    text = (
        f"{name} is {noise / given:.0f} times as noisy as bearing_stddev says; check its detector, or set "
        f"receivers.{name}.bearing_stddev to {rounded(min(noise, 0.2))} rad"
    )
    return Finding(WARN, NOISY, name, text, noise * samples / offsets.KEPT)


def _misaligned(name: str, offset: Offset, samples: int) -> Finding:
    remedy = f"its pose, lens or clock is wrong, so {CALIBRATE}"
    if offset.delay is not None:
        remedy = (
            f"a clock {rounded(abs(offset.delay))} s {'ahead' if offset.delay > 0 else 'behind'} would explain that, "
            f"so add {rounded(-offset.delay)} s to receivers.{name}.clock_offset"
        )
    text = f"the rays of {name} miss the tracks by {rounded(math.degrees(offset.angle))} degrees; {remedy}"
    return Finding(WARN, MISALIGNED, name, text, offset.angle * samples / offsets.KEPT)


def _unmatched(name: str, samples: Sample, record: ReceiverRecord) -> Iterator[Finding]:
    """A receiver that looks elsewhere, or sees only fixed things, is not at fault."""
    if (remoteness := float(np.median(samples.remoteness))) > _REMOTE:
        text = (
            f"the rays of {name} join no track, and it stands {remoteness:,.0f} times as far from the tracks as the "
            "others; check its position"
        )
        yield Finding(WARN, UNMATCHED, name, text, remoteness)
    elif record.moving > 1 / 2:
        is_wrong = record.near > record.sampled / 2 and samples.outvoted.mean() > 1 / 2
        text = (
            f"{name} keeps seeing something move, but its rays join no track; unless it sees other objects, check "
            f"its pose, its lens and that its image is not mirrored or turned, or {CALIBRATE}"
        )
        yield Finding(WARN if is_wrong else OK, UNMATCHED, name, text)
