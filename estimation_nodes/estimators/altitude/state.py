"""All that the altitude estimator remembers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from estimation_nodes.estimators.altitude.echo import Echo
from estimation_nodes.estimators.altitude.gravity import GravityCheck
from estimation_nodes.estimators.altitude.hypotheses import ALTITUDE
from estimation_nodes.estimators.altitude.inertial import InertialSum
from estimation_nodes.estimators.altitude.journal import Adopted, Entry, Journal, Measured, Widened
from estimation_nodes.estimators.altitude.model import adopt, fuse, summary, widen
from estimation_nodes.estimators.altitude.model_types import Conditions, Variances
from estimation_nodes.estimators.altitude.sensor_state import SensorState
from estimation_nodes.estimators.altitude.sensors import LIVE, POSITION, PRESSURE, RANGE, SOUND
from estimation_nodes.estimators.altitude.shortening import Shortening
from estimation_nodes.estimators.base import Copied
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.likely_mode_steps import expected
from estimation_nodes.filters.likely_modes import Belief

_DATUM_WAIT = 0.5  # s


class Resets(NamedTuple):
    number: int = 0
    last: float = 0.0
    total: float = 0.0


class Drift(NamedTuple):
    """The slow error of one sensor of position, in metres."""

    error: float
    offset: float
    """The whole error and the part that faults have made, as the filter has them."""
    total: float = 0.0
    recent: float = 0.0
    """How far the error has moved: since the sensor started, and in the last minutes."""
    faulted: float = 0.0
    """How far faults have moved it in the last minutes."""


@dataclass
class State(Copied):
    """As of the filter's last step."""

    belief: Belief
    datum: str = ""
    first: float = math.inf
    time: float = -math.inf
    mean: list[float] = field(default_factory=list)
    variances: Variances = field(init=False)
    """These two are of the whole mixture."""
    sensors: dict[str, SensorState] = field(default_factory=dict)
    barometers: tuple[str, ...] = ()
    """The names that their measurements give."""
    is_lost: bool = False
    """All sensors fell silent, and no sensor of position has spoken since."""
    path: tuple[tuple[float, float, float], ...] = ()
    """The last second: times, with the speed and the height that the IMU has added up by then."""
    base: float | None = None
    """The altitude at which the first barometer started."""
    travel: float = 0.0
    """The climb rate summed up: the altitude without its corrections."""
    height: float = 0.0
    ground: float = 0.0
    """These two are from the last range that was accepted."""
    echo: Echo = field(default_factory=Echo)
    shortening: Shortening = field(default_factory=Shortening)
    too_close: float = -math.inf
    scattered: float = -math.inf
    """When the rangefinder last said "too close", and last gave a random distance."""
    gps_variance: float = 0.0
    speed_variance: float = 0.0
    """The whole errors that the receiver states."""
    withheld: float = 0.0
    """The part of a correction that z does not show yet."""
    outlier_probability: float = 0.0
    resets: Resets = field(default_factory=Resets)
    journal: Journal | None = field(default=None, repr=False, compare=False)
    """None unless one is kept."""
    epoch: int = 0
    """Tells the journals apart, as each start of the estimator begins one."""

    reviewed: float = -math.inf
    """When the modes last switched. What follows is worked out then."""
    live: frozenset[str] = frozenset()
    voters: frozenset[str] = frozenset()
    """The live sensors, but for those that have just stepped, or whose first level may yet prove a burst."""
    chances: Mapping[tuple[int, str], float] = field(default_factory=dict)
    """Of each cause's modes."""
    drifts: dict[str, Drift] = field(default_factory=dict)
    parted: float = 0.0
    """How far two sensors have drifted apart with no third to say which of them moved."""
    undecided: float = 0.0
    """The variance that z takes on beyond the filter's."""
    symptoms: Mapping[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    """By code and sensor: since when it shows, and its size."""

    def __post_init__(self) -> None:
        self.summarise()

    def summarise(self) -> None:
        self.mean, self.variances = summary(self.belief)

    def note(self, entry: Entry) -> None:
        if self.journal is not None:
            self.journal = entry, self.journal

    def fuse(self, row: Array, value: float, variance: float, noise: ImpulseNoise) -> None:
        self.belief = fuse(self.belief, row, value, variance, noise).belief
        self.note(Measured(row, value, variance))

    def adopt(self, row: Array, value: float, variance: float, direction: Array, sensor: str = "") -> None:
        self.belief = adopt(self.belief, row, value, variance, direction)
        self.note(Adopted(row, value, variance, direction, sensor))

    def widen(self, direction: Array, variance: float, since: float = math.inf) -> None:
        self.belief = widen(self.belief, direction, variance)
        self.note(Widened(direction, variance, since))

    def expected(self, state: int) -> float:
        """From the belief as it is now, within a step."""
        return expected(self.belief.weights, self.belief.means, state)

    @property
    def altitude(self) -> float:
        return self.expected(ALTITUDE)

    def is_sound(self, cause: int) -> bool:
        return not self.chances or sum([self.chances.get((cause, mode), 0.0) for mode in SOUND]) > 0.5

    @property
    def measured(self) -> float:
        """When the last of the witnesses had a sample accepted."""
        latest = -math.inf
        for name, sensor in self.sensors.items():
            if sensor.accepted > latest and name in POSITION:
                latest = sensor.accepted
        return latest if latest >= self.time - LIVE else -math.inf

    def witnesses(self, but: str = "") -> dict[str, SensorState]:
        """The sensors of position that have lately had a sample accepted."""
        accepted = {name: each for name, each in self.sensors.items() if each.accepted >= self.time - LIVE}
        return {name: each for name, each in accepted.items() if name != but and name in POSITION}


class Snapshot(NamedTuple):
    """The filter's last step, and what the IMU has said since. An IMU sample replaces only this."""

    state: State
    time: float = -math.inf
    imu: InertialSum = InertialSum()
    tilt: tuple[float, float] = (-math.inf, 1.0)
    """Time and cosine."""
    gravity: GravityCheck = GravityCheck()

    @property
    def tilt_cosine(self) -> float:
        """The last one given. With no IMU, or a silent one, the vehicle is taken as level."""
        return self.tilt[1] if self.time - self.tilt[0] < 2 * LIVE and not self.gravity.is_wrong else 1.0

    def is_settled(self, datum: str) -> bool:
        """Whether z has its datum, given that setting."""
        if datum != "auto":
            return self.state.datum == datum and self.state.first < math.inf
        return self.state.datum == "barometer" or self.time - self.state.first >= _DATUM_WAIT

    def conditions(self) -> Conditions:
        """With a rangefinder alone, nothing can tell the ground's movement from the vehicle's."""
        state = self.state
        has_ground = RANGE in state.sensors and (len(state.sensors) > 1 or self.imu.samples > 0)
        return Conditions(
            PRESSURE in state.sensors, state.gps_variance, state.speed_variance, state.height if has_ground else None
        )
