"""Interacting multiple models for several causes that switch independently, such as each sensor's health.

A hypothesis names one mode of every cause. There are too many to run, so only the likeliest and the leader's
neighbours are kept: the likely-model-set IMM of Li and Zhang. Each cause drives states of its own.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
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
    entries: Array
    """[hypothesis, row, column]: where that entry of F or Q lies in the flattened blocks."""
    closed: Closed = frozenset()
    required: Closed = frozenset()
    """Every hypothesis must have one of these modes, if there are any."""


class Belief(NamedTuple):
    """One Gaussian for each hypothesis. The arrays are never changed in place."""

    hypotheses: Hypotheses
    weights: Array
    means: Array
    covariances: Array


class SwitchingSystem:
    """Each mode is one block of F and Q. `blocks[cause, name]` is its number."""

    def __init__(self, causes: Sequence[Cause], most: int) -> None:
        self._causes, self._most = causes, most
        self.size = sum(len(cause.states) for cause in causes)
        listed = [(index, cause, mode) for index, cause in enumerate(causes) for mode in cause.modes]
        self.blocks = {(index, mode.name): block for block, (index, _, mode) in enumerate(listed)}
        self.cause_of_block = np.array([index for index, _, _ in listed])
        self._firsts = np.searchsorted(self.cause_of_block, np.arange(len(causes)))
        # One block more, which stays zero, for the entries between causes.
        dynamics, intensity, self._kept = np.zeros((3, len(listed) + 1, _BLOCK, _BLOCK))
        self._jumps, self._rates = np.zeros((len(listed), self.size)), np.zeros((len(listed), len(listed)))
        self._entries = np.zeros((len(listed), self.size, self.size))
        for block, (index, cause, mode) in enumerate(listed):
            place = {state: row for row, state in enumerate(cause.states)}
            for (row, column), value in mode.dynamics.items():
                dynamics[block, place[row], place[column]] = value
            for state, stddev in mode.walk.items():
                intensity[block, place[state], place[state]] = stddev**2
            self._kept[block, :, [place[state] for state in place if state not in mode.clears]] = 1
            self._jumps[block, list(mode.jump)] = np.square(list(mode.jump.values()))
            self._rates[[self.blocks[index, name] for name in mode.leads], block] = list(mode.leads.values())
            inside = np.arange(_BLOCK**2).reshape(_BLOCK, _BLOCK)[: len(place), : len(place)]
            self._entries[block][np.ix_(cause.states, cause.states)] = (block - len(listed)) * _BLOCK**2 + inside
        self._costs = np.array([mode.cost for _, _, mode in listed])
        self._motion = LinearMotion(dynamics, intensity)
        self._choices = lru_cache(16)(self._open)

    def start(self, mean: Array, covariance: Array) -> Belief:
        return Belief(self._hypotheses(self._firsts[None]), np.ones(1), mean[None], covariance[None])

    def discretise(self, step: float) -> tuple[Array, Array]:
        """The blocks of F and Q."""
        F, Q = self._motion.discretise(step)
        return F * self._kept, Q

    def averaged(self, blocks: Array, chances: Array) -> Array:
        """The mean F or Q of modes with these chances, in the order of the blocks."""
        matrix = np.zeros((self.size, self.size))
        for index, (states, _) in enumerate(self._causes):
            own = np.flatnonzero(self.cause_of_block == index)
            matrix[np.ix_(states, states)] = np.tensordot(chances[own], blocks[own, : len(states), : len(states)], 1)
        return matrix

    def chances(self, belief: Belief) -> dict[tuple[int, str], float]:
        """The probability of each (cause, mode)."""
        return dict(zip(self.blocks, belief.weights.dot(belief.hypotheses.members).tolist(), strict=True))

    def reselect(self, belief: Belief, closed: Closed, required: Closed = frozenset()) -> Belief:
        """Set which hypotheses the next switch may choose from."""
        return belief._replace(hypotheses=belief.hypotheses._replace(closed=closed, required=required))

    def predict(self, belief: Belief, step: float, F: Array, Q: Array) -> Belief:
        """Let the modes switch for `step` seconds, if any. Then move each Gaussian by its own blocks of F and Q."""
        hypotheses, weights, x, P = self._switched(belief, step) if step else belief
        F, Q = F.take(hypotheses.entries), Q.take(hypotheses.entries)
        return Belief(hypotheses, weights, (F @ x[:, :, None])[:, :, 0], F @ P @ F.transpose(0, 2, 1).copy() + Q)

    def _switched(self, belief: Belief, step: float) -> Belief:
        """The IMM's mixing, into the hypotheses that are likeliest after it.

        Each cause's modes form a Markov chain with the transition exp(rates * step), so any number of switches fit in
        a step. The causes are independent, so the transition between two hypotheses is the product of theirs.
        """
        old, weights, x, P = belief
        chain, eviction, modes, allowed = self._choices(old.closed, old.required)
        transition = chain.discretise(step)[0].clip(0).dot(eviction)[:, old.blocks.T]  # [block, cause, hypothesis]
        weights = weights * np.exp(-step * old.members.dot(self._costs)) + _LEAST_WEIGHT
        # The prior of every combination, as one product of the tables of two halves of the causes.
        halves = [weights[None], np.ones((1, len(weights)))]
        for cause, own in enumerate(modes):
            half = 2 * cause >= len(modes)
            halves[half] = (halves[half][:, None] * transition[own, cause]).reshape(-1, len(weights))
        scores = np.where(allowed, halves[0].dot(halves[1].T).reshape(allowed.shape), -np.inf)
        # A rare fault must be on trial before there is any evidence for it, so the leader's neighbours stay.
        leader: Any = np.unravel_index(scores.argmax(), scores.shape)
        for cause in range(len(modes)):
            scores[leader[:cause] + (slice(None),) + leader[cause + 1 :]] += 1
        count = min(self._most, int(allowed.sum()))
        chosen = np.unravel_index(np.argpartition(scores, -count, axis=None)[-count:], scores.shape)
        blocks = np.column_stack([own[places] for own, places in zip(modes, chosen, strict=True)])
        new = self._hypotheses(blocks)._replace(closed=old.closed, required=old.required)
        joint = transition[blocks, np.arange(len(modes))].prod(axis=1) * weights + _LEAST_WEIGHT**2
        weights = joint.sum(axis=1)
        share = joint / weights[:, None]
        # Second moments about the mixture's mean: one product mixes them all, and few digits are lost.
        centre = belief.weights.dot(x)
        before = x - centre
        after = share.dot(before)
        moments = share.dot((P + before[:, :, None] * before[:, None, :]).reshape(len(x), -1))
        moments[:, :: self.size + 1] += (new.members * share.dot(1 - old.members)).dot(self._jumps)
        P = moments.reshape(-1, self.size, self.size) - after[:, :, None] * after[:, None, :]
        return Belief(new, weights / weights.sum(), after + centre, P)

    def _open(self, closed: Closed, required: Closed) -> tuple[LinearMotion, Array, list[Array], Array]:
        """The chain, the matrix that empties closed modes, each cause's open modes, and which combinations may be."""
        rates, eviction = self._rates.copy(), np.eye(len(self._rates))
        shut = np.array([self.blocks[each] for each in closed], int)
        rates[shut] = eviction[shut] = 0
        eviction[self._firsts[self.cause_of_block[shut]], shut] = 1
        modes = [np.setdiff1d(np.flatnonzero(self.cause_of_block == each), shut) for each in range(len(self._causes))]
        combinations = np.stack(np.meshgrid(*modes, indexing="ij"), axis=-1)
        allowed: Any = np.isin(combinations, [self.blocks.get(each, -1) for each in required]).any(axis=-1) | (
            not required
        )
        chain = LinearMotion(rates - np.diag(rates.sum(axis=0)), np.zeros_like(rates))
        return chain, eviction, modes, allowed

    def _hypotheses(self, blocks: Array) -> Hypotheses:
        count = len(self._rates)
        members = np.zeros((len(blocks), count))
        members[np.arange(len(blocks))[:, None], blocks] = 1
        entries = members.dot(self._entries.reshape(count, -1)).astype(np.intp) + count * _BLOCK**2
        return Hypotheses(blocks, members, entries.reshape(-1, self.size, self.size))
