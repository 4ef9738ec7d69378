"""Bundle adjustment: the sensors' corrections and the paths together, by Levenberg-Marquardt under a Cauchy loss.

Each piece is a cubic B-spline of its own and is eliminated on its own, so the cost is linear in the recording's length.
The cost must not change with what no sensor can see, the whole rig's scale and time, or the fit would drift there.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.flight import CELLS, CLOCK, FOCAL, RANGE, RATE, SHIFT, SPANS, TURN, WIDTH, Flight, stepped
from estimation_nodes.fitting.pieces import Pieces, widened
from estimation_nodes.fitting.priors import Priors
from estimation_nodes.fitting.sensors import GPS, beam_axes

_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_ACCELERATION = 200.0  # m/s² by which a step may bend a spline; so loose that it only holds where nothing is seen
_CAUCHY = 3.0**2  # squared standard deviations at which a detection counts half
_CLOCKS = [CLOCK, RATE]
_ROUNDS, _DAMPING, _MOST_DAMPING = 10, 1e-7, 10.0


def _basis(spans: Array, count: int) -> tuple[Array, Array, Array]:
    """The first of the four control points at each time, their weights, and the weights' slopes."""
    first = np.clip(np.floor(spans), 0, count - 1).astype(int)
    powers = np.vander(spans - first, 4, increasing=True)
    return first, powers @ _BASIS, (powers[:, :3] * [1, 2, 3]) @ _BASIS[1:]


def cauchy_cost(residuals: Array) -> float:
    """Of detections, one a row, in standard deviations."""
    return float(_CAUCHY * np.log1p(np.square(residuals).sum(axis=1) / _CAUCHY).sum()) / 2


class Normal(NamedTuple):
    """The normal equations, with the right side as the last column."""

    paths: Array
    """(piece, control, control + correction + 1)"""
    sensors: Array

    def reduced(self, damping: float) -> tuple[Array, Array]:
        """Those of the corrections alone; and how each path follows them."""
        size = self.paths.shape[1]
        own, shared = self.paths[..., :size], self.paths[..., size:]
        diagonal = np.einsum("pii->pi", own)
        extra = damping * diagonal + 1e-13 * diagonal.max(axis=1, keepdims=True)
        following = np.linalg.solve(own + extra[..., None] * np.eye(size), shared)
        return (self.sensors - np.tensordot(shared, following, ([0, 1], [0, 1])))[:-1], following


