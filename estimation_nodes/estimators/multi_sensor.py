"""The one estimator behind the radar, bearing and fusion nodes. It hands measurements to `tracking` in batches."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.estimators import track_outputs
from estimation_nodes.estimators.anchors import AnchorRange
from estimation_nodes.estimators.base import Gaussians, Health, Innovation, Pace, Snapshots, require_order, require_type
from estimation_nodes.estimators.batching import Waiting
from estimation_nodes.estimators.bearings.look import Bearings
from estimation_nodes.estimators.radar.scan import Scan
from estimation_nodes.estimators.track_health import health
from estimation_nodes.estimators.track_review import Review
from estimation_nodes.estimators.track_setup import Measured, Setup, tells_height
from estimation_nodes.estimators.tracker import Fix, TrackList
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.smoothing import Link
from estimation_nodes.tracking import prediction
from estimation_nodes.tracking.core import Cycle, TrackStore
from estimation_nodes.tracking.detections import Batch, Look
from estimation_nodes.tracking.options import Options
from estimation_nodes.tracking.sensor_model import SensorModel
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tables import take
from estimation_nodes.tracking.tracks import Identities
from estimation_nodes.tuples import new_tuple


class State(NamedTuple):
    store: TrackStore
    waiting: Waiting = Waiting()
    numbers: Mapping[tuple[type, str, bool], int] = {}
    """Of each sensor in the store, by its kind of measurement, its name, and whether it gives azimuths alone."""
    setup: Setup | None = None
    """From which the store's sensors were specified."""
    latest: Mapping[SensorModel, Batch] = {}
    review: Review = Review()
    has_height: bool = False
    """A sensor has told something of heights."""
    designation: Any = None
    """The fusion tracker's, while it feeds an autopilot."""
    history: Any = None
    """What the tracker's `recorder` has made of the cycles since the last reset."""

    @property
    def time(self) -> float:
        return self.waiting.looks[-1].time if self.waiting.looks else self.store.time


