"""A tracker's panels, and the data of its map. `tracks.js` draws each track in both from one copy of its path."""

import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.report import labels
from estimation_nodes.report.digest import MOST_DRAWN, Digest
from estimation_nodes.report.traces import (
    BLUE,
    MOST_PANELS,
    MOST_ROWS,
    ORANGE,
    RED,
    Panel,
    Rows,
    Trace,
    bulk,
    dots,
    extremes,
    numbers,
    over_time,
    plain,
)
from estimation_nodes.report.track_log import MOST_POINTS, SPEED, TIME, Track, X, Y, Z
from estimation_nodes.stamps import SECOND

_RESIDUAL_LIMIT, _MOST_RESIDUALS = 5.0, 1000
_COMPONENT_COLOURS = (BLUE, ORANGE, "#2ca02c", "#9467bd")
_MISSED = 3.0  # usual steps of the truth
_FROM_ZERO = {"rangemode": "tozero"}


def has_heights(tracks: Sequence[Track]) -> bool:
    return any(np.isfinite(track.highest) for track in tracks)


def distances(tracks: Sequence[Track], errors: Mapping[str, Array]) -> list[Array]:
    """For each track, rows of time and distance to the object that it matched."""
    rows = errors.get("tracks", np.zeros((0, 3)))
    rows = rows[np.argsort(rows[:, 1], kind="stable")]
    ids = np.ascontiguousarray(rows[:, 1])
    spans = (slice(*np.searchsorted(ids, [track.number, track.number + 1])) for track in tracks)
    return [rows[span, ::2] for span in spans]


