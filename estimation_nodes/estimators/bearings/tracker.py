"""The bearing tracker: rays are gathered into batches, followed by the tracks, and what is left starts new ones."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from estimation_nodes.errors import Rejected
from estimation_nodes.estimators.base import Gaussians, Health, Innovation, Pace, Snapshots, require_order
from estimation_nodes.estimators.bearings import wander
from estimation_nodes.estimators.bearings.following import Followed, follow
from estimation_nodes.estimators.bearings.life import END, HIDE, SURE, after_batch, watcher_counts, without_doubles
from estimation_nodes.estimators.bearings.receivers import NO_RAYS, Rays, Receivers
from estimation_nodes.estimators.bearings.rig import Bearings
from estimation_nodes.estimators.bearings.settings import BearingSettings
from estimation_nodes.estimators.bearings.starting import Candidates, Nursery
from estimation_nodes.estimators.tracker import Sketch, TrackList, confirmed_belief, linked
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.smoothing import Link
from estimation_nodes.tracking.life import Life
from estimation_nodes.tracking.manoeuvres import SHARES, Manoeuvres
from estimation_nodes.tracking.tracks import Identities, Tracks

_SEARCH_PERIOD = 0.099  # s between searches for new objects
_LONGEST_STEP = 1e4  # s


class _State(NamedTuple):
    tracks: Tracks
    time: float = -math.inf
    receivers: Receivers = Receivers()
    shares: Array = SHARES
    nursery: Nursery = Nursery()
    unsearched: Rays = NO_RAYS
    unexplained: Array = np.zeros(0, bool)
    """Of `unsearched`."""
    rays: Rays = NO_RAYS
    """Of the last batch."""
    waiting: tuple[Bearings, ...] = ()


class BearingTracker(Snapshots[_State]):
    """Takes `Bearings` in time order.

    A batch is worked when it is `batch_period` long, so `estimate` is None in between, and a batch's innovations
    come with the first measurement after it.
    """

    def __init__(self, settings: BearingSettings | None = None) -> None:
        self.retune(settings or BearingSettings())
        self._identities = Identities()
        self.reset()

    def retune(self, settings: BearingSettings) -> None:
        self._settings = settings
        self._manoeuvres = Manoeuvres(3, settings.acceleration_stddev, settings.manoeuvre_time)
        self._stddevs = {name: settings.member("receivers", name).bearing_stddev for name in settings.receivers}
        self._worked: tuple[_State, _State, list[Innovation]] | None = None

    def reset(self) -> None:
        self._state = _State(self._manoeuvres.no_tracks())
        self._identities.forget()

    def pace(self) -> Pace:
        revisits = self._state.receivers.revisits
        return Pace(
            max(float(revisits.min()), 0.1) if revisits.size else 1.0, self._life(self._state).max_coast, patient=True
        )

    def update(self, bearings: Bearings) -> list[Innovation]:
        state = self._state
        found: list[Innovation] = []
        last = state.waiting[-1].time if state.waiting else state.time
        require_order(bearings.time, last)
        if bearings.time > last and self._is_due(state):
            state, found = self._work(state)
        require_size(
            len(bearings.directions) + sum(len(each.directions) or 1 for each in state.waiting), self._settings
        )
        self._state = state._replace(waiting=(*state.waiting, bearings))
        return found

    def estimate(self, time: float | None = None) -> TrackList | None:
        if not self._state.waiting or (time is None and not self._is_due(self._state)):
            return None
        state = self._work(self._state)[0]
        time = max(time or state.time, state.time)
        tracks = self._manoeuvres.predicted(
            self._life(state).reported(wander.motion_only(state.tracks), time), time - state.time
        )
        return TrackList.of(
            time, tracks, watcher_counts(tracks, state.receivers, time) < 2, partial(_sketch, state.rays, tracks)
        )

    def belief(self, snapshot: _State) -> Gaussians:
        state = self._work(snapshot)[0]
        return confirmed_belief(state.time, state.tracks, state.receivers.slow)

    def link(self, earlier: Gaussians, own: Array, later: Gaussians, theirs: Array) -> Link:
        return linked(
            earlier,
            own,
            later,
            theirs,
            *wander.transition(self._manoeuvres, later.time - earlier.time, later.detail[1]),
        )

    def revised(self, estimate: TrackList, belief: Gaussians) -> TrackList:
        return estimate.revised(belief)

    def health(self) -> Health:
        state, receivers = self._state, self._state.receivers
        candidates = state.nursery.candidates
        health = Health(
            {"confirmed tracks": state.tracks.size, "candidates": len(candidates.scores) if candidates else 0}
        )
        for number, name in enumerate(receivers.names):
            health.values[f"{name} noise stddev"] = math.sqrt(receivers.variances[number])
            health.values[f"{name} revisit"] = float(receivers.revisits[number])
            health.values[f"{name} unexplained rays a second"] = float(receivers.free_rates[number])
            health.values[f"{name} last heard, s ago"] = state.time - float(receivers.heard[number])
        if len(receivers.names) == 1:
            health.problems.append(f"only receiver {receivers.names[0]} has been heard, and a track takes two")
        return health

    def _is_due(self, state: _State) -> bool:
        return bool(state.waiting) and state.waiting[-1].time - state.time > self._settings.batch_period - 1e-3

    def _life(self, state: _State) -> Life:
        revisits = sorted(state.receivers.revisits.tolist())
        coast = max(self._settings.max_coast, 4 * revisits[len(revisits) // 2] if revisits else 0)
        return Life(self._settings.confirm_probability, HIDE, END, coast)

    def _work(self, state: _State) -> tuple[_State, list[Innovation]]:
        """The state after its waiting rays. `estimate` and the next `update` both ask, so the last answer is kept."""
        if self._worked is None or self._worked[0] is not state:
            self._worked = (state, *self._batch(state))
        return self._worked[1:]

    def _batch(self, state: _State) -> tuple[_State, list[Innovation]]:
        time, life, found = state.waiting[-1].time, self._life(state), []
        step = min(time - state.time, _LONGEST_STEP)
        rays, receivers = self._gathered(state)
        tracks, free = wander.padded(state.tracks, receivers.slow), np.ones(len(rays.times), bool)
        if tracks.size and time - tracks.last_hit.min() > life.max_coast:
            tracks = life.advance(tracks, time, self._identities)
        if tracks.size:
            tracks = wander.moved(
                self._manoeuvres.mixed(tracks, step, state.shares), self._manoeuvres, step, receivers.slow
            )
            followed = follow(tracks, rays, receivers, time)
            tracks, held = after_batch(
                followed.tracks if followed else tracks, followed, rays, receivers, time, step, life
            )
            if followed:
                # A track that one receiver holds may be wrong in depth, so its rays stay open to a better one.
                chances = followed.chances * held[followed.track]
                free = np.bincount(followed.ray, chances, len(free)) < 0.5
                found = _innovations(followed, rays, receivers.names)
                if self._settings.learn_noise:
                    receivers = receivers.after_noise(
                        rays.receivers[followed.ray], chances, followed.errors, followed.wanders
                    )

        state = _State(
            tracks,
            time,
            receivers,
            state.shares,
            state.nursery,
            state.unsearched.joined(rays),
            np.concatenate([state.unexplained, free]),
            rays,
        )
        if time - state.nursery.time > _SEARCH_PERIOD:
            state = self._searched(state, life)
        return state, found

    def _gathered(self, state: _State) -> tuple[Rays, Receivers]:
        receivers, rows = state.receivers, []
        looks: dict[tuple[int, float], int] = {}
        for each in state.waiting:
            if each.sensor not in receivers.names:
                receivers = receivers.including(each.sensor)
            number = receivers.names.index(each.sensor)
            look = looks.setdefault((number, each.time), len(looks))
            rows += [(each.time, *each.origin.tolist(), *ray, number, look) for ray in each.directions.tolist()]
        heard = receivers.heard.copy()
        for number, time in looks:
            heard[number] = time
        stddevs = np.array([self._stddevs.get(name, self._settings.bearing_stddev) for name in receivers.names])
        receivers = receivers.configured(stddevs)._replace(heard=heard)
        table = np.array(rows).reshape(-1, 9)
        rays = Rays(table[:, 0], table[:, 1:4], table[:, 4:7], table[:, 7].astype(int), table[:, 8].astype(int))
        return rays, receivers if self._settings.learn_noise else receivers._replace(
            white=stddevs**2 / 2, slow=stddevs**2 / 2
        )

    def _searched(self, state: _State, life: Life) -> _State:
        time, tracks, step = state.time, state.tracks, min(state.time - state.nursery.time, _LONGEST_STEP)
        receivers = state.receivers.after_rays(state.unsearched, state.unexplained, step)
        nursery = state.nursery._replace(time=time, candidates=None) if step > life.max_coast else state.nursery
        if nursery.candidates or state.unexplained.any():
            free = state.unsearched.take(state.unexplained)
            nursery, found = nursery.step(free, time, receivers, self._manoeuvres, self._settings.max_speed)
            if found:
                tracks = self._with_new(tracks, found, receivers, time)
        tracks = life.advance(without_doubles(tracks), time, self._identities)
        shares = self._manoeuvres.learnt(state.shares, tracks, step)
        return _State(tracks, time, receivers, shares, nursery._replace(time=time), rays=state.rays)

    def _with_new(self, tracks: Tracks, found: Candidates, receivers: Receivers, time: float) -> Tracks:
        """A new object where a track was lost is that track picked up again."""
        count, modes = len(found.scores), len(SHARES)
        living = tracks.keys.tolist()
        for mean, covariance in zip(found.means, found.covariances, strict=True):
            living.append(self._identities.key_at(time, mean[:6], 10 * math.sqrt(covariance[:3, :3].trace()), living))
        keys = np.array(living[tracks.size :])
        means, covariances = (np.repeat(each[:, None], modes, axis=1) for each in (found.means, found.covariances))
        weights = np.tile(SHARES, (count, 1))
        new = Tracks.started(weights, means, covariances, np.full(count, SURE), keys, found.born, 0)
        new = new._replace(
            ids=new.ids.copy(),
            hits=found.hits.sum(axis=1),
            last_hit=np.full(count, time),
            seen=found.seen,
            born=found.born.copy(),
        )
        new = wander.padded(new, receivers.slow)
        lost = np.flatnonzero(watcher_counts(tracks, receivers, time) < 2)
        means, covariances = tracks.take(lost).merged()
        gaps = found.means[:, None, :3] - means[:, :3]
        spreads = found.covariances[:, None, :3, :3] + covariances[:, :3, :3]
        squared = (gaps[..., None, :] @ np.linalg.solve(spreads, gaps[..., None]))[..., 0, 0]
        kept = np.ones(tracks.size, bool)
        while squared.size and squared.min() < 30:
            row, column = np.unravel_index(squared.argmin(), squared.shape)
            old = lost[column]
            new.keys[row], new.ids[row], new.born[row] = tracks.keys[old], tracks.ids[old], tracks.born[old]
            new.hits[row] += tracks.hits[old]
            kept[old], squared[row], squared[:, column] = False, np.inf, np.inf
        return tracks.take(kept).joined(new)


def require_size(count: int, settings: BearingSettings) -> None:
    if count > settings.max_rays:
        raise Rejected("too_large", f"there are {count} rays at once; the limit, max_rays, is {settings.max_rays}")


def _innovations(followed: Followed, rays: Rays, names: tuple[str, ...]) -> list[Innovation]:
    columns = (
        rays.times[followed.ray],
        rays.receivers[followed.ray],
        rays.directions[followed.ray],
        followed.tracks.ids[followed.track],
    )
    return [
        Innovation(
            time,
            names[number],
            (math.atan2(y, x), math.atan2(z, math.hypot(x, y))),
            residual,
            variance,
            squared,
            1 - chance * (1 - outlier),
            track_id=track_id,
        )
        for time, number, (x, y, z), track_id, chance, outlier, residual, variance, squared in zip(
            *[column.tolist() for column in (*columns, *followed[3:8])], strict=True
        )
        if chance > 0.5
    ]


def _sketch(rays: Rays, tracks: Tracks) -> Sketch:
    """The last batch's rays, drawn a little past the furthest track."""
    distances = np.linalg.norm(tracks.means[:, None, 0, :3] - rays.origins, axis=2)
    lengths = 1.2 * distances.max(axis=0) if tracks.size else np.full(len(rays.times), 100.0)
    return Sketch(rays=np.stack([rays.origins, rays.origins + rays.directions * lengths[:, None]], 1))