class Bundle:
    def __init__(self, flight: Flight, pieces: Pieces, corrections: Array, noise: Array, slack: Array) -> None:
        """The pieces were found under these `corrections`."""
        self._flight, self._span = flight, flight.knot * SPANS / flight.spans
        bends = np.diff(np.eye(flight.spans + 3), 2, axis=0)
        sensors = [flight.sensors[number].take(rows) for number, (rows, _) in pieces.members.items()]
        piece = np.concatenate([own for _, own in pieces.members.values()])
        order = np.argsort(piece, kind="stable")
        self.owners = np.repeat(list(pieces.members), [len(each.times) for each in sensors])[order]
        times, self._origins, directions, ranges = (
            np.concatenate([getattr(each, name) for each in sensors])[order]
            for name in ("times", "origins", "directions", "ranges")
        )
        self.pieces, self._times, self._ranges = piece[order], times - flight.epoch, np.nan_to_num(ranges)
        self._starts, self._axes = pieces.windows[self.pieces] * flight.spans, beam_axes(directions)
        self._optical = np.array([each.pose.rotation[:, 2] for each in flight.sensors])[self.owners]
        self._weights = flight.measured[self.owners] / widened(noise[self.owners], slack[self.owners], self._ranges)
        self._edges = np.searchsorted(self.pieces, np.arange(len(pieces.windows) + 1))
        # The knots move with one sensor's clock, or all clocks would slide to where the knots happen to suit the path.
        self._timer = np.argmax(np.bincount(self.owners, [flight.sensors[each].group != GPS for each in self.owners]))
        self._timing = corrections[self._timer, _CLOCKS]
        self._smoothing = bends.T @ bends / (_ACCELERATION * self._span**2) ** 2
        first, weights, _ = _basis((np.arange(CELLS) + 0.5) * flight.spans / CELLS, flight.spans)
        self._cells = np.zeros((CELLS, flight.spans + 3))
        np.put_along_axis(self._cells, first[:, None] + np.arange(4), weights, 1)
        self._known = np.isfinite(pieces.points[..., :1])
        design = (self._cells * self._known).swapaxes(1, 2)
        self.controls = np.linalg.solve(
            design @ self._cells + 0.01 * bends.T @ bends, design @ np.nan_to_num(pieces.points)
        )

    def without(self, rows: Array) -> "Bundle":
        """A copy in which these detections have no weight."""
        twin = copy.copy(self)
        twin._weights = self._weights * ~rows[:, None]
        return twin

    def points(self) -> Array:
        """As `Pieces` has them."""
        return np.where(self._known, self._cells @ self.controls, np.nan)

    def residuals(self, corrections: Array) -> Array:
        """In the units of `Sensor.stddevs`; meaningless for what is not measured."""
        return self._model(corrections, self.controls)[0]

    def shaken(self, normal: Normal, random: np.random.Generator) -> "Bundle":
        """A copy whose paths have as much noise again as the detections have left in them."""
        sizes, axes = np.linalg.eigh(normal.paths[..., : self.controls[0].size])
        draws = random.normal(size=sizes.shape) / np.sqrt(np.maximum(sizes, 1e-10 * sizes[:, -1:]))
        twin = copy.copy(self)
        twin.controls = self.controls + (axes @ draws[..., None]).reshape(self.controls.shape)
        return twin

    def adjust(self, corrections: Array, priors: Priors, tolerance: float = 0.05) -> Array:
        """Moves `controls` too. It ends when a round gains less than `tolerance` in log-likelihood."""
        damping, free = _DAMPING, np.flatnonzero(priors.stddevs)
        for _ in range(_ROUNDS):
            normal, (weights, offsets) = self.normal(corrections), priors.at(corrections)
            cost = self._cost(corrections, self.controls) + np.sum(weights * offsets**2) / 2
            while True:
                reduced, following = normal.reduced(damping)
                extra = (weights.ravel() + damping * np.diag(normal.sensors)[:-1])[free]
                step, pull = np.zeros(corrections.size), reduced[:, -1] + (weights * offsets).ravel()
                step[free] = -np.linalg.solve(reduced[np.ix_(free, free)] + np.diag(extra), pull[free])
                controls = self.controls - (following @ np.append(step, 1)).reshape(self.controls.shape)
                change = step.reshape(corrections.shape)
                tried = stepped(corrections, change)
                gain = cost - self._cost(tried, controls) - np.sum(weights * (offsets + change) ** 2) / 2
                if gain >= 0:
                    break
                damping = max(damping * 20, _DAMPING / 100)
                if damping > _MOST_DAMPING:
                    return corrections
            corrections, self.controls, damping = tried, controls, damping / 20
            if gain < tolerance:
                break
        return corrections

    def normal(self, corrections: Array) -> Normal:
        residuals, (first, basis, slopes, controls, offsets, turns, seen, squeeze) = self._model(
            corrections, self.controls
        )
        residuals = residuals * self._weights
        robust = 1 / np.sqrt(1 + np.square(residuals).sum(axis=1, keepdims=True) / _CAUCHY)
        across, up, along = np.einsum("nij,nj->in", self._axes, seen)
        level, zero = np.hypot(across, along) + 1e-9, np.zeros(len(up))
        slant = np.hypot(level, up)
        tilt = -up / level / slant**2
        entries = [along / level**2, zero, -across / level**2, tilt * across, level / slant**2, tilt * along]
        rows = np.column_stack([*entries, across / slant, up / slant, along / slant]).reshape(-1, 3, 3)
        rows = rows @ self._axes * (self._weights * robust)[..., None]
        axial = rows @ self._optical[..., None]
        by_point = (rows + (squeeze - 1)[:, None, None] * axial * self._optical[:, None]) @ turns.swapaxes(1, 2)
        own = np.zeros((len(up), 3, WIDTH))
        own[..., SHIFT], own[..., TURN] = -by_point, np.cross(by_point, offsets[:, None])
        own[..., CLOCK] = np.einsum("nij,nj->ni", by_point, np.einsum("nk,nkj->nj", slopes, controls))
        own[..., CLOCK] /= self._span
        own[..., RATE] = own[..., CLOCK] * self._times[:, None]
        own[..., FOCAL] = -axial[..., 0] * np.einsum("nj,nj->n", seen, self._optical)[:, None]
        own[:, 2, RANGE] = -self._weights[:, 2] * robust[:, 0]
        by_control = (basis[:, None, :, None] * by_point[:, :, None]).reshape(-1, 3, 12)
        used = self._flight.measured.any(axis=0)
        values = np.concatenate([by_control, own, (residuals * robust)[..., None]], axis=2)[:, used]
        size = self.controls[0].size
        width = size + corrections.size + 1
        blocks = [3 * first[:, None] + np.arange(12), size + WIDTH * self.owners[:, None] + np.arange(WIDTH)]
        columns = np.column_stack([*blocks, np.full(len(up), width - 1)])[:, None]
        paths, sensors = np.zeros((len(self.controls), size, width)), np.zeros((width - size,) * 2)
        for piece, (start, end) in enumerate(zip(self._edges, self._edges[1:], strict=False)):
            jacobian = np.zeros((end - start, values.shape[1], width))
            np.put_along_axis(jacobian, columns[start:end], values[start:end], 2)
            product = jacobian.reshape(-1, width).T @ jacobian.reshape(-1, width)
            paths[piece] = product[:size]
            sensors += product[size:, size:]
        # Bending damps a step, and is no part of the cost: a smaller rig has straighter paths, and would be favoured.
        paths[..., :size] += np.kron(self._smoothing, np.eye(3))
        relative = np.eye(width - size)
        for column in _CLOCKS:
            relative[column:-1:WIDTH, WIDTH * self._timer + column] -= 1
        paths[..., size:] = paths[..., size:] @ relative
        return Normal(paths, relative.T @ sensors @ relative)

    def _cost(self, corrections: Array, controls: Array) -> float:
        return cauchy_cost(self._model(corrections, controls)[0] * self._weights)

    def _model(self, corrections: Array, controls: Array) -> tuple[Array, tuple[Array, ...]]:
        """The path is brought to the measurement: the other way round, a long focal length would shrink the noise."""
        own, turns = corrections[self.owners], Rotation.from_rotvec(corrections[:, TURN]).as_matrix()[self.owners]
        own[:, _CLOCKS] -= corrections[self._timer, _CLOCKS] - self._timing
        times = self._times * (1 + own[:, RATE]) + own[:, CLOCK]
        first, basis, slopes = _basis(times / self._span - self._starts, self._flight.spans)
        controls = controls[self.pieces[:, None], first[:, None] + np.arange(4)]
        offsets = np.einsum("nk,nkj->nj", basis, controls) - self._origins - own[:, SHIFT]
        seen, squeeze = np.einsum("nij,ni->nj", turns, offsets), np.exp(-own[:, FOCAL].clip(-2, 2))
        seen += ((squeeze - 1) * np.einsum("nj,nj->n", seen, self._optical))[:, None] * self._optical
        across, up, along = np.einsum("nij,nj->in", self._axes, seen)
        level = np.hypot(across, along)
        residuals = np.arctan2(across, along), np.arctan2(up, level), np.hypot(level, up) - self._ranges - own[:, RANGE]
        return np.column_stack(residuals), (first, basis, slopes, controls, offsets, turns, seen, squeeze)
