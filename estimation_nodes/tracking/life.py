"""A track's life: its existence, which sensors can see it, and when it is confirmed, published and ended.

Existence is the posterior of a Markov chain, as in Musicki's IPDA. Each sensor has a second chain, for whether it can
see the object at present. So a sensor that keeps missing a track soon stops counting against it, and one that has never
seen it does not count at all: its field of view is not known. A sensor that is silent gives no evidence.
"""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    INFINITY,
    Array3,
    Array4,
    Flag,
    Flags,
    Flags2,
    Index,
    Indices,
    Matrix,
    OutFlags,
    OutFlags2,
    OutIndices,
    OutMatrix,
    OutVector,
    Vector,
    cclass,
    cfunc,
    exp,
    fabs,
    isfinite,
    log,
    sqrt,
)
from estimation_nodes.tracking.detections import Batch, Looks
from estimation_nodes.tracking.learning import detection_probabilities
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.search import nearest
from estimation_nodes.tracking.sensor_model import POINT
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import WITHHELD, Identities, Tracks

MOST_TRACKS = 50_000
LIKELY = 0.5
"""The existence from which a confirmed track is published."""
END = 0.004
"""The existence below which a tentative track ends. A confirmed one waits there, to be picked up with its id."""
OVERDUE = 0.9
"""Of a revisit: the time after which a sensor is due to see an object again."""
_SUREST = 0.9999
_LIFETIME = 10.0  # of an object, in longest coasts
_RETURNS = 0.3  # that an object comes back into a sensor's sight in a look
_SHARED_VIEW = 0.5  # that a sensor can see what another sees, where a detection suggests so
_ESTABLISHED = 4  # hits
_SLOWED = 3.0  # times as long as others that a track behind another may coast
_LEAST_HITS = 3  # any two detections fit some straight line, and a third is the first test
_RAY_ODDS = 3.1  # the most that each further ray or range multiplies a tentative track's odds by
_PARALLAX = 0.01  # rad by which lines of sight must differ to give a distance
_REGION = 3.0  # squared standard deviations, which hold three quarters of a position on a plane
_MOVING_LOOKS = 4  # in a row; one wrong detection gives a post a speed for fewer


class Chances(NamedTuple):
    """Each is (track, look)."""

    visibility: Array
    hit: Array
    miss: Array
    """The probabilities that the look detects the object and that it does not, if it exists."""
    due: Array
    """A sweeping sensor's look covers only part of its field, so it misses an object only once that is overdue."""


def survived(tracks: Tracks, step: float, options: Options) -> Tracks:
    survival = exp(-step / (_LIFETIME * options.max_coast))
    return tracks._replace(existence=np.minimum(tracks.existence * survival, _SUREST))


def chances(tracks: Tracks, looks: Looks, whole: Array | None, visible: Matrix, sensors: Sensors) -> Chances:
    """`whole` marks the looks that cover their sensor's field; None counts no misses. `visible` is (track, look)."""
    shape = len(visible), visible.shape[1]
    result = Chances(np.empty(shape), np.empty(shape), np.empty(shape), np.zeros(shape, bool))
    visibility: OutMatrix = result.visibility
    hit: OutMatrix = result.hit
    miss: OutMatrix = result.miss
    due: OutFlags2 = result.due
    before: Matrix = tracks.visibility
    seen: Matrix = tracks.seen
    looked: Matrix = tracks.looked
    own: Indices = looks.sensors
    times: Vector = looks.times
    detection: Vector = detection_probabilities(sensors)
    counts: Matrix = sensors.detected
    revisits: Vector = sensors.revisits
    covers: Flags = np.zeros(len(own), bool) if whole is None else whole
    for t in range(len(before)):
        anywhere = 0.0
        for sensor in range(before.shape[1]):
            anywhere = max(anywhere, before[t, sensor])
        for look in range(len(own)):
            sensor = own[look]
            vanishes = counts[sensor, 2] / counts[sensor, 1]
            returns = _RETURNS * (1 - anywhere) if isfinite(seen[t, sensor]) else 0.0
            v = visibility[t, look] = before[t, sensor] * (1 - vanishes) + (1 - before[t, sensor]) * returns
            if whole is not None and (covers[look] or times[look] - looked[t, sensor] > OVERDUE * revisits[sensor]):
                due[t, look] = True
            hit[t, look] = detection[sensor] * max(v, _SHARED_VIEW * anywhere)
            miss[t, look] = 1 - detection[sensor] * v * visible[t, look] if due[t, look] else 1.0
    return result


