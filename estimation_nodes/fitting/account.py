"""What `calibrate` tells of a survey."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from estimation_nodes.fitting.corrected import unusable
from estimation_nodes.fitting.flight import COLUMNS, SHIFT, TURN
from estimation_nodes.fitting.held_out import Trial
from estimation_nodes.fitting.sensors import GPS
from estimation_nodes.fitting.survey import HOW_TO_FLY, Survey

_UNITS = {
    "position": ("moved, m", 1.0),
    "orientation": ("turned, deg", 180 / math.pi),
    "clock_offset": ("clock, s", 1.0),
    "clock_rate": ("rate, ppm", 1e6),
    "focal_scale": ("focal, %", 100.0),
    "range_offset": ("range, m", 1.0),
}
_POOR = 1.5  # times the expected noise
_FAR, _FAR_TURN = 15.0, 30.0  # m and degrees; no phone is this far off


def describe(result: Survey, trial: Trial | None) -> list[str]:
    if trial and trial.doubt:
        title = (
            f"Your values are kept: with the fitted rig, {trial.doubt} on {trial.seconds:.0f} s held out of the fit."
        )
        return [title, f"The fit would have changed {', '.join(trial.changed)}.", *_comparison(trial), *_left(result)]
    sensors = [number for number, sensor in enumerate(result.flight.sensors) if sensor.group != GPS]
    count = len({*sensors} & {*result.fit.placed})
    title = f"Calibrated {count} of {len(sensors)} sensors. The changes, each with its standard deviation:"
    if not result.changed.any():
        title = f"Your values are kept: {count} of {len(sensors)} sensors agree within their noise."
    return [title, *_table(result), "", *_comparison(trial), *_left(result), *_caveats(result)]


def _comparison(trial: Trial | None) -> Iterator[str]:
    if trial and any(each.explained for each in trial.scores):
        given, fitted = (
            f"{each.explained} detections in {each.tracks} track{'s' * (each.tracks != 1)} (score {each.total:.0f})"
            for each in trial.scores
        )
        yield f"On {trial.seconds:.0f} s held out, the given rig explained {given}, and the fitted one {fitted}."


def _left(result: Survey) -> Iterator[str]:
    for number, sensor in enumerate(result.flight.sensors):
        if number not in result.fit.placed:
            fate = "has no orientation, so it is left out" if number in unusable(result) else "is kept as given"
            cause, check = "saw nothing move", ""
            if number in result.flight.heard:
                cause = "could not be brought to agree with the others"
                check = ", and check its clock and position"
                check += ", its lens, and that its image is not mirrored or turned" * sensor.is_camera
            yield f"{sensor.label} is NOT calibrated: it {cause}. It {fate}. Fly where it and two others see{check}."


def _table(result: Survey) -> list[str]:
    fit, flight = result.fit, result.flight
    names = [name for name in _UNITS if name in list(_UNITS)[:3] or result.changed[:, COLUMNS[name]].any()]
    rows = [["sensor", *(_UNITS[name][0] for name in names), "residual", "agrees"]]
    for number in fit.placed:
        cells, noise = [flight.sensors[number].label], fit.noise[number]
        for name in names:
            columns, scale = COLUMNS[name], _UNITS[name][1]
            change, stddev = fit.corrections[number, columns] * scale, np.linalg.norm(result.stddevs[number, columns])
            size = f"{np.linalg.norm(change):.2f}" if len(columns) > 1 else f"{change[0]:+.4g}"
            cells.append(f"{size} +- {_rounded(stddev * scale)}" if result.changed[number, columns].any() else "kept")
        parts = [f"{1000 * noise[0]:.2g} mrad"] * (flight.sensors[number].group != GPS)
        parts += [f"{noise[2]:.2g} m"] * flight.sensors[number].has_range
        rows.append([*cells, ", ".join(parts), f"{fit.shares[number]:.0%}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _rounded(size: float) -> str:
    """To two digits, with no exponent."""
    return np.format_float_positional(size, 2, fractional=False, trim="-")


def _caveats(result: Survey) -> Iterator[str]:
    fit, flight, sensors = result.fit, result.flight, result.flight.sensors
    for number in fit.placed:
        sensor = sensors[number]
        if (excess := (fit.noise / flight.noise)[number, flight.measured[number]].max()) > _POOR:
            check = "its lens model and " * sensor.is_camera + "its mount"
            yield f"The residual of {sensor.label} is {excess:.1f} times its noise; check {check}."
        if (shift := np.linalg.norm(fit.corrections[number, SHIFT])) > _FAR:
            yield f"{sensor.label} is {shift:.0f} m from where it was said to be; check that position."
        if sensor.is_turned and (angle := math.degrees(np.linalg.norm(fit.corrections[number, TURN]))) > _FAR_TURN:
            yield f"{sensor.label} is {angle:.0f} degrees from its given orientation; check that, and its name."
        if sensor.is_carried and sensor.group != GPS:
            yield f"{sensor.label} moves or turns, so its pose is taken as given."
        if not sensor.name and sensor.has_range and result.changed[number, COLUMNS["clock_offset"]].any():
            yield "The radar has no name, so its clock offset is not written."
    if result.shape:
        yield f"The path is {result.shape}, so other changes would explain it too; the fewest were taken."
    vague = defaultdict[tuple[str, bool], list[str]](list)
    for number, name in result.unshown:
        vague[name, bool(result.changed[number, COLUMNS[name]].any())].append(sensors[number].label)
    for (name, is_changed), labels in vague.items():
        which = f"the {name} of {', '.join(labels)}"
        yield f"The recording shows {which} only roughly." if is_changed else f"The recording cannot check {which}."
    if result.shape or result.unshown:
        yield f"To determine more, {HOW_TO_FLY}."
    if sensors[-1].group == GPS:
        yield "The rig is in the frame of the GPS track and on its clock, and shares its slow error."
        return
    shift, turn, scale = (np.linalg.norm(result.rig_stddevs[part]) for part in (SHIFT, TURN, slice(8, 9)))
    sizes = f"{shift:.2g} m, {math.degrees(turn):.2g} degrees and {scale:.1%}"
    source = f"the rough positions: about {sizes}" if shift > 1e-3 else "the poses that were kept"
    yield f"The whole rig's shift, turn and scale cannot be seen without --gps. They are only as good as {source}."
