"""Each node's simulated sensors at their usual rate, then many times as fast, then as usual again.

The stamps run as fast as the messages, as when a bag is played at that rate.
"""

import argparse
import os
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.cli.node_process import node_process
from estimation_nodes.messages.types import RosTypes, ros_class
from estimation_nodes.nodes.discovery import quick_discovery
from estimation_nodes.simulation.scene import TRUTH
from estimation_nodes.stamps import SECOND

START = 1000 * SECOND
# Each simulator's parameters; the estimators have their defaults.
SCENES = {
    "altitude": {},
    "radar": {"objects": 100, "false_plots": 100, "scan_period": 0.1},
    "bearings": {"sensor": "cameras"},
    "fusion": {},
    "disturbance": {"model": "wind", "rate": 50},
    "moments": {"sample_period": 0.01},
}


def schedule(name: str, phases: list[tuple[float, float]]) -> list[tuple[float, str, int, bytes]]:
    """(when to send, topic, stamp, message); a phase is its seconds and its rate."""
    simulator, found = DEFINITIONS[name].simulator, []
    wall, scene = np.cumsum([(0, 0), *((seconds, seconds * rate) for seconds, rate in phases)], axis=0).T
    for event in simulator.events(simulator.settings().updated(SCENES[name])):
        if event.time > scene[-1]:
            return found
        if event.topic != TRUTH:
            stamp = START + round(event.item.time * SECOND)
            message = simulator.topics[event.topic].write(RosTypes(), stamp, event.item)
            found.append((float(np.interp(event.time, scene, wall)), event.topic, stamp, serialize_message(message)))
    return found


def run(name: str, phases: list[tuple[float, float]], folder: Path) -> None:
    definition, plan = DEFINITIONS[name], schedule(name, phases)
    parameters = []
    for parameter, (file, text) in definition.simulator.files(definition.simulator.settings(**SCENES[name])).items():
        (folder / file).write_text(text)
        parameters.append(f"{parameter}:={folder / file}")
    node, executor = rclpy.create_node("probe", namespace=name), SingleThreadedExecutor()
    answers, reports, main = [], [], definition.outputs[0]
    node.create_subscription(
        ros_class(main.type), main.topic, lambda data: answers.append((time.monotonic(), data[4:12])), 200, raw=True
    )
    profile = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    publishers = {
        topic: node.create_publisher(ros_class(definition.simulator.topics[topic].type), topic, profile)
        for topic in {topic for _, topic, _, _ in plan}
    }
    executor.add_node(node)
    with node_process(definition.executable, f"/{name}", *parameters) as child:
        process = psutil.Process(child.process.pid)

        def on_report(message: DiagnosticArray) -> None:
            values = {each.key: each.value for each in message.status[0].values}
            counts = [sum(int(values[key]) for key in values if key.endswith(end)) for end in ("received", "overload")]
            reports.append((time.monotonic(), *counts, process.memory_info().rss / 1e6))

        node.create_subscription(DiagnosticArray, "/diagnostics", on_report, 10)
        spinner = threading.Thread(target=executor.spin)
        spinner.start()
        try:
            while len(reports) < 3 and child.is_running():
                time.sleep(0.1)
            began, sent = time.monotonic(), {}
            for due, topic, stamp, data in plan:
                if (early := began + due - time.monotonic()) > 0:
                    time.sleep(early)
                sent.setdefault(stamp, time.monotonic())
                publishers[topic].publish(data)
            time.sleep(1)
        finally:
            executor.shutdown()
            spinner.join()
    node.destroy_node()

    stamps = [(when, int(np.frombuffer(data, "<i4").astype(np.int64) @ [SECOND, 1])) for when, data in answers]
    times, delays = np.array([(when - began, when - sent[stamp]) for when, stamp in stamps if stamp in sent]).T
    then, _, shed, memory = (np.array(reports) - [began, 0, 0, 0]).T
    ends = np.cumsum([0, *(seconds for seconds, _ in phases)])
    flood = 0
    for (seconds, rate), start, end in zip(phases, ends[:-1], ends[1:], strict=True):
        count, own = sum(start <= each[0] < end for each in plan), delays[(start <= times) & (times < end)]
        flood = max(flood, count)
        print(
            f"{name:12}{rate:4g}x {count / seconds:6.0f} messages/s   delay: median "
            f"{np.median(own) * 1e3:5.1f} ms, longest {own.max() * 1e3:4.0f} ms   {np.interp(end, then, memory):.0f} MB"
        )
    last = then[1:][np.diff(shed) > 0].max(initial=ends[-2]) - ends[-2]
    counted = sum(topic != "camera_info" for _, topic, _, _ in plan)
    print(
        f"{name:12} shed {shed[-1] / flood:.0%} of the flood, and nothing from {last:.1f} s after it; "
        f"{counted - reports[-1][1]} of {counted} messages went uncounted"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--estimator", action="append", choices=list(SCENES), help="default: all")
    parser.add_argument("--rate", type=float, default=10)
    parser.add_argument("--seconds", type=float, default=20, help="at that rate")
    parser.add_argument("--usual", type=float, default=8, help="seconds at the usual rate, before and after")
    options = parser.parse_args()
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "68"}
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder, quick_discovery():
        for name in options.estimator or SCENES:
            run(name, [(options.usual, 1), (options.seconds, options.rate), (options.usual, 1)], Path(folder))


if __name__ == "__main__":
    main()
