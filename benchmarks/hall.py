"""The sensors of the simulated flights. They measure the simulator's truth, and have errors that nobody tells of."""

import math

import numpy as np
import sitl
from scipy.spatial.transform import Rotation

from estimation_nodes.messages.common import set_vector, stamped
from estimation_nodes.messages.types import RosTypes

BEARINGS, RANGE = "estimation_nodes/msg/BearingArray", "sensor_msgs/msg/Range"
PAD, HEIGHT = (-5.0, -5.0, 0.0), 2.5
CAMERAS = [[10.0, 10.0, 6.0], [-10.0, 10.0, 6.0], [-10.0, -10.0, 6.0], [10.0, -10.0, 6.0]]


def intruder(time):
    """It circles against the drone's direction, a metre outside its square and at its height."""
    across = np.array([math.cos(-0.35 * time), math.sin(-0.35 * time)])
    return np.r_[6 * across / np.linalg.norm(across, 8), HEIGHT]


class Sensor:
    """It measures at `rate`, and each message is sent `latency` later. `fault` is a span of wall time."""

    kind = topic = ""
    rate = latency = 0.0

    def __init__(self, name, random):
        self.name, self.random, self.fault = name, random, (math.inf, math.inf)

    def is_faulty(self, time):
        return self.fault[0] <= time < self.fault[1]

    def blank(self, time):
        return stamped(RosTypes(), self.kind, round(time * 1e9), self.name)


class Camera(Sensor):
    """It is aimed 0.1 degrees off, misses 5 % and has a false detection in every tenth frame. Its fault is to stop."""

    kind, topic, rate, latency = BEARINGS, "bearings", 20.0, 0.04

    def __init__(self, name, random, position, has_intruder):
        super().__init__(name, random)
        self.position, self._has_intruder = position, has_intruder
        self.orientation = [0.0, 0.25, math.atan2(-position[1], -position[0])]
        error = Rotation.from_rotvec(random.normal(0, math.radians(0.1), 3))
        self._axes = (Rotation.from_euler("xyz", self.orientation) * error).as_matrix()

    def measure(self, time, station):
        if self.is_faulty(time):
            return None
        random, message = self.random, self.blank(time)
        rays = (np.array([station.truth(time), *[intruder(time)] * self._has_intruder]) - self.position) @ self._axes
        rays = rays / np.linalg.norm(rays, axis=1, keepdims=True) + random.normal(0, 0.002, rays.shape)
        false = random.uniform([1, -0.8, -0.5], [1, 0.8, 0.5], (random.poisson(0.1), 3))
        for ray in random.permutation(np.r_[rays[random.random(len(rays)) < 0.95], false]):
            message.directions.append(RosTypes().new("geometry_msgs/msg/Vector3"))
            set_vector(message.directions[-1], ray / np.linalg.norm(ray))
        return message


class Anchor(Sensor):
    """Its noise is 0.1 m and its bias 0.05 m. While its path is blocked, a range is 0.5 m and more too long."""

    kind, topic, rate, latency = RANGE, "ranges", 15.0, 0.02

    def __init__(self, name, random, position):
        super().__init__(name, random)
        self.position, self._bias = position, random.normal(0, 0.05)

    def measure(self, time, station):
        error = self.random.normal(self._bias, 0.1) + self.is_faulty(time) * (0.5 + self.random.exponential(0.7))
        message = self.blank(time)
        message.range = float(np.linalg.norm(station.truth(time) - self.position) + error)
        return message


class Rangefinder(Sensor):
    """Its noise is 0.02 m. Its fault is an echo at 1 m."""

    kind, topic, rate, latency = RANGE, "lidar", 25.0, 0.02

    def measure(self, time, station):
        distance = 1.0 if self.is_faulty(time) else (station.truth(time)[2] + sitl.LEGS) / station.tilt_cosine
        message = self.blank(time)
        message.min_range, message.max_range, message.range = 0.05, 40.0, float(self.random.normal(distance, 0.02))
        return message


def cameras(random, has_intruder):
    """In the corners, and the tracker's parameters for them."""
    made = [Camera(f"camera{number}", random, place, has_intruder) for number, place in enumerate(CAMERAS)]
    poses = {each.name: {"position": each.position, "orientation": each.orientation} for each in made}
    return made, {"receivers": poses, "feed_start": list(PAD)}


def anchors(random, count):
    """Round the square, near the floor and the ceiling in turn, and the tracker's parameters for them."""
    turns = math.pi / 4 + math.tau * np.arange(count) / count
    places = np.c_[10 * np.cos(turns), 10 * np.sin(turns), np.resize([0.3, 6.0], count)].tolist()
    made = [Anchor(f"anchor{number}", random, place) for number, place in enumerate(places)]
    return made, {"sensors": {each.name: {"position": each.position} for each in made}, "range_stddev": 0.1}
