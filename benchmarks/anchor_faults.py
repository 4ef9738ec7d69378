"""The track and the position feed on ranges from anchors that have a fault, with no autopilot.

A drone takes off and wanders in a hall for 30 s. Ranges come at 15 Hz an anchor, with a noise of 0.1 m and biases of
0.05 m, and one in fifty is too long by 1 m on average. The tracker is told the noise alone.
"""

import argparse
import math

import numpy as np
from joblib import Parallel, delayed
from scipy.interpolate import PchipInterpolator

from estimation_nodes.api import AnchorRange, Stream

END, RATE, SETTLED = 30.0, 15, 1.0
WRONG = 1.5  # m
FAULTS = {
    "none": lambda random, times: 0 * times,
    "scattered": lambda random, times: 0.5 + random.exponential(0.7, len(times)),
    "steady": lambda random, times: random.uniform(0.4, 3) + 0 * times,
    "drifting": lambda random, times: PchipInterpolator(1.5 * np.arange(21), random.uniform(0.1, 1.8, 21))(times),
    "growing": lambda random, times: 0.2 * times,
    "silent": lambda random, times: np.nan * times,
}
"""The error of one anchor's ranges, for 10 s, by the time since it began."""


def wandering(random):
    """From rest to rest, by straight legs and hovers."""
    pad = random.uniform(-5, 5, 2)
    points, times = [np.r_[pad, 0.1], np.r_[pad, 0.1], np.r_[pad, 2]], [0, 3, 6]
    while times[-1] < END:
        goal = points[-1] if random.random() < 1 / 4 else random.uniform([-6, -6, 1], [6, 6, 3.5])
        times.append(times[-1] + 2 + np.linalg.norm(goal - points[-1]) / random.uniform(1.5, 4))
        points.append(goal)
    return PchipInterpolator(times, points)


def scene(count, fault, seed):
    """The path, and the ranges from anchors round it, near the floor and the ceiling in turn."""
    random = np.random.default_rng([seed, count])
    path, turns = wandering(random), math.pi / 4 + math.tau * np.arange(count) / count
    places = np.c_[10 * np.cos(turns), 10 * np.sin(turns), np.resize([0.3, 5.0], count)]
    places += random.uniform([-2, -2, 0], [2, 2, 1], (count, 3))
    times, start = np.arange(0, END, 1 / RATE / count), random.uniform(8, 16)
    anchors = np.arange(len(times)) % count
    errors = random.normal(random.normal(0, 0.05, count)[anchors], 0.1)
    errors += (random.random(len(times)) < 0.02) * random.exponential(1, len(times))
    faulty = (anchors == random.integers(count)) & (times > start) & (times < start + 10)
    errors += np.where(faulty, FAULTS[fault](random, times - start), 0)
    rows = zip(times, anchors, np.linalg.norm(path(times) - places[anchors], axis=1) + errors, strict=True)
    return path, [
        AnchorRange(t, f"anchor{number}", each, places[number]) for t, number, each in rows if not math.isnan(each)
    ]


def figures(path, ranges, **parameters):
    """The feed's RMS and largest error, its longest gap, and the track's error in the last second."""
    stream = Stream("fusion", **{"autopilot_output": "mavros", "range_stddev": 0.1} | parameters)
    lists = [each for look in ranges for each in stream.push(look) if each.time > SETTLED]
    fed = {each.fix.time: np.linalg.norm(each.fix.position - path(each.fix.time)) for each in lists if each.fix}
    errors = np.array(list(fed.values()) or [np.nan])
    last = [
        np.linalg.norm(each.states[:, :3] - path(each.time), axis=1).min(initial=np.inf)
        for each in lists
        if each.time > END - 1
    ]
    return np.sqrt(np.mean(errors**2)), errors.max(), np.diff([SETTLED, *fed, END]).max(), np.median(last)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--anchors", type=int, nargs="+", default=[4, 5, 6, 8])
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    for count in options.anchors:
        for fault in FAULTS:
            runs = Parallel(-1)(delayed(figures)(*scene(count, fault, seed)) for seed in seeds)
            rms, largest, gaps, last = np.transpose(runs)
            print(
                f"{count} anchors, {fault:9}: the feed errs by {np.median(rms):.2f} m RMS in the median run, by over "
                f"{WRONG} m in {np.sum(largest > WRONG)} runs, at most by {largest.max():.1f} m; it pauses for over "
                f"1 s in {np.sum(gaps > 1)}, at most for {gaps.max():.1f} s; "
                f"the track ends wrong in {np.sum(last > WRONG)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
