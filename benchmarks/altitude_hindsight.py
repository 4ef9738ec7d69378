"""The flights of `altitude_faults.py`, as the live filter gives them and as `--smooth` does."""

import argparse
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
from altitude_faults import CASES, STORIES, TIME, Flight

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.evaluation.smoothing import smoothed
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import Pipeline
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.stamps import SECOND


class Both(NamedTuple):
    live: list
    smooth: list
    findings: list


def both(measurements, name="altitude", **parameters):
    """The estimates of one run, before and after smoothing."""
    settings = DEFINITIONS[name].settings().updated(parameters)
    pipeline, live = Pipeline(DEFINITIONS[name].estimator(settings), settings, Ledger()), []

    def steps():
        for each in measurements:
            kind = type(each).__name__
            yield from pipeline.push(
                Reading(kind, getattr(each, "sensor", "") or kind, round(each.time * SECOND), None, each)
            )
        yield from pipeline.flush()

    def noted(step):
        live.append(step.estimate)
        return step

    smooth = [step.estimate for step in smoothed(map(noted, steps()), pipeline)]
    return Both(*([each for each in found if each is not None] for found in (live, smooth)), pipeline.findings())


FIGURES = ("z RMSE", "largest z error", "climb rate RMSE", "z outside its 95 % interval", "height wrong")


def figures(estimates, flight):
    rows = [(e.time, e.altitude, e.altitude_variance, e.climb_rate, e.height) for e in estimates if e.time > 1]
    time, z, variance, speed, height = np.array(rows).T
    errors = z - np.interp(time, TIME, flight.z)
    errors = np.abs(errors - np.median(errors[time < 3]))
    speed_errors = speed - np.interp(time, TIME, np.gradient(flight.z, TIME))
    wrong = np.abs(height - np.interp(time, TIME, flight.z - flight.ground)) > flight.height_limit
    outside = errors > 1.96 * np.sqrt(variance)
    return np.sqrt(np.mean(errors**2)), errors.max(), np.sqrt(np.mean(speed_errors**2)), outside.mean(), wrong.mean()


def outcome(name, sensors, seed):
    flight = Flight(seed, sensors)
    STORIES[name][0](flight)
    return [figures(estimates, flight) for estimates in both(flight.measurements())[:2]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the stories whose name holds one of these")
    parser.add_argument("--runs", type=int, default=2, help="of each story and set of sensors")
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    flights = [(*case, options.first_seed + index) for index, case in enumerate(CASES * options.runs)]
    flights = [each for each in flights if not options.words or any(word in each[0] for word in options.words)]
    with Pool(options.jobs) as pool:
        live, smooth = np.transpose(pool.starmap(outcome, flights), (1, 2, 0))
    print(f"{len(flights)} flights; the mean, and the worst")
    for name, before, after in zip(FIGURES, live, smooth, strict=True):
        worst = (after - before).argmax()
        most = f"; most in {flights[worst]}, {before[worst]:.3f} to {after[worst]:.3f}" * bool((after > before).any())
        print(
            f"{name}: live {before.mean():.4f}, {before.max():.3f}; smoothed {after.mean():.4f}, {after.max():.3f}; "
            f"worse in {np.sum(after > before)}{most}"
        )


if __name__ == "__main__":
    main()
