"""Kim's smoother for the modes of a switching system, and the linear system that their probabilities make."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.likely_modes import Belief, Switch, SwitchingSystem

_LEAST_SQUARE = 1e-9  # so that a state which is exactly zero still has dynamics
_TINY = 1e-200


class Modes(NamedTuple):
    """Each has a row for the time before the first switch, and one for the time from each switch on."""

    chances: Array
    """By block: the mode's probability, which is its share of the cause's Q."""
    shares: Array
    """By block and column: its share of F. A state moves as it does in the modes in which it is large."""
    squares: Array
    """By state: its mean square, from the size that the filter found it to have in each mode."""
    kept: Array
    jumps: Array
    """By state: at the switch it is multiplied by the one, and gains the other as variance."""


def smoothed_modes(system: SwitchingSystem, switches: Sequence[Switch], last: Belief) -> Modes:
    """P(old, new | all samples) = P(new | all samples) P(old | new, the samples before the switch)"""
    following, found = Switch.between(last, last, 0.0), []
    weights, same_cause = last.weights, np.equal.outer(system.cause_of_block, system.cause_of_block).astype(float)
    new = system.members(following.old)
    for switch in [*switches[::-1], None]:
        chances = weights.dot(new)
        squares = (new.T * weights).dot(following.squares + _LEAST_SQUARE) * (1 - system.cleared)
        shares = system.by_column(squares) + _TINY * chances[:, None]
        shares /= same_cause.dot(shares)
        mixed = chances, shares, weights.dot(following.squares * (1 - new.dot(system.cleared)))
        if switch is None:
            found.append((*mixed, np.ones(system.size), np.zeros(system.size)))
            break
        joint, old = weights[:, None] * system.origins(switch), system.members(switch.old)
        begun = (new * joint.dot(1 - old)).sum(axis=0)
        # A state that is cleared with the chance 1 - k becomes k x, with the variance k (1 - k) x².
        carried = joint.dot(switch.squares * (1 - old.dot(system.cleared)))
        whole = carried.sum(axis=0) + _TINY
        kept = 1 - (carried * new.dot(system.cleared)).sum(axis=0) / whole
        found.append((*mixed, kept, begun.dot(system.jumps) + kept * (1 - kept) * whole))
        weights, following, new = joint.sum(axis=0), switch, old
    return Modes(*(np.array(each) for each in zip(*found[::-1], strict=True)))
