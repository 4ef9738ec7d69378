"""The radar tracker: one scan's way from plots to tracks."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import chdtri

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import Health, Innovation, Pace, require_order
from estimation_nodes.estimators.radar.coverage import Coverage, clutter_rows
from estimation_nodes.estimators.radar.scan import Plots, Scan, convert
from estimation_nodes.estimators.radar.settings import Radar, RadarSettings
from estimation_nodes.estimators.tracker import Sketch, TrackList, innovations
from estimation_nodes.filters.arrays import Array
from estimation_nodes.poses import Pose
from estimation_nodes.tracking.life import Association, Life, associate
from estimation_nodes.tracking.manoeuvres import Manoeuvres
from estimation_nodes.tracking.tracks import Identities, Tracks
from estimation_nodes.tracking.update import Pairs, observe_now, observe_within

_NEW_SHARE = 0.03  # of the plots that no track explains, taken to be new objects
_LIFETIME = 200  # scans
_HIDE, _END = 0.3, 0.002
_SUREST_DETECTION = 0.95  # real misses come in runs, which a higher figure would take for an end
_CANDIDATES = 12  # nearest plots tried for each track
_SEARCH_TAIL = 1e-4  # chance that a mode's own plot is not tried

_manoeuvres = lru_cache(maxsize=16)(Manoeuvres)


class _State(NamedTuple):
    time: float = -math.inf
    tracks: Tracks | None = None
    """None until the first plots settle the number of axes."""
    radars: dict[str, Coverage] = {}  # noqa: RUF012 (never changed in place)


class _Look(NamedTuple):
    """What one scan brings."""

    plots: Plots
    clutter: Array
    sensor: str
    number: int
    manoeuvres: Manoeuvres


class RadarTracker:
    """Takes each `Scan` in the order in which they ended."""

    def __init__(self, settings: RadarSettings | None = None) -> None:
        self.retune(settings or RadarSettings())
        self._identities = Identities()
        self._state = _State()

    def retune(self, settings: RadarSettings) -> None:
        self._settings = settings
        self._radars = {name: settings.member("sensors", name) for name in settings.sensors}

    def snapshot(self) -> _State:
        return self._state

    def restore(self, snapshot: _State) -> None:
        self._state = snapshot

    def reset(self) -> None:
        self._state = _State()
        self._identities.forget()

    def pace(self) -> Pace:
        return Pace(self._period(self._state), self._life(self._state).max_coast)

    def update(self, scan: Scan) -> list[Innovation]:
        state, radar = self._state, self._radar(scan.sensor)
        require_order(scan.time, state.time)
        require_size(len(scan.range), self._settings)
        pose = scan.pose or Pose.from_angles(radar.position, radar.orientation)
        coverage = state.radars.get(scan.sensor, Coverage(len(state.radars))).after(
            scan.time, scan.range, scan.azimuth, pose
        )
        step, tracks = scan.time - state.time, state.tracks
        state = _State(scan.time, tracks, {**state.radars, scan.sensor: coverage})
        if tracks is None and not len(scan.range):
            self._state = state
            return []

        axes = (
            tracks.means.shape[2] // 3 if tracks else self._settings.dimensions or 2 + np.isfinite(scan.elevation).any()
        )
        speed = self._settings.max_speed or min(6 * coverage.reach**0.38, 400.0)
        plots = convert(scan, radar, pose, int(axes), speed / 3)
        look = _Look(
            plots,
            coverage.clutter_density(plots, radar, speed),
            scan.sensor,
            coverage.number,
            self._motion(state, int(axes)),
        )
        free, found = np.ones(len(plots.times)), []
        if tracks is not None:
            tracks = tracks.take(scan.time - tracks.last_hit <= self._life(state).max_coast)
            tracks = tracks._replace(existence=tracks.existence * math.exp(-step / (_LIFETIME * self._period(state))))
        if tracks is not None and tracks.size:
            tracks, rounds = self._follow(tracks, look, state, step)
            for association, new in rounds:
                free -= np.bincount(association.pairs.detection, association.chances, len(free))
                found += new
        born = self._born(look, free, scan.time, speed)
        tracks = self._life(state).advance(tracks.joined(born) if tracks else born, scan.time, self._identities)
        coverage = coverage._replace(clutter=coverage.clutter.after(clutter_rows(plots)[free > 0.5]))
        self._state = _State(scan.time, tracks, {**state.radars, scan.sensor: coverage})
        return found

    def estimate(self, time: float | None = None) -> TrackList | None:
        state = self._state
        if not state.radars:
            return None
        time = state.time if time is None else max(time, state.time)
        manoeuvres = self._motion(state, state.tracks.means.shape[2] // 3 if state.tracks else 3)
        tracks = self._life(state).reported(state.tracks or manoeuvres.no_tracks(), time)
        tracks = manoeuvres.predicted(tracks, time - state.time)
        coasting = (tracks.misses > 0) | (time > state.time)
        return TrackList.of(time, tracks, coasting, partial(self._gates, state, manoeuvres, tracks))

    def health(self) -> Health:
        state = self._state
        ids = state.tracks.ids if state.tracks else np.zeros(0)
        health = Health({"confirmed tracks": int(np.count_nonzero(ids)), "tentative tracks": int(np.sum(ids == 0))})
        for name, coverage in state.radars.items():
            radar, label = self._radar(name), name or "radar"
            health.values[f"{label} scan period"] = coverage.period(radar)
            health.values[f"{label} false plots a scan"] = coverage.clutter.per_scan
            if state.time - coverage.last_scan > max(3 * coverage.period(radar), self._settings.input_timeout):
                health.problems.append(f"{label} is silent")
        return health

    def _radar(self, name: str) -> Radar:
        return self._radars.get(name, self._settings)

    def _period(self, state: _State) -> float:
        """Of the slowest radar."""
        periods = [coverage.period(self._radar(name)) for name, coverage in state.radars.items()]
        return max(periods, default=self._settings.scan_period or 1.0)

    def _life(self, state: _State) -> Life:
        coast = (self._settings.max_coast_scans + 0.5) * self._period(state)
        return Life(self._settings.confirm_probability, _HIDE, _END, coast)

    def _motion(self, state: _State, axes: int) -> Manoeuvres:
        lasting = self._settings.manoeuvre_time or max(round(5 * self._period(state)), 2)
        return _manoeuvres(axes, self._settings.acceleration_stddev, lasting)

    def _follow(
        self, tracks: Tracks, look: _Look, state: _State, step: float
    ) -> tuple[Tracks, list[tuple[Association, list[Innovation]]]]:
        plots, radar, coverage = look.plots, self._radar(look.sensor), state.radars[look.sensor]
        period = coverage.period(radar)
        before = look.manoeuvres.mixed(tracks, step)
        tracks = look.manoeuvres.moved(before, step)
        pairs = self._pairs(before, tracks, look, state.time, step, np.arange(len(plots.times)))

        detectable = np.full(tracks.size, min(radar.detection_probability, _SUREST_DETECTION))
        if len(state.radars) > 1:
            seen = coverage.sees(tracks.means[:, 0, : look.manoeuvres.axes])
            detectable *= seen | (tracks.last_sensor == look.number)
        again = np.zeros(0, int)
        if len(plots.times) and state.time - plots.times.min() > period / 2:
            # Where the beam starts its turn, an object may be passed at both ends of a scan, or at neither.
            detectable *= np.where(state.time - tracks.last_hit < 1.02 * period, 0.5, 1.0)
            again = _second_plots(tracks, pairs, plots.times, period)
            pairs = pairs.take(~np.isin(pairs.detection, again)) if again.size else pairs
        rounds = [self._associate(tracks, pairs, detectable, look)]
        tracks = rounds[0][0].tracks
        if again.size:
            pairs = self._pairs(tracks, tracks, look, state.time, 0.0, again)
            due = (np.bincount(pairs.track, minlength=tracks.size) > 0) & (state.time - tracks.last_hit > period / 2)
            rounds.append(self._associate(tracks, pairs, 0.5 * due, look))
            tracks = rounds[1][0].tracks._replace(misses=np.minimum(tracks.misses, rounds[1][0].tracks.misses))
        return tracks, rounds

    def _pairs(self, before: Tracks, tracks: Tracks, look: _Look, time: float, step: float, which: Array) -> Pairs:
        """Each track with those of the plots `which` that any of its modes could have given."""
        plots = look.plots
        limit = chdtri(plots.values.shape[1], _SEARCH_TAIL)
        track, plot = _near(tracks, plots.take(which), time, step, limit)
        plot = which[plot]
        measured = (track, plot, plots.rows[plot], plots.values[plot], plots.variances[plot])
        offsets = plots.times[plot] - time
        if offsets.any():
            pairs = observe_within(before, look.manoeuvres, step, step + offsets, *measured)
        else:
            pairs = observe_now(tracks, *measured)
        return pairs.take(pairs.squared.min(axis=1) < limit)

    def _associate(
        self, tracks: Tracks, pairs: Pairs, detectable: Array, look: _Look
    ) -> tuple[Association, list[Innovation]]:
        plots = look.plots
        association = associate(
            tracks, pairs, detectable, look.clutter, plots.times, look.number, self._settings.association
        )
        return association, innovations(tracks, association, look.sensor, plots.times, plots.values)

    def _born(self, look: _Look, free: Array, time: float, speed: float) -> Tracks:
        """A tentative track from each plot, as likely as the plot is unexplained, carried to the scan's end."""
        which = np.flatnonzero(_NEW_SHARE * free > _END)
        plots, axes = look.plots.take(which), look.manoeuvres.axes
        H = plots.rows[..., : 2 * axes]
        weighted = H.swapaxes(1, 2) / plots.variances[:, None]
        prior = np.diag([0] * axes + [(2 / speed) ** 2, (2 / speed) ** 2, (6 / speed) ** 2][:axes])
        covariances = np.linalg.inv(weighted @ H + prior)
        means = np.c_[plots.points, (covariances @ weighted @ plots.values[..., None])[:, axes:, 0]]
        weights, means, covariances = look.manoeuvres.starting(means, covariances)
        if (plots.times < time).any():
            F, Q = look.manoeuvres.across(time - plots.times)
            means, covariances = (F @ means[..., None])[..., 0], F @ covariances @ F.swapaxes(2, 3) + Q
        keys = self._identities.first_key((time, look.sensor), len(free)) + which
        return Tracks.started(weights, means, covariances, _NEW_SHARE * free[which], keys, plots.times, look.number)

    def _gates(self, state: _State, manoeuvres: Manoeuvres, tracks: Tracks) -> Sketch:
        """The paper's expectation area: each track one scan on, with the noise of the radar that saw it last."""
        axes = manoeuvres.axes
        centres, shapes = np.zeros((tracks.size, 3)), np.zeros((tracks.size, 3, 3))
        for name, coverage in state.radars.items():
            radar, own = self._radar(name), tracks.last_sensor == coverage.number
            period = coverage.period(radar)
            looks = tracks.last_hit[own] + period * (np.floor((state.time - tracks.last_hit[own]) / period + 1e-3) + 1)
            if not own.any():
                continue
            ahead = manoeuvres.mixed(tracks.take(own), period)
            F, Q = manoeuvres.across(looks - state.time)
            ahead = ahead._replace(
                means=(F @ ahead.means[..., None])[..., 0], covariances=F @ ahead.covariances @ F.swapaxes(2, 3) + Q
            )
            means, covariances = ahead.merged()
            centres[own, :axes] = means[:, :axes]
            x, y, z = ((centres[own] - coverage.pose.position * (np.arange(3) < axes)) @ coverage.pose.rotation).T
            distance = np.sqrt(x * x + y * y + z * z).clip(1e-3, 1e7)
            expected = Scan(0.0, distance, np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)) if axes == 3 else None)
            plots = convert(expected, radar.updated({"cluster_distance": 0}), coverage.pose, axes, 0.0)
            frames = plots.rows[..., :axes]
            noise = frames.swapaxes(1, 2) * plots.variances[:, None] @ frames
            shapes[own, :axes, :axes] = (covariances[:, :axes, :axes] + noise) * chdtri(
                axes, 1 - self._settings.gate_probability
            )
        return Sketch(centres, shapes)


