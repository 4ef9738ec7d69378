"""A radar's plots and their residuals as users see them: in metres along the beam and across it, and m/s along it."""

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.geometry import perpendiculars
from estimation_nodes.kernels.types import NAN, Array3, Index, Indices, Matrix, OutArray3, hypot, isnan
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.outcome import Hits


def in_metres(hits: Hits, batch: Batch) -> Array:
    """(3, hit, component): the places and speeds from the world's origin, the residuals, and their variances."""
    rows: Indices = hits.detection
    residuals: Matrix = hits.residuals
    variances: Matrix = hits.variances
    values: Matrix = batch.detections.values
    points: Matrix = batch.detections.points
    looks: Indices = batch.detections.looks
    positions: Matrix = batch.looks.positions
    velocities: Matrix = batch.looks.velocities
    rotations: Array3 = batch.looks.rotations
    directions = batch.detections.points.take(hits.detection, 0) / batch.detections.values[hits.detection, :1]
    beams: Matrix = directions
    across: Array3 = perpendiculars(directions)
    size: Index = 2
    for row in range(len(values)):
        size = max(size, 4 if not isnan(values[row, 3]) else 3 if not isnan(values[row, 2]) else 2)
    result = np.empty((3, len(rows), size))
    out: OutArray3 = result
    for hit in range(len(rows)):
        row, look = rows[hit], looks[rows[hit]]
        for c in range(size):
            value, scale = 0.0, 1.0
            if c == 1 or c == 2:
                scale = hypot(points[row, 0], points[row, 1]) if c == 1 else values[row, 0]
            else:
                value = values[row, c]
            for i in range(3):
                axis = across[hit, c - 1, i] if c == 1 or c == 2 else beams[hit, i]
                for j in range(3):  # the sensor's own place or velocity
                    value += axis * rotations[look, j, i] * (velocities[look, j] if c == 3 else positions[look, j])
            out[0, hit, c] = NAN if isnan(residuals[hit, c]) else value
            out[1, hit, c], out[2, hit, c] = scale * residuals[hit, c], scale * scale * variances[hit, c]
    return result
