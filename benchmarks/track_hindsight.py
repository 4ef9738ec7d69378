"""The trackers with and without --smooth, on random scenes in which objects come, go, cross and drop out of sight."""

import argparse
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from estimation_nodes.api import Bearings, Scan, TrackList
from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.evaluation.smoothing import smoothed
from estimation_nodes.evaluation.truth import Judge
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.inputs.pipeline import Pipeline, Step
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.stamps import SECOND

LOOKS = 120
SCORES = ("gospa", "coverage", "false_per_epoch", "switches", "idf1", "rmse", "within_95")


class Scene(NamedTuple):
    name: str
    parameters: dict[str, Any]
    looks: list[Any]
    truth: list[tuple[int, dict[str, Any]]]
    cutoff: float
    period: float


def paths(random: np.random.Generator, count: int, width: float, step: float) -> np.ndarray:
    """(look, object, axis). Each heads across a square, turning at random, and is NaN before and after its life."""
    turns = random.normal(0, 0.1, (LOOKS // 10, count)) * (random.random((LOOKS // 10, count)) < 0.4)
    headings = random.uniform(0, 2 * np.pi, count) + turns.repeat(10, axis=0).cumsum(axis=0)
    places = (step * random.uniform(0.4, 1, count) * np.exp(1j * headings)).cumsum(axis=0)
    middle, half = random.integers(0, LOOKS, count), random.integers(15, 60, count)
    places += width * ([1, 1j] @ random.uniform(-0.25, 0.25, (2, count))) - places[middle, np.arange(count)]
    is_alive = (np.abs(np.arange(LOOKS)[:, None] - middle) < half) & (np.abs(places) < 0.7 * width)
    return np.stack([places.real, places.imag, 0 * places.real], axis=2) * np.where(is_alive, 1, np.nan)[..., None]


def scene(name: str, seed: int) -> Scene:
    random = np.random.default_rng(seed)
    scale, period = (10.0, 1.0) if name == "radar" else (0.1, 0.2)  # the scale is a detection's error
    places = paths(random, random.integers(3, 20), 150 * scale, random.uniform(1, 3) * scale)
    places[..., 2] += random.uniform(0, 4, places.shape[1]) * scale * (name != "radar")
    # Each object now and then fades for two to six looks.
    faded = np.zeros(places.shape[:2], bool)
    for look, number in np.argwhere(random.random(faded.shape) < 0.015):
        faded[look : look + random.integers(2, 7), number] = True
    seen, chance, looks, truth = ~faded & np.isfinite(places[..., 0]), random.uniform(0.65, 0.95), [], []
    clutter, stations = random.uniform(0, 12), 200 * scale * np.exp(2j * np.pi * np.arange(4) / 4)
    for look, points in enumerate(places):
        now = 1 + look * period
        truth += [(round(now * SECOND), {"id": n, "x": x, "y": y}) for n, (x, y, _) in enumerate(points) if x == x]
        for number, station in enumerate(stations[: 1 if name == "radar" else 4]):
            origin = np.array([station.real, station.imag, 0 if name == "radar" else 40 * scale])
            false = random.uniform(-100, 100, (random.poisson(clutter if name == "radar" else clutter / 12), 3))
            own = points[seen[look] & (random.random(len(points)) < chance)]
            own = np.r_[own + scale * random.normal(size=own.shape), scale * false * [1, 1, 0.1]] - origin
            if name == "radar":
                looks.append(Scan(now, np.hypot(*own.T[:2]), np.arctan2(own[:, 1], own[:, 0])))
            else:
                looks.append(Bearings(now, f"camera{number}", origin, own))
    told: dict[str, Any] = {"bearing_stddev": 1 / 200}
    if name == "radar":
        told = {"range_stddev": scale, "azimuth_stddev": 1 / 200}
        truth = [(stamp, row | {"x": row["x"] - stations[0].real}) for stamp, row in truth]
    return Scene(name, told, looks, truth, 6 * scale, period)


def steps_of(drawn: Scene, pipeline: Pipeline) -> Iterator[Step]:
    for now in sorted({look.time for look in drawn.looks}):
        own = [look for look in drawn.looks if look.time == now]
        yield from pipeline.push(*[Reading("looks", each.sensor, round(now * SECOND), None, each) for each in own])
    yield from pipeline.flush()


def pipeline_for(drawn: Scene) -> Pipeline:
    definition = DEFINITIONS[drawn.name]
    settings = definition.settings().updated(drawn.parameters)
    return Pipeline(definition.estimator(settings), settings, Ledger())


def judged(drawn: Scene, steps: list[Step]) -> list[float]:
    judge = Judge(drawn.truth, drawn.cutoff, drawn.period / 2)
    for step in steps:
        judge.add(step)
    scores = judge.scores()
    return [scores[name] for name in SCORES]


def run(drawn: Scene, smooth: bool) -> list[float]:
    pipeline, began = pipeline_for(drawn), time.process_time()
    steps = smoothed(steps_of(drawn, pipeline), pipeline) if smooth else list(steps_of(drawn, pipeline))
    seconds = time.process_time() - began
    return [*judged(drawn, [step for step in steps if isinstance(step.estimate, TrackList)]), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=2000, help="seed")
    parser.add_argument("--scenes", type=int, default=40)
    options = parser.parse_args()
    signs = np.array([-1 if name in ("coverage", "idf1") else 1 for name in SCORES[:-1]])
    for name in ("radar", "bearings"):
        scenes = (scene(name, seed) for seed in range(options.first, options.first + options.scenes))
        live, smooth = np.swapaxes([[run(each, False), run(each, True)] for each in scenes], 0, 1)
        print(f"{name}: the mean of each score, live and with --smooth, and the scenes in which it got worse")
        worse = [*np.sum(signs * (smooth - live)[:, : len(signs)] > 0, axis=0), "", ""]
        for score, before, after, count in zip((*SCORES, "seconds"), live.mean(0), smooth.mean(0), worse, strict=True):
            print(f"  {score:16} {before:8.3f} {after:8.3f} {count:4}", flush=True)


if __name__ == "__main__":
    main()
