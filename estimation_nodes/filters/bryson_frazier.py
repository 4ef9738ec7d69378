"""The modified Bryson-Frazier smoother of a linear chain, x = F x + w, with scalar samples after each step.

It gives what Rauch, Tung and Striebel's does, and inverts no covariance, so states may be exactly known. On the way it
finds what the samples say of each step's noise, from which that noise's size can be learnt.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.bryson_frazier_steps import backward, forward

_ROUNDS = 5  # of learning; each costs a pass, and these mend a walk that was given several times too large or small
_PRIOR_FREEDOM = 1.0  # degrees of freedom for which a given variance counts


class Stretch(NamedTuple):
    """Some consecutive steps. Of F - I and Q it has the places that are ever filled, and each step's values there."""

    moving: Array
    D: Array
    noisy: Array
    Q: Array
    """Its first columns are the diagonal."""
    ends: Array
    """How many samples have come by the end of each step."""
    rows: Array
    values: Array
    variances: Array
    walks: Array
    """For each step, whether its noise comes of time passing. Only that is learnt."""

    @classmethod
    def of(
        cls, F: Array, Q: Array, ends: Array, rows: Array, values: Array, variances: Array, walks: Array
    ) -> "Stretch":
        identity = np.eye(F.shape[-1])
        D = F - identity
        moving, noisy = np.argwhere(D.any(axis=0)), np.argwhere(Q.any(axis=0) > identity)
        noisy = np.r_[np.argwhere(identity), noisy]
        D, Q = D[:, moving[:, 0], moving[:, 1]], Q[:, noisy[:, 0], noisy[:, 1]]
        return cls(moving, D, noisy, Q, ends, rows, values, variances, walks)

    def scaled(self, factors: Array) -> "Stretch":
        """With each state's walk times its factor in variance."""
        scales = np.sqrt(factors[self.noisy].prod(axis=1))
        return self._replace(Q=np.where(self.walks[:, None], self.Q * scales, self.Q))


class Smoothed(NamedTuple):
    means: Array
    variances: Array
    """These two are [step, output]."""
    seen: Array
    freedom: Array
    """By state, over all steps: the squares of the estimated walk over its variance, and what their sum should be."""


def smooth(mean: Array, covariance: Array, stretches: Sequence[Stretch], outputs: Array, factors: Array) -> Smoothed:
    """`outputs` has a row for each linear function of the state that is wanted. `factors` are as for `scaled`.

    The filter runs twice, so that only one stretch's gains are in memory at a time.
    """
    starts = [(mean[None].copy(), covariance[None].copy())]
    for stretch in stretches[:-1]:
        starts.append((starts[-1][0].copy(), starts[-1][1].copy()))
        forward(*starts[-1], *stretch.scaled(factors)[:-1], outputs[:0])
    r, N, found = np.zeros_like(starts[0][0]), np.zeros_like(starts[0][1]), []
    for stretch, start in zip(stretches[::-1], starts[::-1], strict=True):
        moving, D, noisy, Q, ends, rows, values, noises, walks = stretch.scaled(factors)
        c, v, S, means, crosses = forward(*start, moving, D, noisy, Q, ends, rows, values, noises, outputs)
        variances, scores, informations = backward(r, N, moving, D, ends, rows, outputs, c, v, S, means, crosses)
        q = Q[:, : len(mean)] * walks[:, None]
        found.append(Smoothed(means, variances.clip(0), (q * scores**2).sum(axis=0), (q * informations).sum(axis=0)))
    all_means, all_variances, seen, freedom = zip(*found[::-1], strict=True)
    return Smoothed(np.concatenate(all_means), np.concatenate(all_variances), np.sum(seen, 0), np.sum(freedom, 0))


def smooth_learning(
    mean: Array, covariance: Array, stretches: Sequence[Stretch], outputs: Array, states: list[int]
) -> tuple[Array, Array]:
    """The outputs' means and variances, with the walks of `states` scaled to their likeliest by MacKay's iteration.

    One recording tells little of a slow walk, so no variance is less than under the given walks.
    """
    factors = np.ones(len(mean))
    given = found = smooth(mean, covariance, stretches, outputs, factors)
    for left in reversed(range(_ROUNDS if states else 0)):
        factors[states] = ((factors * found.seen + _PRIOR_FREEDOM) / (found.freedom + _PRIOR_FREEDOM))[states]
        found = smooth(mean, covariance, stretches, outputs[:0] if left else outputs, factors)
    return found.means, np.maximum(found.variances, given.variances)
