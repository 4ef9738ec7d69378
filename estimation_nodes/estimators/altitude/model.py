"""The altitude filter's mathematics: a pseudo-Bayesian filter under each of the likely hypotheses."""

import numpy as np

from estimation_nodes.estimators.altitude import hypotheses as h
from estimation_nodes.estimators.altitude.hypotheses import ACCELERATION, ALTITUDE, CLIMB_RATE, IMU_BIAS
from estimation_nodes.estimators.altitude.inertial import Increment, InertialSum
from estimation_nodes.estimators.altitude.model_types import Conditions, Fused, Variances
from estimation_nodes.estimators.altitude.settings import AltitudeSettings
from estimation_nodes.filters.arrays import Array, symmetric
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.likely_mode_steps import LEAST_SHRINKAGE, update
from estimation_nodes.filters.likely_modes import Belief, SwitchingSystem
from estimation_nodes.kernels.stacks import add_outer, mean_of, project, reading
from estimation_nodes.kernels.types import Array3, Index, Matrix, OutArray3, OutMatrix, OutVector, Vector, cfunc
from estimation_nodes.tuples import new_tuple

_MOST_HYPOTHESES = 28
FIRST_STDDEVS = {CLIMB_RATE: 3.0, IMU_BIAS: 0.3, h.GPS_DELAY: 0.15}  # m/s, m/s² and s, before anything is known
# Higher flight is faster, and an uncorrected tilt costs more: the ground's walk doubles by this height.
_ROUGHNESS_HEIGHT = 2.0  # m
_HIGH = 3.0  # m above which it grows no more
_LONGEST_STEP = 600.0  # s; by then the motion is forgotten, and a larger covariance would only lose digits
_PAUSE = 30.0  # s after which the climb rate is as unknown as at the start
_QUIET_IMU = 0.05  # m/s/√s; with more noise than this, the bias walks faster in proportion
_TOUCHDOWN_TIME = 0.3  # s
_ENTRIES = [(each, each) for each in (ALTITUDE, CLIMB_RATE, ACCELERATION, h.RANGE_OFFSET)]  # as `Variances` has them
_ENTRIES += [(ALTITUDE, CLIMB_RATE), (ALTITUDE, h.RANGE_OFFSET), (CLIMB_RATE, h.RANGE_OFFSET)]


