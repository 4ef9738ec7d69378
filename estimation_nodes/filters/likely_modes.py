"""Interacting multiple models for several causes that switch independently, such as each sensor's health.

A hypothesis names one mode of every cause. There are too many to run, so only the likeliest and the leader's
neighbours are kept: the likely-model-set IMM of Li and Zhang. Each cause drives states of its own.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.likely_mode_steps import add_outers, likeliest, propagate, transitions
from estimation_nodes.filters.motion import LinearMotion

Closed = frozenset[tuple[int, str]]
"""The (cause, mode) that cannot hold just now. Their probability goes to the cause's first mode."""

_BLOCK = 4  # states of one cause, at most
_LEAST_WEIGHT = 1e-40  # keeps a hypothesis that nothing leads to defined


class Mode(NamedTuple):
    """How a cause's states move in one mode. The mappings are by state."""

    name: str
    leads: Mapping[str, float] = {}
    """Switches a second, to each other mode."""
    dynamics: Mapping[tuple[int, int], float] = {}
    walk: Mapping[int, float] = {}
    """Standard deviation gained in a second."""
    jump: Mapping[int, float] = {}
    """Standard deviation gained when the mode begins."""
    clears: tuple[int, ...] = ()
    """States that are zero in this mode."""
    cost: float = 0.0
    """Nats a second that the mode must gain in likelihood to last."""


class Cause(NamedTuple):
    states: tuple[int, ...]
    modes: tuple[Mode, ...]
    """The first is the ordinary one."""


class Hypotheses(NamedTuple):
    blocks: Array
    """[hypothesis, cause]: the number of its mode."""
    members: Array
    """[hypothesis, block]: 1 if it has that mode."""
    closed: Closed = frozenset()
    required: Closed = frozenset()
    """Every hypothesis must have one of these modes, if there are any."""


class Belief(NamedTuple):
    """One Gaussian for each hypothesis. The arrays are never changed in place."""

    hypotheses: Hypotheses
    weights: Array
    means: Array
    covariances: Array


class Switch(NamedTuple):
    """What a smoother needs of one switch of the modes: the hypotheses before it and after it, as their blocks."""

    step: float
    closed: Closed
    required: Closed
    old: Array
    weights: Array
    squares: Array
    """These two are of the old: their weights, and each state's mean square."""
    new: Array

    @classmethod
    def between(cls, before: Belief, after: Belief, step: float) -> "Switch":
        old, weights, x, P = before
        squares = (x * x + P.diagonal(axis1=1, axis2=2)).astype(np.float32)
        blocks = [each.blocks.astype(np.uint8) for each in (old, after.hypotheses)]
        return cls(step, old.closed, old.required, blocks[0], weights, squares, blocks[1])


class _Choices(NamedTuple):
    """What may follow while some modes are closed."""

    chain: LinearMotion
    eviction: Array
    """Moves the probability of each closed mode to its cause's first."""
    firsts: Array
    seconds: Array
    """All combinations of the open modes, for the first half of the causes and for the second."""
    allowed: Array
    """[first, second]: whether the two together have a required mode."""
    most: int


