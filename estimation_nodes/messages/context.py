"""What a message is read with."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from estimation_nodes.errors import Pending
from estimation_nodes.findings import Finding
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages.frames import Frames
from estimation_nodes.poses import Pose

_MOST_UNPLACED = 1000


@dataclass
class Context:
    settings: Any
    ledger: Ledger = field(default_factory=Ledger)
    frames: Frames = field(default_factory=Frames)
    needs_tf: bool = False
    """A sensor that the settings do not place has been heard."""
    patient: bool = False
    """The message that is being read can still wait."""
    postponed: list[Any] | None = None
    """Set by a reader that works ahead of the pipeline. It does these when the pipeline has caught up."""
    _unplaced: set[str] = field(default_factory=set)

    def in_turn(self, action: Callable[..., None], *arguments: Any) -> None:
        """For what reading does besides making a measurement, where the pipeline must not see it early."""
        if self.postponed is None:
            action(*arguments)
        else:
            self.postponed.append(partial(action, *arguments))

    def clock_offsets(self) -> dict[str, float]:
        """What is added to each sensor's stamps."""
        return {
            name: own["clock_offset"]
            for name, own in getattr(self.settings, "sensors", {}).items()
            if "clock_offset" in own
        }

    def explain(self, findings: list[Finding]) -> list[Finding]:
        """With likelier causes, if the messages show them."""
        return findings

    def is_left_out(self, measurement: Any) -> bool:
        """Whether the messages have shown its sensor to be set up wrongly."""
        return False

    def radar_pose(self, name: str) -> Pose | None:
        """Where it is given other than by the radar's own parameters or by tf."""
        return None

    def tf_pose(self, frame: str, time: float, may_come: bool) -> Pose | None:
        """None if tf does not know it. If it `may_come`, as while a node subscribes, the first messages wait."""
        if not self.settings.use_tf:
            return None
        self.needs_tf = True
        pose = self.frames.pose(frame, self.settings.world_frame, time)
        if pose is None and may_come and frame not in self._unplaced:
            if self.patient:
                raise Pending("no_transform", f"tf does not know {frame}", frame)
            if len(self._unplaced) < _MOST_UNPLACED:
                self._unplaced.add(frame)
        return pose


def read_transforms(message: Any, time: float, context: Context) -> None:
    context.frames.add(message, static=False)


def read_static_transforms(message: Any, time: float, context: Context) -> None:
    context.frames.add(message, static=True)
