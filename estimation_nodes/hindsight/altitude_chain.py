"""Turns the altitude filter's journal into one linear chain, under the modes' probabilities in hindsight."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.journal import Adopted, Entry, Measured, Moved, Widened
from estimation_nodes.estimators.altitude.model import AltitudeModel, missed_if_shaken
from estimation_nodes.estimators.altitude.sensors import POSITION, SENSORS, SOUND
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.bryson_frazier import Stretch
from estimation_nodes.filters.likely_modes import Belief
from estimation_nodes.filters.mode_smoothing import Modes, smoothed_modes

_STRETCH = 256  # steps whose whole matrices are in memory at once
_FAULTS = {h.AIRFLOW: h.AIR} | {SENSORS[name].cause: SENSORS[name].offset + 1 for name in POSITION}
"""By cause: the state that only its faults move: the airflow's error, or the rate of a sensor's."""
_FAULT_TIME = 5.0  # s for which a fault keeps its size, so that the filter's estimate of it counts as one sample
_LEAST = 1e-8  # of a mean square or a probability; less would only lose digits


class Node(NamedTuple):
    """One step of the chain, and the samples after it."""

    time: float
    change: Moved | Adopted | Widened
    switches: int
    """How many there have been."""
    samples: list[Measured]


class Chain(NamedTuple):
    """Its state is the filter's with a constant 1 after it, through which F also adds what is known."""

    mean: Array
    covariance: Array
    nodes: list[Node]
    stretches: list[Stretch]


def chain_of(entries: Iterable[Entry], start: float, last: Belief, model: AltitudeModel) -> Chain:
    """`start` is the time of the first entry, and `last` the filter's belief after them all."""
    nodes, switches = [Node(start, Widened(model.row(), 0.0), 0, [])], []
    for entry in entries:
        if isinstance(entry, Moved):
            switches += [entry.switch] if entry.switch else []
            nodes.append(Node(entry.time, entry, len(switches), []))
        elif isinstance(entry, Adopted | Widened):
            nodes.append(Node(nodes[-1].time, entry, len(switches), []))
        elif isinstance(entry, Measured) and entry.weight:
            nodes[-1].samples.append(entry)
    modes, first = smoothed_modes(model.system, switches, last), model.initial()
    stretches = [_stretch(nodes[index : index + _STRETCH], modes, model) for index in range(0, len(nodes), _STRETCH)]
    return Chain(np.r_[first.means[0], 1.0], np.pad(first.covariances[0], (0, 1)), nodes, stretches)


def _stretch(nodes: list[Node], modes: Modes, model: AltitudeModel) -> Stretch:
    n, samples, ends = model.size, [], []
    F, Q = np.tile(np.eye(n + 1), (len(nodes), 1, 1)), np.zeros((len(nodes), n + 1, n + 1))
    moves = {index: node.change for index, node in enumerate(nodes) if isinstance(node.change, Moved)}
    if moves:
        switches = np.array([nodes[index].switches for index in moves])
        F[[*moves], :n, :n], Q[[*moves], :n, :n] = _motions([*moves.values()], switches, modes, model)
    for (_, change, count, own), F_k, Q_k in zip(nodes, F, Q, strict=True):
        if not isinstance(change, Moved):
            _set_jump(change, F_k, Q_k)
        elif change.drive:
            samples.append(_inertial(change, modes.chances[count, model.shaken], model, F_k, Q_k))
        if isinstance(change, Moved) and change.switch:
            samples += _no_faults(modes.chances[count], modes.squares[count], change.switch.step, model)
        samples += own
        ends.append(len(samples))
    rows = np.pad(np.reshape([each.row for each in samples], (-1, n)), ((0, 0), (0, 1)))
    values, noises, weights = np.reshape([(each.value, each.variance, each.weight) for each in samples], (-1, 3)).T
    walks = np.array([index in moves for index in range(len(nodes))])
    return Stretch.of(F, Q, np.array(ends, np.intp), rows, values, noises / weights, walks)


def _motions(moves: list[Moved], switches: Array, modes: Modes, model: AltitudeModel) -> tuple[Array, Array]:
    """F and Q of each, over all modes."""
    blocks = [model.blocks(move.step, move.conditions) for move in moves]
    for (F, Q), drive in zip(blocks, (move.drive for move in moves), strict=True):
        if drive:
            prior = drive.increment.prior(drive.acceleration, drive.bias)
            model.set_driven(F, Q, drive.increment, prior, drive.is_vague)
    F = model.system.summed(np.array([F for F, _ in blocks]) * modes.shares[switches, :, None, :])
    Q = model.system.summed(np.array([Q for _, Q in blocks]) * modes.chances[switches, :, None, None])
    switched = [index for index, move in enumerate(moves) if move.switch]
    Q[switched] += (F[switched] * modes.jumps[switches[switched], None, :]) @ F[switched].swapaxes(1, 2)
    F[switched] *= modes.kept[switches[switched], None, :]
    return F, Q


def _inertial(move: Moved, shaken: float, model: AltitudeModel, F: Array, Q: Array) -> Measured:
    """The IMU's mean acceleration as a sample. F and Q gain what the filter's update by it adds."""
    assert move.drive
    increment, step = move.drive.increment, move.step
    missed, motion = shaken * missed_if_shaken(increment, move.drive.climb_rate), slice(h.ALTITUDE, h.ALTITUDE + 3)
    gains = np.array([step * step / 2, step, 1.0])
    Q[motion, motion] += missed * gains * gains[:, None]
    Q[h.CLIMB_RATE, h.CLIMB_RATE] += increment.unseen
    F[h.ALTITUDE, -1] = increment.position - increment.velocity * step / 2
    return Measured(model.imu_row, increment.velocity / step, increment.variance / step**2 + missed)


def _no_faults(chances: Array, squares: Array, span: float, model: AltitudeModel) -> Iterator[Measured]:
    """Pseudo-measurements of zero: as sure as the sensor is to be sound, and as tight as its fault was found small.

    Q has a mode's probability after the samples, but the size of its fault before them. By Q alone, a drift with a
    chance of 5 % would be free to move its sensor by metres.
    """
    blocks, share = model.system.blocks, min(span / _FAULT_TIME, 1.0)
    for cause, state in _FAULTS.items():
        sound = sum(chances[blocks[cause, mode]] for mode in SOUND if (cause, mode) in blocks)
        if squares[state] and sound > _LEAST:
            yield Measured(model.row(state), 0.0, squares[state] + _LEAST, weight=sound * share)


def _set_jump(change: Adopted | Widened, F: Array, Q: Array) -> None:
    """x += K (y - h x) with a fixed K is a step like any other, and tells nothing of the time before it."""
    K = change.direction
    if isinstance(change, Adopted):
        K = K / change.row.dot(K)
        F[:-1] += np.outer(K, np.r_[-change.row, change.value])
    Q[:-1, :-1] = change.variance * np.outer(K, K)
