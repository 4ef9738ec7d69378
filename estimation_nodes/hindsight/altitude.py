"""Altitude in hindsight: the filter keeps a journal, which is revised and then smoothed as one linear chain."""

import math
from array import array
from collections.abc import Iterable

import numpy as np

from estimation_nodes.estimators.altitude import AltitudeEstimate, AltitudeEstimator, drift, journal
from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.model import AltitudeModel
from estimation_nodes.estimators.altitude.sensors import POSITION, RANGE, SENSORS
from estimation_nodes.estimators.altitude.state import Snapshot, State
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.bryson_frazier import smooth_learning
from estimation_nodes.hindsight.altitude_chain import Node, chain_of
from estimation_nodes.hindsight.altitude_onsets import backdated
from estimation_nodes.inputs.pipeline import Step

_Z, _SPEED, _HEIGHT, _OFFSET, _DRIFT, _SCALE, _ERRORS = range(7)
_OUTPUTS = [
    (h.ALTITUDE,),
    (h.CLIMB_RATE,),
    SENSORS[RANGE].states,
    (h.RANGE_OFFSET,),
    h.BAROMETER_ERRORS,
    (h.BAROMETER_SCALE,),
    *({*SENSORS[name].states} - {h.ALTITUDE} for name in POSITION),
]
"""The states that each sums. From `_ERRORS` on, they are the errors of the sensors of position."""
_LEARNT = [h.WEATHER, h.GPS_WANDER, h.RANGE_OFFSET]  # a setting can only guess how fast these walk
_SAME_TIME = 1e-6  # s


class _Run:
    """The estimates from one start of the estimator to the next."""

    def __init__(self, last: Snapshot) -> None:
        self.last = last
        self.places: list[int] = []
        self.notes = array("d")
        """For each: the time of the filter's last step, the climb rate gained since, and the undecided variance."""

    def add(self, place: int, estimate: AltitudeEstimate, snapshot: Snapshot) -> None:
        state, self.last = snapshot.state, snapshot
        self.places.append(place)
        self.notes.extend((state.time, estimate.climb_rate - state.mean[h.CLIMB_RATE], state.undecided))


def smoothed(steps: Iterable[Step], estimator: AltitudeEstimator) -> list[Step]:
    """The estimator must keep a journal. No step keeps its snapshot, so none goes to a feed."""
    result: list[Step] = []
    runs: dict[int, _Run] = {}
    for step in steps:
        if step.snapshot is not None:
            if (epoch := step.snapshot.state.epoch) not in runs:
                runs[epoch] = _Run(step.snapshot)
            runs[epoch].add(len(result), step.estimate, step.snapshot)
            step = step._replace(snapshot=None)
        result.append(step)
    for run in runs.values():
        live = [result[place].estimate for place in run.places]
        table = _table(live, np.reshape(run.notes, (-1, 3)), estimator.caught_up(run.last), estimator.model)
        for place, estimate, row in zip(run.places, live, table, strict=True):
            revised = AltitudeEstimate._make(
                (estimate.time, estimate.datum, *row.tolist(), estimate.outlier_probability)
            )
            result[place] = result[place]._replace(estimate=revised)
    return result


def _table(live: list[AltitudeEstimate], notes: Array, last: State, model: AltitudeModel) -> Array:
    """A row for each estimate, from `altitude` to `barometer_drift_variance`. What was unknown stays so."""
    start = min(last.first, live[0].time)
    chain = chain_of(backdated(journal.entries(last.journal or ()), start), start, last.belief, model)
    outputs = np.array([np.r_[model.row(*states), 0.0] for states in _OUTPUTS])
    learnt = _LEARNT if model.settings.learn_noise else []
    means, variances = smooth_learning(chain.mean, chain.covariance, chain.stretches, outputs, learnt)
    pull = _pull(chain.nodes, means[:, _ERRORS:], live[0].time)
    means = means[:, :_ERRORS] + np.outer(pull, [1, 0, 0, -1, -1, 0])

    times, has_height, has_drift = np.array([(each.time, each.height, each.barometer_drift) for each in live]).T
    x, P = _between(chain.nodes, means, variances[:, :_ERRORS], times, notes)
    undecided, stretch = notes[:, 2], x[_SCALE] * (x[_Z] - (last.base or 0.0))
    motion = [x[_Z], P[_Z] + undecided, x[_SPEED], P[_SPEED]]
    ground = np.where(
        np.isnan(has_height), math.nan, [x[_HEIGHT].clip(0), P[_HEIGHT], -x[_OFFSET], P[_OFFSET] + undecided]
    )
    barometer = np.where(np.isnan(has_drift), math.nan, [x[_DRIFT] + stretch, P[_DRIFT] + undecided])
    return np.vstack([motion, ground, barometer]).T


def _pull(nodes: list[Node], errors: Array, settled: float) -> Array:
    """For each node, how far z is drawn back towards its sensors, by the filter's rule in `drift.keep_between`.

    Under mixed modes all of them may be partly at fault, and a sensor of a rate could then carry z away.
    """
    pulls, pull, levels = np.zeros(len(nodes)), 0.0, dict[str, float]()
    for index, (time, change, _, _) in enumerate(nodes):
        if isinstance(change, journal.Moved) and change.switch and time > settled:
            # A sensor that steps loses its vote for a while, and one that relocalises then has a new level.
            levels = {
                name: each for name, each in levels.items() if name in change.voters or not SENSORS[name].relocalises
            }
            own = {
                name: error - pull
                for name, error in zip(POSITION, errors[index].tolist(), strict=True)
                if name in change.voters
            }
            moved = [error - levels.setdefault(name, error) for name, error in own.items()]
            pull += drift.PULL * drift.excess_of(moved) if len(own.keys() - {RANGE}) > 1 else 0.0
        pulls[index] = pull
    return pulls


def _between(nodes: list[Node], means: Array, variances: Array, times: Array, notes: Array) -> tuple[Array, Array]:
    """The means and variances at `times`, by output. Between two nodes, the IMU gives the climb rate its shape."""
    knots = np.array([node.time for node in nodes])
    before = (np.searchsorted(knots, times + _SAME_TIME) - 1).clip(0)
    after = np.minimum(before + 1, len(knots) - 1)
    span = knots[after] - knots[before]
    share = ((times - knots[before]) / span.clip(_SAME_TIME)).clip(0, 1)
    x, P = (each[before].T + share * (each[after] - each[before]).T for each in (means, variances))
    x[[_Z, _HEIGHT]] -= (means[after, _SPEED] - means[before, _SPEED]) * span * share * (1 - share) / 2
    gained = np.cumsum([getattr(node.change, "gained", 0.0) for node in nodes])
    x[_SPEED] += np.interp(notes[:, 0], knots, gained) + notes[:, 1] - np.interp(times, knots, gained)
    return x, P
