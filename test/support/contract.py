"""Any of the six nodes as a real process, with a scene for it and one way to read its output."""

import copy
import math
import pickle
import time
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.vectors import Sample
from estimation_nodes.messages import vectors
from estimation_nodes.messages.common import ODOMETRY, set_vector, stamp_of
from estimation_nodes.messages.types import RosTypes, ros_class
from estimation_nodes.simulation.bearings import BearingSceneSettings, layout
from estimation_nodes.simulation.fusion import SiteSettings, radar_place
from estimation_nodes.stamps import SECOND
from support import runner
from support.scenes import scene_files, simulated, steps_of

SECONDS = 6
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


class Case(NamedTuple):
    """Each scene has one object and at least two sensors. The first input is the one that faults strike."""

    inputs: tuple[str, ...]
    scene: dict
    parameters: dict
    noise: str
    tolerance: float
    """Metres by which a few lost measurements may move the estimate."""


CASES = {
    "altitude": Case(
        ("pressure", "range"),
        {"imu_rate": 0, "gps_rate": 0, "barometer_rate": 15, "range_rate": 10},
        {},
        "barometer_stddev",
        0.5,
    ),
    "radar": Case(
        ("plots",),
        {"objects": 1, "lifetime": 0, "false_plots": 1, "rotating": False, "scan_period": 0.05, "radius": 300},
        {"max_coast_scans": 40},
        "range_stddev",
        5.0,
    ),
    "bearings": Case(
        ("bearings",),
        {"objects": 1, "lifetime": 0, "receivers": 3, "rate": 10, "false_detections": 0, "detection_probability": 1},
        {},
        "max_speed",
        0.5,
    ),
    "fusion": Case(
        ("bearings", "plots"),
        {"objects": 1, "lifetime": 0, "sensor": "antennas", "radius": 50, "speed": 7, "false_detections": 0}
        | {"false_plots": 0, "detection_probability": 1, "scan_period": 0.1},
        {"max_coast_scans": 40, "range_stddev": 1},
        "max_speed",
        0.5,
    ),
    "disturbance": Case(("position", "velocity"), {"model": "wind", "weather": "steady"}, {}, "position_stddev", 0.5),
    "moments": Case(
        ("measurement", "range"), {"model": "descent"}, {"model": "descent", "max_order": 3}, "range_stddev", 3.0
    ),
}


@cache
def _scene(name, seconds):
    sent = simulated(name, RosTypes(), seconds, **CASES[name].scene)
    for index in range(0, len(sent), 2):
        each = sent[index]
        if name == "radar":
            each.message.header.frame_id = "second_radar"
        if name == "moments":
            sample = vectors.write_sample(RosTypes(), stamp_of(each.message), Sample(0, [each.message.range]))
            sent[index] = each._replace(topic="measurement", type=vectors.MEASUREMENT, message=sample)
    return pickle.dumps(sent)  # from which a copy is made far sooner


def sensor_of(sent):
    return sent.topic, sent.message.header.frame_id


def has_values(sent):
    return all(len(getattr(sent.message, name, [0])) for name in ("azimuth", "directions"))


def with_values(sent, value):
    """With every measured number replaced; None leaves the arrays empty, or the vector zero."""
    message = copy.deepcopy(sent.message)
    if sent.topic == "pressure":
        message.fluid_pressure = value or 0.0
    elif sent.topic == "plots":
        message.range = [] if value is None else [value] * len(message.range)
    elif sent.topic == "bearings":
        for direction in message.directions:
            set_vector(direction, [value or 0.0] * 3)
    elif sent.topic == "position":
        set_vector(message.pose.position, [math.nan if value is None else value] * 3)
    else:
        message.values = [] if value is None else [value]
    return sent._replace(message=message)


def place(odometry):
    position = odometry.pose.pose.position
    return np.array([position.x, position.y, position.z])


def velocity(odometry):
    linear = odometry.twist.twist.linear
    return np.array([linear.x, linear.y, linear.z])


def spread(odometry):
    variances = odometry.pose.covariance[:15:7]
    return variances[variances < 1e6].sum()


