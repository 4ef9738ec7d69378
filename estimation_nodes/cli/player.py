"""`recording_player`: plays a bag or a flight log into a running estimator."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.errors import InputError
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.nodes.arguments import Arguments
from estimation_nodes.nodes.player import PlayerNode
from estimation_nodes.nodes.process import run_node
from estimation_nodes.recordings.messages import Selection, open_source
from estimation_nodes.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class PlayerSettings(Settings):
    estimator: str = setting("altitude", "Whose inputs to publish.", choices=tuple(DEFINITIONS))
    recording: str = setting("", "A bag or a log.")
    topics: str = setting("", "Choices as `input=/bag/topic`, with spaces between.")
    rate: float = setting(1.0, "Times real time.", limits=(0.01, 100))


def run_player(name: str, command_line: Sequence[str]) -> None:
    with ExitStack() as stack:

        def make(arguments: Arguments) -> PlayerNode:
            node = PlayerNode(name, PlayerSettings(), arguments)
            settings, definition = node.settings, DEFINITIONS[node.settings.estimator]
            if not settings.recording or (source := open_source(Path(settings.recording))) is None:
                raise InputError("parameter recording must name a bag or a log; for a CSV file use replay")
            stack.enter_context(closing(source))
            topics = {name: topic for name, _, topic in (each.partition("=") for each in settings.topics.split())}
            ledger = Ledger(lambda key, text: node.get_logger().warning(text, throttle_duration_sec=5))
            inputs = definition.inputs(definition.context(definition.settings(), ledger))
            selection = Selection(Path(settings.recording), source, inputs, topics)
            node.play(selection.inputs, selection.messages(ledger))
            return node

        run_node(make, command_line)
