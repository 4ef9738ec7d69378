"""A rotating radar passes each object at a time of its own, and each track is updated at that time."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import gating
from estimation_nodes.tracking.correction import Corrected, Correction
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.tables import replaced, take
from estimation_nodes.tracking.tracks import Tracks

_EDGE = 0.47  # of a turn, from its middle
_NEAR = 0.03  # of its distance; a plot further from a track is not worth a second update


def passes(tracks: Tracks, time: float, batch: Batch, planar: bool) -> Array:
    """(track, 1): when the beam passed each, taken as the time of the nearest detection. `time` is the tracks' own."""
    own = batch.detections.times
    middle = np.array([[(own.min() - time + own.max() - time) / 2]])
    relative = gating.relative_states(tracks.mean()[:, None], middle, batch.looks, planar)
    values = batch.model.measure(relative[:, 0])[:, None]
    values = np.where(np.isfinite(values), values, 0.0)
    return own[gating.candidates(batch, values, 1)[1], None]


def with_second_pass(first: Corrected, correction: Correction) -> Corrected:
    """Where the beam starts its turn, it may pass an object at both ends of a scan. The tracks are at its end."""
    batch, tracks = correction.batch, first.tracks
    own, number, time = batch.detections, batch.looks.sensors[0], batch.looks.times[0]
    revisit, seen = first.sensors.revisits[number], tracks.seen[:, number]
    middle, free = time - revisit / 2, np.bincount(first.detection, first.chances, len(own.times)) < LIKELY
    which = (free & (np.abs(own.times - middle) > _EDGE * revisit)).nonzero()[0]
    if not which.size:
        return first
    rows = ((first.detections > 0) & (tracks.ids != 0) & (np.abs(seen - middle) > _EDGE * revisit)).nonzero()[0]
    if not rows.size:
        return first
    gaps = np.abs(own.times[which] - seen[rows, None]) > 2 * _EDGE * revisit
    reach = (
        correction.options.speed_stddevs(tracks.distance[rows, None]) * revisit + _NEAR * tracks.distance[rows, None]
    )
    offsets = batch.world_points()[which, :2] - tracks.means[rows, :1, :2]
    rows = rows[(gaps & ((offsets**2).sum(axis=2) < reach**2)).any(axis=1)]
    if not rows.size:
        return first
    when, some = (seen[rows] + revisit * np.sign(middle - seen[rows]))[:, None], take(tracks, rows)
    expected = gating.linearised(batch.model, some.mean()[:, None], when - time, batch.looks, correction.options.planar)
    correction = correction._replace(
        batch=batch._replace(detections=take(own, which)), whole=None, sensors=first.sensors
    )
    second = correction.applied(some, expected, when)
    if not second.detections.any():
        return first
    return first._replace(
        tracks=tracks.put(rows, second.tracks._replace(seen=np.maximum(second.tracks.seen, some.seen))),
        track=np.r_[first.track, rows[second.track]],
        detection=np.r_[first.detection, which[second.detection]],
        chances=np.r_[first.chances, second.chances],
        detections=replaced(first.detections, rows, first.detections[rows] + second.detections),
        hits=(*first.hits, *(each._replace(detection=which[each.detection]) for each in second.hits)),
    )