class Subject:
    """One process for many tests: its lifecycle gives each a new estimator, with parameters of its own.

    It runs with `use_sim_time` and no clock throughout, and its command line has whole numbers for floats.
    """

    def __init__(self, name, bench, folder):
        self.name, self.ros, self.case, self.definition = name, bench, CASES[name], DEFINITIONS[name]
        self.node, self.input = self.definition.executable, self.case.inputs[0]
        # A long backlog and a long window keep a stall of the test's computer out of the results.
        self.parameters = {"autostart": False, "input_timeout": 1, "late_window": 3, "max_backlog": 600}
        self.parameters |= self.case.parameters | scene_files(name, folder, **self.case.scene)
        given = self.parameters | {"use_sim_time": True}
        given[f"qos_overrides.{bench.namespace}/{self.input}.subscription.depth"] = 500
        words = [word for key, value in given.items() for word in ("-p", f"{key}:={value}")]
        topics = [word for topic in ("clock", "tf", "tf_static") for word in ("-r", f"/{topic}:={topic}")]
        self.process = bench.start(self.node, *words, *topics)
        self.odometry, self.status = bench.collect(ODOMETRY, "odometry"), bench.diagnostics()
        self._changed, self._publishers, self._sent, self._logged = {}, {}, Counter(), 0
        self._replays = {}

    @property
    def log(self):
        """Since `begin`."""
        return self.process.log[self._logged :]

    def begin(self, **parameters):
        """Ends the last run, and starts another."""
        for label in ("deactivate", "cleanup"):
            self.ros.transition(self.node, label)
        for publisher in self._publishers.values():
            self.ros.node.destroy_publisher(publisher)
        defaults = self.definition.settings().updated(self.parameters)
        for key, value in ({key: getattr(defaults, key) for key in self._changed} | parameters).items():
            assert self.ros.set_parameter(self.node, key, list(value) if type(value) is tuple else value).successful
        self._changed, self._publishers, self._sent, self._logged = parameters, {}, Counter(), len(self.process.log)
        assert self.ros.transition(self.node, "configure")
        assert self.ros.transition(self.node, "activate")
        self.ros.spin(0.05)
        self.ros.drain()
        self.odometry.clear()
        return self

    def scene(self, seconds=SECONDS, shift=0):
        """`shift` is added to the stamps."""
        sent = pickle.loads(_scene(self.name, seconds))
        for each in sent:
            stamp = each.message.header.stamp
            stamp.sec, stamp.nanosec = divmod(stamp_of(each.message) + shift, SECOND)
        return sent

    def places(self):
        """Of a tracker's sensors, by frame."""
        if self.name == "radar":
            return dict.fromkeys(("radar", "second_radar"), np.zeros(3))
        if self.name == "fusion":
            scene = SiteSettings(**self.case.scene)
            return {name: pose.position for name, pose in layout(scene).items()} | {"radar": radar_place(scene)}
        return {name: pose.position for name, pose in layout(BearingSceneSettings(**self.case.scene)).items()}

    def first_sensor(self, sent):
        """The indices of the messages of the sensor that faults strike."""
        sensor = next(sensor_of(each) for each in sent if each.topic == self.input)
        return [index for index, each in enumerate(sent) if sensor_of(each) == sensor]

    def connect(self, sent):
        new = {each[:2] for each in sent} - self._publishers.keys()
        for topic, kind in new:
            self._publishers[topic, kind] = self.ros.node.create_publisher(ros_class(kind), topic, BEST_EFFORT)
        self.ros.until(lambda: all(each.get_subscription_count() for each in self._publishers.values()))
        if new:
            self.ros.handshake(self.node)

    def send(self, sent, pause=0.001):
        self.connect(sent)
        for each in sent:
            self._publishers[each[:2]].publish(each.message)
            self._sent[each.topic] += 1
            time.sleep(pause)

    def play(self, sent, pause=0.001):
        """Returns the odometry that came of it, once the node has taken it all."""
        start = len(self.odometry)
        self.connect(sent)
        self.send(sent[:-1], pause)
        self.ros.spin(0.2)  # a busy node reads its topics in any order, and a late message shows only later
        self.send(sent[-1:], pause)
        counts, seen = {f"{topic} received": str(count) for topic, count in self._sent.items()}, self.status()
        self.ros.until(lambda: (status := self.status()) != seen and status.items() >= counts.items())
        self.ros.spin(0.05)
        self.ros.drain()
        return self.odometry[start:]

    def error(self, odometry, clean):
        """How far the last estimate is from that of the unharmed scene."""
        if (key := pickle.dumps(clean)) not in self._replays:
            driver = runner(self.name, **self.parameters)
            self._replays[key] = driver, [step for step in steps_of(driver, clean) if step.estimate is not None]
        driver, steps = self._replays[key]
        last = [each for each in odometry if stamp_of(each) <= steps[-1].stamp][-1]
        assert steps[-1].stamp - stamp_of(last) < 0.6 * SECOND
        nearest = min(steps, key=lambda step: abs(step.stamp - stamp_of(last)))
        ((_, expected),) = driver.messages(nearest, RosTypes(), "odometry".__eq__)
        carried = velocity(expected) * (stamp_of(last) - nearest.stamp) / SECOND
        return np.linalg.norm(place(last) - place(expected) - carried)

    def dropped(self):
        prefix = f"{self.input} dropped "
        return {key.removeprefix(prefix): int(count) for key, count in self.status().items() if key.startswith(prefix)}
