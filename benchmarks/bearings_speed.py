"""The bearing tracker against real time, and the growth of its cost with the number of objects."""

import os
import tempfile
import time
from pathlib import Path

from bearings_accuracy import real_measurements, simulated

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.bearings import Bearings, BearingSettings, BearingTracker
from estimation_nodes.evaluation.replay import replay


def times_real_time(measurements: list[Bearings]) -> float:
    tracker, began = BearingTracker(), time.process_time()
    published = None
    for each in measurements:
        tracker.update(each)
        # As in the node, one track list for a stamp at most.
        if each.time != published and tracker.estimate() is not None:
            published = each.time
    return (measurements[-1].time - measurements[0].time) / (time.process_time() - began)


def main() -> None:
    speeds = {}
    for objects in (2, 10, 20):
        scene = {"sensor": "cameras", "receivers": 6, "rate": 10, "false_detections": 2}
        speeds[objects] = times_real_time(simulated(30, objects=objects, **scene)[0])
        print(f"6 cameras at 10 Hz, {objects} objects: {speeds[objects]:.1f} times real time")
    print(f"20 objects cost {speeds[2] / speeds[20]:.1f} times as much as 2")
    if data := os.environ.get("ESTIMATION_NODES_DATA"):
        folder = Path(data, "bearings/labelled")
        speed = times_real_time(real_measurements(folder, "bearings.csv"))
        print(f"six real cameras, the tracker: {speed:.0f} times real time")
        with tempfile.TemporaryDirectory() as out:
            settings = BearingSettings(receivers_file=str(folder / "receivers.csv"))
            summary = replay(DEFINITIONS["bearings"], folder / "bearings.csv", Path(out), settings)
        speed = (summary["last_time"] - summary["first_time"]) / summary["seconds_taken"]
        print(f"the whole replay, with reading and writing: {speed:.0f} times real time")


if __name__ == "__main__":
    main()
