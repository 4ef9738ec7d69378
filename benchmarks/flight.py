"""One flight in ArduCopter's simulator: the firmware, mavros, our nodes and the simulated sensors, in real time."""

import os
import select
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import hall
import numpy as np
import rclpy
import sitl
import yaml
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from scipy.spatial.transform import Rotation

from estimation_nodes.messages.common import stamp_of
from estimation_nodes.messages.types import ros_class

CONFIG = Path(__file__).resolve().parents[1] / "config"
SIMULATOR = "ESTIMATION_NODES_ARDUCOPTER"
SQUARE = [(x, y, hall.HEIGHT) for x, y in [(5, -5), (5, 5), (-5, 5), (-5, -5)]]


class Flight(ExitStack):
    """The processes of one flight, its sensors, and what was heard."""

    def __init__(self, folder, seed):
        super().__init__()
        self.folder, self.random, self.station = folder, np.random.default_rng(seed), None
        self.fed, self.odometry, self.statuses, self._sensors, self._processes = [], [], [], [], []
        self.armed = self.ended = None
        self.values = {}
        rclpy.init()
        self._node, self._executor = rclpy.create_node("hall"), SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._listen("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", self._on_diagnostics)
        self._listen("geometry_msgs/msg/PoseWithCovarianceStamped", "/mavros/vision_pose/pose_cov", self._on_pose)

    def start_autopilot(self, recipes, parameters):
        """`recipes` name our parameter files for it."""
        own = self.folder / "vehicle.parm"
        own.write_text("".join(f"{name} {value}\n" for name, value in (sitl.VEHICLE | parameters).items()))
        files = [own, *(CONFIG / f"ardupilot_{name}.parm" for name in recipes)]
        self._run("arducopter", *sitl.command_line(os.environ[SIMULATOR], files, self.random.integers(360)))
        time.sleep(1)
        self._run("mavros", "ros2", "launch", "mavros", "apm.launch", f"fcu_url:={sitl.MAVROS_URL}")
        self.until("the simulator's second port", self._connect)
        self.until("the simulator's state", lambda: self.station.hears_all, self.station.ask_for_messages)

    def start_node(self, launch_file, parameters, *arguments):
        file = self.folder / f"{launch_file}.yaml"
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
        launch = ["ros2", "launch", "estimation_nodes", f"{launch_file}.launch.py", f"params_file:={file}"]
        self._run(launch_file, *launch, *arguments)

    def hear_odometry(self):
        self._listen("nav_msgs/msg/Odometry", "/odometry", self._on_odometry)

    def add(self, sensors):
        for sensor in sensors:
            sensor.publisher = self._node.create_publisher(ros_class(sensor.kind), sensor.topic, 100)
            sensor.due = time.time() + self.random.uniform(0, 1 / sensor.rate)
        self._sensors += sensors

    def take_off(self, on_gps=False):
        station = self.station
        self.until("a position", lambda: station.has_position)
        if not on_gps:
            station.set_origin()  # not before, as its filter forgets the origin when it starts
        self.until("arming", lambda: station.is_armed, station.arm)
        self.armed = time.time()
        station.take_off(hall.HEIGHT)
        self.until("the take-off", lambda: station.paths["truth"][-1][3] > hall.HEIGHT - 0.7)
        self.wait(2)

    def synchronise_clocks(self):
        """mavros stamps by arrival for its first 500 exchanges, which is longer than a flight. This ends that."""
        client = self._node.create_client(SetParameters, "/mavros/time/set_parameters")
        self.until("mavros's parameters", client.service_is_ready)
        window = Parameter("convergence_window", value=10).to_parameter_msg()
        self.until("mavros's answer", client.call_async(SetParameters.Request(parameters=[window])).done)

    def fly_square(self):
        estimates = self.station.paths["estimate"]
        for corner in SQUARE:
            self.station.go_to(corner)
            self.until("a corner", lambda corner=corner: np.linalg.norm(np.subtract(estimates[-1][1:], corner)) < 0.3)

    def land(self):
        self.station.set_mode(sitl.LAND)
        self.until("the landing", lambda: not self.station.is_armed)
        self.ended = time.time()

    def wait(self, seconds, repeated=lambda: None):
        end = time.time() + seconds
        self.until("time to pass", lambda: time.time() > end, repeated)

    def until(self, what, condition, repeated=lambda: None, seconds=90):
        """Runs the sensors and listens, and calls `repeated` twice a second."""
        end, due = time.time() + seconds, 0.0
        while not condition():
            if (now := time.time()) > due:
                due = now + 0.5
                if now > end or any(each.poll() is not None for each in self._processes):
                    texts = [text for _, text in self.station.texts[-5:]] if self.station else []
                    raise RuntimeError(f"gave up waiting for {what}; see the logs in {self.folder}. {texts}")
                repeated()
            if select.select([self.station.socket] if self.station else [], [], [], 0.01)[0]:
                self.station.receive()
            self._measure(time.time())
            self._executor.spin_once(0)

    def path(self, name):
        """From arming on."""
        rows = np.array(self.station.paths[name])
        return rows[rows[:, 0] >= self.armed]

    def _measure(self, now):
        for sensor in self._sensors:
            while sensor.due + sensor.latency <= now:
                if (message := sensor.measure(sensor.due, self.station)) is not None:
                    sensor.publisher.publish(message)
                sensor.due += 1 / sensor.rate

    def _connect(self):
        """The port opens once mavros has connected to the first."""
        try:
            self.station = sitl.Station(hall.PAD)
        except ConnectionRefusedError:
            return False
        return True

    def _run(self, name, *command):
        log = self.enter_context((self.folder / f"{name}.log").open("w"))
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, start_new_session=True)
        self._processes.append(process)
        self.callback(_stop, process)

    def _listen(self, kind, topic, callback):
        self._node.create_subscription(ros_class(kind), topic, callback, 100)

    def _on_pose(self, message):
        place, variances = message.pose.pose.position, message.pose.covariance[[0, 7, 14]]
        self.fed.append((stamp_of(message) / 1e9, place.x, place.y, place.z, *variances, time.time()))

    def _on_odometry(self, message):
        """Its time, position, and velocity in the world."""
        place, turn, speed = message.pose.pose.position, message.pose.pose.orientation, message.twist.twist.linear
        velocity = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply([speed.x, speed.y, speed.z])
        self.odometry.append((stamp_of(message) / 1e9, place.x, place.y, place.z, *velocity))

    def _on_diagnostics(self, message):
        ours = (each for each in message.status if each.name in ("/fusion_tracker", "/altitude_estimator"))
        for status in ours:
            self.statuses.append((time.time(), status.name, ord(status.level), status.message))
            self.values[status.name] = {pair.key: pair.value for pair in status.values}


def _stop(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGINT)
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
