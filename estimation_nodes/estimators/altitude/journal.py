"""What the altitude filter did to its Gaussians, step by step, so that `--smooth` can go through it again."""

import math
from typing import NamedTuple

from estimation_nodes.estimators.altitude.inertial import Increment
from estimation_nodes.estimators.altitude.model_types import Conditions
from estimation_nodes.estimators.altitude.sensor_state import Run
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.likely_modes import Switch


class Drive(NamedTuple):
    """What the IMU said of a step, and the filter's estimates before it."""

    increment: Increment
    is_vague: bool
    climb_rate: float
    acceleration: float
    bias: float


class Moved(NamedTuple):
    """A prediction over `step` seconds, to `time`."""

    time: float
    step: float
    conditions: Conditions
    drive: Drive | None
    switch: Switch | None
    voters: frozenset[str]
    gained: float
    """What it added to the climb rate."""


class Measured(NamedTuple):
    """A scalar sample. Without a `sensor`, it is a pseudo-measurement."""

    row: Array
    value: float
    variance: float
    sensor: str = ""
    weight: float = 1.0
    """The share of its precision that the impulse hypotheses left it."""
    run: Run | None = None
    """The impulses that it agrees with, up to itself."""


class Adopted(NamedTuple):
    """A sample that was believed whole, by moving the state along `direction`."""

    row: Array
    value: float
    variance: float
    direction: Array
    sensor: str = ""


class Widened(NamedTuple):
    direction: Array
    variance: float
    since: float = math.inf
    """From when the error that it allows for may have grown, if not just now."""


class Stepped(NamedTuple):
    """The sensor's run of impulses was found to be a step; the entries up to its `Adopted` say of what."""

    sensor: str
    run: Run
    was_burst: bool
    """It is the sensor's first level that was false."""


class FalseEcho(NamedTuple):
    """The ranges within `reach` were found not to be the ground's."""

    since: float
    reach: float


Entry = Moved | Measured | Adopted | Widened | Stepped | FalseEcho
Journal = tuple
"""The newest entry and the journal before it, or empty. Snapshots share it, so a roll-back takes entries back too."""


def entries(journal: Journal) -> list[Entry]:
    """Oldest first."""
    found = []
    while journal:
        entry, journal = journal
        found.append(entry)
    return found[::-1]
