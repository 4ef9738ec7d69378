"""A tracker's steps, with the tracks that the whole recording shows."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.estimators import track_outputs
from estimation_nodes.estimators.multi_sensor import MultiSensorTracker, State
from estimation_nodes.estimators.tracker import Sketch, TrackDetails, TrackList
from estimation_nodes.filters.arrays import Array
from estimation_nodes.findings import MOST_SPANS, OK, Finding, counted, how_often
from estimation_nodes.hindsight import backward_filter, track_records
from estimation_nodes.hindsight.sightings import sightings_of
from estimation_nodes.hindsight.track_links import linked
from estimation_nodes.hindsight.track_records import LiveRows, Record
from estimation_nodes.hindsight.track_selection import Published, Selection
from estimation_nodes.hindsight.trajectories import trajectories
from estimation_nodes.inputs.pipeline import Pipeline, Step
from estimation_nodes.tracking import life
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.sensor_model import SensorModel
from estimation_nodes.tracking.tables import take

_ROUNDING = 1e-6  # s


class _Run(NamedTuple):
    """From one reset of the tracker to the next."""

    steps: list[Step]
    """Without their estimates, which are large, and without snapshots, as no autopilot's feed could have had them."""
    times: list[float | None]
    """Of each step's estimate, if it had one."""
    records: list[Record]


def smoothed(steps: Iterable[Step], pipeline: Pipeline, tracker: MultiSensorTracker) -> list[Step]:
    """None of the steps has been taken yet."""
    tracker.recorder = track_records.extended
    runs = list(_runs(steps, tracker))
    tracker.recorder = None
    last_id = max((each.tracks.ids.max(initial=0) for run in runs for each in run.records), default=0)
    result, relinks, drops = list[Step](), list[float](), list[float]()
    settings, free_ids = tracker.settings, itertools.count(last_id + 1)
    for run in runs:
        if not run.records:
            result += run.steps
            continue
        records = track_records.with_keys_from_birth(run.records)
        sightings = sightings_of(records, live := LiveRows(records))
        points = trajectories(sightings, linked(sightings, records[-1].options.max_coast, settings.relink_tracks), live)
        selection = Selection(live, points, settings.drop_short_tracks, free_ids)
        result += _revised(
            run._replace(records=records), selection.published(*backward_filter.smoothed(points, records))
        )
        relinks += selection.relinks().tolist()
        drops += selection.drops().tolist()
    pipeline.conclusions += _findings(relinks, drops)
    return result


def _runs(steps: Iterable[Step], tracker: MultiSensorTracker) -> Iterator[_Run]:
    run, last = _Run([], [], []), None

    def closed(state: State | None) -> _Run:
        history = state and tracker.history(state)
        return run._replace(records=history.records() if history else [])

    for step in steps:
        if step.estimate is not None:
            history = step.snapshot.history
            if last and last.history and not (history and history.first is last.history.first):
                yield closed(last)
                run = _Run([], [], [])
            last = step.snapshot
        run.steps.append(step._replace(estimate=None, snapshot=None))
        run.times.append(None if step.estimate is None else step.estimate.time)
    yield closed(last)


def _revised(run: _Run, published: Published) -> Iterator[Step]:
    records = run.records
    times, ends = np.array([each.time for each in records]), published.cycles.searchsorted(np.arange(len(records) + 1))
    latest, cycle, names = dict[SensorModel, Batch](), -1, dict[int, int]()
    for step, time in zip(run.steps, run.times, strict=True):
        if time is not None:
            for cycle in range(cycle + 1, max(int(times.searchsorted(time + _ROUNDING)), 1)):  # noqa: B020
                latest[records[cycle].batch.model] = records[cycle].batch
            tracks = take(published, slice(ends[cycle], ends[cycle + 1]))
            names |= zip(tracks.live_ids.tolist(), tracks.ids.tolist(), strict=True)
            step = step._replace(estimate=_track_list(time, records[cycle], tracks, tuple(latest.values())))
        innovations = [
            each if (name := names.get(each.track_id, each.track_id)) == each.track_id else each._replace(track_id=name)
            for each in step.innovations
        ]
        yield step._replace(innovations=innovations)


def _track_list(time: float, record: Record, tracks: Published, latest: tuple[Batch, ...]) -> TrackList:
    states, covariances, lag = tracks.means, tracks.covariances, time - record.time
    if abs(lag) > _ROUNDING:  # the estimate was given amid a look
        F = np.kron([[1, lag, lag**2 / 2], [0, 1, lag], [0, 0, 1]], np.eye(3))
        states, covariances = states @ F.T, F @ covariances @ F.T
    if record.options.planar:
        track_outputs.flatten(states, covariances, record.sensors)
    counts = tracks.existence, tracks.hits, tracks.misses, tracks.born, tracks.last_hit, tracks.misses > 0
    return TrackList(time, tracks.ids, states, covariances, *counts, _Details(record, tracks, latest))


@dataclass(frozen=True)
class _Details(TrackDetails):
    record: Record
    tracks: Published
    latest: tuple[Batch, ...]

    def __call__(self) -> Sketch:
        """Without gates, as those show where the live filter looked."""
        return Sketch(rays=self.looks()[1])

    def holders(self) -> list[list[str]]:
        live: Any = self.record.tracks
        sensors = self.record.sensors
        holding = np.r_[life.holders(live, sensors, self.record.time), np.zeros((1, sensors.total), bool)]
        return track_outputs.sensor_names(holding[self.tracks.rows], sensors)

    def looks(self) -> tuple[Array, Array, dict[str, Array]]:
        return track_outputs.drawn_looks(self.latest, self.tracks.means[:, :3], self.record.sensors)


def _findings(relinks: list[float], drops: list[float]) -> Iterator[Finding]:
    if relinks:
        text = f"in hindsight, tracks were joined, split or exchanged {how_often(len(relinks))}; to keep the live"
        yield Finding(OK, "relinked", "", f"{text} identities, set relink_tracks to false", times=_moments(relinks))
    if drops:
        text = f"hindsight left out {counted(len(drops), 'short track')} as false; to keep short tracks"
        yield Finding(OK, "short_tracks", "", f"{text}, set drop_short_tracks to false", times=_moments(drops))


def _moments(times: list[float]) -> tuple[tuple[float, float], ...]:
    return tuple((time, time) for time in sorted(set(times))[:MOST_SPANS])
