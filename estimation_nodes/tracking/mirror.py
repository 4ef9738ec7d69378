"""A tag's mirror image in the plane of its anchors, which fits their ranges as well as the tag does.

Anchors lie in one plane by design, or because the others are blocked or silent. A track that starts then, or touches
that plane, may go on along the wrong side. So a second filter follows the other side, until the ranges decide.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.tracking import life
from estimation_nodes.tracking.correction import Corrected
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.sensor_model import SURFACE
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Tracks

_THIN = 0.1  # of their width: the thickness up to which anchors count as a plane
_TOUCH = 2.0  # standard deviations from the plane
_SHORT = 5.0  # standard deviations of the usual anchor
_PREFERRED, _DECIDED = 3.0, 12.0  # log odds at which the two change places, and at which the loser ends
_MEMORY = 1.5  # s; errors last, so weak evidence must not add up to a decision
_MERGED = 0.1  # squared standard deviations between two filters that have found the same side


class Mirror(NamedTuple):
    track: Tracks
    """One row, with the key of the tag's track."""
    impulses: tuple[ImpulseNoise, ...]
    """Which anchors are blocked, if the tag is on this side."""
    since: float
    log_odds: float = 0.0

    def row(self, tracks: Tracks) -> Array:
        """The index of the tag's track, or none if that has ended."""
        return np.flatnonzero(tracks.keys == self.track.keys[0])

    def gap(self, tracks: Tracks) -> Array:
        """(track, state): from the tag's track to this one, and zero for the others."""
        gaps = self.track.mean()[:, :STATES] - tracks.mean()[:, :STATES]
        return gaps * (tracks.keys == self.track.keys[0])[:, None]

    def separation(self, tracks: Tracks) -> float:
        """From the tag's track, in squared standard deviations of the position or the velocity."""
        return float((self.gap(tracks)[:, :6] ** 2 / self.track.merged(6)[1][0].diagonal()).max(initial=0))

    def in_place(self, tracks: Tracks) -> Tracks:
        """The tag's track, with this side's state."""
        own = self.track
        return take(tracks, self.row(tracks))._replace(
            weights=own.weights, means=own.means, covariances=own.covariances
        )

    def weighed(self, result: Corrected, own: Corrected, step: float) -> tuple[Corrected, "Mirror | None"]:
        """After a batch has corrected all tracks, and this one: the tracks on the likelier side, and the other."""
        row = self.row(result.tracks)
        log_odds = self.log_odds * math.exp(-step / _MEMORY) + float(own.evidence[0] - result.evidence[row[0]])
        other = Mirror(own.tracks, own.sensors.impulses, self.since, log_odds)
        if log_odds > _PREFERRED:
            other = Mirror(take(result.tracks, row), result.sensors.impulses, self.since, -log_odds)
            result = result._replace(tracks=result.tracks.put(row, own.tracks), sensors=own.sensors)
        return result, other if other.separation(result.tracks) > _MERGED and other.log_odds > -_DECIDED else None


def renewed(
    mirror: Mirror | None, tracks: Tracks, is_new: bool, batch: Batch, sensors: Sensors, time: float
) -> Mirror | None:
    """The mirror image from now on. There is none while a radar or a camera holds the tag, as that tells the side."""
    holding = life.holders(tracks, sensors, time)
    tagged = life.is_tagged(tracks, sensors) & (tracks.ids != 0) & ~holding[:, ~sensors.surface].any(axis=1)
    if not tagged.any():
        return None
    row = np.flatnonzero(tagged)[:1]
    kept = mirror if mirror and tagged[mirror.row(tracks)].any() else None
    clear = holding[row[0]] & sensors.clear
    if np.count_nonzero(clear) < 3:
        return kept
    # An anchor counts by its precision, since a noisy one tells little of the side.
    track, places, precisions = take(tracks, row), sensors.positions[clear], 1 / sensors.white[clear, :1]
    centre = (precisions * places).sum(axis=0) / precisions.sum()
    _, widths, axes = np.linalg.svd((places - centre) * np.sqrt(precisions), full_matrices=False)
    if widths[2] > _THIN * widths[1]:
        return kept
    normal, ((place,), (P,)) = axes[2], track.merged(3)
    height = normal @ (place - centre)
    touches = height**2 < _TOUCH**2 * normal @ P @ normal
    if is_new or touches or (not kept and _is_nearer(place - 2 * height * normal, place, batch, precisions)):
        return Mirror(_reflected(track, centre, normal), sensors.impulses, time)
    return kept


def _is_nearer(image: Array, place: Array, batch: Batch, precisions: Array) -> bool:
    """Whether a range is far too short for `place`, and suits `image`.

    A detour can fit the wrong side, which then wins. But when it ends, the range is too short, as no detour's is.
    """
    if batch.model.locus != SURFACE:
        return False
    anchors, ranges = batch.looks.positions[batch.detections.looks], batch.detections.values[:, 0]
    shortfall, other = np.linalg.norm(np.array([place, image])[:, None] - anchors, axis=2) - ranges
    return bool(((shortfall > _SHORT / np.sqrt(np.median(precisions))) & (np.abs(other) < shortfall / 2)).any())


def _reflected(track: Tracks, point: Array, normal: Array) -> Tracks:
    """M = I - 2 n n'  on position, velocity and acceleration."""
    M = np.eye(track.means.shape[2])
    M[:STATES, :STATES] -= 2 * np.kron(np.eye(3), np.outer(normal, normal))
    means = track.means @ M
    means[..., :3] += 2 * (normal @ point) * normal
    return track._replace(means=means, covariances=M @ track.covariances @ M)
