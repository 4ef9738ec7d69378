"""A moment of each estimator that has compiled steps. Run as a script, it stores their results in the given file."""

import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np

from estimation_nodes.messages.bag_types import bag_types
from support import runner
from support.scenes import scene_files, simulated, steps_of

FEW = {"objects": 2, "false_plots": 1.0}
RUNS = {
    "altitude": ("altitude", 0.6, {}, {}),
    "rotating radar": ("radar", 5, {"objects": 3, "false_plots": 2.0}, {}),
    "Doppler radar": ("radar", 3, FEW | {"elevation": True, "range_rate": True}, {"association": "gnn"}),
    "cameras": ("bearings", 1.6, {"sensor": "cameras", "receivers": 3, "objects": 2, "rate": 4.0}, {}),
    "anchors": ("fusion", 0.8, {"anchors": 4, "anchors_alone": True}, {}),
}


def numbers(value):
    if isinstance(value, tuple | list):
        return [number for each in value for number in numbers(each)]
    return np.ravel(value).tolist() if isinstance(value, np.ndarray | np.number | float | int) else []


def results():
    """For each run, all the numbers in its estimates and innovations."""
    found = {}
    for label, (name, seconds, scene, parameters) in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            driver = runner(name, **scene_files(name, Path(folder), **scene), **parameters)
            found[label] = np.array(numbers(steps_of(driver, simulated(name, bag_types(), seconds, **scene))))
            assert driver.pipeline.estimator.health().values.get("confirmed tracks", 1)
    return found


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(results()))
