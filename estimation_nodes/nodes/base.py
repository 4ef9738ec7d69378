"""The node that all ours are built on: parameters from settings, quality of service, and timers."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from estimation_nodes.errors import InputError, nearest
from estimation_nodes.files.parameter_files import is_ros_own
from estimation_nodes.messages.types import ros_class
from estimation_nodes.nodes.arguments import Arguments
from estimation_nodes.settings import Settings

S = TypeVar("S", bound=Settings)

# Best effort and volatile matches every publisher; reliable matches every subscriber.
SENSOR_QOS = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT_QOS = QoSProfile(depth=200, reliability=ReliabilityPolicy.RELIABLE)
LATCHED_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_QOS_CHOICES = {
    "reliability": ("reliable", "best_effort", "system_default"),
    "durability": ("volatile", "transient_local", "system_default"),
    "history": ("keep_last", "keep_all", "system_default"),
}


class SettingsNode(Node, Generic[S]):
    def __init__(self, name: str, defaults: S, arguments: Arguments) -> None:
        # A sensor's own parameters cannot be declared ahead, and rclpy would refuse a new name without saying which.
        super().__init__(name, allow_undeclared_parameters=True)
        given = arguments.parameters(self.get_fully_qualified_name(), defaults.parameters())
        self.settings = defaults.updated({key: value for key, value in given.items() if not is_ros_own(key)})
        self._qos_overrides = {key: value for key, value in given.items() if key.startswith("qos_overrides.")}
        self._qos_names: list[str] = []
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        if not isinstance(given.get("use_sim_time", False), bool):
            raise InputError(f"parameter use_sim_time is {given['use_sim_time']!r}; give true or false")
        self.set_parameters([Parameter("use_sim_time", value=given.get("use_sim_time", False))])
        for key, (declaration, value) in self.settings.parameters().items():
            # Dynamic typing lets 1 stand for 1.0; the settings do the checking.
            descriptor = ParameterDescriptor(
                description=declaration.meaning,
                additional_constraints=f"{declaration.allowed} {declaration.unit}".strip(),
                read_only=self.is_fixed(declaration.live),
                dynamic_typing=True,
            )
            self.declare_parameter(key, list(value) if isinstance(value, tuple) else value, descriptor)

    def start(self) -> None:
        """Call once all topics exist."""
        for key in self._qos_overrides:
            self._require_qos_name(key)
        self.add_on_set_parameters_callback(self._on_parameters)

    def retune(self, settings: S) -> None:
        self.settings = settings

    def is_fixed(self, live: bool) -> bool:
        """Whether a parameter keeps its value for the life of the process."""
        return not live

    def require_changeable(self, name: str, live: bool) -> None:
        """Raises if a parameter cannot change just now."""
        if self.is_fixed(live):
            raise InputError(f"parameter {name} cannot change while the node runs; give it at start-up")

    def listen(self, kind: str, topic: str, profile: QoSProfile) -> Subscription:
        """For a `Reader`, which takes the messages itself, as bytes; so the callback is never called."""
        profile = self.overridable(topic, "subscription", profile)
        return self.create_subscription(ros_class(kind), topic, lambda data: None, profile, raw=True)

    def advertise(self, kind: str, topic: str) -> Any:
        return self.create_publisher(ros_class(kind), topic, self.overridable(topic, "publisher", OUTPUT_QOS))

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """A timer that runs whether or not simulated time does."""
        self.create_timer(period, callback, clock=self._steady)

    def overridable(self, topic: str, role: str, profile: QoSProfile) -> QoSProfile:
        """`profile`, changed by the standard `qos_overrides` parameters, which are declared here."""
        policies: dict[str, Any] = {}
        for policy in (*_QOS_CHOICES, "depth"):
            key = f"qos_overrides.{self.resolve_topic_name(topic)}.{role}.{policy}"
            default = getattr(profile, policy)
            value = self._qos_overrides.get(key, default if policy == "depth" else default.name.lower())
            if policy == "depth" and (type(value) is not int or not 0 < value <= 100_000):
                raise InputError(f"parameter {key} is {value!r}; give a whole number from 1 to 100000")
            if policy != "depth" and value not in _QOS_CHOICES[policy]:
                raise InputError(f"parameter {key} is {value!r}; give one of {', '.join(_QOS_CHOICES[policy])}")
            policies[policy] = value if policy == "depth" else type(default)[value.upper()]
            if key not in self._qos_names:
                self._qos_names.append(key)
                self.declare_parameter(key, value, ParameterDescriptor(read_only=True))
        return QoSProfile(**policies)

    def _require_qos_name(self, key: str) -> None:
        if key not in self._qos_names:
            raise InputError(f"unknown parameter {key}; the nearest valid one is {nearest(key, self._qos_names)}")

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters if not is_ros_own(parameter.name)}
        try:
            for parameter in parameters:
                if parameter.name.startswith("qos_overrides."):
                    self._require_qos_name(parameter.name)
            if changes:
                settings = self.settings.updated(changes)
                for name, (declaration, _) in settings.parameters().items():
                    if name in changes:
                        self.require_changeable(name, declaration.live)
                self.retune(settings)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
