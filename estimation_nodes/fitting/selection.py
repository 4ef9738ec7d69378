"""Which values the recording shows to be wrong, and how well it shows them.

Each value is either right as given, or off by about its prior. The explanation with the most evidence is taken.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array
from estimation_nodes.fitting.flight import CLOCK, COLUMNS, RATE, SHIFT, TURN, Flight
from estimation_nodes.fitting.narrowing import Fit
from estimation_nodes.fitting.priors import Priors

_GAUGE_POSES = 2  # positions or orientations that can always be kept, by moving the whole rig
# Log-odds, on top of the others, that a clock keeps time. Few are off by enough to matter in one recording, while a
# lens's error along a slowly changing path passes for a small rate.
_STEADY_CLOCK = 15.0
_MOST_CORRELATION = 0.95
_SPURIOUS = 0.35  # the share of some information that comes from noise, past which none of it counts
_HELD = 1e9  # the weight of a value that may not move


class Evidence(NamedTuple):
    """The log-likelihood of corrections y is about pull' y - y' information y / 2."""

    information: Array
    pull: Array
    weights: Array
    """Of the priors; zero for what is fixed."""
    centre: Array
    """Where the priors are; y counts from here."""

    @classmethod
    def of(cls, flight: Flight, fit: Fit, priors: Priors) -> "Evidence":
        normal, redundancy = fit.bundle.normal(fit.corrections), _redundancy(flight, fit)
        shaken = fit.bundle.shaken(normal, np.random.default_rng(0)).normal(fit.corrections)
        reduced, noisier = (each.reduced(0.0)[0] / redundancy for each in (normal, shaken))
        # The wiggles that noise leaves in a path must not pass for information. What they give doubles with the noise;
        # what is real does not.
        seen = np.eye(fit.corrections.size)
        weights, offsets = priors.at(fit.corrections)
        free = np.flatnonzero(weights)
        scaled = seen[:, free] * weights.ravel()[free] ** -0.5
        known, more = (scaled.T @ each @ scaled for each in (reduced[:, :-1], (noisier - reduced)[:, :-1]))
        sizes, axes = np.linalg.eigh(known)
        root = np.sqrt(np.maximum(sizes, 0) + 1)
        growth, directions = np.linalg.eigh((axes / root).T @ more @ (axes / root))
        spurious = directions[:, growth > _SPURIOUS]
        seen[:, free] -= scaled @ (axes / root) @ spurious @ (axes * root @ spurious).T * weights.ravel()[free] ** 0.5
        information = seen.T @ reduced[:, :-1] @ seen
        pull = information @ offsets.ravel() - seen.T @ reduced[:, -1]
        return cls(information, pull, weights.ravel(), fit.corrections - offsets)

    def solved(self, free: Array) -> tuple[float, Array]:
        """The log-evidence that just these values are off, and the corrections then."""
        rows, found = np.flatnonzero(free), np.zeros(len(self.pull))
        scale = self.weights[rows] ** -0.5
        matrix = self.information[np.ix_(rows, rows)] * np.outer(scale, scale) + np.eye(len(rows))
        found[rows] = scale * np.linalg.solve(matrix, scale * self.pull[rows])
        evidence = (found @ self.pull - np.linalg.slogdet(matrix)[1]) / 2
        return float(evidence), self.centre + found.reshape(self.centre.shape)

    def covariance(self, free: Array) -> Array:
        rows, found = np.flatnonzero(free), np.zeros(self.information.shape)
        scale = np.outer(*[self.weights[rows] ** -0.5] * 2)
        found[np.ix_(rows, rows)] = (
            np.linalg.inv(self.information[np.ix_(rows, rows)] * scale + np.eye(len(rows))) * scale
        )
        return found


def _redundancy(flight: Flight, fit: Fit) -> float:
    """How many detections are worth one. A lens's or a detector's error lasts, so the same one is seen again."""
    bundle = fit.bundle
    sizes = (bundle.residuals(fit.corrections) * flight.measured[bundle.owners] / fit.noise[bundle.owners]).clip(-3, 3)
    same = bundle.owners[1:] == bundle.owners[:-1]
    correlation = np.clip(np.sum(sizes[1:][same] * sizes[:-1][same]) / np.sum(sizes**2), 0, _MOST_CORRELATION)
    return float((1 + correlation) / (1 - correlation))


def wrong_values(evidence: Evidence, priors: Priors, placed: Sequence[int], odds: float) -> Array:
    """A mask over the corrections. `odds` is the log-odds that a given value is right."""
    open_, groups = priors.stddevs > 0, {}
    for number in placed:
        for name, columns in COLUMNS.items():
            mask = np.zeros(open_.shape, bool)
            mask[number, columns] = open_[number, columns]
            if mask.any():
                groups[number, name] = mask
    forced = {key for key, mask in groups.items() if evidence.centre[mask].any()}
    none = np.zeros(open_.shape, bool)

    def merit(chosen: set[tuple[int, str]]) -> float:
        cost = odds * len(chosen) + _STEADY_CLOCK * sum(name == "clock_rate" for _, name in chosen)
        return evidence.solved(np.any([none, *(groups[key] for key in chosen)], axis=0))[0] - cost

    def climbed(chosen: set[tuple[int, str]]) -> set[tuple[int, str]]:
        while True:
            best = max([chosen, *(chosen ^ {key} for key in groups if key not in forced)], key=merit)
            if best is chosen:
                return chosen
            chosen = best

    chosen = max(climbed(set(forced)), climbed(set(groups)), key=merit)
    # Keeping a few rough values would fit as well, but would tie the whole rig to them instead of to all.
    for names, few in ((("position", "orientation"), _GAUGE_POSES), (("clock_offset",), 1)):
        own = {key for key in groups if key[1] in names}
        anchored = any(not open_[number, COLUMNS[names[0]]].any() for number in placed)
        if len(own - chosen) <= few and len(placed) > 2 and not anchored:
            chosen |= own
    return np.any([none, *(groups[key] for key in chosen)], axis=0)


def uncertainties(flight: Flight, evidence: Evidence, free: Array, placed: Sequence[int]) -> tuple[Array, Array]:
    """The standard deviations of the corrections within the rig; and of its shift, turn, time, rate and scale."""
    motions, arms = np.zeros((*free.shape, 9)), flight.places[placed] - flight.places[placed].mean(axis=0)
    motions[placed, SHIFT, :3] = motions[placed, TURN, 3:6] = np.eye(3)
    motions[placed, SHIFT, 3:6] = np.cross(arms[:, None], np.eye(3))
    motions[placed, CLOCK, 6] = motions[placed, RATE, 7] = 1
    motions[placed, SHIFT, 8] = arms * (not flight.measured[placed, 2].any())
    motions, covariance = motions.reshape(-1, 9), evidence.covariance(free)
    weighted = motions.T * np.where(free.ravel(), evidence.weights, _HELD)
    whole = np.linalg.solve(weighted @ motions + 1e-4 * np.eye(9), weighted)
    within = np.eye(free.size) - motions @ whole
    own, shared = (np.sqrt(np.abs(np.diag(each @ covariance @ each.T))) for each in (within, whole))
    return own.reshape(free.shape) * free, shared