class SwitchingSystem:
    """Each mode is one block of F and Q. `blocks[cause, name]` is its number.

    By block and state, `jumps` has the variance that the mode's start adds, and `cleared` is 1 if the mode clears it.
    """

    def __init__(self, causes: Sequence[Cause], most: int) -> None:
        self._causes, self._most = causes, most
        self.size = sum(len(cause.states) for cause in causes)
        listed = [(index, cause, mode) for index, cause in enumerate(causes) for mode in cause.modes]
        self.blocks = {(index, mode.name): block for block, (index, _, mode) in enumerate(listed)}
        self.cause_of_block = np.array([index for index, _, _ in listed])
        self._firsts = np.searchsorted(self.cause_of_block, np.arange(len(causes)))
        self._sizes = np.array([len(cause.states) for cause in causes], np.intp)
        self._states = np.array([np.resize(cause.states, _BLOCK) for cause in causes], np.intp)
        dynamics, intensity, self._kept = np.zeros((3, len(listed), _BLOCK, _BLOCK))
        self.cleared = np.zeros((len(listed), self.size))
        self.jumps, self._rates = np.zeros((len(listed), self.size)), np.zeros((len(listed), len(listed)))
        for block, (index, cause, mode) in enumerate(listed):
            place = {state: row for row, state in enumerate(cause.states)}
            for (row, column), value in mode.dynamics.items():
                dynamics[block, place[row], place[column]] = value
            for state, stddev in mode.walk.items():
                intensity[block, place[state], place[state]] = stddev**2
            self._kept[block, :, [place[state] for state in place if state not in mode.clears]] = 1
            self.cleared[block, list(mode.clears)] = 1
            self.jumps[block, list(mode.jump)] = np.square(list(mode.jump.values()))
            self._rates[[self.blocks[index, name] for name in mode.leads], block] = list(mode.leads.values())
        self._costs = np.array([mode.cost for _, _, mode in listed])
        self._motion = LinearMotion(dynamics, intensity)
        self._choices = lru_cache(16)(self._open)

    def start(self, mean: Array, covariance: Array) -> Belief:
        hypotheses = Hypotheses(self._firsts[None], self.members(self._firsts[None]))
        return Belief(hypotheses, np.ones(1), mean[None], covariance[None])

    def discretise(self, step: float) -> tuple[Array, Array]:
        """The blocks of F and Q."""
        F, Q = self._motion.discretise(step)
        return F * self._kept, Q

    def averaged(self, blocks: Array, chances: Array) -> Array:
        """The mean F or Q of modes with these chances, in the order of the blocks."""
        return self.summed(blocks[None] * chances[:, None, None])[0]

    def summed(self, blocks: Array) -> Array:
        """For each of a stack of sets of blocks, the whole matrix in which each cause has the sum of its modes'."""
        sums, matrices = np.add.reduceat(blocks, self._firsts, axis=1), np.zeros((len(blocks), self.size, self.size))
        for index, (states, _) in enumerate(self._causes):
            rows, columns = np.ix_(states, states)
            matrices[:, rows, columns] = sums[:, index, : len(states), : len(states)]
        return matrices

    def by_column(self, values: Array) -> Array:
        """From [block, state] to [block, column of that block]."""
        return np.take_along_axis(values, self._states[self.cause_of_block], 1)

    def chances(self, belief: Belief) -> dict[tuple[int, str], float]:
        """The probability of each (cause, mode)."""
        return dict(zip(self.blocks, belief.weights.dot(belief.hypotheses.members).tolist(), strict=True))

    def reselect(self, belief: Belief, closed: Closed, required: Closed = frozenset()) -> Belief:
        """Set which hypotheses the next switch may choose from."""
        return Belief(Hypotheses(*belief.hypotheses[:2], closed, required), *belief[1:])

    def predict(self, belief: Belief, step: float, F: Array, Q: Array) -> Belief:
        """Let the modes switch for `step` seconds, if any. Then move each Gaussian by its own blocks of F and Q."""
        hypotheses, weights, x, P = belief
        belief = self._switched(belief, step) if step else Belief(hypotheses, weights, x.copy(), P.copy())
        propagate(belief.hypotheses.blocks, self._states, self._sizes, F, Q, belief.means, belief.covariances)
        return belief

    def _switched(self, belief: Belief, step: float) -> Belief:
        """The IMM's mixing, into the hypotheses that are likeliest after it.

        Each cause's modes form a Markov chain with the transition exp(rates * step), so any number of switches fit in
        a step. The causes are independent, so the transition between two hypotheses is the product of theirs.
        """
        old, weights, x, P = belief
        chain, eviction, firsts, seconds, allowed, most = self._choices(old.closed, old.required)
        switches = np.maximum(chain.discretise(step)[0], 0.0).dot(eviction)
        weights = weights * np.exp(-step * old.members.dot(self._costs)) + _LEAST_WEIGHT
        # The prior of every combination, as one product of the tables of two halves of the causes.
        half = firsts.shape[1]
        to_firsts = transitions(switches, firsts, old.blocks[:, :half]) * weights
        to_seconds = transitions(switches, seconds, old.blocks[:, half:])
        rows, columns = likeliest(to_firsts.dot(to_seconds.T), allowed, firsts, seconds, most)
        blocks = np.concatenate([firsts.take(rows, 0), seconds.take(columns, 0)], axis=1)
        new = Hypotheses(blocks, self.members(blocks), old.closed, old.required)
        joint = to_firsts.take(rows, 0) * to_seconds.take(columns, 0) + _LEAST_WEIGHT**2
        weights = joint.sum(axis=1)
        share = joint / weights[:, None]
        # Second moments about the mixture's mean: one product mixes them all, and few digits are lost.
        centre = belief.weights.dot(x)
        before, P = np.subtract(x, centre, order="C"), P.copy()
        after = share.dot(before)
        add_outers(P, 1.0, before)
        moments = share.dot(P.reshape(len(x), -1))
        moments[:, :: self.size + 1] += (new.members * share.dot(1 - old.members)).dot(self.jumps)
        P = moments.reshape(-1, self.size, self.size)
        add_outers(P, -1.0, after)
        return Belief(new, weights / weights.sum(), after + centre, P)

    def origins(self, switch: Switch) -> Array:
        """[new, old]: the probability that a hypothesis came from each of those before, as the mixing had it."""
        chain, eviction = self._choices(switch.closed, switch.required)[:2]
        switches = np.maximum(chain.discretise(switch.step)[0], 0.0).dot(eviction)
        weights = switch.weights * np.exp(-switch.step * self._costs[switch.old].sum(axis=1)) + _LEAST_WEIGHT
        joint = transitions(switches, switch.new.astype(np.intp), switch.old.astype(np.intp)) * weights
        joint += _LEAST_WEIGHT**2
        return joint / joint.sum(axis=1, keepdims=True)

    def _open(self, closed: Closed, required: Closed) -> _Choices:
        rates, eviction = self._rates.copy(), np.eye(len(self._rates))
        shut = np.array([self.blocks[each] for each in closed], int)
        rates[shut] = eviction[shut] = 0
        eviction[self._firsts[self.cause_of_block[shut]], shut] = 1
        chain = LinearMotion(rates - np.diag(rates.sum(axis=0)), np.zeros_like(rates))
        modes = [
            [self.blocks[index, mode.name] for mode in cause.modes if (index, mode.name) not in closed]
            for index, cause in enumerate(self._causes)
        ]
        half = (len(modes) + 1) // 2
        firsts, seconds = (np.array(list(itertools.product(*each)), np.intp) for each in (modes[:half], modes[half:]))
        is_required = np.array([each in required for each in self.blocks])
        allowed: Any = (
            is_required[firsts].any(axis=1, keepdims=True) | is_required[seconds].any(axis=1) | (not required)
        )
        return _Choices(chain, eviction, firsts, seconds, allowed, min(self._most, int(allowed.sum())))

    def members(self, blocks: Array) -> Array:
        """[hypothesis, block]: 1 if it has that mode."""
        return (blocks.take(self.cause_of_block, 1) == np.arange(len(self._rates))).astype(float)
