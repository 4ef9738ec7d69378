"""An aircraft's wind and dead reckoning: in simulation, and on recorded flights from which fixes were withheld.

Each folder that is given holds `input.csv`, and the withheld fixes as `t,x0,x1` in `reference.csv`.
"""

import argparse
import itertools
import math
import warnings
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from estimation_nodes import api
from estimation_nodes.estimators.altitude.measurements import GRAVITY
from estimation_nodes.simulation.disturbance import DisturbanceSceneSettings, disturbed
from estimation_nodes.simulation.scene import TRUTH

WALKS = np.logspace(-5, 1.5, 27)  # m²/s³
SETTLING = 30.0  # s that are left out
REGION_95 = 5.991  # of the normalised squared error on two axes
VEHICLES = {
    "fixed wing": ("fixed_wing", {}),
    "multirotor, drag learnt": ("multirotor", {}),
    "multirotor, drag given": ("multirotor", {"drag": DisturbanceSceneSettings().drag}),
}


def flight(seconds, **scene):
    return list(itertools.takewhile(lambda event: event.time < seconds, disturbed(DisturbanceSceneSettings(**scene))))


def squared_errors(error, covariance):
    """Horizontal: in m² or m²/s², and normalised."""
    return error[:2] @ error[:2], error[:2] @ np.linalg.solve(covariance[:2, :2], error[:2])


def scored(events, **parameters):
    """Rows of time, and the squared errors of the position and of the wind. Each is from before that moment's fix."""
    estimator, rows = api.DisturbanceEstimator(api.DisturbanceSettings(**parameters)), []
    for time, topic, item in events:
        if topic != TRUTH:
            estimator.update(item)
        elif (state := estimator.estimate(time)) is not None:
            position = squared_errors(state.mean - item.mean, state.covariance)
            rows.append(
                (time, *position, *squared_errors(state.disturbance - item.disturbance, state.disturbance_covariance))
            )
    return np.array(rows)


def fixed_walks(events, scene, drag=0.0):
    """The mean squared wind error of a Kalman filter for each of `WALKS`.

    Its complex states are position, velocity, the wind times k, and the constants gain, trim, delay and k, which is
    the drag over the assumed one. It is told the sensors' true noise, and that those are constant.
    """
    is_winged, assumed = scene.model == "fixed_wing", drag or 0.3
    stddevs = [0.15, 0, 0.3, 0] if is_winged else [0.1, 0.01 * GRAVITY, 0.3, 0.1 if drag else 0.4]
    x = np.tile([0, 0, 0, 1, 0, 0, 1 + 0j], (len(WALKS), 1))
    P = np.tile(np.diag(np.square([1e3, 30, 8, *stddevs])) + 0j, (len(WALKS), 1, 1))
    last, speed, signal, smoothed, heading, errors = 0.0, 0.0, None, 0j, 0j, []
    for time, topic, item in events:
        step, last = time - last, time
        if signal is not None and step:
            change = (signal - smoothed) * -math.expm1(-step / 0.5)
            F, Q, smoothed = np.tile(np.eye(7) + 0j, (len(WALKS), 1, 1)), np.zeros_like(P), smoothed + change
            Q[:, 2, 2], pull = WALKS * step, np.zeros_like(x)
            if is_winged:
                F[:, 0, 2:6], Q[:, 0, 0] = (step, step * signal, 0, -change), 0.01 * step
            else:
                pull[:, 2:6] = step * assumed, step * signal, step * heading, -change
                pull[:, 1], F[:, 0, 1], Q[:, 1, 1] = -step * assumed * x[:, 6], step, 1e-4 * step
            shares = np.array([step / 2, 1])[:, None]
            F[:, :2] += shares * pull[:, None]
            moved = (F @ x[..., None])[..., 0]
            F[:, :2, 6] -= shares.T * step * assumed * x[:, 1:2]
            x, P = moved, F @ P @ F.conj().swapaxes(1, 2) + Q
        if topic == "airspeed":
            speed = item.speed
        elif topic == "attitude":
            value = item.heading * (speed * math.cos(item.pitch) if is_winged else GRAVITY * item.tilt)
            heading, smoothed, signal = item.heading, value if signal is None else smoothed, value
        elif topic == "position":
            K = P[..., 0] / (P[:, :1, 0] + scene.position_stddev**2)
            x, P = x + K * (complex(*item.values[:2]) - x[:, :1]), P - K[..., None] * P[:, :1]
            P = (P + P.conj().swapaxes(1, 2)) / 2
        elif time > SETTLING:
            errors.append(abs(x[:, 2] / x[:, 6] - complex(*item.disturbance[:2])) ** 2)
    return np.mean(errors, axis=0)


