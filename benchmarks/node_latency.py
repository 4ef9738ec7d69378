"""Pressure in to odometry out at 200 Hz: the altitude node against a bare rclpy relay, taking turns in one run.

Give a checkout of another release to time its node too. `node_overload.py` gives the delay of each of the six nodes.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import FluidPressure, Imu

ROOT = Path(__file__).resolve().parents[1]
RATE = 200
IMU_RATE, SAMPLES_PER_PRESSURE = 400, 20
TURN = 5  # s


def relay() -> None:
    rclpy.init()
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(Odometry, "odometry", 200)

    def forward(message: FluidPressure) -> None:
        odometry = Odometry(header=message.header)
        odometry.pose.pose.position.z = message.fluid_pressure
        publisher.publish(odometry)

    node.create_subscription(FluidPressure, "pressure", forward, qos_profile_sensor_data)
    node.create_subscription(Imu, "imu", lambda message: None, qos_profile_sensor_data)
    rclpy.spin(node)


class Probe:
    """Starts one process, and times the answer to each message sent to it."""

    def __init__(self, name: str, command: list[str], checkout: Path) -> None:
        command = [*command, "--ros-args", "-r", f"__ns:=/{name}"]
        self.process = subprocess.Popen(command, cwd=checkout, stderr=subprocess.DEVNULL)
        self.node = rclpy.create_node("probe", namespace=name)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.publisher = self.node.create_publisher(FluidPressure, "pressure", qos_profile_sensor_data)
        self.imus = self.node.create_publisher(Imu, "imu", qos_profile_sensor_data)
        self.node.create_subscription(Odometry, "odometry", self.on_answer, 200)
        self.waiting: dict[tuple[int, int], float] = {}
        self.delays: list[float] = []
        self.samples: dict[tuple[int, int], float] = {}
        self.imu_delays: list[float] = []
        self.memory: list[float] = []
        self.random = np.random.default_rng(0)
        while not (self.publisher.get_subscription_count() and self.node.count_publishers("odometry")):
            if self.process.poll() is not None:
                sys.exit(f"{name} stopped with status {self.process.returncode}")
            self.executor.spin_once(0.1)
        time.sleep(1)

    def on_answer(self, message: Odometry) -> None:
        now, stamp = time.perf_counter(), (message.header.stamp.sec, message.header.stamp.nanosec)
        for sent, delays in ((self.waiting, self.delays), (self.samples, self.imu_delays)):
            if stamp in sent:
                delays.append(now - sent.pop(stamp))

    def take_turn(self, with_imu: bool) -> None:
        due, rate = time.perf_counter(), IMU_RATE if with_imu else RATE
        self.samples.clear()
        for tick in range(TURN * rate):
            if with_imu and tick % SAMPLES_PER_PRESSURE:
                message, publisher, sent = Imu(), self.imus, self.samples
                message.linear_acceleration.z = 9.81 + 0.5 * self.random.normal()
            else:
                message, publisher, sent = FluidPressure(), self.publisher, self.waiting
                message.fluid_pressure = 1e5 + 2 * self.random.normal()
            message.header.stamp = stamp = self.node.get_clock().now().to_msg()
            sent[stamp.sec, stamp.nanosec] = time.perf_counter()
            publisher.publish(message)
            due += 1 / rate
            self.spin_until(due)
        self.spin_until(due + 0.2)
        self.memory.append(psutil.Process(self.process.pid).memory_info().rss / 1e6)

    def spin_until(self, due: float) -> None:
        while (left := due - time.perf_counter()) > 0:
            self.executor.spin_once(left)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="a checkout with its messages built in place")
    parser.add_argument("--seconds", type=int, default=60, help="for each node")
    parser.add_argument("--imu", action="store_true", help="pressure at 20 Hz among an IMU's samples at 400 Hz")
    options = parser.parse_args()
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "69"}
    rclpy.init()
    estimator = [sys.executable, "-m", "estimation_nodes", "altitude_estimator"]
    commands = {"relay": ([sys.executable, __file__, "relay"], ROOT), "estimator": (estimator, ROOT)}
    commands |= {"other": (estimator, options.other)} if options.other else {}
    probes: dict[str, Probe] = {}
    try:
        for name, command in commands.items():
            probes[name] = Probe(name, *command)
        for _ in range(max(options.seconds // TURN, 1)):
            for probe in probes.values():
                probe.take_turn(options.imu)
    finally:
        for probe in probes.values():
            probe.process.terminate()
    for name, probe in probes.items():
        median, tail = np.percentile(probe.delays, [50, 99]) * 1e3
        print(
            f"{name}: median {median:.3f} ms, 99th percentile {tail:.3f} ms, {len(probe.waiting)} lost of "
            f"{len(probe.waiting) + len(probe.delays)}, memory {probe.memory[0]:.1f} to {probe.memory[-1]:.1f} MB"
        )
        if probe.imu_delays:
            print(f"{name}: median {np.median(probe.imu_delays) * 1e3:.3f} ms where the IMU brings the estimate")
    print(f"ratio of medians {np.median(probes['estimator'].delays) / np.median(probes['relay'].delays):.2f}")


if __name__ == "__main__":
    relay() if sys.argv[1:2] == ["relay"] else main()
