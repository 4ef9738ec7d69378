"""`--truth`: the estimates against a reference. At each of its times, only estimates up to then are used."""

import array
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.catalog.definition import Definition
from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.estimators.tracker import TrackList
from estimation_nodes.estimators.vectors import MOST_COMPONENTS
from estimation_nodes.evaluation.matching import cutoff_for, max_age_for
from estimation_nodes.files.csv_table import CsvTable
from estimation_nodes.inputs.pipeline import Step
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.recordings.messages import listing, open_source
from estimation_nodes.recordings.source import Damaged
from estimation_nodes.recordings.tum import is_tum, read_tum
from estimation_nodes.report.quantities import quantities
from estimation_nodes.stamps import SECOND
from estimation_nodes.tracking.metrics import Epoch, outcome_scores

Rows = list[tuple[int, dict[str, Any]]]
_COLUMNS = ["id", "x", "y", "z", "visible", "vz", "height", "barometer_drift"]
_COLUMNS += [f"{letter}{index}" for letter in "xf" for index in range(MOST_COMPONENTS)]
_QUANTITIES = frozenset(_COLUMNS) - {"id", "x", "y", "visible"}
_UNKNOWN = math.nan, math.nan  # an estimate and its variance
_ROUNDING = 1000  # ns
_NEAR_CUTOFF = 0.8  # of the cutoff; if the errors reach this, it cuts them off
_CHI_SQUARED_95 = {2: 5.991, 3: 7.815}  # by the number of axes


def read_truth(name: str, recording: Path, columns: Mapping[str, str] | None = None) -> Rows:
    """From a CSV or TUM file, or from that topic of the recording. An `id` marks the objects of a tracker."""
    if Path(name).is_file():
        rows = _file_rows(Path(name), columns)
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


def _file_rows(path: Path, columns: Mapping[str, str] | None) -> Rows:
    try:
        table = CsvTable(path, "t", _COLUMNS, ("id",), columns, "--truth-column")
    except InputError as error:
        if not is_tum(path):
            raise InputError(
                f"{error}; or give a TUM trajectory, with eight numbers a line and spaces between"
            ) from None
        if columns:
            raise InputError(
                f"{path} is read as a TUM trajectory, which has no headings; leave out --truth-column"
            ) from None
        return [(stamp, _position_cells(*position)) for stamp, position in read_tum(path).items()]
    return [(cells.pop("t"), cells) for _, cells in table]


def _position_cells(x: float, y: float, z: float) -> dict[str, Any]:
    return {"x": x, "y": y, "z": z, "x0": x, "x1": y, "x2": z}


def _cells(message: Any) -> list[dict[str, Any]]:
    if hasattr(message, "tracks"):
        return [
            {"id": each.id, "x": each.position.x, "y": each.position.y, "z": each.position.z} for each in message.tracks
        ]
    if not hasattr(message, "pose"):
        return [{name: value for name, (value, _) in quantities(message).items()}]
    place = getattr(message.pose, "pose", message.pose).position
    return [_position_cells(place.x, place.y, place.z)]


class _Track(NamedTuple):
    """Its position and velocity at a time."""

    time: float
    state: np.ndarray
    covariance: np.ndarray


