"""Stone Soup's accuracy (pip install stonesoup) on the real plots that `radar_accuracy.py` scores."""

import argparse
import os
import tempfile
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from radar_accuracy import SURVEILLANCE, real_scans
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
from track_files import file_scores

from estimation_nodes.estimators.radar import Scan

START = datetime(2000, 1, 1)


def stone_soup(scans: list[Scan], intensity: float = 20.0) -> Iterable:
    """Its tutorial's tracker: an extended Kalman filter, global nearest neighbour, and M-of-N initiation.

    A k-d tree gives each track its three nearest plots to try, as in its own examples for many objects.
    `intensity` is that of the process noise, in m²/s³. It yields the time and the tracks after each scan.
    """
    noise = np.diag([SURVEILLANCE["azimuth_stddev"], SURVEILLANCE["range_stddev"]]) ** 2
    model = CartesianToBearingRange(ndim_state=4, mapping=(0, 2), noise_covar=noise)
    updater = ExtendedKalmanUpdater(model)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(intensity)] * 2))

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
        return START + timedelta(seconds=seconds)

    def detections(scan: Scan) -> set[Detection]:
        plots = zip(scan.azimuth, scan.range, scan.time + scan.time_offset, strict=True)
        return {Detection([Bearing(a), r], timestamp=when(t), measurement_model=model) for a, r, t in plots}

    detector = [(when(scan.time), detections(scan)) for scan in scans]
    return MultiTargetTracker(initiator, UpdateTimeDeleter(timedelta(seconds=16)), detector, associator, updater)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("intensities", nargs="*", type=float, default=[20.0], help="of the process noise, in m²/s³")
    folder = Path(os.environ["ESTIMATION_NODES_DATA"], "radar/en_route")
    for intensity in parser.parse_args().intensities:
        rows = []
        for now, tracks in stone_soup(real_scans(folder / "degraded.csv"), intensity):
            for track in tracks:
                x, vx, y, vy = np.ravel(track.state_vector)
                age = (now - track.timestamp).total_seconds()
                rows.append([(now - START).total_seconds(), track.id, x + vx * age, y + vy * age, vx, vy])
        rows = np.array(rows, object)
        rows[:, 1] = np.unique(rows[:, 1], return_inverse=True)[1]
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            np.savetxt(file.name, rows.astype(float), delimiter=",", header="t,id,x,y,vx,vy", comments="")
            print(intensity, file_scores(folder / "truth.csv", Path(file.name), cutoff=2000, max_age=6), flush=True)


if __name__ == "__main__":
    main()
