"""One predict and update of the four-hypothesis filter against FilterPy's plain Kalman filter, on one model."""

import time

import numpy as np
from filterpy.kalman import KalmanFilter

from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.motion import fourth_order
from estimation_nodes.filters.pseudo_bayesian import PseudoBayesianFilter, Sensor

TRANSITION, NOISE = fourth_order(1.0).discretise(0.03)
OBSERVATION, VARIANCE = np.eye(1, 4), np.array([[1.4e-4]])
SAMPLES = (0.012 * np.random.default_rng(0).normal(size=5000)).tolist()


def ours() -> None:
    estimator, sensor = PseudoBayesianFilter(np.zeros(4), np.eye(4)), Sensor(OBSERVATION, VARIANCE, ImpulseNoise())
    for sample in SAMPLES:
        estimator.predict(TRANSITION, NOISE)
        estimator.update(sample, sensor)


def filterpy() -> None:
    kalman = KalmanFilter(4, 1)
    kalman.F, kalman.Q, kalman.H, kalman.R = TRANSITION, NOISE, OBSERVATION, VARIANCE
    for sample in SAMPLES:
        kalman.predict()
        kalman.update(sample)


def main() -> None:
    times: dict[str, list[float]] = {"ours": [], "filterpy": []}
    for _ in range(9):
        for run in (ours, filterpy):
            began = time.perf_counter()
            run()
            times[run.__name__].append((time.perf_counter() - began) / len(SAMPLES) * 1e6)
    mine, peer = (np.median(each) for each in times.values())
    print(f"four hypotheses {mine:.1f} us, FilterPy {peer:.1f} us, ratio {mine / peer:.2f}")


if __name__ == "__main__":
    main()
