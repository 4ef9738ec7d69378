"""Scores a `tracks.csv` against a `truth.csv`."""

from pathlib import Path

import numpy as np

from estimation_nodes.tracking.metrics import Epoch, track_scores


def file_scores(truth_file: Path, tracks_file: Path, cutoff: float, max_age: float) -> dict[str, float]:
    """At each time of the truth, every track's last row within `max_age` is carried forward by its velocity."""
    truth, tracks = (np.genfromtxt(file, delimiter=",", names=True) for file in (truth_file, tracks_file))
    axes = [axis for axis in "xyz" if axis in truth.dtype.names]
    epochs = []
    for time in np.unique(truth["t"]):
        objects = truth[truth["t"] == time]
        recent = tracks[slice(*np.searchsorted(tracks["t"], [time - max_age, time + 1e-6]))][::-1]
        rows = recent[np.unique(recent["id"], return_index=True)[1]]
        places = np.column_stack([rows[axis] + rows[f"v{axis}"] * (time - rows["t"]) for axis in axes])
        true_places = np.column_stack([objects[axis] for axis in axes])
        epochs.append(Epoch(objects["id"], true_places, rows["id"], places, objects["visible"] > 0))
    return track_scores(epochs, cutoff)