def require_size(count: int, settings: RadarSettings) -> None:
    if count > settings.max_plots:
        raise Rejected("too_large", f"the scan has {count} plots; the limit, max_plots, is {settings.max_plots}")


def _near(tracks: Tracks, plots: Plots, time: float, step: float, limit: float) -> tuple[Array, Array]:
    """Tracks and plots whose distance at the plot's time is within a bound that is cheap, and never too tight."""
    if not len(plots.times):
        return np.zeros(0, int), np.zeros(0, int)
    axes = plots.points.shape[1]
    mean = (tracks.weights[:, None] @ tracks.means)[:, 0]
    position, velocity, span = mean[:, :axes], mean[:, axes : 2 * axes], time - plots.times.min()
    variances = tracks.covariances.diagonal(axis1=2, axis2=3).max(axis=1)
    spread = variances[:, :axes].sum(axis=1) + variances[:, axes : 2 * axes].sum(axis=1) * max(span - step, 0) ** 2
    bend = np.linalg.norm(mean[:, 2 * axes :], axis=1) * span**2 / 2
    count = min(_CANDIDATES, len(plots.times))
    plot = cKDTree(plots.points).query(position - velocity * (span / 2), count)[1].reshape(tracks.size, count)
    gaps = plots.points[plot] - position[:, None] - velocity[:, None] * (plots.times[plot] - time)[..., None]
    reach = np.sqrt(limit * (spread[:, None] + plots.variances[:, :axes].max(axis=1)[plot])) + bend[:, None]
    track, rank = np.nonzero((gaps * gaps).sum(axis=2) < reach * reach)
    return track, plot[track, rank]


def _second_plots(tracks: Tracks, pairs: Pairs, times: Array, period: float) -> Array:
    """The plots that a confirmed track could have given most of a turn after another of this scan."""
    when = times[pairs.detection]
    first = np.full(tracks.size, np.inf)
    np.minimum.at(first, pairs.track, when)
    return np.unique(pairs.detection[(when - first[pairs.track] > 0.6 * period) & (tracks.ids[pairs.track] > 0)])
