"""What every estimator takes, gives and promises."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

from estimation_nodes.errors import Rejected
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.smoothing import Link
from estimation_nodes.findings import Finding
from estimation_nodes.settings import Settings, setting

State = TypeVar("State")

UNMEASURED_VARIANCE = 1e6
"""A variance from here up says that nothing was measured or estimated."""


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings(Settings):
    """The settings that all estimators have."""

    world_frame: str = setting("odom", "Frame of the estimates: east, north, up.")
    body_frame: str = setting("base_link", "`child_frame_id` of the odometry.")
    time_source: str = setting(
        "auto",
        "What times a message. `auto` takes its header's stamp, or its arrival if that is zero or on another clock.",
        choices=("auto", "header", "arrival"),
    )
    late_window: float = setting(
        0.5, "A measurement that is this late is still used, at its own time.", "s", limits=(0, 60)
    )
    input_timeout: float = setting(
        2.0, "An input is reported silent when it is this much overdue.", "s", limits=(0.01, 3600)
    )
    detect_stuck: bool = setting(True, "Ignore a noisy sensor while it repeats one value exactly.")
    max_backlog: float = setting(
        1.0, "A node that has been behind its inputs for this long drops messages.", "s", limits=(0.1, 3600)
    )
    publish_tf: bool = setting(False, "Also send the odometry's pose on `/tf`.")
    autostart: bool = setting(True, "The node configures and activates itself. Turn it off for a lifecycle manager.")


def optional_inputs_setting() -> Any:
    """For an estimator whose launch files remap sensors that not every vehicle has."""
    meaning = "Remapped inputs that the vehicle may lack. The log does not warn if they have no publisher."
    return setting((), meaning, names=True)


class Measurement(Protocol):
    """A frozen dataclass that raises `Rejected` when made from unusable values.

    For its sensor to be found stuck, it also has a `fingerprint`, a number that moves with its values or None if it
    has none, and `blank()`, which gives a measurement of nothing for the estimator to coast through.
    """

    @property
    def time(self) -> float: ...


class Use(enum.IntEnum):
    """What became of a measurement; the values are those of Innovation.msg."""

    FUSED = 0
    STARTED = 1
    REACQUIRED = 2


class Innovation(NamedTuple):
    """How one measurement compared with its prediction; Innovation.msg explains the fields."""

    time: float
    source: str
    measurement: Sequence[float]
    residual: Sequence[float]
    variance: Sequence[float]
    normalized_squared: float
    impulse_probability: float
    status: Use = Use.FUSED
    track_id: int = 0


@dataclass
class Health:
    values: dict[str, float | str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the user should know, though nothing is wrong with the input."""
    findings: list[Finding] = field(default_factory=list)
    """Those that hold just now."""


class Pace(NamedTuple):
    period: float = 0.0
    """Seconds of silence that are normal, as between a radar's scans."""
    lifetime: float = 0.0
    """Seconds of silence in which all tracks end; 0 for an estimator of one object."""
    patient: bool = False
    """Rolling back costs too much to do for every message, so measurements wait for the usual delay."""
    finds_stuck: bool = False
    """It tells a stuck sensor itself, so input handling leaves repeated values to it."""
    summed: tuple[type, ...] = ()
    """Kinds of measurement that come too fast to bring an estimate each."""
    summing_period: float = 0.0
    """Seconds after the last estimate from which one of those brings the next."""
    judges_itself: bool = False
    """Its findings cover its residuals, so input handling does not watch those."""


class Estimator(Protocol):
    def update(self, measurement: Any) -> Sequence[Innovation]:
        """Take the next measurement in time order, or raise `Rejected` and change nothing."""

    def estimate(self, time: float | None = None) -> Any:
        """The estimate at the last measurement, or predicted to a later `time`; None while there is none."""

    def snapshot(self) -> Any:
        """A cheap token from which `restore` undoes all later updates, any number of times."""

    def restore(self, snapshot: Any) -> None: ...

    def reset(self) -> None: ...

    def pace(self) -> Pace: ...

    def retune(self, settings: Any) -> None:
        """Adopt new values of the live settings."""

    def health(self) -> Health: ...


class Snapshots(Generic[State]):
    """For an estimator that keeps all it remembers in `_state`, and replaces that and never changes it."""

    _state: State

    def snapshot(self) -> State:
        return self._state

    def restore(self, snapshot: State) -> None:
        self._state = snapshot


class Copied:
    """For a part of such a state whose fields are replaced, never changed in place, so that a shallow copy will do."""

    def copy(self: State) -> State:
        twin = object.__new__(type(self))  # several times as fast as copy.copy
        twin.__dict__ = self.__dict__.copy()
        return twin


class Gaussians(NamedTuple):
    """An estimator's belief about each of its objects, merged over its modes."""

    time: float
    keys: Array
    means: Array
    covariances: Array
    detail: Any
    """What the estimator needs of it in `link` and `revised`."""


@runtime_checkable
class Smoothable(Protocol):
    def belief(self, snapshot: Any) -> Gaussians: ...

    def link(self, earlier: Gaussians, own: Array, later: Gaussians, theirs: Array) -> Link | None:
        """For the objects `own` of `earlier`, which are `theirs` in `later`; None if it started again between."""

    def revised(self, estimate: Any, belief: Gaussians) -> Any:
        """The estimate, with the means and covariances of `belief`."""


def require_within(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> None:
    if not math.isfinite(value):
        raise Rejected("not_finite", f"{name} is {value}")
    if not low <= value <= high:
        raise Rejected("out_of_bounds", f"{name} is {value:g}, outside {low:g} to {high:g}")


def require_variance(name: str, variance: float) -> None:
    """Zero passes: it means unknown, and the setting is used."""
    if variance >= UNMEASURED_VARIANCE:
        raise Rejected("not_measured", f"{name} has variance {variance:g}, which means not measured")
    if not variance >= 0:
        raise Rejected("bad_variance", f"{name} has variance {variance:g}")


def require_type(measurement: object, *kinds: type) -> None:
    if not isinstance(measurement, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise Rejected("wrong_type", f"this estimator takes {wanted}, and not {type(measurement).__name__}")


def require_order(time: float, last: float) -> None:
    if time < last:
        raise Rejected("late", f"time {time:.6f} is before the last measurement's, {last:.6f}")
