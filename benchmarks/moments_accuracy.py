"""The moment filter against its oracles, and its speed against a particle filter of equal accuracy."""

import argparse
import time
from multiprocessing import Pool

import numpy as np
from moment_oracles import PERIOD, Grid, benes_moments, particle_means, samples, unscented_means

from estimation_nodes.estimators.moments.models import Benes, CubicSensor, Descent, DoubleWell
from estimation_nodes.estimators.moments.settings import ModelChoice
from estimation_nodes.filters.moments import DiffusionModel, MomentFilter


class Duffing(DiffusionModel):
    """A damped mass in a double well, with noise on both states, whose position is seen in heavy noise."""

    mean, covariance, start = (0.0, 0.0), ((0.6, 0), (0, 0.6)), 0.0

    def drift(self, x: np.ndarray, time: float) -> np.ndarray:
        return np.array([x[1], 4 * x[0] * (1 - x[0] ** 2) - 2 * x[1]])

    def diffusion(self, x: np.ndarray, time: float) -> np.ndarray:
        return np.diag([0.2, 2.0])

    def observe(self, x: np.ndarray, time: float) -> np.ndarray:
        return x[:1]

    def noise(self, x: np.ndarray, time: float) -> list:
        return [[4.0]]


MODELS = {
    "double_well": DoubleWell(),
    "cubic_sensor": CubicSensor(),
    "benes": Benes(),
    "descent": Descent(ModelChoice()),
}


def estimates(model: DiffusionModel, ys: np.ndarray, **options: object) -> tuple[np.ndarray, np.ndarray]:
    """The means and variances after each sample."""
    moment, found = MomentFilter(model, time=PERIOD * (model.start is None), **options), []
    for number, y in enumerate(ys, 1):
        moment.update(number * PERIOD, y)
        found.append((moment.mean, moment.root))
    means, roots = map(np.array, zip(*found, strict=True))
    return means, np.sum(roots**2, axis=2)


def distance(found: list, exact: list) -> np.ndarray:
    return np.sqrt(np.mean(np.square(np.subtract(found, exact)), axis=(0, 1)))


def timed(function: object, runs: list) -> tuple[list, float]:
    """Its results, and microseconds a sample."""
    began = time.process_time()
    return [function(ys) for ys in runs], (time.process_time() - began) / sum(map(len, runs)) * 1e6


def scalar(name: str) -> None:
    model, grid = MODELS[name], Grid(MODELS[name], 5 if name == "cubic_sensor" else 3, 801)
    runs = [samples(model, seed, 200)[2] for seed in range(20)]
    exact = [grid.means(ys) for ys in runs]
    for order in (2, 5, None):
        found, ours = timed(lambda ys, order=order: estimates(model, ys, max_order=order)[0], runs)
        print(
            f"{name}, max_order {order or 'default'}: distance {distance(found, exact)[0]:.4f}, {ours:.0f} us a sample"
        )
    for count in 2000 * 2 ** np.arange(6):
        particles, peer = timed(lambda ys, count=count: particle_means(model, ys, count), runs)
        print(f"  {count} particles: {distance(particles, exact)[0]:.4f}, {peer:.0f} us, {peer / ours:.2f} times ours")
        if distance(particles, exact) < distance(found, exact):
            break


def benes_errors(order: int, seeds: int = 20) -> np.ndarray:
    """Of the mean and the variance, over 4 s."""
    runs = [samples(MODELS["benes"], seed, 80)[2] for seed in range(seeds)]
    found = [np.hstack(estimates(MODELS["benes"], ys, max_order=order, min_order=order)) for ys in runs]
    return distance(found, [benes_moments(ys, 20.0) for ys in runs])


def duffing_run(seed: int, count: int = 150) -> list[np.ndarray]:
    """The grid's means, ours with full and reduced closure, and the unscented filter's."""
    ys = samples(Duffing(), seed, count)[2]
    ours = [estimates(Duffing(), ys, closure=closure)[0] for closure in ("full", "reduced")]
    return [Grid(Duffing(), 3.6, 73).means(ys), *ours, unscented_means(Duffing(), ys)]


def descent_run(seed: int, particles: int = 200_000, count: int = 150) -> list[np.ndarray]:
    model = MODELS["descent"]
    ys = samples(model, seed, count)[2]
    return [particle_means(model, ys, particles, parts=1), estimates(model, ys)[0], unscented_means(model, ys)]


def worst_error(case: tuple[str, int]) -> float:
    """A run's mean squared error over variance, in the worst state; NaN if anything was not finite."""
    model = MODELS[case[0]]
    _, states, ys = samples(model, case[1], 100)
    means, variances = estimates(model, ys)
    return np.mean((means - states) ** 2 / variances, axis=0).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--soak", type=int, metavar="RUNS", help="only run each model this often, and look for divergence"
    )
    if runs := parser.parse_args().soak:
        with Pool() as pool:
            for name in MODELS:
                errors = np.array(pool.map(worst_error, [(name, seed) for seed in range(runs)]))
                print(
                    f"{name}: {np.isnan(errors).sum()} of {runs} not finite; "
                    f"mean NEES of a run: median {np.median(errors):.2f}, worst {errors.max():.1f}"
                )
        return
    for name in ("double_well", "cubic_sensor"):
        scalar(name)
    _, cost = timed(
        lambda ys: estimates(MODELS["descent"], ys), [samples(MODELS["descent"], seed, 300)[2] for seed in range(3)]
    )
    print(f"descent: {cost:.0f} us a sample, {PERIOD * 1e6 / cost:.0f} times real time at 20 Hz")
    for order in (3, 5, 7, 9, 13):
        print(f"benes, order {order}: error of mean and variance {benes_errors(order).round(5)}")
    with Pool() as pool:
        for run, labels in ((duffing_run, ("full", "reduced", "unscented")), (descent_run, ("ours", "unscented"))):
            exact, *others = zip(*pool.map(run, range(8)), strict=True)
            print(
                run.__name__,
                {label: distance(found, exact).round(4).tolist() for label, found in zip(labels, others, strict=True)},
            )


if __name__ == "__main__":
    main()
