"""Time a scan against Stone Soup (pip install stonesoup), and large scans against a checkout of another release."""

import argparse
import itertools
import os
import pickle
import subprocess
import sys
import time
import tracemalloc
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from radar_accuracy import SCENES, SURVEILLANCE, real_scans

from estimation_nodes.estimators.radar import RadarSettings, RadarTracker, Scan
from estimation_nodes.simulation.radar import RadarSceneSettings, labelled_scans

WARM_UP = 8  # scans, while the tracks start


def ours(scans: list[Scan]) -> float:
    tracker, times = RadarTracker(RadarSettings(max_plots=50_000, **SURVEILLANCE)), []
    for scan in scans:
        began = time.process_time()
        tracker.update(scan)
        tracker.estimate()
        times.append(time.process_time() - began)
    return np.mean(times[WARM_UP:])


def stone_soup(scans: list[Scan]) -> float:
    """Its tutorial's tracker: an extended Kalman filter, global nearest neighbour, and M-of-N initiation.

    A k-d tree gives each track its three nearest plots to try, as in its own examples for many objects.
    """
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
    from stonesoup.deleter.time import UpdateTimeDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.angle import Bearing
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    noise = np.diag([SURVEILLANCE["azimuth_stddev"], SURVEILLANCE["range_stddev"]]) ** 2
    model = CartesianToBearingRange(ndim_state=4, mapping=(0, 2), noise_covar=noise)
    updater = ExtendedKalmanUpdater(model)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(20)] * 2))

    class Associator(DetectionKDTreeMixIn, GNNWith2DAssignment):
        pass

    hypothesiser = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=4)
    associator = Associator(hypothesiser, predictor=predictor, updater=updater, number_of_neighbours=3)
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros((4, 1)), np.diag([0, 200.0**2] * 2)),
        deleter=UpdateTimeDeleter(timedelta(seconds=6)),
        data_associator=associator,
        updater=updater,
        measurement_model=model,
        min_points=3,
    )

    def when(seconds: float) -> datetime:
        return datetime(2000, 1, 1) + timedelta(seconds=seconds)

    def detections(scan: Scan) -> set[Detection]:
        plots = zip(scan.azimuth, scan.range, scan.time + scan.time_offset, strict=True)
        return {Detection([Bearing(a), r], timestamp=when(t), measurement_model=model) for a, r, t in plots}

    detector = [(when(scan.time), detections(scan)) for scan in scans]
    tracker = MultiTargetTracker(initiator, UpdateTimeDeleter(timedelta(seconds=16)), detector, associator, updater)
    return np.mean(np.diff([time.process_time() for _ in tracker])[WARM_UP - 1 :])


def simulated(objects: int, false_plots: int, count: int) -> list[Scan]:
    """The area grows with the number of objects, from 1,000 in a radius of 300 km."""
    scene = {"objects": objects, "false_plots": false_plots, "radius": 3e5 * max(objects / 1000, 1) ** 0.5}
    settings = RadarSceneSettings(**SCENES["en route"][0] | scene)
    return [scan for _, scan, _ in itertools.islice(labelled_scans(settings), count)]


def cost_in(checkout: Path, scans: list[Scan]) -> tuple[float, float]:
    """Seconds a scan and the peak of memory in bytes, in a process that imports that checkout."""
    plots = pickle.dumps([(scan.time, scan.range, scan.azimuth, None, None, scan.time_offset) for scan in scans])
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--measure"]
    seconds, peak = subprocess.run(
        command, input=plots, env=environment, check=True, stdout=subprocess.PIPE
    ).stdout.split()
    return float(seconds), float(peak)


def measure() -> None:
    scans = [Scan(*each) for each in pickle.load(sys.stdin.buffer)]
    seconds = ours(scans)
    tracemalloc.start()
    ours(scans)
    print(seconds, tracemalloc.get_traced_memory()[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="*", type=Path, metavar="CHECKOUT", help="of another release, to compare with")
    others = parser.parse_args().others
    for load in (1000, 10_000):
        scans = simulated(load, load, 20)
        seconds, peak = cost_in(Path(__file__).parents[1], scans)
        print(f"{load} objects and {load} false plots: {seconds * 1e3:.1f} ms a scan, peak {peak / 1e6:.0f} MB")
        for other in others:
            theirs, their_peak = cost_in(other, scans)
            print(f"  {other}: {theirs * 1e3:.1f} ms, ratio {theirs / seconds:.2f}; peak {their_peak / 1e6:.0f} MB")

    data = os.environ.get("ESTIMATION_NODES_DATA")
    scans = real_scans(Path(data, "radar/en_route/degraded.csv"))[:24] if data else simulated(36, 50, 24)
    mine, peer = np.median([ours(scans) for _ in range(5)]), stone_soup(scans)
    kind = "real" if data else "simulated"
    print(f"{kind} scans: {mine * 1e3:.1f} ms, Stone Soup {peer * 1e3:.0f} ms, ratio {peer / mine:.0f}")


if __name__ == "__main__":
    measure() if sys.argv[1:] == ["--measure"] else main()
