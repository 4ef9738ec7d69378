"""A node with the standard lifecycle, which takes itself to `active` unless `autostart` is off."""

from collections.abc import Callable
from functools import partial

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNodeMixin

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.nodes.arguments import Arguments
from estimation_nodes.nodes.base import SettingsNode


class ManagedNode(LifecycleNodeMixin, SettingsNode[EstimatorSettings]):
    def __init__(self, name: str, defaults: EstimatorSettings, arguments: Arguments) -> None:
        SettingsNode.__init__(self, name, defaults, arguments)
        LifecycleNodeMixin.__init__(self)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)
        self._note_state()

    def start(self) -> None:
        super().start()
        if self.settings.autostart:
            self.trigger_configure()
            self.trigger_activate()
            self._note_state()

    def is_fixed(self, live: bool) -> bool:
        """A manager sets parameters first, and configures then."""
        return not live and self.settings.autostart

    def require_changeable(self, name: str, live: bool) -> None:
        super().require_changeable(name, live)
        if not live and self.state != "unconfigured":
            raise InputError(f"parameter {name} can change only while the node is unconfigured; call cleanup first")

    def _change_state(
        self, change: Callable[..., ChangeState.Response], request: ChangeState.Request, response: ChangeState.Response
    ) -> ChangeState.Response:
        """rclpy raises for a transition that the present state does not have, which would end the process."""
        try:
            return change(request, response)
        except RuntimeError:
            self.get_logger().warning(f"there is no transition {request.transition.id} from state {self.state}")
            response.success = False
            return response
        finally:
            self._note_state()

    def _note_state(self) -> None:
        """It is asked for at every message, and the state machine is slow to answer."""
        self.state: str = self._state_machine.current_state[1]
