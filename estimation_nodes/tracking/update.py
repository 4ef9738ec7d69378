"""The measurement update: joint integrated probabilistic data association (JIPDA), for all tracks and modes at once.

A row is one track in one look. With one look the update is exact, up to the moments of each track's mixture. With
several, expectation propagation joins them: each row is weighed against what the prediction and the track's other
rows say, until the views agree. No look comes first, so the sensors' order does not matter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.linalg import diagonalise, invert, require_shapes, solve
from estimation_nodes.kernels.types import (
    INFINITY,
    Array3,
    Array4,
    Flag,
    Flags,
    Index,
    Indices,
    Matrix,
    OutArray3,
    OutArray4,
    OutArray5,
    OutIndices,
    OutMatrix,
    OutVector,
    Vector,
    boundscheck,
    cclass,
    cfunc,
    exp,
    fabs,
    isnan,
    log,
    sqrt,
)
from estimation_nodes.tracking.association import METHODS
from estimation_nodes.tracking.kalman import MOST_SHRINKAGE
from estimation_nodes.tracking.problem import Problem

_MOST_ODDS = 1e12  # sums above would lose their smaller terms
_ROUNDS, _DAMPING = 6, 0.7
_SURE = 0.05  # a probability this near 0 or 1, or a change in one this small, needs no further round
_MISFIT = 9.0  # squared standard deviations between a row and the others, past which they are weighed again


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
    """(P, M, K, m, m) and (P, M, K, m): the inverse of the residual's covariance, and that times the residual."""
    rows: Array
    """(P,) Each pair's row, among the R that have any."""
    centres: Array
    predicted: Array
    """(R, M, m) and (R, M, m, m): each mode's predicted measurement, less their mean; and its covariance."""


def updated(problem: Problem, method: str, overwrite: bool = False) -> Posterior:
    """With `overwrite`, the posterior may take the place of the problem's covariances."""
    is_needed = not overwrite or problem.H.shape[1] > 1  # each round starts from them
    P = np.array(problem.covariances, order="C") if is_needed else np.ascontiguousarray(problem.covariances)
    return _Update(problem).run(METHODS[method], problem.detection, P)