class MultiSensorTracker(Snapshots[State]):
    """Its settings say what it takes: a radar's `Scan`s, a receiver's `Bearings`, and with both `AnchorRange`s."""

    recorder: Callable[[Any, Cycle, TrackStore, Options], Any] | None = None
    """Gives the history after a cycle, from that before. As part of the state, it is rolled back with the rest."""

    def __init__(self, settings: Any) -> None:
        self.retune(settings)
        self._identities = Identities()
        self.reset()

    def retune(self, settings: Any) -> None:
        kinds = (Scan,) * hasattr(settings, "sensors") + (Bearings,) * hasattr(settings, "receivers")
        self._settings, self._setup = settings, Setup(settings, kinds + (AnchorRange,) * (len(kinds) == 2))
        self._worked: tuple[State, State, list[Innovation]] | None = None

    def reset(self) -> None:
        self._state = State(TrackStore.empty(self._setup.options(Sensors.none(), False)))
        self._identities.forget()

    def pace(self) -> Pace:
        sensors = self._state.store.sensors
        periods, others = (sensors.revisits[sensors.ranging == kind].tolist() for kind in (True, False))
        periods += [max(min(others), 0.1)] if others else []
        period = max(periods, default=getattr(self._settings, "scan_period", 0.0) or 1.0)
        return Pace(period, self._options(self._state).max_coast, Bearings in self._setup.kinds, judges_itself=True)

    @property
    def settings(self) -> Any:
        return self._settings

    @property
    def is_amid_look(self) -> bool:
        """More of a scan is expected, so an estimate now would be wasted."""
        return self._state.waiting.is_scan and len(self._state.waiting.looks) > 1

    def update(self, look: Measured) -> list[Innovation]:
        require_type(look, *self._setup.kinds)
        state = self._state
        found: list[Innovation] = []
        require_order(look.time, state.time)
        if isinstance(look, AnchorRange):
            self._setup.pose(look)
        if state.waiting.looks and not state.waiting.takes(look, state.store.time, self._settings):
            state, found = self._work(state)
        waiting, is_whole = state.waiting.including(look, self._settings)
        state = self._knowing(new_tuple(State, (state.store, waiting) + state[2:]), look)
        self._state, new = self._work(state) if is_whole else (state, [])
        return found + new

    def estimate(self, time: float | None = None) -> TrackList | None:
        state, waiting = self._state, self._state.waiting
        if time is None and waiting.looks and not (waiting.is_scan or waiting.is_due(state.store.time, self._settings)):
            return None
        if time is None and waiting.has_just_begun:
            time = state.time  # the look before, carried to the start of this one
        elif waiting.looks:
            state = self._work(state)[0]
        if state.store.time == -math.inf:
            return None
        time = state.store.time if time is None else max(time, state.store.time)
        latest = tuple(state.latest.values())
        return track_outputs.track_list(state.store, latest, time, self._options(state), self._fix(state))

    def history(self, snapshot: State) -> Any:
        """With the looks that still wait."""
        return (self._work(snapshot)[0] if snapshot.waiting.looks else snapshot).history

    def belief(self, snapshot: State) -> Gaussians:
        waiting = snapshot.waiting
        state = (
            self._work(snapshot)[0] if waiting.looks and not (waiting.is_scan or waiting.has_just_begun) else snapshot
        )
        store, sensors, options = state.store, state.store.sensors, self._options(state)
        tracks = take(store.tracks, store.tracks.ids > 0)
        tracks = prediction.predicted(tracks, state.time - store.time, options, store.biases, store.sensors)
        # The store's other parts are large, and a whole recording's beliefs are kept.
        detail = (
            tracks._replace(covariances=tracks.weights),
            options,
            store.biases,
            Sensors.none()._replace(slow=sensors.slow, shared=sensors.shared),
        )
        return Gaussians(state.time, tracks.ids, *tracks.merged(), detail)

    def link(self, earlier: Gaussians, own: Array, later: Gaussians, theirs: Array) -> Link:
        """With each track's mix of the modes' F and Q."""
        tracks, options, biases, sensors = later.detail
        tracks, steps = take(tracks, theirs), np.array([later.time - earlier.time])
        tracks = tracks._replace(means=earlier.means[own, None] + 0 * tracks.means)
        x, F, Q = prediction.transition(tracks, steps, options, biases, sensors)
        F, Q = ((tracks.weights[..., None, None] * each).sum(axis=1) for each in (F, Q))
        link = Link.through(earlier.means[own], earlier.covariances[own], F, Q)
        return link._replace(predicted=tracks._replace(means=x).mean())

    def revised(self, estimate: TrackList, belief: Gaussians) -> TrackList:
        return estimate.revised(belief)

    def health(self) -> Health:
        state = self._state
        return health(state.store, state.review, self._setup, self._options(state), state.time)

    def _fix(self, state: State) -> Fix | None:
        return None

    def _options(self, state: State) -> Options:
        return self._setup.options(state.store.sensors, state.has_height)

    def _knowing(self, state: State, look: Measured) -> State:
        """With the look's sensor, and with the present settings of all."""
        sensors, key = state.store.sensors, self._key(state, look)
        if key in state.numbers and state.setup is self._setup:
            return state
        for known, number in state.numbers.items() if state.setup is not self._setup else ():
            sensors = sensors.respecified(number, self._setup.spec(*known))
        numbers = dict(state.numbers)
        if key not in numbers:
            other = (*key[:2], not key[2])
            if other in numbers and not sensors.measured[numbers[other]].any():  # its first looks were empty
                numbers[key] = numbers.pop(other)
                sensors = sensors.respecified(numbers[key], self._setup.spec(*key))
            else:
                numbers[key], sensors = sensors.total, sensors.including(self._setup.spec(*key))
        return state._replace(store=state.store._replace(sensors=sensors), numbers=numbers, setup=self._setup)

    @staticmethod
    def _key(state: State, look: Measured) -> tuple[type, str, bool]:
        if not isinstance(look, Bearings):
            return Scan if isinstance(look, Scan) else AnchorRange, look.sensor, False
        if not len(look.directions) and (other := (Bearings, look.sensor, not look.flat)) in state.numbers:
            return other
        return Bearings, look.sensor, look.flat

    def _work(self, state: State) -> tuple[State, list[Innovation]]:
        """The state after what waits. `estimate` and the next `update` both ask, so the last answer is kept."""
        if self._worked is None or self._worked[0] is not state:
            self._worked = None  # it holds an older state, which may be large
            self._worked = (state, *self._cycled(state))
        return self._worked[1:]

    def _cycled(self, state: State) -> tuple[State, list[Innovation]]:
        waiting, store, found = state.waiting, state.store, list[Innovation]()
        measured = [Scan.joined(waiting.looks)] if waiting.is_scan else waiting.looks
        if not state.has_height and any(map(tells_height, measured)):
            state = state._replace(has_height=True)
        options, looks = self._options(state), dict[SensorModel, list[Look]]()
        for each in measured:
            number = state.numbers[self._key(state, each)]
            looks.setdefault(store.sensors.specs[number].model, []).append(
                self._setup.look(each, number, options.planar)
            )
        latest, review = dict(state.latest), state.review
        for model in sorted(looks, key=lambda model: type(model).__name__):
            cycle = Cycle(store, Batch.of(model, looks[model]), state.time, options, self._identities)
            review = review.before(cycle.batch)
            store, latest[model] = cycle.run(), cycle.batch
            for hits in cycle.hits:
                found += track_outputs.innovations(hits, cycle.batch, store.sensors)
            review = review.after(store, cycle.batch, cycle.hits)
            if self.recorder:
                state = state._replace(history=self.recorder(state.history, cycle, store, options))
        return state._replace(store=store, waiting=Waiting((), *waiting[1:]), latest=latest, review=review), found
