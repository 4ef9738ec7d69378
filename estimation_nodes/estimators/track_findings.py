"""What a tracker's review means, in words: the likeliest cause, and the remedy."""

from collections.abc import Iterator

import numpy as np

from estimation_nodes.estimators import radar_findings, receiver_findings
from estimation_nodes.estimators.radar_findings import WAIT_LOOKS
from estimation_nodes.estimators.receiver_findings import CALIBRATE, MISALIGNED, NOISY, UNMATCHED
from estimation_nodes.estimators.track_outputs import label
from estimation_nodes.estimators.track_review import LIVES, Review, keeps_seeing
from estimation_nodes.findings import ERROR, OK, WARN, Finding, counted, rounded
from estimation_nodes.tracking import clustering
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.life import LIKELY

NO_TRACKS, PAIRS = "no_tracks", "pairs"
OF_RAYS = (NO_TRACKS, PAIRS, MISALIGNED, UNMATCHED, NOISY)
"""The codes that a mistake with receivers can give."""
_WAIT = 4.0  # s in which a track is sure to start
_APART = 25.0  # squared standard deviations
_MOST = 0.8  # a share of the tracks


def findings(review: Review, store: TrackStore) -> Iterator[Finding]:
    sensors = store.sensors
    for number, record in review.radars.items():
        yield from radar_findings.findings(number, record, store, review.has_tracked)
    if not (review.has_tracked or sensors.ranging.any()) and sensors.total:
        yield from _of_no_tracks(review, store)
    yield from receiver_findings.findings(review.receivers, sensors)
    yield from _of_stages(store)
    if len(review.brief) == LIVES and sum(review.brief) >= _MOST * LIVES:
        text = (
            "most tracks end within a few detections; if they are real objects, raise acceleration_stddev or the "
            "sensors' noise settings, and if they are clutter, raise confirm_probability"
        )
        yield Finding(WARN, "short_lived", "", text)


def _of_stages(store: TrackStore) -> Iterator[Finding]:
    """What the tracker has merged, kept or hidden, and the parameter that stops it."""
    tracks, sensors = store.tracks, store.sensors
    for number in np.flatnonzero(clustering.is_extended(sensors)).tolist() if sensors.total else ():
        name = label(sensors, number)
        text = (
            f"{name} gives several detections of one object, which are merged; to keep them apart, set "
            "merge_detections to false"
        )
        yield Finding(OK, "merged_detections", name, text)
    if store.occluded:
        text = (
            "a track that may be hidden behind another is kept although it is not detected; to end such tracks, set "
            "allow_occlusion to false"
        )
        yield Finding(OK, "occluded", "", text)
    if ((tracks.echo > LIKELY) & (tracks.ids != 0)).any():
        text = (
            "a track moves in step with a nearer one, as its echo would; it is not published while hide_multipath is "
            "true"
        )
        yield Finding(OK, "multipath", "", text)
    if store.mirror and store.time - store.mirror.since > _WAIT and store.mirror.separation(tracks) > _APART:
        text = (
            "the anchors that are heard clearly lie in one plane, so the tag may be at its mirror image, and its "
            "covariance covers both; give height_range, or add an anchor off that plane"
        )
        yield Finding(OK, "mirror_image", "", text)
    if gap := max(store.misalignment.twins.values(), default=0.0):
        text = (
            f"tracks come in pairs {rounded(gap, 3)} m apart, each seen by sensors of its own, so the sensors' poses "
            f"or clocks disagree; one of each is hidden, unless hide_misaligned is off. To mend it, {CALIBRATE}"
        )
        yield Finding(WARN, PAIRS, "", text, gap)


def _of_no_tracks(review: Review, store: TrackStore) -> Iterator[Finding]:
    sensors = store.sensors
    seeing = [record for number, record in review.receivers.items() if keeps_seeing(sensors)[number]]
    if store.time - review.first < max(_WAIT, WAIT_LOOKS * float(np.median(sensors.revisits))):
        return
    if sensors.bearing.any():
        text = (
            f"the rays of different receivers never meet, so there is no track, with steady detections from "
            f"{counted(len(seeing), 'receiver')}; check the poses, the cameras' intrinsics and the clocks, or "
            f"{CALIBRATE}"
        )
        # Fixed false detections are no cause for alarm.
        yield Finding(ERROR if sum(record.moving > 1 / 2 for record in seeing) > 1 else WARN, NO_TRACKS, "", text)
    else:
        text = (
            "no point fits the ranges of three or more anchors, so there is no track; check their positions and units"
        )
        yield Finding(ERROR, NO_TRACKS, "", text)
