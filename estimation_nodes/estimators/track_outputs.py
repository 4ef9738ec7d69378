"""From the core's arrays to what a tracker gives: track lists, innovations, and what markers and reports draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, Innovation, Use
from estimation_nodes.estimators.bearings.model import RayModel
from estimation_nodes.estimators.radar.metres import in_metres
from estimation_nodes.estimators.radar.model import RadarModel
from estimation_nodes.estimators.tracker import Fix, Sketch, TrackDetails, TrackList
from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import chi_square, life, prediction
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.gating import linearised
from estimation_nodes.tracking.kalman import outer
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.outcome import Hits
from estimation_nodes.tracking.sensor_model import LINE, POINT
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Tracks
from estimation_nodes.tuples import new_tuple

_HEIGHTS, _UNMEASURED = slice(2, STATES, 3), UNMEASURED_VARIANCE * np.eye(3)


def label(sensors: Sensors, number: int) -> str:
    return sensors.specs[number].name or "radar"


def track_list(
    store: TrackStore, latest: Sequence[Batch], time: float, options: Options, fix: Fix | None = None
) -> TrackList:
    sensors, silence = store.sensors, time - store.time
    tracks = life.published(store.tracks, silence, options)
    if twins := store.hidden_twins(options):
        tracks = tracks.keep(~np.isin(tracks.keys, twins))
    gaps = store.mirror and store.mirror.gap(tracks)
    if silence:
        tracks = tracks._replace(
            means=tracks.means[..., :STATES], covariances=tracks.covariances[..., :STATES, :STATES]
        )
        tracks = prediction.predicted(life.survived(tracks, silence, options), silence, options, store.biases, sensors)
    states, covariances = tracks.merged(STATES)
    if gaps is not None:  # until the ranges decide, either side is taken to be as likely
        covariances += outer(gaps) / 2
    if options.planar:
        flatten(states, covariances, sensors)
    is_lone_radar = sensors.total == 1 and sensors.ranging[0]
    overdue = silence > 0 if is_lone_radar else time - tracks.last_hit > max(sensors.patience.tolist())
    counts = tracks.existence, tracks.hits, tracks.misses, tracks.born, tracks.last_hit, (tracks.misses > 0) | overdue
    details = _Details(store, latest, tracks, time, options, fix)
    return TrackList(time, tracks.ids, states, covariances, *counts, details)


def flatten(states: Array, covariances: Array, sensors: Sensors) -> None:
    """Marks the heights as not measured, in place."""
    states[:, _HEIGHTS] *= [not all(sensors.ranging.tolist()), 0, 0]
    covariances[:, _HEIGHTS], covariances[..., _HEIGHTS] = 0, 0
    covariances[:, _HEIGHTS, _HEIGHTS] = _UNMEASURED


def sensor_names(marked: Array, sensors: Sensors) -> list[list[str]]:
    """For each row of flags."""
    return [[label(sensors, number) for number in np.flatnonzero(row).tolist()] for row in marked]


def drawn_looks(latest: Sequence[Batch], places: Array, sensors: Sensors) -> tuple[Array, Array, dict[str, Array]]:
    """As `TrackDetails.looks`. The rays are drawn a little past the furthest of the tracks' `places`."""
    points, rays = np.zeros((0, 3)), np.zeros((0, 2, 3))
    for batch in latest:
        if batch.model.locus == POINT:
            points = np.concatenate([points, batch.world_points()])
        elif batch.model.locus == LINE:
            origins = batch.looks.positions[batch.detections.looks]
            ranges = np.linalg.norm(places[:, None] - origins, axis=2)
            lengths = 1.2 * ranges.max(axis=0)[:, None] if len(places) else 100.0
            rays = np.concatenate([rays, np.stack([origins, origins + (batch.world_points() - origins) * lengths], 1)])
    return points, rays, {label(sensors, number): place for number, place in enumerate(sensors.positions)}


