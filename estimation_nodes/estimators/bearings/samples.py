"""What each receiver's look shows of how its rays lie to the tracks, and to its own earlier rays."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.kernels.types import (
    INFINITY,
    Array3,
    Flag,
    Flags,
    Flags2,
    Index,
    Indices,
    Matrix,
    OutIndices2,
    OutMatrix,
    OutVector,
    Vector,
    atan2,
    cclass,
    cfunc,
    cos,
    fabs,
    sqrt,
)
from estimation_nodes.tracking.detections import Batch
from estimation_nodes.tracking.life import holders
from estimation_nodes.tracking.sensors import Sensors
from estimation_nodes.tracking.tracks import Tracks

OFF = 5.0
"""Times the noise that is set: a ray that is further from a track misses it."""
IN_VIEW = 0.4
"""Radians from its rays, within which a receiver should see a tracked object too."""


class Sample(NamedTuple):
    """A receiver's nearest pair of a ray and a track, in one look. Directions are unit vectors."""

    time: Array
    track: Array
    ray: Array
    towards: Array
    rate: Array
    """The track's direction, and its change in a second."""
    taken: Array
    joined: Array
    """The tracker took a ray of this look for the track; for any track."""
    outvoted: Array
    """Others hold the track, and the ray could not stand in for one of theirs."""
    remoteness: Array
    """The receiver's distance from the track, over that of the farthest other one that holds it."""
    angle: Array
    """Between `ray` and `towards`."""


def sampled(batch: Batch, tracks: Tracks, sensors: Sensors, time: float) -> dict[int, Sample]:
    """For each receiver that has a ray in the batch."""
    return _Sampler(batch, tracks, sensors, time).samples()


def has_moved(rays: Matrix, first: Matrix, last: Matrix, least: float, most: float) -> Flag:
    """Whether a ray is further than `least` from all of the `first`, and within `most` of one of the `last`."""
    for row in range(len(rays)):  # noqa: SIM110  (a generator would not be compiled)
        if _nearest(rays, row, first) > least and _nearest(rays, row, last) < most:
            return True
    return False


@cfunc
def _nearest(rays: Matrix, row: Index, others: Matrix) -> float:
    least = INFINITY
    for other in range(len(others)):
        x, y, z = rays[row, 0] - others[other, 0], rays[row, 1] - others[other, 1], rays[row, 2] - others[other, 2]
        least = min(least, x * x + y * y + z * z)
    return sqrt(least)


