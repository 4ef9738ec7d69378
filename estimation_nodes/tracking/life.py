"""A track's life: its existence, which sensors can see it, and when it is confirmed, published and ended.

Existence is the posterior of a Markov chain, as in Musicki's IPDA. Each sensor has a second chain, for whether it can
see the object at present. So a sensor that keeps missing a track soon stops counting against it, and one that has never
seen it does not count at all: its field of view is not known. A sensor that is silent gives no evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from estimation_nodes.filters.arrays import Array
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
    survival = np.exp(-step / (_LIFETIME * options.max_coast))
    return tracks._replace(existence=np.minimum(tracks.existence * survival, _SUREST))


def chances(tracks: Tracks, looks: Looks, whole: Array | None, visible: Array, sensors: Sensors) -> Chances:
    """`whole` marks the looks that cover their sensor's field; None counts no misses. `visible` is (track, look)."""
    own, anywhere = looks.sensors, tracks.visibility.max(axis=1, keepdims=True)
    v, detection = tracks.visibility[:, own], detection_probabilities(sensors)[own]
    vanishes = sensors.detected[own, 2] / sensors.detected[own, 1]
    returns = _RETURNS * (1 - anywhere) * np.isfinite(tracks.seen[:, own])
    v = v * (1 - vanishes) + (1 - v) * returns
    due = looks.times - tracks.looked[:, own] > OVERDUE * sensors.revisits[own]
    due = due & False if whole is None else due | whole
    hit = detection * np.maximum(v, _SHARED_VIEW * anywhere)
    return Chances(v, hit, 1 - detection * v * visible * due, due)


def observed(
    tracks: Tracks, looks: Looks, prior: Chances, support: Array, times: Array, log_evidence: Array, unchecked: Array
) -> Tracks:
    """Bayes' rule on existence and visibility. `support` is the probability that each look detected each track, at
    `times`. The detections of the `unchecked` tracks are no evidence for either."""
    hit, missed = support > LIKELY, 1 - (1 - prior.visibility) / prior.miss
    visibility, last, seen, looked = map(np.copy, (tracks.visibility, tracks.support, tracks.seen, tracks.looked))
    rows = np.nonzero(prior.due | hit)
    cells = rows[0], looks.sensors[rows[1]]
    visibility[cells], last[cells] = (support + (1 - support) * missed)[rows], support[rows]
    looked[cells], rows = np.where(hit, times, looks.times)[rows], np.nonzero(hit)
    seen[rows[0], looks.sensors[rows[1]]] = times[rows]
    if unchecked.any():
        log_evidence = np.where(unchecked, np.minimum(log_evidence, 0), log_evidence)
        visibility[unchecked] = np.minimum(visibility, tracks.visibility)[unchecked]
    existence = np.maximum(expit(logit(tracks.existence) + log_evidence), END * (tracks.ids != 0))
    return tracks._replace(existence=existence, visibility=visibility, support=last, seen=seen, looked=looked)


def lived(
    before: Tracks,
    tracks: Tracks,
    hits: Array,
    covered: Array,
    batch: Batch,
    step: float,
    sensors: Sensors,
    options: Options,
) -> tuple[Tracks, Array]:
    """With their counts and clocks, after each took `hits` detections; and which of them some sensors place."""
    time = float(batch.looks.times.max())
    holding, existence = holders(tracks, sensors, time), tracks.existence
    placed = fixed = np.ones(tracks.size, bool)
    if batch.model.locus != POINT:
        lately = holding & ((tracks.support > LIKELY) | (tracks.ids != 0)[:, None])
        fixed = is_fixed(tracks, lately & ~sensors.ranging, sensors, options)
        placed = fixed | (holding & sensors.ranging).any(axis=1)
        # One view's rays would recur with or without an object at this distance. They keep a track, but prove none.
        counts = np.where(tracks.ids == 0, fixed, placed | (before.existence > LIKELY))
        existence = np.where(counts, existence, np.minimum(existence, before.existence))
    fresh, missed = fixed & (hits > 0), ((tracks.looked > before.looked) & np.isfinite(before.seen)).any(axis=1)
    watched = min(step, sensors.patience[batch.looks.sensors].max()) / np.where(covered, _SLOWED, 1)
    return tracks._replace(
        existence=existence,
        hits=tracks.hits + hits * fixed,
        misses=np.where((holding & (tracks.support > LIKELY)).any(axis=1), 0, tracks.misses + missed),
        last_hit=np.where(fresh, tracks.seen.max(axis=1), tracks.last_hit),
        coasted=np.where(fresh, 0.0, tracks.coasted + watched),
    ), placed