def wind_run(vehicle, weather, seed, seconds=180):
    """Our mean squared and normalised wind error, and each fixed walk's mean squared error."""
    scene = {"model": VEHICLES[vehicle][0], "weather": weather, "seed": seed}
    events = flight(seconds, **scene)
    rows = scored(events, **VEHICLES[vehicle][1])
    return rows[rows[:, 0] > SETTLING, 3:].mean(axis=0), fixed_walks(
        events, DisturbanceSceneSettings(**scene), **VEHICLES[vehicle][1]
    )


def wind_figures(runs):
    """Our RMSE, the best fixed walk's, and our normalised error squared an axis."""
    (squared, normalized), fixed = (np.mean(column, axis=0) for column in zip(*runs, strict=True))
    return math.sqrt(squared), math.sqrt(fixed.min()), normalized / 2


def gap_run(vehicle, weather, seed):
    """The position's squared errors through 20 s with no fix."""
    rows = scored(
        flight(80, model=VEHICLES[vehicle][0], weather=weather, seed=seed, gap=(60, 80)), **VEHICLES[vehicle][1]
    )
    return rows[rows[:, 0] > 60, 1:3]


def recorded(folder):
    """The same at the withheld fixes, of the last estimate before each, moved on at its velocity."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        states = list(api.estimates("disturbance", folder / "input.csv"))
    times, rows = np.array([each.time for each in states]), []
    for time, *place in np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1):
        state = states[np.searchsorted(times, time, "right") - 1]
        error = (state.mean + (time - state.time) * state.motion.velocity)[:2] - place
        rows.append(squared_errors(error, state.covariance))
    return np.array(rows)


def with_moved_gaps(folder, shift):
    """The same with the withheld fixes put back, and others withheld: 20 s of every 35, from 40 s + `shift` on."""
    rows = np.genfromtxt(folder / "input.csv", delimiter=",", names=True)
    air, given = rows[np.isfinite(rows["yaw"])], rows[np.isfinite(rows["y0"])]
    withheld = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1)
    fixes = [(each["t"], each["y0"], each["y1"], each["y2"]) for each in given] + [(*each, np.nan) for each in withheld]
    events = [api.Airspeed(each["t"], each["airspeed"]) for each in air]
    events += [api.Attitude(each["t"], each["yaw"], each["pitch"]) for each in air]
    events += [api.PositionFix(time, place) for time, *place in fixes]
    estimator, start, errors = api.DisturbanceEstimator(), rows["t"][0] + 40 + shift, []
    for each in sorted(events, key=lambda each: each.time):
        if isinstance(each, api.PositionFix) and each.time >= start and (each.time - start) % 35 < 20:
            state = estimator.estimate(each.time)
            errors.append(squared_errors(state.mean - each.values, state.covariance))
        else:
            estimator.update(each)
    return np.array(errors)


def gap_figures(rows):
    return (
        f"position RMSE {math.sqrt(rows[:, 0].mean()):.1f} m, {np.mean(rows[:, 1] < REGION_95):.2f} in the 95 % region"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--weather", nargs="*", default=["calm", "steady", "gusting"])
    options = parser.parse_args()
    for folder in options.folders:
        moved = np.concatenate([with_moved_gaps(folder, shift) for shift in range(5, 35, 5)])
        print(f"{folder.name}: {gap_figures(recorded(folder))}; with the gaps moved, {gap_figures(moved)}", flush=True)
    with Pool() as pool:
        for vehicle, weather in itertools.product(VEHICLES, options.weather):
            runs = [(vehicle, weather, seed) for seed in range(options.first, options.first + options.runs)]
            ours, best, normalized = wind_figures(pool.starmap(wind_run, runs))
            print(
                f"{vehicle}, {weather}: wind RMSE {ours:.3f}, best fixed {best:.3f}, ratio {ours / best:.2f}, "
                f"NEES {normalized:.2f}; in a gap, {gap_figures(np.concatenate(pool.starmap(gap_run, runs)))}",
                flush=True,
            )


if __name__ == "__main__":
    main()
