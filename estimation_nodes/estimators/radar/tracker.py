"""The radar tracker: one scan's way from plots to tracks."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import Gaussians, Health, Innovation, Pace, Snapshots, require_order
from estimation_nodes.estimators.radar.coverage import Coverage, clutter_rows
from estimation_nodes.estimators.radar.gates import gates
from estimation_nodes.estimators.radar.pairing import near_pairs, second_plots
from estimation_nodes.estimators.radar.scan import Plots, Scan, convert
from estimation_nodes.estimators.radar.settings import Radar, RadarSettings
from estimation_nodes.estimators.tracker import Sketch, TrackList, confirmed_belief, innovations, linked
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.smoothing import Link
from estimation_nodes.poses import Pose
from estimation_nodes.tracking.life import Association, Life, associate
from estimation_nodes.tracking.manoeuvres import SHARES, Manoeuvres, usual_speed
from estimation_nodes.tracking.tracks import Identities, Tracks
from estimation_nodes.tracking.update import Pairs, observe_now, observe_within

_NEW_SHARE = 0.03  # of the plots that no track explains, taken to be new objects
_LIFETIME = 100  # scans
_HIDE, _END = 0.5, 0.004
_SUREST_DETECTION = 0.95  # real misses come in runs, which a higher figure would take for an end
_SEARCH_TAILS = (1e-4, 0.02)  # chance that a mode's own plot is not tried: confirmed, tentative

_manoeuvres = lru_cache(maxsize=16)(Manoeuvres)


class _State(NamedTuple):
    time: float = -math.inf
    tracks: Tracks | None = None
    """None until the first plots settle the number of axes."""
    radars: dict[str, Coverage] = {}  # noqa: RUF012 (never changed in place)
    shares: Array = SHARES
    """Of the modes."""


class _Look(NamedTuple):
    """What one scan brings."""

    plots: Plots
    clutter: Array
    sensor: str
    number: int
    manoeuvres: Manoeuvres


class RadarTracker(Snapshots[_State]):
    """Takes each `Scan` in the order in which they ended."""

    def __init__(self, settings: RadarSettings | None = None) -> None:
        self.retune(settings or RadarSettings())
        self._identities = Identities()
        self._state = _State()

    def retune(self, settings: RadarSettings) -> None:
        self._settings = settings
        self._radars = {name: settings.member("sensors", name) for name in settings.sensors}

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
        state = state._replace(time=scan.time, radars={**state.radars, scan.sensor: coverage})
        if tracks is None and not len(scan.range):
            self._state = state
            return []

        axes = tracks.axes if tracks else self._settings.dimensions or 2 + np.isfinite(scan.elevation).any()
        speed = self._settings.max_speed or usual_speed(coverage.reach)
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
        shares = look.manoeuvres.learnt(state.shares, tracks, step)
        self._state = _State(scan.time, tracks, {**state.radars, scan.sensor: coverage}, shares)
        return found

    def estimate(self, time: float | None = None) -> TrackList | None:
        state = self._state
        if not state.radars:
            return None
        time = state.time if time is None else max(time, state.time)
        manoeuvres = self._motion(state, state.tracks.axes if state.tracks else 3)
        tracks = self._life(state).reported(state.tracks or manoeuvres.no_tracks(), time)
        tracks = manoeuvres.predicted(tracks, time - state.time)
        coasting = (tracks.misses > 0) | (time > state.time)
        return TrackList.of(time, tracks, coasting, partial(self._sketch, state, manoeuvres, tracks, time))

    def belief(self, snapshot: _State) -> Gaussians:
        manoeuvres = self._motion(snapshot, snapshot.tracks.axes if snapshot.tracks else 3)
        return confirmed_belief(snapshot.time, snapshot.tracks or manoeuvres.no_tracks(), manoeuvres)

    def link(self, earlier: Gaussians, own: Array, later: Gaussians, theirs: Array) -> Link:
        return linked(earlier, own, later, theirs, *later.detail[1].motion.discretise(later.time - earlier.time))

    def revised(self, estimate: TrackList, belief: Gaussians) -> TrackList:
        return estimate.revised(belief)

    def health(self) -> Health:
        state = self._state
        ids = state.tracks.ids if state.tracks else np.zeros(0)
        health = Health({"confirmed tracks": int(np.count_nonzero(ids)), "tentative tracks": int(np.sum(ids == 0))})
        for name, coverage in state.radars.items():
            radar, label = self._radar(name), name or "radar"
            health.values[f"{label} scan period"] = coverage.period(radar)
            health.values[f"{label} false plots a scan"] = coverage.clutter.per_scan
            if coverage.reaches and radar.range_stddev > coverage.reach / 10:
                health.problems.append(
                    f"{label} reaches {coverage.reach:.0f} m, so range_stddev is too large; see config/"
                )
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
        before = look.manoeuvres.mixed(tracks, step, state.shares)
        tracks = look.manoeuvres.moved(before, step)
        pairs = self._pairs(before, tracks, look, state.time, step, np.arange(len(plots.times)))

        detectable = np.full(tracks.size, min(radar.detection_probability, _SUREST_DETECTION))
        if len(state.radars) > 1:
            seen = coverage.sees(tracks.means[:, 0, : look.manoeuvres.axes])
            detectable *= (
                seen | (tracks.last_sensor == look.number) | (np.bincount(pairs.track, minlength=tracks.size) > 0)
            )
        again = np.zeros(0, int)
        if len(plots.times) and state.time - plots.times.min() > period / 2:
            # Where the beam starts its turn, an object may be passed at both ends of a scan, or at neither.
            detectable *= np.where(state.time - tracks.last_hit < 1.02 * period, 0.5, 1.0)
            again = second_plots(tracks, pairs, plots.times, period)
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
        # Tentative tracks are many, wide and mostly false, so they search less far.
        limit = np.where(tracks.ids > 0, *chdtri(plots.values.shape[1], _SEARCH_TAILS))
        track, plot = near_pairs(tracks, plots.take(which), time, step, limit)
        plot, offsets = which[plot], plots.times - time
        if offsets.any():
            measured = (plots.rows, plots.values, plots.variances)
            pairs = observe_within(before, look.manoeuvres, step, step + offsets, track, plot, *measured)
        else:
            pairs = observe_now(tracks, track, plot, plots.rows[plot], plots.values[plot], plots.variances[plot])
        return pairs.take(pairs.squared.min(axis=1) < limit[track])

    def _associate(
        self, tracks: Tracks, pairs: Pairs, detectable: Array, look: _Look
    ) -> tuple[Association, list[Innovation]]:
        plots = look.plots
        association = associate(
            tracks, pairs, detectable, look.clutter, plots.times, look.number, self._settings.association
        )
        found = innovations(tracks, association, look.sensor, plots.times, plots.values)
        if plots.values.shape[1] > look.manoeuvres.axes == 2:
            found = list(map(_with_no_elevation, found))
        return association, found

    def _born(self, look: _Look, free: Array, time: float, speed: float) -> Tracks:
        """A tentative track from each plot, as likely as the plot is unexplained, carried to the scan's end."""
        which = np.flatnonzero(_NEW_SHARE * free > _END)
        plots, axes = look.plots.take(which), look.manoeuvres.axes
        H = plots.rows[..., : 2 * axes]
        weighted = H.swapaxes(1, 2) / plots.variances[:, None]
        prior = np.diag([0] * axes + [(2 / speed) ** 2, (2 / speed) ** 2, (6 / speed) ** 2][:axes])
        covariances = np.linalg.inv(weighted @ H + prior)
        means = np.c_[plots.points, (covariances @ weighted @ plots.values[..., None])[:, axes:, 0]]
        keys = self._identities.first_key((time, look.sensor), len(free)) + which
        modes = look.manoeuvres.starting(means, covariances)
        born = Tracks.started(*modes, _NEW_SHARE * free[which], keys, plots.times, look.number)
        return look.manoeuvres.moved_each(born, time - plots.times) if (plots.times < time).any() else born

    def _sketch(self, state: _State, manoeuvres: Manoeuvres, tracks: Tracks, time: float) -> Sketch:
        """Each track's gate at the next look of the radar that saw it last."""
        axes, probability = manoeuvres.axes, self._settings.gate_probability
        centres, shapes = np.zeros((tracks.size, 3)), np.zeros((tracks.size, 3, 3))
        for name, coverage in state.radars.items():
            radar, own = self._radar(name), tracks.last_sensor == coverage.number
            if own.any():
                period = coverage.period(radar)
                steps = period - (time - tracks.last_hit[own] + 1e-3 * period) % period
                ahead = manoeuvres.mixed(tracks.take(own), period, state.shares)
                centres[own, :axes], shapes[own, :axes, :axes] = gates(
                    manoeuvres.moved_each(ahead, steps), radar, coverage.pose, probability
                )
        return Sketch(centres, shapes)


def require_size(count: int, settings: RadarSettings) -> None:
    if count > settings.max_plots:
        raise Rejected("too_large", f"the scan has {count} plots; the limit, max_plots, is {settings.max_plots}")


def _with_no_elevation(innovation: Innovation) -> Innovation:
    """So that the range rate keeps the fourth place."""
    measurement, residual, variance = ([*each[:2], math.nan, each[2]] for each in innovation[2:5])
    return innovation._replace(measurement=measurement, residual=residual, variance=variance)
