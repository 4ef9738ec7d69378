"""Noisy looks at objects whose paths a test gives, and what a tracker makes of them."""

import itertools

import numpy as np

from estimation_nodes.api import AnchorRange, Bearings, Scan, Stream

CAMERAS = {"south": (0, -100, 2), "east": (110, 10, 5), "north": (-20, 120, 1), "west": (-100, -30, 8)}


def plots(time, points, random, noise=(1.0, 0.002), velocities=None, height=False, place=(0, 0, 0), **options):
    """By a radar at `place` that is turned as the world is."""
    points = np.reshape(points, (-1, 3)) - place
    ranges, count = np.linalg.norm(points, axis=1), len(points)
    azimuths = np.arctan2(points[:, 1], points[:, 0]) + noise[1] * random.normal(size=count)
    elevations = np.arcsin(points[:, 2] / ranges) + noise[1] * random.normal(size=count) if height else None
    rates = (
        None if velocities is None else (points * velocities).sum(axis=1) / ranges + 0.05 * random.normal(size=count)
    )
    return Scan(time, ranges + noise[0] * random.normal(size=count), azimuths, elevations, rates, **options)


def rays(time, name, points, random, origin=None, noise=0.001, turn=None, **options):
    origin = np.array(CAMERAS[name] if origin is None else origin, dtype=float)
    directions = np.reshape(points, (-1, 3)) - origin
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions = directions + noise * random.normal(size=directions.shape)
    return Bearings(time, name, origin, directions if turn is None else directions @ np.transpose(turn), **options)


def ranges(seconds, path, anchors, random, error=lambda name, time: 0.0):
    """From each anchor in turn, ten times a second."""
    return [
        AnchorRange(
            t, name, np.linalg.norm(path(t) - anchors[name]) + 0.05 * random.normal() + error(name, t), anchors[name]
        )
        for t, name in frames(seconds, anchors)
    ]


def frames(seconds, names=CAMERAS, rate=10):
    """Each frame's time and camera, unsynchronised."""
    return [
        (step / rate / len(names), name)
        for step, name in zip(range(seconds * rate * len(names)), itertools.cycle(names))
    ]


def circling(time, radius=30, speed=8, height=30):
    angle = speed * time / radius
    return np.array([radius * np.cos(angle), radius * np.sin(angle), height + 3 * np.sin(angle / 2)])


class Run:
    def __init__(self, name, looks, **parameters):
        stream = Stream(name, **parameters)
        self.lists = [each for look in sorted(looks, key=lambda look: look.time) for each in stream.push(look)]
        self.lists += stream.flush()
        self.last, self.findings = self.lists[-1], {each.code: each for each in stream.findings}
        self.ids = {name for each in self.lists for name in each.ids.tolist()}
        self.alarms = {code for code, each in self.findings.items() if each.level != "ok"}

    def misses(self, points, axes=3):
        """Of each point, the distance to the nearest of the last tracks."""
        gaps = np.reshape(points, (-1, 1, 3))[..., :axes] - self.last.states[:, :axes]
        return np.linalg.norm(gaps, axis=2).min(axis=1, initial=np.inf)

    def error(self, path, start, axes=3):
        """The median distance of the oldest track from the path."""
        later = [each for each in self.lists if each.time > start]
        return np.median([np.linalg.norm((each.states[0, :3] - path(each.time))[:axes]) for each in later])