def track_panels(digest: Digest, start: float, errors: Mapping[str, Array]) -> Iterator[Panel]:
    frames, tracks = digest.tracks.items, digest.track_log.kept()
    counts = [_steps([each.time - start for each in frames], [each.total for each in frames], "tracks", BLUE)]
    epochs = errors.get("epochs", np.zeros((0, 4)))
    for column, name, colour in ((2, "missed objects", ORANGE), (3, "false tracks", RED)) if len(epochs) else ():
        rows = epochs[extremes(epochs[:, column], MOST_ROWS // 2)]
        counts.append(_steps(rows[:, 0] - start, rows[:, column], name, colour))
    whole = {"dtick": 1} if max(each.total for each in frames) < 4 else {}
    yield Panel("Number of tracks", counts, _FROM_ZERO | whole, 90, has_legend=len(counts) > 1)
    if has_heights(tracks):
        heights = np.concatenate([track.sample[:, Z] for track in tracks])
        yield Panel("Height z of each track, m", [_of_each_track("z")], bulk(heights))
    if tracks:
        yield Panel("Speed of each track, m/s", [_of_each_track("speed")], _FROM_ZERO)
    if len(errors.get("tracks", ())):
        yield Panel("Error of each track: its distance from the true object, m", [_of_each_track("error")], _FROM_ZERO)
    if len(epochs):
        rows = epochs[extremes(epochs[:, 1], MOST_ROWS // 2)]
        title = "GOSPA, m: the errors, missed objects and false tracks in one figure"
        yield Panel(title, [over_time(rows[:, 0] - start, rows[:, 1], "GOSPA", RED)], _FROM_ZERO, 100)


def residual_panels(digest: Digest, summary: Mapping[str, Any]) -> Iterator[Panel]:
    for source in digest.sources[:MOST_PANELS]:
        items = digest.innovations[source].items
        some = slice(None, None, 1 + len(items) // _MOST_RESIDUALS)
        times = [each.time - summary["first_time"] for each in items[some]]
        columns = digest.normalized(source)[some].T.clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
        names = labels.components(source, len(columns), summary)
        traces = [
            dots(times, column, names[index], _COMPONENT_COLOURS[index % len(_COMPONENT_COLOURS)])
            for index, column in enumerate(columns)
            if np.isfinite(column).any()
        ]
        title = f"{labels.sensor_name(source)}: measured minus predicted, in standard deviations"
        yield Panel(title, traces, {"range": [-_RESIDUAL_LIMIT - 0.3, _RESIDUAL_LIMIT + 0.3]}, 90, has_legend=True)


def track_map(digest: Digest, start: float, truth: Rows, errors: Mapping[str, Array]) -> dict[str, Any]:
    """The moments that the slider shows, each track's path, and the paths of the truth."""
    tracks = digest.track_log.kept()
    truth = [(stamp, cells) for stamp, cells in truth if "x" in cells and "y" in cells]
    stamps = [stamp for stamp, _ in truth]
    frames = [
        {"time": round(frame.time - start, 3), "names": list(map(str, frame.ids.tolist()))}
        | {"tracks": numbers(frame.rows), "points": numbers(frame.points), "rays": numbers(frame.rays)}
        | {"sensors": [[plain(name), *numbers(place)] for name, place in frame.sensors.items()]}
        | {"truth": numbers(_truth_near(truth, stamps, frame.time, digest.pause / 2))}
        for frame in digest.tracks.items
    ]
    paths = [_path(track, own, start) for track, own in zip(tracks, distances(tracks, errors), strict=True)]
    return {"frames": frames, "tracks": paths, "truth": _true_paths(truth, start), "has_heights": has_heights(tracks)}


def _steps(times: Any, counts: Any, name: str, colour: str) -> Trace:
    return over_time(times, counts, name, colour) | {"line": {"shape": "hv", "color": colour, "width": 1.5}}


def _of_each_track(column: str) -> Trace:
    """The script puts the tracks' lines in its place."""
    return {"meta": column}


def _path(track: Track, errors: Array, start: float) -> dict[str, Any]:
    path = track.path()
    # The line of errors is broken where the track matched no object.
    steps = np.diff(errors[:, 0], prepend=errors[:1, 0])
    stretches = np.cumsum(steps > _MISSED * np.median(steps if len(steps) else 0))
    kept = extremes(errors[:, 1], len(path))
    errors = np.insert(errors[kept], np.flatnonzero(np.diff(stretches[kept])) + 1, np.nan, axis=0)
    columns = {"t": path[:, TIME] - start, "x": path[:, X], "y": path[:, Y], "z": path[:, Z], "speed": path[:, SPEED]}
    columns |= {"error_t": errors[:, 0] - start, "error": errors[:, 1]}
    return {"name": str(track.number)} | {name: numbers(each) for name, each in columns.items()}


def _place(cells: Mapping[str, Any]) -> tuple[float, float, float]:
    return cells["x"], cells["y"], cells.get("z", np.nan)


def _truth_near(truth: Rows, stamps: Sequence[int], time: float, reach: float) -> list[tuple[float, float, float]]:
    """The objects at the truth's nearest time, unless that is more than `reach` seconds away."""
    after = bisect.bisect(stamps, time * SECOND)
    stamp = min(stamps[max(after - 1, 0) : after + 1], key=lambda stamp: abs(stamp / SECOND - time), default=None)
    if stamp is None or abs(stamp / SECOND - time) > reach:
        return []
    first = bisect.bisect_left(stamps, stamp)
    return [_place(cells) for then, cells in truth[first : first + MOST_DRAWN] if then == stamp]


def _true_paths(truth: Rows, start: float) -> dict[str, list[Any]]:
    """Columns of all objects, with a gap after each."""
    objects = defaultdict(list)
    for row in truth:
        objects[row[1].get("id")].append(row)
    stride, rows = 1 + 3 * len(truth) // MOST_POINTS, list[tuple[float, ...]]()
    for own in sorted(objects.values(), key=len, reverse=True):
        if len(rows) < MOST_POINTS:
            rows += [(stamp / SECOND - start, *_place(cells)) for stamp, cells in [*own[:-1:stride], own[-1]]]
            rows.append((np.nan,) * 4)
    return dict(zip("txyz", map(numbers, np.reshape(rows, (-1, 4)).T), strict=True))
