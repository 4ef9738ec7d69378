"""The disturbance estimator's figures: the paper's example, a drone in wind, and the time of a differencing step."""

import itertools
import os
import tempfile
import time
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter
from rosbags.highlevel import AnyReader

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.estimators.disturbance import DisturbanceEstimator, DisturbanceSettings, models
from estimation_nodes.evaluation.replay import replay
from estimation_nodes.filters.adaptive_disturbance import AdaptiveFilter
from estimation_nodes.filters.differencing import DifferencingFilter
from estimation_nodes.filters.disturbance_rivals import AugmentedFilter, TwoStageFilter
from estimation_nodes.filters.linear_system import LinearSystem
from estimation_nodes.simulation.disturbance import DisturbanceSceneSettings, disturbed
from estimation_nodes.simulation.scene import TRUTH

PAPER = models.second_order()
FILTERS = (DifferencingFilter, AugmentedFilter, TwoStageFilter, AdaptiveFilter)
WALKS = np.r_[0, np.logspace(-6, 1.5, 31)]  # m²/s³


def events(count: int, **scene: object) -> list:
    return list(itertools.islice(disturbed(DisturbanceSceneSettings(**scene)), count))


def paper_run(seed: int) -> np.ndarray:
    """Each filter's mean squared error of each state."""
    filters, run, errors = (
        [kind(PAPER.system, PAPER.mean, PAPER.covariance) for kind in FILTERS],
        events(100, seed=seed),
        [],
    )
    for truth, sample in zip(run[::2], run[1::2], strict=True):
        for each in filters:
            each.predict()
            each.update(sample.item.values)
        errors.append([each.mean - truth.item.mean for each in filters])
    return np.mean(np.square(errors), axis=0)


def jumping_errors(seed: int, steps: int = 4000) -> np.ndarray:
    """The adaptive filter's error while both parts of f jump anywhere within 1 of zero, every 25 steps on average."""
    random, system = np.random.default_rng(seed), PAPER.system
    adaptive, x, f, errors = AdaptiveFilter(system, PAPER.mean, PAPER.covariance), PAPER.mean, np.ones(2), []
    for _ in range(steps):
        f = random.uniform(-1, 1, 2) if random.random() < 0.04 else f
        x = system.A @ x + f + np.sqrt(system.Q.diagonal()) * random.normal(size=2)
        adaptive.predict()
        adaptive.update(system.S @ x + np.sqrt(0.8) * random.normal())
        errors.append(adaptive.mean - x)
    return np.array(errors)


def constant_disturbance(size: float, steps: int = 20_000, loss: float = 0.0) -> np.ndarray:
    """The differencing filter's squared error over its variance, for each state, with S = I."""
    random, system = np.random.default_rng(0), LinearSystem(PAPER.system.A, np.eye(2), PAPER.system.Q, 0.8 * np.eye(2))
    differencing, x, ratios = DifferencingFilter(system, PAPER.mean, PAPER.covariance), PAPER.mean, []
    for _ in range(steps):
        x = system.A @ x + size + np.sqrt(system.Q.diagonal()) * random.normal(size=2)
        differencing.predict()
        if random.random() >= loss:
            differencing.update(x + np.sqrt(0.8) * random.normal(size=2))
        ratios.append((differencing.mean - x) ** 2 / differencing.covariance.diagonal())
    return np.mean(ratios[500:], axis=0)


