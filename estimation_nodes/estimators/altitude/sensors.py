"""The altitude estimator's state, and what its sensors say of each other."""

import math
from dataclasses import dataclass, field

from estimation_nodes.estimators.altitude import model
from estimation_nodes.estimators.altitude.model import Belief
from estimation_nodes.estimators.altitude.watch import PROOF_TIME, Run, Watch

ABSOLUTE = ("pressure", "gps")
POSITION = (*ABSOLUTE, "range")
LIVE = 2.0  # s for which a sensor counts as present after its last sample


@dataclass
class State:
    belief: Belief
    first: float = math.inf
    time: float = -math.inf
    datum: str = ""
    watches: dict[str, Watch] = field(default_factory=dict)
    tilt: tuple[float, float] = (-math.inf, 1.0)
    """Time and cosine."""
    height: float = 0.0
    ground: float = 0.0
    """The range offset, lagging by half a second or so."""
    gps_variance: float = 0.0
    withheld: float = 0.0
    """The part of a correction that z does not show yet."""
    outlier_probability: float = 0.0


def conditions_of(state: State) -> tuple[bool, float, float | None]:
    # With a rangefinder alone, nothing can tell the ground's movement from the vehicle's.
    height = state.height if "range" in state.watches and len(state.watches) > 1 else None
    return "pressure" in state.watches, state.gps_variance, height


def travels(state: State) -> tuple[float, ...]:
    return tuple(state.watches[name].travel if name in state.watches else 0.0 for name in ABSOLUTE)


def others_trusted(state: State, name: str, others: tuple[str, ...], since: float) -> list[Watch]:
    watches = [state.watches[other] for other in others if other != name and other in state.watches]
    return [watch for watch in watches if watch.trusted >= since]


def was_never_right(watch: Watch, run: Run) -> bool:
    return watch.is_unproven and watch.trusted - watch.started < run.time - run.start


def is_true_step(name: str, watch: Watch, run: Run) -> bool:
    """Small steps of the ground are common and are believed soon. A large step must outlast any burst."""
    needed = min(0.1 + 0.15 * abs(run.residual), 1.2) if name == "range" else 1.0
    if watch.is_unproven:
        needed = min(needed, PROOF_TIME)
    return run.length >= 3 and not run.interrupted and run.time - run.start >= needed


def is_steady(state: State, name: str, others: tuple[str, ...], since: float) -> bool:
    return any(watch.run is None or watch.run.length < 2 for watch in others_trusted(state, name, others, since))


def is_contradicted(state: State, name: str, run: Run) -> bool:
    """Whether another sensor says that the vehicle did not move by the run's residual."""
    if name == "range":
        # If the vehicle did move, the other sensor's own run will say so in its turn.
        return bool(others_trusted(state, name, (*ABSOLUTE, "imu"), state.time - LIVE))
    # A rangefinder is a weak witness: it misses a climb along a slope, and may have put the same step in the ground.
    sudden = abs(run.onset) > 0.7 * abs(run.residual) and run.start - state.watches[name].trusted < LIVE
    shared = abs(range_offset(state.belief) - run.ground - run.residual) < 0.5 * abs(run.residual)
    return is_steady(state, name, POSITION if sudden and not shared else ABSOLUTE, run.start)


def range_offset(belief: Belief) -> float:
    return float(belief.weights.dot(belief.means[:, model.RANGE_OFFSET]))
