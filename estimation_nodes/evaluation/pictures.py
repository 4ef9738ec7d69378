"""The report's figures."""

from typing import Any

import numpy as np

from estimation_nodes.evaluation.digest import Digest
from estimation_nodes.evaluation.truth import Rows
from estimation_nodes.stamps import SECOND

_MOST_PANELS = 8


def _figure(height: float) -> Any:
    from matplotlib.figure import Figure  # it is slow to import, and a failed replay does without

    figure = Figure(figsize=(10.4, height))
    figure.subplots_adjust(0.08, 0.5 / height, 0.98, 1 - 0.15 / height, 0.2, 0.3)
    return figure


def _thinned(truth: Rows) -> Rows:
    return truth[:: 1 + len(truth) // 20_000]


def _zoom(axes: Any, values: np.ndarray) -> None:
    """To the bulk of the values."""
    if np.isfinite(values).any():
        low, high = np.nanpercentile(values, [0.2, 99.8])
        margin = 0.15 * (high - low) + 1e-3
        axes.set_ylim(low - margin, high + margin)


def estimates(digest: Digest, start: float, truth: Rows) -> Any:
    items = digest.estimates.items
    series = {name: np.array([row.get(name, (np.nan, np.nan)) for _, row in items]) for name in items[-1][1]}
    names = [name for name, rows in series.items() if np.isfinite(rows[:, 0]).any()][:_MOST_PANELS]
    figure, times = _figure(0.7 + 1.7 * len(names)), np.array([time for time, _ in items]) - start
    for axes, name in zip(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], names, strict=True):
        values, band = series[name][:, 0], 2 * np.sqrt(series[name][:, 1].clip(0))
        axes.fill_between(times, values - band, values + band, alpha=0.25, lw=0)
        axes.plot(times, values, lw=1)
        if known := [(stamp / SECOND - start, cells[name]) for stamp, cells in _thinned(truth) if name in cells]:
            axes.plot(*np.transpose(known), "k--", lw=0.8, label="truth")
            axes.legend(loc="upper right")
        typical = np.nanmedian(band)
        _zoom(axes, np.r_[values - typical, values + typical])
        axes.set_ylabel(name)
    axes.set_xlabel("time, s")
    return figure


def track_map(digest: Digest, start: float, truth: Rows) -> Any:
    from matplotlib.collections import LineCollection

    figure, items = _figure(9), digest.tracks.items
    above, below = figure.subplots(2, gridspec_kw={"height_ratios": [5, 1], "hspace": 0.15})
    ids, places = (np.concatenate([item[column] for item in items]) for column in (1, 2))
    if known := [(cells["x"], cells["y"]) for _, cells in _thinned(truth) if "x" in cells and "y" in cells]:
        above.plot(*np.transpose(known), ".", color="0.75", markersize=3, label="truth", zorder=0)
        above.legend(loc="upper right")
    order = np.argsort(ids, kind="stable")
    paths = np.split(places[order, :2], np.flatnonzero(np.diff(ids[order])) + 1) if ids.size else []
    above.add_collection(LineCollection(paths, colors=[f"C{index % 10}" for index in range(len(paths))], linewidths=1))
    for name, path in zip(np.unique(ids), paths, strict=True) if len(paths) <= 40 else ():
        above.annotate(str(name), path[-1], fontsize=8)
    above.autoscale()
    above.set(xlabel="x, m", ylabel="y, m")
    above.set_aspect("equal", "datalim")
    below.plot([item[0] - start for item in items], [len(item[1]) for item in items], lw=1)
    below.set(xlabel="time, s", ylabel="tracks", ylim=(0, None))
    return figure


def innovations(digest: Digest, start: float) -> Any:
    """For each source: its first component with the outliers, and the histogram of all its components."""
    sources = [source for source, kept in digest.innovations.items() if kept.items][:_MOST_PANELS]
    figure = _figure(0.7 + 1.8 * len(sources))
    panels = figure.subplots(len(sources), 2, squeeze=False, sharex="col", gridspec_kw={"width_ratios": [3, 1]})
    for (left, right), source in zip(panels, sources, strict=True):
        times, values = np.transpose(
            [(each.time - start, each.measurement[0]) for each in digest.innovations[source].items]
        )
        left.plot(times, values, ".", markersize=2)
        _zoom(left, values[[each.impulse_probability <= 0.5 for each in digest.innovations[source].items]])
        if outliers := [(each.time - start, each.measurement[0]) for each in digest.outliers[source].items]:
            times, values = np.transpose(outliers)
            left.plot(times, values.clip(*left.get_ylim()), "rx", markersize=4, clip_on=False)
        left.set_ylabel(ascii(source[:24] or "radar")[1:-1].replace("$", r"\$"))
        normalized, edges = digest.normalized(source).ravel(), np.linspace(-5, 5, 41)
        shares = np.histogram(normalized[np.isfinite(normalized)].clip(-5, 5), edges)[0] / max(
            np.isfinite(normalized).sum(), 1
        )
        right.stairs(4 * shares, edges, fill=True, alpha=0.6)
        right.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), "k", lw=1)
    left.set_xlabel("time, s (outliers beyond the axis are drawn at its edge)")
    right.set_xlabel("residual over its stated size")
    return figure
