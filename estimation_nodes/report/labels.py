"""What the report calls things, and their units."""

from collections.abc import Mapping
from typing import Any

from estimation_nodes.report import scores
from estimation_nodes.report.digest import Digest

_OWN_UNIT = "in the model's unit"
_WAYS = ("east", "north", "up")
_READINGS = {
    "pressure": "turned into altitude, m",
    "pressure_2": "turned into altitude, m",
    "gps": "altitude, m",
    "vision": "z, m",
    "range": "corrected for tilt, m",
    "gps_velocity": "climb rate, m/s",
    "imu": "upward acceleration without gravity, m/s²",
}
_OTHER_READINGS = {"position": "east, m", "range": "distance, m"}
# By how the name of a learnt value ends; the first that fits counts.
_LEARNT_UNITS = {
    ("imu noise stddev", "imu bias", "acceleration stddev"): "m/s²",
    ("gps_velocity noise stddev", "range_rate stddev"): "m/s",
    ("azimuth stddev", "elevation stddev"): "rad",
    ("noise stddev", "range stddev", "size stddev", "scatter stddev"): "m",
    ("manoeuvre time", "scan period", "revisit", "gps delay"): "s",
    ("impulse rate",): "of the samples",
}


def sensor_name(source: str) -> str:
    """A lone radar may have none."""
    return source or "radar"


def quantity(name: str, digest: Digest) -> tuple[str, str]:
    """The words for a column of the estimates, and its unit."""
    words, unit = scores.quantity(name, digest.has_motion)
    own = {f"x{index}": own for index, own in enumerate(digest.state_names)}.get(name, name)
    return (words, unit) if unit else (words + f" ({own})" * (own != name), _OWN_UNIT)


def reading(source: str, estimator: str) -> str:
    """What the first value in a source's innovations is, with its unit."""
    words = (_READINGS if estimator == "altitude" else _OTHER_READINGS).get(source)
    return f"{source} as measured: {words}" if words else f"y0 as measured, {_OWN_UNIT}"


def is_anchor(source: str, summary: Mapping[str, Any]) -> bool:
    return _tracker_components(source, summary) == ("range",)


def components(source: str, count: int, summary: Mapping[str, Any]) -> list[str]:
    """The names of a source's first residuals."""
    names = _WAYS if source == "position" else _tracker_components(sensor_name(source), summary)
    return list(names[:count]) if count <= len(names) else [f"value {index + 1}" for index in range(count)]


def learnt_unit(name: str, summary: Mapping[str, Any]) -> str:
    """Of a value in `final_state`; empty for a count or a ratio, and where the name has it."""
    sensor = name.removesuffix(" noise stddev")
    if _has_own_model(sensor, summary):
        return _OWN_UNIT
    if "azimuth" in _tracker_components(sensor, summary):
        return "rad"
    return next((unit for endings, unit in _LEARNT_UNITS.items() if name.endswith(endings)), "")


def _tracker_components(sensor: str, summary: Mapping[str, Any]) -> tuple[str, ...]:
    """The kind of a tracker's sensor shows in what is learnt of it."""
    learnt = summary["final_state"]
    if _has_own_model(sensor, summary):
        return ()
    if f"{sensor} scan period" in learnt:
        return "range", "azimuth", "elevation", "range rate"
    if f"{sensor} unexplained rays a second" in learnt:
        return "azimuth", "elevation"
    return ("range",) if f"{sensor} revisit" in learnt else ()


def _has_own_model(sensor: str, summary: Mapping[str, Any]) -> bool:
    groups = (summary["settings"].get(group, {}) for group in ("sensors", "receivers"))
    return any(":" in group.get(sensor, {}).get("model", "") for group in groups)
