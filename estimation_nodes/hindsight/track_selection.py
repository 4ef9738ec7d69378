"""Which trajectories are published, and under which ids."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.hindsight.track_records import LiveRows
from estimation_nodes.hindsight.trajectories import Points
from estimation_nodes.tracking.life import LIKELY

_FEWEST, _ENOUGH = 5, 10  # cycles with a detection
_SURE = 0.999  # existence
_BRIDGED = 3.0  # log odds


class Published(NamedTuple):
    """Rows of `Points`, with what a track list tells of each."""

    ids: Array
    live_ids: Array
    cycles: Array
    rows: Array
    means: Array
    covariances: Array
    existence: Array
    hits: Array
    misses: Array
    born: Array
    last_hit: Array


class Selection:
    """`ids` has each trajectory's id, or 0 if it is left out."""

    def __init__(self, live: LiveRows, points: Points, drop_short: bool, free_ids: Iterator[int]) -> None:
        self._live_rows, self._points, labels = live, points, points.labels
        self._firsts, self._times = np.flatnonzero(np.diff(labels, prepend=-1)), live.times[points.cycles]
        self._live_ids = self._live("ids", 0).clip(0) * (points.detections > 0)
        self._existence = np.zeros(len(self._firsts))
        np.maximum.at(self._existence, labels, self._live("existence", 0.0))
        named = self._live_ids > 0
        was_shown = np.bincount(labels, named * (1 - 2 * self._live("is_hidden", False))) > 0
        self.is_dropped = was_shown & self._is_short() & drop_short
        self.ids = self._numbered(was_shown & ~self.is_dropped, free_ids)

    def published(self, means: Array, covariances: Array) -> Published:
        """The points with those states, by cycle and then id. Between two detections, a trajectory is shown if the
        live track was, or if the link across the gap is sure."""
        points, labels, is_detected = self._points, self._points.labels, self._points.detections > 0
        was_live = (self._live("ids", 0) > 0) & (self._live("existence", 0.0) > LIKELY)
        shown = (self.ids[labels] > 0) & (is_detected | was_live | (points.log_odds > _BRIDGED))
        hits = points.detections.cumsum()
        hits -= (hits - points.detections)[self._firsts][labels]
        seen = self._live("last_seen", np.nan)
        last = np.maximum.accumulate(is_detected * np.arange(len(labels)))
        table = Published(
            self.ids[labels],
            self._live_ids,
            points.cycles,
            points.rows,
            means,
            covariances,
            self._existence[labels],
            hits,
            self._live("misses", 1) * ~is_detected,
            seen[self._firsts][labels],
            seen[last],
        )
        order = np.lexsort((table.ids, table.cycles))
        return Published._make(column[order[shown[order]]] for column in table)

    def relinks(self) -> Array:
        """The times at which a published trajectory goes over to another live track, or a live track to another."""
        rows = np.flatnonzero((self._live_ids > 0) & (self.ids[self._points.labels] > 0))
        labels, live_ids, times = self._points.labels[rows], self._live_ids[rows], self._times[rows]
        changes = np.zeros(len(rows), bool)
        for same, other in ((labels, live_ids), (live_ids, labels)):
            order = np.lexsort((times, same))
            changes[order[1:]] |= (np.diff(same[order]) == 0) & (np.diff(other[order]) != 0)
        return times[changes]

    def drops(self) -> Array:
        """The times at which the short tracks began."""
        return self._times[self._firsts[self.is_dropped]]

    def _is_short(self) -> Array:
        """A track that is still going at the end of the recording may only have begun."""
        points = self._points
        looks = np.bincount(points.labels, points.detections > 0)
        is_cut = np.bincount(points.labels, points.cycles == len(self._live_rows.times) - 1) > 0
        return (looks < np.where(self._existence > _SURE, _FEWEST, _ENOUGH)) & ~is_cut

    def _numbered(self, is_kept: Array, free_ids: Iterator[int]) -> Array:
        """A live id stays with the trajectory that has it first. One that has several keeps the oldest."""
        rows = np.flatnonzero((self._live_ids > 0) & is_kept[self._points.labels])
        rows = rows[np.argsort(self._points.cycles[rows], kind="stable")]
        names, first = np.unique(self._live_ids[rows], return_index=True)
        owners, oldest = np.unique(self._points.labels[rows[first]], return_index=True)
        ids = np.zeros(len(is_kept), int)
        ids[owners] = names[oldest]
        for label in np.flatnonzero(is_kept & (ids == 0)):
            ids[label] = next(free_ids)
        return ids

    def _live(self, name: str, absent: Any) -> Array:
        """That column of `Filtered`, for the live track of each point."""
        return self._live_rows.column(name, self._points.cycles, self._points.rows, absent)