@cclass
class _Sampler:
    points: Matrix  # these four are by ray
    times: Vector
    own: Indices
    looks: Indices
    origins: Matrix
    rotations: Array3
    states: Matrix
    keys: Indices
    seen: Matrix
    holding: Flags2
    positions: Matrix
    given: Matrix
    ranging: Flags
    bearing: Flags
    time: float
    axes: Index  # 2 where all rays are level
    vectors: OutMatrix  # of the last `aim`: the ray, the direction of the track, and room for one more

    def __init__(self, batch: Batch, tracks: Tracks, sensors: Sensors, time: float) -> None:
        rays = batch.detections
        self.points, self.times, self.own, self.looks = rays.points, rays.times, rays.sensors, rays.looks
        self.origins, self.rotations, self.time = batch.looks.positions, batch.looks.rotations, time
        self.states, self.keys, self.seen = tracks.mean(), tracks.keys, tracks.seen
        self.holding, self.positions, self.given = holders(tracks, sensors, time), sensors.positions, sensors.given
        self.ranging, self.bearing = sensors.ranging, sensors.bearing
        self.axes, self.vectors = 3 if np.count_nonzero(rays.points[:, 2]) else 2, np.empty((3, 3))

    def samples(self) -> dict[int, Sample]:
        best: OutIndices2 = np.full((len(self.positions), 2), -1)
        scores: OutVector = np.empty(len(self.positions))
        for ray in range(len(self.points)):
            sensor = self.own[ray]
            for t in range(len(self.states)):
                self.aim(ray, t)
                # A wrong ray makes ghosts with another receiver's false ones, so tracks that stand without it go first.
                score = self.dot(0, 1) + (1 - cos(IN_VIEW) if self.votes(t, sensor) > 1 else 0.0)
                if best[sensor, 0] < 0 or score > scores[sensor]:
                    best[sensor, 0], best[sensor, 1], scores[sensor] = ray, t, score
        found = {}
        for sensor in range(len(best)):
            if best[sensor, 0] >= 0:
                found[sensor] = self.sample(best[sensor, 0], best[sensor, 1])
        return found

    def sample(self, ray: Index, t: Index) -> Sample:
        sensor, distance, v = self.own[ray], self.aim(ray, t) + 1e-12, self.vectors
        self.cross(0, 1)
        angle = atan2(self.normalise(2), self.dot(0, 1))
        farthest, meets, is_joined = 0.0, False, False
        others: Index = 0
        for other in range(len(self.positions)):
            if other != sensor and self.holding[t, other]:
                for i in range(3):
                    v[2, i] = self.states[t, i] - self.positions[other, i]
                others, farthest = others + 1, max(farthest, sqrt(self.dot(2, 2)))
                # With two others, a ray that meets either's makes as good a track, and leaves the third the odd one.
                v[2, 2] *= self.axes - 2
                self.cross(1, 2)
                self.normalise(2)
                if self.bearing[other] and fabs(self.dot(0, 2)) < OFF * sqrt(self.given[sensor, 0]):
                    meets = True
        for each in range(len(self.seen)):
            is_joined |= self.seen[each, sensor] >= self.times[ray]
        for i in range(3):
            v[2, i] = self.states[t, 3 + i] if i < self.axes else 0.0
        along = self.dot(1, 2)
        for i in range(3):
            v[2, i] = (v[2, i] - along * v[1, i]) / distance
        directions = [v[0, 0], v[0, 1], v[0, 2]], [v[1, 0], v[1, 1], v[1, 2]], [v[2, 0], v[2, 1], v[2, 2]]
        flags = self.seen[t, sensor] >= self.times[ray], is_joined, others > (2 if meets else 1)
        remoteness = distance / farthest if farthest > 0 else 0.0
        return Sample._make((self.times[ray], self.keys[t], *directions, *flags, remoteness, angle))

    @cfunc
    def aim(self, ray: Index, t: Index) -> float:
        """Sets the first two `vectors`, for the ray's time, and gives the track's distance."""
        look, lag = self.looks[ray], self.times[ray] - self.time
        for i in range(3):
            self.vectors[0, i] = 0
            for j in range(3):
                self.vectors[0, i] += self.rotations[look, i, j] * self.points[ray, j]
            place = self.states[t, i] + self.states[t, 3 + i] * lag - self.origins[look, i]
            self.vectors[1, i] = place if i < self.axes else 0.0
        self.normalise(0)
        return self.normalise(1)

    @cfunc
    def votes(self, t: Index, without: Index) -> Index:
        """Of the other sensors that hold the track. One that ranges has two."""
        count: Index = 0
        for sensor in range(len(self.ranging)):
            if sensor != without and self.holding[t, sensor]:
                count += 2 if self.ranging[sensor] else 1
        return count

    @cfunc
    def dot(self, a: Index, b: Index) -> float:
        total = 0.0
        for i in range(3):
            total += self.vectors[a, i] * self.vectors[b, i]
        return total

    @cfunc
    def cross(self, a: Index, b: Index) -> None:
        """Into the last of `vectors`."""
        v = self.vectors
        x, y = v[a, 1] * v[b, 2] - v[a, 2] * v[b, 1], v[a, 2] * v[b, 0] - v[a, 0] * v[b, 2]
        v[2, 2] = v[a, 0] * v[b, 1] - v[a, 1] * v[b, 0]
        v[2, 0], v[2, 1] = x, y

    @cfunc
    def normalise(self, a: Index) -> float:
        """Gives the length that it had."""
        length = sqrt(self.dot(a, a))
        for i in range(3):
            self.vectors[a, i] /= length + 1e-12
        return length
