"""The radar tracker's accuracy in simulated scenes, and on real plots if ESTIMATION_NODES_DATA is set."""

import itertools
import os
import tempfile
from pathlib import Path

import numpy as np
from track_files import file_scores

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.radar import RadarSettings, RadarTracker, Scan
from estimation_nodes.evaluation.replay import replay
from estimation_nodes.poses import unit_vectors
from estimation_nodes.simulation.radar import RadarSceneSettings, labelled_scans
from estimation_nodes.tracking.metrics import Epoch, track_scores

SURVEILLANCE = {"range_stddev": 55, "azimuth_stddev": 0.0016, "scan_period": 4, "detection_probability": 0.8}
AIRCRAFT = SURVEILLANCE | {"false_plots": 50, "lifetime": 900}
SCENES = {
    "drones, 2-D rotating": ({}, 100),
    "drones, 3-D staring with Doppler": ({"elevation": True, "range_rate": True, "rotating": False}, 100),
    "en route": (
        AIRCRAFT | {"objects": 40, "radius": 3e5, "speed": 220, "turn_acceleration": 4, "turn_share": 0.05},
        2000,
    ),
    "terminal area": (
        AIRCRAFT | {"objects": 60, "radius": 6e4, "speed": 110, "turn_acceleration": 7, "turn_share": 0.4},
        2000,
    ),
}


def simulated_scores(
    scene: dict, cutoff: float, seeds: int = 5, scans: int = 150, **parameters: object
) -> dict[str, float]:
    """Track scores; normalised errors squared an axis; and the share of tracked objects' plots in the last gate.

    The tracker is told the noise, the scan period and the detection probability, and nothing else.
    """
    epochs, errors, inside = [], [], []
    for seed in range(seeds):
        settings = RadarSceneSettings(seed=seed, **scene)
        tracker = RadarTracker(RadarSettings(**{name: getattr(settings, name) for name in SURVEILLANCE} | parameters))
        axes, gates = 2 + settings.elevation, {}
        for number, (truth, scan, labels) in enumerate(itertools.islice(labelled_scans(settings), scans)):
            points = scan.range[:, None] * unit_vectors(scan.azimuth, np.nan_to_num(scan.elevation))
            for label, point in zip(labels, points, strict=True):
                if label in gates:
                    centre, shape = gates.pop(label)
                    inside.append(_squared(point[:axes] - centre[:axes], shape[:axes, :axes]) < 1)
            tracker.update(scan)
            tracks = tracker.estimate()
            epoch, sketch, gates = (
                Epoch(truth.ids + 10**6 * seed, truth.positions, tracks.ids, tracks.states[:, :3]),
                tracks.sketch(),
                {},
            )
            for row, track, _ in zip(*epoch.matches(cutoff), strict=True):
                gates[truth.ids[row]] = sketch.gate_centres[track], sketch.gate_shapes[track]
                error = tracks.states[track, :6] - np.r_[truth.positions[row], truth.velocities[row]]
                blocks = (slice(0, axes), slice(3, 3 + axes))
                errors.append([_squared(error[part], tracks.covariances[track, part, part]) / axes for part in blocks])
            epochs += [epoch] * (number >= 5)
    position, velocity = np.mean(errors, axis=0)
    return track_scores(epochs, cutoff) | {
        "position_nees": position,
        "velocity_nees": velocity,
        "in_gate": np.mean(inside),
    }


def _squared(error: np.ndarray, covariance: np.ndarray) -> float:
    return error @ np.linalg.solve(covariance, error)


def real_scans(path: Path) -> list[Scan]:
    rows = np.genfromtxt(path, delimiter=",", names=True)
    scans = [rows[rows["scan"] == number] for number in np.unique(rows["scan"])]
    return [Scan(s["t"].max(), s["range"], s["azimuth"], time_offset=s["t"] - s["t"].max()) for s in scans]


def main() -> None:
    for (name, (scene, cutoff)), method in itertools.product(SCENES.items(), ("jpda", "gnn")):
        scores = simulated_scores(scene, cutoff, association=method)
        print(f"{name}, {method}:", ", ".join(f"{key} {value:.4g}" for key, value in scores.items()))
    if data := os.environ.get("ESTIMATION_NODES_DATA"):
        print("en_route/degraded.csv:", real_scores(Path(data, "radar/en_route")))


def real_scores(folder: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        replay(DEFINITIONS["radar"], folder / "degraded.csv", Path(out), RadarSettings(**SURVEILLANCE))
        return file_scores(folder / "truth.csv", Path(out, "tracks.csv"), cutoff=2000, max_age=6)


if __name__ == "__main__":
    main()