class AltitudeModel:
    """`switching` is the time for which the modes switch before a step; 0 leaves them as they are."""

    def __init__(self, settings: AltitudeSettings) -> None:
        self.settings, causes = settings, h.causes(settings)
        self.system = SwitchingSystem(causes, _MOST_HYPOTHESES)
        self.unusual = frozenset((index, mode.name) for index, cause in enumerate(causes) for mode in cause.modes[1:])
        self.size, block = self.system.size, self.system.blocks
        self._motions, self._imu, self._gps, self._ground = (
            np.flatnonzero(self.system.cause_of_block == each).tolist() for each in (h.MOTION, h.IMU, h.GPS, h.GROUND)
        )
        self._biased, self.shaken = block[h.IMU, "biased"], block[h.IMU, "shaken"]
        self._constant = block[h.CONSTANTS, "constant"]
        self.imu_row = self.row(ACCELERATION, IMU_BIAS)

    def row(self, *states: int) -> Array:
        row = np.zeros(self.size)
        for state in states:
            row[state] = 1
        return row

    def initial(self) -> Belief:
        variances = np.zeros(self.size)
        variances[ACCELERATION:] = 0.3 * self.settings.acceleration_stddev**2
        variances[list(FIRST_STDDEVS)] = np.square(list(FIRST_STDDEVS.values()))
        return self.system.start(self.row(h.GPS_DELAY) * self.settings.gps_delay, np.diag(variances))

    def coast(self, belief: Belief, step: float, switching: float, conditions: Conditions) -> Belief:
        blocks = self.blocks(step, conditions)
        if step < _PAUSE:
            return self.system.predict(belief, switching, *blocks)
        # No climb lasts through a pause. The model's climb rate walks without bound, and a vehicle's does not.
        resting, speed = belief.means * (np.arange(self.size) < CLIMB_RATE), self.row(CLIMB_RATE)
        belief = self.system.predict(belief._replace(means=resting), switching, *blocks)
        return adopt(belief, speed, 0.0, FIRST_STDDEVS[CLIMB_RATE] ** 2, speed)

    def drive(
        self, belief: Belief, increment: Increment, switching: float, conditions: Conditions, imu: InertialSum
    ) -> tuple:
        """A step over which the IMU measured the mean acceleration. Also gives its residual, and that one's variance.

        The IMU weighs no hypothesis: only the other sensors can say that it is wrong.
        """
        w: Vector = belief.weights
        x: Matrix = belief.means
        prior = increment.prior(mean_of(w, x, ACCELERATION), mean_of(w, x, IMU_BIAS))
        F, Q = self.blocks(increment.span, conditions)
        self.set_driven(F, Q, increment, prior, imu.is_vague)
        belief = self.system.predict(belief, switching, F, Q)
        missed = missed_if_shaken(increment, mean_of(w, x, CLIMB_RATE))
        residual, variance = _take_increment(belief, self.imu_row, increment, self.shaken, missed)
        return belief, residual, variance

    def set_driven(self, F: OutArray3, Q: OutArray3, increment: Increment, prior: tuple, is_vague: bool) -> None:
        """One acceleration holds over the step: a = kept a + w, and z and its rate gain G a."""
        step: float = increment.span
        kept: float = prior[0]
        abrupt: float = prior[1]
        noisiness: float = min(max(increment.variance / step / _QUIET_IMU**2, 1.0), 100.0)
        block: Index
        for block in self._imu:
            _scale(Q, block, noisiness)
        Q[self._biased, 0, 0] += abrupt  # a jump of the bias shows in the reading
        for block in self._motions:
            # A vague IMU leaves it to the modes to say how agile the flight is.
            agility: float = self.settings.acceleration_stddev * (h.AGILITIES[block] if is_vague else 1.0)
            variance = agility * agility * (1 - kept * kept) + abrupt
            _scale(F, block, 0.0)
            _scale(Q, block, 0.0)
            F[block, 0, 0], F[block, 0, 1], F[block, 1, 1] = 1.0, step, 1.0
            for i in range(3):
                F[block, i, 2] = kept * _gain(i, step)
                for j in range(3):
                    Q[block, i, j] = variance * (_gain(i, step) * _gain(j, step))

    def mean_transition(self, step: float, chances: Array, driven: bool, conditions: Conditions) -> tuple:
        """F and Q over all modes. Flight that an IMU has `driven` counts as manoeuvring."""
        if driven:
            chances = np.r_[0.0, 1.0, 0.0, chances[len(self._motions) :]]
        F, Q = self.blocks(step, conditions)
        return self.system.averaged(F, chances), self.system.averaged(Q, chances)

    def blocks(self, step: float, conditions: Conditions) -> tuple:
        """F and Q of each mode."""
        F, noises = self.system.discretise(min(step, _LONGEST_STEP))
        Q: OutArray3 = noises
        block: Index
        roughness, height = self.settings.terrain_roughness, conditions.height
        _scale(Q, self._constant, conditions.has_barometer)
        for block in self._gps:
            Q[block, 2, 2] *= conditions.gps_variance  # the wander
        for block in self._gps[:-1]:
            Q[block, 3, 3] *= conditions.speed_variance  # the error of the speed, unless it is erratic
        walk = 0.0 if height is None else roughness * (1 + min(height, _HIGH) / _ROUGHNESS_HEIGHT)
        for block in self._ground:
            _scale(Q, block, walk * walk)
        return F, noises


def missed_if_shaken(increment: Increment, climb_rate: float) -> float:
    """The variance of the mean acceleration that a shaken IMU has missed."""
    step: float = increment.span
    # A touchdown may fall between two samples, so a sinking vehicle may have stopped unseen.
    return (increment.if_shaken + min(climb_rate, 0.0) ** 2 * step / _TOUCHDOWN_TIME) / step**2


@cfunc
def _scale(blocks: OutArray3, block: Index, factor: float) -> None:
    for i in range(blocks.shape[1]):
        for j in range(blocks.shape[2]):
            blocks[block, i, j] *= factor


