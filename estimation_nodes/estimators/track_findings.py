"""What a tracker's review and its sensors' learnt errors mean, in words: the likeliest cause, and the remedy."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from estimation_nodes.estimators.bearings import offsets
from estimation_nodes.estimators.radar.model import COMPONENTS
from estimation_nodes.estimators.track_outputs import label
from estimation_nodes.estimators.track_review import LIVES, PROVEN, Review, keeps_seeing
from estimation_nodes.findings import ERROR, OK, WARN, Finding
from estimation_nodes.tracking import clustering
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.life import LIKELY
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take

NO_TRACKS, MISALIGNED, NOISY = "no_tracks", "misaligned", "noisy"
OF_RAYS = (NO_TRACKS, MISALIGNED, NOISY, "pairs")
_WAIT, _WAIT_LOOKS = 4.0, 15  # s, and looks, in which a track is sure to start
_OFF, _STANDS_OUT = 5.0, 2.0  # times the noise that is set; times the next largest offset
_NOISY = 6.0  # times the setting
_BIASED = 3.5  # times the setting: a slow error; real cameras show up to 1.5
_MOST = 0.8  # a share of the tracks
_CALIBRATE = "run `estimation-nodes calibrate`"


def findings(review: Review, store: TrackStore) -> Iterator[Finding]:
    sensors = store.sensors
    for number in np.flatnonzero(sensors.ranging).tolist():
        yield from _of_radar(review, store, number)
    if not (review.has_tracked or sensors.ranging.any()) and sensors.total:
        yield from _of_no_tracks(review, store)
    yield from _of_receivers(review, sensors)
    yield from _of_stages(store)
    if len(review.brief) == LIVES and sum(review.brief) >= _MOST * LIVES:
        text = (
            "most tracks end within a few detections; if these are objects, raise acceleration_stddev or the noise, "
            "and if they are clutter, confirm_probability"
        )
        yield Finding(WARN, "short_lived", "", text)


def _of_stages(store: TrackStore) -> Iterator[Finding]:
    """What the tracker has merged, kept or hidden, and the parameter that stops it."""
    tracks, sensors = store.tracks, store.sensors
    for number in np.flatnonzero(clustering.is_extended(sensors)).tolist() if sensors.total else ():
        name = label(sensors, number)
        text = f"{name} gives several detections of one object, which are merged; merge_detections turns that off"
        yield Finding(OK, "merged_detections", name, text)
    if store.occluded:
        yield Finding(
            OK, "occluded", "", "a track behind another is kept through misses; allow_occlusion turns that off"
        )
    if ((tracks.echo > LIKELY) & (tracks.ids != 0)).any():
        text = "a track that moves with a nearer one is an echo; hide_multipath keeps it unpublished"
        yield Finding(OK, "multipath", "", text)
    if gap := max(store.misalignment.twins.values(), default=0.0):
        text = (
            f"tracks come in pairs {gap:.3g} m apart, each seen by sensors of its own, so the sensors' poses or clocks "
            f"disagree; one of each is hidden, unless hide_misaligned is off. To mend it, {_CALIBRATE}"
        )
        yield Finding(WARN, "pairs", "", text, gap)


def _of_radar(review: Review, store: TrackStore, number: int) -> Iterator[Finding]:
    sensors, record = store.sensors, review.of(number)
    name, given, has_waited = label(sensors, number), np.sqrt(sensors.given[number]), record.reviews > _WAIT_LOOKS
    if record.seeing > _WAIT_LOOKS and (recurring := sensors.unexplained[number, 1]) > record.explained:
        text = (
            f"{recurring / (recurring + record.explained):.0%} of the plots of {name} that recur from scan "
            "to scan have no track; check the plot noise, max_speed, and that each message is one whole scan"
        )
        yield Finding(WARN if review.has_tracked else ERROR, "untracked", name, text, recurring)
    doppler = list(_of_doppler(store, number))
    yield from doppler
    for part, learnt, setting in zip(COMPONENTS, np.sqrt(sensors.white[number]), given, strict=True):
        if learnt > _NOISY * setting and not doppler:  # a wrong range rate shows as noise too
            text = f"{name} is {learnt / setting:.0f} times as noisy as {part}_stddev says; set that to {learnt:.2g}"
            yield Finding(WARN, f"noisy_{part}", name, text, learnt)
    if sensors.total > 1 and has_waited and (np.sqrt(sensors.slow[number]) > _BIASED * given)[:2].any():
        along, across = np.sqrt(sensors.slow[number, :2])
        text = (
            f"the plots of {name} lie about {along:.2g} m in range and {math.degrees(across):.2g} degrees in azimuth "
            f"from the tracks; a sensor has moved or its clock has slipped, so {_CALIBRATE}"
        )
        yield Finding(WARN, MISALIGNED, name * (sensors.total > 2), text, across)


def _of_doppler(store: TrackStore, number: int) -> Iterator[Finding]:
    """A fold is the same whatever the speed. The wrong sign is a bias of twice the rate, on every moving track."""
    biases, tracks, name = store.biases, store.tracks, label(store.sensors, number)
    folds = np.flatnonzero(biases.folds & (biases.sensors == number))
    if not folds.size:
        return
    state = biases.states[number, biases.components[folds[0]]]
    tracks = take(tracks, (tracks.ids != 0) & (tracks.hits > PROVEN) & (tracks.support[:, number] > LIKELY))
    (x, P), noise = tracks.merged(), store.sensors.white[number, biases.components[folds[0]]]
    beams = x[:, :3] - store.sensors.positions[number]
    rates = (beams * (x[:, 3:6] - store.sensors.velocities[number])).sum(axis=1) / (
        np.linalg.norm(beams, axis=1) + 1e-9
    )
    spreads = _OFF * np.sqrt(P[:, state, state] + noise)
    wrong, moving = np.abs(x[:, state]) > spreads, np.abs(rates) > spreads
    flipped = wrong & moving & (np.abs(x[:, state] + 2 * rates) < (1 - _MOST) * np.abs(rates))
    if flipped.any() and flipped.sum() > _MOST * moving.sum():
        text = f"the range rates of {name} have the wrong sign; change flip_range_rate"
        yield Finding(WARN, "flipped_doppler", name, text)
    elif wrong.any():
        text = f"some range rates of {name} are folded, so only their changes are used; check_doppler turns that off"
        yield Finding(OK, "folded_doppler", name, text)


def _of_no_tracks(review: Review, store: TrackStore) -> Iterator[Finding]:
    sensors = store.sensors
    seeing = [record for number, record in review.records.items() if keeps_seeing(sensors)[number]]
    if store.time - review.first < max(_WAIT, _WAIT_LOOKS * float(np.median(sensors.revisits))):
        return
    if sensors.bearing.any():
        text = (
            f"{len(seeing)} receivers keep seeing something, but their rays never meet, so there is no track; check "
            f"the poses, the cameras' intrinsics and the clocks, or {_CALIBRATE}"
        )
        # Fixed false detections are no cause for alarm.
        yield Finding(ERROR if sum(record.moving for record in seeing) > 1 else WARN, NO_TRACKS, "", text)
    else:
        text = (
            "no point fits the ranges of three or more anchors, so there is no track; check their positions and units"
        )
        yield Finding(ERROR, NO_TRACKS, "", text)


def _of_receivers(review: Review, sensors: Sensors) -> Iterator[Finding]:
    """The sharpest account that holds: an offset, else an error that lasts, else noise."""
    given = np.sqrt(sensors.given[:, 0])
    found = {
        label(sensors, number): offset
        for number, record in review.records.items()
        if (offset := offsets.offset_of(record.samples, _OFF * given[number]))
    }
    slow, white = (
        np.sqrt(each[:, :2].max(axis=1)) * sensors.bearing
        for each in (sensors.slow * sensors.measured, sensors.white * sensors.measured)
    )
    if found:
        yield _misaligned(found, sensors.total)
    elif (biased := np.flatnonzero(slow > np.maximum(_BIASED * given, white))).size:
        names, angle = [label(sensors, number) for number in biased.tolist()], float(slow[biased].max())
        text = (
            f"the rays of {_some(names)} miss the tracks by about {math.degrees(angle):.2g} degrees, for seconds at a "
            f"time; clocks or poses disagree, so synchronise the clocks or {_CALIBRATE}"
        )
        yield Finding(
            WARN,
            MISALIGNED,
            names[0] * bool(len(names) == 1 and sensors.total > 2 and angle > _STANDS_OUT * np.sort(slow)[-2]),
            text,
            angle,
        )
    else:
        for number in np.flatnonzero(white > _NOISY * given).tolist():
            name, ratio = label(sensors, number), float(white[number] / given[number])
            text = f"{name} is {ratio:.0f} times as noisy as bearing_stddev says; check its detector, or raise that"
            yield Finding(WARN, NOISY, name, text, ratio)


def _misaligned(found: Mapping[str, offsets.Offset], sensors: int) -> Finding:
    ranked = sorted(found, key=lambda name: -found[name].angle)
    angle, delay = found[ranked[0]]
    size = f"{math.degrees(angle):.2g} degrees"
    if sensors > 2 and (len(ranked) == 1 or angle > _STANDS_OUT * found[ranked[1]].angle):
        cause = "it may have been knocked"
        if delay is not None:
            cause = f"a clock {abs(delay):.2g} s {'ahead' if delay > 0 else 'behind'} would explain that"
        text = f"the rays of {ranked[0]} miss the tracks by {size}; {cause}, so {_CALIBRATE}"
        return Finding(WARN, MISALIGNED, ranked[0], text, angle)
    cause = "their poses or clocks disagree, so"
    if all(each.delay is not None for each in found.values()):
        cause = "they seem to be on two clocks, so synchronise those or"
    text = f"the rays of {_some(ranked)} miss the tracks by up to {size}; {cause} {_CALIBRATE}"
    return Finding(WARN, MISALIGNED, "", text, angle)


def _some(names: list[str]) -> str:
    return ", ".join(names[:6]) + " and others" * (len(names) > 6)
