"""The compiled steps of `likely_modes`. `blocks[hypothesis, cause]` is the number of that cause's mode."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.kernels.stacks import add_outer, mean_of, project, reading, require_shapes
from estimation_nodes.kernels.types import (
    INFINITY,
    Array3,
    Flag,
    Flags2,
    Index,
    Indices,
    Indices2,
    Matrix,
    OutArray3,
    OutIndices,
    OutIndices2,
    OutMatrix,
    OutVector,
    Vector,
    boundscheck,
    cfunc,
    exp,
    log,
)

LEAST_SHRINKAGE = 1e-11  # rounding could make a variance negative if one sample shrank it by more than this
_TINY = 1e-300  # stands for a probability of 0 in a logarithm


def propagate(
    blocks: Indices2, states: Indices2, sizes: Indices, F: Array3, Q: Array3, x: OutMatrix, P: OutArray3
) -> None:
    """x = F x,  P = F P F' + Q,  in place. A cause's block moves only `states[cause, : sizes[cause]]`."""
    n, width = x.shape[1], states.shape[1]
    rows: OutMatrix = np.empty((width, n + 1))
    own: OutIndices = np.empty(width, np.intp)
    require_shapes(x.shape[0] == P.shape[0] == blocks.shape[0] and P.shape[1] == P.shape[2] == n)
    require_shapes(F.shape[0] == Q.shape[0] and F.shape[1] == F.shape[2] == Q.shape[1] == Q.shape[2] == width)
    for cause in range(blocks.shape[1]):
        size: Index = sizes[cause]
        for i in range(size):
            own[i] = states[cause, i]
            require_shapes(0 <= own[i] < n)
        for each in range(blocks.shape[0]):
            block: Index = blocks[each, cause]
            require_shapes(0 <= block < F.shape[0])
            _propagate_one(F, Q, block, own, size, x, P, each, rows)


@cfunc
@boundscheck(False)
def _propagate_one(
    F: Array3,
    Q: Array3,
    block: Index,
    own: OutIndices,
    size: Index,
    x: OutMatrix,
    P: OutArray3,
    each: Index,
    rows: OutMatrix,
) -> Index:
    """One cause of one hypothesis; `propagate` has checked the shapes. Only the moving states' entries change."""
    n = x.shape[1]
    for i in range(size):  # rows = F [P x]
        if _moves(F, block, i, size):
            for j in range(n + 1):
                rows[i, j] = 0
            for k in range(size):
                factor: float = F[block, i, k]
                state: Index = own[k]
                if factor != 0:
                    for j in range(n):
                        rows[i, j] += factor * P[each, state, j]
                    rows[i, n] += factor * x[each, state]
    for i in range(size):
        if _moves(F, block, i, size):
            state = own[i]
            x[each, state] = rows[i, n]
            for j in range(n):
                P[each, state, j] = P[each, j, state] = rows[i, j]
            for j in range(size):  # among the cause's own states, F' acts too
                entry: float = 0.0
                for k in range(size):
                    entry += rows[i, own[k]] * F[block, j, k]
                P[each, state, own[j]] = P[each, own[j], state] = entry
    for i in range(size):
        for j in range(size):
            P[each, own[i], own[j]] += Q[block, i, j]
    return 0


@cfunc
@boundscheck(False)
def _moves(F: Array3, block: Index, i: Index, size: Index) -> Flag:
    """Whether row i is not the identity's."""
    differs: Flag = False
    for j in range(size):
        differs |= F[block, i, j] != (i == j)
    return differs


