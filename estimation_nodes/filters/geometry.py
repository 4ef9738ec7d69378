"""Directions and polar coordinates, with their derivatives. A state is position and velocity; arrays have one a row."""

import math

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    Flag,
    Index,
    Matrix,
    OutArray3,
    OutMatrix,
    atan2,
    cos,
    floor,
    isnan,
    sin,
    sqrt,
)


def polar(states: Array) -> Array:
    """Range, azimuth, elevation and range rate."""
    given: Matrix = np.asarray(states, float)
    result = np.empty((len(given), 4))
    values: OutMatrix = result
    for row in range(len(given)):
        x, y, z = given[row, 0], given[row, 1], given[row, 2]
        distance = sqrt(x * x + y * y + z * z) + 1e-9
        values[row, 0], values[row, 1], values[row, 2] = distance, atan2(y, x), atan2(z, sqrt(x * x + y * y))
        values[row, 3] = (x * given[row, 3] + y * given[row, 4] + z * given[row, 5]) / distance
    return result


def polar_jacobians(states: Array) -> Array:
    """(row, 4, 6): the change of `polar` with the state."""
    given: Matrix = np.asarray(states, float)
    result = np.zeros((len(given), 4, 6))
    J: OutArray3 = result
    for row in range(len(given)):
        x, y, z = given[row, 0], given[row, 1], given[row, 2]
        level = sqrt(x * x + y * y) + 1e-9
        distance = sqrt(level * level + z * z)
        rate = (x * given[row, 3] + y * given[row, 4] + z * given[row, 5]) / distance
        for axis in range(3):
            J[row, 0, axis] = J[row, 3, 3 + axis] = given[row, axis] / distance
            J[row, 3, axis] = (given[row, 3 + axis] - J[row, 0, axis] * rate) / distance
        J[row, 1, 0], J[row, 1, 1], tilt = -y / (level * level), x / (level * level), -z / (level * distance)
        J[row, 2, 0], J[row, 2, 1] = J[row, 0, 0] * tilt, J[row, 0, 1] * tilt
        J[row, 2, 2] = level / (distance * distance)
    return result


def polar_differences(values: Array, others: Array) -> Array:
    """With the azimuth's between minus and plus half a turn."""
    result = np.subtract(values, others, dtype=float, order="C")
    differences: OutMatrix = result
    turn: float = math.tau
    for row in range(len(differences)):
        differences[row, 1] -= turn * floor(differences[row, 1] / turn + 0.5)
    return result


def cartesian(values: Array) -> Array:
    """The positions of `polar`'s values. An elevation that is NaN counts as level."""
    given: Matrix = np.asarray(values, float)
    result = np.empty((len(given), 3))
    points: OutMatrix = result
    for row in range(len(given)):
        level: float = given[row, 0]
        points[row, 2] = 0
        if not isnan(given[row, 2]):
            level, points[row, 2] = level * cos(given[row, 2]), level * sin(given[row, 2])
        points[row, 0], points[row, 1] = level * cos(given[row, 1]), level * sin(given[row, 1])
    return result


def directions(states: Array) -> Array:
    """The positions' unit vectors; zero for the origin."""
    given: Matrix = np.asarray(states, float)
    result = np.empty((len(given), 3))
    units: OutMatrix = result
    for row in range(len(given)):
        x, y, z = given[row, 0], given[row, 1], given[row, 2]
        distance = sqrt(x * x + y * y + z * z) + 1e-12
        units[row, 0], units[row, 1], units[row, 2] = x / distance, y / distance, z / distance
    return result


def unit_rays(rays: Matrix, rotation: Matrix, is_level: Flag) -> tuple[Array, float]:
    """The turned rays' unit vectors, without those that are zero or not finite; and the sum of all their numbers."""
    result = np.empty((len(rays), 3))
    units: OutMatrix = result
    count: Index = 0
    total = 0.0
    for row in range(len(rays)):
        x, y, z, square = rays[row, 0], rays[row, 1], rays[row, 2], 0.0
        for i in range(3):
            turned = rotation[i, 0] * x + rotation[i, 1] * y + rotation[i, 2] * z
            units[count, i] = 0.0 if is_level and i == 2 else turned
            square += units[count, i] * units[count, i]
        if 1e-18 < square < 1e60:
            for i in range(3):
                units[count, i] /= sqrt(square)
                total += units[count, i]
            count += 1
    return result if count == len(rays) else result[:count], total


def perpendiculars(directions: Array) -> Array:
    """For each unit vector, the unit vectors of growing azimuth and of growing elevation. Leading axes are free."""
    given: Matrix = np.asarray(directions, float).reshape(-1, 3)
    result = np.zeros((len(given), 2, 3))
    across: OutArray3 = result
    for row in range(len(given)):
        x, y, z = given[row, 0], given[row, 1], given[row, 2]
        azimuth = atan2(y, x)
        cosine, sine = cos(azimuth), sin(azimuth)
        across[row, 0, 0], across[row, 0, 1] = -sine, cosine
        across[row, 1, 0], across[row, 1, 1], across[row, 1, 2] = -z * cosine, -z * sine, x * cosine + y * sine
    return result.reshape(*directions.shape[:-1], 2, 3)


def angles_across(units: Array, expected: Array) -> Array:
    """From each expected unit vector e to its u, along its `perpendiculars` n:  2 n'u / (1 + e'u).

    That is the stereographic projection, in which a vector that points the other way is far off.
    """
    u: Matrix = np.asarray(units, float)
    e: Matrix = np.asarray(expected, float)
    n: OutArray3 = perpendiculars(expected)
    result = np.empty((len(u), 2))
    angles: OutMatrix = result
    for row in range(len(u)):
        scale = 2 / (1 + 1e-12 + (u[row, 0] * e[row, 0] + u[row, 1] * e[row, 1] + u[row, 2] * e[row, 2]))
        for c in range(2):
            angles[row, c] = scale * (n[row, c, 0] * u[row, 0] + n[row, c, 1] * u[row, 1] + n[row, c, 2] * u[row, 2])
    return result


def angle_jacobians(states: Array) -> Array:
    """(row, 2, 6): the change of `angles_across` with the state."""
    given: Matrix = np.asarray(states, float)
    n: OutArray3 = perpendiculars(directions(states))
    result = np.zeros((len(given), 2, 6))
    J: OutArray3 = result
    for row in range(len(given)):
        x, y, z = given[row, 0], given[row, 1], given[row, 2]
        distance = sqrt(x * x + y * y + z * z) + 1e-12
        for axis in range(3):
            J[row, 0, axis], J[row, 1, axis] = n[row, 0, axis] / distance, n[row, 1, axis] / distance
    return result
