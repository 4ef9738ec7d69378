"""A tracker's run over looks, with or without --smooth, and straight paths for a radar to watch."""

import numpy as np

from estimation_nodes.evaluation.smoothing import smoothed
from estimation_nodes.inputs.timeline import Reading
from estimation_nodes.stamps import SECOND
from support import runner
from support.looks import plots

NOISE = (5.0, 0.005)  # 5 m in both directions, at 1 km
TOLD = {"range_stddev": NOISE[0], "azimuth_stddev": NOISE[1]}


class Replayed:
    """The looks are fed in the order given."""

    def __init__(self, name, looks, smooth=True, **parameters):
        pipeline = runner(name, **parameters).pipeline

        def steps():
            for look in looks:
                yield from pipeline.push(Reading("looks", look.sensor, round(look.time * SECOND), None, look))
            yield from pipeline.flush()

        self.steps = smoothed(steps(), pipeline) if smooth else list(steps())
        self.lists = [step.estimate for step in self.steps if step.estimate is not None]
        self.findings = {each.code: each for each in pipeline.findings()}
        self.tracks = {}
        for each in self.lists:
            for name, state in zip(each.ids.tolist(), each.states, strict=True):
                self.tracks.setdefault(name, {})[each.time] = state

    def spans(self):
        return sorted((min(track), max(track)) for track in self.tracks.values())

    def id_near(self, time, place):
        own = {name: track[time] for name, track in self.tracks.items() if time in track}
        return min(own, key=lambda name: np.linalg.norm(own[name][:2] - place[:2]))

    def rmse(self, path):
        return np.sqrt(np.mean([(x[:3] - path(t)) ** 2 for track in self.tracks.values() for t, x in track.items()]))


def line(start, velocity, times=range(1000)):
    """It is seen only at `times`."""
    return lambda t: [np.r_[start, 0] + t * np.r_[velocity, 0]] * (t in times)


def scans(random, paths, count=60, noise=NOISE):
    return [plots(t, [place for path in paths for place in path(t)], random, noise) for t in range(1, count + 1)]