class Judge:
    """For tracks, a match is within `cutoff` metres, and a track's last state counts for `max_age` seconds.

    Either follows the data if it is None, and is taken from `defaults` if the data give no scale.
    """

    def __init__(
        self,
        truth: Rows,
        cutoff: float | None = None,
        max_age: float | None = None,
        defaults: tuple[float, float] = Definition.matching,
    ) -> None:
        self.truth, self._cutoff, self._max_age, self._defaults = truth, cutoff, max_age, defaults
        self.warnings: list[str] = []
        """Of `scores`."""
        self._moments = [
            (stamp, [cells for _, cells in rows]) for stamp, rows in itertools.groupby(truth, lambda row: row[0])
        ]
        self._estimates: list[Any] = []
        """For each of those so far, the latest quantities, or the tracks that have changed since the one before."""
        self._times = array.array("d")
        self._latest: Any = None
        self._changed: dict[int, _Track] = {}
        self._history: dict[str, np.ndarray] = {}

    def add(self, step: Step) -> None:
        if (estimate := step.estimate) is None:
            return
        self._keep_before(step.stamp - _ROUNDING)
        self._latest = estimate
        self._times.append(step.stamp / SECOND)
        if isinstance(estimate, TrackList):
            rows = zip(estimate.ids.tolist(), estimate.states[:, :6], estimate.covariances[:, :6, :6], strict=True)
            self._changed |= {name: _Track(estimate.time, *row) for name, *row in rows}

    def scores(self) -> dict[str, Any]:
        self._keep_before(math.inf)
        self.warnings = []
        times = np.array([stamp for stamp, _ in self._moments]) / SECOND
        max_age = self._max_age or max_age_for(np.asarray(self._times), times) or self._defaults[1]
        first, last = min(self._times, default=math.inf), max(self._times, default=-math.inf)
        if times.size and self._times and (times[-1] < first - _ROUNDING / SECOND or times[0] > last + max_age):
            raise InputError(
                f"--truth runs from t = {times[0]:.3f} to {times[-1]:.3f} s, and the estimates from {first:.3f} to "
                f"{last:.3f} s; give both on one clock"
            )
        is_tracker = isinstance(self._latest, TrackList)
        if not (scores := self._track_scores(max_age) if is_tracker else self._object_scores(last + max_age)):
            raise InputError("--truth shares no column and time with the estimates; check its header and its clock")
        return scores

    def history(self) -> dict[str, np.ndarray]:
        """The errors over time, once `scores` was called. Times are seconds on the input's clock.

        Of one object, by quantity: rows of time, error and stated standard deviation. Of tracks, `tracks` has rows of
        time, id and distance to the matched object, and `epochs` rows of time, GOSPA, missed objects and false tracks.
        """
        return self._history

    def _keep_before(self, stamp: float) -> None:
        while len(self._estimates) < len(self._moments) and self._moments[len(self._estimates)][0] < stamp:
            if self._latest is None or isinstance(self._latest, TrackList):
                self._estimates.append(self._changed)
                self._changed = {}
            else:
                known = self._moments[len(self._estimates)][1][0]
                self._estimates.append({name: each for name, each in quantities(self._latest).items() if name in known})

    def _object_scores(self, end: float) -> dict[str, Any]:
        """Truth from after `end` has no estimate."""
        errors = defaultdict(list)
        for (stamp, rows), latest in zip(self._moments, self._estimates, strict=True):
            for name in filter(_QUANTITIES.__contains__, rows[0]):
                estimate, variance = latest.get(name, _UNKNOWN) if stamp / SECOND <= end else _UNKNOWN
                errors[name].append((stamp / SECOND, estimate - rows[0][name], variance))
        scores = {}
        for name, table in zip(errors, map(np.array, errors.values()), strict=True):
            if len(known := table[np.isfinite(table).all(axis=1)]):
                scores[name] = {"coverage": len(known) / len(table)} | _series_scores(*known.T[1:])
                self._history[name] = np.c_[known[:, :2], np.sqrt(known[:, 2].clip(0))]
        return scores

    def _track_scores(self, max_age: float) -> dict[str, Any]:
        from estimation_nodes.tracking.identity_metrics import identity_scores  # SciPy is slow to import

        if not (moments := list(self._epochs(max_age))):
            return {}
        epochs = [epoch for _, epoch, _ in moments]
        cutoff = self._cutoff or cutoff_for([epoch.objects for epoch in epochs]) or self._defaults[0]
        outcomes = [epoch.outcome(cutoff) for epoch in epochs]
        found = outcome_scores(outcomes) | {"cutoff": cutoff, "max_age": max_age}
        if not self._cutoff and found["false_per_epoch"] and not found["p95"] < _NEAR_CUTOFF * cutoff:
            self.warnings.append(
                f"the tracks are about as far from the truth as the cutoff of {cutoff:g} m, or further, so they count "
                "as false; check the truth's frame, or give a larger --cutoff"
            )
        judged = list(zip(moments, outcomes, strict=True))
        if sizes := [size for moment, each in judged for size in _normalized_errors(*moment, each.matches)]:
            found["normalized_squared"] = float(np.mean([squared / axes for squared, axes in sizes]))
            found["within_95"] = float(np.mean([squared < _CHI_SQUARED_95[axes] for squared, axes in sizes]))
        unclear = next((time for time, each, _ in moments if len(set(each.object_ids)) < len(each.object_ids)), None)
        if unclear is None:
            found |= identity_scores(epochs, cutoff)
        else:
            self.warnings += [
                f"MOTA, IDF1 and HOTA are left out, as rows of --truth at t = {unclear:.3f} s have the same id or "
                "none; give each object its own id, and one row at each time"
            ]
        matches = [
            (time, *pair) for (time, _, _), each in judged for pair in zip(each.track_ids, each.distances, strict=True)
        ]
        self._history = {
            "tracks": np.reshape(matches, (-1, 3)),
            "epochs": np.array([(time, each.gospa, each.missed, each.false) for (time, _, _), each in judged]),
        }
        return {name: value for name, value in found.items() if math.isfinite(value)}

    def _epochs(self, max_age: float) -> Iterator[tuple[float, Epoch, list[_Track]]]:
        """At each time of the truth, the objects, and the tracks as carried forward to it and as they were."""
        tracks: dict[int, _Track] = {}
        for (stamp, cells), changed in zip(self._moments, self._estimates, strict=True):
            time = stamp / SECOND
            tracks = {name: each for name, each in (tracks | changed).items() if time - each.time <= max_age}
            rows = [
                row for row in cells if math.isfinite(row.get("x", math.nan) + row.get("y", math.nan) + row.get("z", 0))
            ]
            if not rows:
                continue
            axes = 2 + ("z" in rows[0])
            places = [state[:axes] + state[3 : 3 + axes] * (time - then) for then, state, _ in tracks.values()]
            epoch = Epoch(
                np.array([str(row.get("id")) for row in rows]),
                np.array([[row.get(axis, 0.0) for axis in "xyz"[:axes]] for row in rows]),
                np.array(list(tracks)),
                np.reshape(places, (-1, axes)),
                np.array([row.get("visible", 1) != 0 for row in rows]),
            )
            yield time, epoch, list(tracks.values())


def _normalized_errors(
    time: float, epoch: Epoch, tracks: list[_Track], matches: np.ndarray
) -> Iterator[tuple[float, int]]:
    """Each match's squared Mahalanobis distance, and its number of axes."""
    for row, column in matches:
        then, _, covariance = tracks[column]
        axes = epoch.objects.shape[1] if covariance[2, 2] != UNMEASURED_VARIANCE else 2
        ahead = np.kron([1, time - then], np.eye(axes, 3))
        error = (epoch.tracks[column] - epoch.objects[row])[:axes]
        yield error @ np.linalg.solve(ahead @ covariance @ ahead.T, error), axes


def _series_scores(errors: np.ndarray, variances: np.ndarray) -> dict[str, float]:
    # A variance of zero defines a datum, as of the barometer's drift at the start, and claims no accuracy.
    stated = variances > 0 if variances.max() > 0 else slice(None)
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "rmse_without_offset": float(errors.std()),
        "max": float(np.abs(errors).max()),
        "normalized_squared": float(np.mean((errors**2 / variances.clip(1e-18))[stated])),
    }
