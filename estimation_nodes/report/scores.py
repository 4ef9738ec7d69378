"""The scores of `--truth`, in words. docs/scores.md defines them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_LOWER, _HIGHER = -1, 1
_SHARE = "%"
_OWN = "?"  # stands for the quantity's unit


class _Kind(NamedTuple):
    name: str
    unit: str
    meaning: str
    better: int = 0


class Score(NamedTuple):
    name: str
    text: str
    """The value with its unit."""
    meaning: str
    value: float
    better: int
    """1 if higher is better, -1 if lower is, and 0 if neither."""


_HONESTY = _Kind(
    "Squared error over stated variance", "", "1 if the variance is right; more means that the estimator is too sure"
)
_OF_TRACKS = {
    "gospa": _Kind("GOSPA", "m", "position errors, missed objects and false tracks in one distance; 0 is best", _LOWER),
    "hota": _Kind("HOTA", _SHARE, "finding, placing and keeping the identity of objects; 100 % is best", _HIGHER),
    "mota": _Kind("MOTA", _SHARE, "100 % minus misses, false tracks and identity switches; can be negative", _HIGHER),
    "idf1": _Kind("IDF1", _SHARE, "how much of the time each object had one track of its own", _HIGHER),
    "coverage": _Kind("Coverage", _SHARE, "how much of the time a visible object had a track", _HIGHER),
    "false_per_epoch": _Kind("False tracks at a time", "", "tracks near no object, on average", _LOWER),
    "switches": _Kind("Identity switches", "", "how often an object passed to another track", _LOWER),
    "rmse": _Kind("Position RMSE", "m", "root mean square distance of a track from its object", _LOWER),
    "median": _Kind("Median error", "m", "half of those distances are smaller", _LOWER),
    "p95": _Kind("95th percentile", "m", "95 % of those distances are smaller", _LOWER),
    "normalized_squared": _HONESTY,
    "within_95": _Kind("Within the 95 % region", _SHARE, "errors inside the track's stated region; should be 95 %"),
    "cutoff": _Kind("Cutoff", "m", "a track further than this from an object does not match it (--cutoff)"),
    "max_age": _Kind("Maximum age", "s", "a track counts for this long after its last row (--max-age)"),
}
_OF_QUANTITY = {
    "rmse": _Kind("RMSE", _OWN, "root mean square error", _LOWER),
    "rmse_without_offset": _Kind("RMSE without offset", _OWN, "the same once the mean error is taken away", _LOWER),
    "max": _Kind("largest error", _OWN, "at the worst moment", _LOWER),
    "coverage": _Kind("coverage", _SHARE, "how many of the truth's rows had an estimate", _HIGHER),
    "normalized_squared": _HONESTY._replace(name=_HONESTY.name.lower()),
}
_QUANTITIES = {
    "z": ("Altitude", "m"),
    "vz": ("Climb rate", "m/s"),
    "height": ("Height above ground", "m"),
    "barometer_drift": ("Barometer drift", "m"),
}
_WAYS = tuple(enumerate(("east", "north", "up")))
_OF_WIND = {f"x{index}": (f"Position {way}", "m") for index, way in _WAYS}
_OF_WIND |= {f"f{index}": (f"Wind towards {way}", "m/s") for index, way in _WAYS}


def score_rows(truth: Mapping[str, Any], wind: bool = False) -> list[tuple[str, str, str]]:
    """Each score's name, its value with its unit, and what it means. `truth` is that of `summary.json`.

    `wind` says that the states are a position and a wind. A meaning is given only where it first applies.
    """
    rows, said = [], set()
    for name, text, meaning, *_ in scores_of(truth, wind):
        rows.append((name, text, "" if meaning in said else meaning))
        said.add(meaning)
    return rows


def scores_of(truth: Mapping[str, Any], wind: bool = False) -> list[Score]:
    found = [_score(kind, truth[key]) for key, kind in _OF_TRACKS.items() if key in truth]
    for key, scores in truth.items():
        if isinstance(scores, Mapping):
            label, unit = quantity(key, wind)
            found += [
                _score(kind._replace(name=f"{label}: {kind.name}", unit=kind.unit.replace(_OWN, unit)), scores[name])
                for name, kind in _OF_QUANTITY.items()
                if name in scores
            ]
    return found


def quantity(column: str, wind: bool) -> tuple[str, str]:
    """Its name and unit. Those of a user's model have no known unit."""
    kind = "Disturbance" if column.startswith("f") else "State"
    return (_QUANTITIES | _OF_WIND if wind else _QUANTITIES).get(column, (f"{kind} {column}", ""))


def is_wind(summary: Mapping[str, Any]) -> bool:
    """Of the disturbance estimator's models, only the wind's has residuals of a position."""
    return summary["estimator"] == "disturbance" and "position" in summary.get("consistency", ())


def _score(kind: _Kind, value: float) -> Score:
    if kind.unit == _SHARE:
        number = f"{100 * value:,.1f}"
    else:
        number = f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return Score(kind.name, f"{number} {kind.unit}".rstrip(), kind.meaning, value, kind.better)
