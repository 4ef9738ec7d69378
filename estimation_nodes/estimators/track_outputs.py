"""From the core's arrays to what a tracker gives: track lists, innovations, and what markers and reports draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation_nodes.estimators.base import UNMEASURED_VARIANCE, Innovation, Use
from estimation_nodes.estimators.bearings.model import RayModel
from estimation_nodes.estimators.radar.model import RadarModel
from estimation_nodes.estimators.tracker import Fix, Sketch, TrackDetails, TrackList
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.geometry import perpendiculars
from estimation_nodes.tracking import chi_square, life, prediction
from estimation_nodes.tracking.core import TrackStore
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.gating import linearised
from estimation_nodes.tracking.kalman import outer, times
from estimation_nodes.tracking.motion_models import STATES
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.outcome import Hits
from estimation_nodes.tracking.sensor_model import LINE, POINT
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Tracks

_HEIGHTS = [2, 5, 8]


def label(sensors: Sensors, number: int) -> str:
    return sensors.specs[number].name or "radar"


def track_list(
    store: TrackStore, latest: Sequence[Batch], time: float, options: Options, fix: Fix | None = None
) -> TrackList:
    sensors, silence = store.sensors, time - store.time
    tracks = store.tracks._replace(
        means=store.tracks.means[..., :STATES], covariances=store.tracks.covariances[..., :STATES, :STATES]
    )
    tracks = life.published(tracks, silence, options)
    if options.hide_misaligned and (twins := store.misalignment.twins):
        tracks = tracks.keep(~np.isin(tracks.keys, list(twins)))
    gaps = store.mirror and store.mirror.gap(tracks)
    if silence:
        tracks = prediction.predicted(life.survived(tracks, silence, options), silence, options, store.biases, sensors)
    states, covariances = tracks.merged()
    if gaps is not None:  # until the ranges decide, either side is taken to be as likely
        covariances += outer(gaps) / 2
    if options.planar:
        states[:, _HEIGHTS] *= [not sensors.ranging.all(), 0, 0]
        covariances[:, _HEIGHTS], covariances[..., _HEIGHTS] = 0, 0
        covariances[:, _HEIGHTS, _HEIGHTS] = UNMEASURED_VARIANCE
    is_lone_radar = sensors.total == 1 and sensors.ranging[0]
    overdue = silence > 0 if is_lone_radar else time - tracks.last_hit > sensors.patience.max()
    counts = tracks.existence, tracks.hits, tracks.misses, tracks.born, tracks.last_hit, (tracks.misses > 0) | overdue
    details = _Details(store, latest, tracks, time, options, fix)
    return TrackList(time, tracks.ids, states, covariances, *counts, details)


def innovations(hits: Hits, batch: Batch, sensors: Sensors) -> list[Innovation]:
    """A radar's components are metres along the beam and across it. A ray's are azimuth and elevation."""
    own, residuals, variances = take(batch.detections, hits.detection), hits.residuals, hits.variances
    values, size = own.values, residuals.shape[1]
    if isinstance(batch.model, RayModel):
        x, y, z = values.T
        values = np.array([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])[:size].T
    elif isinstance(batch.model, RadarModel):
        beams, looks = own.points / values[:, :1], take(batch.looks, own.looks)
        axes = np.concatenate([beams[:, None], perpendiculars(beams)], axis=1) @ looks.rotations.swapaxes(1, 2)
        scales = np.c_[np.ones(len(values)), np.hypot(*own.points.T[:2]), values[:, 0], np.ones(len(values))]
        places = times(axes, looks.positions) + values[:, :1] * [1, 0, 0]
        size = 2 + int(np.flatnonzero(np.r_[True, np.isfinite(batch.detections.values[:, 2:]).any(axis=0)])[-1])
        values = np.c_[places, values[:, 3] + (axes[:, 0] * looks.velocities).sum(axis=1)] + 0 * residuals
        values, residuals, variances = (each[:, :size] for each in (values, residuals * scales, variances * scales**2))
    columns = own.times, own.sensors, values, residuals, variances, hits.squared, hits.doubts, hits.ids
    return [
        Innovation(time, sensors.specs[number].name, measured, residual, variance, squared, doubt, Use.FUSED, name)
        for time, number, measured, residual, variance, squared, doubt, name in zip(
            *[column.tolist() for column in columns], strict=True
        )
    ]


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
        sensors = self.store.sensors
        holding = life.holders(self.tracks, sensors, self.time)
        return [[label(sensors, number) for number in np.flatnonzero(row).tolist()] for row in holding]

    def looks(self) -> tuple[Array, Array, dict[str, Array]]:
        """The rays are drawn a little past the furthest track."""
        sensors, points, rays = self.store.sensors, np.zeros((0, 3)), np.zeros((0, 2, 3))
        for batch in self.latest:
            if batch.model.locus == POINT:
                points = np.concatenate([points, batch.world_points()])
            elif batch.model.locus == LINE:
                origins = batch.looks.positions[batch.detections.looks]
                ranges = np.linalg.norm(self.tracks.means[:, None, 0, :3] - origins, axis=2)
                lengths = 1.2 * ranges.max(axis=0)[:, None] if self.tracks.size else 100.0
                rays = np.concatenate(
                    [rays, np.stack([origins, origins + (batch.world_points() - origins) * lengths], 1)]
                )
        return points, rays, {label(sensors, number): place for number, place in enumerate(sensors.positions)}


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
