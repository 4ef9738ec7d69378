"""The bundle adjustment's derivatives, and what its cost must not depend on."""

import numpy as np
import pytest
from calibrate_scenes import wandering
from scipy.spatial.transform import Rotation

from estimation_nodes.fitting.bundle import Bundle, cauchy_cost
from estimation_nodes.fitting.flight import CLOCK, RATE, SHIFT, Flight, stepped, unit
from estimation_nodes.fitting.pieces import associate
from estimation_nodes.fitting.sensors import RADARS, RECEIVERS, Sensor
from estimation_nodes.poses import Pose

PLACES = np.array([[60.0, 0, 2], [-30, 50, 4], [-30, -50, 0], [0, 70, 1]])
NOISE = np.array([0.002, 0.002, 0.3])


def bundle_of(*kinds):
    """A bundle, and corrections that are all far from zero. A kind is a group, and whether it gives no elevation."""
    random, sensors = np.random.default_rng(0), []
    course = wandering(random, (0, 0, 25))
    for number, ((group, flat), place) in enumerate(zip(kinds, PLACES, strict=False)):
        times = np.arange(0.05 * number, 9, 0.25)
        lines = course(times) - place
        ranges = np.linalg.norm(lines, axis=1) if group == RADARS else np.full(len(times), np.nan)
        directions = unit((unit(lines) + random.normal(0, 0.001, lines.shape)) * [1, 1, not flat])
        pose = Pose(place, Rotation.from_rotvec(random.normal(size=3)).as_matrix())
        origins = np.tile(place, (len(times), 1))
        sensors.append(Sensor(str(number), group, times, origins, directions, ranges, NOISE, pose, flat))
    flight, numbers, slack = Flight(sensors), range(len(kinds)), np.zeros(len(kinds))
    none = flight.unchanged()
    pieces = associate(flight, none, numbers, flight.windows(numbers, none), flight.noise, slack)
    bundle = Bundle(flight, pieces, none, flight.noise, slack)
    assert {*bundle.owners} == {*numbers}
    return bundle, flight, random.normal(0, [1, 1, 1, 0.1, 0.1, 0.1, 0.05, 0.001, 0.05, 1], none.shape)


def test_the_normal_equations_match_a_jacobian_by_finite_differences():
    bundle, flight, corrections = bundle_of((RECEIVERS, False), (RECEIVERS, True), (RADARS, False), (RADARS, True))
    controls, weights, size = bundle.controls, (flight.measured / flight.noise)[bundle.owners], bundle.controls[0].size

    def residuals(step):
        bundle.controls = controls + step[: controls.size].reshape(controls.shape)
        return bundle.residuals(stepped(corrections, step[controls.size :].reshape(corrections.shape))) * weights

    steps = 1e-6 * np.eye(controls.size + corrections.size)
    slopes = [(residuals(step) - residuals(-step)) / 2e-6 for step in steps]
    at = residuals(0 * steps[0])
    robust = (1 + np.square(at).sum(axis=1, keepdims=True) / 9) ** -0.5
    jacobian = np.column_stack([(each * robust).ravel() for each in (*slopes, at)])
    wanted = jacobian.T @ jacobian
    scale = np.sqrt(np.outer(*[np.diag(wanted) + 1e-6] * 2))

    normal, shared = bundle.normal(corrections), np.arange(controls.size, len(wanted))
    found = np.zeros(wanted.shape)
    found[np.ix_(shared, shared)] = normal.sensors
    for piece, rows in enumerate(normal.paths):
        own = piece * size + np.arange(size)
        found[np.ix_(own, own)] = rows[:, :size] - np.kron(bundle._smoothing, np.eye(3))
        found[np.ix_(own, shared)], found[np.ix_(shared, own)] = rows[:, size:], rows[:, size:].T
    assert np.abs((found - wanted) / scale).max() < 1e-3


def test_the_cost_is_the_same_for_a_smaller_rig_on_another_clock():
    bundle, _, corrections = bundle_of(*[(RECEIVERS, False)] * 3)
    cost, moved = bundle._cost(corrections, bundle.controls), corrections.copy()
    moved[:, SHIFT] = 0.5 * (PLACES[:3] + corrections[:, SHIFT]) - PLACES[:3]
    moved[:, [CLOCK, RATE]] += 0.4, 0.004
    assert bundle._cost(moved, 0.5 * bundle.controls) == pytest.approx(cost, rel=1e-9)
    assert cost == pytest.approx(cauchy_cost(bundle.residuals(corrections)[:, :2] / NOISE[0]), rel=1e-9)
