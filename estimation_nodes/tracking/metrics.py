"""How well tracks follow the truth."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array


class Outcome(NamedTuple):
    """Of one epoch: the matched pairs, the counts of missed objects and false tracks, and GOSPA (p = 2, alpha = 2)."""

    object_ids: Array
    track_ids: Array
    distances: Array
    missed: int
    false: int
    gospa: float
    matches: Array
    """The row of the object and of the track in every match, also where the object is not visible."""


class Epoch(NamedTuple):
    """The objects and the tracks at one time."""

    object_ids: Array
    objects: Array
    track_ids: Array
    tracks: Array
    visible: Array | None = None
    """An object that is not visible is neither missed nor scored."""

    def matches(self, cutoff: float) -> tuple[Array, Array, Array]:
        """Object, track and distance of the best pairs within `cutoff`."""
        from scipy.optimize import linear_sum_assignment  # it is slow to import, and only tracks are matched

        distances = np.minimum(np.linalg.norm(self.objects[:, None] - self.tracks[None], axis=2), cutoff)
        rows, columns = linear_sum_assignment(distances**2)
        near = distances[rows, columns] < cutoff
        return rows[near], columns[near], distances[rows, columns][near]

    def outcome(self, cutoff: float) -> Outcome:
        visible = np.ones(len(self.objects), bool) if self.visible is None else self.visible
        rows, columns, distances = self.matches(cutoff)
        scored = visible[rows]
        missed, false = int(visible.sum() - scored.sum()), len(self.tracks) - len(rows)
        gospa = float(np.sqrt(np.sum(distances[scored] ** 2) + (missed + false) * cutoff**2 / 2))
        pairs = self.object_ids[rows[scored]], self.track_ids[columns[scored]], distances[scored]
        return Outcome(*pairs, missed, false, gospa, np.c_[rows, columns])


def track_scores(epochs: Iterable[Epoch], cutoff: float) -> dict[str, float]:
    """Mean GOSPA (p = 2, alpha = 2), coverage, false tracks an epoch, identity switches, and matched errors."""
    return outcome_scores([epoch.outcome(cutoff) for epoch in epochs])


def outcome_scores(outcomes: list[Outcome]) -> dict[str, float]:
    owners: dict[int, int] = {}
    switches = 0
    for outcome in outcomes:
        for name, track in zip(outcome.object_ids, outcome.track_ids, strict=True):
            switches += int(owners.get(name, track) != track)
            owners[name] = track
    errors = [distance for outcome in outcomes for distance in outcome.distances.tolist()]
    spread = np.array(errors or [np.nan])
    return {
        "gospa": float(np.mean([outcome.gospa for outcome in outcomes])),
        "coverage": len(errors) / max(len(errors) + sum(outcome.missed for outcome in outcomes), 1),
        "false_per_epoch": sum(outcome.false for outcome in outcomes) / len(outcomes),
        "switches": switches,
        "rmse": float(np.sqrt(np.mean(spread**2))),
        "median": float(np.median(spread)),
        "p95": float(np.percentile(spread, 95)),
    }
