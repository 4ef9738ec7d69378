"""Where the rays of different receivers pass each other, for the check of their set-up. Directions have length 1."""

from typing import Any

import numpy as np

from estimation_nodes.kernels.types import (
    Flags,
    Index,
    Indices,
    Indices2,
    Matrix,
    OutIndices2,
    OutMatrix,
    OutVector,
    Vector,
    fmax,
    fmin,
    sqrt,
)


def crossings(origins: Matrix, directions: Matrix, owners: Indices, within: float) -> Any:
    """For each two rays of different owners that miss by at most `within`: their midpoint, that angle, and the owners.

    The angle is seen from the nearer origin, and is 1 if the rays pass behind either. `origins` has a row an owner.
    """
    size: Index = directions.shape[0]
    points: OutMatrix = np.empty((size * size // 2, 3))
    misses: OutVector = np.empty(points.shape[0])
    pairs: OutIndices2 = np.empty((points.shape[0], 2), np.intp)
    count: Index = 0
    for a in range(size):
        for b in range(a + 1, size):
            if owners[a] == owners[b]:
                continue
            cosine, along_a, along_b, squared_gap = 0.0, 0.0, 0.0, 0.0
            for axis in range(3):
                baseline = origins[owners[b], axis] - origins[owners[a], axis]
                cosine += directions[a, axis] * directions[b, axis]
                along_a += directions[a, axis] * baseline
                along_b += directions[b, axis] * baseline
            range_a = (along_a - cosine * along_b) / (1 - cosine * cosine)
            range_b = (cosine * along_a - along_b) / (1 - cosine * cosine)
            for axis in range(3):
                on_a = origins[owners[a], axis] + directions[a, axis] * range_a
                on_b = origins[owners[b], axis] + directions[b, axis] * range_b
                points[count, axis] = (on_a + on_b) / 2
                squared_gap += (on_a - on_b) * (on_a - on_b)
            miss = fmin(sqrt(squared_gap) / fmin(range_a, range_b), 1.0) if range_a > 0 and range_b > 0 else 1.0
            if miss <= within:
                misses[count], pairs[count, 0], pairs[count, 1] = miss, owners[a], owners[b]
                count += 1
    return np.asarray(points)[:count], np.asarray(misses)[:count], np.asarray(pairs)[:count]


def nearest_ray(origin: Vector, directions: Matrix, points: Matrix, pairs: Indices2, is_left_out: Flags) -> Any:
    """Which ray passes nearest to any of the crossings, and the cosine of that angle; None if there is no crossing.

    Those of an owner that `is_left_out` do not count.
    """
    nearest: Index = -1
    largest = -2.0
    for ray in range(directions.shape[0]):
        for point in range(points.shape[0]):
            if is_left_out[pairs[point, 0]] or is_left_out[pairs[point, 1]]:
                continue
            along, squared = 0.0, 0.0
            for axis in range(3):
                offset = points[point, axis] - origin[axis]
                along += directions[ray, axis] * offset
                squared += offset * offset
            cosine = fmax(along / sqrt(squared), -1.0)
            if cosine > largest:
                nearest, largest = ray, cosine
    return None if nearest < 0 else (nearest, fmin(largest, 1.0))
