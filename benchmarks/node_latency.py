"""Pressure in to odometry out at 200 Hz: the altitude node against a bare rclpy relay, taking turns in one run."""

import argparse
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import FluidPressure

RATE = 200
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
    rclpy.spin(node)


class Probe:
    """Starts one process, and times the answer to each message sent to it."""

    def __init__(self, name: str, command: list[str]) -> None:
        self.process = subprocess.Popen([*command, "--ros-args", "-r", f"__ns:=/{name}"], stderr=subprocess.DEVNULL)
        self.node = rclpy.create_node("probe", namespace=name)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.publisher = self.node.create_publisher(FluidPressure, "pressure", qos_profile_sensor_data)
        self.node.create_subscription(Odometry, "odometry", self.on_answer, 200)
        self.waiting: dict[tuple[int, int], float] = {}
        self.delays: list[float] = []
        self.memory: list[float] = []
        self.random = np.random.default_rng(0)
        while not (self.publisher.get_subscription_count() and self.node.count_publishers("odometry")):
            if self.process.poll() is not None:
                sys.exit(f"{name} stopped with status {self.process.returncode}")
            self.executor.spin_once(0.1)
        time.sleep(1)

    def on_answer(self, message: Odometry) -> None:
        sent = self.waiting.pop((message.header.stamp.sec, message.header.stamp.nanosec), None)
        if sent is not None:
            self.delays.append(time.perf_counter() - sent)

    def take_turn(self) -> None:
        due = time.perf_counter()
        for _ in range(TURN * RATE):
            message = FluidPressure(fluid_pressure=1e5 + 2 * self.random.normal())
            message.header.stamp = stamp = self.node.get_clock().now().to_msg()
            self.waiting[stamp.sec, stamp.nanosec] = time.perf_counter()
            self.publisher.publish(message)
            due += 1 / RATE
            self.spin_until(due)
        self.spin_until(due + 0.2)
        self.memory.append(psutil.Process(self.process.pid).memory_info().rss / 1e6)

    def spin_until(self, due: float) -> None:
        while (left := due - time.perf_counter()) > 0:
            self.executor.spin_once(left)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="for each of the two")
    seconds = parser.parse_args().seconds
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "69"}
    rclpy.init()
    commands = {
        "relay": [sys.executable, __file__, "relay"],
        "estimator": [sys.executable, "-m", "estimation_nodes", "altitude_estimator"],
    }
    probes: dict[str, Probe] = {}
    try:
        for name, command in commands.items():
            probes[name] = Probe(name, command)
        for _ in range(max(seconds // TURN, 1)):
            for probe in probes.values():
                probe.take_turn()
    finally:
        for probe in probes.values():
            probe.process.terminate()
    for name, probe in probes.items():
        median, tail = np.percentile(probe.delays, [50, 99]) * 1e3
        print(
            f"{name}: median {median:.3f} ms, 99th percentile {tail:.3f} ms, {len(probe.waiting)} lost of "
            f"{len(probe.waiting) + len(probe.delays)}, memory {probe.memory[0]:.1f} to {probe.memory[-1]:.1f} MB"
        )
    print(f"ratio of medians {np.median(probes['estimator'].delays) / np.median(probes['relay'].delays):.2f}")


if __name__ == "__main__":
    relay() if sys.argv[1:2] == ["relay"] else main()
