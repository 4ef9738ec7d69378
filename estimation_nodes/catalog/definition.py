"""What an estimator declares in order to get its node, `replay`, `simulate` and `demo`."""

import enum
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from estimation_nodes.estimators.base import Estimator, EstimatorSettings
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.messages.context import Context
from estimation_nodes.messages.types import MessageTypes
from estimation_nodes.simulation.scene import Event, SceneSettings


class Role(enum.Enum):
    MEASUREMENT = enum.auto()
    SUPPORT = enum.auto()
    """Needed to read measurements; it is not missed when silent."""
    CALIBRATION = enum.auto()
    """The same; replay reads each topic's first message ahead, as a recording may start between two."""
    STATIC = enum.auto()
    """The same, sent once: a node asks for earlier messages too, and replay reads them first."""
    BASE = enum.auto()
    """Another estimator's odometry, which completes ours and is not fused. It is missed only if it is offered."""


class Match(enum.Enum):
    """Which of a bag's topics of the right type an input takes."""

    ONE = enum.auto()
    """The only one, or the one with its name."""
    NAME = enum.auto()
    ALL = enum.auto()


class Input(NamedTuple):
    """A node passes over an input whose type is not installed. Several may share a topic, with different types."""

    topic: str
    type: str
    read: Callable[[Any, float, Any], Any]
    """(message, time, context) to a measurement, several or none, or what its role asks for; raises `Rejected`."""
    role: Role = Role.MEASUREMENT
    match: Match = Match.ONE
    stamp: Callable[[Any], int] = stamp_of
    fallback: bool = False
    """Unasked, replay takes this type only from a bag that has none of the input's others."""
    goes_with: str = ""
    """Another input of the same sensor. Replay leaves this one out with it, unless it is asked for."""
    needed: Callable[[], bool] = lambda: True
    """A node subscribes once this holds."""
    alias: str = ""
    """Of several topics, replay takes the one with this name if none has the input's own."""


class Output(NamedTuple):
    topic: str
    type: str
    write: Callable[[MessageTypes, int, Any, Any], Any]
    """(types, stamp, estimate, settings); None for nothing to publish."""
    recorded: bool = True
    """Replay puts it in its bag."""
    news: Callable[[Any], Any] | None = None
    """From the estimate. If given, a message is sent only when this has changed."""
    optional: bool = False
    """Nothing is said if its type is not installed."""


class Feed(NamedTuple):
    """An output for another filter. It is never a prediction, and stops while the verdict is `error`."""

    output: Output
    rate: float
    """The most messages a second."""
    measured: Callable[[Any], float]
    """From the estimate, the time of the newest measurement that it rests on. Each message needs a new one."""


class Row(NamedTuple):
    """A CSV row. `cells` holds the known columns that are not empty."""

    line: int
    stamp: int
    cells: dict[str, Any]
    columns: Collection[str]
    """The known ones that the file has."""
    converted: Collection[str] = ()
    """Those that were in another unit, and now surely are in SI."""
    unknown: Sequence[str] = ()
    """The file's headings that are none of our columns."""


@dataclass(frozen=True)
class CsvInput:
    layouts: Sequence[Sequence[str]]
    """Besides `t`, a file must have all columns of one of these."""
    read: Callable[[Iterable[Row], Any], Iterator[Sequence[Reading]]]
    """(rows in time order, context) to batches of readings."""
    optional: Sequence[str] = ()
    text: Sequence[str] = ()
    """The columns that are not numbers."""
    adapt: Callable[[Any, Collection[str]], Any] = lambda settings, columns: settings
    """Settles what the settings leave open from the columns that have values."""
    unused: Callable[[Any, Collection[str]], Collection[str]] = lambda settings, columns: ()
    """From the settings, or None, and a file's known columns: those that mean nothing there, and are not read."""


class CsvOutput(NamedTuple):
    """`rows` turns one item into rows; `t` comes first in the file and is in neither."""

    name: str
    columns: Sequence[str] | Callable[[Any], Sequence[str]]
    """Or a function of the first item."""
    rows: Callable[[Any], Iterable[Sequence[Any]]]
    own_times: bool = False
    """Each row starts with its time minus the item's."""


class Simulated(NamedTuple):
    type: str
    write: Callable[[MessageTypes, int, Any], Any]
    """(types, stamp, item)"""


@dataclass(frozen=True)
class Simulator:
    executable: str
    settings: type[SceneSettings]
    events: Callable[[Any], Iterator[Event]]
    topics: Mapping[str, Simulated]
    """By the events' topic, truth included."""
    input_csv: CsvOutput
    truth_csv: CsvOutput
    files: Callable[[Any], Mapping[str, tuple[str, str]]] = lambda settings: {}
    """The name and text of each file that the estimator needs for this scene, by its parameter."""
    demo_parameters: Sequence[str] = ()


class Noise(NamedTuple):
    """A setting that `tune` fits and the report gives advice on, and the innovations that show it."""

    parameter: str
    source: str = ""
    """Empty for all."""
    components: slice = slice(None)
    sensor: bool = True
    """False for one of the motion."""
    learnt: str = "noise"
    """Where the estimator learns it, its health has the value `SOURCE <this> stddev`."""


class Demo(Protocol):
    """Watches the messages of a simulator and an estimator, and compares the estimator with a plain one."""

    def observe(self, topic: str, message: Any) -> None: ...

    def status(self) -> dict[str, str]:
        """Truth, measurement and estimate now, by label."""

    def conclude(self, figure: Any) -> str:
        """Draw the run on a Matplotlib figure, and return the errors as text."""


@dataclass(frozen=True)
class Definition:
    name: str
    executable: str
    settings: type[EstimatorSettings]
    estimator: Callable[[Any], Estimator]
    inputs: Callable[[Any], Sequence[Input]]
    """From the context."""
    outputs: Sequence[Output]
    """The first is the main one, which is built even while nobody listens."""
    csv_input: CsvInput
    csv_output: CsvOutput
    simulator: Simulator
    demo: Callable[[], Demo]
    noises: Callable[[Any], Sequence[Noise]]
    """From the settings."""
    feeds: Callable[[Any], Sequence[Feed]] = lambda settings: ()
    """From the settings."""
    context: Callable[[Any, Ledger], Context] = Context
    matching: tuple[float, float] = (2000.0, 6.0)
    """A tracker's `--cutoff` and `--max-age`, where they are not given and the data have no scale."""
    needs: Callable[[Collection[str]], Sequence[str]] = lambda inputs: ()
    """From the inputs that a recording has, the parameters that `inspect` must add, as no recording gives them."""
    sensors: Mapping[str, str] = field(default_factory=dict)
    """The sensor that findings name for an input, where an input has just one."""
    suits: Callable[[Collection[str]], bool] = lambda inputs: True
    """From the inputs that a recording has, whether `inspect` suggests this estimator."""
    table: Callable[[Any], CsvOutput] | None = None
    """From the settings, where those add columns to `csv_output`."""
