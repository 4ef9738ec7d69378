"""Altitude in hindsight: the filter keeps a journal, which is revised and then smoothed as one linear chain."""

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
from estimation_nodes.findings import Finding
from estimation_nodes.hindsight.altitude_chain import Chain, Node, chain_of
from estimation_nodes.hindsight.altitude_onsets import Revision, findings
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
_NOTICING_TIME = 5.0  # s by which the filter is late to see that two sensors part slowly, and to widen z for it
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


def smoothed(steps: Iterable[Step], estimator: AltitudeEstimator) -> tuple[list[Step], list[Finding]]:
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
    changes = []
    for run in runs.values():
        live, last = [result[place].estimate for place in run.places], estimator.caught_up(run.last)
        start = min(last.first, live[0].time)
        revision = Revision(journal.entries(last.journal or ()), start)
        changes.append(revision.changes)
        chain = chain_of(revision.entries(), start, last.belief, estimator.model)
        table = _table(chain, live, np.reshape(run.notes, (-1, 3)), last, estimator.model)
        for place, estimate, row in zip(run.places, live, table, strict=True):
            fields = (estimate.time, last.datum or "start", *row.tolist(), estimate.outlier_probability)
            result[place] = result[place]._replace(estimate=AltitudeEstimate._make(fields))
    return result, findings(changes)


def _table(chain: Chain, live: list[AltitudeEstimate], notes: Array, last: State, model: AltitudeModel) -> Array:
    """A row for each estimate, from `altitude` to `barometer_drift_variance`. What was unknown stays so."""
    outputs = np.array([np.r_[model.row(*states), 0.0] for states in _OUTPUTS])
    learnt = _LEARNT if model.settings.learn_noise else []
    means, variances = smooth_learning(chain.mean, chain.covariance, chain.stretches, outputs, learnt)
    pull = _pull(chain.nodes, means[:, _ERRORS:], live[0].time)
    means[:, [_Z, _OFFSET, _DRIFT]] += np.outer(pull, [1, -1, -1])

    times, heights, drifts = np.array([(each.time, each.height, each.barometer_drift) for each in live]).T
    x, P = _between(chain.nodes, means[:, :_ERRORS], variances[:, :_ERRORS], times, notes)
    undecided = np.maximum(notes[:, 2], np.interp(times + _NOTICING_TIME, times, notes[:, 2]))
    motion = np.array([x[_Z], P[_Z] + undecided, x[_SPEED], P[_SPEED]])
    ground = np.array([x[_HEIGHT].clip(0), P[_HEIGHT], -x[_OFFSET], P[_OFFSET] + undecided])
    barometer = np.array([x[_DRIFT] + x[_SCALE] * (x[_Z] - (last.base or 0.0)), P[_DRIFT] + undecided])
    ground[:, np.isnan(heights)] = barometer[:, np.isnan(drifts)] = np.nan
    return np.vstack([motion, ground, barometer]).T


def _pull(nodes: list[Node], errors: Array, settled: float) -> Array:
    """For each node, how far z is drawn back towards its sensors, by the filter's rule in `drift.keep_between`.

    Under mixed modes all of them may be partly at fault, and a sensor of a rate could then carry z away.
    """
    pulls, pull, levels = np.zeros(len(nodes)), 0.0, dict[str, float]()
    for index, (time, change, _, _) in enumerate(nodes):
        if isinstance(change, journal.Moved) and change.switch and time > settled:
            moved = {}
            for name, error in zip(POSITION, (errors[index] - pull).tolist(), strict=True):
                if name in change.voters:
                    moved[name] = error - levels.setdefault(name, error)
                elif SENSORS[name].relocalises:  # a step costs it its vote for a while, and gives it a new level
                    levels.pop(name, None)
            if len(moved.keys() - {RANGE}) > 1:
                pull += drift.PULL * drift.excess_of([*moved.values()])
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
