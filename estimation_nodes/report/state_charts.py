"""The panels of an estimator of one object: its estimates beside its sensors, their errors, and each sensor alone."""

from collections.abc import Iterator, Mapping

import numpy as np

from estimation_nodes.estimators.base import UNMEASURED_VARIANCE
from estimation_nodes.filters.arrays import Array
from estimation_nodes.report import labels
from estimation_nodes.report.digest import Digest
from estimation_nodes.report.traces import (
    BLUE,
    MOST_PANELS,
    MOST_ROWS,
    ORANGE,
    RED,
    Panel,
    Rows,
    Trace,
    banded,
    bulk,
    dots,
    edges,
    extremes,
    over_time,
)
from estimation_nodes.stamps import SECOND

_AUTOPILOT = {"z": 1, "vz": 2}  # its columns
_SENSORS_OF = {
    "z": ("pressure", "pressure_2", "gps", "vision", "range"),
    "vz": ("gps_velocity",),
    "height": ("range",),
}
_COLOURS = {"pressure": "#2ca02c", "pressure_2": "#bcbd22", "vision": "#8c564b", "range": "#e377c2"}
_GPS_COLOUR = "#9467bd"
_ALIGNED_SHARE = 0.1  # of a sensor's samples, from its first, by which it is moved to the estimate's datum


def state_panels(digest: Digest, start: float, truth: Rows, errors: Mapping[str, Array]) -> Iterator[Panel]:
    items, truth = digest.estimates.items, truth[:: 1 + len(truth) // MOST_ROWS]
    times = np.array([time for time, _ in items]) - start
    series = {name: np.array([row.get(name, (np.nan, np.nan)) for _, row in items]) for name in items[-1][1]}
    known = [
        name
        for name, rows in series.items()
        if (rows[:, 1] < UNMEASURED_VARIANCE).any() and np.isfinite(rows[:, 0]).any()
    ]
    for name in known[:MOST_PANELS]:
        values, band = series[name][:, 0], 2 * np.sqrt(series[name][:, 1].clip(0))
        typical, (words, unit) = np.nanmedian(band[np.isfinite(values)]), labels.quantity(name, digest)
        sensors = {source: _aligned(digest, source, name) for source in _SENSORS_OF.get(name, ())}
        sensors = {source: found for source, found in sensors.items() if len(found[0])}
        traces = [_sensor(source, rows[:, 0] - start, rows[:, 1], shift) for source, (rows, shift) in sensors.items()]
        traces += banded(times, values, band, "estimate")
        if true := [(stamp / SECOND - start, cells[name]) for stamp, cells in truth if name in cells]:
            when, true_values = np.transpose(true)
            traces.append(over_time(when, true_values, "truth", "black"))
        if name in _AUTOPILOT and len(digest.autopilot):
            traces.append(_autopilot(digest.autopilot, name, start, times, values))
        axis = _axis(np.r_[values - typical, values, values + typical], [rows[:, 1] for rows, _ in sensors.values()])
        yield Panel(f"{words}, {unit}", traces, axis, 260 if name == "z" else 150, has_legend=True)
        if name == "z" and sensors:
            yield _differences(start, {source: rows for source, (rows, _) in sensors.items()})
        if len(errors.get(name, ())):
            yield _error(f"{words}: estimate minus truth, {unit}", errors[name], start)


def sensor_panels(digest: Digest, start: float, estimator: str) -> Iterator[Panel]:
    """Each source's first component, with its outliers."""
    for source in digest.sources[:MOST_PANELS]:
        items = digest.innovations[source].items
        times, values = np.transpose([(each.time - start, each.measurement[0]) for each in items])
        axis = bulk(values[[each.impulse_probability <= 0.5 for each in items]])
        traces = [dots(times, values, "sample", BLUE)]
        if outliers := [(each.time - start, each.measurement[0]) for each in digest.outliers[source].items]:
            times, values = np.transpose(outliers)
            marks = {"marker": {"size": 6, "symbol": "x", "color": RED}, "hoverinfo": "x+text", "cliponaxis": False}
            shown = values.clip(*axis.get("range", (-np.inf, np.inf)))
            traces.append(dots(times, shown, "outlier", RED) | marks | {"hovertext": [f"{v:g}" for v in values]})
        yield Panel(labels.reading(source, estimator), traces, axis, 100, has_legend=bool(outliers))


def _aligned(digest: Digest, source: str, name: str) -> tuple[Array, float]:
    """A sensor's rows of time, value and estimated z without its outliers, and the shift that its values were given.

    Each sensor of z has a zero of its own. The shift is from its first samples, so that a later drift shows as one.
    """
    rows = np.reshape(digest.readings[source].items if source in digest.readings else [], (-1, 3))
    gaps = rows[:, 2] - rows[:, 1]
    gaps = gaps[np.isfinite(gaps)]
    if name != "z":
        return rows, 0.0
    if not gaps.size:
        return rows[:0], 0.0
    shift = float(np.median(gaps[: 1 + int(_ALIGNED_SHARE * len(gaps))]))
    return rows + [0, shift, 0], shift


def _sensor(source: str, times: Array, values: Array, shift: float = 0.0) -> Trace:
    name = source + f" {shift:+,.1f} m".replace("-", "\N{MINUS SIGN}") * bool(round(shift, 1))
    return over_time(times, values, name, _COLOURS.get(source, _GPS_COLOUR))


def _axis(estimate: Array, sensors: list[Array]) -> dict[str, list[float]]:
    """A sensor that runs away may leave the panel, and does not flatten the estimate."""
    low, high = bulk(estimate)["range"]
    near = np.concatenate([estimate, *sensors])
    wider = bulk(near[np.abs(near - (low + high) / 2) < 2 * (high - low)])["range"]
    return {"range": [min(low, wider[0]), max(high, wider[1])]}


def _differences(start: float, sensors: Mapping[str, Array]) -> Panel:
    """On a long climb, a sensor's error is too small to see beside the estimate."""
    gaps = {source: rows[:, 1] - rows[:, 2] for source, rows in sensors.items()}
    traces = [_sensor(source, sensors[source][:, 0] - start, gaps[source]) for source in sensors]
    axis = bulk(np.concatenate(list(gaps.values())))
    return Panel("Each sensor minus the estimated altitude, m", traces, axis, has_legend=True)


def _autopilot(rows: Array, name: str, start: float, times: Array, ours: Array) -> Trace:
    rows = rows[np.isfinite(rows).all(axis=1)][:: 1 + len(rows) // MOST_ROWS]
    when, theirs, known = rows[:, 0] - start, rows[:, _AUTOPILOT[name]], np.isfinite(ours)
    if name == "z" and len(rows):
        theirs = theirs + np.median(np.interp(when, times[known], ours[known]) - theirs)
    return over_time(when, theirs, "autopilot", ORANGE)


def _error(title: str, rows: Array, start: float) -> Panel:
    times, errors, stddevs = rows[extremes(rows[:, 1], MOST_ROWS // 2)].T
    traces = [edges(times - start, 0.0, 2 * stddevs), over_time(times - start, errors, "error", RED)]
    typical = 2 * np.median(stddevs)
    low, high = min(errors.min(), -typical), max(errors.max(), typical)
    return Panel(title, traces, bulk(np.array([low, high])), 110, has_legend=True)