def observed(
    tracks: Tracks, looks: Looks, prior: Chances, support: Matrix, times: Matrix, log_evidence: Vector, unchecked: Flags
) -> Tracks:
    """Bayes' rule on existence and visibility. `support` is the probability that each look detected each track, at
    `times`. The detections of the `unchecked` tracks are no evidence for either."""
    result = tracks._replace(
        existence=tracks.existence.copy(),
        visibility=tracks.visibility.copy(),
        support=tracks.support.copy(),
        seen=tracks.seen.copy(),
        looked=tracks.looked.copy(),
    )
    existence: OutVector = result.existence
    visibility: OutMatrix = result.visibility
    last: OutMatrix = result.support
    seen: OutMatrix = result.seen
    looked: OutMatrix = result.looked
    before: Matrix = tracks.visibility
    ids: Indices = tracks.ids
    predicted: Matrix = prior.visibility
    miss: Matrix = prior.miss
    due: Flags2 = prior.due
    own: Indices = looks.sensors
    moments: Vector = looks.times
    for t in range(len(existence)):
        for look in range(len(own)):
            sensor, chance = own[look], support[t, look]
            if due[t, look] or chance > LIKELY:
                v = chance + (1 - chance) * (1 - (1 - predicted[t, look]) / miss[t, look])
                visibility[t, sensor] = min(v, before[t, sensor]) if unchecked[t] else v
                last[t, sensor], looked[t, sensor] = chance, moments[look]
            if chance > LIKELY:
                looked[t, sensor] = seen[t, sensor] = times[t, look]
        evidence = min(log_evidence[t], 0.0) if unchecked[t] else log_evidence[t]
        against = (1 - existence[t]) * exp(-min(max(evidence, -700.0), 700.0))  # within a float's range
        existence[t] = max(existence[t] / (existence[t] + against), END if ids[t] else 0.0)
    return result


def lived(
    before: Tracks,
    tracks: Tracks,
    found: Indices,
    covered: Flags,
    batch: Batch,
    step: float,
    sensors: Sensors,
    options: Options,
) -> tuple[Tracks, Array]:
    """With their counts and clocks, after each took `found` detections; and which of them some sensors place."""
    result = tracks._replace(
        existence=tracks.existence.copy(),
        hits=tracks.hits.copy(),
        misses=tracks.misses.copy(),
        last_hit=tracks.last_hit.copy(),
        coasted=tracks.coasted.copy(),
    )
    existence: OutVector = result.existence
    hits: OutIndices = result.hits
    misses: OutIndices = result.misses
    last_hit: OutVector = result.last_hit
    coasted: OutVector = result.coasted
    placed: OutFlags = np.empty(len(found), bool)
    holding: OutFlags = np.empty(sensors.total, bool)
    ids: Indices = tracks.ids
    means: Array3 = tracks.means
    support: Matrix = tracks.support
    seen: Matrix = tracks.seen
    looked: Matrix = tracks.looked
    existed: Vector = before.existence
    seen_before: Matrix = before.seen
    looked_before: Matrix = before.looked
    patience: Vector = sensors.patience
    ranging: Flags = sensors.ranging
    own: Indices = batch.looks.sensors
    time: float = batch.time
    has_points: Flag = batch.model.locus == POINT
    places, watched = _Places(sensors, options), 0.0
    for look in range(len(own)):
        watched = max(watched, min(step, patience[own[look]]))
    for t in range(len(found)):
        is_ranged, is_supported, is_missed, newest = False, False, False, -INFINITY
        for sensor in range(len(holding)):
            holds: Flag = time - seen[t, sensor] < patience[sensor]
            has_hit: Flag = support[t, sensor] > LIKELY
            holding[sensor] = holds and (has_hit or ids[t] != 0) and not ranging[sensor]
            is_ranged |= holds and ranging[sensor] != 0
            is_supported |= holds and has_hit
            is_missed |= looked[t, sensor] > looked_before[t, sensor] and isfinite(seen_before[t, sensor])
            newest = max(newest, seen[t, sensor])
        is_fixed: Flag = has_points or places.fix(means, t, holding)
        placed[t] = is_fixed or is_ranged
        # One view's rays would recur with or without an object at this distance. They keep a track, but prove none.
        if not (is_fixed or (ids[t] != 0 and (is_ranged or existed[t] > LIKELY))):
            existence[t] = min(existence[t], existed[t])
        misses[t] = 0 if is_supported else misses[t] + is_missed
        if is_fixed and found[t] > 0:
            hits[t], last_hit[t], coasted[t] = hits[t] + found[t], newest, 0
        else:
            coasted[t] += watched / (_SLOWED if covered[t] else 1.0)
    return result, np.asarray(placed)