def is_established(tracks: Tracks) -> Array:
    """Which tracks are sure enough to learn from."""
    return (tracks.ids != 0) & (tracks.hits >= _ESTABLISHED) & (tracks.existence > LIKELY)


def holders(tracks: Tracks, sensors: Sensors, time: float) -> Array:
    """(track, sensor): it has lately detected the track."""
    return time - tracks.seen < sensors.patience


def is_tagged(tracks: Tracks, sensors: Sensors) -> Array:
    """An anchor has ranged to it."""
    return np.isfinite(tracks.seen[:, sensors.surface]).any(axis=1)


def is_fixed(tracks: Tracks, holding: Array, sensors: Sensors, options: Options) -> Array:
    """Whether the sensors `holding` each track give its place: by range, from two sides, or with a known height."""
    offsets = tracks.means[:, None, 0, :3] - sensors.positions
    beams = offsets / (np.sqrt((offsets * offsets).sum(axis=2, keepdims=True)) + 1e-12)
    counts, sums = holding.sum(axis=1), (holding[:, None] @ beams)[:, 0]
    fixed = (holding & sensors.ranging).any(axis=1) | ((sums * sums).sum(axis=1) < (1 - _PARALLAX**2) * counts**2)
    if bounds := options.height_range:
        fixed |= (holding & sensors.bearing & (np.abs(offsets[..., 2]) > 2 * (bounds[1] - bounds[0]))).any(axis=1)
    return fixed


def pruned(tracks: Tracks, options: Options) -> Tracks:
    """A track also ends when it may be anywhere within its distance, as it can then not be linearised."""
    placed = tracks.covariances[:, 0, 0, 0] + tracks.covariances[:, 0, 1, 1] < tracks.distance**2
    alive = (tracks.existence > END * (tracks.ids == 0)) & (tracks.coasted <= options.max_coast)
    tracks = tracks.keep(alive & (placed | (tracks.coasted == 0)) & ~_is_lost_among_others(tracks))
    if tracks.size > MOST_TRACKS:
        return take(tracks, np.sort(np.argsort(-tracks.existence - (tracks.ids != 0))[:MOST_TRACKS]))
    return tracks


def _is_lost_among_others(tracks: Tracks) -> Array:
    """Which doubted tracks have spread over two other objects. What is found there could as well be a third."""
    result, confirmed, likely = np.zeros(tracks.size, bool), tracks.ids != 0, tracks.existence > LIKELY
    lost, others = np.flatnonzero(confirmed & ~likely), tracks.means[confirmed & likely, 0, :2]
    if lost.size and len(others) > 1:
        places, P = take(tracks, lost).merged(2)
        at, other = nearest(places, others, 2)
        squares = ((places[at] - others[other]) ** 2).sum(axis=1).reshape(-1, 2).max(axis=1)
        result[lost] = squares**2 < _REGION**2 * np.linalg.det(P)
    return result


def is_proven(tracks: Tracks, sensors: Sensors, options: Options) -> Array:
    """Which tentative tracks are confirmed now. Rays and ranges from one moment to the next are far from independent,
    so there is a limit to what so many of them can prove."""
    if not (proven := (tracks.ids == 0) & (tracks.existence >= options.confirm_probability)).any():
        return proven
    rays = _LEAST_HITS + np.log(options.confirm_probability / (1 - options.confirm_probability)) / np.log(_RAY_ODDS)
    return proven & (
        tracks.hits >= np.where((tracks.visibility[:, sensors.ranging] > 0).any(axis=1), _LEAST_HITS, rays)
    )


def named(tracks: Tracks, identities: Identities, options: Options) -> Tracks:
    """A confirmed track gets its id once it is fit to be published."""
    waiting = np.flatnonzero(tracks.ids == WITHHELD)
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
    current = (tracks.existence >= LIKELY) & (tracks.coasted + silence <= options.max_coast)
    current &= tracks.coasted <= tracks.last_hit - tracks.born  # a young track soon ends
    which = np.flatnonzero((tracks.ids > 0) & current & (tracks.echo < LIKELY))
    return take(tracks, which[np.argsort(tracks.ids[which])])


def is_moving(tracks: Tracks, least: float) -> Array:
    """Faster than `least` by a standard deviation, and than half of it by three."""
    means, covariances = tracks.merged(6)
    velocities, speeds = means[:, 3:], np.linalg.norm(means[:, 3:], axis=1) + 1e-12
    spreads = np.sqrt(np.abs(np.einsum("ti,tij,tj->t", velocities, covariances[:, 3:, 3:], velocities))) / speeds
    return (speeds - spreads > least) & (speeds - 3 * spreads > least / 2)
