"""The measurement update: joint integrated probabilistic data association (JIPDA), for all tracks and modes at once.

A row is one track in one look. With one look the update is exact, up to the moments of each track's mixture. With
several, expectation propagation joins them: each row is weighed against what the prediction and the track's other
rows say, until the views agree. No look comes first, so the sensors' order does not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.tracking.association import METHODS
from estimation_nodes.tracking.kalman import MOST_SHRINKAGE, inverted, outer, times, transposed
from estimation_nodes.tracking.search import group_sums, likeliest

_MOST_ODDS = 1e12  # sums above would lose their smaller terms
_ROUNDS, _DAMPING = 6, 0.7
_SURE = 0.05  # a probability this near 0 or 1, or a change in one this small, needs no further round
_MISFIT = 9.0  # squared standard deviations between a row and the others, past which they are weighed again


class Problem(NamedTuple):
    """T tracks with M modes and n states; L looks with m components; P pairs with K hypotheses of their noise."""

    weights: Array
    """(T, M)"""
    means: Array
    """(T, M, n)"""
    covariances: Array
    existence: Array
    decisive: Array
    """(T,) It follows its likeliest hypothesis alone, where others take the mean over all."""
    H: Array
    """(T, L, m, n)"""
    hit: Array
    miss: Array
    """(T, L) The probabilities that the look detects the object, and that it does not."""
    track: Array
    look: Array
    detection: Array
    """(P,) Sorted by track, and then look."""
    residual: Array
    """(P, m) Against the mean over the modes; NaN for what was not measured."""
    noise: Array
    """(P, K, m) Variances."""
    priors: Array
    """(P, K)"""
    clutter: Array
    """(P,) The density of false detections."""
    offsets: Array | None = None
    """(P, K, m) The means of the noise, unless all are zero."""


class Weighed(NamedTuple):
    """The rows, each against a belief in which it had no part."""

    evidence: Array
    """(T, M, L) The likelihood ratio for the object's existence."""
    g: Array
    G: Array
    """(T, M, L, m) and (T, M, L, m, m): the row's update is  x += P H' g,  P -= P H' G H P."""
    shares: Array
    """(P, M, K) The probability of the pair and the hypothesis, if the object exists and is in that mode."""
    inverse: Array
    scaled: Array
    """(P, M, K, m, m) and (P, M, K, m): the inverse of the residual's covariance, and that times the residual."""


class Posterior(NamedTuple):
    weights: Array
    means: Array
    covariances: Array
    log_evidence: Array
    """(T,) Of all looks together, for the object's existence."""
    shares: Array
    """(P, M, K) The probability of the pair, the mode and the hypothesis, if the object exists."""
    inverse: Array
    scaled: Array
    """As in `Weighed`."""
    centres: Array
    predicted: Array
    """(T, M, L, m) and (T, M, L, m, m): each mode's predicted measurement, less their mean; and its covariance."""


def updated(problem: Problem, method: str) -> Posterior:
    H, P, (count, looks, size, states) = problem.H, problem.covariances, problem.H.shape
    stacked = H.reshape(count, 1, looks * size, states)
    HP = stacked @ P
    A = _blocks(HP, H)
    centres = times(stacked, problem.means - problem.weights[:, None] @ problem.means).reshape(A.shape[:-1])
    beliefs = np.log(problem.weights * problem.existence[:, None] + 1e-300)[..., None] + np.zeros(looks)
    rows = weighed(problem, centres, A, beliefs, method)
    if looks == 1:
        logs, cross = np.log(rows.evidence[..., 0]), transposed(HP)
        shift, P = times(cross, rows.g[:, :, 0]), P - cross @ (rows.G[:, :, 0] @ HP)
    else:
        rows, shift, P, logs = _propagated(problem, rows, centres, A, beliefs, method)
    top = logs.max(axis=1)
    weights = problem.weights * np.exp(logs - top[:, None]) + 1e-30  # the floor keeps every mode reachable
    total = weights.sum(axis=1)
    weights /= total[:, None]
    x, shares = problem.means + shift, rows.shares * weights[problem.track, :, None]
    return Posterior(weights, x, symmetric(P), top + np.log(total), shares, rows.inverse, rows.scaled, centres, A)


