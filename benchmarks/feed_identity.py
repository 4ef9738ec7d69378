"""How often the position feed takes another object, beside a feed that trusts the track's id.

A drone wanders in a hall with three or four cameras. Each kind of scene has one event, in its middle.
"""

import argparse
import math

import numpy as np
from joblib import Parallel, delayed

from estimation_nodes.api import Bearings, Stream

CAMERAS = np.array([[10, 10, 5], [-10, 10, 4], [-10, -10, 5], [10, -10, 4]], float)
START, EVENT, END, RATE = 2.0, 6.0, 12.0, 20
WRONG = 0.5  # m from the drone, and nearer to the other object
KINDS = {
    "pass": "another object passes 0.5 to 2 m away",
    "brush": "it passes within 0.3 m, and the cameras see the two as one",
    "hidden": "the drone is hidden for 0.3 to 3 s, while it passes",
    "blackout": "all cameras stop for 0.3 to 3 s, while it passes",
    "newcomer": "the drone is hidden for good, and it appears 1.5 to 4 m away",
}


def wandering(random):
    """Up to about 2 m/s and 2 m/s²."""
    sizes, phases = random.uniform(0, [1.5, 1.5, 0.4], (2, 3)), random.uniform(0, math.tau, (2, 3))
    rates = random.uniform(0.2, 1.0, (2, 3))
    return lambda time: (sizes * (np.sin(rates * time + phases) - np.sin(rates * EVENT + phases))).sum(axis=0)


def scene(kind, seed):
    """The two paths, and the looks."""
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    own, theirs, centre = wandering(random), wandering(random), np.array([*random.uniform(-3, 3, 2), 2.5])
    heading, gap = random.uniform(0, math.tau), random.uniform(0.3, 3)
    along, across = (np.array([math.cos(each), math.sin(each), 0]) for each in (heading, heading + math.pi / 2))
    offset = across * random.uniform(*{"brush": (0, 0.3), "newcomer": (1.5, 4)}.get(kind, (0.5, 2)))
    velocity = along * random.uniform(0.5, 1.2)

    def drone(time):
        return centre + own(np.logaddexp(3 * time, 3 * START) / 3)  # at rest until the start

    def other(time):
        return centre + offset + theirs(time) + velocity * (time - EVENT)

    cameras, noise, looks = CAMERAS[: random.integers(3, 5)], random.uniform(0.001, 0.004), []
    for step, time in enumerate(np.arange(0, END, 1 / RATE / len(cameras))):
        number, is_gap = step % len(cameras), abs(time - EVENT) < gap / 2
        if kind == "blackout" and is_gap:
            continue
        points = [drone(time), other(time)]
        if kind == "newcomer":
            points = points[:1] if time < EVENT - gap else points[1:] * int(time > EVENT)
        points = points[1:] if kind == "hidden" and is_gap else points
        rays = np.reshape(points, (-1, 3)) - cameras[number]
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        if len(rays) == 2 and np.linalg.norm(rays[0] - rays[1]) < 0.02:  # one blob
            rays = rays.mean(axis=0, keepdims=True)
        rays = (rays + noise * random.normal(size=rays.shape))[random.random(len(rays)) < 0.95]
        looks.append(Bearings(time, f"camera{number}", cameras[number], rays))
    return drone, other, looks


def run(kind, seed):
    """For the feed and for the id: whether it ever took the other object, and whether it has the drone at the end."""
    drone, other, looks = scene(kind, seed)
    stream = Stream("fusion", autopilot_output="mavros", feed_start=drone(0.0).tolist())
    fed, named, name = [], [], 0
    for tracks in (each for look in looks for each in stream.push(look)):
        if tracks.fix:
            fed.append((tracks.fix.time, tracks.fix.position))
            name = name or tracks.ids[np.linalg.norm(tracks.states[:, :3] - fed[0][1], axis=1).argmin()]
        fresh = (tracks.ids == name) & (tracks.time - tracks.last_hit < 0.3)
        named += [(tracks.time, place) for place in tracks.states[fresh, :3]]
    if not fed or fed[0][0] > EVENT - 3:
        return None  # the other object was at the start too

    def judged(sent):
        misses = np.array([np.linalg.norm([drone(time) - place, other(time) - place], axis=1) for time, place in sent])
        return (misses[:, 0] > np.maximum(misses[:, 1], WRONG)).any(), sent[-1][0] > END - 0.3 and misses[-1, 0] < WRONG

    return *judged(fed), *judged(named)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    print("| Event | Scenes | Feed takes the other | Has the drone after | Id takes the other | Has the drone after |")
    print("|---|---|---|---|---|---|")
    for kind, meaning in KINDS.items():
        seeds = range(options.first, options.first + options.seeds)
        results = list(filter(None, Parallel(-1)(delayed(run)(kind, seed) for seed in seeds)))
        print(f"| {meaning} | {len(results)} | {' | '.join(map(str, np.sum(results, axis=0)))} |", flush=True)


if __name__ == "__main__":
    main()
