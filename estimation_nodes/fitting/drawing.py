"""The picture of a surveyed rig, and of the paths that it saw."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.flight import SHIFT, TURN, unit
from estimation_nodes.fitting.sensors import GPS
from estimation_nodes.fitting.survey import Survey

_MARGIN = 3.0  # pixels kept clear round a label
_ROW, _ROWS = 13.0, 30  # points from one place for a label to the next above it; and how many are tried each way


def drawn(result: Survey) -> Any:
    """A Matplotlib figure."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    fit, flight, figure = result.fit, result.flight, Figure(figsize=(12, 6), dpi=100)
    figure.subplots_adjust(0.07, 0.09, 0.98, 0.94, 0.18)
    points = np.pad(fit.pieces.points, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3)
    length = 0.15 * np.nanmedian(np.linalg.norm(points - flight.places[fit.placed[0]], axis=1))
    places = flight.places + fit.corrections[:, SHIFT]
    labels = {number: sensor.label for number, sensor in enumerate(flight.sensors) if sensor.group != GPS}
    views = list(zip(figure.subplots(1, 2), (1, 2), ("From above", "From the south"), strict=True))
    for axes, up, title in views:
        axes.plot(points[:, 0], points[:, up], color="tab:blue", linewidth=0.8, label="path")
        for number in labels:
            place, colour = places[number], "tab:green" if number in fit.placed else "tab:red"
            axes.plot(*flight.places[number, [0, up]], "x", color="grey", label="given")
            axes.plot(*place[[0, up]], "o", color=colour, label="written" if number in fit.placed else "not calibrated")
            if number in fit.placed:
                ahead = unit(flight.sensors[number].directions.mean(axis=0))
                view = length * Rotation.from_rotvec(fit.corrections[number, TURN]).apply(ahead)
                axes.plot(*np.array([place, place + view])[:, [0, up]].T, color=colour)
        axes.set(title=title, xlabel="x, m", ylabel=f"{'xyz'[up]}, m")
        axes.margins(0.1)
        axes.set_aspect("equal", "datalim")
    handles, names = axes.get_legend_handles_labels()
    unique = dict(zip(names, handles, strict=True))
    axes.legend(unique.values(), unique.keys(), loc="upper right")
    renderer = FigureCanvasAgg(figure).get_renderer()
    for axes, up, _ in views:
        axes.apply_aspect()  # labels are placed in pixels, so the limits must be final first
        _label(axes, labels, places[:, [0, up]], renderer)
    return figure


def _label(axes: Any, labels: Mapping[int, str], places: Array, renderer: Any) -> None:
    """Each label goes to the nearest place in the frame that is clear of the others, with a line to its sensor."""
    from matplotlib.transforms import Bbox

    dots = axes.transData.transform(places[list(labels)])
    taken = [Bbox([dot, dot]).padded(_MARGIN) for dot in dots]
    taken += [axes.get_legend().get_window_extent(renderer)] if axes.get_legend() else []
    rows = [sign * (row + 0.7) * _ROW for row in range(_ROWS) for sign in (1, -1)]
    for (number, label), dot in zip(labels.items(), dots, strict=True):
        text = axes.annotate(label.replace("$", r"\$"), places[number], (0, 0), textcoords="offset points")
        text.set(va="center", bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0})
        for up, (aside, align) in itertools.product(rows, ((_ROW / 2, "left"), (-_ROW / 2, "right"))):
            text.set(position=(aside, up), ha=align)
            box = text.get_window_extent(renderer)
            if not box.padded(_MARGIN / 2).count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4:
                break
        else:
            text.set(position=(_ROW / 2, rows[0]), ha="left")
            box = text.get_window_extent(renderer)
        taken.append(box)
        end = axes.transData.inverted().transform((box.x0 if box.x0 > dot[0] else box.x1, (box.y0 + box.y1) / 2))
        axes.plot(*np.transpose([places[number], end]), color="grey", linewidth=0.5, scalex=False, scaley=False)