def weighed(problem: Problem, centres: Array, A: Array, beliefs: Array, method: str) -> Weighed:
    """`centres` and A are each row's mean and covariance, and `beliefs` the logarithm of the probability that the
    object exists in each mode, up to the factor on which `1 - existence` stands.

    With S = A + R, u = S^-1 r, and w the probability of each pair and hypothesis:

        g = sum w u        G = sum w (S^-1 - u u') + g g'
    """
    track, look, (count, _, looks, size) = problem.track, problem.look, centres.shape
    row, missing = track * looks + look, np.isnan(problem.residual)
    r = (problem.residual[:, None] - centres[track, :, look])[:, :, None]
    if problem.offsets is not None:
        r = r - problem.offsets[:, None]
    S = A[track, :, look, None] * (1 + MOST_SHRINKAGE) + problem.noise[:, None, ..., None] * np.eye(size)
    if missing.any():
        r, known = np.nan_to_num(r), outer(~missing)[:, None, None]
        inverse, determinant = inverted(np.where(known, S, np.eye(size) / math.tau))
        inverse = inverse * known
    else:
        inverse, determinant = inverted(S)
    u = (inverse * r[..., None, :]).sum(axis=-1)
    density = np.exp(-0.5 * np.abs((u * r).sum(axis=-1))) / np.sqrt(np.abs(determinant) * math.tau**size + 1e-300)
    ratios = density * (problem.priors * (problem.hit[track, look] / problem.clutter)[:, None])[:, None]

    absent = np.log1p(-problem.existence)[:, None]
    top = np.maximum(beliefs.max(axis=1), absent)
    present = np.exp(beliefs - top[:, None])
    missed = np.exp(absent - top) + present.sum(axis=1) * problem.miss
    odds = (ratios.sum(axis=2) * present[track, :, look]).sum(axis=1) / missed[track, look]
    ratios *= METHODS[method](row, problem.detection, np.minimum(odds, _MOST_ODDS))[:, None, None]

    def by_row(values: Array) -> Array:
        return group_sums(row, values, count * looks).reshape(count, looks, *values.shape[1:]).swapaxes(1, 2)

    evidence = total = problem.miss[:, None] + by_row(ratios.sum(axis=2))
    if problem.decisive.any():
        decisive = problem.decisive[track]
        strengths = (ratios.sum(axis=2) * problem.weights[track]).sum(axis=1)
        chosen = np.zeros(len(row), bool)
        chosen[likeliest(row, strengths)] = True
        ratios *= (chosen & (strengths > problem.miss[track, look]) | ~decisive)[:, None, None]
        found = by_row(ratios.sum(axis=2))
        evidence = problem.miss[:, None] + found
        total = np.where(problem.decisive[:, None, None], found + 1e-6 * problem.miss[:, None], evidence)
    w = ratios / total[track, :, look, None]
    g = by_row((w[..., None] * u).sum(axis=2))
    G = by_row((w[..., None, None] * (inverse - outer(u))).sum(axis=2)) + outer(g)
    return Weighed(evidence, g, G, w, inverse, u)


def _propagated(
    problem: Problem, rows: Weighed, centres: Array, A: Array, beliefs: Array, method: str
) -> tuple[Weighed, Array, Array, Array]:
    """The rows' last weights, and each mode's shift, covariance and log-evidence.

    Each row is replaced by the Gaussian factor exp(e'y - y'W y / 2) on y = H (x - mean) that has the same effect:

        W = (I - G A)^-1 G        e = (I + W A) g + W c        with c and A the belief about y without that row
        P = (I + P sum H'W H)^-1 P        x += P sum H'e
    """
    H, prior, (count, _, size, states) = problem.H, problem.covariances, problem.H.shape
    stacked, identity, c = H.reshape(count, 1, -1, states), np.eye(size), np.zeros_like(centres)
    across, shape = transposed(stacked), (*centres.shape[:2], -1)
    W, e, before = np.zeros_like(A), c, 0.0
    for done in range(_ROUNDS):
        new = _positive(inverted(identity - rows.G @ A)[0] @ rows.G)
        pull = rows.g + times(new, times(A, rows.g) + c)
        W, e = (W + _DAMPING * (new - W), e + _DAMPING * (pull - e)) if done else (new, pull)
        growth = prior @ (across @ (W @ H[:, None]).reshape(*shape, states)) + np.eye(states)
        P, force = np.linalg.solve(growth, prior), times(across, e.reshape(shape))
        shift = times(P, force)
        # Each factor is scaled so that it gives its row's evidence.
        inverse, determinant = inverted(identity + W @ A)
        Wc = times(W, c)
        own = ((e - Wc) * times(A @ inverse, e - Wc) + c * (2 * e - Wc)).sum(axis=3) - np.log(np.abs(determinant))
        logs = (np.log(rows.evidence) - own / 2).sum(axis=2)
        logs += ((force * shift).sum(axis=2) - np.linalg.slogdet(growth)[1]) / 2

        y, chances = times(stacked, shift).reshape(c.shape), (rows.shares.sum(axis=2) * problem.weights[problem.track])
        chances, tension = chances.sum(axis=1), e - times(W, y)
        if done:
            settled = np.abs(chances - before).max() < _SURE
        else:
            misfit = tension[problem.track, -1, problem.look] ** 2 * problem.noise[:, 0]
            settled = np.minimum(chances, 1 - chances).max() < _SURE and misfit.max() < _MISFIT
        if settled or done == _ROUNDS - 1:
            break
        spread = _blocks(stacked @ P, H)
        A = symmetric(inverted(identity - spread @ W)[0] @ spread)
        c, before = y - times(A, tension), chances
        rows = weighed(problem, centres + c, A, beliefs + logs[..., None] - np.log(rows.evidence), method)
    return rows, shift, P, logs


def _blocks(HP: Array, H: Array) -> Array:
    """H P H' of each row."""
    return HP.reshape(*HP.shape[:2], *H.shape[1:]) @ transposed(H)[:, None]


def _positive(W: Array) -> Array:
    """Without negative eigenvalues. Doubt between detections gives those, and several could undo the whole prior."""
    W = symmetric(W)
    doubtful = (2 * W.diagonal(axis1=-2, axis2=-1) < np.abs(W).sum(axis=-1)).any(axis=-1)
    if doubtful.any():
        values, vectors = np.linalg.eigh(W[doubtful])
        W[doubtful] = vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)
    return W
