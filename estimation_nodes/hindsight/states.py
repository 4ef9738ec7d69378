"""The state of one object, in hindsight."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.altitude import AltitudeEstimator
from estimation_nodes.estimators.base import Gaussians, Smoothable
from estimation_nodes.estimators.disturbance import DisturbanceEstimator
from estimation_nodes.filters.smoothing import backward
from estimation_nodes.hindsight import altitude, wind_onsets
from estimation_nodes.inputs.pipeline import Pipeline, Step


def smoothed(steps: Iterable[Step], pipeline: Pipeline) -> list[Step]:
    """By Rauch, Tung and Striebel's pass. Altitude has a smoother of its own, unless steps were taken before."""
    estimator = pipeline.estimator
    if isinstance(estimator, AltitudeEstimator) and estimator.keep_journal():
        revised, findings = altitude.smoothed(steps, estimator)
        pipeline.conclusions += findings
        return revised
    if not isinstance(estimator, Smoothable):
        raise InputError(
            "--smooth is for all estimators but moments and the paper's pipeline of bearings; leave it out"
        )
    result: list[Step] = []
    places, beliefs = [], []
    for step in steps:
        if step.estimate is not None:  # snapshots can be large, so each gives way to its Gaussians at once
            places.append(len(result))
            beliefs.append(estimator.belief(step.snapshot))
        # With no snapshot it goes to no feed, as no autopilot could have had it.
        result.append(step._replace(snapshot=None))
    if isinstance(estimator, DisturbanceEstimator):
        beliefs = wind_onsets.backdated(beliefs)
    for place, belief in zip(reversed(places), _backwards(beliefs, estimator), strict=True):
        result[place] = result[place]._replace(estimate=estimator.revised(result[place].estimate, belief))
    return result


def _backwards(beliefs: list[Gaussians], estimator: Smoothable) -> Iterator[Gaussians]:
    """The smoothed beliefs, from the last to the first. It empties the list, to free the memory as it goes."""
    later = None
    while beliefs:
        belief = beliefs.pop()
        means, covariances = belief.means.copy(), belief.covariances.copy()
        if later and later[0].time > belief.time and later[1].shape[1] == means.shape[1]:
            following, next_means, next_covariances = later
            _, own, theirs = np.intersect1d(belief.keys, following.keys, return_indices=True)
            if own.size and (link := estimator.link(belief, own, following, theirs)):
                smoothed_next = (following.means[theirs], next_means[theirs], next_covariances[theirs])
                means[own], covariances[own] = backward(link, *smoothed_next)
        elif later and later[0].time == belief.time and later[1].shape == means.shape:
            means, covariances = later[1:]  # two estimates within one step of a discrete model
        later = (belief, means, covariances)
        yield belief._replace(means=means, covariances=covariances)