@cfunc
def _gain(index: Index, step: float) -> float:
    """G = (t² / 2, t, 1): what a steady acceleration adds to z, to its rate and to itself."""
    return step * step / 2 if index == 0 else step if index == 1 else 1.0


def _take_increment(
    belief: Belief, row: Vector, increment: Increment, shaken: Index, missed: float
) -> tuple[float, float]:
    """Kalman's update by the mean acceleration, in place. Gives the mixture's residual r and its variance S.

    In the mode `shaken`, the IMU has missed an acceleration of variance U = `missed`; else U = 0. With c = P h':

        P += U G G'     S = h c + R + U     x += c r / S     P -= c c' / S
    """
    step: float = increment.span
    weights: Vector = belief.weights
    members: Matrix = belief.hypotheses.members
    x: OutMatrix = belief.means
    P: OutArray3 = belief.covariances
    value: float = increment.velocity / step
    noise: float = increment.variance / step**2
    uneven: float = increment.position - increment.velocity * step / 2  # from an acceleration that was not steady
    lasting: float = increment.unseen
    z: Index = ALTITUDE
    c: OutVector = np.empty(x.shape[1])
    residual: float = 0.0
    variance: float = 0.0
    for each in range(x.shape[0]):
        U: float = members[each, shaken] * missed
        for i in range(3):
            for j in range(3):
                P[each, z + i, z + j] += U * (_gain(i, step) * _gain(j, step))
        S: float = max(project(P, each, row, c), 0.0) * (1 + LEAST_SHRINKAGE) + noise + U
        r = value - reading(x, each, row)
        for i in range(c.shape[0]):
            x[each, i] += c[i] * (r / S)
        add_outer(P, each, -1 / S, c)
        x[each, z] += uneven
        P[each, z + 1, z + 1] += lasting
        residual += weights[each] * r
        variance += weights[each] * S
    return float(residual), float(variance)


def summary(belief: Belief) -> tuple[list[float], Variances]:
    """The mixture's mean, and its variances."""
    w: Vector = belief.weights
    x: Matrix = belief.means
    P: Array3 = belief.covariances
    mean = [float(mean_of(w, x, state)) for state in range(x.shape[1])]
    barometer: float = 0.0
    for i in h.BAROMETER_ERRORS:
        for j in h.BAROMETER_ERRORS:
            barometer += _covariance(w, x, P, i, j, mean[i], mean[j])
    entries = []
    for i, j in _ENTRIES:
        entries.append(float(_covariance(w, x, P, i, j, mean[i], mean[j])))
    return mean, new_tuple(Variances, [*entries, float(barometer)])


@cfunc
def _covariance(w: Vector, x: Matrix, P: Array3, i: Index, j: Index, mean_i: float, mean_j: float) -> float:
    """One entry of  sum w (P + (x - mean) (x - mean)')"""
    total: float = 0.0
    for each in range(w.shape[0]):
        total += w[each] * (P[each, i, j] + (x[each, i] - mean_i) * (x[each, j] - mean_j))
    return total


def fuse(belief: Belief, row: Array, value: float, variance: float, noise: ImpulseNoise) -> Fused:
    """Take one scalar sample, of this variance unless it is an impulse."""
    hypotheses, weights, x, P = belief
    weights, x, P = weights.copy(), x.copy(), P.copy()
    residual, spread, impulses = update(weights, x, P, row, value, variance, noise)
    return Fused(Belief(hypotheses, weights, x, P), residual, spread + variance, impulses)


def adopt(belief: Belief, row: Array, value: float, variance: float, direction: Array) -> Belief:
    """Believe a sample whole, by moving the state along `direction`: the update under a flat prior along it."""
    K = direction / row.dot(direction)
    J = np.eye(len(row)) - np.outer(K, row)
    means = belief.means + np.outer(value - belief.means.dot(row), K)
    return belief._replace(means=means, covariances=symmetric(J @ belief.covariances @ J.T) + variance * np.outer(K, K))


def widen(belief: Belief, direction: Array, variance: float) -> Belief:
    return belief._replace(covariances=belief.covariances + variance * np.outer(direction, direction))
