"""The radar demo, and the plain tracker that it is compared with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimation_nodes.demos.tracker import Frame, TrackerDemo
from estimation_nodes.filters.arrays import Array
from estimation_nodes.filters.impulse_noise import ImpulseNoise
from estimation_nodes.filters.motion import LinearMotion
from estimation_nodes.filters.pseudo_bayesian import PseudoBayesianFilter, Sensor
from estimation_nodes.findings import counted
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.poses import unit_vectors
from estimation_nodes.simulation.radar import RadarSceneSettings


class RadarDemo(TrackerDemo):
    plain_name = "plain Kalman tracker"
    cutoff = 100.0

    def __init__(self) -> None:
        super().__init__()
        self._plots: dict[int, Array] = {}

    def observe(self, topic: str, message: Any) -> None:
        super().observe(topic, message)
        if topic == "plots":
            azimuth = np.array(message.azimuth)
            self._plots[stamp_of(message)] = np.c_[message.range] * unit_vectors(azimuth, 0 * azimuth)[:, :2]

    def measured(self) -> str:
        return counted(len(next(reversed(self._plots.values()), ())), "plot")

    def draw_measurements(self, axes: Any) -> None:
        axes.plot(*np.concatenate(list(self._plots.values())).T, ".", color="0.6", markersize=3, label="plots")

    def plain(self) -> Callable[[int], Frame]:
        """Constant-velocity Kalman filters and nearest neighbours; four hits confirm, and three misses end."""
        from scipy.optimize import linear_sum_assignment  # it is slow to import, and the tracker imports this module

        scene = RadarSceneSettings()
        step = LinearMotion(np.eye(4, k=2), np.diag([0, 0, 20, 20])).discretise(scene.scan_period)
        variance = scene.range_stddev**2 / 2 + (scene.azimuth_stddev * scene.radius / 2) ** 2
        sensor = Sensor(np.eye(2, 4), variance * np.eye(2), ImpulseNoise([1], [1]))
        start = np.diag([variance, variance, scene.speed**2, scene.speed**2])
        histories: dict[PseudoBayesianFilter, list[bool]] = {}
        frames = {}
        for stamp, plots in self._plots.items():
            filters, costs = list(histories), np.zeros((len(histories), len(plots)))
            for row, kalman in enumerate(filters):
                kalman.predict(*step)
                costs[row] = np.sum((plots - kalman.mean[:2]) ** 2, axis=1) / (kalman.covariance[0, 0] + variance)
            chosen = {
                row: plot
                for row, plot in zip(*linear_sum_assignment(costs.clip(max=12)), strict=True)
                if costs[row, plot] < 12
            }
            for row, kalman in enumerate(filters):
                histories[kalman].append(row in chosen)
                if row in chosen:
                    kalman.update(plots[chosen[row]], sensor)
                elif not any(histories[kalman][-3:]) or sum(histories[kalman]) < 3:
                    del histories[kalman]
            for plot in np.delete(plots, list(chosen.values()), axis=0):
                histories[PseudoBayesianFilter([*plot, 0, 0], start)] = [True]
            confirmed = [kalman for kalman, hits in histories.items() if sum(hits) >= 4]
            frames[stamp] = (
                np.array(list(map(id, confirmed))),
                np.reshape([[*each.mean[:2], 0] for each in confirmed], (-1, 3)),
            )
        return lambda stamp: frames.get(stamp, (np.zeros(0), np.zeros((0, 3))))