def is_established(tracks: Tracks) -> Array:
    """Which tracks are sure enough to learn from."""
    return (tracks.ids != 0) & (tracks.hits >= _ESTABLISHED) & (tracks.existence > LIKELY)


def holders(tracks: Tracks, sensors: Sensors, time: float) -> Array:
    """(track, sensor): it has lately detected the track."""
    return time - tracks.seen < sensors.patience


def is_held(tracks: Tracks, sensors: Sensors, time: float) -> Array:
    """Which tracks are confirmed and likely, and have `holders`."""
    return (tracks.ids != 0) & (tracks.existence > LIKELY) & np.logical_or.reduce(holders(tracks, sensors, time), 1)


def is_tagged(tracks: Tracks, sensors: Sensors) -> Array:
    """An anchor has ranged to it."""
    return np.isfinite(tracks.seen[:, sensors.surface]).any(axis=1)


def fixed(tracks: Tracks, holding: OutFlags2, sensors: Sensors, options: Options) -> Array:
    """Whether the sensors `holding` each track give its place."""
    places = _Places(sensors, options)
    means: Array3 = tracks.means
    result: OutFlags = np.empty(len(means), bool)
    for t in range(len(means)):
        result[t] = places.fix(means, t, holding[t])
    return np.asarray(result)


@cclass
class _Places:
    positions: Matrix
    ranging: Flags
    bearing: Flags
    least_rise: float  # from which a line of sight meets the known heights steeply enough

    def __init__(self, sensors: Sensors, options: Options) -> None:
        self.positions, self.ranging, self.bearing = sensors.positions, sensors.ranging, sensors.bearing
        bounds = options.height_range
        self.least_rise = 2 * (bounds[1] - bounds[0]) if bounds else INFINITY

    @cfunc
    def fix(self, means: Array3, t: Index, holding: OutFlags) -> Flag:
        """Whether those sensors give the place of track t: by range, with a known height, or from two sides."""
        count, east, north, up = 0.0, 0.0, 0.0, 0.0
        for sensor in range(len(holding)):
            if holding[sensor]:
                x = means[t, 0, 0] - self.positions[sensor, 0]
                y = means[t, 0, 1] - self.positions[sensor, 1]
                z = means[t, 0, 2] - self.positions[sensor, 2]
                if self.ranging[sensor] or (self.bearing[sensor] and fabs(z) > self.least_rise):
                    return True
                length = sqrt(x * x + y * y + z * z) + 1e-12
                count, east, north, up = count + 1, east + x / length, north + y / length, up + z / length
        return east * east + north * north + up * up < (1 - _PARALLAX * _PARALLAX) * count * count


def surviving(tracks: Tracks, options: Options) -> Array:
    """Which tracks go on. One also ends when it may be anywhere within its distance, as it cannot be linearised."""
    result = ~_is_lost_among_others(tracks)
    alive: OutFlags = result
    P: Array4 = tracks.covariances
    existence: Vector = tracks.existence
    ids: Indices = tracks.ids
    coasted: Vector = tracks.coasted
    distance: Vector = tracks.distance
    longest: float = options.max_coast
    for t in range(len(alive)):
        is_placed: Flag = coasted[t] == 0 or P[t, 0, 0, 0] + P[t, 0, 1, 1] < distance[t] * distance[t]
        if not (is_placed and existence[t] > (0.0 if ids[t] else END) and coasted[t] <= longest):
            alive[t] = False
    if np.count_nonzero(result) > MOST_TRACKS:
        result[np.argsort(-(tracks.existence + (tracks.ids != 0)) * result)[MOST_TRACKS:]] = False
    return result


