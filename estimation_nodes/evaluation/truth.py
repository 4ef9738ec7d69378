"""`--truth`: the estimates against a reference. At each of its times, only estimates up to then are used."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.estimators.tracker import TrackList
from estimation_nodes.estimators.vectors import MOST_COMPONENTS
from estimation_nodes.files.csv_table import CsvTable
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.recordings.messages import listing, open_source
from estimation_nodes.recordings.source import Damaged
from estimation_nodes.report.quantities import quantities
from estimation_nodes.stamps import SECOND
from estimation_nodes.tracking.metrics import Epoch, track_scores

Rows = list[tuple[int, dict[str, Any]]]
_COLUMNS = ["id", "x", "y", "z", "visible", "vz", "height", "barometer_drift"]
_COLUMNS += [f"{letter}{index}" for letter in "xf" for index in range(MOST_COMPONENTS)]
_ROUNDING = 1000  # ns
_CHI_SQUARED_95 = {2: 5.991, 3: 7.815}  # by the number of axes


def read_truth(name: str, recording: Path, columns: Mapping[str, str] | None = None) -> Rows:
    """From a CSV file, or from that topic of the recording. An `id` marks the objects of a tracker."""
    if Path(name).is_file():
        table = CsvTable(Path(name), "t", _COLUMNS, ("id",), columns, "--truth-column")
        rows = [(cells.pop("t"), cells) for _, cells in table]
    elif columns:
        raise InputError(f"--truth-column is for a CSV file, and --truth {name} is none; check the path")
    elif (source := open_source(recording)) is None:
        raise InputError(f"--truth {name} does not exist; check the path")
    else:
        with closing(source):
            channels = [each for each in source.channels if each.topic.lstrip("/") == name.lstrip("/")]
            if not channels:
                raise InputError(f"--truth {name} is no file, and no topic of {recording}, which has {listing(source)}")
            try:
                messages = (message for _, _, message in source.messages(channels) if not isinstance(message, Damaged))
                rows = [(stamp_of(message), cells) for message in messages for cells in _cells(message)]
            except AttributeError:
                raise InputError(
                    f"--truth {name} is {channels[0].type}; give a pose, odometry, or one of our own types"
                ) from None
    return sorted(rows, key=lambda row: row[0])


def _cells(message: Any) -> list[dict[str, Any]]:
    if hasattr(message, "tracks"):
        return [
            {"id": each.id, "x": each.position.x, "y": each.position.y, "z": each.position.z} for each in message.tracks
        ]
    if not hasattr(message, "pose"):
        return [{name: value for name, (value, _) in quantities(message).items()}]
    place = getattr(message.pose, "pose", message.pose).position
    return [{"x": place.x, "y": place.y, "z": place.z, "x0": place.x, "x1": place.y, "x2": place.z}]


class Judge:
    """For tracks, a match is within `cutoff` metres, and a track's last state counts for `max_age` seconds."""

    def __init__(self, truth: Rows, cutoff: float, max_age: float) -> None:
        self.truth, self._cutoff, self._max_age = truth, cutoff, max_age
        self._waiting = [
            (stamp, [cells for _, cells in rows]) for stamp, rows in itertools.groupby(truth, lambda row: row[0])
        ][::-1]
        self._latest: Any = None
        self._tracks: dict[int, tuple[float, np.ndarray, np.ndarray]] = {}
        self._epochs: list[Epoch] = []
        self._errors: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
        self._times: list[float] = []
        self._normalized: list[float] = []
        self._inside: list[bool] = []

    def add(self, step: Step) -> None:
        if step.estimate is None:
            return
        self._judge_before(step.stamp - _ROUNDING, isinstance(step.estimate, TrackList))
        self._latest = estimate = step.estimate
        if isinstance(estimate, TrackList):
            self._tracks |= {
                name: (estimate.time, *row)
                for name, *row in zip(estimate.ids.tolist(), estimate.states, estimate.covariances, strict=True)
            }

    def scores(self) -> dict[str, Any]:
        self._judge_before(math.inf, isinstance(self._latest, TrackList))
        if self._epochs:
            found = track_scores(self._epochs, self._cutoff) | {"cutoff": self._cutoff, "max_age": self._max_age}
            found["normalized_squared"] = float(np.mean(self._normalized or math.nan))
            found["within_95"] = float(np.mean(self._inside or math.nan))
            return {name: value for name, value in found.items() if math.isfinite(value)}
        scores = {
            name: _series_scores(*np.array(rows).T[1:])
            for name, rows in self._errors.items()
            if np.isfinite(rows).all(axis=1).any()
        }
        if not scores:
            raise InputError("--truth shares no column and time with the estimates; check its header and its clock")
        return scores

    def history(self) -> dict[str, np.ndarray]:
        """The errors over time, once `scores` was called. Times are seconds on the input's clock.

        Of one object, by quantity: rows of time, error and stated standard deviation. Of tracks, `tracks` has rows of
        time, id and distance to the matched object, and `epochs` rows of time, GOSPA, missed objects and false tracks.
        """
        if not self._epochs:
            series = {name: np.array(rows)[np.isfinite(rows).all(axis=1)] for name, rows in self._errors.items()}
            return {name: np.c_[rows[:, :2], np.sqrt(rows[:, 2].clip(0))] for name, rows in series.items() if len(rows)}
        tracks, epochs = [], []
        for time, epoch in zip(self._times, self._epochs, strict=True):
            outcome = epoch.outcome(self._cutoff)
            tracks += [(time, *pair) for pair in zip(outcome.track_ids, outcome.distances, strict=True)]
            epochs.append((time, outcome.gospa, outcome.missed, outcome.false))
        return {"tracks": np.reshape(tracks, (-1, 3)), "epochs": np.array(epochs)}

    def _judge_before(self, stamp: float, tracks: bool) -> None:
        while self._waiting and self._waiting[-1][0] < stamp:
            then, rows = self._waiting.pop()
            if tracks:
                self._judge_tracks(
                    then / SECOND,
                    [row for row in rows if math.isfinite(row.get("x", math.nan) + row.get("y", math.nan))],
                )
                continue
            latest = quantities(self._latest) if self._latest else {}
            for name, value in rows[0].items():
                if name in _COLUMNS[3:]:
                    estimate, variance = latest.get(name, (math.nan, math.nan))
                    self._errors[name].append((then / SECOND, estimate - value, variance))

    def _judge_tracks(self, time: float, rows: list[dict[str, Any]]) -> None:
        if not rows:
            return
        self._tracks = {name: track for name, track in self._tracks.items() if time - track[0] <= self._max_age}
        axes, tracks = 2 + ("z" in rows[0]), list(self._tracks.values())
        places = np.reshape(
            [state[:axes] + state[3 : 3 + axes] * (time - then) for then, state, _ in tracks], (-1, axes)
        )
        objects = np.array([[row.get(axis, 0.0) for axis in "xyz"[:axes]] for row in rows])
        visible = np.array([row.get("visible", 1) != 0 for row in rows])
        epoch = Epoch(
            np.array([str(row.get("id")) for row in rows]), objects, np.array(list(self._tracks)), places, visible
        )
        self._epochs.append(epoch)
        self._times.append(time)
        for row, track, _ in zip(*epoch.matches(self._cutoff), strict=True):
            then, _, covariance = tracks[track]
            size = axes if covariance[2, 2] != UNMEASURED_VARIANCE else 2
            ahead = np.kron([1, time - then, 0], np.eye(size, 3))
            error = (places[track] - objects[row])[:size]
            self._normalized.append(error @ np.linalg.solve(ahead @ covariance @ ahead.T, error) / size)
            self._inside.append(self._normalized[-1] * size < _CHI_SQUARED_95[size])


def _series_scores(errors: np.ndarray, variances: np.ndarray) -> dict[str, float]:
    known = np.isfinite(errors) & np.isfinite(variances)
    errors, variances = errors[known], variances[known].clip(1e-18)
    return {
        "coverage": float(known.mean()),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "rmse_without_offset": float(errors.std()),
        "max": float(np.abs(errors).max()),
        "normalized_squared": float(np.mean(errors**2 / variances)),
    }
