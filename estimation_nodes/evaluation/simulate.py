"""Writes a simulated run to files."""

from contextlib import closing
from pathlib import Path

from estimation_nodes.catalog.definition import Simulator
from estimation_nodes.evaluation.playback import Progress
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.recordings.bag_writer import BagWriter
from estimation_nodes.recordings.csv_writer import CsvWriter
from estimation_nodes.recordings.output_folder import staged
from estimation_nodes.simulation.scene import TRUTH, SceneSettings
from estimation_nodes.stamps import SECOND

_DEFAULT_DURATION = 60.0


def simulate(simulator: Simulator, settings: SceneSettings, out: Path, progress: Progress = lambda share: None) -> None:
    """Write `input.csv`, `truth.csv` and `input_bag` into `out`."""
    duration = settings.duration or _DEFAULT_DURATION
    types = {topic: simulated.type for topic, simulated in simulator.topics.items()}
    with (
        staged(out) as folder,
        closing(CsvWriter(folder, simulator.input_csv)) as inputs,
        closing(CsvWriter(folder, simulator.truth_csv)) as truth,
        closing(BagWriter(folder / "input_bag", types)) as bag,
    ):
        for name, text in simulator.files(settings).values():
            (folder / name).write_text(text, "utf-8")
        for event in simulator.events(settings):
            if event.time >= duration:
                break
            progress(event.time / duration)
            stamp = round(event.item.time * SECOND)
            (truth if event.topic == TRUTH else inputs).write(stamp, event.item)
            message = simulator.topics[event.topic].write(bag_types(), stamp, event.item)
            bag.write(event.topic, round(event.time * SECOND), message)
