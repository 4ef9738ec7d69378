"""A million messages through each estimator: is it as consistent at the end, and no larger in memory?"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.estimators.altitude import AltitudeEstimate
from estimation_nodes.estimators.tracker import TrackList
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.simulation.scene import TRUTH
from estimation_nodes.stamps import SECOND

UNIX_TIME = 1_800_000_000 * SECOND  # so that a float holds as few digits of the time as on a robot
PARTS = 10
# The estimator, its parameters, and its simulator's.
CASES = {
    # No table: between its edge and the next range, no estimator could know of it.
    "altitude": ("altitude", {}, {"table_height": 0}),
    "adaptive": ("disturbance", {}, {"model": "wind"}),
    "differencing": (
        "disturbance",
        {"method": "differencing", "position_stddev": 0.3},
        {"model": "wind", "weather": "constant"},
    ),
    "radar": ("radar", {}, {"objects": 1, "lifetime": 0, "false_plots": 0.1, "rotating": False}),
    "bearings": ("bearings", {}, {"objects": 1, "lifetime": 0, "sensor": "cameras", "false_detections": 0.1}),
    "fusion": (
        "fusion",
        {"range_stddev": 1, "azimuth_stddev": 0.015},
        {"objects": 1, "lifetime": 0, "false_plots": 0.1, "false_detections": 0.1},
    ),
    "moments": ("moments", {}, {}),
}


def error_and_covariance(estimate: Any, truth: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Of the position, with the covariance of the whole state."""
    if isinstance(estimate, AltitudeEstimate):
        # The error of z is the barometer's drift, which changes too slowly to be judged in a tenth of the run.
        variances = [estimate.height_variance, estimate.altitude_variance, estimate.climb_rate_variance]
        return None if np.isnan(estimate.height) else (np.array([estimate.height - truth.height]), np.diag(variances))
    if not isinstance(estimate, TrackList):
        return estimate.mean - truth.mean, estimate.covariance
    ahead = estimate.time - UNIX_TIME / SECOND - truth.time
    errors = estimate.states[:, :3] - truth.positions - truth.velocities * ahead
    if not len(errors):
        return None
    nearest = np.linalg.norm(errors, axis=1).argmin()
    return errors[nearest, : 2 + bool(truth.positions[0, 2])], estimate.covariances[nearest]


def run(case: str, count: int) -> None:
    name, parameters, scene = CASES[case]
    definition = DEFINITIONS[name]
    simulator, scene = definition.simulator, definition.simulator.settings().updated(scene)
    with tempfile.TemporaryDirectory() as folder:
        for parameter, (file, text) in simulator.files(scene).items():
            Path(folder, file).write_text(text)
            parameters = parameters | {parameter: str(Path(folder, file))}
        runner = Runner(definition, definition.settings().updated(parameters), Ledger())
    inputs, truths = {(each.topic, each.type): each for each in runner.inputs}, {}
    has_rays = name in ("bearings", "fusion")  # which come late, and between two truths
    sent = judged = invalid = 0
    squared = normalized = 0.0
    for event in simulator.events(scene):
        if event.topic == TRUTH:
            truths = {event.time: event.item} | dict(list(truths.items())[: 9 * has_rays])
            continue
        kind, write = simulator.topics[event.topic]
        message = write(bag_types(), UNIX_TIME + round(event.item.time * SECOND), event.item)
        for step in runner.receive(inputs[event.topic, kind], message, UNIX_TIME + round(event.time * SECOND)):
            time = (step.stamp - UNIX_TIME) / SECOND
            then = min(truths, key=lambda each: abs(each - time), default=-1)
            if step.estimate is None or abs(then - time) > (0.06 if has_rays else 1e-6):
                continue
            if found := error_and_covariance(step.estimate, truths[then]):
                error, covariance = found
                size, judged = len(error), judged + 1
                invalid += not (np.allclose(covariance, covariance.T) and np.linalg.eigvalsh(covariance)[0] > 0)
                normalized += error @ np.linalg.solve(covariance[:size, :size], error) / size
                squared += error @ error
        sent += 1
        if sent % max(count // PARTS, 1) == 0 and judged:
            dropped = sum(sum(account.dropped.values()) for account in runner.ledger.accounts.values())
            print(
                f"{case:13}{sent:9} messages{event.time / 3600:7.1f} h   NEES {normalized / judged:.2f}   "
                f"RMSE {(squared / judged) ** 0.5:.3f}   invalid covariances {invalid}   dropped {dropped}   "
                f"{psutil.Process().memory_info().rss / 1e6:.1f} MB",
                flush=True,
            )
            judged, squared, normalized = 0, 0.0, 0.0
        if sent == count:
            return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=list(CASES), help="default: all")
    parser.add_argument("--messages", type=int, default=1_000_000)
    options = parser.parse_args()
    for case in options.case or CASES:
        run(case, options.messages)


if __name__ == "__main__":
    main()
