"""A survey's corrections, as the settings of a tracker."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from estimation_nodes.estimators.bearings.settings import Receiver
from estimation_nodes.estimators.placement import PLACES, TURNS
from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.flight import CLOCK, COLUMNS, FOCAL, RANGE, RATE, SHIFT, TURN, Flight
from estimation_nodes.fitting.result_file import given_values
from estimation_nodes.fitting.sensors import GPS, RADARS, RECEIVERS, Sensor
from estimation_nodes.fitting.survey import Survey
from estimation_nodes.rig_files.rig import Rig

_UPRIGHT = 0.3  # rad by which a receiver with no orientation may turn, if its rays were in the world's axes
_CLOCK_SAMPLES = 50  # times in the recording through which a clock's line is drawn


def unusable(result: Survey) -> list[int]:
    """The sensors that were not calibrated and have no orientation to fall back on."""
    sensors, placed = result.flight.sensors, result.fit.placed
    turns = [np.linalg.norm(result.fit.corrections[each, TURN]) for each in placed if not sensors[each].is_turned]
    in_world_axes = bool(turns) and max(turns) < _UPRIGHT
    return [each for each, sensor in enumerate(sensors) if not (each in placed or sensor.is_turned or in_world_axes)]


def corrected(settings: Any, result: Survey, leave_out: bool = True) -> tuple[Any, dict[str, Any]]:
    """The new settings, and the former value of each that was fitted. They need no `receivers_file`."""
    values, fitted, rig = given_values(settings), dict[str, Any](), None
    if hasattr(settings, RECEIVERS):
        rig = Rig(settings)
        _take_in_file(values, rig)
    sensors = result.flight.sensors
    moves_radar = any(
        result.changed[each, : TURN.stop].any() for each, one in enumerate(sensors) if one.group == RADARS
    )
    # A pose that all radars share would win over the own pose of one.
    shares_pose = moves_radar and settings.is_placed
    for name in PLACES | TURNS if shares_pose else ():
        values.pop(name, None)
    for number, sensor in enumerate(sensors):
        correction, changed = result.fit.corrections[number], result.changed[number]
        if sensor.group == GPS:
            continue
        prefix = f"{sensor.group}.{sensor.name}." if sensor.name or sensor.group == RECEIVERS else ""
        offset = rig.clock_offset(sensor.name) if rig and sensor.group == RECEIVERS else None
        old, new = (_values(settings, sensor, each, offset, result.flight) for each in (0 * correction, correction))
        names = [name for name, columns in COLUMNS.items() if changed[columns].any() and name in new]
        names += ["clock_epoch", "clock_span", "clock_offset"] * ("clock_rate" in names)
        fitted |= {prefix + name: old[name] for name in names}
        if "orientation" in names and not sensor.is_turned:
            fitted[prefix + "orientation"] = None
        if changed[: TURN.stop].any() or (shares_pose and sensor.group == RADARS and not sensor.is_carried):
            names += ["position", "orientation"]
        for name in PLACES | TURNS if "position" in names or (leave_out and number in unusable(result)) else ():
            values.pop(prefix + name, None)
        values |= {prefix + name: new[name] for name in new if name in names}
    return type(settings)().updated(values), fitted


def _take_in_file(values: dict[str, Any], rig: Rig) -> None:
    for name, pose in rig.poses.items() if values.pop("receivers_file", "") else ():
        own: dict[str, Any] = {"position": pose.position.round(6).tolist()}
        if name in rig.aimed:
            east, north, up = pose.rotation[:, 0]
            own["heading"], own["tilt"] = np.degrees([math.atan2(east, north), math.asin(up)]).round(7).tolist()
        elif name not in rig.unturned:
            own["orientation"] = _angles(pose.rotation)
        if rig.clock_offset(name):
            own["clock_offset"] = rig.clock_offset(name)
        for key in PLACES | TURNS:
            values.pop(f"{RECEIVERS}.{name}.{key}", None)
        values |= {f"{RECEIVERS}.{name}.{key}": value for key, value in own.items()}


def _values(settings: Any, sensor: Sensor, correction: Array, offset: float | None, flight: Flight) -> dict[str, Any]:
    """`offset` is a receiver's given one."""
    own = settings.member(sensor.group, sensor.name)
    values: dict[str, Any] = {
        "position": (sensor.pose.position + correction[SHIFT]).round(6).tolist(),
        "orientation": _angles(Rotation.from_rotvec(correction[TURN]).as_matrix() @ sensor.pose.rotation),
    }
    if offset is None:
        values |= {"clock_offset": round(float(own.clock_offset + correction[CLOCK]), 6)} if sensor.name else {}
        return values | {"range_offset": round(float(own.range_offset + correction[RANGE]), 4)}
    values["focal_scale"] = round(own.focal_scale * math.exp(correction[FOCAL]), 6)
    if correction[RATE]:
        return values | _drifting_clock(own, offset, correction, flight)
    values["clock_offset"] = round(float(offset + correction[CLOCK]), 6)
    return values | {name: getattr(own, name) for name in ("clock_rate", "clock_epoch", "clock_span")}


def _drifting_clock(given: Receiver, offset: float, correction: Array, flight: Flight) -> dict[str, float]:
    """The line through the given clock plus its correction. A given rate may apply to all, part or none of the time."""
    times = np.linspace(*flight.period, _CLOCK_SAMPLES)
    stamps = times - offset
    for _ in range(4):  # inverts the given clock; each round gains at least a hundredfold
        stamps = times - offset - [given.drift(each) for each in stamps]
    added = times - stamps - offset + correction[CLOCK] + correction[RATE] * (times - flight.epoch)
    epoch = round(float(stamps.mean()), 3)
    rate, at_epoch = np.polyfit(stamps - epoch, added, 1)
    return {
        "clock_offset": round(float(offset + at_epoch), 6),
        "clock_rate": round(float(rate), 10),
        "clock_epoch": epoch,
        "clock_span": float(math.ceil(stamps[-1] - epoch)),
    }


def _angles(rotation: Array) -> list[float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # at a pitch of 90 degrees the angles are not unique, but right
        return (Rotation.from_matrix(rotation).as_euler("xyz").round(9) + 0.0).tolist()
