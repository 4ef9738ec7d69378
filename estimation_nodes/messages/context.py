"""What a message is read with."""

from dataclasses import dataclass, field
from typing import Any

from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages.frames import Frames


@dataclass
class Context:
    settings: Any
    ledger: Ledger = field(default_factory=Ledger)
    frames: Frames = field(default_factory=Frames)


def read_transforms(message: Any, time: float, context: Context) -> None:
    context.frames.add(message, static=False)


def read_static_transforms(message: Any, time: float, context: Context) -> None:
    context.frames.add(message, static=True)