@cclass
class _Update:
    """The problem, the posterior as far as it is known, and what stands between them. Only rows with pairs count."""

    # Of the problem
    weights: Matrix
    means: Array3
    covariances: Array4
    existence: Vector
    decisive: Flags
    H: Array4
    hit: Matrix
    miss: Matrix
    residual: Matrix
    noise: Array3
    priors: Matrix
    clutter: Vector
    offsets: Array3
    modes: Index
    size: Index
    # By row: its track, its look, and its first pair; that has one more entry, for the end
    track: OutIndices
    look: OutIndices
    first: OutIndices
    # By row and mode: the belief about y = H (x - the mode's mean) in which the row had no part
    centres: OutArray3
    c: OutArray3
    A: OutArray4
    beliefs: OutMatrix  # that the object exists in that mode, up to the factor on which `1 - existence` stands; logs
    # By row and mode: the likelihood ratio for existence; the update  x += P H'g,  P -= P H'G H P;  and the factor
    evidence: OutMatrix
    g: OutArray3
    G: OutArray4
    e: OutArray3
    W: OutArray4
    # By pair, mode and hypothesis
    shares: OutArray3
    inverse: OutArray5
    scaled: OutArray4
    # By track and mode
    x: OutArray3
    P: OutArray4
    logs: OutMatrix
    # Of the last `project`: H P, H P H' and H (x - the mode's mean); and room for small matrices
    HP: OutMatrix
    spread: OutMatrix
    y: OutVector
    square: OutMatrix
    vectors: OutMatrix
    wide: OutMatrix
    line: OutVector

    def __init__(self, problem: Problem) -> None:
        self.weights, self.means, self.covariances = problem.weights, problem.means, problem.covariances
        self.existence, self.decisive, self.H = problem.existence, problem.decisive, problem.H
        self.hit, self.miss, self.residual = problem.hit, problem.miss, problem.residual
        self.noise, self.priors, self.clutter = problem.noise, problem.priors, problem.clutter
        self.offsets = np.zeros(problem.noise.shape) if problem.offsets is None else np.asarray(problem.offsets, float)
        track: Indices = problem.track
        look: Indices = problem.look
        self.track, self.look, self.first = np.empty((3, len(track) + 1), int)
        count: Index = 0
        # `project` and `correct` rely on these checks.
        total, modes, states = self.means.shape[0], self.means.shape[1], self.means.shape[2]
        require_shapes(problem.covariances.shape == (total, modes, states, states) and modes > 0)
        require_shapes(len(self.H) == total and self.H.shape[3] == states)
        for pair in range(len(track)):
            require_shapes(0 <= track[pair] < total and 0 <= look[pair] < self.H.shape[1])
            if pair == 0 or track[pair] != track[pair - 1] or look[pair] != look[pair - 1]:
                self.track[count], self.look[count], self.first[count] = track[pair], look[pair], pair
                count += 1
        self.first[count], self.track = len(track), self.track[:count]
        size = self.H.shape[2]
        self.modes, self.size = modes, size
        self.centres, self.c, self.g, self.e = np.zeros((4, count, modes, size))
        self.A, self.G, self.W = np.zeros((3, count, modes, size, size))
        self.beliefs, self.evidence = np.empty((2, count, modes))
        self.HP, self.line = np.empty((size, states)), np.empty(max(size, states))
        self.spread, self.square, self.vectors = np.empty((3, size, size))
        self.y, self.wide = np.empty(size), np.empty((size, 2 * size + 1))

    def run(self, association: Callable[[Array, Array, Array], Array], detections: Array, P: Array) -> Posterior:
        count, size, pairs, hypotheses = len(self.track), self.size, len(self.residual), self.noise.shape[1]
        result = Posterior(
            weights=np.empty((len(self.means), self.modes)),
            means=np.array(self.means, order="C"),
            covariances=P,
            log_evidence=np.empty(len(self.means)),
            shares=np.empty((pairs, self.modes, hypotheses)),
            inverse=np.empty((pairs, self.modes, hypotheses, size, size)),
            scaled=np.zeros((pairs, self.modes, hypotheses, size)),
            rows=np.empty(pairs, int),
            centres=np.asarray(self.centres),
            predicted=np.empty((count, self.modes, size, size)),
        )
        self.x, self.P, self.logs = result.means, result.covariances, result.weights
        self.shares, self.inverse, self.scaled = result.shares, result.inverse, result.scaled
        self.predict(result.rows, result.predicted)
        chances: OutVector = np.zeros(pairs)
        for done in range(_ROUNDS):
            self.find_likelihoods()
            self.weigh(association(result.rows, detections, self.odds()))
            self.start_logs()
            if self.H.shape[1] == 1:
                self.apply_rows()
                break
            self.fit_factors(_DAMPING if done else 1.0)
            self.apply_factors()
            if self.has_settled(chances, done == 0) or done == _ROUNDS - 1:
                break
            self.leave_rows_out()
        self.normalise(result.log_evidence)
        return result

    @cfunc
    def predict(self, rows: OutIndices, predicted: OutArray4) -> None:
        """The first beliefs are the prediction."""
        for row in range(len(self.track)):
            t, look = self.track[row], self.look[row]
            for pair in range(self.first[row], self.first[row + 1]):
                rows[pair] = row
            for mode in range(self.modes):
                self.project(row, mode)
                self.beliefs[row, mode] = log(self.weights[t, mode] * self.existence[t] + 1e-300)
                for a in range(self.size):
                    for b in range(self.size):
                        predicted[row, mode, a, b] = self.A[row, mode, a, b] = self.spread[a, b]
            for i in range(self.H.shape[3]):
                mean = 0.0
                for mode in range(self.modes):
                    mean += self.weights[t, mode] * self.means[t, mode, i]
                for a in range(self.size):
                    if self.H[t, look, a, i] != 0:
                        for mode in range(self.modes):
                            self.centres[row, mode, a] += self.H[t, look, a, i] * (self.means[t, mode, i] - mean)

    @cfunc
    def find_likelihoods(self) -> None:
        """Of each pair, mode and hypothesis against clutter, into `shares`:  S = A + R,  u = S^-1 r,  N(r; 0, S)"""
        size, S, r = self.size, self.square, self.y
        tau: float = math.tau
        for row in range(len(self.track)):
            for pair in range(self.first[row], self.first[row + 1]):
                scale = self.hit[self.track[row], self.look[row]] / self.clutter[pair]
                for mode in range(self.modes):
                    for k in range(self.noise.shape[1]):
                        volume, squared = 1.0, 0.0
                        for a in range(size):
                            r[a] = self.residual[pair, a] - self.centres[row, mode, a] - self.c[row, mode, a]
                            r[a] -= self.offsets[pair, k, a]
                            for b in range(size):
                                S[a, b] = self.A[row, mode, a, b] * (1 + MOST_SHRINKAGE) * self.are_known(pair, a, b)
                            if isnan(self.residual[pair, a]):
                                S[a, a], r[a] = 1, 0
                            else:
                                S[a, a], volume = S[a, a] + self.noise[pair, k, a], volume * tau
                        volume *= fabs(invert(S, size))
                        for a in range(size):
                            u = 0.0
                            for b in range(size):
                                self.inverse[pair, mode, k, a, b] = S[a, b] * self.are_known(pair, a, b)
                                u += S[a, b] * r[b]
                            self.scaled[pair, mode, k, a], squared = u, squared + u * r[a]
                        density = exp(-fabs(squared) / 2) / sqrt(volume + 1e-300)
                        self.shares[pair, mode, k] = density * (self.priors[pair, k] * scale)

    @cfunc
    def are_known(self, pair: Index, a: Index, b: Index) -> float:
        return 0.0 if isnan(self.residual[pair, a] + self.residual[pair, b]) else 1.0

    @cfunc
    def likelihood(self, pair: Index, mode: Index) -> float:
        total = 0.0
        for k in range(self.shares.shape[2]):
            total += self.shares[pair, mode, k]
        return total

    @cfunc
    def chance(self, pair: Index, t: Index) -> float:
        """Its `shares`, over the modes as they were predicted."""
        total = 0.0
        for mode in range(self.modes):
            total += self.likelihood(pair, mode) * self.weights[t, mode]
        return total

    def odds(self) -> Array:
        """For the association: of each pair, against the object's being absent or missed."""
        result = np.zeros(len(self.residual))
        odds: OutVector = result
        for row in range(len(self.track)):
            t = self.track[row]
            absent: float = log(max(1 - self.existence[t], 1e-300))
            top: float = absent
            for mode in range(self.modes):
                top = max(top, self.beliefs[row, mode])
            missed: float = exp(absent - top)
            for mode in range(self.modes):
                present = exp(self.beliefs[row, mode] - top)
                missed += present * self.miss[t, self.look[row]]
                for pair in range(self.first[row], self.first[row + 1]):
                    odds[pair] += present * self.likelihood(pair, mode)
            for pair in range(self.first[row], self.first[row + 1]):
                odds[pair] = min(odds[pair] / missed, _MOST_ODDS)
        return result

    @cfunc
    def weigh(self, available: Vector) -> None:
        """`shares` become the probabilities w, if the object exists and is in that mode. Over a row's pairs:

        g = sum w u        G = sum w (S^-1 - u u') + g g'
        """
        size, u, g, G = self.size, self.scaled, self.g, self.G
        for row in range(len(self.track)):
            t, first, end = self.track[row], self.first[row], self.first[row + 1]
            miss: float = self.miss[t, self.look[row]]
            best: float = miss
            chosen: Index = -1
            for pair in range(first, end):
                if self.decisive[t] and available[pair] * self.chance(pair, t) > best:
                    chosen, best = pair, available[pair] * self.chance(pair, t)
            for mode in range(self.modes):
                found = 0.0
                for pair in range(first, end):
                    for k in range(self.shares.shape[2]):
                        self.shares[pair, mode, k] *= available[pair] if pair == chosen or not self.decisive[t] else 0
                        found += self.shares[pair, mode, k]
                self.evidence[row, mode] = miss + found
                total: float = found + (1e-6 * miss if self.decisive[t] else miss)
                for pair in range(first, end):
                    for k in range(self.shares.shape[2]):
                        self.shares[pair, mode, k] /= total
                for a in range(size):
                    g[row, mode, a] = 0
                    for pair in range(first, end):
                        for k in range(self.shares.shape[2]):
                            g[row, mode, a] += self.shares[pair, mode, k] * u[pair, mode, k, a]
                    for b in range(a + 1):
                        total = g[row, mode, a] * g[row, mode, b]
                        for pair in range(first, end):
                            for k in range(self.shares.shape[2]):
                                own = self.inverse[pair, mode, k, a, b] - u[pair, mode, k, a] * u[pair, mode, k, b]
                                total += self.shares[pair, mode, k] * own
                        G[row, mode, a, b] = G[row, mode, b, a] = total

    @cfunc
    def start_logs(self) -> None:
        """Each mode's log-evidence, as the sum of its rows'. A row without pairs is a miss."""
        row: Index = 0
        for t in range(len(self.logs)):
            for mode in range(self.modes):
                self.logs[t, mode] = 0
            for look in range(self.H.shape[1]):
                has_pairs: Flag = row < len(self.track) and self.track[row] == t and self.look[row] == look
                missed = 0.0 if has_pairs else log(self.miss[t, look])
                for mode in range(self.modes):
                    self.logs[t, mode] += log(self.evidence[row, mode]) if has_pairs else missed
                row += has_pairs

    @cfunc
    def apply_rows(self) -> None:
        """With one look, each row's own update is the whole."""
        for row in range(len(self.track)):
            for mode in range(self.modes):
                self.project(row, mode)
                for a in range(self.size):
                    self.wide[a, 2 * self.size] = self.g[row, mode, a]
                    for b in range(self.size):
                        self.wide[a, self.size + b] = self.G[row, mode, a, b]
                self.correct(self.track[row], mode)

    @cfunc
    def fit_factors(self, damping: float) -> None:
        """Each row is replaced by the Gaussian factor exp(e'y - y'W y / 2) that has the same effect on its belief:

        W = (I - G A)^-1 G        e = g + W (A g + c)
        """
        size, new, wide = self.size, self.square, self.wide
        for row in range(len(self.track)):
            for mode in range(self.modes):
                _set_system(wide, self.G[row, mode], -1, self.A[row, mode])
                solve(wide)
                self.take_positive()
                for a in range(size):
                    self.y[a] = self.c[row, mode, a]
                    for b in range(size):
                        self.y[a] += self.A[row, mode, a, b] * self.g[row, mode, b]
                for a in range(size):
                    pull: float = self.g[row, mode, a]
                    for b in range(size):
                        pull += new[a, b] * self.y[b]
                        self.W[row, mode, a, b] += damping * (new[a, b] - self.W[row, mode, a, b])
                    self.e[row, mode, a] += damping * (pull - self.e[row, mode, a])

    @cfunc
    def take_positive(self) -> None:
        """From `wide`'s solution to `square`, without negative eigenvalues.

        Doubt between detections gives those, and several could undo the whole prior.
        """
        size, D, V = self.size, self.spread, self.vectors
        for a in range(size):
            for b in range(size):
                D[a, b] = (self.wide[a, size + b] + self.wide[b, size + a]) / 2
        diagonalise(D, V)
        for a in range(size):
            for b in range(size):
                self.square[a, b] = 0
                for k in range(size):
                    self.square[a, b] += V[a, k] * max(D[k, k], 0.0) * V[b, k]

    @cfunc
    def apply_factors(self) -> None:
        """To the prediction, one after another. Each is scaled so that it gives its row's evidence."""
        for row in range(len(self.track)):
            t = self.track[row]
            for mode in range(self.modes):
                if row == 0 or t != self.track[row - 1]:
                    self.x[t, mode, :], self.P[t, mode, :, :] = self.means[t, mode], self.covariances[t, mode]
                self.logs[t, mode] -= self.gains(row, mode, self.c[row, mode], self.A[row, mode])
                self.project(row, mode)
                self.logs[t, mode] += self.gains(row, mode, self.y, self.spread)
                self.correct(t, mode)

    @cfunc
    def gains(self, row: Index, mode: Index, c: OutVector, A: OutMatrix) -> float:
        """A factor's update of the belief N(c, A), into `wide`, and the logarithm of its mean under that belief:

        [G g] = (I + W A)^-1 [W  e - W c]        ((e - W c)'A g + c'(2 e - W c) - log det(I + W A)) / 2
        """
        size, total = self.size, 0.0
        _set_system(self.wide, self.W[row, mode], 1, A)
        for a in range(size):
            self.line[a] = self.wide[a, 2 * size] = self.tension(row, mode, a, c)
        total -= log(solve(self.wide))
        for a in range(size):
            total += c[a] * (self.e[row, mode, a] + self.line[a])
            for b in range(size):
                total += self.line[a] * A[a, b] * self.wide[b, 2 * size]
        return total / 2

    @cfunc
    def tension(self, row: Index, mode: Index, a: Index, y: OutVector) -> float:
        """A component of e - W y."""
        total: float = self.e[row, mode, a]
        for b in range(self.size):
            total -= self.W[row, mode, a, b] * y[b]
        return total

    @cfunc
    def has_settled(self, chances: OutVector, is_first: Flag) -> Flag:
        """At first: every pair is sure, and fits the other rows. Later: none's probability has changed."""
        is_settled = True
        for row in range(len(self.track)):
            if is_first:
                self.project(row, self.modes - 1)
            for pair in range(self.first[row], self.first[row + 1]):
                before, chances[pair] = chances[pair], self.chance(pair, self.track[row])
                if not (min(chances[pair], 1 - chances[pair]) if is_first else fabs(chances[pair] - before)) < _SURE:
                    is_settled = False
                for a in range(self.size if is_first else 0):
                    tension = self.tension(row, self.modes - 1, a, self.y)
                    if not tension * tension * self.noise[pair, 0, a] < _MISFIT:
                        is_settled = False
        return is_settled

    @cfunc
    def leave_rows_out(self) -> None:
        """Each row's belief, from the posterior N(y, B):  A = (I - B W)^-1 B,  c = y - A (e - W y)"""
        size = self.size
        for row in range(len(self.track)):
            t = self.track[row]
            for mode in range(self.modes):
                self.project(row, mode)
                _set_system(self.wide, self.spread, -1, self.W[row, mode])
                solve(self.wide)
                for a in range(size):
                    self.c[row, mode, a] = self.y[a]
                    for b in range(size):
                        self.A[row, mode, a, b] = (self.wide[a, size + b] + self.wide[b, size + a]) / 2
                        self.c[row, mode, a] -= self.A[row, mode, a, b] * self.tension(row, mode, b, self.y)
                prior = log(self.weights[t, mode] * self.existence[t] + 1e-300)
                self.beliefs[row, mode] = prior + self.logs[t, mode] - log(self.evidence[row, mode])

    @cfunc
    def normalise(self, log_evidence: OutVector) -> None:
        """`logs` become the modes' weights, and `shares` take those in."""
        weights = self.logs
        for t in range(len(weights)):
            top, total = -INFINITY, 0.0
            for mode in range(self.modes):
                top = max(top, weights[t, mode])
            for mode in range(self.modes):
                # The floor keeps every mode reachable.
                weights[t, mode] = self.weights[t, mode] * exp(weights[t, mode] - top) + 1e-30
                total += weights[t, mode]
            for mode in range(self.modes):
                weights[t, mode] /= total
            log_evidence[t] = top + log(total)
        for row in range(len(self.track)):
            for pair in range(self.first[row], self.first[row + 1]):
                for mode in range(self.modes):
                    for k in range(self.shares.shape[2]):
                        self.shares[pair, mode, k] *= weights[self.track[row], mode]

    @cfunc
    @boundscheck(False)
    def project(self, row: Index, mode: Index) -> None:
        """Sets `HP`, `spread` and `y`, from the posterior so far. Most of H is zero."""
        t, look, states = self.track[row], self.look[row], self.H.shape[3]
        for a in range(self.size):
            self.y[a] = 0
            for j in range(states):
                self.HP[a, j] = 0
            for i in range(states):
                h = self.H[t, look, a, i]
                if h != 0:
                    self.y[a] += h * (self.x[t, mode, i] - self.means[t, mode, i])
                    for j in range(states):
                        self.HP[a, j] += h * self.P[t, mode, i, j]
            for b in range(a + 1):
                total = 0.0
                for j in range(states):
                    total += self.HP[a, j] * self.H[t, look, b, j]
                self.spread[a, b] = self.spread[b, a] = total

    @cfunc
    @boundscheck(False)
    def correct(self, t: Index, mode: Index) -> None:
        """x += (H P)'g,  P -= (H P)'G H P,  with [I G g] in `wide`."""
        size, states = self.size, self.H.shape[3]
        for a in range(size):
            for j in range(states):
                self.x[t, mode, j] += self.HP[a, j] * self.wide[a, 2 * size]
                self.line[j] = 0
                for b in range(size):
                    self.line[j] += self.wide[a, size + b] * self.HP[b, j]
            for i in range(states):
                factor = self.HP[a, i]
                for j in range(i + 1):
                    self.P[t, mode, i, j] -= factor * self.line[j]
        for i in range(states):
            for j in range(i):
                self.P[t, mode, j, i] = self.P[t, mode, i, j]


@cfunc
def _set_system(wide: OutMatrix, X: OutMatrix, sign: float, Y: OutMatrix) -> None:
    """wide = [I + sign X Y,  X,  0]"""
    size = len(X)
    for a in range(size):
        wide[a, 2 * size] = 0
        for b in range(size):
            total = 0.0
            for k in range(size):
                total += X[a, k] * Y[k, b]
            wide[a, b], wide[a, size + b] = (1.0 if a == b else 0.0) + sign * total, X[a, b]