def wind_run(case: tuple[str, int], seconds: int = 120, **parameters: object) -> tuple[np.ndarray, np.ndarray]:
    """Our mean squared and normalised errors of position and wind; and each fixed walk's mean squared errors.

    The fixed filters are told the true noise of the fixes. The first 10 s are left out.
    """
    estimator, ours, fixed = DisturbanceEstimator(DisturbanceSettings(**parameters)), [], []
    x, P = np.zeros((len(WALKS), 2, 3)), np.tile(np.diag([1e4, 100.0]), (len(WALKS), 1, 1))
    last, air = 0.0, np.zeros(3)
    for now, topic, item in events(30 * seconds, model="wind", weather=case[0], seed=case[1]):
        if topic == TRUTH:
            truth = np.array([item.mean, item.disturbance])
            continue
        estimator.update(item)
        step, last = now - last, now
        F = np.array([[1, step], [0, 1]])
        x = F @ x + [step * air, 0 * air]
        P = (
            F @ P @ F.T
            + WALKS[:, None, None] * [[step**3 / 3, step**2 / 2], [step**2 / 2, step]]
            + np.diag([1e-3 * step, 0])
        )
        if topic == "velocity":
            air = item.input
            continue
        K = P[..., :1] / (P[:, :1, :1] + 0.3**2)
        x, P = x + K * (item.values - x[:, :1]), P - K * P[:, :1]
        if now > 10:
            state = estimator.estimate()
            errors = np.array([state.mean, state.disturbance]) - truth
            covariances = np.array([state.covariance, state.disturbance_covariance])
            ours.append(
                [
                    np.mean(errors**2, axis=1),
                    np.mean(errors * np.linalg.solve(covariances, errors[..., None])[..., 0], axis=1),
                ]
            )
            fixed.append(np.mean((x - truth) ** 2, axis=2))
    return np.mean(ours, axis=0), np.mean(fixed, axis=0)


def wind_figures(runs: list) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For position and wind: our RMSE, the best fixed filter's, and our normalised error squared an axis."""
    (squared, normalized), fixed = (np.mean(column, axis=0) for column in zip(*runs, strict=True))
    return np.sqrt(squared), np.sqrt(fixed.min(axis=0)), normalized


def gps_innovations(bag: Path) -> np.ndarray:
    """The mean squared residual over its variance, on each axis."""
    with tempfile.TemporaryDirectory() as out:
        replay(DEFINITIONS["disturbance"], bag, Path(out), DisturbanceSettings(), {"position": "/fix"})
        with AnyReader([Path(out, "output_bag")]) as reader:
            stream = reader.messages(reader.topics["/innovations"].connections)
            innovations = [reader.deserialize(data, each.msgtype) for each, _, data in stream]
    return np.mean([each.residual**2 / each.variance for each in innovations], axis=0)


def step_times(size: int) -> list[float]:
    """Microseconds for a prediction and an update: ours, and FilterPy's with `size` states."""
    random, measured = np.random.default_rng(0), size // 2
    system = LinearSystem(0.9 * np.eye(size), np.eye(measured, size), 0.01 * np.eye(size), np.eye(measured))
    kalman = KalmanFilter(size, measured)
    kalman.F, kalman.H, kalman.Q = system.A, system.S, system.Q
    times = [[], []]
    for _ in range(9):
        for each, taken in zip((DifferencingFilter(system, np.zeros(size), np.eye(size)), kalman), times, strict=True):
            samples, began = list(random.normal(size=(500, measured))), time.perf_counter()
            for sample in samples:
                each.predict()
                each.update(sample)
            taken.append((time.perf_counter() - began) / len(samples) * 1e6)
    return [np.median(each) for each in times]


def main() -> None:
    for size in (2, 6):
        ours, peer = step_times(size)
        print(f"{size} states: differencing {ours:.0f} us, FilterPy {peer:.0f} us, ratio {ours / peer:.2f}")
    with Pool() as pool:
        for kind, rmse in zip(FILTERS, np.sqrt(np.mean(pool.map(paper_run, range(2000)), axis=0)), strict=True):
            print(f"paper, {kind.__name__}: RMSE {rmse.round(2)}")
        quarters = np.square(pool.map(jumping_errors, range(10))).reshape(10, 4, -1)
        print("random jumps, adaptive: RMSE in each 1,000 steps", np.sqrt(quarters.mean(axis=(0, 2))).round(2))
        for size, ratio in zip((0, 1, 1e4), pool.map(constant_disturbance, (0, 1, 1e4)), strict=True):
            print(f"constant f = {size:g}, differencing: squared error over variance {ratio.round(3)}")
        for weather in ("calm", "steady", "gusting"):
            ours, best, normalized = wind_figures(pool.map(wind_run, [(weather, seed) for seed in range(20)]))
            print(
                f"{weather}: position and wind RMSE {ours.round(3)}, best fixed {best.round(3)}, "
                f"ratio {(ours / best).round(2)}, NEES {normalized.round(2)}"
            )
    if data := os.environ.get("ESTIMATION_NODES_DATA"):
        print(
            "real GPS, squared residual over variance:",
            gps_innovations(Path(data, "bags/ros1_robot_localization_test1.bag")).round(2),
        )


if __name__ == "__main__":
    main()
