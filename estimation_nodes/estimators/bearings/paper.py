"""The paper's pipeline as an estimator: Algorithm 1 in each period, and Algorithm 2 across them."""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.base import (
    UNMEASURED_VARIANCE,
    Health,
    Innovation,
    Pace,
    Snapshots,
    require_order,
    require_type,
)
from estimation_nodes.estimators.bearings.look import Bearings, require_rays
from estimation_nodes.estimators.bearings.settings import BearingSettings
from estimation_nodes.estimators.tracker import Sketch, TrackList
from estimation_nodes.tracking.ray_sequences import (
    MOST_RAYS,
    Chain,
    Linker,
    Sweep,
    coasted,
    disjoint,
    find_objects,
    smoothed,
)
from estimation_nodes.tracking.tracks import Identities

_SAME_OBJECT = 0.05  # rad


class _State(NamedTuple):
    time: float = -math.inf
    end: float = -math.inf
    """Of the open period."""
    waiting: tuple[Bearings, ...] = ()
    chains: tuple[Chain, ...] = ()
    fresh: bool = False
    """A period has just been closed."""
    receivers: int = 0


class PaperTracker(Snapshots[_State]):
    """It gives a track list with the first measurement after each period, and no innovations."""

    def __init__(self, settings: BearingSettings | None = None) -> None:
        self.retune(settings or BearingSettings())
        self._identities = Identities()
        self.reset()

    def retune(self, settings: BearingSettings) -> None:
        self._settings, self._linker = settings, Linker(settings.paper_link_distance)

    def reset(self) -> None:
        self._state = _State()
        self._identities.forget()

    def pace(self) -> Pace:
        return Pace(
            self._settings.paper_period, (self._linker.max_misses + 1) * self._settings.paper_period, patient=True
        )

    def update(self, bearings: Bearings) -> list[Innovation]:
        require_type(bearings, Bearings)
        state, period = self._state, self._settings.paper_period
        require_order(bearings.time, state.time)
        if bearings.time >= state.end:
            sweeps = _sweeps(state.waiting)
            found = find_objects(sweeps[:4], state.end, self._settings.paper_match_distance) if len(sweeps) >= 4 else []
            chains = tuple(self._linker.step(self._living(state, bearings.time), found))
            end = (state.end if bearings.time < state.end + period else bearings.time) + period
            state = _State(bearings.time, end, (), chains, True, max(state.receivers, len(sweeps)))
        require_rays(len(bearings.directions) + len(state.waiting) // 10, self._settings)
        fresh = state.fresh and bearings.time == state.time
        self._state = state._replace(time=bearings.time, waiting=(*state.waiting, bearings), fresh=fresh)
        return []

    def estimate(self, time: float | None = None) -> TrackList | None:
        if time is None and not self._state.fresh:
            return None
        time = self._state.time if time is None else time
        named = {
            self._identities.id_of(self._identities.first_key(chain.key, 1)): chain
            for chain in disjoint(self._living(self._state, time))
        }
        chains = [named[name] for name in sorted(named)]
        states, covariances = np.zeros((len(chains), 9)), np.tile(UNMEASURED_VARIANCE * np.eye(9), (len(chains), 1, 1))
        intensity = self._settings.acceleration_stddev**2 / 4
        for row, chain in enumerate(chains):
            x, P = smoothed(chain, self._settings.paper_match_distance / 4, intensity)
            x, P = coasted(x, P, time - chain.estimates[-1].time, intensity)
            states[row, :6], covariances[row, :6, :6] = x.ravel(), np.kron(P, np.eye(3))
        hits, misses = np.array([(chain.links + 1, chain.misses) for chain in chains], int).reshape(-1, 2).T
        born, last = np.array([(chain.key[0], chain.estimates[-1].time) for chain in chains]).reshape(-1, 2).T
        coasting = time - last > self._settings.paper_period
        return TrackList(
            time,
            np.array(sorted(named), int),
            states,
            covariances,
            np.ones(len(hits)),
            hits,
            misses,
            born,
            last,
            coasting,
            Sketch,
        )

    def health(self) -> Health:
        state = self._state
        few = f"the paper's pipeline takes four receivers in one period, and has had {state.receivers}"
        return Health({"sequences": len(state.chains)}, [few] * (0 < state.receivers < 4))

    def _living(self, state: _State, time: float) -> list[Chain]:
        return [chain for chain in state.chains if time - chain.estimates[-1].time <= self.pace().lifetime]


def _sweeps(period: tuple[Bearings, ...]) -> list[Sweep]:
    """The receivers that saw most come first. The paper has one ray of an object a period, so a camera's earlier
    frames are left out: going back in time, a ray beside a later one is the same object.
    """
    kept: dict[str, list[tuple[Bearings, np.ndarray]]] = {}
    traces: dict[str, list[np.ndarray]] = {}
    for each in reversed(period):
        trace = traces.setdefault(each.sensor, [])
        later = np.reshape(trace[-4 * MOST_RAYS :], (-1, 3))
        trace += list(each.directions)
        for ray in each.directions:
            if not (np.linalg.norm(later - ray, axis=1) < _SAME_OBJECT).any():
                kept.setdefault(each.sensor, []).append((each, ray))
    ranked = (rays[:MOST_RAYS] for _, rays in sorted(kept.items(), key=lambda item: (-len(item[1]), item[0])))
    return [
        Sweep(rays[0][0].origin, np.array([ray for _, ray in rays]), np.array([each.time for each, _ in rays]))
        for rays in ranked
    ]
