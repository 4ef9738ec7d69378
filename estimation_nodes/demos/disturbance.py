"""The disturbance demo: a fixed wing loses GPS in a turn, beside a Kalman filter that has only the fixes."""

from collections import defaultdict
from typing import Any

import numpy as np

from estimation_nodes.demos.status import latest
from estimation_nodes.filters.motion import LinearMotion
from estimation_nodes.messages.common import stamp_of
from estimation_nodes.simulation.disturbance import DisturbanceSceneSettings
from estimation_nodes.simulation.scene import TRUTH
from estimation_nodes.stamps import SECOND

_GAP = (12.0, 18.0)  # s
SCENE = ("model:=fixed_wing", "weather:=steady", f"gap:={list(_GAP)}")
_MANOEUVRE = 10.0  # m²/s³, the plain filter's process noise


class DisturbanceDemo:
    def __init__(self) -> None:
        self._series: dict[str, list[tuple[float, ...]]] = defaultdict(list)

    def observe(self, topic: str, message: Any) -> None:
        time = stamp_of(message) / SECOND
        if topic in (TRUTH, "state"):
            self._series[topic].append((time, *message.mean, *message.disturbance))
        elif topic == "position":
            place = message.pose.position
            self._series[topic].append((time, place.x, place.y, place.z))

    def status(self) -> dict[str, str]:
        cells = {"x: truth": (TRUTH, 1), "last fix": ("position", 1), "estimate": ("state", 1)}
        cells |= {"east wind: truth": (TRUTH, 4), "estimate ": ("state", 4)}
        return latest(self._series, cells, "{:7.2f}")

    def conclude(self, figure: Any) -> str:
        truth, fixes = np.array(self._series[TRUTH]), np.array(self._series["position"])
        times, lines = truth[:, 0] - truth[0, 0], [f"{'Largest error':14}{'position, m':>13}"]
        panels = figure.subplot_mosaic([["path", "error"], ["path", "wind"]])
        panels["path"].plot(*fixes.T[1:3], ".", color="0.6", ms=9, label="fixes")
        ours = np.array(self._series["state"])
        ours = np.column_stack([np.interp(truth[:, 0], ours[:, 0], column) for column in ours.T[1:]])
        for name, rows, colour in (
            ("plain Kalman", _plain_kalman(fixes, truth[:, 0]), "C1"),
            ("estimator", ours, "C0"),
        ):
            errors = np.hypot(*(rows[:, :2] - truth[:, 1:3]).T)
            lines.append(f"{name:14}{errors[times > min(1, times[-1] / 2)].max():13.2f}")
            panels["path"].plot(*rows.T[:2], colour, label=name)
            panels["error"].plot(times, errors, colour, label=name)
        panels["path"].plot(*truth.T[1:3], "k--", lw=1, label="truth")
        for axis, name, colour in ((3, "east", "C0"), (4, "north", "C2")):
            panels["wind"].plot(times, ours[:, axis], colour, label=f"towards the {name}")
            panels["wind"].plot(times, truth[:, axis + 1], "k--", lw=1)
        if times[-1] > _GAP[0]:
            panels["error"].axvspan(*_GAP, color="0.9", label="no GPS")
        if np.isfinite(wind := np.hypot(*(ours[-1, 3:5] - truth[-1, 4:6]))):
            lines.append(f"At the end the wind is off by {wind:.2f} m/s")
        panels["path"].set(xlabel="east, m", ylabel="north, m", aspect="equal", adjustable="datalim")
        panels["error"].set(ylabel="error of the position, m", xlim=(0, times[-1]))
        panels["wind"].set(xlabel="time, s", ylabel="wind, m/s; truth dashed", xlim=(0, times[-1]))
        for axes in panels.values():
            axes.legend(ncol=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, columnspacing=1)
        return "\n".join(lines)


def _plain_kalman(fixes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """East and north at each of these times, from a constant-velocity filter."""
    noise = DisturbanceSceneSettings().position_stddev ** 2
    motion, x, P, last, rows = (
        LinearMotion(np.eye(2, k=1), np.diag([0, _MANOEUVRE])),
        np.zeros((2, 2)),
        1e4 * np.eye(2),
        fixes[0, 0],
        [],
    )
    for time, *place in fixes[:, :3]:
        F, Q = motion.discretise(time - last)
        x, P, last = F @ x, F @ P @ F.T + Q, time
        K = P[:, :1] / (P[0, 0] + noise)
        x, P = x + K * (place - x[0]), P - K * P[0]
        rows.append(x)
    newest = (np.searchsorted(fixes[:, 0], times, "right") - 1).clip(0)
    states = np.array(rows)[newest]
    return states[:, 0] + states[:, 1] * (times - fixes[newest, 0])[:, None]