def _is_lost_among_others(tracks: Tracks) -> Array:
    """Which doubted tracks have spread over two other objects. What is found there could as well be a third."""
    result, confirmed, likely = np.zeros(tracks.size, bool), tracks.ids != 0, tracks.existence > LIKELY
    lost = (confirmed > likely).nonzero()[0]
    others = tracks.means[confirmed & likely, 0, :2] if lost.size else lost
    if len(others) > 1:
        places, P = tracks.merged(2, lost)
        at, other = nearest(places, others, 2)
        squares = ((places[at] - others[other]) ** 2).sum(axis=1).reshape(-1, 2).max(axis=1)
        result[lost] = squares**2 < _REGION**2 * (P[:, 0, 0] * P[:, 1, 1] - P[:, 0, 1] ** 2)
    return result


def is_proven(tracks: Tracks, sensors: Sensors, options: Options) -> Array:
    """Which tentative tracks are confirmed now. Rays and ranges from one moment to the next are far from independent,
    so there is a limit to what so many of them can prove."""
    least: float = options.confirm_probability
    rays = _LEAST_HITS + log(least / (1 - least)) / log(_RAY_ODDS)
    ids: Indices = tracks.ids
    existence: Vector = tracks.existence
    hits: Indices = tracks.hits
    visibility: Matrix = tracks.visibility
    ranging: Flags = sensors.ranging
    result = np.zeros(len(ids), bool)
    proven: OutFlags = result
    for t in range(len(ids)):
        if ids[t] == 0 and existence[t] >= least:
            proven[t] = hits[t] >= rays
            for sensor in range(len(ranging)):
                if ranging[sensor] and visibility[t, sensor] > 0:
                    proven[t] = hits[t] >= _LEAST_HITS
    return result


def named(tracks: Tracks, identities: Identities, options: Options) -> Tracks:
    """A confirmed track gets its id once it is fit to be published."""
    waiting = (tracks.ids == WITHHELD).nonzero()[0]
    if not waiting.size:
        return tracks
    ids, moved = tracks.ids.copy(), tracks.moved.copy()
    if options.min_speed:
        fast = is_moving(take(tracks, waiting), options.min_speed) | (moved[waiting] >= _MOVING_LOOKS)
        moved[waiting] = (moved[waiting] + (tracks.misses[waiting] == 0)) * fast
        waiting = waiting[moved[waiting] >= _MOVING_LOOKS]
    waiting = waiting[tracks.echo[waiting] < LIKELY]
    ids[waiting] = [identities.id_of(key) for key in tracks.keys[waiting].tolist()]
    return tracks._replace(ids=ids, moved=moved)


def published(tracks: Tracks, silence: float, options: Options) -> Tracks:
    """In the order of their ids, `silence` seconds after the last look."""
    ids: Indices = tracks.ids
    existence: Vector = tracks.existence
    coasted: Vector = tracks.coasted
    ages: Vector = tracks.last_hit - tracks.born
    echo: Vector = tracks.echo
    longest: float = options.max_coast
    which = np.empty(len(ids), int)
    rows: OutIndices = which
    count: Index = 0
    is_ordered = True
    for t in range(len(ids)):
        is_current: Flag = coasted[t] + silence <= longest and coasted[t] <= ages[t]  # a young track soon ends
        if is_current and ids[t] > 0 and existence[t] >= LIKELY and echo[t] < LIKELY:
            is_ordered = is_ordered and (count == 0 or ids[rows[count - 1]] < ids[t])
            rows[count], count = t, count + 1
    if is_ordered and count == len(ids):
        return tracks
    return take(tracks, which[:count][tracks.ids[which[:count]].argsort()])


def is_moving(tracks: Tracks, least: float) -> Array:
    """Faster than `least` by a standard deviation, and than half of it by three."""
    means, covariances = tracks.merged(6)
    velocities, speeds = means[:, 3:], np.linalg.norm(means[:, 3:], axis=1) + 1e-12
    spreads = np.sqrt(np.abs(np.einsum("ti,tij,tj->t", velocities, covariances[:, 3:, 3:], velocities))) / speeds
    return (speeds - spreads > least) & (speeds - 3 * spreads > least / 2)