def update(
    weights: OutVector, x: OutMatrix, P: OutArray3, row: Vector, value: float, variance: float, noise: ImpulseNoise
) -> tuple[float, float, list[float]]:
    """The scalar update of `ImpulseNoise.weigh` under every hypothesis, and Bayes' rule over them, in place.

        r = y - h x     c = P h'     S_i = h c + g_i^2 R     w_i ~ p_i N(r; 0, S_i)
        a = sum w_i / S_i     x += a r c     P -= (a - r^2 sum w_i (1 / S_i - a)^2) c c'

    Gives the mixture's residual, its variance without the noise, and the weights of the impulse hypotheses g_i.
    """
    count = weights.shape[0]
    kinds: Index = len(noise.priors)
    c: OutVector = np.empty(x.shape[1])
    table: OutMatrix = np.empty((count + 3, kinds))  # one array, as each costs more than a hypothesis
    w: OutMatrix = table[:count]
    noises: OutVector = table[count]
    log_priors: OutVector = table[count + 1]
    precisions: OutVector = table[count + 2]
    for i in range(kinds):
        noises[i] = noise.squared_scales[i] * variance
        log_priors[i] = log(max(noise.priors[i], _TINY))
    residual: float = 0.0
    spread: float = 0.0
    for each in range(count):
        residual += weights[each] * (value - reading(x, each, row))
    for each in range(count):
        r, own = value - reading(x, each, row), project(P, each, row, c)
        spread += weights[each] * (own + (r - residual) * (r - residual))
        for i in range(kinds):
            precisions[i] = 1 / (max(own, 0.0) * (1 + LEAST_SHRINKAGE) + noises[i])
            w[each, i] = 0.5 * (log(precisions[i]) - r * r * precisions[i]) + log_priors[i]
        weights[each] = _normalise(w[each]) + log(weights[each] + _TINY)
        a: float = 0.0
        scatter: float = 0.0
        for i in range(kinds):
            a += w[each, i] * precisions[i]
        for i in range(kinds):
            scatter += w[each, i] * (precisions[i] - a) * (precisions[i] - a)
        for i in range(c.shape[0]):
            x[each, i] += a * r * c[i]
        add_outer(P, each, r * r * scatter - a, c)
    _normalise(weights)
    return float(residual), float(max(spread, 0.0)), [float(mean_of(weights, w, i)) for i in range(kinds)]


@cfunc
def _normalise(logs: OutVector) -> float:
    """Logarithms of weights become weights that sum to 1. Gives the logarithm of what they summed to."""
    best: float = -INFINITY
    total: float = 0.0
    for i in range(logs.shape[0]):
        best = max(best, logs[i])
    for i in range(logs.shape[0]):
        logs[i] = exp(logs[i] - best)
        total += logs[i]
    for i in range(logs.shape[0]):
        logs[i] /= total
    return log(total) + best


def transitions(chain: Matrix, new: Indices2, old: Indices2) -> Array:
    """[new, old]: the probability of going from one combination of modes to another, as the product over causes."""
    require_shapes(new.shape[1] == old.shape[1])
    products: OutMatrix = np.empty((new.shape[0], old.shape[0]))
    products[:, :] = 1.0
    for j in range(new.shape[0]):
        for cause in range(new.shape[1]):
            block: Index = new[j, cause]
            for i in range(old.shape[0]):
                products[j, i] *= chain[block, old[i, cause]]
    return np.asarray(products)


def likeliest(priors: Matrix, allowed: Flags2, firsts: Indices2, seconds: Indices2, count: Index) -> Array:
    """The rows and the columns of the `count` allowed priors to keep. `firsts` and `seconds` give their modes.

    A rare fault must be on trial before there is any evidence for it, so the leader's neighbours rank above the rest.
    """
    best: float = -1.0
    row: Index = 0
    column: Index = 0
    for i in range(priors.shape[0]):
        for j in range(priors.shape[1]):
            if allowed[i, j] and priors[i, j] > best:
                best, row, column = priors[i, j], i, j
    chosen: OutIndices2 = np.zeros((2, count), np.intp)
    scores: OutVector = np.empty(count)  # falling
    scores[:] = -1.0
    for i in range(priors.shape[0]):
        apart = _differences(firsts, i, row)
        for j in range(priors.shape[1]):
            score: float = priors[i, j] + (apart < 2 and apart + _differences(seconds, j, column) < 2)
            if allowed[i, j] and score > scores[count - 1]:
                place = count - 1
                while place > 0 and score > scores[place - 1]:
                    scores[place] = scores[place - 1]
                    chosen[0, place], chosen[1, place] = chosen[0, place - 1], chosen[1, place - 1]
                    place -= 1
                scores[place], chosen[0, place], chosen[1, place] = score, i, j
    return np.asarray(chosen)


@cfunc
def _differences(blocks: Indices2, one: Index, other: Index) -> Index:
    count: Index = 0
    for cause in range(blocks.shape[1]):
        count += blocks[one, cause] != blocks[other, cause]
    return count


def add_outers(P: OutArray3, scale: float, vectors: OutMatrix) -> None:
    """P_i += scale v_i v_i', in place."""
    for each in range(P.shape[0]):
        add_outer(P, each, scale, vectors[each])


def expected(weights: Vector, means: Matrix, state: Index) -> float:
    """One state of the mixture's mean."""
    return float(mean_of(weights, means, state))