def innovations(hits: Hits, batch: Batch, sensors: Sensors) -> list[Innovation]:
    """A radar's components are metres along the beam and across it. A ray's are azimuth and elevation."""
    own, rows = batch.detections, hits.detection
    if isinstance(batch.model, RadarModel):
        measured, residuals, variances = in_metres(hits, batch).tolist()
    else:
        measured, residuals, variances = (
            own.values.take(rows, 0).tolist(),
            hits.residuals.tolist(),
            hits.variances.tolist(),
        )
    if isinstance(batch.model, RayModel):
        size = hits.residuals.shape[1]
        measured = [[math.atan2(y, x), math.atan2(z, math.hypot(x, y))][:size] for x, y, z in measured]
    names = [sensors.specs[number].name for number in own.sensors.take(rows).tolist()]
    judged = hits.squared.tolist(), hits.doubts.tolist(), repeat(Use.FUSED), hits.ids.tolist()
    columns = zip(own.times.take(rows).tolist(), names, measured, residuals, variances, *judged, strict=False)
    return list(map(new_tuple, repeat(Innovation), columns))


@dataclass(frozen=True)
class _Details(TrackDetails):
    store: TrackStore
    latest: Sequence[Batch]
    tracks: Tracks
    time: float
    options: Options
    fix: Fix | None = None

    def __call__(self) -> Sketch:
        """Each track's gate at the next look of the radar that saw it last, and the last batch's rays."""
        tracks, sensors, rays = self.tracks, self.store.sensors, self.looks()[1]
        batch = next((each for each in self.latest if each.model.locus == POINT), None)
        if batch is None or not tracks.size:
            return Sketch(rays=rays)
        own = np.where(sensors.ranging, np.maximum(tracks.seen, -1e300), -np.inf)
        plotted, own = own.max(axis=1) > -1e300, own.argmax(axis=1)
        periods = sensors.revisits[own]
        steps = periods - (self.time - tracks.last_hit + 1e-3 * periods) % periods
        ahead = prediction.moved(tracks, steps, self.options, self.store.biases, sensors, float(periods.max()))
        looks = take(batch.looks, 0 * own)._replace(positions=sensors.positions[own])
        J = linearised(batch.model, ahead.mean()[None], np.zeros((1, 1)), looks, self.options.planar).H[0, :, :3, :3]
        J, variances = J * sensors.measured[own, : J.shape[1], None], (sensors.white + sensors.slow)[own, : J.shape[1]]
        # Each component lies along an axis of its own, so its noise goes back to metres by that axis's slope.
        slopes = (J * J).sum(axis=2) + 1e-150
        noise = J.swapaxes(1, 2) * ((variances / slopes + sensors.size[own, None]) / slopes)[:, None] @ J
        axes, centres, shapes = 3 - self.options.planar, np.zeros((tracks.size, 3)), np.zeros((tracks.size, 3, 3))
        centres[:, :axes], shapes[:, :axes, :axes] = _gates(
            ahead, noise[:, :axes, :axes], self.options.gate_probability
        )
        return Sketch(centres, shapes * plotted[:, None, None], rays)

    def holders(self) -> list[list[str]]:
        return sensor_names(life.holders(self.tracks, self.store.sensors, self.time), self.store.sensors)

    def looks(self) -> tuple[Array, Array, dict[str, Array]]:
        return drawn_looks(self.latest, self.tracks.means[:, 0, :3], self.store.sensors)


def _gates(ahead: Tracks, noise: Array, probability: float) -> tuple[Array, Array]:
    """The radar paper's expectation area: where each track's next plot will be, with that probability."""
    axes = noise.shape[1]
    centres, shapes = ahead.merged(axes)
    shapes = shapes + noise
    # A mixture has a longer tail than a Gaussian. Each mode is taken as the merged shape, scaled by its widest axis.
    own = ahead.covariances[..., :axes, :axes] + noise[:, None] + outer(ahead.means[..., :axes] - centres[:, None])
    scales = np.linalg.eigvals(np.linalg.pinv(shapes, hermitian=True)[:, None] @ own).real.max(axis=2)
    sizes = chi_square.quantile(axes, probability) * 1.1 ** np.arange(40)
    held = np.sum(ahead.weights[..., None] * (1 - chi_square.tail(axes, sizes / scales[..., None])), axis=1)
    return centres, shapes * sizes[np.minimum(np.sum(held < probability, axis=1), len(sizes) - 1), None, None]
