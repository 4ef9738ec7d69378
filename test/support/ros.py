"""Real nodes in processes of their own, and a real rclpy node that talks to them over DDS."""

import atexit
import itertools
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from estimation_nodes.messages.types import ros_class
from estimation_nodes.nodes.discovery import quick_discovery

_numbers = itertools.count()
# For the rest of the run, as benches overlap.
_discovery = ExitStack()
_discovery.enter_context(quick_discovery())
atexit.register(_discovery.close)


class Process(subprocess.Popen):
    def __init__(self, command, log):
        self._log = log
        with log.open("w") as file:
            super().__init__(command, stdout=file, stderr=file, cwd=log.parent, start_new_session=True)

    @property
    def log(self):
        return self._log.read_text()


class Bench:
    def __init__(self, folder):
        self.namespace = f"/test_{os.getpid()}_{next(_numbers)}"
        self._folder, self._processes, self._clients = folder, [], {}
        self._context = rclpy.Context()
        rclpy.init(context=self._context, args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("bench", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def run(self, *command):
        self._processes.append(Process(list(map(str, command)), self._folder / f"{len(self._processes)}.log"))
        return self._processes[-1]

    def start(self, executable, *arguments):
        ros_arguments = ["--ros-args", *arguments, "-r", f"__ns:={self.namespace}"]  # the first rule wins
        return self.run(sys.executable, "-m", "estimation_nodes", executable, *ros_arguments)

    def collect(self, kind, topic):
        """The list that the topic's messages go to. It subscribes reliable, as mavros does."""
        messages = []
        self.node.create_subscription(ros_class(kind), topic, messages.append, 1000)
        self.until(lambda: self.node.count_publishers(topic))
        return messages

    def publisher(self, kind, topic, profile=None):
        """Best effort, as drivers are."""
        profile = profile or QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
        publisher = self.node.create_publisher(ros_class(kind), topic, profile)
        self.until(lambda: publisher.get_subscription_count() and self._subscribers(publisher.topic_name))
        for node in self._subscribers(publisher.topic_name):
            self.handshake(node)
        return publisher

    def _subscribers(self, topic):
        found = self.node.get_subscriptions_info_by_topic(topic)
        names = {f"{each.node_namespace}/{each.node_name}" for each in found}
        return {name for name in names if name.startswith(f"{self.namespace}/")}

    def handshake(self, node):
        """Waits until `node` has discovered our publishers, subscriptions and clients; till then it drops messages.

        DDS announces endpoints in order, so an answer to a new client shows that the earlier ones are known.
        """
        client, requests = self.node.create_client(GetParameters, f"{node}/get_parameters"), {}
        self.until(client.service_is_ready)

        def is_answered():
            # A server drops its answer if it has not discovered where to send it yet, so ask again.
            if not requests or time.monotonic() > max(requests) + 1:
                requests[time.monotonic()] = client.call_async(GetParameters.Request())
            return any(each.done() for each in requests.values())

        self.until(is_answered)
        self.node.destroy_client(client)

    def diagnostics(self):
        """A function that gives the latest status in this namespace, or of one node in it, as a dict."""
        messages = self.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")

        def latest(node=""):
            statuses = (each for message in reversed(messages) for each in message.status)
            ours = next((each for each in statuses if each.name.startswith(f"{self.namespace}/{node}")), None)
            if not ours:
                return {}
            return {pair.key: pair.value for pair in ours.values} | {"level": ord(ours.level), "message": ours.message}

        return latest

    def call(self, service, name, request):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service, name)
            self.until(self._clients[name].service_is_ready)
            self.handshake(name.rpartition("/")[0])
        future = self._clients[name].call_async(request)
        self.until(future.done)
        return future.result()

    def set_parameter(self, node, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def parameter(self, node, name):
        values = self.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=[name])).values
        return Parameter.from_parameter_msg(ParameterMessage(name=name, value=values[0])).value

    def transition(self, node, label="", number=0):
        request = ChangeState.Request(transition=Transition(id=number, label=label))
        return self.call(ChangeState, f"{node}/change_state", request).success

    def until(self, condition, seconds=30):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "timed out\n" + "\n".join(each.log for each in self._processes)
            self._executor.spin_once(0.01)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, seconds + 5)

    def drain(self):
        """Handles all that has come, without waiting."""
        with suppress(TimeoutException):
            while True:
                task, _, _ = self._executor.wait_for_ready_callbacks(timeout_sec=0)
                task()
                task.result()

    def close(self):
        for process in self._processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)
                try:
                    process.wait(10)
                except subprocess.TimeoutExpired:
                    os.killpg(process.pid, signal.SIGKILL)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        for process in self._processes:
            assert "Traceback" not in process.log
            assert "internal_error" not in process.log
