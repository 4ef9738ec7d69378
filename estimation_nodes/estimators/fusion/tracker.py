"""The fusion tracker."""

import numpy as np

from estimation_nodes.estimators import track_outputs
from estimation_nodes.estimators.base import Health, Innovation
from estimation_nodes.estimators.fusion.designation import Designation
from estimation_nodes.estimators.fusion.settings import FusionSettings
from estimation_nodes.estimators.multi_sensor import MultiSensorTracker, State
from estimation_nodes.estimators.tracker import Fix
from estimation_nodes.filters.arrays import Array
from estimation_nodes.tracking import life
from estimation_nodes.tracking.core import TrackStore

_LEAST_ANCHORS = 3  # the ranges of fewer also fit other objects, on a circle


class FusionTracker(MultiSensorTracker):
    """Takes `Scan`s, `Bearings` and `AnchorRange`s in time order. The last two are worked in batches."""

    def __init__(self, settings: FusionSettings | None = None) -> None:
        super().__init__(settings or FusionSettings())

    def reset(self) -> None:
        before = hasattr(self, "_state") and self._state.designation
        super().reset()
        if self._settings.autopilot_output != "none":
            self._state = self._state._replace(designation=before.restarted() if before else Designation())

    def health(self) -> Health:
        health, state = super().health(), self._state
        if state.designation:
            health.values["fed track"] = state.designation.id if state.designation.fix else 0
            health.findings += state.designation.findings(state.store.time)
        return health

    def _fix(self, state: State) -> Fix | None:
        return state.designation and state.designation.fix

    def _cycled(self, state: State) -> tuple[State, list[Innovation]]:
        state, found = super()._cycled(state)
        if state.designation:
            tracks = track_outputs.track_list(state.store, (), state.store.time, self._options(state))
            state = state._replace(designation=state.designation.after(tracks, _tagged(state.store), self._settings))
        return state, found


def _tagged(store: TrackStore) -> Array:
    """The ids of the tracks that anchors range to."""
    tracks, sensors = store.tracks, store.sensors
    anchors = life.holders(tracks, sensors, store.time) & sensors.surface
    return tracks.ids[(np.count_nonzero(anchors, axis=1) >= _LEAST_ANCHORS) & (tracks.ids > 0)]
